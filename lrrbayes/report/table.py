"""A table of text that shows itself in a terminal, in Jupyter and in LaTeX."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from lrrbayes.report.latex import latex_table


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Formatted results. `print` it, display it in Jupyter, or call `to_latex`.

    Attributes:
        title: The caption.
        cells: The text of each cell, with row and column labels.
        notes: What the columns mean.
        warnings: What to distrust.
    """

    title: str
    cells: pd.DataFrame
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def _rows(self) -> list[list[str]]:
        head = [str(self.cells.index.name or ""), *map(str, self.cells.columns)]
        return [head, *([str(x) for x in row] for row in self.cells.itertuples())]

    def __repr__(self) -> str:
        rows = self._rows()
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = ["  ".join([r[0].ljust(first), *map(str.rjust, r[1:], widths)]) for r in rows]
        rule = "-" * len(lines[0])
        prose = [*self.notes, *(f"warning: {text}" for text in self.warnings)]
        wrapped = [
            textwrap.fill(text, max(len(rule), 80), subsequent_indent="  ") for text in prose
        ]
        return "\n".join([self.title, rule, lines[0], rule, *lines[1:], rule, *wrapped])

    def to_html(self) -> str:
        """The table and its notes as HTML, all text escaped."""
        head, *rows = ([escape(cell) for cell in row] for row in self._rows())
        body = "".join(
            f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>"
            for row in rows
        )
        top = "".join(f"<th>{cell}</th>" for cell in head)
        table = f"<table><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
        notes = "".join(f'<p class="note">{escape(text)}</p>' for text in self.notes)
        return f'<div class="scroll">{table}</div>{notes}'

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{escape(text)}</li>" for text in self.warnings)
        warnings = f"<p><b>Warnings</b></p><ul>{items}</ul>" if items else ""
        return f"<div><p><b>{escape(self.title)}</b></p>{self.to_html()}{warnings}</div>"

    def to_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        return self.cells.copy()

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A `table` environment that needs only the booktabs package; warnings are comments.

        Args:
            caption: Plain text to put in place of the title.
            label: The table's key for `\\ref`.
        """
        title = self.title if caption is None else caption
        return latex_table(self._rows(), title, label, self.notes, self.warnings)
