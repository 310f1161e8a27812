"""A table of text that shows itself in a terminal, in Jupyter and in LaTeX."""

import functools
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from html import escape
from typing import Any, ParamSpec

import pandas as pd

from lrrbayes.errors import SettingsError, require_count
from lrrbayes.problem import Exhibit
from lrrbayes.report.concerns import concerns_html, concerns_text
from lrrbayes.report.latex import latex_table
from lrrbayes.report.numbers import number
from lrrbayes.results.notation import Notation

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Formatted results. `print` it, display it in Jupyter, or call `to_latex`.

    Attributes:
        title: The caption.
        cells: The text of each cell, with row and column labels.
        notes: What the columns mean.
        warnings: What to distrust. They are shown grouped by their causes.
    """

    title: str
    cells: pd.DataFrame
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    _: KW_ONLY
    _notation: Notation = field(default_factory=Notation)
    _remake: Callable[..., "Table"] | None = None

    def _with(self, digits: int | None) -> "Table":
        if digits is None:
            return self
        if self._remake is None:
            raise SettingsError("this table holds only text, so its digits cannot be changed")
        return self._remake(digits=require_count("digits", digits, 1, 17))

    def _rows(self) -> list[list[str]]:
        head = [str(self.cells.index.name or ""), *map(str, self.cells.columns)]
        body = ([str(x) for x in row] for row in self.cells.itertuples())
        return [head, *([self._notation.words(name), *cells] for name, *cells in body)]

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([r[0].ljust(first), *map(str.rjust, r[1:], widths)]) for r in rows]
        rule = "-" * len(lines[0])
        width = max(len(lines[0]), 80)
        prose = [textwrap.fill(text, width, subsequent_indent="  ") for text in self.notes]
        if self.warnings:
            prose.append(concerns_text(self.warnings, width))
        return "\n".join([self.title, rule, lines[0], rule, *lines[1:], rule, *prose])

    def _heading_html(self, name: str, *, labelled: bool) -> str:
        """A row's or a column's name; a parameter's is its symbol, and then its label."""
        notation = self._notation
        if name not in notation.parameters:
            return f"<th>{escape(name)}</th>"
        symbol = notation.symbol(name)
        label = notation.labels.get(name, "") if labelled else ""
        shown = symbol.html() if symbol else "" if label else escape(name)
        return f'<th title="{escape(name)}">{f"{shown} {escape(label)}".strip()}</th>'

    def to_html(self) -> str:
        """The table and its notes as HTML, all text escaped."""
        head, *rows = self._rows()
        body = "".join(
            f"<tr>{self._heading_html(name, labelled=True)}"
            f"{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
            for name, *cells in rows
        )
        top = "".join(self._heading_html(name, labelled=False) for name in head)
        table = f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
        notes = "".join(f'<p class="note">{escape(text)}</p>' for text in self.notes)
        return f'<div class="scroll">{table}</div>{notes}'

    def _repr_html_(self) -> str:
        shown = self.to_html()
        if self.warnings:
            shown += f"<p><b>What to distrust</b></p>{concerns_html(self.warnings)}"
        return f"<div><p><b>{escape(self.title)}</b></p>{shown}</div>"

    def to_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        return self.cells.copy()

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int | None = None
    ) -> str:
        r"""The table in LaTeX.

        Args:
            caption: Plain text to put in place of the title.
            label: The table's key for `\ref`.
            digits: The significant digits of every estimate, standard error and interval. By
                default each row has as many as its narrowest interval needs.

        Returns:
            A `table` environment, or one for each page of a large table, that needs only the
            booktabs package. Warnings are comments.

        Examples:
            >>> import lrrbayes as lb
            >>> table = lb.estimate(lb.datasets.us_annual()).summary()
            >>> r"\label{tab:main}" in table.to_latex(label="tab:main", digits=2)
            True
        """
        title = self.title if caption is None else caption
        rows = self._with(digits)._rows()
        return latex_table(rows, title, label, self.notes, self.warnings, self._notation)


def with_digits(make: Callable[_Arguments, Table]) -> Callable[_Arguments, Table]:
    """Let the tables of a function that takes `digits` be made again with others."""

    @functools.wraps(make)
    def remembering(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Table:
        again = functools.partial(remembering, *arguments, **keywords)
        return replace(make(*arguments, **keywords), _remake=again)

    return remembering


def text_table(
    title: str, frame: pd.DataFrame, notes: Sequence[str] = (), digits: int = 4
) -> Table:
    """Any DataFrame as a `Table`."""

    def text(value: Any) -> str:
        return number(value, digits) if isinstance(value, float) else str(value)

    def label(value: Any) -> str:
        return ", ".join(map(text, value)) if isinstance(value, tuple) else text(value)

    name = ", ".join(str(level) for level in frame.index.names if level is not None)
    index = pd.Index([label(x) for x in frame.index], name=name)
    columns = {i: [text(x) for x in column.tolist()] for i, (_, column) in enumerate(frame.items())}
    cells = pd.DataFrame(columns, index).set_axis([label(x) for x in frame.columns], axis=1)
    return Table(title, cells, [note for note in notes if note])


@with_digits
def exhibit_table(exhibit: Exhibit, *, digits: int = 3) -> Table:
    """An exhibit as a `Table`. A column that was rounded to one or two decimals shows those."""

    def shown(column: pd.Series) -> pd.Series:
        for decimals in (1, 2) if column.dtype.kind == "f" else ():
            if column.round(decimals).equals(column) and column.abs().max() < 1e6:
                return column.map(f"{{:z.{decimals}f}}".format, na_action="ignore")
        return column

    table = text_table(exhibit.title, exhibit.table.apply(shown), [exhibit.note], digits)
    return replace(table, _notation=Notation.of_exhibit(exhibit))
