"""Mistakes that break the return identity, which ties `rm`, `gd` and `zm` together.

With y the period's dividend yield as a log return, rm[t] - (zm[t] - zm[t-1]) - y[t] is the growth
of the dividends in `zm`.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.data.checks.reading import (
    Corrections,
    TableReading,
    autocorrelation,
    trailing_mean,
    yearly_spread,
)
from lrrbayes.data.findings import Finding

# Readings are compared on this many rows at most, which keeps long simulated tables quick.
_SEARCHED_ROWS = 3000
# To be believed, another reading must divide the error by this, for each thing that it changes.
_GAIN = 2
# Added to each error, so that between two that are nearly zero the fewer changes win.
_ERROR_FLOOR = 0.02
# The largest `_identity_error` that counts as a fit. An unrelated gd gives one or more.
_FITS = 0.5
# About the yearly dividend yield around which log-linear economies expand their returns.
_USUAL_YIELD = 0.033
# The identity's misses are autocorrelated, so their mean's error comes from this many batches.
_BATCHES = 8
_BY_IDENTITY = "by the return identity"


class _Version(NamedTuple):
    """A column as it is, or with one mistake corrected."""

    values: Array
    finding: Finding | None = None


def swapped_columns(reading: TableReading) -> Corrections:
    """Dividends vary more than consumption, and stocks more than bills."""
    if reading.has("rm", "gd", "zm"):
        rm, gd, zm = (x[:_SEARCHED_ROWS] for x in reading.arrays("rm", "gd", "zm"))
        error = _identity_error(rm, gd, zm, reading.pd_basis, reading.dividends, reading.per_year)
        if error < _FITS:
            return  # Then rm and gd are what they claim to be.
    for calm, volatile in (("g", "gd"), ("rf", "rm")):
        if not reading.has(calm, volatile):
            continue
        high = yearly_spread(reading.frame[calm], reading.per_year)
        low = yearly_spread(reading.frame[volatile], reading.per_year)
        if low < 0.05 and 1.5 * low < high < 0.35:  # Above that, percent is the likelier cause.
            problem = (
                f"columns {calm!r} and {volatile!r} look swapped: {calm} varies by {high:.1%} a "
                f"year, and {volatile} by only {low:.1%}"
            )
            swap = {calm: volatile, volatile: calm}
            option = Option("columns", {new: reading.header(old) for new, old in swap.items()})
            reading = reading.with_columns(**{new: reading.frame[old] for new, old in swap.items()})
            yield Finding("swapped", calm, problem, "pass ", option), reading


def price_movements(reading: TableReading) -> Corrections:
    """A period's return rises with the change in `zm` over that same period."""
    if not reading.has("rm", "zm"):
        return
    zm = reading.frame["zm"]
    rm = reading.frame["rm"]
    gains = rm - reading.frame["gd"] if reading.has("gd") else rm
    before, same, after = (
        max((x.corr(zm.diff().shift(lag)) for x in (gains, rm)), key=abs) for lag in (1, 0, -1)
    )
    if same < -max(0.5, 3.5 / np.sqrt(len(reading))):
        yield _inverted_ratio(reading, gains, same)
        return
    clear = max(0.7, abs(same) + 0.3)
    if after > clear:
        problem = (
            "rm moves with the next row's change in zm, so zm seems to be measured at the start "
            "of each period"
        )
        finding = Finding("out-of-step", "zm", problem, "move that column up one row")
    elif before > clear:
        problem = "rm moves with the previous row's change in zm"
        finding = Finding("out-of-step", "rm", problem, "move rm up one row, or zm down")
    elif after < -clear and isinstance(zm.index, pd.PeriodIndex):
        problem = "rm and zm move as if time ran backwards"
        finding = Finding("reversed", None, problem, "check the dates and the sign of zm")
    elif after < -clear:
        problem = (
            "rm and zm move as if the newest row came first, and there are no dates to sort by"
        )
        remedy = "reverse the rows or add a date column"
        finding = Finding("reversed", None, problem, remedy, fatal=True)
    else:
        return
    yield finding, reading.without("zm")


def _inverted_ratio(
    reading: TableReading, gains: pd.Series, correlation: float
) -> tuple[Finding, TableReading]:
    """Whether a `zm` that falls as prices rise is a yield in percent, or the log of one."""

    def miss(ratio: pd.Series) -> float:
        paid = _yield(ratio, reading.pd_basis, reading.per_year)
        return (gains - ratio.diff() - paid).abs().sum() if np.isfinite(ratio).all() else np.inf

    from_level = np.log(100 / reading.frame["zm"])
    from_log = np.log(100) - reading.frame["zm"]
    problem = f"column 'zm' falls as rm rises (correlation {correlation:.2f}), so it looks like"
    if miss(from_level) <= miss(from_log):
        option = reading.units("zm", "percent", "level", "inverse")
        finding = Finding(
            "inverse", "zm", f"{problem} a dividend yield in percent", "pass ", option
        )
        return finding, reading.with_columns(zm=from_level)
    problem += " the log of a dividend yield in percent"
    finding = Finding("log-yield", "zm", problem, "replace it by log(100) - zm")
    return finding, reading.with_columns(zm=from_log)


def return_identity(reading: TableReading) -> Corrections:
    """Try the usual mistakes, alone and together, for a reading that fits the identity better."""
    if reading.has("rm", "gd", "zm"):
        error, findings, corrected = _best_reading(reading)
        if error < _FITS:
            yield from ((finding, corrected) for finding in findings)
            return
    # Where the identity is no help, a trailing sum still shows by its smoothness.
    if reading.per_year > 1 and reading.dividends == "flow" and reading.has("g", "gd"):
        ac1 = autocorrelation(reading.frame["gd"])
        expected = max(autocorrelation(reading.frame["g"]), 0.25)  # That of a summed random walk.
        if ac1 - expected > 0.15 + 2 / np.sqrt(len(reading)):
            yield _other_dividends("trailing", f"with an autocorrelation of {ac1:.2f}"), reading


def _best_reading(reading: TableReading) -> tuple[float, list[Finding], TableReading]:
    """The error of the reading that fits best, the mistakes that it corrects, and the reading."""
    rm, gd, zm = reading.arrays("rm", "gd", "zm")
    basis_in_doubt = _fitting_basis(rm, gd, zm, reading) != reading.pd_basis
    # A flow also fits as trailing if zm takes a year's dividends to be a multiple of the period's.
    smooth = reading.dividends == "trailing" or autocorrelation(reading.frame["gd"]) > 0.3
    kinds = ("flow", "trailing") if smooth else ("flow",)
    candidates = []
    for returns, growth, kind in product(_versions(reading, "rm"), _versions(reading, "gd"), kinds):
        findings = [version.finding for version in (returns, growth) if version.finding]
        if kind != reading.dividends:
            findings.append(_other_dividends(kind, _BY_IDENTITY))
        rm, gd, ratio = (x[:_SEARCHED_ROWS] for x in (returns.values, growth.values, zm))
        basis = _fitting_basis(rm, gd, ratio, reading) if basis_in_doubt else None
        error = _identity_error(rm, gd, ratio, basis or reading.pd_basis, kind, reading.per_year)
        score = (error + _ERROR_FLOOR) * _GAIN ** len(findings)
        candidates.append((score, error, findings, returns, growth, kind))
    _, error, findings, returns, growth, kind = min(candidates, key=lambda c: (c[0], len(c[2])))
    corrected = reading.with_columns(rm=returns.values, gd=growth.values)
    return error, findings, replace(corrected, dividends=kind)


def _versions(reading: TableReading, name: str) -> list[_Version]:
    """A column as it is, and with each of its usual mistakes corrected."""
    (values,) = reading.arrays(name)
    looks = f"{_BY_IDENTITY}, column {name!r} looks"
    annualised = Finding(
        "annualised", name, f"{looks} annualised", "pass ", reading.units(name, "annualised")
    )
    simple = Finding(
        "simple", name, f"{looks} like simple rates", "pass ", reading.units(name, "simple")
    )
    versions = [
        _Version(values),
        _Version(values / reading.per_year, annualised),
        _Version(np.log1p(values), simple),
    ]
    if name == "rm" and reading.has("rf"):
        excess = Finding("excess", name, f"{looks} like an excess return", "add rf to it")
        versions.append(_Version(values + reading.frame["rf"].to_numpy(), excess))
    return versions


def _other_dividends(kind: str, evidence: str) -> Finding:
    growth_of = "the period's dividends" if kind == "flow" else "a rolling twelve-month sum"
    problem = f"{evidence}, column 'gd' looks like growth of {growth_of}"
    return Finding("dividends", "gd", problem, "pass ", Option("dividends", kind))


def mean_yield(reading: TableReading) -> Corrections:
    """Compare the mean dividend yield in `zm` with the one that `rm` and `gd` imply."""
    if not reading.has("rm", "gd", "zm"):
        return
    rm, gd, zm = reading.arrays("rm", "gd", "zm")
    basis = _fitting_basis(rm, gd, zm, reading)
    if basis == reading.pd_basis:
        return
    implied = reading.per_year * np.mean(rm[1:] - gd[1:] - np.diff(zm))
    stated = reading.per_year * _yield(zm[1:], reading.pd_basis, reading.per_year).mean()
    problem = (
        f"rm and gd imply a dividend yield of {implied:.2%} a year, but zm with "
        f"pd_basis={reading.pd_basis!r} gives {stated:.2%}"
    )
    if basis:
        remedy = Message("pass ", Option("pd_basis", basis), ", which reconciles them")
        yield Finding("pd-basis", "zm", f"pd_basis looks wrong: {problem}", remedy), reading
        return
    settings = Message("check ", Option("pd_basis"), " and ", Option("frequency"))
    if implied > stated:
        causes = Message("; is rm nominal, or simple (", reading.units("rm", "simple"), ")?")
        yield Finding("high-yield", "zm", problem, settings, causes), reading
    else:
        causes = Message("; is gd nominal, or rm less rf or ex dividend?")
        yield Finding("low-yield", "zm", problem, settings, causes), reading


def implied_trailing_growth(reading: TableReading) -> Array:
    """The growth of a year's dividends that `rm` and `zm` imply, in the table's last rows."""
    rm, zm = reading.arrays("rm", "zm")
    growth = (rm - _yield(zm, reading.pd_basis, reading.per_year))[1:] - np.diff(zm)
    return growth if reading.pd_basis == "annual" else trailing_mean(growth, reading.per_year)


def _yield(zm: Array, pd_basis: str, per_year: int) -> Array:
    """The period's dividend yield, as a log return."""
    return np.logaddexp(0, -zm - np.log(per_year if pd_basis == "annual" else 1))


def _linear_yield(zm: Array, pd_basis: str, per_year: int) -> Array:
    """The yield in a log-linear economy, whose returns miss the identity when `zm` strays far."""
    usual = np.log((1 if pd_basis == "annual" else per_year) / _USUAL_YIELD)
    return _USUAL_YIELD / per_year * (1 + usual - zm)


def _fitting_basis(rm: Array, gd: Array, zm: Array, reading: TableReading) -> str | None:
    """The `pd_basis` under which the identity holds on average, preferring the table's own.

    Sources differ, so the yield may miss by 1.5 points a year or by 30%, and by more in a short
    sample; or by three standard errors. A log-linear yield must come closer.
    """
    per_year = reading.per_year
    own = reading.pd_basis
    other = "period" if own == "annual" else "annual"
    implied = per_year * (rm[1:] - gd[1:] - np.diff(zm))
    for basis, formula in ((own, _yield), (own, _linear_yield), (other, _yield)):
        stated = per_year * formula(zm[1:], basis, per_year)
        mean = stated.mean()
        if formula is _linear_yield:
            allowed = max(0.01, 0.2 * mean)
        else:
            allowed = min(0.8 * mean, max(0.015, 0.2 * per_year / len(zm), 0.3 * mean))
        gaps = np.array([batch.mean() for batch in np.array_split(implied - stated, _BATCHES)])
        if abs(gaps.mean()) < max(allowed, 3 * gaps.std() / np.sqrt(_BATCHES - 1)):
            return basis
    return None


def _identity_error(
    rm: Array, gd: Array, zm: Array, pd_basis: str, dividends: str, per_year: int
) -> float:
    """How much the identity's miss varies, as a share of how much `gd` does.

    Where only one of `gd` and `zm` holds a year's dividends, the other side is averaged over the
    year: the growth of a year's sum is close to the year's mean growth.
    """
    gd_window = per_year if (pd_basis, dividends) == ("annual", "flow") else 1
    zm_window = per_year if (pd_basis, dividends) == ("period", "trailing") else 1
    gd = trailing_mean(gd[1:], gd_window)[zm_window - 1 :]
    errors = []
    for formula in (_yield, _linear_yield):
        gains = rm - formula(zm, pd_basis, per_year)
        implied = trailing_mean(gains[1:] - np.diff(zm), zm_window)[gd_window - 1 :]
        error = _median_deviation(implied - gd) / _median_deviation(gd)
        errors.append(error if np.isfinite(error) else np.inf)
    return float(min(errors))


def _median_deviation(values: Array) -> np.floating:
    return np.median(np.abs(values - np.median(values)))
