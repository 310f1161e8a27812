"""Mistakes that show in how a table's series move: together, by season, or with U.S. data."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.periods import convert
from lrrbayes.data.publishers.source import aggregate
from lrrbayes.data.table import DIVIDEND_BASES, Data, autocorrelation
from lrrbayes.data.units import RATES, yearly_spread

_MIN_ROWS, _MIN_YEARS, _SEARCHED_ROWS = 20, 15, 3000
# To be believed, another reading must divide an error by this, for each thing that it changes.
_GAIN = 2
_FITS = 0.5  # The largest `_identity_error` that counts as a fit.
# About the yearly dividend yield around which log-linear economies expand their returns.
_USUAL_YIELD = 0.033
_ANNUALISED = "column '{0}' looks annualised; pass --units {0}=annualised"
_DIVIDENDS = {
    "flow": "column 'gd' looks like growth of the period's dividends; pass --dividends flow",
    "trailing": "column 'gd' looks like growth of a twelve-month sum; pass --dividends trailing",
}


class Mistake(NamedTuple):
    """A message, and the table without the mistake, in which later checks look for others."""

    text: str
    mended: Data
    fatal: bool = False


def changed(data: Data, **columns: pd.Series | Array | None) -> Data:
    """`data` with these columns replaced, or left out where they are None."""
    dropped = [name for name, values in columns.items() if values is None]
    return replace(data, frame=data.frame.assign(**columns).drop(columns=dropped))


def _has(data: Data, *names: str) -> bool:
    return set(names) <= set(data.frame.columns) and len(data) >= _MIN_ROWS


def _trailing_mean(values: Array, length: int) -> Array:
    return np.convolve(values, np.ones(length) / length, "valid")


def _yield(zm: Array, pd_basis: str, per_year: int) -> Array:
    """The period's dividend yield, as a log return."""
    return np.logaddexp(0, -zm - np.log(per_year if pd_basis == "annual" else 1))


def _linear_yield(zm: Array, pd_basis: str, per_year: int) -> Array:
    """The same in a log-linear economy, whose returns miss the identity when `zm` strays far."""
    usual = np.log((1 if pd_basis == "annual" else per_year) / _USUAL_YIELD)
    return _USUAL_YIELD / per_year * (1 + usual - zm)


def swapped_columns(data: Data) -> Iterator[Mistake]:
    """Dividends vary more than consumption, and stocks more than bills."""
    if _has(data, "rm", "gd", "zm"):
        rm, gd, zm = data.columns("rm", "gd", "zm")[:_SEARCHED_ROWS].T
        if (
            _identity_error(rm, gd, zm, data.pd_basis, data.dividends, data.periods_per_year)
            < _FITS
        ):
            return  # Then rm and gd are what they claim to be.
    for a, b in (pair for pair in (("g", "gd"), ("rf", "rm")) if _has(data, *pair)):
        high, low = (yearly_spread(data.frame[name], data.periods_per_year) for name in (a, b))
        if low < 0.05 and 1.5 * low < high < 0.35:
            yield Mistake(
                f"columns {a!r} and {b!r} look swapped: {a} varies by {high:.1%} a year, and {b} "
                f"by only {low:.1%}; pass --column {a}={b} --column {b}={a}",
                data := changed(data, **{a: data.frame[b], b: data.frame[a]}),
            )


@cache
def _us_series(frequency: str) -> pd.DataFrame:
    from lrrbayes.data.datasets import us_series  # The bundled tables are themselves checked.

    return us_series(frequency)


def against_us_data(data: Data) -> Iterator[Mistake]:
    """A series that moves with its U.S. counterpart should match the real one, per period."""
    index, k = data.frame.index, data.periods_per_year
    if not isinstance(index, pd.PeriodIndex):
        return
    frequency, per_year = ("quarterly", 4) if k > 1 else ("annual", 1)
    us = _us_series(frequency)
    for name in (name for name in RATES if _has(data, name)):
        ours = aggregate(data.frame[name], frequency, "sum").reindex(us.index)
        x, real, inflation = np.array([ours, us[name], us["inflation"]])[:, ours.notna()]
        if len(x) < _MIN_YEARS * per_year:
            continue
        correlations = np.corrcoef(np.diff([x, real, real + inflation, inflation]))[0, 1:]
        like_real, like_nominal, like_prices = correlations > max(0.25, 6 / np.sqrt(len(x)))
        # Sources differ from row to row, but agree over four years.
        miss, annualised, nominal = (
            np.linalg.norm(_trailing_mean(gap, 4 * per_year))
            for gap in (x - real, x / k - real, x - real - inflation)
        )
        if like_real and _GAIN * annualised < min(miss, _GAIN * nominal):
            data = changed(data, **{name: data.frame[name] / k})
            yield Mistake(f"beside U.S. data, {_ANNUALISED.format(name)}", data)
        elif nominal < miss and (
            like_prices or ((like_real or like_nominal) and _GAIN * nominal < miss)
        ):
            prices = us["inflation"].reindex(convert(index, frequency)).fillna(inflation.mean())
            yield Mistake(
                f"beside U.S. data, column {name!r} looks nominal; subtract log inflation from it",
                data := changed(data, **{name: data.frame[name] - prices.values * per_year / k}),
            )


def price_movements(data: Data) -> Iterator[Mistake]:
    """A period's return rises with the change in `zm` over that same period."""
    if not _has(data, "rm", "zm"):
        return
    zm, rm, k = data.frame["zm"], data.frame["rm"], data.periods_per_year
    gains = rm - data.frame.get("gd", 0)
    before, same, after = (
        max((x.corr(zm.diff().shift(lag)) for x in (gains, rm)), key=abs) for lag in (1, 0, -1)
    )
    clear, without = max(0.7, abs(same) + 0.3), changed(data, zm=None)
    if same < -max(0.5, 3.5 / np.sqrt(len(data))):
        readings = {
            "a dividend yield in percent; pass --units zm=percent+level+inverse": np.log(100 / zm),
            "the log of a dividend yield in percent; replace it by log(100) - zm": np.log(100) - zm,
        }
        misses = {
            text: (gains - z.diff() - _yield(z, data.pd_basis, k)).abs().sum()
            for text, z in readings.items()
            if np.isfinite(z).all()
        }
        best = min(misses, key=misses.__getitem__)
        text = f"column 'zm' falls as rm rises (correlation {same:.2f}), so it looks like {best}"
        yield Mistake(text, changed(data, zm=readings[best]))
    elif after > clear:
        text = "rm moves with the next row's change in zm, so zm seems to be measured at the start"
        yield Mistake(f"{text} of each period; move that column up one row", without)
    elif before > clear:
        text = "rm moves with the previous row's change in zm; move rm up one row, or zm down"
        yield Mistake(text, without)
    elif after < -clear and isinstance(zm.index, pd.PeriodIndex):
        text = "rm and zm move as if time ran backwards; check the dates and the sign of zm"
        yield Mistake(text, without)
    elif after < -clear:
        text = "rm and zm move as if the newest row came first, and there are no dates to sort by"
        yield Mistake(f"{text}; reverse the rows or add a date column", without, fatal=True)


def seasons(data: Data) -> Iterator[Mistake]:
    """Seasons show as a pattern over the year or, if they shift, as strong reversals."""
    k, n = data.periods_per_year, len(data)
    remedies = {
        "g": "use seasonally adjusted consumption",
        "gd": f"replace it by its mean over the last {k} rows and pass --dividends trailing, as "
        "`lrrbayes data build` does by default",
    }
    for name in (name for name in remedies if k > 1 and _has(data, name)):
        x, ac1 = data.frame[name], autocorrelation(data.frame[name])
        # Without seasons, n * share is chi-squared with k - 1 degrees of freedom.
        share = x.groupby(np.arange(n) % k).transform("mean").var() / x.var()
        reverses = (name, data.dividends) == ("gd", "flow") and ac1 < -max(0.3, 4.5 / np.sqrt(n))
        if reverses or share > max(0.15, (22 + 2 * k) / n):
            yield Mistake(
                f"column {name!r} is seasonal (autocorrelation {ac1:.2f}; the seasons' means make "
                f"{share:.0%} of its variance), which no model here allows for; {remedies[name]}",
                data,
            )


def _fitting_basis(rm: Array, gd: Array, zm: Array, data: Data) -> str | None:
    """The `pd_basis`, the table's if it will do, under which the identity holds on average.

    Sources differ, so the yield may miss by 1.5 points a year or by 30%, and by more in a short
    sample; or by three standard errors, taken from the means of eight batches.
    """
    k, basis = data.periods_per_year, data.pd_basis
    other, implied = "period" if basis == "annual" else "annual", rm[1:] - gd[1:] - np.diff(zm)
    linear = k * _linear_yield(zm[1:], basis, k)
    exact, otherwise = (k * _yield(zm[1:], name, k) for name in (basis, other))
    for name, stated in ((basis, exact), (basis, linear), (other, otherwise)):
        gaps = np.array([batch.mean() for batch in np.array_split(k * implied - stated, 8)])
        mean = stated.mean()
        allowed = min(0.8 * mean, max(0.015, 0.2 * k / len(zm), 0.3 * mean))
        allowed = max(0.01, 0.2 * mean) if stated is linear else allowed
        if abs(gaps.mean()) < max(allowed, 3 * gaps.std() / np.sqrt(7)):
            return name
    return None


def _identity_error(rm: Array, gd: Array, zm: Array, basis: str, dividends: str, k: int) -> float:
    """How much the return identity's miss varies, as a share of how much `gd` does.

    rm[t] - (zm[t] - zm[t-1]) - yield[t] is the growth of the dividends in `zm`, and the growth of
    a year's sum is close to the year's mean growth.
    """
    gd_window = k if (basis, dividends) == ("annual", "flow") else 1
    window = k if (basis, dividends) == ("period", "trailing") else 1
    gd, errors = _trailing_mean(gd[1:], gd_window)[window - 1 :], []
    for paid in (_yield(zm, basis, k), _linear_yield(zm, basis, k)):
        implied = _trailing_mean((rm - paid)[1:] - np.diff(zm), window)[gd_window - 1 :]
        miss, spread = (np.median(np.abs(x - np.median(x))) for x in (implied - gd, gd))
        errors.append(miss / spread if np.isfinite(miss / spread) else np.inf)
    return float(min(errors))


def return_identity(data: Data) -> Iterator[Mistake]:
    """Try the usual mistakes, alone and together, for a reading that fits the identity better."""
    k, frame, error = data.periods_per_year, data.frame, np.inf
    if _has(data, "rm", "gd", "zm"):
        simple = "column '{0}' looks like simple rates; pass --units {0}=simple"
        returns, growth = (
            {"": x, _ANNUALISED.format(name): x / k, simple.format(name): np.log1p(x)}
            for name, x in zip(("rm", "gd"), data.columns("rm", "gd").T, strict=True)
        )
        if "rf" in frame.columns:
            excess = "column 'rm' looks like an excess return; add rf to it"
            returns[excess] = (frame["rm"] + frame["rf"]).to_numpy()
        # A flow also fits as trailing if zm takes a year's dividends to be k times the period's.
        smooth = data.dividends == "trailing" or autocorrelation(frame["gd"]) > 0.3
        fits, zm = [], frame["zm"].to_numpy()
        doubted = _fitting_basis(returns[""], growth[""], zm, data) != data.pd_basis
        for rm, gd, kind in product(returns, growth, DIVIDEND_BASES[: 1 + smooth]):
            new = [text for text in (rm, gd, kind != data.dividends and _DIVIDENDS[kind]) if text]
            r, d, z = (x[:_SEARCHED_ROWS] for x in (returns[rm], growth[gd], zm))
            basis = (doubted and _fitting_basis(r, d, z, data)) or data.pd_basis
            miss = _identity_error(r, d, z, basis, kind, k)
            fits.append(((miss + 0.02) * _GAIN ** len(new), miss, new, rm, gd, kind))
        _, error, new, rm, gd, kind = min(fits)
        mended = changed(replace(data, dividends=kind), rm=returns[rm], gd=growth[gd])
        yield from (Mistake(f"by the return identity, {t}", mended) for t in new if error < _FITS)
    if error >= _FITS and k > 1 and data.dividends == "flow" and _has(data, "g", "gd"):
        g_ac1, ac1 = autocorrelation(frame["g"]), autocorrelation(frame["gd"])
        if ac1 - max(g_ac1, 0.25) > 0.15 + 2 / np.sqrt(len(data)):
            yield Mistake(f"with an autocorrelation of {ac1:.2f}, {_DIVIDENDS['trailing']}", data)


def mean_yield(data: Data) -> Iterator[Mistake]:
    """Compare the mean dividend yield in `zm` with the one that `rm` and `gd` imply."""
    if not _has(data, "rm", "gd", "zm"):
        return
    k, (rm, gd, zm) = data.periods_per_year, data.columns("rm", "gd", "zm").T
    if (basis := _fitting_basis(rm, gd, zm, data)) == data.pd_basis:
        return
    implied = k * np.mean(rm[1:] - gd[1:] - np.diff(zm))
    stated = k * _yield(zm[1:], data.pd_basis, k).mean()
    text = (
        f"rm and gd imply a dividend yield of {implied:.2%} a year, but zm with "
        f"pd_basis={data.pd_basis!r} gives {stated:.2%}; "
    )
    if basis:
        text = f"pd_basis looks wrong: {text}pass --pd-basis {basis}, which reconciles them"
    elif implied > stated:
        text += "check --pd-basis and --frequency; is rm nominal, or simple (--units rm=simple)?"
    else:
        text += "check --pd-basis and --frequency; is gd nominal, or rm less rf or ex dividend?"
    yield Mistake(text, data)
