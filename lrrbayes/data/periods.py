"""Period indexes: making them, naming their rows and selecting a span."""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lrrbayes.errors import DataError, SettingsError, require_known

PERIODS_PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
_PANDAS_CODES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}
_FIRST_SIMULATED_YEAR = 1900

Bound: TypeAlias = str | int | pd.Period | None


def from_months(months: ArrayLike, frequency: str) -> pd.PeriodIndex:
    """The periods that contain the given months, each counted as 12 * year + month - 1."""
    ordinals = (np.asarray(months, dtype=np.int64) - 12 * 1970) // months_in(frequency)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=_PANDAS_CODES[frequency], name="date")


def months_in(frequency: str) -> int:
    """The number of months in one period."""
    return 12 // PERIODS_PER_YEAR[frequency]


def frequency_of(index: pd.PeriodIndex) -> str:
    """The name of a period index's frequency."""
    return {code: name for name, code in _PANDAS_CODES.items()}[index.freqstr[0]]


def convert(index: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """The periods of a lower frequency that contain those of `index`."""
    return index.asfreq(_PANDAS_CODES[frequency])


def make_index(n: int, frequency: str) -> pd.Index:
    """An index for `n` simulated periods: from 1900, or undated if they outrun the calendar."""
    require_known("frequency", [frequency], PERIODS_PER_YEAR)
    months = 12 * _FIRST_SIMULATED_YEAR + months_in(frequency) * np.arange(n)
    if n and months[-1] // 12 >= pd.Timestamp.max.year:
        return pd.RangeIndex(n)
    return from_months(months, frequency)


def parse_bound(value: Bound, frequency: str, side: str) -> pd.Period:
    """The first (`side="start"`) or last (`"end"`) period of a year, quarter, month or day."""
    match = re.fullmatch(
        r"(\d{4})(?:[-: ]?Q([1-4])|[-M/]?(0[1-9]|1[0-2])(?:-\d\d(?: 00:00:00)?)?|[-M/]([1-9]))?",
        str(value).strip().upper(),
    )
    if match is None:
        raise SettingsError(f"--{side} {value!r} is not a period; write 1947, 1947Q2 or 1947-04")
    year, quarter, month = match[1], match[2], match[3] or match[4]
    first, length = (3 * int(quarter) - 3, 3) if quarter else (0, 12)
    if month:
        first, length = int(month) - 1, 1
    offset = first if side == "start" else first + length - 1
    return from_months([12 * int(year) + offset], frequency)[0]


def within(index: pd.Index, start: Bound, end: Bound) -> np.ndarray:
    """Which periods lie from `start` to `end`; an error if the index does not reach them."""
    keep = np.ones(len(index), dtype=bool)
    if start is None and end is None:
        return keep
    if not isinstance(index, pd.PeriodIndex):
        raise DataError("--start and --end need dates, and the table has no date column")
    frequency, first, last = frequency_of(index), index.min(), index.max()
    for side, value in (("start", start), ("end", end)):
        if value is None:
            continue
        bound = parse_bound(value, frequency, side)
        # A bare year such as 1947 asks for as much of that year as there is.
        partial = str(value).strip() == str((first if side == "start" else last).year)
        if not (first <= bound <= last or partial):
            raise DataError(f"--{side} {value} is outside the data, which span {first} to {last}")
        keep &= index >= bound if side == "start" else index <= bound
    if not keep.any():
        raise DataError(f"no period lies from --start {start} to --end {end}; widen the span")
    return keep


def span(index: pd.Index) -> str:
    """`1947Q2 to 2019Q4`, or `undated`."""
    if isinstance(index, pd.PeriodIndex) and len(index):
        return f"{index[0]} to {index[-1]}"
    return "undated"
