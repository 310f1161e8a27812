"""Finding the table in a sheet: its header, its body, and the remarks around them."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option
from lrrbayes.data import limits
from lrrbayes.errors import DataError
from lrrbayes.readers.files.dates import is_date
from lrrbayes.readers.files.numbers import (
    Place,
    find_decimal_mark,
    is_missing,
    is_number,
    text_of,
    to_numbers,
)
from lrrbayes.readers.files.sheets import Row, Sheet

YEAR_KEYS = ("year", "yyyy", "yr", "jahr")
QUARTER_KEYS = ("quarter", "qtr", "q")
MONTH_KEYS = ("month", "mon", "mm")
FULL_DATE_KEYS = (
    *("date", "dates", "observationdate", "caldt", "mthcaldt", "qdate", "mdate", "datum"),
    *("yyyymmdd", "yyyymm", "yyyyq", "yyyyqq", "yearmonth", "yearquarter", "yearmon", "yearqtr"),
    *("ym", "yq", "datetime", "timestamp", "timeperiod", "period", "time"),
)
DATE_KEYS = (*FULL_DATE_KEYS, *YEAR_KEYS, "quarter", "month")
# The decimal mark is sought in this many rows, so that a long column of integers stays quick.
_MARK_ROWS = 2000
# The labels of the rows that people add under a table.
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|std\.?( ?dev\.?)?|sd|min|max", re.I)


def key(cell: object) -> str:
    """A header reduced to its lower-case letters and digits."""
    return re.sub(r"[\W_]+", "", text_of(cell).lower())


@dataclass
class Cells:
    """Columns of cells under their headers, not yet interpreted.

    Attributes:
        origin: The file and sheet, for messages.
        headers: One for each column; empty where the column has none.
        columns: The cells of each column.
        rows: The row of the file that each position came from.
        notes: What was left out on the way.
        decimal: The decimal mark that the user gave.
        usual_decimal: The mark that the format implies when no cell shows one.
    """

    origin: str
    headers: list[str]
    columns: list[Sequence[object]]
    rows: Sequence[int]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    usual_decimal: str | None = "."

    def find(self, *keys: str) -> int | None:
        """The first column whose header has one of these keys, in their order of preference."""
        found = [key(header) for header in self.headers]
        return next((found.index(wanted) for wanted in keys if wanted in found), None)

    def where(self, column: int) -> Place:
        """The place of a column, for messages."""
        name = repr(self.headers[column]) if self.headers[column] else column + 1
        return Place(f"{self.origin}, column {name}", "row", self.rows)

    def numbers(self, column: int) -> NDArray[np.float64]:
        """A column as floats, NaN where missing."""
        cells = self.columns[column]
        mark = self.decimal or find_decimal_mark(cells[:_MARK_ROWS]) or self._shared_decimal
        return to_numbers(cells, mark, self.where(column))

    def is_numeric(self, column: int) -> bool:
        """Whether a column's values are mostly numbers, and not text."""
        filled = list(islice((c for c in self.columns[column] if not is_missing(c)), 200))
        return 2 * sum(map(is_number, filled)) > len(filled)

    def take(self, positions: Sequence[int]) -> "Cells":
        """The cells of these rows, in this order."""
        columns: list[Sequence[object]] = [[c[i] for i in positions] for c in self.columns]
        rows = [self.rows[i] for i in positions]
        mark = self._shared_decimal
        return Cells(self.origin, self.headers, columns, rows, self.notes, self.decimal, mark)

    @cached_property
    def _shared_decimal(self) -> str | None:
        cells = chain.from_iterable(column[:_MARK_ROWS] for column in self.columns)
        return find_decimal_mark(cells) or self.usual_decimal


def find_header(sheet: Sheet, known: Callable[[object], bool]) -> tuple[int, int] | None:
    """The position of the first row with the most known names, and how many it has."""
    scores = [len({key(cell) for cell in row if known(cell)}) for row in sheet.head]
    return (scores.index(max(scores)), max(scores)) if any(scores) else None


def header_with(sheet: Sheet, keys: Collection[str]) -> int | None:
    """The position of the first row that has all of these keys."""
    found = find_header(sheet, lambda cell: key(cell) in keys)
    return found[0] if found and found[1] == len(keys) else None


def table_under(
    sheet: Sheet, header: int, stop: int | None = None, year: int | None = None
) -> Cells:
    """The table from a header row to the end of the sheet or to row position `stop`.

    A row with a number in the column `year` is data, however many words it holds.
    """
    if sheet.frame is not None:
        return _frame_cells(sheet.frame, sheet.origin)
    headers = [" ".join(text_of(cell).split()) for cell in sheet.rows[header]]
    body = []
    numbers = []
    remarks = []
    for number, row in enumerate(sheet.rows[header + 1 : stop], start=header + 2):
        if _holds_data(row) or (year is not None and any(map(is_number, row[year : year + 1]))):
            body.append(row)
            numbers.append(number)
        elif any(map(text_of, row)) and not _repeats(row, headers):
            remarks.append((number, next(filter(None, map(text_of, row)))))
    if not body:
        raise DataError(f"{sheet.origin} has no numbers under its header in row {header + 1}")
    width = max(len(headers), *map(len, body))
    limits.require_shape(sheet.origin, rows=len(body), columns=width)
    headers += [""] * (width - len(headers))
    padded = (row if len(row) == width else [*row, *[None] * (width - len(row))] for row in body)
    filled = [
        (name, column)
        for name, column in zip(headers, zip(*padded, strict=True), strict=True)
        if name or any(map(text_of, column))
    ]
    names = [name for name, _ in filled]
    columns = [column for _, column in filled]
    if not names[-1] and all(names[:-1]) and _counts_rows(columns[0]):
        names = ["", *names[:-1]]  # R's write.table gives its row names no header.
    cells = Cells(sheet.origin, names, list(columns), numbers, usual_decimal=sheet.decimal)
    if remarks:
        listed = ", ".join(f"row {number} ({text[:30]!r})" for number, text in remarks[:3])
        more = f" and {len(remarks) - 3} more" if len(remarks) > 3 else ""
        cells.notes.append(f"left out as remarks or totals, not data: {listed}{more}")
    if sheet.guessed_encoding and not "".join(names).isascii():
        note = f"column names were decoded as {sheet.guessed_encoding}; if they look wrong, pass "
        cells.notes.append(Message(note, Option("encoding")))
    return cells


def _holds_data(row: Row) -> bool:
    """Whether a row has a number, a date or a marked missing value, and is no comment or total."""
    first = next(filter(None, map(text_of, row)), "")
    if not first or _SUMMARY.fullmatch(first.rstrip(":")):
        return False
    if first.startswith(("#", "//")) and not re.fullmatch(r"#[A-Z/0]+[!?]?", first):
        return False
    if any(map(is_number, row)):
        # A sentence that a separator happened to split at a number is still a remark.
        prose = re.search(r"[^\W\d]{3}.* [^\W\d]{2}|^[^\W\d]{4,}:", first) and not is_date(first)
        return not prose or 2 * sum(map(is_number, row)) > sum(map(bool, map(text_of, row)))
    return is_date(first) or (is_missing(first) and first.strip("-") != "")


def _repeats(row: Row, headers: list[str]) -> bool:
    return list(filter(None, map(key, row))) == list(filter(None, map(key, headers)))


def _counts_rows(column: Sequence[object]) -> bool:
    return all(text_of(cell) == str(i) for i, cell in enumerate(column, start=1))


def _frame_cells(frame: pd.DataFrame, origin: str) -> Cells:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError(f"{origin} has several levels of column names; flatten them to one")
    if frame.empty:
        raise DataError(f"{origin} is empty; supply a table with rows and columns")
    index = frame.index
    headers = [text_of(name) for name in frame.columns]
    headers = ["" if re.fullmatch(r"Unnamed: \d+", name) else name for name in headers]
    columns: list[Sequence[object]] = [column.tolist() for _, column in frame.items()]
    dated = isinstance(index, pd.PeriodIndex | pd.DatetimeIndex)
    # A plain integer index only labels rows, unless it could be years or coded dates.
    if dated or any(index.names) or index.dtype.kind != "i" or index.min() >= 1000:
        for level in reversed(range(index.nlevels)):
            name = "date" if dated else text_of(index.names[level])
            if not name or name not in headers:
                headers.insert(0, name)
                columns.insert(0, index.get_level_values(level).tolist())
    cells = Cells(origin, headers, columns, range(1, len(frame) + 1))
    blank = frame.isna().all(axis=1).to_numpy()
    # Under a date column, an empty row is a spacer; a period that it stands for shows as a gap.
    if blank.any() and not dated and cells.find(*DATE_KEYS) is not None:
        return cells.take(np.flatnonzero(~blank).tolist())
    return cells
