"""Predicted against realised values: a point with two intervals for each asset."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.report.canvas import GREY, LINE, PALETTE, legend_below, literal, panels, shortened

_MARKERS = "osD^v"
# An axis shows the intervals up to this many times the points' range beyond the points.
_REACH = 1.5


def _limits(points: np.ndarray, everything: np.ndarray) -> tuple[float, float]:
    """One range for both axes, so that a very wide interval does not crowd the points together."""
    low, high = np.nanmin(points), np.nanmax(points)
    reach = _REACH * (high - low) or math.inf
    low = max(np.nanmin(everything), low - reach)
    high = min(np.nanmax(everything), high + reach)
    margin = 0.05 * (high - low) or 1.0
    return low - margin, high + margin


def plot_scatter(table: pd.DataFrame, header: float) -> Any:
    """An exhibit of the kind `scatter`; returns an array of axes."""
    titles = table.columns.unique(0)
    per_row = 4 if len(titles) > 1 else 2
    footer = LINE * (0.5 + 1.1 * math.ceil(len(table) / per_row))
    axes = panels(len(titles), 2, 3.8, left=0.75, below=LINE, header=header, footer=footer)
    for ax, title in zip(axes, titles, strict=True):
        x, y = (table[title][side].to_numpy(float) for side in ("predicted", "realised"))
        for i, name in enumerate(table.index):
            colour = PALETTE[i % len(PALETTE)]
            marker = _MARKERS[i // len(PALETTE) % len(_MARKERS)]
            ax.plot(x[i, 1:], [y[i, 0]] * 2, color=colour, lw=1, alpha=0.6)
            ax.plot([x[i, 0]] * 2, y[i, 1:], color=colour, lw=1, alpha=0.6)
            ax.plot(x[i, 0], y[i, 0], marker, color=colour, ms=6, label=shortened(name), zorder=3)
        if np.isfinite(points := np.r_[x[:, 0], y[:, 0]]).any():
            limits = _limits(points, np.r_[x, y])
            ax.plot(limits, limits, "--", color=GREY, lw=0.8, zorder=0)
            ax.set(xlim=limits, ylim=limits)
        ax.set(xlabel="predicted", ylabel="realised")
        ax.set_title(literal(title), fontsize=10, y=1.0)
    legend_below(axes)
    return axes
