"""DataFrames and exhibits as tables."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from lrrbayes.problem import Exhibit
from lrrbayes.report.numbers import number
from lrrbayes.report.table import Table, with_digits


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
    """Its numbers as text. A column that was rounded to one or two decimals shows just those."""

    def shown(column: pd.Series) -> pd.Series:
        for decimals in (1, 2) if column.dtype.kind == "f" else ():
            if column.round(decimals).equals(column) and column.abs().max() < 1e6:
                return column.map(f"{{:z.{decimals}f}}".format, na_action="ignore")
        return column

    return text_table(exhibit.title, exhibit.table.apply(shown), [exhibit.note], digits)
