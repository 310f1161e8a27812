"""The basic moments of returns and the price-dividend ratio, exact and in a sample.

Every financial moment set is a function of these twelve. `rf` and its gross form `Rf` are paired
with the `zm` of the row before, which is known when `rf` is set; a sample's first row therefore
serves only as that lag.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrrbayes._numerics import exp, kernel
from lrrbayes._typing import Array
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.parameters import (
    DELTA,
    MU_D,
    NU,
    PHI,
    PHI_D,
    PHI_E,
    PSI,
    RHO,
    SIGMA,
    SIGMA_W,
)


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
_RM, _RF, _ZM = range(3)


@kernel
def raw_means(series: Array) -> Array:
    """For each path of (series, paths, rows), the raw moments that `centre` takes."""
    out = np.zeros((series.shape[1], _COUNT + 1))
    for path in range(series.shape[1]):
        total = out[path]
        for t in range(1, series.shape[2]):
            rm, rf, zm = series[2, path, t], series[3, path, t], series[4, path, t - 1]
            gross, excess = math.exp(rf), rm - rf
            x = math.exp(rm) - gross
            row = (1 / gross, x, x * x, x * rf, excess, rf, zm)
            products = (excess * excess, rf * rf, zm * zm, rf * zm, gross * zm, gross)
            for i, value in enumerate(row + products):
                total[i] += value
    return out / (series.shape[2] - 1)


def centre(raw: Array) -> Array:
    """*Batched.* The basic moments from raw ones."""
    excess, rf, zm, gross = raw[:, 4], raw[:, 5], raw[:, 6], raw[:, _COUNT]
    products = np.column_stack([excess**2, rf**2, zm**2, rf * zm, gross * zm])
    return np.hstack([raw[:, :7], raw[:, 7:_COUNT] - products])


@kernel
def _add_state(cov: Array, loads: Array, persistence: Any, variance: Any, periods: int) -> None:
    """Add the covariance of three series that load on the recent values of an AR(1) state.

    With `periods`, remove from `rf` and `zm` what a sample of that length loses to its mean.
    """
    if variance.real == 0:
        return
    a = b = c = aa = ab = bb = bc = cc = 0 * variance
    sum_b = sum_c = 0 * variance
    for j in range(loads.shape[1]):
        a, b = persistence * a + loads[_RM, j], persistence * b + loads[_RF, j]
        c = persistence * c + loads[_ZM, j]
        aa, ab, bb, bc, cc = aa + a * a, ab + a * b, bb + b * b, bc + b * c, cc + c * c
        sum_b, sum_c = sum_b + loads[_RF, j], sum_c + loads[_ZM, j]
    stationary = 1 / ((1 - persistence) * (1 + persistence))
    tail, lost = persistence * persistence * stationary, 0 * variance
    if periods:
        y = 2 * periods * (1 - persistence) / (1 + persistence)
        share = 1 - y / 3 + y * y / 12 if y.real < 1e-3 else 2 * (y - 1 + exp(-y)) / (y * y)
        lost = share * stationary
    cov[0] += variance * (aa + tail * a * a)
    cov[1] += variance * (ab + tail * a * b)
    cov[2] += variance * (bb + tail * b * b)
    cov[3] += variance * (bb + tail * b * b - lost * sum_b * sum_b)
    cov[4] += variance * (bc + tail * b * c - lost * sum_b * sum_c)
    cov[5] += variance * (cc + tail * c * c - lost * sum_c * sum_c)


@kernel
def exact_prices(theta: Array, per_row: int, window: int, rows: int) -> Array:
    """*Batched.* The basic moments, with returns lognormal and the log of a sum linearised.

    `window` periods' dividends divide the price. With `rows`, the variances and covariances of
    `rf` and `zm` are those expected in a sample of that length; with zero, the population's.
    """
    out = np.full((len(theta), _COUNT), np.nan, dtype=theta.dtype)
    # Loadings on x, on the variance and on dividend shocks, by periods before the row's end.
    loads = np.zeros((3, 3, per_row + window + 1), dtype=theta.dtype)
    on_x, on_s, on_u = loads[0], loads[1], loads[2]
    cov = np.zeros(6, dtype=theta.dtype)
    for row in range(len(theta)):
        p = theta[row]
        if not (p[PSI].real > 1e-100 and p[DELTA].real > 0 and max(abs(p[RHO]), abs(p[NU])) < 1):
            continue
        m, market = eq.equilibrium(p)
        if math.isnan(market.z_bar.real):
            continue
        mean_rf, A1_f, A2_f = eq.risk_free(p, m)
        loads[:] = 0
        for j in range(per_row):
            on_x[_RM, j] += market.kappa1 * market.A1
            on_s[_RM, j] += market.kappa1 * market.A2
            on_x[_RM, j + 1], on_s[_RM, j + 1], on_u[_RM, j] = p[PHI] - market.A1, -market.A2, 1
            on_x[_RF, j + 1], on_s[_RF, j + 1] = A1_f, A2_f
        on_x[_ZM, per_row], on_s[_ZM, per_row] = market.A1, market.A2
        for j in range(window - 1):
            weight = (window - 1 - j) / window
            on_x[_ZM, per_row + j + 1], on_u[_ZM, per_row + j] = weight * p[PHI], weight

        variance = p[SIGMA] * p[SIGMA]
        var_e, var_u = p[PHI_E] * p[PHI_E] * variance, p[PHI_D] * p[PHI_D] * variance
        cov[:] = 0
        _add_state(cov, on_x, p[RHO], var_e, rows * per_row)
        _add_state(cov, on_s, p[NU], p[SIGMA_W] * p[SIGMA_W], rows * per_row)
        _add_state(cov, on_u, 0 * variance, var_u, rows * per_row)
        var_rm, cov_rm_rf, var_rf = cov[0], cov[1], cov[2]

        rm = per_row * (market.kappa0 + (market.kappa1 - 1) * market.z_bar + p[MU_D])
        rf = per_row * mean_rf
        # The log of a mean exceeds the mean of the logs by half their variance in the window.
        trend = p[MU_D] * p[MU_D] + p[PHI] * p[PHI] * var_e / ((1 - p[RHO]) * (1 + p[RHO]))
        jensen = (window * window - 1) / 24 * (var_u * (2 / window) + trend)
        zm = market.z_bar - math.log(window) + p[MU_D] * ((window - 1) / 2) - jensen
        Rm, Rf = exp(rm + var_rm * 0.5), exp(rf + var_rf * 0.5)
        squared = Rm * Rm * exp(var_rm) - 2 * Rm * Rf * exp(cov_rm_rf) + Rf * Rf * exp(var_rf)
        managed = Rm * (rf + cov_rm_rf) - Rf * (rf + var_rf)
        means = (exp(var_rf * 0.5 - rf), Rm - Rf, squared, managed, rm - rf, rf, zm)
        spreads = (var_rm - 2 * cov_rm_rf + var_rf, cov[3], cov[5], cov[4], Rf * cov[4])
        for i, value in enumerate(means + spreads):
            out[row, i] = value
    return out
