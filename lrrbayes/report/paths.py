"""Drawing paths over time, each with its band."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.problem import Exhibit
from lrrbayes.report.canvas import GREY, LINE, PALETTE, literal, name_panel, panels
from lrrbayes.results.notation import Notation

# The line that shows the table itself.
_DATA = "data"


def years_of(index: pd.Index) -> Array:
    """Each period's last month, in years; any other index as it is."""
    if len(index) and isinstance(index[0], pd.Period):
        return np.array([period.year + (period.month - 1) / 12 for period in index])
    return np.asarray(index)


def plot_paths(exhibit: Exhibit, notation: Notation, header: float) -> Any:
    """A panel for each name in the columns' last level but one, and a line for each before it."""
    table = exhibit.table
    if table.columns.nlevels == 2:
        table = pd.concat({"": table}, axis=1)
    lines = list(table.columns.unique(0))
    names = list(table.columns.unique(1))
    colours = dict(zip((line for line in lines if line != _DATA), cycle(PALETTE), strict=False))
    notation = Notation(labels={**notation.labels, **exhibit.labels})
    axes = panels(
        len(names),
        1 if len(names) < 3 else 3 if len(names) > 4 else 2,
        1.6,
        left=0.5 + LINE * bool(exhibit.ylabel),
        below=LINE * bool(table.index.name),
        footer=1.8 * LINE * (len(lines) > 1),
        header=header,
    )
    x = years_of(table.index)
    handles = {}
    for ax, name in zip(axes, names, strict=True):
        for line in (line for line in lines if (line, name, "median") in table):
            colour = colours.get(line, "black")
            if (line, name, "lower") in table:
                ends = (table[line, name, end] for end in ("lower", "upper"))
                ax.fill_between(x, *ends, color=colour, alpha=0.2, lw=0)
            y = table[line, name, "median"].to_numpy(float)
            handles[line] = ax.plot(x, y, color=colour, lw=0.7 if line == _DATA else 1.2)[0]
            # A value between two gaps has no line to show it.
            alone = np.isnan(np.r_[np.nan, y[:-1]]) & np.isnan(np.r_[y[1:], np.nan])
            ax.plot(x[alone], y[alone], ".", color=colour, ms=2.5)
        low, high = ax.get_ylim()
        # Zero is drawn if it is near enough not to flatten the paths.
        if low - (high - low) < 0 < high + (high - low):
            ax.axhline(0, color=GREY, lw=0.6, zorder=0)
        ax.ticklabel_format(useOffset=False)
        ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
        ax.set_xlabel(literal(table.index.name or ""), fontsize=8)
        ax.set_ylabel(literal(exhibit.ylabel), fontsize=8)
        name_panel(ax, str(name), notation)
    if len(lines) > 1:
        words = [literal(exhibit.labels.get(line, line)) for line in handles]
        style = {"loc": "lower center", "frameon": False, "fontsize": 8, "ncols": len(words)}
        axes[0].figure.legend(handles.values(), words, **style)
    return axes
