"""Levenberg-Marquardt on many problems at once.

SciPy's solvers take one problem a call, and their overhead dwarfs moments that cost microseconds.
The multi-start search and the cut sampler's thousands of conditional modes both run here, as
array operations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array

# Each takes the points and the indices of the problems they belong to.
Residuals = Callable[[Array, Array], Array]
# This one also takes the residuals there.
Jacobian = Callable[[Array, Array, Array], Array]

_MAX_STEP = 2.0
# A search is blocked when a fading count of its steps into the void reaches this.
_FADE, _BLOCKED = 0.9, 4.0


@dataclass(frozen=True)
class Minima:
    """For each problem: the point, its sum of squares, whether the search settled, and whether
    it was instead stopped by the edge of the region where the model has a solution."""

    u: Array
    cost: Array
    converged: Array
    blocked: Array
    no_solution: int

    @classmethod
    def at(cls, cost: Array) -> "Minima":
        """The result of one search with nothing to vary."""
        return cls(np.empty((1, 0)), cost, np.array([True]), np.array([False]), 0)


def sum_of_squares(residuals: Array) -> Array:
    """Along the last axis; infinite where the model has no solution."""
    rows = np.ascontiguousarray(residuals, dtype=float)
    count = math.prod(rows.shape[:-1])
    return _costs(rows.reshape(count, rows.shape[-1])).reshape(rows.shape[:-1])


@kernel
def _costs(r: Array) -> Array:
    costs = np.zeros(len(r))
    for i in range(len(r)):
        for value in r[i]:
            costs[i] += value * value
        if not costs[i] < np.inf:
            costs[i] = np.inf
    return costs


@kernel
def _damped_step(
    J: Array, rows: Array, damping: Array, r: Array, origin: Array, limit: Array
) -> tuple[Array, Array]:
    """From `origin`, the damped Gauss-Newton point for residuals `r`, and their prediction there.

    `J[rows]` are the Jacobians. A Cholesky solve is unaffected by the columns' scales.
    """
    (count, size), moments = origin.shape, r.shape[1]
    trial, linear = origin.copy(), r.copy()
    factor, step = np.empty((size, size)), np.empty(size)
    for n in range(count):
        slope = J[rows[n]]
        for i in range(size):
            for j in range(i + 1):
                total = 0.0
                for m in range(moments):
                    total += slope[m, i] * slope[m, j]
                floor = 1e-14 * total + damping[n] + 1e-300
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                factor[i, j] = (
                    math.sqrt(max(total, 0.0) + floor) if i == j else total / factor[j, j]
                )
            total = 0.0
            for m in range(moments):
                total -= slope[m, i] * r[n, m]
            for k in range(i):
                total -= factor[i, k] * step[k]
            step[i] = total / factor[i, i]
        longest = _MAX_STEP
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                step[i] -= factor[k, i] * step[k]
            step[i] /= factor[i, i]
            longest = max(longest, abs(step[i]))
        for i in range(size):
            if math.isfinite(step[i]):
                moved = origin[n, i] + step[i] * _MAX_STEP / longest
                trial[n, i] = min(max(moved, -limit[i]), limit[i])
                for m in range(moments):
                    linear[n, m] += slope[m, i] * (trial[n, i] - origin[n, i])
    return trial, linear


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
    u = np.array(start, dtype=float)
    count, size = u.shape
    rows, box = np.arange(count), np.ones(size) * limit
    r = np.ascontiguousarray(residuals(u, rows))
    cost = sum_of_squares(r)
    no_solution = int(np.isinf(cost).sum())
    converged = np.isfinite(cost) & ((cost == 0) | (size == 0))
    J = np.empty((count, r.shape[1], size))
    damping, strays = np.full(count, 0.05), np.zeros(count)
    rows = moved = rows[~converged & np.isfinite(cost)]
    for _ in range(iterations):
        if not len(rows):
            break
        if len(moved):
            slopes = jacobian(u[moved], moved, r[moved])
            J[moved] = np.where(np.isfinite(slopes), slopes, 0)
        old = cost[rows]
        ridge = damping[rows] * old
        trial, linear = _damped_step(J, rows, ridge, r[rows], u[rows], box)
        r_trial = np.ascontiguousarray(residuals(trial, rows))
        predicted, new = old - _costs(linear), _costs(r_trial)
        no_solution += int(np.count_nonzero(new == np.inf))

        poor = np.flatnonzero((new < np.inf) & (old - new < 0.75 * predicted))
        if len(poor):
            curvature = r_trial[poor] - linear[poor]
            bent = _damped_step(J, rows[poor], ridge[poor], curvature, trial[poor], box)[0]
            r_bent = np.ascontiguousarray(residuals(bent, rows[poor]))
            better = _costs(r_bent) < new[poor]
            trial[poor[better]], r_trial[poor[better]] = bent[better], r_bent[better]
        state = (u, r, cost, damping, strays, converged)
        rows, moved = _advance(*state, rows, trial, r_trial, predicted, tolerance)
    return Minima(u, cost, converged, strays > 1, no_solution)


@kernel
def _advance(
    u: Array,
    r: Array,
    cost: Array,
    damping: Array,
    strays: Array,
    converged: Array,
    rows: Array,
    trial: Array,
    r_trial: Array,
    predicted: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """Take or refuse each trial, in place. Returns the rows still going, and those that moved."""
    new, going, moved = (
        _costs(r_trial),
        np.zeros(len(rows), np.bool_),
        np.zeros(len(rows), np.bool_),
    )
    for n, row in enumerate(rows):
        gain, length = cost[row] - new[n], np.abs(trial[n] - u[row]).max()
        flat = max(abs(gain), predicted[n]) <= tolerance * cost[row]
        converged[row] = flat or length < 1e-11 or new[n] == 0
        strays[row] = _FADE * strays[row] + (new[n] == np.inf and length < 0.02)
        going[n], factor = not converged[row] and strays[row] < _BLOCKED, 6.0
        if gain > 0:
            factor = 0.15 if gain > 0.6 * predicted[n] else 0.7 if gain > 0.2 * predicted[n] else 2
            u[row], r[row], cost[row], moved[n] = trial[n], r_trial[n], new[n], going[n]
        damping[row] = max(damping[row] * factor, 1e-16)
    return rows[going], rows[moved]
