"""Period indexes: making them, naming their rows, selecting a span and changing the frequency."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lrrbayes.core.messages import Message, Option
from lrrbayes.errors import DataError, SettingsError, require_known

PERIODS_PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
PANDAS_CODES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}
# Simulated tables start here, which leaves them 360 years of pandas' calendar.
_FIRST_SIMULATED_YEAR = 1900

Bound: TypeAlias = str | int | pd.Period | None
# Periods, or ranges of them such as "2020Q1:2021Q2".
Periods: TypeAlias = Bound | Sequence[str | int | pd.Period]


def from_months(months: ArrayLike, frequency: str) -> pd.PeriodIndex:
    """The periods that contain the given months, each counted as 12 * year + month - 1."""
    ordinals = (np.asarray(months, dtype=np.int64) - 12 * 1970) // months_in(frequency)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=PANDAS_CODES[frequency], name="date")


def months_in(frequency: str) -> int:
    """The number of months in one period."""
    return 12 // PERIODS_PER_YEAR[frequency]


def frequency_of(index: pd.PeriodIndex) -> str:
    """The name of a period index's frequency."""
    return {code: name for name, code in PANDAS_CODES.items()}[index.freqstr[0]]


def convert(index: pd.PeriodIndex, frequency: str) -> pd.PeriodIndex:
    """The periods of a lower frequency that contain those of `index`."""
    return index.asfreq(PANDAS_CODES[frequency])


def make_index(n: int, frequency: str) -> pd.Index:
    """An index for `n` simulated periods: from 1900, or undated if they outrun the calendar."""
    require_known("frequency", [frequency], PERIODS_PER_YEAR)
    months = 12 * _FIRST_SIMULATED_YEAR + months_in(frequency) * np.arange(n)
    if n and months[-1] // 12 >= pd.Timestamp.max.year:
        return pd.RangeIndex(n)
    return from_months(months, frequency)


def has_dates(index: pd.Index) -> bool:
    """Whether an index holds periods, of one frequency or of several."""
    return isinstance(index, pd.PeriodIndex) or (len(index) > 0 and isinstance(index[0], pd.Period))


def month_of(index: pd.Index, side: str) -> np.ndarray:
    """Each period's first (`side="start"`) or last (`"end"`) month, counted as in `from_months`."""
    if isinstance(index, pd.PeriodIndex):
        return 12 * 1970 + index.asfreq("M", side).asi8
    return 12 * 1970 + np.array([period.asfreq("M", side).ordinal for period in index])


def months_named(value: Bound, option: str) -> tuple[int, int]:
    """The first and last month of a year, quarter, month or day that was given for `option`."""
    match = re.fullmatch(
        r"(\d{4})(?:[-: ]?Q([1-4])|[-M/]?(0[1-9]|1[0-2])(?:-\d\d(?: 00:00:00)?)?|[-M/]([1-9]))?",
        str(value).strip().upper(),
    )
    if match is None:
        remedy = " is not a period; write 1947, 1947Q2 or 1947-04"
        ranges = ", or a range as 2020Q1:2021Q2" if option == "exclude" else ""
        raise SettingsError(Message(Option(option, value), remedy, ranges))
    january = 12 * int(match[1])
    if month := match[3] or match[4]:
        return january + int(month) - 1, january + int(month) - 1
    if quarter := match[2]:
        return january + 3 * int(quarter) - 3, january + 3 * int(quarter) - 1
    return january, january + 11


def parse_bound(value: Bound, frequency: str, side: str) -> pd.Period:
    """The first (`side="start"`) or last (`"end"`) period of a year, quarter, month or day."""
    return from_months([months_named(value, side)[side == "end"]], frequency)[0]


def within(index: pd.Index, start: Bound, end: Bound) -> np.ndarray:
    """Which periods lie from `start` to `end`; an error if the index does not reach them."""
    keep = np.ones(len(index), dtype=bool)
    if start is None and end is None:
        return keep
    if not has_dates(index):
        problem = " need dates, and the table has no date column"
        raise DataError(Message(Option("start"), " and ", Option("end"), problem))
    opens = month_of(index, "start")
    closes = month_of(index, "end")
    first = index[opens.argmin()]
    last = index[closes.argmax()]
    for side, value in (("start", start), ("end", end)):
        if value is None:
            continue
        bound = months_named(value, side)[side == "end"]
        # A bare year such as 1947 asks for as much of that year as there is.
        partial = str(value).strip() == str((first if side == "start" else last).year)
        if not (opens.min() <= bound <= closes.max() or partial):
            problem = f" is outside the data, which span {first} to {last}"
            raise DataError(Message(Option(side, value), problem))
        keep &= closes >= bound if side == "start" else opens <= bound
    if not keep.any():
        asked = Message(Option("start", start), " to ", Option("end", end))
        raise DataError(Message("no period lies from ", asked, "; widen the span"))
    return keep


def excluded(index: pd.Index, exclude: Periods) -> np.ndarray:
    """Which of these ordered periods share a month with `exclude`, which must lie among them."""
    if isinstance(exclude, str) or not isinstance(exclude, Iterable):
        exclude = [] if exclude is None else [exclude]
    items = [str(item) for item in exclude]
    found = np.zeros(len(index), dtype=bool)
    if not items:
        return found
    if not has_dates(index):
        problem = " needs dates, and the table has no date column"
        raise DataError(Message(Option("exclude"), problem))
    opens = month_of(index, "start")
    closes = month_of(index, "end")
    for item in items:
        # A colon may also stand inside a period, as in 1947:Q2.
        texts = re.split(r":(?=\s*\d{4})", item, maxsplit=1)
        ends = [months_named(text, "exclude") for text in texts]
        option = Option("exclude", item)
        if ends[0][0] > ends[-1][1]:
            raise SettingsError(Message(option, " ends before it starts; put the earlier first"))
        if ends[0][1] < opens[0] or ends[-1][0] > closes[-1]:
            problem = f" reaches outside the sample, {span(index)}; correct it, or move "
            raise DataError(Message(option, problem, Option("start"), " or ", Option("end")))
        found |= (closes >= ends[0][0]) & (opens <= ends[-1][1])
    if found.all():
        raise DataError(Message(Option("exclude"), " leaves none of the periods; exclude fewer"))
    return found


def span(index: pd.Index) -> str:
    """`1947Q2 to 2019Q4`, or `undated`."""
    return f"{index[0]} to {index[-1]}" if len(index) and has_dates(index) else "undated"


def runs(mask: ArrayLike) -> list[slice]:
    """Each run of consecutive true entries."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return [slice(first, stop) for first, stop in edges.reshape(-1, 2).tolist()]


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
