"""The table and the figure of a robustness check."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.bayes.settings import feedback_name
from lrrbayes.report.canvas import (
    LINE,
    PALETTE,
    legend_below,
    literal,
    margin_for,
    name_panel,
    panels,
    value_axis,
)
from lrrbayes.report.numbers import digits_for, interval, number, percent
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results.robustness import Robustness

# The most panels in a row, which leaves room for their titles.
_COLUMNS = 3


@with_digits
def robustness_table(found: Robustness, *, warnings: bool, digits: int | None = None) -> Table:
    """A row for each feedback and variant, and a column for each quantity."""
    intervals = found.intervals
    feedbacks = intervals.index.unique("feedback")
    cells: dict[str, dict[str, str]] = {}
    for feedback, part in intervals.groupby("feedback"):
        prefix = f"{feedback_name(feedback)}: " if len(feedbacks) > 1 else ""
        for (variant, _, name), (median, lower, upper, holds) in part.iterrows():
            shown = digits_for(median, [upper - lower], digits) - (not digits)
            text = f"{number(median, shown)}{'' if holds else '*'} {interval(lower, upper, shown)}"
            cells.setdefault(prefix + variant, {})[name] = text
    notes = [
        f"Medians and equal-tailed {percent(found.level)} intervals. Each variant changes one "
        "thing. A star marks a median outside the baseline's interval."
    ]
    if len(found.rows):
        shifts = found.rows[["moment", "shift"]].itertuples()
        rows = "; ".join(f"{row}, {moment!r} by {shift:+.1f}" for row, moment, shift in shifts)
        notes.append(f"The rows that move a moment most, in standard errors: {rows}.")
    shown_warnings = found.warnings if warnings else []
    table = pd.DataFrame(cells).T
    return Table("Robustness", table, notes, shown_warnings, _notation=found._notation)


def plot_robustness(found: Robustness) -> Any:
    """A panel for each quantity, a line for each variant, and a colour for each feedback."""
    intervals = found.intervals
    variants, feedbacks, names = (intervals.index.unique(level) for level in range(3))
    labels = [literal(variant) for variant in variants]
    height = 0.2 + 0.1 * (1 + len(feedbacks)) * len(variants)
    axes = panels(len(names), _COLUMNS, height, left=margin_for(labels), footer=2 * LINE)
    for ax, name in zip(axes, names, strict=True):
        quantity = intervals.xs(name, level="quantity")
        value_axis(ax.xaxis, quantity[["lower", "upper"]].to_numpy(dtype=float))
        for i, (feedback, colour) in enumerate(zip(feedbacks, cycle(PALETTE), strict=False)):
            part = quantity.xs(feedback, level="feedback").reindex(variants)
            y = np.arange(len(variants)) + 0.6 * ((i + 0.5) / len(feedbacks) - 0.5)
            ax.axvspan(*part.iloc[0][["lower", "upper"]], color=colour, alpha=0.08, lw=0)
            ax.hlines(y, part["lower"], part["upper"], color=colour, lw=1.3)
            label = feedback_name(feedback) if len(feedbacks) > 1 else "median"
            ax.plot(part["median"].to_numpy(), y, "o", color=colour, ms=4.5, label=label)
            moved = part["holds"].eq(False).to_numpy()
            if moved.any():
                hollow = {"color": colour, "mfc": "white", "ms": 5.5}
                ax.plot(part["median"].to_numpy()[moved], y[moved], "o", **hollow)
        ax.set_yticks(np.arange(len(variants)), labels)
        ax.set_ylim(len(variants) - 0.4, -0.6)
        name_panel(ax, name, found._notation)
    outside = "median outside the baseline's interval (shaded)"
    axes[-1].plot([], [], "o", color=PALETTE[-1], mfc="white", ms=5.5, label=outside)
    legend_below(axes)
    return axes
