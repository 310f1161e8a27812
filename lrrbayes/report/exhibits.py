"""Drawing an economy's exhibits."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.problem import Exhibit
from lrrbayes.report.canvas import (
    LINE,
    ORANGE,
    PALETTE,
    heatmap,
    literal,
    margin_for,
    name_panel,
    panels,
    shortened,
    value_axis,
)
from lrrbayes.report.paths import plot_paths, years_of
from lrrbayes.report.scatter import plot_scatter
from lrrbayes.results.notation import Notation

# In square points, for a mode that has all the mass.
_RING_AREA = 150


def _positions(index: pd.Index) -> Any:
    if len(index) and isinstance(index[0], pd.Period):
        return years_of(index)
    return index if index.dtype.kind in "iufM" else [literal(label) for label in index]


def plot_exhibit(exhibit: Exhibit, *, titled: bool) -> Any:
    """Draw an exhibit; returns the axes, or an array of them for `panels` and `bands`."""
    table = exhibit.table
    kind = exhibit.kind
    title = exhibit.title if titled else ""
    if kind == "table":
        raise SettingsError(f"{exhibit.title!r} is a table, not a figure; see its .table")
    header = 1.5 * LINE * bool(title)
    notation = exhibit._notation or Notation()
    if kind == "heatmap":
        axes = heatmap(table, exhibit.ylabel, notation, header=header)
    elif kind == "paths":
        axes = plot_paths(exhibit, notation, header)
    elif kind == "scatter":
        axes = plot_scatter(table, header)
    elif kind == "bands":
        axes = _plot_bands(table, notation, header)
    else:
        axes = _plot(exhibit, notation, header)
    if title:
        figure = np.ravel(axes)[0].figure
        figure.suptitle(literal(title), y=1 - 0.1 / figure.get_figheight())
    return axes


def _plot_bands(table: pd.DataFrame, notation: Notation, header: float) -> Any:
    names = table.columns.unique(0)
    x = np.asarray(_positions(table.index))
    axes = panels(len(names), height=1.0, left=0.6, header=header, footer=1.5 * LINE)
    for ax, name in zip(axes, names, strict=True):
        masses = table[name].filter(regex=r"^mass \d+$")
        band = table[name].drop(columns=masses.columns)
        value_axis(ax.yaxis, band.to_numpy(dtype=float))
        modes = band.filter(regex=r"^mode \d+$")
        band = band.drop(columns=modes.columns)
        for place, mass in zip(modes.to_numpy().T, masses.to_numpy().T, strict=True):
            ax.scatter(x, place, _RING_AREA * mass, facecolors="none", edgecolors=ORANGE, zorder=3)
        ax.fill_between(x, band["lower"], band["upper"], color=PALETTE[0], alpha=0.2, lw=0)
        centre = band.drop(columns=["lower", "upper"]).to_numpy()
        ax.plot(x, centre, "o-", color=PALETTE[0], lw=1.3, ms=3)
        if x.dtype.kind in "iuf":
            value_axis(ax.xaxis, np.empty(0))
        name_panel(ax, str(name), notation)
    figure = axes[0].figure
    figure.supxlabel(literal(table.index.name or ""), fontsize=10, y=0.1 / figure.get_figheight())
    return axes


def _plot(exhibit: Exhibit, notation: Notation, header: float) -> Any:
    table = exhibit.table
    kind = exhibit.kind
    count = len(table.columns) if kind == "panels" else 1
    bars = [shortened(label) for label in table.index] if kind == "bars" else []
    turned = sum(map(len, bars)) > 90
    axes = panels(
        count,
        1 if count == 1 else 2 if count < 7 else 3,
        2.4 if count == 1 else 1.2,
        left=0.65 + LINE * bool(exhibit.ylabel),
        above=2 * LINE * (kind == "panels"),
        below=LINE * bool(table.index.name) + margin_for(bars) * turned,
        header=header,
    )
    ax = axes[0]
    x = np.asarray(_positions(table.index))
    if kind == "band" or (kind == "points" and {"lower", "upper"} <= set(table)):
        of_line = PALETTE[1] if kind == "points" else PALETTE[0]
        ax.fill_between(x, table["lower"], table["upper"], color=of_line, alpha=0.2, lw=0)
        table = table.drop(columns=["lower", "upper"])
    for i, ((name, column), colour) in enumerate(zip(table.items(), cycle(PALETTE), strict=False)):
        y = column.to_numpy(dtype=float)
        style = {"color": colour, "label": literal(name)}
        known = np.isfinite(y)
        if kind == "bars":
            width = 0.8 / len(table.columns)
            ax.bar(np.arange(len(y)) - 0.4 + (i + 0.5) * width, y, width, **style)
        elif kind == "panels":
            axes[i].plot(x[known], y[known], color=PALETTE[0], lw=1)
            axes[i].locator_params(axis="y", nbins=4)
            name_panel(axes[i], str(name), notation)
        else:
            line = "o" if kind == "points" and i == 0 else ("-", "--", ":")[i // len(PALETTE) % 3]
            ax.plot(x[known], y[known], line, lw=1.3, ms=4, **style)
    if kind == "bars":
        ax.set_xticks(np.arange(len(bars)), bars, rotation=90 * turned)
    if kind != "panels" and len(table.columns) > 1:
        ax.legend(frameon=False, fontsize=8, ncols=1 + len(table.columns) // 7)
    axes[-1].set_xlabel(literal(table.index.name or ""))
    ax.set_ylabel(literal(exhibit.ylabel))
    return axes if kind == "panels" else ax
