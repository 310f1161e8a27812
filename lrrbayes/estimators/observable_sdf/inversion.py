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
from lrrbayes.economies.base import Systems
from lrrbayes.estimators.observable_sdf.parameters import economy_for
from lrrbayes.statespace.system import LinearSystem

# The series of the systems here, and their places.
SERIES = ("rf", "last zm", "g", "m", "wealth")
_RF, _ZM, _G, _KERNEL, _WEALTH = range(len(SERIES))


@cache
def _systems(cointegrated: bool) -> Systems:
    economy = economy_for(cointegrated)
    return economy.linear_systems(economy.names, SERIES)


@cache
def state_places(cointegrated: bool) -> tuple[int, int, int]:
    """Those of `x`, `v` and `s` among the states; -1 for an `s` that the economy lacks."""
    states = economy_for(cointegrated).structure.states
    return states.index("x"), states.index("v"), states.index("s") if cointegrated else -1


@compiled
def state_loadings(system: LinearSystem, b: int, places: tuple[int, int, int]) -> tuple[Any, Any]:
    """The coefficients of `x`, and of `sigma_t^2 - sigma^2`, on `(1, rf, zm, s)`."""
    x, v, s = places
    d, H = system.d, system.H
    A1 = H[b, _ZM, x]
    A2 = H[b, _ZM, v]
    A3 = H[b, _ZM, s] * (s >= 0)
    determinant = A1 * H[b, _RF, v] - A2 * H[b, _RF, x]
    inverse = reciprocal(determinant) if determinant.real != 0 else determinant * math.nan
    x_rf = -A2 * inverse
    x_zm = H[b, _RF, v] * inverse
    v_rf = A1 * inverse
    v_zm = -H[b, _RF, x] * inverse
    return (
        (-x_rf * d[b, _RF] - x_zm * d[b, _ZM], x_rf, x_zm, -A3 * x_zm),
        (-v_rf * d[b, _RF] - v_zm * d[b, _ZM], v_rf, v_zm, -A3 * v_zm),
    )


@compiled
def _coefficients(
    theta: Array, system: LinearSystem, places: tuple[int, int, int]
) -> tuple[Array, Array]:
    out = np.full((len(theta), 6), np.nan, theta.dtype)
    levels = np.full((len(theta), 4), np.nan, theta.dtype)
    d, H = system.d, system.H
    for b in range(len(theta)):
        if math.isnan(d[b, _RF].real):
            continue
        gamma, psi = theta[b, -2], theta[b, -1]
        z_bar = d[b, _WEALTH]
        k = reciprocal(1 + exp(-z_bar))
        x, v = state_loadings(system, b, places)
        c = (reciprocal(psi) - gamma) * k
        on_x, on_v = c * H[b, _WEALTH, places[0]], c * H[b, _WEALTH, places[1]]
        constant = (1 - reciprocal(k)) * (on_x * x[0] + on_v * v[0])
        out[b, 0] = d[b, _KERNEL] + gamma * d[b, _G] + constant
        out[b, 1] = -gamma
        for i in range(1, 4):
            out[b, 1 + i] = on_x * x[i] + on_v * v[i]
        out[b, 5] = k
        # The first shock is consumption's, whose mean variance is sigma^2.
        spread = sqrt(system.S[b, places[1], places[1]]) * reciprocal(system.V[b, 0, 0])
        for i, value in enumerate((z_bar, d[b, _ZM], d[b, _RF], spread)):
            levels[b, i] = value
    return out, levels


def coefficients(theta: Array, cointegrated: bool) -> tuple[Array, Array]:
    """*Batched.* `c1` to `c5` and `kappa1`; then `z_bar`, `zm_bar`, the mean of `rf`, and the
    variance's standard deviation over its mean. NaN where the economy has no solution."""
    theta = np.ascontiguousarray(theta)
    return _coefficients(theta, _systems(cointegrated)(theta), state_places(cointegrated))


@compiled
def log_kernel(c: Array, g: Array, start: Array, end: Array) -> Array:
    """`m` in each period, from one row of `coefficients`."""
    m = np.empty(len(g), c.dtype)
    back = 1 / c[5]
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
