"""Which period each row of a table belongs to."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lrrbayes.errors import DataError
from lrrbayes.readers.files.dates import is_date, to_periods
from lrrbayes.readers.files.layout import (
    FULL_DATE_KEYS,
    MONTH_KEYS,
    QUARTER_KEYS,
    YEAR_KEYS,
    Cells,
    key,
)
from lrrbayes.readers.files.numbers import is_number, text_of

# The headers of a column that may only number the rows.
_COUNTERS = ("t", "obs", "index", "")


def timeline(
    cells: Cells, column: int | None = None, order: str | None = None, frequency: str | None = None
) -> tuple[pd.Index | None, set[int]]:
    """The period (or row count) of each row, if the table tells, and the columns that tell it."""
    year, quarter, month = (cells.find(*keys) for keys in (YEAR_KEYS, QUARTER_KEYS, MONTH_KEYS))
    if quarter is not None and key(cells.headers[quarter]) == "q" and year is None:
        quarter = None
    part = next((c for c in (month, quarter) if c is not None and _is_part(cells.columns[c])), None)
    if column is None:
        column = cells.find(*FULL_DATE_KEYS)
    if column is not None and _is_part(cells.columns[column]) and year is not None:
        part = column
        column = None
    counters = {c for c in range(min(2, len(cells.headers))) if _is_counter(cells, c, frequency)}
    used = {c for c in (year, part, column) if c is not None} | counters
    used |= {c for c in (month, quarter) if c is not None and _is_date_part(cells.columns[c])}
    values: Sequence[object]
    if column is None and year is not None and part is not None:
        column = year
        values = _joined(cells.columns[year], cells.columns[part])
    else:
        others = (month, quarter, year, _first_if_dates(cells, counters))
        column = next((c for c in (column, *others) if c is not None), None)
        if column is None:
            named = [c for c in counters if key(cells.headers[c]) in ("t", "obs")]
            return (_whole_numbers(cells.columns[named[0]]) if named else None), used
        values = cells.columns[column]
        counted = _whole_numbers(values)
        if counted is not None and counted.min() < 100:
            return counted, used | {column}
    index, notes = to_periods(values, cells.where(column), order)
    cells.notes.extend(notes)
    return index, used | {column}


def _is_date_part(column: Sequence[object]) -> bool:
    """Whether a column holds dates, or the months or quarters of dates."""
    return _is_part(column) or all(map(is_date, column[:20]))


def dated(cells: Cells, column: int | None = None) -> pd.PeriodIndex:
    """The periods of a publisher's table, which must have dates and no period twice."""
    index, _ = timeline(cells, column)
    if not isinstance(index, pd.PeriodIndex):
        raise DataError(f"{cells.origin} has no column of dates; download the file again")
    if index.has_duplicates:
        at = int(index.duplicated().argmax())
        raise DataError(
            f"{cells.origin}, row {cells.rows[at]}: duplicate period {index[at]}; keep one row"
        )
    return index


def _is_part(column: Sequence[object]) -> bool:
    """Whether a column holds months or quarters without their years."""
    pattern = re.compile(r"[qm]?(0?[1-9]|1[0-2])|[a-z]{3,9}|i{1,2}|iv")
    texts = [text_of(cell).lower() for cell in column[:50]]
    return all(map(pattern.fullmatch, texts))


def _joined(years: Sequence[object], parts: Sequence[object]) -> list[str]:
    """Year and quarter or month as one text. A year written once covers the rows below it."""
    filled = pd.Series([text_of(year) or None for year in years]).ffill()
    return [f"{year} {text_of(part)}" for year, part in zip(filled, parts, strict=True)]


def _whole_numbers(column: Sequence[object]) -> pd.Index | None:
    if not all(re.fullmatch(r"-?\d{1,15}", text_of(cell)) for cell in column):
        return None
    return pd.Index([int(text_of(cell)) for cell in column])


def _is_counter(cells: Cells, column: int, frequency: str | None) -> bool:
    """Whether a column numbers the rows, as pandas and R do when they save a table."""
    if key(cells.headers[column]) not in _COUNTERS:
        return False
    values = _whole_numbers(cells.columns[column])
    if values is None:
        return False
    if values.min() < 1000:
        return True
    years = values.max() < 2300 and frequency in (None, "annual")
    return not years and bool(np.all(np.abs(np.diff(values)) == 1))


def _first_if_dates(cells: Cells, counters: set[int]) -> int | None:
    """The first column, if it has no usual name and yet holds dates."""
    column = min(set(range(3)) - counters)
    if column >= len(cells.columns):
        return None
    head = cells.columns[column][:20]
    if key(cells.headers[column]) not in _COUNTERS and any(map(is_number, head)):
        return None
    return column if 2 * sum(map(is_date, head)) > len(head) else None
