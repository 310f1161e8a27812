"""The tables and figures of the disaster methods."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.estimators.disasters import sensitivity
from lrrbayes.estimators.disasters.histories import HistoryEstimates
from lrrbayes.estimators.disasters.likelihood import law_at
from lrrbayes.estimators.disasters.moments import baseline_step, moment_names
from lrrbayes.estimators.disasters.power_law import DoublePowerLaw
from lrrbayes.estimators.disasters.returns import SCHEMES, Market
from lrrbayes.estimators.disasters.specification import DisasterSpec, Sample, vector
from lrrbayes.problem import Exhibit
from lrrbayes.readers.disasters import Disasters

_REFIT = "Each row is estimated anew, with identity weights and nothing fixed."
_GIVEN = "The preferences are estimated anew, with identity weights, given the disaster risk."
_BY_SCHEME = "the way that disaster returns are drawn"
# The longest history whose density is drawn among the short ones; the next is five times as long.
_SHORT_HISTORY = 1000


def exhibits(spec: DisasterSpec, values: Mapping[str, float], sample: Sample) -> list[Exhibit]:
    """Everything that a report shows of a disaster method."""
    theta = vector(values)
    found = sample.disasters
    free = ["delta", "gamma"] if spec.risk_free else ["gamma"]
    own = _of_histories if spec.matches == "ahb" else _of_moments
    thresholds = sensitivity.by_threshold(spec, sample)
    caps = sensitivity.by_cap(spec, sample)
    correlations = sensitivity.by_correlation(spec, sample, theta)
    schemes = sensitivity.by_scheme(spec, sample, theta)
    return [
        *_of_panel(found),
        _distribution(found, law_at(theta, found.threshold, spec.cap)),
        *own(spec, sample, theta, free),
        Exhibit("Sensitivity to the disaster returns", schemes[free], note=_GIVEN),
        Exhibit("Sensitivity to the copula correlation", correlations[free], "panels", _GIVEN),
        Exhibit(
            "Sensitivity to the threshold",
            thresholds[["disasters", "tail_exponent", *free]],
            "panels",
            _REFIT,
        ),
        Exhibit(
            "Sensitivity to the cap",
            caps[["tail_exponent", *free]],
            "panels",
            f"The cap is the largest possible contraction; 1 is no cap. {_REFIT}",
        ),
    ]


def baseline_exhibits(
    assets: Sequence[str], risk_free: bool, values: Mapping[str, float], data: Data
) -> list[Exhibit]:
    """The pricing errors of power utility without disasters."""
    step = baseline_step(Market.of(data, assets), risk_free)
    errors = step.errors(np.array([[values["delta"], values["gamma"]]]))
    return [_pricing_errors(errors, step.moments)]


def _pricing_errors(errors: Array, names: Sequence[str], note: str = "") -> Exhibit:
    """The table of pricing errors, from one row of them or one for each history."""
    column = 1e4 * np.r_[errors.mean(axis=0), sensitivity.mean_rmse(errors)]
    table = pd.DataFrame(
        {"basis points": column.round(6)}, pd.Index([*names, "RMSE"], name="moment")
    )
    return Exhibit("Pricing errors", table, note=f"Per period, with their root mean square.{note}")


def _of_panel(found: Disasters) -> list[Exhibit]:
    table = found.table
    years = pd.RangeIndex(table["peak"].min() + 1, table["trough"].max() + 1, name="year")
    countries = pd.Index(sorted(set(table["country"])), name="country")
    grid = pd.DataFrame(np.nan, countries, years)
    for country, peak, trough, size in table.itertuples(index=False):
        grid.loc[country, peak + 1 : trough] = 100 * size
    left_out = found.contractions.query("excluded and size > @found.threshold")
    episodes = ", ".join(f"{e.country} {e.peak}-{e.trough}" for e in left_out.itertuples())
    note = (
        f"{len(table)} contractions above {found.threshold:.1%} in {found.country_years:,} "
        f"country-years ({found.source}). Excluded: {episodes or 'none'}."
    )
    return [
        Exhibit("Disasters by country", grid, "heatmap", note, "contraction, percent"),
        Exhibit("Disasters found", table.set_index("country"), note="Sizes are decimals."),
    ]


def _distribution(found: Disasters, law: DoublePowerLaw) -> Exhibit:
    sizes, counts = np.unique(found.sizes, return_counts=True)
    grid = np.union1d(sizes, np.linspace(found.threshold, min(law.cap, sizes[-1] + 0.15), 100))
    seen = pd.Series(counts.cumsum() / counts.sum(), sizes).reindex(grid)
    table = pd.DataFrame({"panel": seen, "double power law": law.cdf(grid)})
    note = f"The exponent changes at a contraction of {law.kink.item():.3f}."
    return Exhibit(
        "Distribution of disaster sizes",
        table.rename_axis("contraction"),
        "points",
        note,
        "cumulative probability",
    )


def _of_moments(spec: DisasterSpec, sample: Sample, theta: Array, _: list[str]) -> list[Exhibit]:
    pricing = spec.pricing(sample)
    names = moment_names(pricing.economy.market, spec.risk_free)
    note = (
        f"The simulated engine's estimates over {sensitivity.SEEDS} seeds; the spread is gamma's. "
        f"A short simulation misses the largest disasters, and so overstates gamma. {_GIVEN}"
    )
    lengths = sensitivity.by_length(spec, sample, theta)
    return [
        _pricing_errors(pricing.observed - pricing.implied(theta[None]), names),
        Exhibit("Sensitivity to the simulation length", lengths, note=note),
    ]


def _of_histories(
    spec: DisasterSpec, sample: Sample, theta: Array, free: list[str]
) -> list[Exhibit]:
    histories = spec.histories(sample)
    found = histories.ensemble(theta)
    estimates = pd.DataFrame({name: getattr(found, name) for name in free})
    summary = estimates.describe(percentiles=[0.05, 0.5, 0.95]).T[
        ["mean", "std", "5%", "50%", "95%"]
    ]
    summary["simulation error of the mean"] = summary["std"] / np.sqrt(spec.count)
    spread = (
        f"Over {spec.count} histories of {spec.length:,} periods. The paper reports this "
        "standard deviation; it reflects the histories' length, not what the data leave unknown."
    )
    by_length = sensitivity.ensembles_by_length(spec, sample, theta)
    names = moment_names(histories.market, spec.risk_free)
    ensembles = {
        str(scheme): replace(spec, dependence=scheme).histories(sample).ensemble(theta)
        for scheme in dict.fromkeys([spec.dependence, *SCHEMES])
    }
    return [
        _pricing_errors(found.errors, names, " Both are averaged over the histories."),
        Exhibit("Estimates across histories", summary, note=spread),
        *(_density(name, ensembles, "histories", _BY_SCHEME) for name in free),
        Exhibit(
            "Sensitivity to the simulation length",
            sensitivity.by_history_length(spec, sample, theta, by_length),
            note=f"The paper's Table 3, over {spec.count} histories of each length. The sd and "
            "quantiles are gamma's, unless they name delta.",
        ),
        *_densities_by_length(by_length, free),
    ]


def _densities_by_length(
    by_length: Mapping[int, HistoryEstimates], free: list[str]
) -> list[Exhibit]:
    """Figures 5 to 8. Short histories spread a hundred times as far, so they are drawn apart."""
    groups: dict[str, dict[str, HistoryEstimates]] = {}
    for length, found in by_length.items():
        among = "short histories" if length <= _SHORT_HISTORY else "long histories"
        groups.setdefault(among, {})[f"{length:,} periods"] = found
    by = "the length of a history"
    return [_density(name, group, among, by) for name in free for among, group in groups.items()]


def _density(name: str, ensembles: Mapping[str, HistoryEstimates], among: str, by: str) -> Exhibit:
    estimates = {label: getattr(found, name) for label, found in ensembles.items()}
    low, high = np.quantile(np.concatenate(list(estimates.values())), [0.01, 0.99])
    grid = np.linspace(max(0, low - (high - low) / 8), high + (high - low) / 8, 200)
    # Where one density is far narrower than another, an even grid would step over it.
    inner = [np.quantile(values, np.linspace(0.02, 0.98, 49)) for values in estimates.values()]
    grid = np.union1d(grid, np.clip(inner, grid[0], grid[-1]))
    curves = {}
    for label, values in estimates.items():
        # Silverman's rule of thumb, whose interquartile range keeps outliers from blurring it.
        spread = min(values.std(ddof=1), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34)
        if spread > 1e-9:
            factor = 0.9 * spread * len(values) ** -0.2 / values.std(ddof=1)
            curves[label] = gaussian_kde(values, factor)(grid)
    table = pd.DataFrame(curves, pd.Index(grid, name=name))
    note = f"Kernel densities, by {by}."
    return Exhibit(f"Density of {name} across {among}", table, "lines", note, "density")
