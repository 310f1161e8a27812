"""The Kalman filter of linear systems on a table, compiled and differentiable.

It runs a row at a time on the vector of `layout.py`, and observes one cell at a time, skipping the
empty ones (Durbin and Koopman 2012, section 6.4). Where variances follow a state, they are taken at
its filtered value at the row's start, which makes the density a quasi-likelihood.

Several systems are filtered at once. Each has a *lane* on the arrays' last axis, over which the
innermost loops run, so that they use vector instructions. No lane's result depends on another's.
"""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, in_place, inlined, log, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.statespace.layout import Layout
from lrrbayes.statespace.system import LinearSystem
from lrrbayes.statespace.transitions import Transitions, empty_transitions, write_transitions

# The covariance is steady once it and its derivative change by less than this share, which is near
# rounding error. It then stays as it is for as long as the rows repeat their form and their gaps.
_STEADY = 1e-12
# Enough lanes to repay the start of a loop, while their arrays stay in a core's own cache.
_LANES = 64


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


class _State(NamedTuple):
    """The filter's arrays, each with the lane as its last axis.

    Attributes:
        last, P: The mean and covariance of the last row's vector. It ends in a zero, for the
            elements that continue none.
        mean, V: Those of this row's vector; `V` has its lower triangle alone.
        gains, precisions: By column, for this row.
        constant: The part of this row's log density that does not depend on its cells.
        steady: Whether this row left the covariance as it was.
        half, scratch: Room for intermediate results.
    """

    last: Array
    P: Array
    mean: Array
    V: Array
    gains: Array
    precisions: Array
    constant: Array
    steady: Array
    half: Array
    scratch: Array


@compiled
def _copy_to_lane(source: Array, target: Array, lane: int) -> None:
    values = source.reshape(source.size)
    lanes = target.reshape(source.size, target.shape[-1])
    for i in range(len(values)):
        lanes[i, lane] = values[i]


@in_place
def _copy_triangles(noise: Array, sizes: Array, target: Array, lane: int) -> None:
    """Only what is read, as a table that joins frequencies has dozens of large forms."""
    for f in range(len(noise)):
        for j in range(noise.shape[1]):
            for i in range(sizes[f]):
                for l in range(i + 1):
                    target[f, j, i, l, lane] = noise[f, j, i, l]


@compiled
def transitions_by_lane(
    system: LinearSystem, sds: Array, chosen: Array, layout: Layout
) -> Transitions:
    """Those of the `chosen` systems of the batch. `sds` has a row of the errors' for each."""
    one = empty_transitions(system, layout)
    lanes = (len(chosen),)
    law = Transitions(
        np.empty(one.constant.shape + lanes, one.constant.dtype),
        np.empty(one.loading.shape + lanes, one.constant.dtype),
        np.empty(one.noise.shape + lanes, one.constant.dtype),
        np.empty(one.limits.shape + lanes, one.constant.dtype),
    )
    for lane in range(len(chosen)):
        write_transitions(system, sds, chosen[lane], layout, one)
        _copy_to_lane(one.constant, law.constant, lane)
        _copy_to_lane(one.loading, law.loading, lane)
        _copy_triangles(one.noise, layout.sizes, law.noise, lane)
        _copy_to_lane(one.limits, law.limits, lane)
    return law


@compiled
def _stationary_state(system: LinearSystem, chosen: Array, layout: Layout) -> _State:
    lanes = len(chosen)
    columns = layout.cells.shape[1]
    size = layout.sources.shape[1]
    n = system.F.shape[1]
    dtype = system.d.dtype
    P = np.zeros((size + 1, size + 1, lanes), dtype)
    for i in range(n):
        for j in range(n):
            for b in range(lanes):
                P[columns + i, columns + j, b] = system.S[chosen[b], i, j]
    return _State(
        np.zeros((size + 1, lanes), dtype),
        P,
        np.zeros((size, lanes), dtype),
        np.zeros((size, size, lanes), dtype),
        np.zeros((columns, size, lanes), dtype),
        np.zeros((columns, lanes), dtype),
        np.zeros(lanes, dtype),
        np.zeros(lanes, np.bool_),
        np.zeros((n, size, lanes), dtype),
        np.zeros((size, lanes), dtype),
    )


@in_place
def _predict_covariance(state: _State, loading: Array, noise: Array, sources: Array) -> None:
    """Fill `V`. The states follow the cells, in the last vector as in this one."""
    P, V, half = state.P, state.V, state.half
    first = len(state.gains)
    n = len(loading)
    lanes = P.shape[2]
    for a in range(n):
        for i in range(len(sources)):
            source = sources[i]
            for b in range(lanes):
                half[a, i, b] = P[first + a, source, b]
            for c in range(n):
                for b in range(lanes):
                    half[a, i, b] += loading[c, i, b] * (0.5 * P[first + a, first + c, b])
    for i in range(len(sources)):
        for j in range(i + 1):
            continued = P[sources[i], sources[j]]
            for b in range(lanes):
                V[i, j, b] = noise[i, j, b] + continued[b]
            for a in range(n):
                for b in range(lanes):
                    across = loading[a, i, b] * half[a, j, b]
                    V[i, j, b] += across + half[a, i, b] * loading[a, j, b]


@in_place
def _moves_variances(limits: Array, j: int, b: int) -> bool:
    return limits[0, j, b].real > -math.inf or limits[1, j, b].real < math.inf


@in_place
def _add_moving_variances(state: _State, noise: Array, limits: Array, size: int) -> None:
    """Add to `V` what the filtered states add to the noise. A lane with any is never steady."""
    V, steady = state.V, state.steady
    held = state.scratch[0]
    for j in range(limits.shape[1]):
        moves = False
        for b in range(len(held)):
            low, high = limits[0, j, b], limits[1, j, b]
            value = state.last[len(state.gains) + j, b]
            held[b] = low if value.real < low.real else high if value.real > high.real else value
            moves |= _moves_variances(limits, j, b)
            steady[b] &= not _moves_variances(limits, j, b)
        for i in range(size if moves else 0):
            for l in range(i + 1):
                for b in range(len(held)):
                    V[i, l, b] += held[b] * noise[1 + j, i, l, b]


@in_place
def _observe(state: _State, size: int, cell: int, first: int) -> None:
    """Condition the elements of `V` from `first` on upon `cell`; NaN if that has no variance."""
    V, column = state.V, state.scratch
    gain, precision = state.gains[cell], state.precisions[cell]
    lanes = len(precision)
    variance = V[cell, cell]
    for b in range(lanes):
        precision[b] = reciprocal(variance[b]) if variance[b].real > 0 else math.nan
        state.constant[b] *= precision[b] * (0.5 / math.pi)
    for i in range(first, size):
        covariance = V[max(i, cell), min(i, cell)]
        for b in range(lanes):
            column[i, b] = covariance[b]
            gain[i, b] = covariance[b] * precision[b]
    for i in range(first, size):
        for j in range(first, i + 1):
            for b in range(lanes):
                V[i, j, b] -= gain[i, b] * column[j, b]


@in_place
def _store_covariance(state: _State, size: int, first: int) -> None:
    """Copy the elements of `V` from `first` on into `P`, in the lanes where a variance changed.

    A steady lane keeps its `P`, so it repeats its gains while it waits for the other lanes.
    """
    P, V, steady = state.P, state.V, state.steady
    for i in range(first, size):
        for b in range(len(steady)):
            change = V[i, i, b] - P[i, i, b]
            steady[b] &= abs(change.real) <= _STEADY * abs(V[i, i, b].real)
            steady[b] &= abs(change.imag) <= _STEADY * abs(V[i, i, b].imag)
    for i in range(first, size):
        for j in range(first, i + 1):
            for b in range(len(steady)):
                P[i, j, b] = P[i, j, b] if steady[b] else V[i, j, b]
            for b in range(len(steady)):
                P[j, i, b] = P[i, j, b]


@inlined
def _update_covariance(
    state: _State, law: Transitions, layout: Layout, t: int, whole: bool
) -> None:
    """Row `t`'s gains and covariance, which covers its cells too if `whole`."""
    f = layout.forms[t]
    size = layout.sizes[f]
    columns = len(state.gains)
    constant = state.constant
    for b in range(len(constant)):
        constant[b] = 1
        state.steady[b] = layout.repeats[t]
    _predict_covariance(state, law.loading[f], law.noise[f, 0], layout.sources[f, :size])
    _add_moving_variances(state, law.noise[f], law.limits, size)
    for c in range(columns):
        if not math.isnan(layout.cells[t, c]):
            _observe(state, size, c, 0 if whole else c + 1)
    for b in range(len(constant)):
        constant[b] = 0.5 * log(constant[b])
    _store_covariance(state, size, 0 if whole else columns)


@in_place
def _predict_mean(state: _State, constant: Array, loading: Array, sources: Array) -> None:
    last, mean = state.last, state.mean
    first = len(state.gains)
    lanes = mean.shape[1]
    for i in range(len(sources)):
        continued = last[sources[i]]
        for b in range(lanes):
            mean[i, b] = constant[i, b] + continued[b]
        for a in range(len(loading)):
            for b in range(lanes):
                mean[i, b] += loading[a, i, b] * last[first + a, b]


@in_place
def _update_mean(state: _State, cells: Array, size: int, whole: bool, density: Array) -> None:
    """Observe a row's `cells`. Their innovations are left in `scratch`."""
    mean, gains, innovations = state.mean, state.gains, state.scratch
    lanes = len(density)
    for b in range(lanes):
        density[b] = state.constant[b]
    for c in range(len(cells)):
        cell = cells[c]
        if math.isnan(cell):
            continue
        for b in range(lanes):
            innovation = cell - mean[c, b]
            innovations[c, b] = innovation
            density[b] -= 0.5 * innovation * innovation * state.precisions[c, b]
        for i in range(0 if whole else c + 1, size):
            for b in range(lanes):
                mean[i, b] += gains[c, i, b] * innovations[c, b]
    for i in range(len(cells), size):
        for b in range(lanes):
            state.last[i, b] = mean[i, b]


@in_place
def _record(state: _State, cells: Array, size: int, t: int, trace: Trace) -> None:
    """Write the first lane's row `t` into the trace."""
    for c in range(len(cells)):
        if not math.isnan(cells[c]):
            trace.innovations[t, c] = state.scratch[c, 0]
            trace.variances[t, c] = reciprocal(state.precisions[c, 0])
            for i in range(size):
                trace.gains[t, c, i] = state.gains[c, i, 0]
    for i in range(trace.means.shape[1]):
        trace.means[t, i] = state.mean[i, 0]
        for j in range(size):
            trace.covariances[t, i, j] = state.P[i, j, 0]


@in_place
def _run(state: _State, law: Transitions, layout: Layout, out: Array, trace: Trace) -> None:
    tracing = len(trace.means) > 0
    steady = False
    for t in range(len(out)):
        f = layout.forms[t]
        size = layout.sizes[f]
        if not (steady and layout.repeats[t]):
            _update_covariance(state, law, layout, t, tracing)
            steady = True
            for b in range(len(state.steady)):
                steady &= state.steady[b]
        _predict_mean(state, law.constant[f], law.loading[f], layout.sources[f, :size])
        _update_mean(state, layout.cells[t], size, tracing, out[t])
        if tracing:
            _record(state, layout.cells[t], size, t, trace)


@inlined
def run_filter(
    system: LinearSystem, chosen: Array, layout: Layout, law: Transitions, trace: Trace
) -> Array:
    """(row, lane): each row's log density, for the `chosen` systems, whose transitions are `law`.

    It is NaN where a cell has no variance left, given those before it. If `trace` has rows, they
    are filled for the first lane.
    """
    out = np.empty((len(layout.cells), len(chosen)), system.d.dtype)
    _run(_stationary_state(system, chosen, layout), law, layout, out, trace)
    return out[layout.lead :]


@inlined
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
    """(batch, row): each row's log density given the earlier rows; all NaN if any has none.

    `sds` has a row of the measurement errors' standard deviations for each of the batch.
    """
    out = np.full((len(sds), len(layout.cells) - layout.lead), np.nan, system.d.dtype)
    no_trace = empty_trace(system, layout, 0)
    solved = np.empty(len(sds), np.intp)
    count = 0
    for b in range(len(sds)):
        solved[count] = b
        count += not math.isnan(system.d[b, 0].real)
    for first in range(0, count, _LANES):
        chosen = solved[first : min(first + _LANES, count)]
        law = transitions_by_lane(system, sds, chosen, layout)
        densities = run_filter(system, chosen, layout, law, no_trace)
        for lane in range(len(chosen)):
            row = out[chosen[lane]]
            for t in range(len(row)):
                row[t] = densities[t, lane]
                if math.isnan(row[t].real):
                    row[:t] = np.nan
                    break
    return out
