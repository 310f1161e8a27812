"""Rows of text as LaTeX tables that fit a page, with numbers in mathematics and the rest inert.

The page is that of LaTeX's `article` at 10 points, the smallest in common use.
"""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from lrrbayes.errors import SettingsError
from lrrbayes.report.latex_text import escaped, unknown_characters
from lrrbayes.report.numbers import ON_BOUND
from lrrbayes.results.notation import Notation

Row = Sequence[str]

_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]?\d+)?|inf)"
_NUMERIC = re.compile(rf"[\[(]?{_NUMBER}(?:, {_NUMBER})?[\])]?", re.ASCII)
_POINT_AND_INTERVAL = re.compile(
    rf"({_NUMBER}) ({re.escape(ON_BOUND)}|\[{_NUMBER}, {_NUMBER}\]|fixed|-)"
)
_POWER = re.compile(r"\b\d+\.?\d*e[-+]?\d+\b", re.ASCII)
_LABEL = re.compile(r"[\w:./-]+", re.ASCII)
# The text's width and height on that page, in points.
_PAGE_WIDTH = 345
_PAGE_HEIGHT = 550
# The width in digits at which a cell is wrapped, if need be: two such columns fit side by side.
_WRAP = 36
# Characters' widths in Computer Modern, in digits, rounded up. Other ASCII counts as one digit.
_WIDTHS = {
    **dict.fromkeys(".,:;![]'ilj", 0.6),
    **dict.fromkeys(" f", 0.7),
    **dict.fromkeys("()Irst", 0.8),
    **dict.fromkeys("bdhnpu_", 1.15),
    **dict.fromkeys("-+=<>&@wABCDEFGHJKLNOPQRSTUVXYZ", 1.6),
    **dict.fromkeys("%#m", 1.7),
    **dict.fromkeys("MW", 2.1),
}
# What `e-5` gains when it is set as a power of ten, in digits.
_POWER_WIDTH = 2.7


class _Size(NamedTuple):
    """A type size: its command and, in points, a digit, a line, and half the columns' gap."""

    command: str
    digit: float
    line: float
    gap: float


_SIZES = (
    _Size(r"\small", 4.63, 11, 5),
    _Size(r"\footnotesize", 4.25, 9.5, 3.5),
    _Size(r"\scriptsize", 3.99, 8, 2.5),
)


class _Panel(NamedTuple):
    """One `tabular`: the lines of each heading, and the rows."""

    headings: list[list[str]]
    rows: list[Row]

    def widths(self, size: _Size, notation: Notation) -> list[float]:
        """Each column's, in points. They are estimates, which err on the wide side."""
        columns = (
            [*lines, *(row[i] for row in self.rows)] for i, lines in enumerate(self.headings)
        )
        digits = (max(_width(text, notation) for text in column) for column in columns)
        return [count * size.digit + 2 * size.gap for count in digits]

    @property
    def lines(self) -> int:
        """Its height in lines, of which the rules and the space below take three."""
        return max(map(len, self.headings)) + len(self.rows) + 3

    def take(self, columns: Sequence[int]) -> "_Panel":
        """The panel of these columns."""
        rows: list[Row] = [[row[i] for i in columns] for row in self.rows]
        return _Panel([self.headings[i] for i in columns], [row for row in rows if any(row)])


def _text_width(text: str) -> float:
    return sum(_WIDTHS.get(c, 1 if c.isascii() else _WIDTHS["A"]) for c in text)


def _width(text: str, notation: Notation) -> float:
    if symbol := notation.symbol(text):
        text = re.sub(r"\\[A-Za-z]+", "w", "".join(symbol))
    elif _NUMERIC.fullmatch(text):
        text = text.replace(", ", ",.")  # The space after a comma is thin.
    return _text_width(text) + _POWER_WIDTH * len(_POWER.findall(text))


def _mathematics(text: str) -> str:
    powers = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    return "$" + powers.replace("inf", r"\infty").replace(", ", ",") + "$"


def _cell(text: str, notation: Notation) -> str:
    if symbol := notation.symbol(text):
        return symbol.latex()
    if _NUMERIC.fullmatch(number := text.removesuffix(f" {ON_BOUND}")):
        return _mathematics(number) + text.removeprefix(number)
    latex = escaped(text)
    # In braces, or a leading bracket or star would be read as part of the last row's end.
    return "{" + latex + "}" if latex.lstrip().startswith(("[", "*")) else latex


def _stacked(rows: Sequence[Row]) -> Iterator[Row]:
    """The rows, with an interval that shares a cell with its estimate moved beneath it."""
    for label, *cells in rows:
        pairs = [_POINT_AND_INTERVAL.fullmatch(cell) for cell in cells]
        if not any(pair and pair[2].startswith("[") for pair in pairs):
            yield [label, *cells]
            continue
        yield [label, *(pair[1] if pair else cell for pair, cell in zip(pairs, cells, strict=True))]
        yield ["", *(pair[2] if pair else "" for pair in pairs)]


def _lines_of(text: str, characters: int) -> list[str]:
    """`text` in lines of at most `characters`, and about `_WRAP` digits wide at most."""
    if not text.strip() or _NUMERIC.fullmatch(text):
        return [text]
    return textwrap.wrap(text, min(characters, int(_WRAP * len(text) / _text_width(text))))


def _wrapped(panel: _Panel) -> _Panel:
    """The panel with long cells continued in further rows, and headings as narrow as the cells."""
    rows: list[Row] = []
    for row in panel.rows:
        rows += zip_longest(*(_lines_of(text, len(text)) for text in row), fillvalue="")
    headings = []
    for i, lines in enumerate(panel.headings):
        text = " ".join(lines)
        # A quarter of its length, so that a heading takes only a few lines.
        room = max(1, len(text) // 4, *map(len, [*text.split(), *(row[i] for row in rows)]))
        headings.append(_lines_of(text, room))
    return _Panel(headings, rows)


def _layout(rows: Sequence[Row], notation: Notation) -> tuple[_Size, list[_Panel]]:
    """The largest type in which the table fits, wrapped if need be; or else several panels."""
    headings = [text.split(" ") if text.count(" ") == 1 else [text] for text in rows[0]]
    whole = _Panel(headings, list(_stacked(rows[1:])))
    narrow = _wrapped(whole)
    for panel in (whole, narrow):
        for size in _SIZES:
            if sum(panel.widths(size, notation)) <= _PAGE_WIDTH:
                return size, [panel]
    size = _SIZES[-1]
    widths = narrow.widths(size, notation)
    # Of the ways to make the fewest panels, the narrowest is the most even.
    limits = range(_PAGE_WIDTH % 10, _PAGE_WIDTH + 1, 10)
    groups = min((_column_groups(widths, limit) for limit in limits), key=len)
    return size, [narrow.take(columns) for columns in groups]


def _column_groups(widths: Sequence[float], limit: float) -> list[list[int]]:
    """The columns in order, in groups no wider than `limit` that each start with the first."""
    groups = [[0]]
    for i in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[k] for k in groups[-1]) + widths[i] > limit:
            groups.append([0])
        groups[-1].append(i)
    return groups


def _pages(panels: Sequence[_Panel], room: int) -> list[list[_Panel]]:
    """The panels in order, on pages of `room` lines. A longer one is cut between named rows."""
    pieces = []
    for panel in panels:
        pieces.append(_Panel(panel.headings, []))
        for row in panel.rows:
            # One line is kept for an interval beneath its estimate.
            if pieces[-1].rows and pieces[-1].lines >= room - bool(row[0]):
                pieces.append(_Panel(panel.headings, []))
            pieces[-1].rows.append(row)
    pages: list[list[_Panel]] = []
    for piece in pieces:
        if not pages or sum(other.lines for other in pages[-1]) + piece.lines > room:
            pages.append([])
        pages[-1].append(piece)
    return pages


def _tabular(panel: _Panel, notation: Notation) -> list[str]:
    def heading(lines: list[str]) -> str:
        text = r"\\".join(_cell(line, notation) for line in lines)
        return text if len(lines) == 1 else rf"\shortstack[r]{{{text}}}"

    return [
        r"\smallskip\makebox[\linewidth]{%",
        rf"\begin{{tabular}}{{l{'r' * (len(panel.headings) - 1)}}}",
        r"\toprule",
        " & ".join(map(heading, panel.headings)) + r" \\",
        r"\midrule",
        *(" & ".join(_cell(text, notation) for text in row) + r" \\" for row in panel.rows),
        r"\bottomrule",
        r"\end{tabular}}",
    ]


def latex_table(
    rows: Sequence[Row],
    caption: str,
    label: str | None,
    notes: Sequence[str],
    warnings: Sequence[str],
    notation: Notation,
) -> str:
    """The table whose first row is the headings: one `table` environment for each page."""
    if label is not None and not (isinstance(label, str) and _LABEL.fullmatch(label)):
        raise SettingsError(f"a label may hold letters, digits and : . / _ -, unlike {label!r}")
    size, panels = _layout(rows, notation)
    note = " ".join(notes)
    # The caption and the note, at about a digit's width a character, and the space around them.
    prose_lines = math.ceil((2 * len(str(caption)) + len(note)) * size.digit / _PAGE_WIDTH) + 5
    page_lines = int(_PAGE_HEIGHT / size.line)
    pages = _pages(panels, max(page_lines - prose_lines, page_lines // 2))

    lines = []
    for number, page in enumerate(pages, 1):
        lines += [
            r"\begin{table}",
            rf"\centering{size.command}\setlength{{\tabcolsep}}{{{size.gap}pt}}",
        ]
        if number == 1:
            lines.append(rf"\caption{{{escaped(str(caption))}}}")
            lines += [] if label is None else [rf"\label{{{label}}}"]
        else:
            lines.append(rf"\tablename~\thetable, continued ({number} of {len(pages)})\par")
        for count, panel in enumerate(page):
            lines += [r"\par\medskip"] if count else []
            lines += _tabular(panel, notation)
        if number == len(pages):
            prose = _POWER.sub(lambda match: _mathematics(match[0]), escaped(note))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{{prose}}}")
        lines.append(r"\end{table}")
    comments = list(warnings)
    if unknown := unknown_characters("".join(lines)):
        comments.append(
            f"pdflatex cannot set {unknown}; use xelatex or lualatex, and a font that can."
        )
    lines[:0] = [f"% warning: {' '.join(text.split())}" for text in comments]
    return "\n".join(lines) + "\n"
