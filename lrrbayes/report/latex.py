"""Rows of text as a LaTeX table, with numbers in mathematics and everything else inert."""

import re
from collections.abc import Iterator, Sequence

from lrrbayes.errors import SettingsError
from lrrbayes.report.numbers import ON_BOUND
from lrrbayes.results.notation import Notation

_ESCAPES = {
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
_NUMBER = r"-?(?:\d+\.?\d*(?:e[-+]?\d+)?|inf)"
_NUMERIC = re.compile(rf"[\[(]?{_NUMBER}(?:, {_NUMBER})?[\])]?")
_POINT_AND_INTERVAL = re.compile(
    rf"({_NUMBER}) ({re.escape(ON_BOUND)}|\[{_NUMBER}, {_NUMBER}\]|fixed|-)"
)
_POWER = re.compile(r"\b\d+\.?\d*e[-+]?\d+\b")
_LABEL = re.compile(r"[\w:./-]+", re.ASCII)
# The type size and half the gap between columns, by how many characters then fit in 345 points.
_SIZES = ((66, r"\small", 5), (78, r"\footnotesize", 3.5), (0, r"\scriptsize", 2.5))


def _text(text: str) -> str:
    return "".join(_ESCAPES.get(c, c) for c in text)


def _mathematics(text: str) -> str:
    powers = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    return "$" + powers.replace("inf", r"\infty").replace(", ", ",") + "$"


def _cell(text: str, notation: Notation) -> str:
    if symbol := notation.symbol(text):
        return symbol.latex()
    if _NUMERIC.fullmatch(number := text.removesuffix(f" {ON_BOUND}")):
        return _mathematics(number) + text.removeprefix(number)
    # In braces, or a leading bracket or star would be read as part of the last row's end.
    return "{" + _text(text) + "}" if text.startswith(("[", "*")) else _text(text)


def _heading(text: str, notation: Notation) -> str:
    """Two words go on two lines, to keep the columns narrow."""
    words = [_cell(word, notation) for word in text.split(" ")]
    return (
        rf"\shortstack[r]{{{words[0]}\\{words[1]}}}" if len(words) == 2 else _cell(text, notation)
    )


def _stacked(rows: Sequence[Sequence[str]]) -> Iterator[Sequence[str]]:
    """The rows, with an interval that shares a cell with its estimate moved beneath it."""
    for label, *cells in rows:
        pairs = [_POINT_AND_INTERVAL.fullmatch(cell) for cell in cells]
        if not any(pair and pair[2].startswith("[") for pair in pairs):
            yield [label, *cells]
            continue
        yield [label, *(pair[1] if pair else cell for pair, cell in zip(pairs, cells, strict=True))]
        yield ["", *(pair[2] if pair else "" for pair in pairs)]


def latex_table(
    rows: Sequence[Sequence[str]],
    caption: str,
    label: str | None,
    notes: Sequence[str],
    warnings: Sequence[str],
    notation: Notation,
) -> str:
    """The table whose first row is the headings, in the largest type that fits a page."""
    if label is not None and not (isinstance(label, str) and _LABEL.fullmatch(label)):
        raise SettingsError(f"a label may hold letters, digits and : . / _ -, unlike {label!r}")
    headings = rows[0]
    body = list(_stacked(rows[1:]))
    narrowed = [max(h.split(" "), key=len) if h.count(" ") == 1 else h for h in headings]
    width = sum(max(map(len, column)) + 2 for column in zip(narrowed, *body, strict=True))
    _, size, gap = next((entry for entry in _SIZES if width <= entry[0]), _SIZES[-1])
    head = " & ".join(_heading(text, notation) for text in headings) + r" \\"
    lines = [" & ".join(_cell(text, notation) for text in row) + r" \\" for row in body]
    prose = _POWER.sub(lambda match: _mathematics(match[0]), _text(" ".join(notes)))
    parts = [
        *(f"% warning: {' '.join(text.split())}" for text in warnings),
        r"\begin{table}",
        rf"\centering{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\caption{{{_text(str(caption))}}}",
        *([] if label is None else [rf"\label{{{label}}}"]),
        r"\smallskip\makebox[\linewidth]{%",
        rf"\begin{{tabular}}{{l{'r' * (len(headings) - 1)}}}",
        *(r"\toprule", head, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}}"),
        rf"\par\smallskip\parbox{{\linewidth}}{{{prose}}}",
        r"\end{table}",
    ]
    return "\n".join(parts) + "\n"
