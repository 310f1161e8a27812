"""The latent states and the pricing kernel as functions of observables, compiled.

Constantinides and Ghosh (2008), equations 10-13 and 21-24. With `y = (rf, zm, s)` at a period's
start, where `rf` is the rate about to be earned, and `y'` at its end:

    m' = c1 + c2 g' + (c3, c4, c5) . (y' - y / kappa1)
"""

import math
from functools import cache
from typing import Any

import numpy as np

from lrrbayes.core.jit import compiled, exp, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.equilibrium import solve
from lrrbayes.economies.affine.system import (
    CLAIM,
    GAMMA,
    LOG_KERNEL,
    PSI,
    RF,
    STATES,
    VARIANCE,
    WEALTH,
    ZM,
    G,
    System,
    fill,
    workspace,
)
from lrrbayes.estimators.observable_sdf.parameters import economy_for, system_for


@cache
def state_columns(cointegrated: bool) -> tuple[int, int, int]:
    """The matrix's columns for `x`, `v` and `s`; zero for an `s` that the economy lacks."""
    states = economy_for(cointegrated).structure.states
    return (
        1 + states.index("x"),
        1 + states.index("v"),
        1 + states.index("s") if cointegrated else 0,
    )


@compiled
def state_loadings(m: Array, kappa1_m: Any, columns: tuple[int, int, int]) -> tuple[Any, Any]:
    """The coefficients of `x`, and of `sigma_t^2 - sigma^2`, on `(1, rf, zm, s)`."""
    (x, v, s), over = columns, reciprocal(kappa1_m)
    A1, A2, A3 = m[CLAIM, x] * over, m[CLAIM, v] * over, m[CLAIM, s] * over * (s > 0)
    determinant = A1 * m[RF, v] - A2 * m[RF, x]
    inverse = reciprocal(determinant) if determinant.real != 0 else determinant * math.nan
    x_rf, x_zm, v_rf, v_zm = -A2 * inverse, m[RF, v] * inverse, A1 * inverse, -m[RF, x] * inverse
    return (
        (-x_rf * m[RF, 0] - x_zm * m[ZM, 0], x_rf, x_zm, -A3 * x_zm),
        (-v_rf * m[RF, 0] - v_zm * m[ZM, 0], v_rf, v_zm, -A3 * v_zm),
    )


@compiled
def _coefficients(
    theta: Array, system: System, columns: tuple[int, int, int]
) -> tuple[Array, Array]:
    out = np.full((len(theta), 6), np.nan, theta.dtype)
    levels, n = np.full((len(theta), 4), np.nan, theta.dtype), system.n
    m, registers = workspace(system, theta)
    for row in range(len(theta)):
        if not fill(system, theta, row, m, registers):
            continue
        wealth, market = solve(m, n)
        if math.isnan(market.mean.real):
            continue
        x, v = state_loadings(m, market.kappa1, columns)
        c, k = reciprocal(m[PSI, 0]) - m[GAMMA, 0], wealth.kappa1
        on_x, on_v = c * m[WEALTH, columns[0]], c * m[WEALTH, columns[1]]
        constant = (1 - reciprocal(k)) * (on_x * x[0] + on_v * v[0])
        out[row, 0] = m[LOG_KERNEL, 0] + m[GAMMA, 0] * m[G, 0] + constant
        out[row, 1], out[row, 5] = -m[GAMMA, 0], k
        for i in range(1, 4):
            out[row, 1 + i] = on_x * x[i] + on_v * v[i]
        # The first shock is consumption's, whose mean variance is sigma^2.
        spread = sqrt(m[STATES + 2 * n + columns[1] - 1, columns[1]]) * reciprocal(
            m[VARIANCE, 1 + n]
        )
        for i, value in enumerate((wealth.mean, market.mean, m[RF, 0], spread)):
            levels[row, i] = value
    return out, levels


def coefficients(theta: Array, cointegrated: bool) -> tuple[Array, Array]:
    """*Batched.* `c1` to `c5` and `kappa1`; then `z_bar`, `zm_bar`, the mean of `rf`, and the
    variance's standard deviation over its mean. NaN where the economy has no solution."""
    theta = np.ascontiguousarray(theta)
    return _coefficients(theta, system_for(cointegrated), state_columns(cointegrated))


@compiled
def log_kernel(c: Array, g: Array, start: Array, end: Array) -> Array:
    """`m` in each period, from one row of `coefficients`."""
    m, back = np.empty(len(g), c.dtype), 1 / c[5]
    for t in range(len(g)):
        now = c[2] * end[t, 0] + c[3] * end[t, 1] + c[4] * end[t, 2]
        before = c[2] * start[t, 0] + c[3] * start[t, 1] + c[4] * start[t, 2]
        m[t] = c[0] + c[1] * g[t] + now - back * before
    return m


@compiled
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
