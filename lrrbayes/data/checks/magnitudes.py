"""Undeclared units, which show in the size of a column's values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.data.checks.reading import Corrections, TableReading, yearly_spread
from lrrbayes.data.conventions import RATES, SERIES
from lrrbayes.data.findings import Finding
from lrrbayes.data.units import to_log_decimal, units_option

# Beyond these yearly figures a column cannot be in decimals. The U.S. series are about a tenth of
# each limit in decimals, and several times it in percent.
_MAX_VOLATILITY = {"g": 0.35, "gd": 1.5, "rm": 1.5, "rf": 0.35}
_MAX_MEAN = {"g": 0.5, "gd": 1.0, "rm": 1.0, "rf": 0.6}
# A yearly mean above this may be annualised: it is about three times the U.S. mean, or more.
_SUSPECT_MEAN = {"g": 0.055, "gd": 0.2, "rm": 0.2, "rf": 0.055}
# That holds for samples of this many years, and rises for shorter ones, whose means wander.
_LONG_YEARS = 60
# A yearly mean above this is refused as annualised. Stocks can earn almost anything for a while.
_REFUSED_MEAN = {"g": 0.15, "gd": np.inf, "rm": np.inf, "rf": 0.3}
# A yearly volatility of g above this suggests annualising: it is over three times the U.S. one.
_SUSPECT_G_VOLATILITY = 0.045
# The largest median zm: as a log it is a price of 160,000 dividends, and as a level a low one.
_MAX_LOG_RATIO = 12.0
# The smallest median zm: as a log it is a price of 1.35 dividends, and as a yield a high one.
_MIN_LOG_RATIO = 0.3
# The largest change in logs in one row: a factor of 8,000, and less than codes such as -9.99.
_MAX_LOG_CHANGE = 9.0
_TYPO = "holds what may be a typo or a code for a missing value"


class UnitGuess(NamedTuple):
    """What a column seems to be in.

    Attributes:
        code: That of the finding.
        column: The series.
        position: A value that shows it, counted among those that are not missing.
        looks: What the column looks like, in words.
        units: The units that would convert it, if any.
        fatal: Whether it cannot be in logs and decimals per period.
        edit: What to do if no units convert it.
    """

    code: str
    column: str
    position: int
    looks: str
    units: tuple[str, ...] = ()
    fatal: bool = True
    edit: str = "correct the value"


def impossible_units(reading: TableReading) -> Corrections:
    """Columns that cannot be in logs and decimals per period."""
    guesses = _unconfirmed(reading)
    for guess in (guess for guess in guesses if guess.fatal):
        finding = _finding(guess, reading, guesses)
        (values,) = reading.arrays(guess.column)
        converted = to_log_decimal(values, guess.units, reading.per_year)
        if guess.units and np.isfinite(converted).all():
            reading = reading.with_columns(**{guess.column: converted})
        else:
            reading = reading.without(guess.column)
        yield finding, reading


def unlikely_units(reading: TableReading) -> Corrections:
    """Columns that may be annualised."""
    guesses = _unconfirmed(reading)
    for guess in (guess for guess in guesses if not guess.fatal):
        yield _finding(guess, reading, guesses), reading


def guess_units(frame: pd.DataFrame, per_year: int) -> Iterator[UnitGuess]:
    """At most one guess for each of the five series, where its values are of an unusual size."""
    for name in (name for name in SERIES if name in frame.columns and frame[name].count()):
        values = frame[name].dropna().to_numpy(dtype=float)
        guess = _ratio_units(values) if name == "zm" else _rate_units(name, values, per_year)
        if guess is None and name == "g":
            guess = _volatile_consumption(frame, per_year)
        if guess is not None:
            yield guess


def _unconfirmed(reading: TableReading) -> list[UnitGuess]:
    """The guesses that neither the user nor an earlier finding has ruled out."""
    return [
        guess
        for guess in guess_units(reading.frame, reading.per_year)
        if guess.column not in reading.confirmed
        and not (guess.column in reading.damaged and guess.code == "annualised")
    ]


def _finding(guess: UnitGuess, reading: TableReading, guesses: list[UnitGuess]) -> Finding:
    name = guess.column
    label = repr(name) if reading.header(name) == name else f"{name!r} ({reading.header(name)})"
    example = f"{reading.frame[name].iloc[guess.position]:.6g} in {reading.row(guess.position)}"
    remedy: list[str | Option] = [guess.edit]
    if not reading.conversions(name).issuperset(guess.units):
        remedy = ["pass ", reading.units(name, *guess.units)]
    if guess.code == "annualised" and name == "rf":
        remedy += [" if it is a yearly rate, and subtract expected inflation if it is nominal"]
    if reading.conversions(name):
        problem = Message(
            f"column {label}, read with ",
            reading.units(name),
            f", {guess.looks} ({example}, once converted)",
        )
    else:
        problem = Message(f"column {label} {guess.looks} ({example})")
        confirm = units_option(name, ["log"])
        remedy += [", or pass ", confirm, " if it is already in logs and decimals per period"]
    alike = {other.column for other in guesses if other.units == guess.units}
    if name == "g" and guess.units and alike >= set(RATES) and not reading.declared.get(name):
        remedy += [" (", Option("units", "+".join(guess.units)), " sets all four)"]
    return Finding(guess.code, name, problem, *remedy, fatal=guess.fatal)


def _typical(values: Array) -> int:
    """The position of a value of middling size."""
    return int(np.argsort(np.abs(values))[len(values) // 2])


def _ratio_units(values: Array) -> UnitGuess | None:
    median = np.median(values)
    at = _typical(values)
    if median > _MAX_LOG_RATIO:
        looks = "looks like a price-dividend ratio in levels, not logs"
        return UnitGuess("level", "zm", at, looks, ("level",))
    if median < 0:
        return UnitGuess("inverse", "zm", at, "looks like a log dividend-price ratio", ("inverse",))
    if median < _MIN_LOG_RATIO:
        return UnitGuess("inverse", "zm", at, "looks like a dividend yield", ("level", "inverse"))
    worst = int(np.argmax(np.abs(values - median)))
    if abs(values[worst] - median) > _MAX_LOG_CHANGE or (values[worst] == 0 and median > 2):
        return UnitGuess("typo", "zm", worst, _TYPO)
    return None


def _rate_units(name: str, values: Array, per_year: int) -> UnitGuess | None:
    at = _typical(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    if low > 0.3 and 0.85 < median < 1.3 and high < 3 * median:  # Positive, and close to one.
        looks = "looks like gross rates (one plus the rate), not logs"
        return UnitGuess("gross", name, at, looks, ("gross",))
    central = np.clip(values, low, high)
    sd = central.std()
    if name == "gd" and len(values) > 2 * per_year:  # Seasons are no sign of other units.
        sd = min(sd, (central[per_year:] - central[:-per_year]).std())
    volatility = sd * np.sqrt(per_year)
    # A mean is judged with its sampling error; rf is so persistent that its spread counts too.
    error = 0.0 if name == "rf" else sd / np.sqrt(len(values)) * per_year
    size = (np.hypot(central.mean(), sd) if name == "rf" else abs(central.mean())) * per_year

    if volatility > _MAX_VOLATILITY[name] or size - 2 * error > _MAX_MEAN[name]:
        if name != "rf" and low > 0 and np.diff(central).std() < 0.25 * central.std():
            looks = "looks like levels, not growth rates or returns"
            return UnitGuess("level", name, at, looks, edit="take the differences of its logs")
        if name == "rm" and per_year > 1 and volatility < 5 and size < 2:  # Too calm for percent.
            return UnitGuess("annualised", name, at, "looks annualised", ("annualised",))
        looks = "looks like percent, not decimals"
        if low > 20:
            looks = "looks like levels or percent, not growth rates or returns in decimals"
        elif per_year > 1:
            looks += " (a rate a year is annualised, or percent+annualised)"
        return UnitGuess("percent", name, at, looks, ("percent",))

    worst = int(np.argmax(np.abs(values)))
    if abs(values[worst]) > _MAX_LOG_CHANGE:
        return UnitGuess("typo", name, worst, _TYPO)

    shortness = (_LONG_YEARS * per_year / len(values)) ** (1 / 3)
    suspect = max(_SUSPECT_MEAN[name] + error, _SUSPECT_MEAN[name] * shortness)
    if name == "g" and np.diff(central).std() * np.sqrt(per_year / 2) < 0.015:
        suspect *= 2  # So steady a series is more likely a long boom.
    if per_year > 1 and size > suspect:
        looks = f"may be annualised or nominal: per period, it comes to about {size:.0%} a year"
        fatal = bool(size - 3 * error > _REFUSED_MEAN[name])
        return UnitGuess("annualised", name, at, looks, ("annualised",), fatal)
    return None


def _volatile_consumption(frame: pd.DataFrame, per_year: int) -> UnitGuess | None:
    """Consumption that varies half as much as dividends, over 15 years, may be annualised."""
    if "gd" not in frame.columns or per_year == 1 or len(frame) < 15 * per_year:
        return None
    if frame[["g", "gd"]].isna().any(axis=None):
        return None
    g = yearly_spread(frame["g"], per_year)
    gd = yearly_spread(frame["gd"], per_year)
    if not g > max(_SUSPECT_G_VOLATILITY, 0.5 * gd):
        return None
    looks = f"may be annualised: it varies by {g:.0%} a year, and gd by {gd:.0%}"
    at = _typical(frame["g"].to_numpy())
    return UnitGuess("annualised", "g", at, looks, ("annualised",), fatal=False)
