"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option, message_of
from lrrbayes.errors import DataError

DECIMAL_MARKS = {"point": ".", "comma": ","}
_MISSING = {"", ".", "..", "...", ".....", "-", "--", "---", "na", "n/a", "n.a.", "nan", "nat"}
_MISSING |= {"#n/a", "#na", "<na>", "null", "none", "nd", "missing", "\\n"}
# A message names this many further places with the same fault, which fit on a line.
_LISTED = 5
# Look-alike minus signs and apostrophes, and invisible characters.
_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"\u2019": "'"}
)


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class Place:
    """Where a line of cells lies in a file. Called with a position, it names that cell.

    Attributes:
        line: The file and the column (or the row, if the cells run across).
        unit: `row` (or `column`).
        numbers: The file's number of each position.
    """

    line: str
    unit: str
    numbers: Sequence[int]

    def __call__(self, position: int) -> str:
        return f"{self.line}, {self.cell(position)}"

    def cell(self, position: int) -> str:
        """A cell's name within the line, as `row 12`."""
        return f"{self.unit} {self.numbers[position]}"


def text_of(cell: object) -> str:
    """A cell as trimmed text, with look-alike characters made plain; empty if it has no value."""
    if not isinstance(cell, str):
        if cell is None or pd.isna(cell) is True:
            return ""
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFKC", cell).translate(_TIDY)
    text = cell.strip()
    # Two ways of making a spreadsheet keep a value as text.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:].removesuffix("'") if text.startswith("'") else text


def is_missing(cell: object) -> bool:
    """Whether a cell is empty or holds a usual word for a missing value."""
    return text_of(cell).lower() in _MISSING


def is_number(cell: object) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    if not isinstance(cell, str):
        return _is_numeric(cell) and not is_missing(cell)
    return bool(_marks(_bare(text_of(cell))))


def find_decimal_mark(cells: Iterable[object]) -> str | None:
    """The mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and len(marks := _marks(_bare(text_of(cell)))) == 1:
            return marks[0]
    return None


def has_percent_signs(cells: Sequence[object]) -> bool:
    """Whether any cell ends in a percent sign, so that `to_numbers` divides it by 100."""
    return any(isinstance(cell, str) and cell.rstrip().endswith("%") for cell in cells)


def to_numbers(cells: Sequence[object], mark: str | None, where: Place) -> NDArray[np.float64]:
    """A column as floats, NaN where missing.

    Args:
        cells: Numbers or text.
        mark: The decimal mark, or None to refuse any text whose value depends on it.
        where: The place of the cells, for messages.
    """
    values = _plain_numbers(cells) if mark == "." else None
    if values is None:
        values = np.empty(len(cells))
        errors = {}
        for i, cell in enumerate(cells):
            try:
                values[i] = _number(cell, mark)
            except DataError as error:
                errors[i] = message_of(error)
                if len(errors) > _LISTED + 1:
                    break
        if errors:
            first = min(errors)
            raise DataError(
                Message(f"{where(first)}{others([where.cell(i) for i in errors])}: ", errors[first])
            )
    if np.isinf(values).any():
        at = int(np.argmax(np.isinf(values)))
        raise DataError(f"{where(at)}: {text_of(cells[at])!r} is infinite; correct the value")
    return values


def others(places: Sequence[object]) -> str:
    """A parenthesis that names the places after the first where the same is wrong."""
    listed = ", ".join(map(str, places[1 : _LISTED + 1]))
    return listed and f" (also {listed}{' and more' * (len(places) > _LISTED + 1)})"


def _plain_numbers(cells: Sequence[object]) -> NDArray[np.float64] | None:
    """The fast path, for a column that Python itself reads."""
    if not all(type(cell) is float or (type(cell) is str and "_" not in cell) for cell in cells):
        return None
    try:
        return np.array(cells, dtype=object).astype(float)
    except ValueError:
        return None


def _is_numeric(cell: object) -> bool:
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool)


def _bare(text: str) -> str:
    """The text without a percent sign, and with an accountant's negative written the usual way."""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return text.removesuffix("%").rstrip()


def _marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


def _number(cell: object, mark: str | None) -> float:
    if is_missing(cell):
        return np.nan
    if _is_numeric(cell):
        return float(cell)  # type: ignore[arg-type]
    text = text_of(cell)
    bare = _bare(text)
    marks = _marks(bare)
    if not marks:
        raise DataError(f"{text[:40]!r} is not a number; correct the value")
    if mark is None and len(marks) == 2 and re.search("[.,]", bare):
        problem = f"{text!r} may have a decimal mark or a thousands separator"
        choices = Message(Option("decimal", "point"), " or ", Option("decimal", "comma"))
        raise DataError(Message(problem, "; pass ", choices))
    if mark is not None and mark not in marks:
        problem = f"{text!r} is not a number with a decimal {'point' if mark == '.' else 'comma'}"
        remedy = "; use one decimal mark throughout, and name it with "
        raise DataError(Message(problem, remedy, Option("decimal")))
    mark = mark or marks[0]
    plain = re.sub(rf"[^\d{mark}eEdD+-]", "", bare).replace(mark, ".").lower().replace("d", "e")
    return float(plain) / (100 if "%" in text else 1)
