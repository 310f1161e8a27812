"""The latent states and the pricing kernel as functions of observables, as compiled kernels.

Constantinides and Ghosh (2008), equations 10-13 and 21-24. With `y = (rf, zm, s)` at a period's
start, where `rf` is the rate about to be earned, and `y'` at its end:

    m' = c1 + c2 g' + (c3, c4, c5) . (y' - y / kappa1)
"""

import math
from typing import Any

import numpy as np

from lrrbayes._numerics import exp, kernel
from lrrbayes._typing import Array
from lrrbayes.economies.cointegrated.equilibrium import prices
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.parameters import GAMMA, MU_C, PSI


@kernel
def state_loadings(p: Array, m: eq.Pricing, market: eq.Claim, A3: Any) -> tuple[Any, Any]:
    """The coefficients of `x`, and of `sigma_t^2 - sigma^2`, on `(1, rf, zm, s)`."""
    mean_rf, A1_f, A2_f = eq.risk_free(p, m)
    D = market.A1 * A2_f - market.A2 * A1_f
    if not abs(D.real) > 0:  # Numba raises on a complex division by zero.
        D = D + math.nan
    x_rf, x_zm, v_rf, v_zm = -market.A2 / D, A2_f / D, market.A1 / D, -A1_f / D
    return (
        (-x_rf * mean_rf - x_zm * market.z_bar, x_rf, x_zm, -A3 * x_zm),
        (-v_rf * mean_rf - v_zm * market.z_bar, v_rf, v_zm, -A3 * v_zm),
    )


@kernel
def coefficients(theta: Array, cointegrated: bool) -> tuple[Array, Array]:
    """*Batched.* `c1` to `c5` and `kappa1`, then `z_bar`, `zm_bar` and the mean of `rf`.

    NaN where the economy has no solution.
    """
    out, levels = np.empty((len(theta), 6), theta.dtype), np.empty((len(theta), 3), theta.dtype)
    for row in range(len(theta)):
        p = theta[row]
        m, market, A3 = prices(p, cointegrated)
        x, v = state_loadings(p, m, market, A3)
        c, k = 1 / p[PSI] - p[GAMMA], m.kappa1
        out[row, 0] = m.m0 + p[GAMMA] * p[MU_C] + c * (k - 1) * (m.B1 * x[0] + m.B2 * v[0])
        out[row, 1] = -p[GAMMA]
        for i in range(1, 4):
            out[row, 1 + i] = c * k * (m.B1 * x[i] + m.B2 * v[i])
        out[row, 5] = k
        levels[row] = m.z_bar, market.z_bar, eq.risk_free(p, m)[0]
    return out, levels


@kernel
def log_kernel(c: Array, g: Array, start: Array, end: Array) -> Array:
    """`m` in each period, from one row of `coefficients`."""
    m, back = np.empty(len(g), c.dtype), 1 / c[5]
    for t in range(len(g)):
        now = c[2] * end[t, 0] + c[3] * end[t, 1] + c[4] * end[t, 2]
        before = c[2] * start[t, 0] + c[3] * start[t, 1] + c[4] * start[t, 2]
        m[t] = c[0] + c[1] * g[t] + now - back * before
    return m


@kernel
def mean_prices(c: Array, g: Array, start: Array, end: Array, payoffs: Array) -> Array:
    """*Batched* in `c`. The sample mean of the kernel times each column of `payoffs`."""
    out = np.zeros((len(c), payoffs.shape[1]), c.dtype)
    for row in range(len(c)):
        if not (np.isfinite(c[row]).all() and c[row, 5].real > 0):
            out[row] = math.nan
            continue
        m = log_kernel(c[row], g, start, end)
        for t in range(len(g)):
            discount = exp(m[t])
            for j in range(payoffs.shape[1]):
                out[row, j] += discount * payoffs[t, j]
    return out / len(g)
