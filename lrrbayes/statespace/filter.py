"""The Kalman filter of a linear system on a table, compiled and differentiable.

It runs a row at a time on the vector of `layout.py`, and observes one cell at a time, skipping the
empty ones (Durbin and Koopman 2012, section 6.4). Where variances follow a state, they are taken at
its filtered value at the row's start, which makes the density a quasi-likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, in_place, log, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.statespace.layout import Layout
from lrrbayes.statespace.system import LinearSystem

# The covariance is steady once it and its derivative change by less than this share, which is near
# rounding error. It then stays as it is for as long as the rows repeat their form and their gaps.
_STEADY = 1e-12
# A filtered variance is kept above this share of its mean, as at zero the data have no density.
_LEAST_VARIANCE = 0.01


class Transitions(NamedTuple):
    """How each form's vector follows from the states `s` at the row's start.

    Attributes:
        constant: (form, element).
        loading: (form, state, element).
        noise: (form, 1 + state, element, element), the lower triangle of the shocks' covariance
            and of its slope in each state.
        limits: (low or high, state), between which no variance is too small.
    """

    constant: Array
    loading: Array
    noise: Array
    limits: Array


class Trace(NamedTuple):
    """What the filter leaves for the smoother, by row.

    Attributes:
        innovations, variances: (row, column), each cell less its forecast, and that one's variance.
        gains: (row, column, element).
        means: (row, cell or state), given this row and those before it.
        covariances: (row, cell or state, element), likewise.
    """

    innovations: Array
    variances: Array
    gains: Array
    means: Array
    covariances: Array


@compiled
def empty_transitions(system: LinearSystem, layout: Layout) -> Transitions:
    """Room for `write_transitions`."""
    forms, size = layout.sources.shape
    dtype = system.d.dtype
    n = system.F.shape[1]
    return Transitions(
        np.zeros((forms, size), dtype),
        np.zeros((forms, n, size), dtype),
        np.zeros((forms, 1 + n, size, size), dtype),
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


@in_place
def _predict_covariance(
    P: Array, loading: Array, noise: Array, sources: Array, first: int, half: Array, out: Array
) -> None:
    """The lower triangle of the new vector's covariance. The last one's states start at `first`."""
    n, size = len(loading), len(sources)
    for a in range(n):
        for i in range(size):
            half[a, i] = P[first + a, sources[i]]
        for c in range(n):
            weight = 0.5 * P[first + a, first + c]
            for i in range(size):
                half[a, i] += loading[c, i] * weight
    for i in range(size):
        for j in range(i + 1):
            total = noise[i, j] + P[sources[i], sources[j]]
            for a in range(n):
                total += loading[a, i] * half[a, j] + half[a, i] * loading[a, j]
            out[i, j] = total


@in_place
def _add_moving_variances(noise: Array, limits: Array, states: Array, size: int, V: Array) -> bool:
    """Add to the lower triangle `V` what the `states` add to the noise; false if none does."""
    moves = False
    for j in range(limits.shape[1]):
        low, high = limits[0, j], limits[1, j]
        if low.real > -math.inf or high.real < math.inf:
            moves = True
            state = states[j]
            state = low if state.real < low.real else high if state.real > high.real else state
            for i in range(size):
                for l in range(i + 1):
                    V[i, l] += state * noise[1 + j, i, l]
    return moves


@in_place
def _observe(V: Array, size: int, cell: int, first: int, gain: Array, column: Array) -> None:
    """Condition the elements from `first` on upon `cell`, in the lower triangle `V`."""
    precision = reciprocal(V[cell, cell])
    for i in range(first, size):
        column[i] = V[i, cell] if i >= cell else V[cell, i]
        gain[i] = column[i] * precision
    for i in range(first, size):
        weight = gain[i]
        for j in range(first, i + 1):
            V[i, j] -= weight * column[j]


@in_place
def _store(V: Array, size: int, first: int, P: Array) -> bool:
    """Copy the elements from `first` on into the symmetric `P`; true if no variance changes."""
    steady = True
    for i in range(first, size):
        change = V[i, i] - P[i, i]
        steady &= abs(change.real) <= _STEADY * abs(V[i, i].real)
        steady &= abs(change.imag) <= _STEADY * abs(V[i, i].imag)
        for j in range(first, i + 1):
            P[i, j] = P[j, i] = V[i, j]
    return steady


@compiled
def run_filter(
    system: LinearSystem, b: int, layout: Layout, law: Transitions, out: Array, trace: Trace
) -> None:
    """Put the log density of each row of the table in `out`, and fill `trace` if it has rows.

    All are NaN if a cell has no variance left, given those before it.
    """
    cells = layout.cells
    columns = cells.shape[1]
    n, longest = law.loading.shape[1:]
    tracing = len(trace.means) > 0
    dtype = out.dtype
    # The last vector ends in a zero, for the elements that continue none.
    last = np.zeros(longest + 1, dtype)
    P = np.zeros((longest + 1, longest + 1), dtype)
    mean = np.zeros(longest, dtype)
    V = np.zeros((longest, longest), dtype)
    half = np.zeros((n, longest), dtype)
    column = np.zeros(longest, dtype)
    gains = np.zeros((columns, longest), dtype)
    precisions = np.zeros(columns, dtype)
    for i in range(n):
        for j in range(n):
            P[columns + i, columns + j] = system.S[b, i, j]
    constant = 0 * system.d[b, 0]
    steady = False
    for t in range(len(cells)):
        f = layout.forms[t]
        size = layout.sizes[f]
        if not (steady and layout.repeats[t]):
            sources = layout.sources[f, :size]
            _predict_covariance(P, law.loading[f], law.noise[f, 0], sources, columns, half, V)
            moves = _add_moving_variances(law.noise[f], law.limits, last[columns:], size, V)
            determinant = 1 + 0 * constant
            for c in range(columns):
                if math.isnan(cells[t, c]):
                    continue
                if not V[c, c].real > 0:
                    out[:] = np.nan
                    return
                precisions[c] = reciprocal(V[c, c])
                determinant *= 2 * math.pi * V[c, c]
                _observe(V, size, c, 0 if tracing else c + 1, gains[c], column)
            constant = -0.5 * log(determinant)
            steady = _store(V, size, 0 if tracing else columns, P) and not moves
        for i in range(size):
            total = law.constant[f, i] + last[layout.sources[f, i]]
            for a in range(n):
                total += law.loading[f, a, i] * last[columns + a]
            mean[i] = total
        density = constant
        for c in range(columns):
            if math.isnan(cells[t, c]):
                continue
            innovation = cells[t, c] - mean[c]
            density -= 0.5 * innovation * innovation * precisions[c]
            for i in range(0 if tracing else c + 1, size):
                mean[i] += gains[c, i] * innovation
            if tracing:
                trace.innovations[t, c] = innovation
                trace.variances[t, c] = reciprocal(precisions[c])
                for i in range(size):
                    trace.gains[t, c, i] = gains[c, i]
        for i in range(columns, size):
            last[i] = mean[i]
        if t >= layout.lead:
            out[t - layout.lead] = density
        for i in range(columns + n if tracing else 0):
            trace.means[t, i] = mean[i]
            for j in range(size):
                trace.covariances[t, i, j] = P[i, j]


@compiled
def empty_trace(system: LinearSystem, layout: Layout, rows: int) -> Trace:
    """Room for a trace of this many rows. Empty cells keep innovations of NaN."""
    columns = layout.cells.shape[1]
    kept = columns + system.F.shape[1]
    size = layout.sources.shape[1]
    dtype = system.d.dtype
    return Trace(
        np.full((rows, columns), np.nan, dtype),
        np.full((rows, columns), np.nan, dtype),
        np.zeros((rows, columns, size), dtype),
        np.zeros((rows, kept), dtype),
        np.zeros((rows, kept, size), dtype),
    )


@compiled
def log_densities(system: LinearSystem, sds: Array, layout: Layout) -> Array:
    """(batch, row): each row's log density given the earlier rows.

    `sds` has a row of the measurement errors' standard deviations for each of the batch.
    """
    out = np.full((len(sds), len(layout.cells) - layout.lead), np.nan, system.d.dtype)
    law = empty_transitions(system, layout)
    no_trace = empty_trace(system, layout, 0)
    for b in range(len(out)):
        if not math.isnan(system.d[b, 0].real):
            write_transitions(system, sds, b, layout, law)
            run_filter(system, b, layout, law, out[b], no_trace)
    return out
