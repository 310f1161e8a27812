"""Grammig and Kuechlin's auxiliary models for growth: HAR (25) and AR-ARCH (A-19 to A-21).

The HAR model regresses `g` and `gd` on their recent lags and on their last aggregates over two
longer horizons. Its parameters are functions of the means and the covariance matrix of the
regression's variables, so the binding function follows from the model's autocovariances.
"""

from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.moments.bartlett import bartlett_covariance
from lrrbayes.moments.moment_set import MomentSet, as_samples
from lrrbayes.moments.statistics import growth_of
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.volatility import measure_volatility
from lrrbayes.problem.derivatives import complex_step
from lrrbayes.statespace.features import GROWTH_PAIRS, Feature, Features, mean_covariance

# Lags and horizons by the data's frequency. The paper has no annual application.
DEFAULTS: dict[str, tuple[int, tuple[int, ...]]] = {
    "monthly": (6, (12, 36)),
    "quarterly": (6, (4, 12)),
    "annual": (2, (3, 6)),
}
# The paper's weight on the means and sds of growth; the other statistics have one.
_PAPER_WEIGHT = 1e4


class _Regression(NamedTuple):
    """The variables are `g` and `gd` under each filter in turn; the first filter is the identity.

    The features are the covariance matrix's upper triangle, and then the three covariances of the
    sample means; `entry` gives each cell's feature.
    """

    filters: list[Array]
    gains: Array
    features: Features
    entry: Array


@lru_cache(maxsize=8)
def _design(lags: int, horizons: tuple[int, ...], timing: Timing, n: int) -> _Regression:
    filters = [np.eye(lag + 1)[lag] for lag in range(lags + 1)]
    filters += [np.r_[0.0, np.convolve(np.ones(h), np.ones(h) / h)] for h in horizons]
    size = 2 * len(filters)
    features: list[Feature] = []
    entry = np.zeros((size, size), dtype=int)
    for i, j in combinations_with_replacement(range(size), 2):
        lead, base = (i, j) if i % 2 >= j % 2 else (j, i)
        entry[i, j] = entry[j, i] = len(features)
        first, second = filters[lead // 2], filters[base // 2]
        pair = GROWTH_PAIRS[i % 2 + j % 2]
        features.append(Feature(pair, 1 - len(first), np.convolve(first[::-1], second)))
    features += [mean_covariance(pair, n) for pair in GROWTH_PAIRS]
    gains = np.repeat([f.sum() for f in filters], 2)
    return _Regression(filters, gains, Features(timing, GROWTH, tuple(features)), entry)


def _variables(samples: Columns, filters: list[Array]) -> Array:
    """The regression's variables, as (variable, sample, row)."""
    growth = growth_of(samples)
    lost = max(map(len, filters)) - 1
    rows = growth.shape[-1]
    blocks = [
        growth[:, :, lost - len(f) + 1 : rows - len(f) + 1]
        if np.count_nonzero(f) == 1
        else oaconvolve(growth, f[None, None], mode="valid", axes=-1)[..., lost - len(f) + 1 :]
        for f in filters
    ]
    return np.concatenate(blocks)


def _auxiliary(means: Array, covariance: Array, shown: list[int], residual_scale: float) -> Array:
    """*Batched.* Constants, slopes, residual moments, then the `shown` means and deviations."""
    try:
        slopes = np.linalg.solve(covariance[:, 2:, 2:], covariance[:, 2:, :2])
    except np.linalg.LinAlgError:
        slopes = np.nan * covariance[:, 2:, :2]
    constants = means[:, :2] - (means[:, None, 2:] @ slopes)[:, 0]
    residual = (covariance[:, :2, :2] - covariance[:, :2, 2:] @ slopes) * residual_scale
    variances = np.hstack([residual[:, [0, 1], [0, 1]], covariance[:, shown, shown]])
    deviations = np.sqrt(np.where(variances.real > 0, variances, np.nan))
    parts = [constants, slopes.reshape(len(means), -1), deviations[:, :2], residual[:, 0, 1:]]
    return np.hstack([*parts, means[:, shown], deviations[:, 2:]])


def _given_regressors(errors: Array, model: Array, sample: Array) -> Array:
    """The statistics' `errors`, a row each, with the slopes' precision that of the sample.

    A regression's slopes have the covariance `G^-1` times its residuals', for the regressors'
    sample covariance `G`. Slow aggregates make that far from the model's, so the slopes' errors
    are multiplied by `(G^-1 G_model)^(1/2)`.
    """
    if not np.isfinite(model).all():
        return errors
    spectrum = Spectrum.of(sample[2:, 2:])
    whitener = spectrum.whitener()
    count = spectrum.size
    values, vectors = np.linalg.eigh(whitener @ model[2:, 2:] @ whitener.T)
    root = whitener.T @ (vectors * np.sqrt(np.abs(values))) @ vectors.T @ spectrum.root().T
    rows = slice(2, 2 + 2 * count)
    result = errors.copy()
    result[rows] = (root @ errors[rows].reshape(count, -1)).reshape(2 * count, -1)
    return result


def _names(lags: int, horizons: tuple[int, ...]) -> list[str]:
    aggregates = [f"{y}[{h}]" for h in horizons for y in GROWTH]
    regressors = [f"{y}(-{lag})" for lag in range(1, lags + 1) for y in GROWTH]
    regressors += [f"{name}(-1)" for name in aggregates]
    return [
        *(f"constant {y}" for y in GROWTH),
        *(f"{y} on {x}" for x in regressors for y in GROWTH),
        *("residual sd g", "residual sd gd", "residual covariance"),
        *(f"{what} {y}" for what in ("mean", "sd") for y in (*GROWTH, *aggregates)),
    ]


def har_moments(
    columns: Columns, economy: TimedEconomy, lags: int, horizons: tuple[int, ...], same_length: bool
) -> MomentSet:
    """The HAR parameters, with the means and deviations of growth and of its aggregates."""
    increasing = list(horizons) == sorted(set(horizons)) and all(2 * h - 1 > lags for h in horizons)
    if not (1 <= lags <= 24 and 1 <= len(horizons) <= 4 and increasing and horizons[-1] <= 120):
        raise SettingsError(
            "har_lags must be from 1 to 24, and har_horizons one to four increasing lengths, up "
            "to 120, each more than half of har_lags + 1"
        )
    n = len(columns["g"])
    size = 2 * (1 + lags + len(horizons))
    used = n - 2 * horizons[-1] + 1
    if used < 3 * size:
        raise DataError(
            f"{n} rows are too few for the HAR model, which needs {n - used + 3 * size}; "
            "lower har_lags or har_horizons"
        )
    filters, gains, features, entry = _design(lags, horizons, economy.timing, used)
    of_model = economy.features(features)
    sums = features.sums[: -len(GROWTH_PAIRS)]
    pairs = np.array([GROWTH_PAIRS.index(f.pair) for f in sums])
    shown = [0, 1, *range(2 * lags + 2, size)]
    upper = np.triu_indices(size)
    of_series = np.arange(size) % 2
    mean_gains = np.outer(gains, gains)[upper]
    volatility = measure_volatility(columns, economy.timing.rows_per_year)

    def moments(samples: Columns) -> tuple[Array, Array, Array]:
        y = _variables(samples, filters).transpose(1, 0, 2)
        means = y.mean(axis=2)
        centred = y - means[:, :, None]
        return means, centred @ centred.transpose(0, 2, 1) / y.shape[2], centred

    def sample(samples: Columns) -> Array:
        means, covariance, centred = moments(samples)
        rows = centred.shape[2]
        scale = rows / (rows - size + 2) if same_length else 1.0
        return _auxiliary(means, covariance, shown, scale).mean(axis=0)

    def binding(base: Array) -> Array:
        return _auxiliary(base[:, of_series] * gains, base[:, 2:][:, entry], shown, 1.0)

    def model_base(theta: Array) -> Array:
        values = of_model(theta)
        centred = values[:, 2:-3]
        if same_length:
            centred = centred - mean_gains * values[:, -3:][:, pairs]
        return np.hstack([values[:, :2], centred])

    def slopes_at(base: Array) -> Array:
        return complex_step(binding, base, np.arange(base.shape[1]))[0]

    def covariance(theta: Array, given_regressors: bool = False) -> Array:
        base = model_base(theta[None])
        inner = bartlett_covariance(theta, economy, used, sums, base[0, 2:], volatility)
        slopes = slopes_at(base)
        if given_regressors:
            slopes = _given_regressors(slopes, base[0, 2:][entry], gram)
        return slopes @ inner @ slopes.T

    means, gram, centred = (values[0] for values in moments(as_samples(columns)))
    slopes = slopes_at(np.r_[means[:2], gram[upper]][None])
    contributions = centred[:2].T @ slopes[:, :2].T
    for i in range(size):
        contributions += (centred[i] * centred[i:]).T @ slopes[:, 2 + entry[i, i:]].T
    names = _names(lags, horizons)
    redundant = [x for x in names if x.startswith(("constant", "sd ")) or x.endswith("]")]
    favoured = np.isin(names, ["mean g", "mean gd", "sd g", "sd gd"])
    return MomentSet(
        names,
        sample,
        contributions,
        lambda theta: binding(model_base(theta)),
        same_length=same_length,
        paper_weights=np.where(favoured, _PAPER_WEIGHT, 1.0),
        model_covariance=covariance,
        test_covariance=partial(covariance, given_regressors=True),
        redundant=redundant,
    )


def autoregression_residuals(g: Array) -> Array:
    """The residuals of an AR(1) with a constant, fitted to one series."""
    before = g[:-1] - g[:-1].mean()
    after = g[1:] - g[1:].mean()
    return after - (before @ after) / (before @ before) * before


def arch_moments(columns: Columns, lags: int) -> MomentSet:
    """The regression of the squared AR(1) residual of `g` on its lags, with its residual's sd."""
    if not 1 <= lags <= min(120, len(columns["g"]) // 5):
        raise SettingsError("arch_lags must be from 0 to 120, and at most a fifth of the rows")

    def regression(g: Array) -> tuple[Array, Array, Array, Array]:
        squares = autoregression_residuals(g) ** 2
        window = np.lib.stride_tricks.sliding_window_view(squares, lags + 1)[:, ::-1]
        x = np.column_stack([np.ones(len(window)), window[:, 1:]])
        gram = x.T @ x / len(x)
        slopes = np.linalg.solve(gram, x.T @ window[:, 0] / len(x))
        return slopes, window[:, 0] - x @ slopes, x, gram

    def sample(samples: Columns) -> Array:
        slopes, residuals, _, _ = regression(samples["g"][0])
        return np.r_[slopes, residuals.std()]

    _, residuals, x, gram = regression(columns["g"])
    influence = np.linalg.solve(gram, x.T * residuals).T
    return MomentSet(
        ["ARCH constant", *(f"ARCH lag {i + 1}" for i in range(lags)), "ARCH residual sd"],
        sample,
        np.column_stack([influence, residuals**2 / (2 * residuals.std())]),
        None,
        redundant=["ARCH constant"],
    )
