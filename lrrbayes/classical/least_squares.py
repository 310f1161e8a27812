"""Levenberg-Marquardt on many problems at once.

SciPy's solvers take one problem a call, and their overhead dwarfs moments that cost microseconds.
The multi-start search and the cut sampler's thousands of conditional modes both run here, as
array operations. If the residuals are compiled, so is the whole search.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.closures import call, runnable
from lrrbayes.core.jit import compiled, in_place
from lrrbayes.core.typing import Array


class Points(NamedTuple):
    """Points `u`, the `rows` of the problems that they belong to, and residuals `r` if known."""

    u: Array
    rows: Array
    r: Array


# From points with their residuals, the slopes there as an array (point, coordinate, residual).
Jacobians = Callable[[Points], Array]
# From points, and the indices of the problems that they belong to, their residuals.
Residuals = Callable[[Array, Array], Array]
# From the same and the residuals, their Jacobians.
Jacobian = Callable[[Array, Array, Array], Array]

# The longest step in any coordinate: two of its prior's standard deviations. A longer one tends to
# land on a bound, where the search has no slope.
MAX_STEP = 2.0
# A search is blocked by a region without a solution when a fading count of its short steps into
# that region reaches `_BLOCKED`. That takes five such steps in a row, or a steady 40% of all steps.
_FADE = 0.9
_BLOCKED = 4.0


@dataclass(frozen=True)
class Minima:
    """Where each of a batch of searches ended.

    Attributes:
        u, cost: The point, and the criterion there.
        converged: Whether the search settled.
        blocked: Whether the edge of the region where the model has a solution stopped it.
        no_solution: How many trial points of all the searches had no solution.
        slopes: The last Jacobian, from before the final step, if any were taken.
    """

    u: Array
    cost: Array
    converged: Array
    blocked: Array
    no_solution: int
    slopes: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def at(cls, cost: Array) -> "Minima":
        """The result of one search with nothing to vary."""
        return cls(np.empty((1, 0)), cost, np.array([True]), np.array([False]), 0)


def sum_of_squares(residuals: Array) -> Array:
    """The sum of squares along the last axis; infinite where the model has no solution."""
    rows = np.ascontiguousarray(residuals, dtype=float)
    count = math.prod(rows.shape[:-1])
    return row_costs(rows.reshape(count, rows.shape[-1])).reshape(rows.shape[:-1])


@in_place
def _cost(r: Array) -> float:
    total = 0.0
    for value in r:
        total += value * value
    return total if total < np.inf else np.inf


@compiled
def row_costs(r: Array) -> Array:
    """`sum_of_squares` of a matrix, for kernels."""
    costs = np.empty(len(r))
    for i in range(len(r)):
        costs[i] = _cost(r[i])
    return costs


class _State(NamedTuple):
    """By problem: the point, and the residuals, their Jacobian and the cost there; the damping;
    a fading count of short steps to points with no solution; and whether the search settled."""

    u: Array
    r: Array
    J: Array
    cost: Array
    damping: Array
    failures: Array
    converged: Array


@in_place
def _damped_step(
    slope: Array, ridge: float, r: Array, limit: Array, point: Array, factor: Array
) -> None:
    """Move `point` by the damped Gauss-Newton step for residuals `r`, and `r` as predicted.

    A Cholesky solve is unaffected by the columns' scales. `factor` is room for it, and in its last
    row for the step.
    """
    moments, size = slope.shape
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for m in range(moments):
                total += slope[m, i] * slope[m, j]
            floor = 1e-14 * total + ridge + 1e-300
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 0.0) + floor) if i == j else total / factor[j, j]
        total = 0.0
        for m in range(moments):
            total -= slope[m, i] * r[m]
        for k in range(i):
            total -= factor[i, k] * factor[size, k]
        factor[size, i] = total / factor[i, i]
    step = factor[size]
    longest = MAX_STEP
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
        longest = max(longest, abs(step[i]))
    for i in range(size):
        if math.isfinite(step[i]):
            origin = point[i]
            point[i] = min(max(origin + step[i] * MAX_STEP / longest, -limit[i]), limit[i])
            for m in range(moments):
                r[m] += slope[m, i] * (point[i] - origin)


@in_place
def _copy(source: Array, to: Array) -> None:
    """`to[:] = source`, which takes Numba seconds to compile."""
    for i in range(len(source)):
        to[i] = source[i]


@compiled
def _points_of(s: _State, rows: Array) -> Points:
    points = Points(np.empty((len(rows), s.u.shape[1])), rows, np.empty((len(rows), s.r.shape[1])))
    for n, row in enumerate(rows):
        _copy(s.u[row], points.u[n])
        _copy(s.r[row], points.r[n])
    return points


@in_place
def _store_slopes(J: Array, rows: Array, slopes: Array) -> None:
    for n, row in enumerate(rows):
        for m in range(J.shape[1]):
            for i in range(J.shape[2]):
                J[row, m, i] = slopes[n, i, m] if math.isfinite(slopes[n, i, m]) else 0.0


@compiled
def _propose(s: _State, rows: Array, limit: Array) -> tuple[Array, Array]:
    """Trial points, and the residuals that are predicted there."""
    moments, size = s.J.shape[1:]
    count = len(rows)
    trial = np.empty((count, size))
    linear = np.empty((count, moments))
    room = np.empty((size + 1, size))
    for n, row in enumerate(rows):
        _copy(s.u[row], trial[n])
        _copy(s.r[row], linear[n])
        _damped_step(s.J[row], s.damping[row] * s.cost[row], linear[n], limit, trial[n], room)
    return trial, linear


@compiled
def _correct(
    s: _State, rows: Array, trial: Array, r_trial: Array, linear: Array, limit: Array
) -> tuple[Array, Points]:
    """Which trials gained much less than predicted, and those corrected for the curvature."""
    poor = np.empty(len(rows), np.int64)
    problems = np.empty(len(rows), np.int64)
    corrected = np.empty(trial.shape)
    count = 0
    curvature = np.empty(linear.shape[1])
    room = np.empty((len(limit) + 1, len(limit)))
    for n, row in enumerate(rows):
        old = s.cost[row]
        new = _cost(r_trial[n])
        if new < np.inf and old - new < 0.75 * (old - _cost(linear[n])):
            for m in range(len(curvature)):
                curvature[m] = r_trial[n, m] - linear[n, m]
            _copy(trial[n], corrected[count])
            _damped_step(s.J[row], s.damping[row] * old, curvature, limit, corrected[count], room)
            poor[count] = n
            problems[count] = row
            count += 1
    return poor[:count], Points(corrected[:count], problems[:count], linear[:0])


@in_place
def _keep_better(trial: Array, r_trial: Array, poor: Array, other: Array, r_other: Array) -> None:
    for i, n in enumerate(poor):
        if _cost(r_other[i]) < _cost(r_trial[n]):
            _copy(other[i], trial[n])
            _copy(r_other[i], r_trial[n])


@compiled
def _advance(
    s: _State, rows: Array, trial: Array, r_trial: Array, linear: Array, tolerance: float
) -> tuple[Array, Array, int]:
    """Take or refuse each trial, in place.

    Returns the rows still going, those of them that moved, and how many trials had no solution.
    """
    going = np.empty(len(rows), np.int64)
    moved = np.empty(len(rows), np.int64)
    n_going = n_moved = no_solution = 0
    for n, row in enumerate(rows):
        old = s.cost[row]
        new = _cost(r_trial[n])
        length = 0.0
        for i in range(trial.shape[1]):
            length = max(length, abs(trial[n, i] - s.u[row, i]))
        gain = old - new
        predicted = old - _cost(linear[n])
        factor = 6.0
        flat = max(abs(gain), predicted) <= tolerance * old
        s.converged[row] = flat or length < 1e-11 or new == 0
        s.failures[row] = _FADE * s.failures[row] + (new == np.inf and length < 0.02)
        no_solution += new == np.inf
        if gain > 0:
            factor = 0.15 if gain > 0.6 * predicted else 0.7 if gain > 0.2 * predicted else 2.0
            _copy(trial[n], s.u[row])
            _copy(r_trial[n], s.r[row])
            s.cost[row] = new
        s.damping[row] = max(s.damping[row] * factor, 1e-16)
        if not s.converged[row] and s.failures[row] < _BLOCKED:
            going[n_going] = row
            moved[n_moved] = row
            n_going += 1
            n_moved += gain > 0
    return going[:n_going], moved[:n_moved], no_solution


@compiled
def _iterate(
    residuals: Any,
    jacobians: Any,
    state: _State,
    rows: Array,
    limit: Array,
    tolerance: float,
    iterations: int,
) -> int:
    """Search from the `rows` of `state`, in place. Returns how many trials had no solution."""
    moved = rows
    no_solution = 0
    for _ in range(iterations):
        if not len(rows):
            break
        if len(moved):
            _store_slopes(state.J, moved, call(jacobians, _points_of(state, moved)))
        trial, linear = _propose(state, rows, limit)
        r_trial = call(residuals, Points(trial, rows, linear[:0]))
        poor, corrected = _correct(state, rows, trial, r_trial, linear, limit)
        if len(poor):
            _keep_better(trial, r_trial, poor, corrected.u, call(residuals, corrected))
        rows, moved, failed = _advance(state, rows, trial, r_trial, linear, tolerance)
        no_solution += failed
    return no_solution


def minimise_points(
    residuals: Callable[[Points], Array],
    jacobians: Jacobians,
    start: Array,
    limit: Array | float,
    tolerance: float,
    iterations: int,
) -> Minima:
    """`minimise`, for functions that take `Points` and return contiguous arrays."""
    u = np.array(start, dtype=float, order="C")
    count, size = u.shape
    rows = np.arange(count)
    r = np.array(residuals(Points(u, rows, u[:0])), dtype=float)
    cost = row_costs(r)
    solvable = np.isfinite(cost)
    converged = solvable & ((cost == 0) | (size == 0))
    J = np.zeros((count, r.shape[1], size))
    failures = np.zeros(count)
    state = _State(u, r, J, cost, np.full(count, 0.05), failures, converged)
    going = rows[solvable & ~converged]
    iterate = runnable(_iterate, residuals, jacobians)
    failed = iterate(
        residuals, jacobians, state, going, np.full(size, limit, float), tolerance, iterations
    )
    return Minima(u, cost, converged, failures > 1, count - int(solvable.sum()) + failed, J)


def minimise(
    residuals: Residuals,
    jacobian: Jacobian,
    start: Array,
    limit: Array | float = np.inf,
    tolerance: float = 1e-10,
    iterations: int = 300,
) -> Minima:
    """Minimise each row's sum of squared residuals within `|u| <= limit`.

    The damping is proportional to the cost and the stopping rule is relative, so the residuals'
    units do not matter. Each step is followed by a second-order correction, which lets the
    search run along a curved ridge. A point with no solution is a rejected step.
    """
    return minimise_points(
        lambda points: np.ascontiguousarray(residuals(points.u, points.rows)),
        lambda points: np.ascontiguousarray(jacobian(*points).transpose(0, 2, 1)),
        start,
        limit,
        tolerance,
        iterations,
    )
