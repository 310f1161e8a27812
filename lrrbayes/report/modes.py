"""A posterior's modes, as a table and a figure."""

from itertools import cycle

import numpy as np
import pandas as pd

from lrrbayes.bayes.mode_summary import labelled_draws, mode_table, separating
from lrrbayes.core.typing import Array
from lrrbayes.report.canvas import (
    LINE,
    PALETTE,
    hide_y_axis,
    legend_below,
    name_panel,
    panels,
    spans_decades,
    value_axis,
)
from lrrbayes.report.numbers import percent
from lrrbayes.report.summaries import mode_cells
from lrrbayes.report.table import Table
from lrrbayes.results.fit import Fit

# The quantities that fill two rows of panels.
_MOST_SHOWN = 8
# A histogram's bins.
_BINS = 50


def _shown(fit: Fit) -> tuple[pd.DataFrame, Array]:
    """The draws of the parameters and headline quantities that tell the modes apart."""
    draws, labels = labelled_draws(fit.posterior, derived=True)
    notation = fit.estimate._notation
    wanted = {*notation.parameters, *(x for names in notation.headlines.values() for x in names)}
    names = [name for name in separating(draws, labels) if name in wanted]
    return draws[names[:_MOST_SHOWN]], labels


def modes_table(fit: Fit) -> Table:
    """Each mode's mass, and where it lies."""
    cells = mode_cells(mode_table(*_shown(fit), fit.level))
    note = (
        f"Medians and {percent(fit.level)} intervals within each mode, for the quantities that "
        "tell the modes apart."
    )
    return Table("The quasi-posterior's modes", cells, [note], _notation=fit.estimate._notation)


def plot_modes(fit: Fit) -> Array:
    """Histograms of the quantities that tell the modes apart, with a colour for each mode."""
    draws, labels = _shown(fit)
    names = draws.columns
    axes = panels(len(names), height=1.1, footer=2 * LINE)
    for ax, name in zip(axes, names, strict=True):
        values = draws[name].to_numpy()
        ends = np.quantile(values, [0.003, 0.997])
        spaced = np.geomspace if spans_decades(ends) else np.linspace
        edges = spaced(ends[0], ends[1], _BINS + 1)
        value_axis(ax.xaxis, ends)
        for mode, colour in zip(np.unique(labels), cycle(PALETTE), strict=False):
            own = labels == mode
            label = f"mode {mode}: {own.mean():.0%} of the mass"
            counts = np.histogram(values[own], edges)[0]
            ax.stairs(counts, edges, fill=True, color=colour, alpha=0.55, label=label)
        ax.axvline(np.median(values), color="black", lw=1, ls="--", label="overall median")
        hide_y_axis(ax)
        name_panel(ax, name, fit.estimate._notation)
    legend_below(axes)
    return axes
