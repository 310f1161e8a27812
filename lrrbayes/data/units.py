"""Converting declared units to logs and decimals per period, and noticing undeclared ones."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.errors import SettingsError, require_known

RATES = ("g", "gd", "rm", "rf")
UNITS = ("log", "percent", "simple", "gross", "annualised", "level", "inverse")
_EXCLUSIVE = {"log", "simple", "gross", "level"}

# Yearly figures. Beyond the first two a column cannot be in decimals. The U.S. series are about a
# tenth of each limit in decimals, and several times it in percent.
_MAX_VOLATILITY = {"g": 0.35, "gd": 1.5, "rm": 1.5, "rf": 0.35}
_MAX_MEAN = {"g": 0.5, "gd": 1.0, "rm": 1.0, "rf": 0.6}
# Beyond the first of each pair a rate may be annualised, and beyond the second it is refused.
_ANNUALISED = {"g": (0.055, 0.15), "gd": (0.2, np.inf), "rm": (0.2, np.inf), "rf": (0.055, 0.3)}
# The first holds for samples of this length, and rises for shorter ones, whose means wander.
_LONG_YEARS = 60
_MAX_LOG_RATIO = 12.0
_MAX_LOG_RATE = 9.0

Units = str | Mapping[str, str] | None


@dataclass(frozen=True)
class Doubt:
    """A reason to think that a column is in other units, with a row that shows it."""

    column: str
    position: int
    looks: str
    units: str
    fatal: bool = True
    otherwise: str = "correct the value"

    def message(self, value: float, row: str, header: str, declared: Collection[str]) -> str:
        """The doubt and the option that settles it, given the units already `declared`."""
        name, declared = self.column, set(declared) - {"log"}
        remedy = self.otherwise
        if self.units and not set(self.units.split("+")) <= declared:
            remedy = f"pass --units {name}={self.units}"
        label = repr(name) + (f" ({header})" if header != name else "")
        if declared:
            return (
                f"column {label}, read with --units {name}={joined(declared)}, {self.looks} "
                f"({value:.6g} in {row}, once converted); {remedy}"
            )
        return (
            f"column {label} {self.looks} ({value:.6g} in {row}); {remedy}, or pass "
            f"--units {name}=log if it is already in logs and decimals per period"
        )


def joined(words: Collection[str]) -> str:
    """Units as `--units` takes them."""
    return "+".join(word for word in UNITS if word in words)


def parse_units(units: Units, headers: Mapping[str, str]) -> dict[str, set[str]]:
    """The words declared for each series, which `units` may also call by its header.

    A bare string, or the key `all`, means the four rates.
    """
    given, columns = {"all": units} if isinstance(units, str) else dict(units or {}), list(headers)
    for name, header in headers.items():
        if header in given and header not in columns and header != "all":
            if name in given:
                raise SettingsError(f"--units is given for {name} and for {header}; keep one")
            given[name] = given.pop(header)
    shared = given.pop("all", None)
    require_known("column in --units", given, columns)
    if shared is not None:
        given = {name: shared for name in RATES if name in columns} | given
    declared = {}
    for name, text in given.items():
        words = {w.strip().replace("ized", "ised") for w in str(text).lower().split("+")}
        require_known("unit", sorted(words), UNITS)
        if len(words & _EXCLUSIVE) > 1:
            raise SettingsError(f"--units {name}={text}: give one of log, simple, gross and level")
        misplaced = {"annualised", "simple", "gross"} if name == "zm" else {"level", "inverse"}
        if name in (*RATES, "zm") and words & misplaced:
            word = min(words & misplaced)
            raise SettingsError(f"--units {name}={text}: {word!r} does not apply to {name}")
        declared[name] = words
    return declared


def to_log_decimal(values: NDArray, words: set[str], periods_per_year: int) -> NDArray:
    """Values in the declared units as logs and decimals per period; -inf where no log exists."""
    if "percent" in words:
        values = values / 100
    if "simple" in words:
        values = 1 + values
    if words & {"simple", "gross", "level"}:
        with np.errstate(divide="ignore"):
            values = np.log(np.maximum(values, 0))
    if "annualised" in words:
        values = values / periods_per_year
    return -values if "inverse" in words else values


def unit_doubts(frame: pd.DataFrame, periods_per_year: int) -> Iterator[Doubt]:
    """At most one doubt for each of the five series."""
    for name in (*RATES, "zm"):
        if name in frame.columns and len(frame):
            values = frame[name].to_numpy(dtype=float)
            doubt = _ratio(values) if name == "zm" else _rate(name, values, periods_per_year)
            if doubt is None and name == "g" and "gd" in frame.columns and periods_per_year > 1:
                g, gd = (yearly_spread(frame[n], periods_per_year) for n in ("g", "gd"))
                if g > max(0.045, 0.5 * gd) and len(frame) >= 15 * periods_per_year:
                    looks = f"may be annualised: it varies by {g:.0%} a year, and gd by {gd:.0%}"
                    doubt = Doubt(name, _typical(values), looks, "annualised", fatal=False)
            if doubt is not None:
                yield doubt


def yearly_spread(rate: pd.Series, periods_per_year: int) -> float:
    """The standard deviation of a rate's sum over a year, with its most extreme tenth clipped."""
    sums = np.convolve(rate, np.ones(periods_per_year), "valid")
    return float(sums.clip(*np.quantile(sums, [0.05, 0.95])).std())


def _typical(values: NDArray) -> int:
    """The position of a value of middling size."""
    return int(np.argsort(np.abs(values))[len(values) // 2])


def _ratio(values: NDArray) -> Doubt | None:
    median, at = np.median(values), _typical(values)
    if median > _MAX_LOG_RATIO:
        return Doubt("zm", at, "looks like a price-dividend ratio in levels, not logs", "level")
    if median < 0:
        return Doubt("zm", at, "looks like a log dividend-price ratio", "inverse")
    if median < 0.3:
        return Doubt("zm", at, "looks like a dividend yield", "inverse+level")
    worst = int(np.argmax(np.abs(values - median)))
    if abs(values[worst] - median) > _MAX_LOG_RATE or (values[worst] == 0 and median > 2):
        return Doubt("zm", worst, "holds what may be a typo or a code for a missing value", "")
    return None


def _rate(name: str, values: NDArray, per_year: int) -> Doubt | None:
    at = _typical(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    if low > 0.3 and 0.85 < median < 1.3 and high < 3 * median:
        return Doubt(name, at, "looks like gross rates (one plus the rate), not logs", "gross")
    central = np.clip(values, low, high)
    mean, sd = central.mean(), central.std()
    if name == "gd" and len(values) > 2 * per_year:  # Seasons are no sign of other units.
        sd = min(sd, (central[per_year:] - central[:-per_year]).std())
    # A mean is judged with its sampling error; rf is so persistent that its spread counts too.
    error = 0.0 if name == "rf" else sd / np.sqrt(len(values)) * per_year
    size = (np.hypot(mean, sd) if name == "rf" else abs(mean)) * per_year
    if sd * np.sqrt(per_year) > _MAX_VOLATILITY[name] or size - 2 * error > _MAX_MEAN[name]:
        looks = "looks like percent, not decimals"
        if name != "rf" and low > 0 and np.diff(central).std() < 0.25 * central.std():
            looks = "looks like levels, not growth rates or returns"
            return Doubt(name, at, looks, "", otherwise="take the differences of its logs")
        if name == "rm" and per_year > 1 and sd * np.sqrt(per_year) < 5 and size < 2:
            return Doubt(name, at, "looks annualised", "annualised")  # Too calm for percent.
        if low > 20:
            looks = "looks like levels or percent, not growth rates or returns in decimals"
        elif per_year > 1:
            looks += " (a rate a year is annualised, or percent+annualised)"
        return Doubt(name, at, looks, "percent")
    worst = int(np.argmax(np.abs(values)))
    if abs(values[worst]) > _MAX_LOG_RATE:
        return Doubt(name, worst, "holds what may be a typo or a code for a missing value", "")
    suspect, refused = _ANNUALISED[name]
    suspect = max(suspect + error, suspect * (_LONG_YEARS * per_year / len(values)) ** (1 / 3))
    if name == "g" and np.diff(central).std() * np.sqrt(per_year / 2) < 0.015:
        suspect *= 2  # So steady a series is more likely a long boom.
    if per_year > 1 and size > suspect:
        looks = f"may be annualised or nominal: per period, it comes to about {size:.0%} a year"
        return Doubt(name, at, looks, "annualised", fatal=bool(size - 3 * error > refused))
    return None
