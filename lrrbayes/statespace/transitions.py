"""A linear system over a whole row of a table: the law of the vector of `layout.py`."""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.statespace.layout import Layout
from lrrbayes.statespace.system import LinearSystem

# A filtered variance is kept above this share of its mean, as at zero the data have no density.
_LEAST_VARIANCE = 0.01


class Transitions(NamedTuple):
    """How each form's vector follows from the states `s` at the row's start.

    Attributes:
        constant: (form, element).
        loading: (form, state, element).
        noise: (form, 1 + state, element, element), the lower triangle of the shocks' covariance
            and, if a variance moves anywhere in the batch, of its slope in each state.
        limits: (low or high, state), between which no variance is too small.
    """

    constant: Array
    loading: Array
    noise: Array
    limits: Array


@compiled
def empty_transitions(system: LinearSystem, layout: Layout) -> Transitions:
    """Room for `write_transitions`."""
    forms, size = layout.sources.shape
    dtype = system.d.dtype
    n = system.F.shape[1]
    moves = False
    for slope in system.V[:, :, 1:].flat:
        moves |= slope.real != 0
    return Transitions(
        np.zeros((forms, size), dtype),
        np.zeros((forms, n, size), dtype),
        np.zeros((forms, 1 + n * moves, size, size), dtype),
        np.zeros((2, n), dtype),
    )


@in_place
def _write_limits(V: Array, limits: Array) -> bool:
    """Fill `Transitions.limits`; false if no variance moves."""
    moves = False
    for j in range(limits.shape[1]):
        limits[0, j] = -math.inf
        limits[1, j] = math.inf
        for k in range(len(V)):
            if V[k, 1 + j].real != 0:
                moves = True
                edge = (_LEAST_VARIANCE - 1) * V[k, 0] * reciprocal(V[k, 1 + j])
                side = 0 if V[k, 1 + j].real > 0 else 1
                if abs(edge.real) < abs(limits[side, j].real):
                    limits[side, j] = edge
    return moves


@compiled
def write_transitions(
    system: LinearSystem, sds: Array, b: int, layout: Layout, out: Transitions
) -> None:
    """Run each form's periods, last first, for one of the batch. `sds` are the errors'."""
    F, C, d, H, D, V, _ = system
    constant, loading, noise, limits = out
    n, shocks = C.shape[1:]
    columns = layout.cells.shape[1]
    exposure = np.zeros((shocks, constant.shape[1]), d.dtype)
    # The variances expected in each period, as forms in the states at the row's start.
    forms = 1 + n if _write_limits(V[b], limits) else 1
    expected = np.zeros((layout.weights.shape[2], shocks, forms), d.dtype)
    for t in range(len(expected)):
        for k in range(shocks):
            expected[t, k, 0] = V[b, k, 0]
            for j in range(forms - 1):
                if t == 0:
                    expected[t, k, 1 + j] = V[b, k, 1 + j]
                for a in range(j + 1 if t else 0):
                    expected[t, k, 1 + j] += expected[t - 1, k, 1 + a] * F[b, a, j]
    constant[:] = 0
    loading[:] = 0
    noise[:] = 0
    for f in range(len(layout.sizes)):
        size = layout.sizes[f]
        for j in range(n):
            loading[f, j, columns + j] = 1
        for e in range(sds.shape[1]):
            for i in range(size):
                weighted = layout.errors[f, i, e] * sds[b, e] * sds[b, e]
                for l in range(i + 1):
                    noise[f, 0, i, l] += weighted * layout.errors[f, l, e]
        for t in range(layout.periods[f] - 1, -1, -1):
            for i in range(size):
                # Through the states at the period's end, and then through its own series.
                for k in range(shocks):
                    exposure[k, i] = 0
                    for j in range(n):
                        exposure[k, i] += loading[f, j, i] * C[b, j, k]
                for j in range(n - 1, -1, -1):
                    moved = 0 * d[b, 0]
                    for a in range(j + 1):
                        moved += loading[f, a, i] * F[b, a, j]
                    loading[f, j, i] = moved
                for y in range(d.shape[1]):
                    weight = layout.weights[f, i, t, y]
                    if weight != 0:
                        constant[f, i] += weight * d[b, y]
                        for j in range(n):
                            loading[f, j, i] += weight * H[b, y, j]
                        for k in range(shocks):
                            exposure[k, i] += weight * D[b, y, k]
            for k in range(shocks):
                for j in range(forms):
                    for i in range(size):
                        weighted = exposure[k, i] * expected[t, k, j]
                        if weighted != 0:
                            for l in range(i + 1):
                                noise[f, j, i, l] += weighted * exposure[k, l]
