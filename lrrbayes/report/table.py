"""A table of text that shows itself in a terminal, in Jupyter and in LaTeX."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from lrrbayes.report.numbers import SYMBOLS

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
}
_NUMBER = r"-?(?:\d+\.?\d*(?:e-?\d+)?|inf)"
_NUMERIC = re.compile(rf"[\[(]?{_NUMBER}(?:, {_NUMBER})?[\])]?")


def latex_text(text: str) -> str:
    """`text`, with nothing left that LaTeX would act on."""
    return "".join(_LATEX.get(c, c) for c in text)


def _latex_cell(text: str) -> str:
    if text in SYMBOLS:
        return f"${SYMBOLS[text][0]}$"
    if _NUMERIC.fullmatch(text):
        powers = re.sub(r"e(-?\d+)", r" \\cdot 10^{\1}", text)
        return "$" + powers.replace("inf", r"\infty").replace(", ", ",") + "$"
    # In braces, or a leading bracket or star would be read as part of the last row's end.
    return "{" + latex_text(text) + "}" if text.startswith(("[", "*")) else latex_text(text)


def _latex_heading(text: str) -> str:
    """Two words go on two lines, to keep the columns narrow."""
    words = [_latex_cell(word) for word in text.split(" ")]
    return rf"\shortstack[r]{{{words[0]}\\{words[1]}}}" if len(words) == 2 else _latex_cell(text)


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

    def to_latex(self) -> str:
        """A `table` environment that needs only the booktabs package; warnings are comments."""
        labels, *body = self._rows()
        head, *rows = (
            " & ".join(row) + r" \\"
            for row in (map(_latex_heading, labels), *(map(_latex_cell, row) for row in body))
        )
        lines = [
            *(f"% warning: {' '.join(text.split())}" for text in self.warnings),
            r"\begin{table}",
            r"\centering\scriptsize\setlength{\tabcolsep}{2.5pt}",
            rf"\caption{{{latex_text(self.title)}}}",
            r"\makebox[\linewidth]{%",
            rf"\begin{{tabular}}{{l{'r' * len(self.cells.columns)}}}",
            *(r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}"),
            rf"\par\smallskip\parbox{{\linewidth}}{{{latex_text(' '.join(self.notes))}}}",
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"
