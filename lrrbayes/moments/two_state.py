"""The financial moments for economies with two or more states.

They are the means, variances and autocorrelations of the excess return, `rf` and `zm`, and their
correlations with each other and with `g`. `zm` is that of the row before, which is known when `rf`
is set. Logs and Fisher's transform make each statistic nearly normal, with a spread that hardly
depends on its size.
"""

import math
from functools import lru_cache
from itertools import combinations

import numpy as np

from lrrbayes.core.jit import atanh, compiled, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.equilibrium import solve
from lrrbayes.economies.affine.system import System, fill, workspace
from lrrbayes.moments.moment_set import MomentSet
from lrrbayes.moments.prices import row_means
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.var_bootstrap import draw_samples, fit_autoregression
from lrrbayes.problem.derivatives import complex_step
from lrrbayes.statespace.autocovariance import (
    Feature,
    Table,
    add_features,
    mean_weights,
    tabulate,
)

_SERIES = ("rm-rf", "rf", "zm", "g")
_LAGS = (0, 0, 1, 0)
_PAIRS = tuple(combinations(range(4), 2))
NAMES = (
    *(f"mean {name}" for name in _SERIES[:3]),
    *(f"log variance {name}" for name in _SERIES[:3]),
    *(f"log(1 - autocorrelation) {name}" for name in _SERIES[:3]),
    *(f"correlation {_SERIES[a]}, {_SERIES[b]}".replace("zm", "last zm") for a, b in _PAIRS),
)
# The basic moments: three means, then these: four variances, three mean squared changes and six
# covariances.
_VARIANCES, _CHANGES, _COVARIANCES, _BASIC = 3, 7, 10, 16
# With one state, rf and zm can correlate perfectly. This factor keeps Fisher's transform finite.
_SHRINK = 0.99
# The covariance is from so many samples, within this budget of rows, each at most so long.
_SAMPLES, _BUDGET, _LONGEST = (500, 2000), 500_000, 20_000


@compiled
def _statistics(basic: Array) -> Array:
    """*Batched.* One less the autocorrelation is half the mean squared change over the variance."""
    out = np.empty((len(basic), _BASIC - 1), basic.dtype)
    for row in range(len(basic)):
        for i in range(3):
            variance = basic[row, _VARIANCES + i]
            out[row, i], out[row, 3 + i] = basic[row, i], log(variance)
            out[row, 6 + i] = log(0.5 * basic[row, _CHANGES + i] * reciprocal(variance))
        for i, (a, b) in enumerate(_PAIRS):
            scale = reciprocal(sqrt(basic[row, _VARIANCES + a] * basic[row, _VARIANCES + b]))
            out[row, 9 + i] = atanh(_SHRINK * basic[row, _COVARIANCES + i] * scale)
    return out


def _aligned(series: Array) -> Array:
    """`_SERIES` from the table's five, along the first axis."""
    g, _, rm, rf, _ = series[..., 1:]
    return np.array([rm - rf, rf, series[4, ..., :-1], g])


def _basic_moments(y: Array) -> Array:
    """For each path of the aligned (series, paths, rows)."""
    means, changes = y.mean(axis=2), np.diff(y[:3])
    centred = (y - means[:, :, None]).transpose(1, 0, 2)
    products = centred @ centred.transpose(0, 2, 1) / y.shape[2]
    squares = np.einsum("spt,spt->ps", changes, changes) / changes.shape[2]
    own, across = products[:, range(4), range(4)], products[:, *zip(*_PAIRS, strict=True)]
    return np.hstack([means[:3].T, own, squares, across])


def _contributions(y: Array, basic: Array) -> Array:
    centred = (y - y.mean(axis=1, keepdims=True))[:, 1:]
    terms = [*centred[:3], *centred**2, *np.diff(y[:3]) ** 2]
    terms += [centred[a] * centred[b] for a, b in _PAIRS]
    return np.column_stack(terms) @ complex_step(_statistics, basic, np.arange(_BASIC))[0].T


@lru_cache(maxsize=8)
def _table(rows: int, timing: Timing) -> Table:
    """The second moments expected in `rows` rows; with zero, the population's."""
    weights = -mean_weights(rows) if rows else np.zeros(1)
    weights[len(weights) // 2] += 1

    def centred(a: int, b: int) -> Feature:
        return Feature((_SERIES[a], _SERIES[b]), _LAGS[b] - _LAGS[a] - len(weights) // 2, weights)

    changes = [Feature((name, name), -1, np.array([-1.0, 2.0, -1.0])) for name in _SERIES[:3]]
    features = [*(centred(i, i) for i in range(4)), *changes, *(centred(*pair) for pair in _PAIRS)]
    return tabulate(features, timing)


@compiled
def _expected(
    theta: Array, system: System, table: Table, per_row: int, window: int, bias: Array
) -> Array:
    """*Batched.* The statistics of the expected basic moments, plus `bias`."""
    basic, n = np.empty((len(theta), _BASIC), theta.dtype), system.n
    m, registers = workspace(system, theta)
    covariances = np.empty((5, 2 * n + 5), theta.dtype)
    for row in range(len(theta)):
        priced = fill(system, theta, row, m, registers) and not math.isnan(solve(m, n)[1].mean.real)
        if priced and add_features(m, n, table, covariances, basic[row, _VARIANCES:]):
            basic[row, 0], basic[row, 1], basic[row, 2] = row_means(m, n, per_row, window)
        else:
            basic[row] = np.nan
    out = _statistics(basic)
    for row in range(len(out)):
        for i in range(len(bias)):
            out[row, i] += bias[i]
    return out


def _sampling_law(series: Array) -> tuple[Array, Array]:
    """The statistics' bias and covariance, in samples from a model that resembles the table.

    The bias is the gap between a statistic's mean and its value at the mean basic moments.
    """
    g, gd, rm, rf, zm = series
    # The next row's rf and this row's zm reveal the states.
    model = fit_autoregression(np.array([g[:-1], gd[:-1], (rm - rf)[:-1], rf[1:], zm[:-1]]))
    rows, rng = min(len(g), _LONGEST), np.random.default_rng(0)
    count, batch = np.clip(_BUDGET // rows, *_SAMPLES), max(1, _BUDGET // (10 * rows))
    parts = []
    for _ in range(-(-count // batch)):
        g, _, excess, rf, zm = draw_samples(model, batch, rows, rng)
        parts.append(_basic_moments(np.array([excess[:, 1:], rf[:, :-1], zm[:, :-1], g[:, 1:]])))
    basic = np.vstack(parts)
    drawn, shorter = _statistics(basic), rows / series.shape[1]
    bias = drawn.mean(axis=0) - _statistics(basic.mean(axis=0, keepdims=True))[0]
    return shorter * bias, shorter * np.cov(drawn.T)


def two_state_moments(
    series: Array, economy: TimedEconomy, same_length: bool, tolerance: float
) -> MomentSet:
    """The statistics of the five series, each with a relative error of `tolerance`."""
    timing, y = economy.timing, _aligned(series)
    basic, (bias, covariance) = _basic_moments(y[:, None]), _sampling_law(series)
    table = _table(y.shape[1] * same_length, timing)
    constants = (table, timing.per_row, timing.price_window, bias * same_length)
    # A level's origin is arbitrary, so its size is 2.5 standard deviations; a variance's log moves
    # twice as much as a standard deviation does.
    sizes = np.r_[abs(basic[0, 0]), 2.5 * y[1:3].std(axis=1), np.full(6, 2.0), np.ones(6)]
    return MomentSet(
        NAMES,
        lambda paths: _statistics(_basic_moments(_aligned(paths))).mean(axis=0),
        _contributions(y, basic),
        lambda theta: _expected(np.ascontiguousarray(theta), economy.system_at(theta), *constants),
        same_length=same_length,
        model_covariance=lambda _: covariance,
        model_only=True,
        floor=tolerance * sizes,
    )
