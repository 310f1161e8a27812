"""Drawing and tabulating an economy's exhibits."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.problem import Exhibit
from lrrbayes.report.canvas import PALETTE, WIDTH, heatmap, literal, panels
from lrrbayes.report.summaries import text_table
from lrrbayes.report.table import Table


def exhibit_table(exhibit: Exhibit, digits: int) -> Table:
    """Its numbers as text. A column that was rounded to one or two decimals shows just those."""

    def shown(column: pd.Series) -> pd.Series:
        for decimals in (1, 2) if column.dtype.kind == "f" else ():
            if column.round(decimals).equals(column) and column.abs().max() < 1e6:
                return column.map(f"{{:z.{decimals}f}}".format, na_action="ignore")
        return column

    return text_table(exhibit.title, exhibit.table.apply(shown), [exhibit.note], digits)


def _positions(index: pd.Index) -> Any:
    if isinstance(index, pd.PeriodIndex):
        return index.year + (index.month - 1) / 12
    return index if index.dtype.kind in "iufM" else [literal(label) for label in index]


def plot_exhibit(exhibit: Exhibit, titled: bool) -> Any:
    """Draw it; returns the axes, or an array of them for `panels` and `bands`."""
    table, kind = exhibit.table, exhibit.kind
    if kind == "table":
        raise SettingsError(f"{exhibit.title!r} is a table, not a figure; see its .table")
    if kind == "heatmap":
        axes = heatmap(table, exhibit.ylabel)
    else:
        axes = _plot_bands(table) if kind == "bands" else _plot(exhibit)
    if titled and exhibit.title:
        np.ravel(axes)[0].figure.suptitle(literal(exhibit.title))
    return axes


def _plot_bands(table: pd.DataFrame) -> Any:
    names, x = table.columns.unique(0), np.asarray(_positions(table.index))
    axes = panels(len(names), height=1.8)
    for ax, name in zip(axes, names, strict=True):
        band = table[name]
        ax.fill_between(x, band["lower"], band["upper"], color=PALETTE[0], alpha=0.2, lw=0)
        ax.plot(x, band.drop(columns=["lower", "upper"]), "o-", color=PALETTE[0], lw=1.3, ms=3)
        if 0 < 20 * band["lower"].min() < band["upper"].max():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.tick_params(which="minor", labelleft=False)
        ax.set_title(literal(name), fontsize=10)
    axes[0].figure.supxlabel(literal(table.index.name or ""), fontsize=10)
    return axes


def _plot(exhibit: Exhibit) -> Any:
    table, kind = exhibit.table, exhibit.kind
    count = len(table.columns) if kind == "panels" else 1
    axes = panels(count, 1 if count == 1 else 2 if count < 7 else 3, 3.0 if count == 1 else 1.8)
    axes[0].figure.set_figwidth(WIDTH)
    ax, x = axes[0], np.asarray(_positions(table.index))
    if kind == "band":
        ax.fill_between(x, table["lower"], table["upper"], color=PALETTE[0], alpha=0.2, lw=0)
        table = table.drop(columns=["lower", "upper"])
    for i, ((name, column), colour) in enumerate(zip(table.items(), cycle(PALETTE), strict=False)):
        y, style = column.to_numpy(dtype=float), {"color": colour, "label": literal(name)}
        known = np.isfinite(y)
        if kind == "bars":
            width = 0.8 / len(table.columns)
            ax.bar(np.arange(len(y)) - 0.4 + (i + 0.5) * width, y, width, **style)
        elif kind == "panels":
            axes[i].plot(x[known], y[known], color=PALETTE[0], lw=1)
            axes[i].set_title(literal(name), fontsize=10)
        else:
            line = "o" if kind == "points" and i == 0 else ("-", "--", ":")[i // len(PALETTE) % 3]
            ax.plot(x[known], y[known], line, lw=1.3, ms=4, **style)
    if kind == "bars":
        labels = [literal(label) for label in table.index]
        turn = 90 if sum(map(len, labels)) > 90 else 0
        ax.set_xticks(np.arange(len(labels)), labels, rotation=turn)
    if kind != "panels" and len(table.columns) > 1:
        ax.legend(frameon=False, fontsize=8, ncols=1 + len(table.columns) // 7)
    axes[-1].set_xlabel(literal(table.index.name or ""))
    ax.set_ylabel(literal(exhibit.ylabel))
    return axes if kind == "panels" else ax
