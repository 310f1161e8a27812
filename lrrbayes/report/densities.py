"""The figure of a Monte Carlo study."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from lrrbayes._typing import Array
from lrrbayes.results.bootstrap import AT_BOUND, OK
from lrrbayes.results.montecarlo import MonteCarlo


def plot_densities(study: MonteCarlo, rule: str) -> Array:
    """See `MonteCarlo.plot`."""
    status, count = study.status(rule), len(study.truth)
    # The sandwich and the bootstrap share their estimates.
    labels = {"posterior median" if k == "posterior" else "classical": k for k in status}
    if "sandwich" in status:
        labels["classical"] = "sandwich"
    columns = math.ceil(count / math.ceil(count / 5))
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(max(2.6 * columns, 5), 2.2 * rows + 0.7), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax, (name, truth) in zip(axes, study.truth.items(), strict=True):
        for i, (label, kind) in enumerate(labels.items()):
            values = study._wide(kind, "estimate")[name][status[kind].isin([OK, AT_BOUND])]
            if left_out := _density(ax, values.to_numpy(), label, f"C{i}"):
                place = (0.97, 0.96 - 0.1 * i, f"{left_out} off scale")
                ax.text(*place, transform=ax.transAxes, ha="right", va="top", color=f"C{i}")
        ax.axvline(truth, 0, 0.77, color="black", linestyle="--", linewidth=1, label="truth")
        ax.set_title(name, parse_math=False)
        ax.set(yticks=[], ylim=(0, 1.3 * ax.get_ylim()[1]))
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 5))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.suptitle(study._title, parse_math=False)
    return np.array(axes)


def _density(ax: Any, values: Array, label: str, colour: str) -> int:
    """Draw the density of all but the far outliers, and return how many those are."""
    grid, heights, inside = np.empty(0), np.empty(0), values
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
