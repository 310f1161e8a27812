"""The figures of a race between economies."""

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from lrrbayes.bayes.race import CANNOT, LEFT_OUT, MISSED, orders
from lrrbayes.bayes.robustness import BASELINE
from lrrbayes.errors import SettingsError
from lrrbayes.report.canvas import (
    BLUE,
    GREY,
    LINE,
    ORANGE,
    PALETTE,
    legend_below,
    literal,
    margin_for,
    panels,
    shortened,
)
from lrrbayes.results.race import Race

# The height of a row of cells, in inches.
_ROW = 0.17
_PALE = "#f0f2f4"
_FILLS = {"data above the model": ORANGE, "data below the model": BLUE, CANNOT: GREY}
# The characters that fit across a panel, in a line of its columns' headings.
_HEADINGS = 40
# Gaps in log marginal are on a linear scale up to this, and on a logarithmic one beyond.
_LINEAR_TO = 10


def _cell(row: Any) -> tuple[str, str]:
    """Its text and its colour."""
    if row.verdict in (CANNOT, LEFT_OUT):
        return ("cannot", GREY) if row.verdict == CANNOT else (LEFT_OUT, _PALE)
    text = f"{row.score:+z.1f}" if row.targeted else f"{row.percentile:.1f}"
    if row.verdict != MISSED:
        return text, _PALE
    return text, ORANGE if row.score > 0 else BLUE


def _draw_cells(ax: Any, moments: pd.DataFrame, economies: list[str], height: int) -> None:
    """A row for each moment and a column for each economy, with a line between groups."""
    keys = list(dict.fromkeys(moments.index.droplevel("economy")))
    for row in moments.itertuples():
        x = economies.index(row.Index[0])
        y = keys.index(row.Index[1:])
        text, colour = _cell(row)
        ax.fill_between([x - 0.47, x + 0.47], y - 0.45, y + 0.45, color=colour, lw=0)
        ink = {"color": "black"} if colour == _PALE else {"color": "white", "weight": "bold"}
        ax.text(x, y, text, ha="center", va="center_baseline", fontsize=7.5, **ink)
    for y in range(1, len(keys)):
        if keys[y][0] != keys[y - 1][0]:
            ax.axhline(y - 0.5, color=GREY, lw=0.8)
    width = max(1, _HEADINGS // len(economies))
    headings = [literal(textwrap.fill(name, width, max_lines=3)) for name in economies]
    ax.set_xticks(range(len(economies)), headings)
    ax.set_yticks(range(len(keys)), [shortened(moment) for _, moment in keys])
    ax.set(xlim=(-0.5, len(economies) - 0.5), ylim=(height - 0.5, -0.5))
    ax.xaxis.tick_top()
    ax.tick_params(length=0, labelsize=8)
    ax.spines[:].set_visible(False)


def plot_moments(race: Race) -> Any:
    """A panel of the targeted moments, and one of the others."""
    if not len(race.moments):
        raise SettingsError("these economies match no moments, so there are none to draw")
    economies = orders(race.rankings)[BASELINE]
    parts = dict(list(race.moments.groupby("targeted", sort=False)))
    height = max(part.index.droplevel("economy").nunique() for part in parts.values())
    left = margin_for(map(shortened, race.moments.index.unique("moment")))
    axes = panels(len(parts), 2, _ROW * height, left=left, above=4 * LINE, footer=LINE / 2)
    for ax, (targeted, part) in zip(axes, parts.items(), strict=True):
        _draw_cells(ax, part, economies, height)
        title = "Targeted: error, in standard errors" if targeted else "Others: data's percentile"
        ax.set_title(title, fontsize=10, y=1.0, pad=42)
    shown = {_cell(row)[1] for row in race.moments.itertuples()} | {ORANGE, BLUE}
    patches = [Patch(color=x, label=label) for label, x in _FILLS.items() if x in shown]
    axes[0].figure.legend(handles=patches, loc="lower center", ncols=3, frameon=False, fontsize=9)
    return axes


def plot_rankings(race: Race) -> Any:
    """A line for each variant, on which each economy stands at its distance behind the first."""
    by_variant = orders(race.rankings)
    labels = [literal(variant) for variant in by_variant]
    economies = by_variant[BASELINE]
    height = 0.2 + 0.1 * (1 + len(economies)) * len(labels)
    axes = panels(1, 1, height, left=margin_for(labels), above=0, below=LINE, footer=2 * LINE)
    ax = axes[0]
    styles = zip(economies, cycle(PALETTE), cycle("osD^v"), strict=False)
    for i, (name, colour, marker) in enumerate(styles):
        own = race.rankings.xs(name, level="economy")
        y = np.arange(len(labels)) + 0.6 * ((i + 0.5) / len(economies) - 0.5)
        style = {"color": colour, "marker": marker, "ms": 5.5, "ls": "", "label": shortened(name)}
        ax.errorbar(own["behind"].to_numpy(), y, xerr=2 * own["mc_error"].to_numpy(), **style)
    for line in range(0, len(labels), 2):
        ax.axhspan(line - 0.5, line + 0.5, color=_PALE, lw=0, zorder=0)
    if (furthest := race.rankings["behind"].max()) > 3 * _LINEAR_TO:
        ax.set_xscale("symlog", linthresh=_LINEAR_TO, linscale=0.5)
        ticks = np.outer(_LINEAR_TO * 10.0 ** np.arange(np.log10(furthest)), [1, 2, 5]).ravel()
        ticks = np.r_[0, _LINEAR_TO / 2, ticks[ticks <= furthest]]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel("log marginal quasi-likelihood behind the first", fontsize=9)
    legend_below(axes)
    return axes
