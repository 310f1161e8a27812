"""Period indexes: making them, naming their rows, selecting a span and changing the frequency."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lrrbayes.core.messages import Message, Option
from lrrbayes.errors import DataError, SettingsError, require_known

PERIODS_PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
_PANDAS_CODES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}
# Simulated tables start here, which leaves them 360 years of pandas' calendar.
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
        remedy = " is not a period; write 1947, 1947Q2 or 1947-04"
        raise SettingsError(Message(Option(side, value), remedy))
    year = match[1]
    if month := match[3] or match[4]:
        months = [int(month) - 1]
    elif quarter := match[2]:
        months = [3 * int(quarter) - 3, 3 * int(quarter) - 1]
    else:
        months = [0, 11]
    offset = months[0] if side == "start" else months[-1]
    return from_months([12 * int(year) + offset], frequency)[0]


def within(index: pd.Index, start: Bound, end: Bound) -> np.ndarray:
    """Which periods lie from `start` to `end`; an error if the index does not reach them."""
    keep = np.ones(len(index), dtype=bool)
    if start is None and end is None:
        return keep
    if not isinstance(index, pd.PeriodIndex):
        problem = " need dates, and the table has no date column"
        raise DataError(Message(Option("start"), " and ", Option("end"), problem))
    first = index.min()
    last = index.max()
    for side, value in (("start", start), ("end", end)):
        if value is None:
            continue
        bound = parse_bound(value, frequency_of(index), side)
        # A bare year such as 1947 asks for as much of that year as there is.
        partial = str(value).strip() == str((first if side == "start" else last).year)
        if not (first <= bound <= last or partial):
            problem = f" is outside the data, which span {first} to {last}"
            raise DataError(Message(Option(side, value), problem))
        keep &= index >= bound if side == "start" else index <= bound
    if not keep.any():
        asked = Message(Option("start", start), " to ", Option("end", end))
        raise DataError(Message("no period lies from ", asked, "; widen the span"))
    return keep


def span(index: pd.Index) -> str:
    """`1947Q2 to 2019Q4`, or `undated`."""
    if isinstance(index, pd.PeriodIndex) and len(index):
        return f"{index[0]} to {index[-1]}"
    return "undated"


def row_name(index: pd.Index, rows: Sequence[int] | None, position: int) -> str:
    """`row 14 (1950Q2)`, or as much of that as is known."""
    if not isinstance(index, pd.PeriodIndex):
        return f"row {position + 1 if rows is None else rows[position]}"
    return str(index[position]) if rows is None else f"row {rows[position]} ({index[position]})"


def regular(series: pd.Series) -> pd.Series:
    """A series oldest first, with NaN for every period that is absent."""
    return series.reindex(pd.period_range(series.index.min(), series.index.max(), name="date"))


def aggregate(series: pd.Series, frequency: str, how: str) -> pd.Series:
    """A series at a lower frequency, by `mean`, `sum`, `compound` or `last`; NaN if incomplete."""
    parts = PERIODS_PER_YEAR[frequency_of(series.index)] // PERIODS_PER_YEAR[frequency]
    if parts == 1:
        return series
    periods = convert(series.index, frequency)
    if how == "last":
        closing = convert(series.index + 1, frequency) != periods
        return series[closing].set_axis(periods[closing])
    if how == "compound":
        return (1 + series).groupby(periods).prod(min_count=parts) - 1
    return series.groupby(periods).sum(min_count=parts) / (parts if how == "mean" else 1)


def coverage(series: pd.Series) -> str:
    """The span over which a series has values."""
    known = series.dropna().index
    if len(known) and not isinstance(known, pd.PeriodIndex):
        return f"{known[0]} to {known[-1]}"
    return span(known) if len(known) else "no period"
