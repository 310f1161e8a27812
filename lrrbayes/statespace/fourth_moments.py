"""Fourth moments of growth under stochastic volatility, with time aggregation.

Given the path of volatility, a row's growth is normal with a variance `V` that is linear in the
past variance states. So its fourth central moment is `3 (E[V]^2 + Var V)` and its third is zero.
In Bansal and Yaron's economy without aggregation, this gives Grammig and Schaub's (2014) equations
A-1 and A-2.
"""

from typing import Any

import numpy as np

from lrrbayes.core.jit import compiled, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.system import (
    GD,
    LEVEL_ERROR,
    STATES,
    VARIANCE,
    G,
    System,
    fill,
    workspace,
)


@in_place
def _sets_a_variance(m: Array, n: int, j: int) -> bool:
    found = False
    for k in range(1 + n, m.shape[1]):
        found |= m[STATES + n + j, k] != 0
    return found


@in_place
def _tail_weight(m: Array, n: int, response: Array, variances: int, j: int, l: int) -> Any:
    """The weight on the row `variances` that then falls by `rho_j rho_l` a period."""
    total = 0 * m[0, 0]
    for k in range(1 + n, m.shape[1]):
        total += m[STATES + j, k] * m[STATES + l, k] * m[variances, k]
    return total * response[j] * response[l]


@in_place
def _variance_terms(
    m: Array, n: int, series: int, taps: Array, response: Array, first: int, second: int, nu: Any
) -> tuple[Any, Any]:
    """`E[V]`, and what the covariance of two variance states multiplies in `Var V`.

    The rows `first` and `second` hold their slopes, and `nu` is the first one's persistence.
    If `V` loads on them `i` periods back with `a_i` and `b_i`, the second result is the sum over
    `j` of `b_j (a_j + 2 sum_{i<j} nu^(j-i) a_i)`. `response` is the row's loading on the states
    at the period reached.
    """
    level = pairs = running = 0 * m[0, 0]
    response[:] = 0
    for tap in taps:
        on_a = on_b = 0 * level
        for k in range(1 + n, m.shape[1]):
            exposure = tap * m[series, k]
            for j in range(n):
                exposure += response[j] * m[STATES + j, k]
            square = exposure * exposure
            level += square * m[VARIANCE, k]
            on_a, on_b = on_a + square * m[first, k], on_b + square * m[second, k]
        running = nu * running + on_a
        pairs += on_b * (2 * running - on_a)
        for j in range(n):
            response[j] = m[STATES + j, 1 + j] * response[j] + tap * m[series, 1 + j]
    # Beyond the filter the weights fall geometrically, at a rate for each pair of states.
    for q in range(n * n):
        j, l = divmod(q, n)
        if response[j] * response[l] == 0:
            continue
        rate = m[STATES + j, 1 + j] * m[STATES + l, 1 + l]
        level += _tail_weight(m, n, response, VARIANCE, j, l) * reciprocal(1 - rate)
        inner = 2 * running * nu
        for p in range(n * n):
            i, h = divmod(p, n)
            if response[i] * response[h] != 0:
                both = rate * m[STATES + i, 1 + i] * m[STATES + h, 1 + h]
                weight = _tail_weight(m, n, response, first, i, h)
                inner += weight * (1 + nu * rate) * reciprocal(1 - both)
        pairs += _tail_weight(m, n, response, second, j, l) * inner * reciprocal(1 - nu * rate)
    return level, pairs


@in_place
def even_moments(m: Array, n: int, series: int, taps: Array, response: Array) -> tuple[Any, Any]:
    """`E[y^2]` and `E[y^4]` for `y` the filter `taps` of the row `series`, `G` or `GD`.

    Each state must follow itself alone. `response` is room for `n` numbers.
    """
    variance = spread = 0 * m[0, 0]
    for a in range(n):
        for b in range(n):
            if _sets_a_variance(m, n, a) and _sets_a_variance(m, n, b):
                slopes, nu = (STATES + n + a, STATES + n + b), m[STATES + a, 1 + a]
                variance, pairs = _variance_terms(m, n, series, taps, response, *slopes, nu)
                spread += pairs * m[STATES + 2 * n + a, 1 + b]
    if variance == 0:  # No variance moves, so only the mean is wanted.
        variance = _variance_terms(m, n, series, taps, response, VARIANCE, VARIANCE, spread)[0]
    if series == G:
        variance += 2 * m[LEVEL_ERROR, 0] * m[LEVEL_ERROR, 0]
    square = m[series, 0] * m[series, 0] * taps.sum() ** 2
    return square + variance, square * (square + 6 * variance) + 3 * (variance * variance + spread)


@compiled
def growth_fourth_moments(theta: Array, system: System, of_g: Array, of_gd: Array) -> Array:
    """*Batched.* `E[g^4]` and `E[gd^4]`, under these filters."""
    out, n = np.full((len(theta), 2), np.nan, theta.dtype), system.n
    m, registers = workspace(system, theta)
    response = np.empty(n, theta.dtype)
    for row in range(len(theta)):
        if fill(system, theta, row, m, registers):
            out[row, 0] = even_moments(m, n, G, of_g, response)[1]
            out[row, 1] = even_moments(m, n, GD, of_gd, response)[1]
    return out
