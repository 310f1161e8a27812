"""The figure of a Monte Carlo study."""

import math
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.core.typing import Array
from lrrbayes.report.canvas import legend_below, literal
from lrrbayes.results.montecarlo import MonteCarlo


def _curves(studies: Mapping[str, MonteCarlo], rule: str) -> dict[str, pd.DataFrame]:
    """The estimates behind each density, by its name in the legend."""
    curves: dict[str, pd.DataFrame] = {}
    for label, study in studies.items():
        kept = study._kept(rule)
        for kind, estimates in kept.items():
            # The sandwich and the bootstrap share their estimates.
            name = "posterior median" if kind == "posterior" else "classical"
            if label:
                name = f"{label}, {name}" if "posterior" in kept else label
            curves.setdefault(literal(name), estimates)
    return curves


def plot_densities(studies: Mapping[str, MonteCarlo], rule: str) -> Array:
    """See `MonteCarlo.plot`."""
    curves = _curves(studies, rule)
    truths = pd.concat([s.truth for s in studies.values()])
    names = truths.index.unique()
    columns = math.ceil(len(names) / math.ceil(len(names) / 5))
    rows = math.ceil(len(names) / columns)
    figure = plt.figure(figsize=(max(2.6 * columns, 5), 2.2 * rows + 0.7), layout="constrained")
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(len(names))])
    # The counts of outliers stand above the curves, a line each.
    height = max(0.4, min(0.77, 0.97 - 0.1 * len(curves)))
    for ax, name in zip(axes, names, strict=True):
        for i, (label, kept) in enumerate(curves.items()):
            if name in kept and (left_out := _density(ax, kept[name].to_numpy(), label, f"C{i}")):
                place = (0.97, 0.96 - 0.1 * i, f"{left_out} off scale")
                ax.text(*place, transform=ax.transAxes, ha="right", va="top", color=f"C{i}")
        for truth in truths[[name]].unique():
            ax.axvline(truth, 0, height, color="black", linestyle="--", linewidth=1, label="truth")
        ax.set_title(name, parse_math=False)
        ax.set(yticks=[], ylim=(0, ax.get_ylim()[1] / height))
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 5))
    legend_below(axes)
    if len(studies) == 1:
        figure.suptitle(next(iter(studies.values()))._title, parse_math=False)
    return axes


def _density(ax: Any, values: Array, label: str, colour: str) -> int:
    """Draw the density of all but the far outliers, and return how many those are."""
    grid = np.empty(0)
    heights = np.empty(0)
    inside = values
    if len(values):
        low, high = np.quantile(values, [0.25, 0.75])
        inside = values[np.abs(values - (low + high) / 2) <= 5 * (high - low)]
        if np.ptp(inside) > 1e-9 * np.abs(inside).max():
            grid = np.linspace(inside.min(), inside.max(), 200)
            heights = stats.gaussian_kde(inside)(grid) * len(inside) / len(values)
        else:
            ax.axvline(inside[0], color=colour)
    ax.plot(grid, heights, color=colour, label=label)
    ax.fill_between(grid, heights, color=colour, alpha=0.15, linewidth=0)
    return len(values) - len(inside)
