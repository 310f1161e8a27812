"""The figures of a fit. Each is a function of plain tables, and returns its axes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lrrbayes.core.typing import Array
from lrrbayes.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    LINE,
    ORANGE,
    PINK,
    heatmap,
    hide_y_axis,
    legend_below,
    literal,
    margin_for,
    name_panel,
    panels,
    shortened,
    spans_decades,
    value_axis,
)
from lrrbayes.report.numbers import percent
from lrrbayes.results.identification import Identification
from lrrbayes.results.notation import Notation

_COLOURS = {"sandwich": ORANGE, "profile": PINK, "bootstrap": GREEN, "posterior": BLUE}
# The moments that are labelled in a panel, which is then about a page tall.
_MOST_LABELS = 70
# The height of a figure's legend.
_LEGEND = 2.5 * LINE


def _window(ends: Array, estimate: float) -> tuple[Array, bool]:
    """The range that shows these intervals, and whether it is on a logarithmic scale.

    It takes in every end within two widths of the last finite interval.
    """
    usable = ends[np.isfinite(ends).all(axis=1) & (ends[:, 1] > ends[:, 0])]
    if not len(usable):
        known = np.r_[ends[np.isfinite(ends)], estimate]
        low, high = known.min(), known.max()
        # An estimate that ran off to infinity must not set the scale.
        high = min(high, 100 * low) if low > 0 else high
        usable = np.array([[low, high] if high > low else [low - 1, low + 1]])

    def around(anchor: Array, seen: Array) -> Array:
        outwards = np.diff(anchor) * [-1, 1]
        least, most = anchor + 2 * outwards
        near = seen[(least <= seen) & (seen <= most)]
        # An interval that runs off the scale is given room for its arrow.
        return np.array([near.min(), near.max()]) + outwards / 4 * [
            any(seen < least),
            any(seen > most),
        ]

    seen = np.r_[ends[~np.isnan(ends)], usable[-1], estimate]
    if usable[-1, 0] > 0:
        window = np.exp(around(np.log(usable[-1]), np.log(seen[seen > 0])))
        if spans_decades(window):
            return window, True
    return around(usable[-1], seen), False


def plot_intervals(comparison: pd.DataFrame, notation: Notation) -> Array:
    """The intervals of `Fit.compare`. One that is open, or far the widest, ends in an arrow."""
    comparison = comparison[comparison["std_error"] != 0]
    kinds = [kind for kind in _COLOURS if f"{kind}_lower" in comparison]
    axes = panels(len(comparison), height=0.2 + 0.15 * len(kinds), footer=_LEGEND)
    for ax, (name, row) in zip(axes, comparison.iterrows(), strict=True):
        ends = np.array([[row[f"{k}_lower"], row[f"{k}_upper"]] for k in kinds])
        window, logs = _window(ends, row["estimate"])
        (low, high) = window
        outwards = np.array([-0.06, 0.06])
        value_axis(ax.xaxis, window if logs else np.empty(0))
        limits = window * (high / low) ** outwards if logs else window + (high - low) * outwards
        ax.set(ylim=(0.4 - len(kinds), 0.6), xlim=limits)
        for height, (kind, (lower, upper)) in enumerate(zip(kinds, ends, strict=True)):
            colour = _COLOURS[kind]
            label = f"{kind} {percent(row['level'])}"
            point = row["posterior_median" if kind == "posterior" else "estimate"]
            shown = np.clip([lower, upper], low, high)
            ax.plot(shown, [-height] * 2, color=colour, lw=3, label=label, solid_capstyle="butt")
            if low <= point <= high:
                ax.plot(point, -height, "o", color="white", mec=colour, mew=1.5)
            # The window's ends are the intervals' own, but for rounding.
            for end, edge in zip((lower, upper), shown, strict=True):
                if abs(end - edge) > 1e-9 * abs(edge):
                    ax.plot(edge, -height, "<" if end < edge else ">", color=colour, ms=8)
        hide_y_axis(ax)
        name_panel(ax, name, notation)
    legend_below(axes)
    return axes


def plot_prior_posterior(
    draws: pd.DataFrame, prior: pd.DataFrame, estimates: pd.Series, notation: Notation
) -> Array:
    """Histograms of the prior's and the quasi-posterior's draws, on the range around the latter."""
    axes = panels(len(draws.columns), height=0.9, footer=_LEGEND)
    for ax, name in zip(axes, draws, strict=True):
        both = np.array([np.quantile(x[name], [0.003, 0.997]) for x in (draws, prior)])
        logs = both.min() > 0 and spans_decades(both[0])
        scaled = np.log(both) if logs else both
        width = scaled[0, 1] - scaled[0, 0] or 1e-9
        low = max(scaled.min(), scaled[0, 0] - width / 2)
        edges = np.linspace(low, max(min(scaled.max(), scaled[0, 1] + width / 2), low + width), 41)
        edges = np.exp(edges) if logs else edges
        value_axis(ax.xaxis, edges if logs else np.empty(0))
        for label, x, colour in (("prior", prior, GREY), ("quasi-posterior", draws, BLUE)):
            shares = np.histogram(x[name], edges)[0] / len(x)
            outline = np.repeat(edges, 2), np.r_[0, np.repeat(shares, 2), 0]
            ax.fill_between(*outline, color=colour, alpha=0.45, lw=0, label=label)
        if edges[0] <= estimates[name] <= edges[-1]:
            ax.axvline(estimates[name], color=ORANGE, label="classical estimate")
        ax.set_ylim(0)
        hide_y_axis(ax)
        name_panel(ax, name, notation)
    legend_below(axes)
    return axes


def plot_moments(
    moments: Mapping[str, pd.DataFrame], predicted: Mapping[str, Array], level: float
) -> Array:
    """By step, the data's moments less the model's, in standard errors.

    `predicted` has the ends of the posterior predictive intervals, if there are any.
    """
    heights = [min(len(table), _MOST_LABELS) + 1 for table in moments.values()]
    left = margin_for(shortened(name) for table in moments.values() for name in table.index)
    room = {"left": left, "above": LINE, "footer": _LEGEND + LINE}
    axes = panels(len(moments), 1, 0.17 * float(np.mean(heights)), heights=heights, **room)
    reach = ndtri((1 + level) / 2)
    for ax, (step, table) in zip(axes, moments.items(), strict=True):
        observed, implied, error = table.to_numpy().T
        error = np.where(error > 0, error, np.nan)
        rows = -np.arange(len(observed))
        ax.axvspan(-reach, reach, color=GREY, alpha=0.12, lw=0, label=f"data, {percent(level)}")
        if step in predicted:
            label = f"posterior predictive, {percent(level)}"
            ax.hlines(rows, *(observed - predicted[step]) / error, color=BLUE, lw=2, label=label)
        gaps = (observed - implied) / error
        ax.plot(gaps, rows, "o", color=ORANGE, ms=4, label="at the classical estimate")
        stride = -(-len(rows) // _MOST_LABELS)
        ax.set_yticks(rows[::stride], [shortened(name) for name in table.index[::stride]])
        ax.set_ylim(rows[-1] - 0.8, 0.8)
        ax.axvline(0, color=GREY, lw=0.8)
        ax.set_title(literal(f"Step {step}"), fontsize=10, loc="left", y=1.0)
    axes[-1].set_xlabel("data less model, in standard errors of the data's moment")
    axes[-1].xaxis.set_label_coords(0.5, -1.4 * LINE / (0.17 * heights[-1]))
    legend_below(axes)
    return axes


def plot_sensitivity(found: Identification, notation: Notation) -> Any:
    """The standardised sensitivities."""
    table = found.standardised_sensitivity.rename_axis(index=None, columns=None)
    return heatmap(table, "s.e. of the estimate,\nfor one of the moment", notation, 1.0)


def plot_profiles(found: Identification, notation: Notation) -> Array:
    """Each parameter's profile and S statistic."""
    axes = panels(len(found.profiles), height=1.1, left=0.45, footer=_LEGEND)
    for ax, (name, table) in zip(axes, found.profiles.items(), strict=True):
        critical = found.critical_values.get(name, 4.0)
        top = 2 * max(critical, np.nan_to_num(table["s_statistic"].min(), posinf=0))
        lowest = table["criterion" if table["s_statistic"].isna().all() else "s_statistic"]
        # Show the points in view and their neighbours, less an estimate far out on a bound.
        seen = np.convolve((lowest <= top) | (table["criterion"] <= top), np.ones(3), "same") > 0
        values = table.index.to_numpy()
        seen[0] &= not 0 < values[0] < values[1] / 100
        seen[-1] &= not values[-1] > 100 * values[-2] > 0
        at = values[seen]
        shown = np.minimum(table[["criterion", "s_statistic"]][seen], 100 * top)
        criterion, statistic = np.asarray(shown).T
        value_axis(ax.xaxis, at)
        value_axis(ax.yaxis, np.empty(0))
        ax.set_ylim(-0.04 * top, top)
        ax.plot(at, criterion, ".-", color=ORANGE, ms=4, label="criterion above its minimum")
        if name in found.critical_values:
            ax.plot(at, statistic, ".-", color=BLUE, ms=4, label="S statistic")
            ax.axhline(critical, color=BLUE, ls=":", label=f"S test, {percent(found.level)}")
        name_panel(ax, name, notation)
    legend_below(axes)
    return axes
