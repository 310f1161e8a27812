"""How the preference estimates move with the choices that the data do not make.

Each row re-estimates both preferences with the paper's identity weights.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from lrrbayes.core.typing import Array
from lrrbayes.errors import LrrbayesError
from lrrbayes.estimators.disasters.histories import HistoryEstimates
from lrrbayes.estimators.disasters.likelihood import SIZE_NAMES, kink_range, maximum
from lrrbayes.estimators.disasters.returns import MAX_DRAWS, SCHEMES, TAIL_CORRELATION
from lrrbayes.estimators.disasters.specification import DisasterSpec, Sample
from lrrbayes.readers.disasters import THRESHOLDS

# Seeds at each simulation length: enough for the spread's order of magnitude.
SEEDS = 20
_PREFERENCES = ["delta", "gamma"]


def preferences_at(spec: DisasterSpec, sample: Sample, risk: Array) -> Array:
    """`delta` and `gamma` given the step-one parameters; NaN if the search does not settle."""
    if spec.matches == "ahb":
        return spec.histories(sample).mean(risk)
    pricing = spec.pricing(sample)
    observed = pricing.observed
    free = slice(0 if spec.risk_free else 1, None)

    def full(x: Array) -> Array:
        return np.r_[risk[:4], x] if spec.risk_free else np.r_[risk[:4], 1.0, x]

    def errors(x: Array) -> Array:
        return observed - pricing.implied(full(x)[None])[0]

    starts = pricing.guesses(risk)[:, free]
    costs = [np.sum(errors(start) ** 2) for start in starts]
    highest = risk[0] * (1 - 1e-6) if spec.engine == "exact" and spec.cap == 1 else np.inf
    bounds = (0, np.array([np.inf, highest])[free])
    found = least_squares(errors, starts[np.argmin(costs)], bounds=bounds, gtol=1e-14)
    return full(found.x)[4:] if found.success else np.full(2, np.nan)


def by_scheme(spec: DisasterSpec, sample: Sample, risk: Array) -> pd.DataFrame:
    """The preferences under the paper's four ways to draw disaster returns."""
    rows = {s: preferences_at(replace(spec, dependence=s), sample, risk) for s in SCHEMES}
    return pd.DataFrame(rows, _PREFERENCES).T.rename_axis("dependence")


def by_correlation(spec: DisasterSpec, sample: Sample, risk: Array) -> pd.DataFrame:
    """The preferences along the copula correlation (the paper's Figure 4)."""
    grid = [*np.arange(10) / 10, TAIL_CORRELATION]
    rows = {r: preferences_at(replace(spec, dependence=float(r)), sample, risk) for r in grid}
    return pd.DataFrame(rows, _PREFERENCES).T.rename_axis("copula correlation")


def _refitted(spec: DisasterSpec, sample: Sample) -> dict[str, float]:
    """The estimates of both steps. Where the panel cannot be fitted the estimates are missing."""
    found = sample.disasters
    row = {"disasters": len(found.sizes), "annual probability": found.probability()}
    try:
        kinks = kink_range(found.sizes, found.threshold, spec.cap)
    except LrrbayesError:
        return row | dict.fromkeys([*SIZE_NAMES, *_PREFERENCES], np.nan)
    sizes = maximum(found.sizes, found.threshold, spec.cap, kinks)
    risk = np.r_[sizes, found.probability(sample.periods_per_year)]
    estimates = np.r_[sizes, preferences_at(spec, sample, risk)]
    return row | dict(zip([*SIZE_NAMES, *_PREFERENCES], estimates, strict=True))


def by_threshold(spec: DisasterSpec, sample: Sample) -> pd.DataFrame:
    """The estimates along the threshold (Figure 9), with the disasters found and fitted anew."""
    found = sample.disasters
    grid = sorted({*THRESHOLDS, 0.12, 0.17, found.threshold})
    rows = {
        threshold: _refitted(spec, replace(sample, disasters=found.at(threshold)))
        for threshold in grid
        if threshold >= found.smallest
    }
    return pd.DataFrame(rows).T.rename_axis("threshold")


def by_cap(spec: DisasterSpec, sample: Sample) -> pd.DataFrame:
    """The estimates along the cap, from the largest disaster seen to none; sizes are refitted."""
    largest = float(np.ceil(100 * sample.disasters.sizes.max()) / 100)
    grid = sorted({largest, spec.cap, *(c for c in (0.7, 0.8, 0.9, 0.95, 0.99, 1) if c > largest)})
    rows = {cap: _refitted(replace(spec, cap=cap), sample) for cap in grid}
    return pd.DataFrame(rows).T.rename_axis("cap").drop(columns=["disasters", "annual probability"])


def by_length(spec: DisasterSpec, sample: Sample, risk: Array) -> pd.DataFrame:
    """`gamma` over `SEEDS` seeds at each simulation length, and by quadrature."""
    rows = {}
    for length in _affordable(spec, sample, [10**4, 10**5, 10**6, 10**7], 2 * MAX_DRAWS / SEEDS):
        variants = [replace(spec, engine="simulated", length=length, seed=s) for s in range(SEEDS)]
        rows[f"{length:,}"] = _spread(np.array([preferences_at(v, sample, risk) for v in variants]))
    return _with_limit(rows, spec, sample, risk).rename_axis("simulated periods")


def ensembles_by_length(
    spec: DisasterSpec, sample: Sample, risk: Array
) -> dict[int, HistoryEstimates]:
    """The histories' estimates at the paper's lengths, the first of which is the table's."""
    budget = MAX_DRAWS / (2 * spec.count)
    lengths = _affordable(spec, sample, [len(sample), 1000, 5000, 16_000], budget)
    return {
        length: replace(spec, length=length).histories(sample).ensemble(risk)
        for length in sorted({*lengths, spec.length})
    }


def history_figures(found: HistoryEstimates) -> dict[str, float]:
    """A row of the paper's Table 3, and how many histories GMM could not solve."""
    return _spread(np.c_[found.delta, found.gamma]) | {
        "sd delta": found.delta.std(ddof=1),
        "95% delta": float(np.quantile(found.delta, 0.95)),
        "RMSE, basis points": round(1e4 * mean_rmse(found.errors), 6),
        "unsolved": found.unsolved.sum(),
    }


def mean_rmse(errors: Array) -> float:
    """The root mean square of each row of pricing errors (4.1), averaged over the rows."""
    return float(np.sqrt((errors**2).mean(axis=1)).mean())


def by_history_length(
    spec: DisasterSpec, sample: Sample, risk: Array, ensembles: Mapping[int, HistoryEstimates]
) -> pd.DataFrame:
    """Table 3 from `ensembles_by_length`, with the limit by quadrature."""
    rows = {f"{length:,}": history_figures(found) for length, found in ensembles.items()}
    limit = replace(spec, matches="mad")
    return _with_limit(rows, limit, sample, risk).rename_axis("periods in a history")


def _affordable(spec: DisasterSpec, sample: Sample, lengths: list[int], budget: float) -> list[int]:
    """The lengths at which one series draws no more disaster returns than `budget`."""
    each = len(spec.assets) * sample.disasters.probability(sample.periods_per_year)
    return [length for length in lengths if length * each <= budget]


def _spread(estimates: Array) -> dict[str, float]:
    delta, gamma = estimates.T
    low, high = np.quantile(gamma, [0.05, 0.95])
    row = {"mean delta": delta.mean(), "mean gamma": gamma.mean(), "sd": gamma.std(ddof=1)}
    return row | {"5%": low, "95%": high}


def _with_limit(
    rows: dict[str, dict[str, float]], spec: DisasterSpec, sample: Sample, risk: Array
) -> pd.DataFrame:
    delta, gamma = preferences_at(replace(spec, engine="exact"), sample, risk)
    limit = {"endless (quadrature)": {"mean delta": delta, "mean gamma": gamma}}
    return pd.DataFrame.from_dict(rows | limit, orient="index")
