"""The basic moments of returns and the price-dividend ratio, exact and in a sample.

Each of the papers' financial moment sets is a function of these twelve. `rf` and its gross form
`Rf` are paired with the `zm` of `lag` rows before; a sample's first rows serve only as that lag.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.equilibrium import solve
from lrrbayes.economies.affine.system import (
    CLAIM,
    EXCESS,
    GD,
    RF,
    STATES,
    VARIANCE,
    ZM,
    System,
    fill,
    workspace,
)
from lrrbayes.statespace.autocovariance import Feature, Table, add_features, tabulate


class Prices(NamedTuple):
    """Means of `1/Rf`, `X = Rm - Rf`, `X^2` and `X rf`; then moments of the logs."""

    discount: Array
    premium: Array
    premium_squared: Array
    managed: Array
    mean_excess: Array
    mean_rf: Array
    mean_zm: Array
    var_excess: Array
    var_rf: Array
    var_zm: Array
    cov_rf_zm: Array
    cov_gross_rf_zm: Array


_COUNT = len(Prices._fields)
# The lag of `zm`, by the option `pairing`. A row's `rf` is set when the row before ends.
PAIRING_LAGS = {"same-row": 0, "known": 1, "predictive": 2}


@compiled
def raw_means(series: Array, lag: int) -> Array:
    """For each path of (series, paths, rows), the raw moments that `centre` takes."""
    out = np.zeros((series.shape[1], _COUNT + 1))
    for path in range(series.shape[1]):
        total = out[path]
        for t in range(lag, series.shape[2]):
            rm, rf, zm = series[2, path, t], series[3, path, t], series[4, path, t - lag]
            gross, excess = math.exp(rf), rm - rf
            x = math.exp(rm) - gross
            row = (1 / gross, x, x * x, x * rf, excess, rf, zm)
            products = (excess * excess, rf * rf, zm * zm, rf * zm, gross * zm, gross)
            for i, value in enumerate(row + products):
                total[i] += value
    return out / (series.shape[2] - lag)


def centre(raw: Array) -> Array:
    """*Batched.* The basic moments from raw ones."""
    excess, rf, zm, gross = raw[:, 4], raw[:, 5], raw[:, 6], raw[:, _COUNT]
    products = np.column_stack([excess**2, rf**2, zm**2, rf * zm, gross * zm])
    return np.hstack([raw[:, :7], raw[:, 7:_COUNT] - products])


@lru_cache(maxsize=8)
def price_table(timing: Timing, lag: int) -> Table:
    """The features that `exact_prices` takes."""
    pairs = (("rm-rf", "rm-rf"), ("rm-rf", "rf"), ("rf", "rf"), ("rf", "zm"), ("zm", "zm"))
    features = [Feature(pair, lag if pair == ("rf", "zm") else 0, np.ones(1)) for pair in pairs]
    return tabulate(features, timing)


@in_place
def _dividend_noise(m: Array, n: int) -> Any:
    """The mean variance of a period's unexpected dividend growth."""
    total = 0 * m[0, 0]
    for k in range(1 + n, m.shape[1]):
        total += m[GD, k] * m[GD, k] * m[VARIANCE, k]
    return total


@in_place
def row_means(m: Array, n: int, per_row: int, window: int) -> tuple[Any, Any, Any]:
    """A table's mean excess return, `rf` and `zm`, when `window` dividends divide the price."""
    trend = m[GD, 0] * m[GD, 0]
    for i in range(n):
        for j in range(n):
            trend += m[GD, 1 + i] * m[GD, 1 + j] * m[STATES + 2 * n + i, 1 + j]
    # The log of a mean exceeds the mean of the logs by half their variance in the window.
    jensen = (window * window - 1) / 24 * (_dividend_noise(m, n) * (2 / window) + trend)
    zm = m[ZM, 0] - math.log(window) + m[GD, 0] * ((window - 1) / 2) - jensen
    return per_row * m[EXCESS, 0], per_row * m[RF, 0], zm


@in_place
def _share_in_mean(persistence: Any, periods: int) -> Any:
    """The variance of an AR(1)'s sample mean over its own, as in continuous time."""
    y = 2 * periods * (1 - persistence) * reciprocal(1 + persistence)
    if y.real < 1e-3:
        return 1 - y * (1 / 3) + y * y * (1 / 12)
    return 2 * (y - 1 + exp(-y)) * reciprocal(y * y)


@in_place
def _lost_to_means(
    m: Array, n: int, kappa1: Any, per_row: int, window: int, periods: int
) -> tuple[Any, Any, Any]:
    """The variance of the sample mean of `rf`, its covariance with `zm`'s, and `zm`'s variance."""
    lags, over = (window - 1) / 2, reciprocal(kappa1)
    zm_zm = lags * lags * _dividend_noise(m, n) * _share_in_mean(0.0, periods)
    rf_rf = rf_zm = 0 * zm_zm
    for i in range(n):
        if m[STATES + 2 * n + i, 1 + i] == 0:
            continue
        share = _share_in_mean(m[STATES + i, 1 + i], periods)
        rf_i, zm_i = per_row * m[RF, 1 + i], m[CLAIM, 1 + i] * over + lags * m[GD, 1 + i]
        for j in range(n):
            lost = share * m[STATES + 2 * n + i, 1 + j]
            rf_j, zm_j = per_row * m[RF, 1 + j], m[CLAIM, 1 + j] * over + lags * m[GD, 1 + j]
            rf_rf, zm_zm = rf_rf + lost * rf_i * rf_j, zm_zm + lost * zm_i * zm_j
            rf_zm += lost * (rf_i * zm_j + zm_i * rf_j) * 0.5
    return rf_rf, rf_zm, zm_zm


@compiled
def exact_prices(
    theta: Array, system: System, table: Table, per_row: int, window: int, rows: int
) -> Array:
    """*Batched.* The basic moments, with returns lognormal and the log of a sum linearised.

    `window` periods' dividends divide the price. With `rows`, the variances and covariances of
    `rf` and `zm` are those expected in a sample of that length; with zero, the population's.
    """
    out, n = np.full((len(theta), _COUNT), np.nan, dtype=theta.dtype), system.n
    m, registers = workspace(system, theta)
    covariances, f = np.empty((5, 2 * n + 5), theta.dtype), np.empty(5, theta.dtype)
    for row in range(len(theta)):
        if not fill(system, theta, row, m, registers):
            continue
        market = solve(m, n)[1]
        if math.isnan(market.mean.real) or not add_features(m, n, table, covariances, f):
            continue
        excess, rf, zm = row_means(m, n, per_row, window)
        var_excess, var_rf, rf_zm, var_zm = f[0], f[2], f[3], f[4]
        var_rm, cov_rm_rf = var_excess + 2 * f[1] + var_rf, f[1] + var_rf
        Rm, Rf = exp(excess + rf + var_rm * 0.5), exp(rf + var_rf * 0.5)
        squared = Rm * Rm * exp(var_rm) - 2 * Rm * Rf * exp(cov_rm_rf) + Rf * Rf * exp(var_rf)
        managed = Rm * (rf + cov_rm_rf) - Rf * (rf + var_rf)
        means = (exp(var_rf * 0.5 - rf), Rm - Rf, squared, managed, excess, rf, zm)
        if rows:
            lost = _lost_to_means(m, n, market.kappa1, per_row, window, rows * per_row)
            var_rf, rf_zm, var_zm = var_rf - lost[0], rf_zm - lost[1], var_zm - lost[2]
        for i, value in enumerate((*means, var_excess, var_rf, var_zm, rf_zm, Rf * rf_zm)):
            out[row, i] = value
    return out
