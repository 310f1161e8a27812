"""The data's statistics against their ranges in the model's samples."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.problem import Exhibit
from lrrbayes.report.canvas import (
    BLUE,
    LINE,
    ORANGE,
    hide_y_axis,
    legend_below,
    literal,
    margin_for,
    panels,
    shortened,
    value_axis,
)
from lrrbayes.results.notation import Notation

# A panel's height for each of its rows, in inches.
_ROW = 0.2
# The most panels in a row.
_COLUMNS = 3


def has_ranges(exhibit: Exhibit) -> bool:
    """Whether it is a table of `data`, `median`, the two ends of a range, and `percentile`.

    One that has no data but in its first row is a curve by maturity, which has its own figure.
    """
    columns = list(exhibit.table.columns)
    leading = columns[:2] == ["data", "median"] and columns[4:5] == ["percentile"]
    return exhibit.kind == "table" and leading and exhibit.table["data"].iloc[1:].notna().any()


def _outside(table: pd.DataFrame) -> pd.Series:
    return (table["data"] < table.iloc[:, 2]) | (table["data"] > table.iloc[:, 3])


def compared_statistics(exhibits: Iterable[Exhibit]) -> pd.DataFrame:
    """Of each statistic that the data have: whether it is `outside` its range, and `targeted`."""
    parts = []
    for table in (exhibit.table for exhibit in exhibits if has_ranges(exhibit)):
        known = table.dropna(subset="percentile")
        targeted = known["targeted"] == "yes" if "targeted" in known else False
        parts.append(known[["percentile"]].assign(outside=_outside(known), targeted=targeted))
    return pd.concat(parts) if parts else pd.DataFrame()


def _groups(table: pd.DataFrame, notation: Notation) -> dict[str, dict[str, str]]:
    """By panel, the label of each of its rows.

    A statistic's horizons, as in `R2 g, 5y`, share a panel, and so do a whole and its parts, which
    the data lack. Any other statistic has its own units, and so its own panel.
    """
    if table["data"].isna().iloc[:-1].all():
        return {"": {name: notation.words(name) for name in table.index}}
    groups: dict[str, dict[str, str]] = {}
    for name in table.index:
        statistic, _, horizon = name.partition(", ")
        groups.setdefault(notation.words(statistic), {})[name] = horizon
    return groups


def plot_ranges(exhibit: Exhibit) -> Any:
    """Each row's median and range, and the data's value; returns an array of axes."""
    table = exhibit.table
    groups = _groups(table, Notation.of_exhibit(exhibit))
    labels = [shortened(label) for rows in groups.values() for label in rows.values()]
    height = _ROW * (0.5 + max(map(len, groups.values())))
    columns = min(len(groups), _COLUMNS)
    left = margin_for(labels)
    axes = panels(len(groups), columns, height, left=left, above=LINE, footer=2 * LINE)
    span = f"the model's median, and {table.columns[2]} to {table.columns[3]}"
    for ax, (title, rows) in zip(axes, groups.items(), strict=True):
        own = table.loc[list(rows)]
        y = np.arange(len(own))
        ax.hlines(y, own.iloc[:, 2], own.iloc[:, 3], color=BLUE, lw=5, alpha=0.3)
        ax.plot(own["median"], y, "|", color=BLUE, ms=9, mew=2, label=span)
        outside = _outside(own).to_numpy()
        data = own["data"].to_numpy(float)
        ax.plot(data[~outside], y[~outside], "o", color="black", ms=4, label="data")
        ax.plot(data[outside], y[outside], "D", color=ORANGE, ms=5.5, label="data, outside that")
        value_axis(ax.xaxis, np.empty(0))
        ax.set_yticks(y, [shortened(label) for label in rows.values()])
        ax.set_ylim(len(own) - 0.3, -0.7)
        ax.set_title(literal(title), fontsize=8.5, y=1.0, pad=3)
        if not any(rows.values()):
            hide_y_axis(ax)
    legend_below(axes)
    return axes
