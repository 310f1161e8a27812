"""The figures of a fit. Each returns its axes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from lrrbayes._typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    WIDTH,
    heatmap,
    legend_below,
    literal,
    panels,
    value_axis,
)
from lrrbayes.report.numbers import percent
from lrrbayes.results.fit import INFERENCES, Fit
from lrrbayes.results.identification import Identification

_KINDS = dict(zip(INFERENCES, (ORANGE, PALETTE[3], GREEN, BLUE), strict=True))
_MOST_LABELS = 70


def plot_intervals(comparison: pd.DataFrame) -> Array:
    """The intervals of `Fit.compare`. One far wider than the others ends in an arrow."""
    comparison = comparison[comparison["std_error"] != 0]
    kinds = [kind for kind in _KINDS if f"{kind}_lower" in comparison]
    axes = panels(len(comparison), height=1.25)
    for ax, (name, row) in zip(axes, comparison.iterrows(), strict=True):
        ends = np.array([[row[f"{k}_lower"], row[f"{k}_upper"]] for k in kinds])
        usable = ends[np.isfinite(ends).all(axis=1) & (ends[:, 1] > ends[:, 0])]
        low, high = row["estimate"] - 1, row["estimate"] + 1
        if len(usable):
            (start, stop), width = usable[-1], usable[-1, 1] - usable[-1, 0]
            seen = np.r_[usable.ravel(), row["estimate"]]
            low, high = max(seen.min(), start - 2 * width), min(seen.max(), stop + 2 * width)
        for height, (kind, (lower, upper)) in enumerate(zip(kinds, ends, strict=True)):
            colour, label = _KINDS[kind], f"{kind} {percent(row['level'])}"
            point = row["posterior_median" if kind == "posterior" else "estimate"]
            ax.plot(
                np.clip([lower, upper], low, high), [-height] * 2, color=colour, lw=3, label=label
            )
            if low <= point <= high:
                ax.plot(point, -height, "o", color="white", mec=colour, mew=1.5)
            for beyond, edge, marker in ((lower < low, low, "<"), (upper > high, high, ">")):
                if beyond:
                    ax.plot(edge, -height, marker, color=colour, ms=8)
        margin = 0.08 * (high - low)
        ax.set(yticks=[], ylim=(0.4 - len(kinds), 0.6), xlim=(low - margin, high + margin))
        ax.spines["left"].set_visible(False)
        ax.set_title(literal(name), fontsize=10)
        value_axis(ax, np.empty(0))
    legend_below(axes)
    return axes


def plot_prior_posterior(fit: Fit) -> Array:
    """Histograms of the prior and the quasi-posterior, on the range around the latter."""
    if fit.posterior is None:
        raise SettingsError("this fit was not sampled, so it has no posterior to draw")
    names = list(fit.posterior.posterior.data_vars)
    axes = panels(len(names), height=1.7)
    for ax, name in zip(axes, names, strict=True):
        draws, prior = (np.ravel(fit.posterior[group][name]) for group in ("posterior", "prior"))
        both = np.array([np.quantile(x, [0.003, 0.997]) for x in (draws, prior)])
        logs = both.min() > 0 and both[0, 1] > 100 * both[0, 0]
        scaled = np.log(both) if logs else both
        width = scaled[0, 1] - scaled[0, 0] or 1e-9
        low = max(scaled.min(), scaled[0, 0] - width / 2)
        edges = np.linspace(low, max(min(scaled.max(), scaled[0, 1] + width / 2), low + width), 41)
        edges = np.exp(edges) if logs else edges
        for label, x, colour in (("prior", prior, GREY), ("quasi-posterior", draws, BLUE)):
            shares = np.histogram(x, edges)[0] / len(x)
            ax.stairs(shares, edges, fill=True, color=colour, alpha=0.45, label=label)
        if edges[0] <= (point := fit.estimate.params[name]) <= edges[-1]:
            ax.axvline(point, color=ORANGE, label="classical estimate")
        ax.set_title(literal(name), fontsize=10)
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)
        value_axis(ax, edges if logs else np.empty(0))
    legend_below(axes)
    return axes


def plot_moments(fit: Fit) -> Array:
    """The model's moments less the data's, in standard errors, with the predictive interval."""
    steps = [step for step in fit.estimate.steps.values() if len(step.moments)]
    if not steps:
        raise SettingsError("this fit matches no moments")
    heights = [min(len(step.moments), _MOST_LABELS) + 3 for step in steps]
    axes = panels(len(steps), 1)
    axes[0].figure.set_size_inches(WIDTH, 0.19 * sum(heights) + 1)
    axes[0].get_gridspec().set_height_ratios(heights)
    for ax, step in zip(axes, steps, strict=True):
        observed, implied, error = step.moments.to_numpy().T
        error, rows = np.where(error > 0, error, np.nan), -np.arange(len(observed))
        reach = norm.ppf((1 + fit.level) / 2)
        ax.axvspan(-reach, reach, color=GREY, alpha=0.12, lw=0, label=f"data, {percent(fit.level)}")
        if fit.posterior is not None:
            draws = fit.posterior["posterior_predictive"][f"{step.name}_moments"].to_numpy()
            tails = [(1 - fit.level) / 2, (1 + fit.level) / 2]
            ends = (np.nanquantile(draws, tails, axis=(0, 1)) - observed) / error
            ax.hlines(
                rows, *ends, color=BLUE, lw=2, label=f"posterior predictive, {percent(fit.level)}"
            )
        ax.plot(
            (implied - observed) / error, rows, "o", color=ORANGE, ms=4, label="at the estimate"
        )
        stride = -(-len(rows) // _MOST_LABELS)
        ax.set_yticks(rows[::stride], [literal(name) for name in step.moments.index[::stride]])
        ax.set_ylim(rows[-1] - 0.8, 0.8)
        ax.axvline(0, color=GREY, lw=0.8)
        ax.set_title(literal(f"Step {step.name}"), fontsize=10, loc="left")
    axes[-1].set_xlabel("model less data, in standard errors of the data's moment")
    legend_below(axes)
    return axes


def plot_sensitivity(found: Identification) -> Any:
    """The standardised sensitivities."""
    table = found.standardised_sensitivity.rename_axis(None)
    return heatmap(table, "standard errors of the estimate, for one of the moment", 1.0)


def plot_profiles(found: Identification) -> Array:
    """Each parameter's profile and S statistic."""
    axes = panels(len(found.profiles), height=1.9)
    for ax, (name, table) in zip(axes, found.profiles.items(), strict=True):
        critical = found.critical_values.get(name, 4.0)
        top = 2 * max(critical, np.nan_to_num(table["s_statistic"].min(), posinf=0))
        lowest = table["criterion" if table["s_statistic"].isna().all() else "s_statistic"]
        # Show the points in view and their neighbours, less an estimate far out on a bound.
        seen = np.convolve((lowest <= top) | (table["criterion"] <= top), np.ones(3), "same") > 0
        values = table.index.to_numpy()
        seen[0] &= not 0 < values[0] < values[1] / 100
        seen[-1] &= not values[-1] > 100 * values[-2] > 0
        shown = table[seen].clip(upper=100 * top)
        ax.plot(shown["criterion"], ".-", color=ORANGE, ms=4, label="criterion above its minimum")
        if name in found.critical_values:
            ax.plot(shown["s_statistic"], ".-", color=BLUE, ms=4, label="S statistic")
            ax.axhline(critical, color=BLUE, ls=":", label=f"S test, {percent(found.level)}")
        ax.set_ylim(-0.04 * top, top)
        ax.set_title(literal(name), fontsize=10)
        value_axis(ax, values[seen])
    legend_below(axes)
    return axes
