"""The moments of portfolios: a regression of their dividend growth, and their mean prices.

Dividend growth is regressed on consumption growth, on its mean over the two years before (Bansal,
Dittmar and Lundblad 2005), and on the market's dividend growth. The four coefficients and the
residual's standard deviation are matched to those that the economy implies.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.signal import lfilter

from lrrbayes.core.batched import Batched
from lrrbayes.core.jit import compiled, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.assets import series_of
from lrrbayes.data.observables import EXCESS, Columns, Timing
from lrrbayes.errors import DataError
from lrrbayes.moments.moment_set import MomentSet, as_samples, kept_rows, spread_over
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.derivatives import complex_step
from lrrbayes.statespace.features import Feature, Features, mean_covariance
from lrrbayes.statespace.system import LinearSystem

# The years of past consumption growth that stand for its expected part.
_PAST_YEARS = 2
_REGRESSORS = ("g", "past g", "gd")
_SIZE = len(_REGRESSORS) + 1
_PAIRS = tuple(combinations_with_replacement(range(_SIZE), 2))
# Five rows for each of the regression's statistics.
FEWEST_ROWS = 25


def _variables(asset: str, timing: Timing) -> list[tuple[str, Array]]:
    """The regressors and then the regressand, each as a column and weights on its lags.

    Consumption growth is averaged over as many rows as dividend growth is.
    """
    now = timing.growth_window // timing.per_row
    past = _PAST_YEARS * timing.rows_per_year
    return [
        ("g", np.full(now, 1 / now)),
        ("g", np.r_[np.zeros(now), np.full(past, 1 / past)]),
        ("gd", np.ones(1)),
        (series_of(asset, "gd"), np.ones(1)),
    ]


@compiled
def _regression(basic: Array) -> Array:
    """*Batched.* The constant, slopes and residual sd, from the means and `_PAIRS`' covariances."""
    last = _SIZE - 1
    out = np.empty((len(basic), _SIZE + 1), basic.dtype)
    table = np.empty((_SIZE, _SIZE), basic.dtype)
    for row in range(len(basic)):
        for number, (i, j) in enumerate(_PAIRS):
            table[i, j] = table[j, i] = basic[row, _SIZE + number]
        # Gauss-Jordan elimination leaves the slopes, and the residual variance, in the last column.
        for pivot in range(last):
            inverse = reciprocal(table[pivot, pivot])
            for j in range(pivot + 1, _SIZE):
                table[pivot, j] *= inverse
                for i in range(_SIZE):
                    if i != pivot:
                        table[i, j] -= table[i, pivot] * table[pivot, j]
        out[row, 0] = basic[row, last]
        for i in range(last):
            out[row, 0] -= table[i, last] * basic[row, i]
            out[row, 1 + i] = table[i, last]
        out[row, _SIZE] = sqrt(table[last, last])
    return out


def _filtered(samples: Columns, variables: Sequence[tuple[str, Array]]) -> Array:
    """The variables along a new first axis, from the first row that has all their lags."""
    lags = max(len(weights) for _, weights in variables) - 1
    return np.array([lfilter(w, 1.0, samples[column])[..., lags:] for column, w in variables])


def _terms(y: Array) -> Array:
    """The variables and their centred products, whose means over rows `_regression` takes."""
    centred = y - y.mean(axis=-1, keepdims=True)
    return np.array([*y, *(centred[i] * centred[j] for i, j in _PAIRS)])


@lru_cache(maxsize=32)
def _features(asset: str, rows: int, timing: Timing) -> Features:
    """The variables' means, and their covariances expected in a sample of `rows` rows."""
    variables = _variables(asset, timing)

    def centred(i: int, j: int) -> Feature:
        (a, lead), (b, base) = variables[i], variables[j]
        of_means = mean_covariance((a, b), rows)
        centring = (of_means.lags == 0) - of_means.weights
        weights = np.convolve(np.convolve(lead[::-1], base), centring)
        return Feature((a, b), of_means.first_lag + 1 - len(lead), weights)

    columns = tuple(column for column, _ in variables)
    return Features(timing, columns, tuple(centred(*pair) for pair in _PAIRS))


def complete_rows(series: Array) -> Array:
    """Which rows have a value for each of the (series, row)."""
    return ~np.asarray(np.isnan(series).any(axis=0))


def _require_rows(used: Array, what: str) -> None:
    if used.sum() < FEWEST_ROWS:
        raise DataError(
            f"only {used.sum()} rows have {what}, and {FEWEST_ROWS} are needed; leave a portfolio "
            "out, or use a longer table"
        )


def dividend_moments(columns: Columns, economy: TimedEconomy, asset: str) -> MomentSet:
    """The regression of a portfolio's dividend growth. Rows with a gap are left out."""
    variables = _variables(asset, economy.timing)
    column = series_of(asset, "gd")
    y = _filtered(columns, variables)
    used = complete_rows(y)
    _require_rows(used, f"{column}, gd and {_PAST_YEARS} earlier years of g")
    terms = _terms(y[:, used])
    # Regressors are measured from the data's means. The constant is then mean growth itself, which
    # a posterior that gives up a slope can still match.
    origin = np.zeros(len(terms))
    origin[: len(_REGRESSORS)] = terms[: len(_REGRESSORS)].mean(axis=1)
    basic = terms.mean(axis=1)[None] - origin
    if not _regression(basic)[0, -1] > 1e-6 * y[-1, used].std() > 0:
        raise DataError(
            f"column {column!r} is constant, or a linear function of g and gd, so the portfolio "
            "has no shock of its own; leave it out"
        )
    slopes = complex_step(_regression, basic, np.arange(basic.shape[1]))[0]
    rows = int(used.sum())
    of_model = economy.features(_features(asset, rows, economy.timing))
    # Each slope takes a degree of freedom from the sample's residuals.
    shrink = np.r_[np.ones(_SIZE), math.sqrt(1 - len(_REGRESSORS) / (rows - 1))]

    def sample(samples: Columns) -> Array:
        own = _terms(kept_rows(_filtered(samples, variables), used)).mean(axis=-1)
        return _regression(np.ascontiguousarray(own.T - origin)).mean(axis=0)

    names = [f"slope {column} on {name}" for name in _REGRESSORS]
    return MomentSet(
        [f"mean {column} given the regressors' means", *names, f"residual sd {column}"],
        sample,
        spread_over(terms.T @ slopes.T, used),
        lambda theta: shrink * _regression(of_model(theta) - origin),
        same_length=True,
    )


def surprise_covariance(system: LinearSystem, a: int | slice, b: int | slice) -> Array:
    """*Batched.* The mean covariance of what is unexpected in the series `a` and `b`."""
    return np.einsum("b...k,b...k,bk->b...", system.D[:, a], system.D[:, b], system.V[:, :, 0])


def model_premia(economy: TimedEconomy, assets: Sequence[str]) -> Batched:
    """Each mean log excess return plus half its variance, in percent a year."""
    systems = economy.linear_systems(tuple(series_of(asset, EXCESS) for asset in assets))
    assert systems is not None
    each = slice(None)

    def premia(theta: Array) -> Array:
        system = systems(theta)
        half_variances = surprise_covariance(system, each, each) / 2
        return 100 * economy.timing.per_year * (system.d + half_variances)

    return premia


def model_ratios(economy: TimedEconomy, assets: Sequence[str]) -> Batched:
    """The mean of each log price-dividend ratio, with the table's conventions."""
    return economy.features(Features(economy.timing, tuple(series_of(x, "zm") for x in assets)))


def excess_returns(columns: Columns, assets: Sequence[str]) -> Array:
    """The assets' log excess returns, along a new first axis."""
    return np.array([columns[asset] - columns["rf"] for asset in assets])


def premium_terms(excess: Array, timing: Timing) -> Array:
    """The terms whose mean over rows is a sample's premium, in the units of `model_premia`."""
    rows = excess.shape[-1]
    squares = (excess - excess.mean(axis=-1, keepdims=True)) ** 2 * rows / (rows - 1)
    return 100 * timing.rows_per_year * (excess + squares / 2)


def price_moments(
    columns: Columns, economy: TimedEconomy, assets: Sequence[str], tolerance: float
) -> MomentSet:
    """Each portfolio's premium and mean price ratio, with a relative error of `tolerance`."""
    ratios = [series_of(asset, "zm") for asset in assets]
    premia = [f"premium {asset}" for asset in assets]
    means = [f"mean {ratio}" for ratio in ratios]
    used = complete_rows(np.array([columns[name] for name in ("rf", *assets, *ratios)]))
    _require_rows(used, "rf and every portfolio's return and price ratio")

    def terms(samples: Columns) -> Array:
        excess = kept_rows(excess_returns(samples, assets), used)
        levels = kept_rows(np.array([samples[ratio] for ratio in ratios]), used)
        return np.concatenate([premium_terms(excess, economy.timing), levels])

    def sample(samples: Columns) -> Array:
        if not all(asset in samples for asset in assets):
            return np.full(2 * len(assets), np.nan)
        return terms(samples).mean(axis=(1, 2))

    seen = terms(as_samples(columns))[:, 0]
    own_premia, own_ratios = np.split(seen, 2)
    # As for the market, a level's size is 2.5 standard deviations.
    sizes = np.r_[np.abs(own_premia.mean(axis=1)), 2.5 * own_ratios.std(axis=1)]
    of_model = (model_premia(economy, assets), model_ratios(economy, assets))
    return MomentSet(
        [*premia, *means],
        sample,
        spread_over(seen.T, used),
        lambda theta: np.hstack([function(theta) for function in of_model]),
        same_length=True,
        floor=tolerance * sizes,
        # The mean return is mean dividend growth plus the mean yield, which the ratio gives.
        identities=list(zip(premia, means, strict=True)),
    )
