"""Fourth moments of growth under stochastic volatility, with time aggregation.

Given the path of volatility, a row's growth is normal with a variance `W` that is linear in the
past variance states. So its fourth central moment is `3 (E[W]^2 + Var W)` and its third is zero.
In Bansal and Yaron's economy without aggregation, this gives Grammig and Schaub's (2014) equations
A-1 and A-2. Each state must follow itself alone.
"""

from typing import Any

import numpy as np

from lrrbayes.core.jit import compiled, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.statespace.system import LinearSystem


@in_place
def _sets_a_variance(system: LinearSystem, b: int, state: int) -> bool:
    found = False
    for k in range(system.V.shape[1]):
        found |= system.V[b, k, 1 + state] != 0
    return found


@in_place
def _tail_weight(system: LinearSystem, b: int, response: Array, column: int, j: int, l: int) -> Any:
    """The weight on a column of `V` that then falls by `rho_j rho_l` a period."""
    C, V = system.C, system.V
    total = 0 * response[j]
    for k in range(V.shape[1]):
        total += C[b, j, k] * C[b, l, k] * V[b, k, column]
    return total * response[j] * response[l]


@in_place
def _variance_terms(
    system: LinearSystem, b: int, series: int, taps: Array, response: Array, first: int, second: int
) -> tuple[Any, Any]:
    """`E[W]`, and what the covariance of two variance states multiplies in `Var W`.

    The columns `first` and `second` of `V` hold their slopes; `nu` is the first one's persistence.
    If `W` loads on them `i` periods back with `a_i` and `b_i`, the second result is the sum over
    `j` of `b_j (a_j + 2 sum_{i<j} nu^(j-i) a_i)`. `response` is the row's loading on the states
    at the period reached.
    """
    F, C, d, H, D, V, _ = system
    n = len(response)
    level = pairs = running = 0 * d[b, series]
    nu = F[b, first - 1, first - 1] if first else level
    response[:] = 0
    for tap in taps:
        on_a = on_b = 0 * level
        for k in range(V.shape[1]):
            exposure = tap * D[b, series, k]
            for j in range(n):
                exposure += response[j] * C[b, j, k]
            square = exposure * exposure
            level += square * V[b, k, 0]
            on_a += square * V[b, k, first]
            on_b += square * V[b, k, second]
        running = nu * running + on_a
        pairs += on_b * (2 * running - on_a)
        for j in range(n):
            response[j] = F[b, j, j] * response[j] + tap * H[b, series, j]
    # Beyond the filter the weights fall geometrically, at a rate for each pair of states.
    for q in range(n * n):
        j, l = divmod(q, n)
        if response[j] * response[l] == 0:
            continue
        rate = F[b, j, j] * F[b, l, l]
        level += _tail_weight(system, b, response, 0, j, l) * reciprocal(1 - rate)
        inner = 2 * running * nu
        for p in range(n * n):
            i, h = divmod(p, n)
            if response[i] * response[h] != 0:
                both = rate * F[b, i, i] * F[b, h, h]
                weight = _tail_weight(system, b, response, first, i, h)
                inner += weight * (1 + nu * rate) * reciprocal(1 - both)
        weight = _tail_weight(system, b, response, second, j, l)
        pairs += weight * inner * reciprocal(1 - nu * rate)
    return level, pairs


@compiled
def even_moments(system: LinearSystem, series: int, taps: Array, noise: Array) -> Array:
    """`E[y^2]` and `E[y^4]`, a row for each of the batch.

    `y` is the filter `taps` of a series, plus independent normal noise of the variance `noise`.
    """
    batch, n, _ = system.F.shape
    out = np.empty((batch, 2), system.d.dtype)
    response = np.empty(n, system.d.dtype)
    for b in range(batch):
        variance = spread = 0 * system.d[b, series]
        for i in range(n):
            for j in range(n):
                if _sets_a_variance(system, b, i) and _sets_a_variance(system, b, j):
                    variance, pairs = _variance_terms(
                        system, b, series, taps, response, 1 + i, 1 + j
                    )
                    spread += pairs * system.S[b, i, j]
        if variance == 0:  # No variance moves, so only the mean is wanted.
            variance = _variance_terms(system, b, series, taps, response, 0, 0)[0]
        variance += noise[b]
        square = system.d[b, series] * system.d[b, series] * taps.sum() ** 2
        out[b, 0] = square + variance
        out[b, 1] = square * (square + 6 * variance) + 3 * (variance * variance + spread)
    return out
