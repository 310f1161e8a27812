"""The sampler's diagnostic plots. Draws are arrays (chain, draw), by parameter."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from lrrbayes.core.typing import Array
from lrrbayes.report.canvas import (
    BLUE,
    GREY,
    LINE,
    ORANGE,
    PALETTE,
    SYMBOL_SIZE,
    hide_y_axis,
    legend_below,
    margin_for,
    panels,
    symbol_of,
    value_axis,
)
from lrrbayes.results.notation import Notation

# The bins of a rank histogram: 50 draws each in a chain of the default length.
_BINS = 20
# The scatter plots that fit in one row.
_MOST_PAIRS = 3
# Draws are thinned to these numbers in a trace and in a scatter plot; more would only overlap.
_MOST_TRACED = 250
_MOST_POINTS = 2000


def _rows(draws: Mapping[str, Array], notation: Notation) -> Any:
    """One axes with a row of unit height for each parameter, the first from -1 to 0."""
    names = [symbol_of(name, notation) for name in draws]
    left = 0.3 + margin_for(name for name in names if not name.startswith("$"))
    ax = panels(1, 1, 0.3 + 0.3 * len(names), left=left, above=0, below=LINE)[0]
    ax.set_yticks(-0.5 - np.arange(len(names)), names, fontsize=SYMBOL_SIZE)
    ax.set_ylim(-len(names), 0)
    return ax


def plot_ranks(draws: Mapping[str, Array], notation: Notation) -> Any:
    """Each chain's histogram of its draws' ranks among all the chains'."""
    ax = _rows(draws, notation)
    chains = len(next(iter(draws.values())))
    edges = np.linspace(0, 1, _BINS + 1)
    floors = -1.0 - np.arange(len(draws))
    ranks = np.array([(rankdata(x).reshape(x.shape) - 0.5) / x.size for x in draws.values()])
    for chain, colour in zip(range(chains), cycle(PALETTE)):
        shares = np.array([np.histogram(x, edges, density=True)[0] for x in ranks[:, chain]])
        tops = floors[:, None] + np.minimum(0.5 * shares, 0.95)
        at = np.tile(np.r_[chain + 0.55 + 0.9 * np.repeat(edges, 2)[1:-1], np.nan], len(draws))
        heights = np.column_stack([np.repeat(tops, 2, axis=1), floors]).ravel()
        ax.fill_between(
            at, np.repeat(floors, 2 * _BINS + 1), heights, color=colour, lw=0, alpha=0.7
        )
    ax.hlines(floors + 0.5, 0.5, chains + 0.5, color=GREY, lw=0.6, ls=":")
    ax.set(xticks=np.arange(chains) + 1, xlim=(0.5, chains + 0.5), xlabel="chain")
    return ax


def plot_traces(draws: Mapping[str, Array], notation: Notation) -> Any:
    """Each chain's draws in order, thinned, and each parameter scaled to its own row."""
    ax = _rows(draws, notation)
    values = np.array(list(draws.values()))
    low, high = np.quantile(values, [0.002, 0.998], axis=(1, 2), keepdims=True)
    at = np.arange(0, values.shape[2], -(-values.shape[2] // _MOST_TRACED))
    scaled = np.clip((values[:, :, at] - low) / np.where(high > low, high - low, 1), 0, 1)
    scaled = 0.9 * scaled - 0.95 - np.arange(len(draws))[:, None, None]
    for chain, colour in zip(np.swapaxes(scaled, 0, 1), cycle(PALETTE)):
        # A gap ends each parameter's line.
        heights = np.column_stack([chain, np.full(len(draws), np.nan)]).ravel()
        ax.plot(np.tile(np.r_[at, 0], len(draws)), heights, color=colour, lw=0.5, alpha=0.8)
    ax.set(xlim=(0, values.shape[2]), xlabel="draw")
    return ax


def plot_pairs(draws: Mapping[str, Array], diverging: Array, notation: Notation) -> Array:
    """The pairs of parameters with the largest rank correlations, and any divergences."""
    frame = pd.DataFrame({name: x.ravel() for name, x in draws.items()})
    sizes = frame.rank().corr().abs().to_numpy()
    (firsts, seconds) = np.triu_indices(len(draws), 1)
    chosen = np.argsort(-sizes[firsts, seconds], kind="stable")[:_MOST_PAIRS]
    axes = panels(len(chosen), height=2.0, left=0.85, above=0, below=LINE)
    shown = frame.iloc[:: -(-len(frame) // _MOST_POINTS)]
    diverged = frame[diverging.ravel()]
    for ax, k in zip(axes, chosen, strict=True):
        x, y = frame.columns[[firsts[k], seconds[k]]]
        for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
            value_axis(axis, shown[name].to_numpy())
            axis.set_label_text(symbol_of(name, notation), fontsize=SYMBOL_SIZE)
        ax.plot(shown[x].to_numpy(), shown[y].to_numpy(), ".", color=BLUE, ms=3, mew=0, alpha=0.4)
        ax.plot(diverged[x].to_numpy(), diverged[y].to_numpy(), ".", color=ORANGE, ms=5)
    return axes


def plot_energy(energy: Array) -> Any:
    """The distribution of NUTS's energy against that of its changes (Betancourt 2016)."""
    ax = panels(1, height=1.4, above=0, footer=2 * LINE)[0]
    both = {"energy": energy - energy.mean(), "change in energy": np.diff(energy)}
    low, high = np.quantile(both["energy"], [0.001, 0.999])
    edges = np.linspace(low - 1, high + 1, 41)
    for (label, x), colour in zip(both.items(), (BLUE, ORANGE), strict=True):
        shares = np.histogram(x, edges)[0] / x.size
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.45, label=label)
    hide_y_axis(ax)
    legend_below(np.array([ax]))
    return ax
