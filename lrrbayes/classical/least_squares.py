"""Levenberg-Marquardt on many problems at once.

SciPy's solvers take one problem a call, and their overhead dwarfs moments that cost microseconds.
The multi-start search and the cut sampler's thousands of conditional modes both run here, as
array operations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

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
    """By row; infinite where the model has no solution."""
    with np.errstate(all="ignore"):
        cost = np.einsum("...m,...m->...", residuals, residuals)
    return np.where(np.isfinite(cost), cost, np.inf)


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
    r = residuals(u, np.arange(count))
    cost = sum_of_squares(r)
    no_solution = int(np.isinf(cost).sum())
    converged = np.isfinite(cost) & ((cost == 0) | (size == 0))
    stale = np.ones(count, dtype=bool)
    J = np.empty((count, r.shape[1], size))
    damping, strays = np.full(count, 0.05), np.zeros(count)
    for _ in range(iterations):
        rows = np.flatnonzero(~converged & np.isfinite(cost) & (strays < _BLOCKED))
        if not len(rows):
            break
        moved = rows[stale[rows]]
        if len(moved):
            J[moved] = np.nan_to_num(jacobian(u[moved], moved, r[moved]), posinf=0, neginf=0)
        here, old, slope = u[rows], cost[rows], J[rows]
        solve = _damped_solver(slope, damping[rows] * old)
        step = solve(r[rows])
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP)
        trial = np.clip(here + step, -limit, limit)
        linear = r[rows] + (slope @ (trial - here)[:, :, None])[:, :, 0]
        predicted = old - sum_of_squares(linear)
        r_trial = residuals(trial, rows)
        new = sum_of_squares(r_trial)
        no_solution += int(np.isinf(new).sum())
        short = np.abs(trial - here).max(axis=1) < 0.02
        strays[rows] = _FADE * strays[rows] + (np.isinf(new) & short)

        poor = np.flatnonzero(np.isfinite(new) & (old - new < 0.75 * predicted))
        if len(poor):
            bend = solve(np.where(np.isfinite(r_trial), r_trial - linear, 0))[poor]
            bent = np.clip(trial[poor] + np.clip(bend, -_MAX_STEP, _MAX_STEP), -limit, limit)
            r_bent = residuals(bent, rows[poor])
            better = sum_of_squares(r_bent) < new[poor]
            trial[poor[better]], r_trial[poor[better]] = bent[better], r_bent[better]
            new = sum_of_squares(r_trial)

        gain, accept = old - new, new < old
        flat = (np.abs(gain) <= tolerance * old) & (predicted <= tolerance * old)
        converged[rows] = flat | (np.abs(trial - here).max(axis=1) < 1e-11) | (new == 0)
        factor = np.where(gain > 0.6 * predicted, 0.15, np.where(gain > 0.2 * predicted, 0.7, 2))
        damping[rows] = np.maximum(damping[rows] * np.where(accept, factor, 6), 1e-16)
        taken = rows[accept]
        u[taken], r[taken], cost[taken] = trial[accept], r_trial[accept], new[accept]
        stale[rows] = accept
    return Minima(u, cost, converged, strays > 1, no_solution)


def _damped_solver(J: Array, damping: Array) -> Callable[[Array], Array]:
    """The map from residuals to the damped Gauss-Newton step."""
    transposed, diagonal = J.transpose(0, 2, 1), np.arange(J.shape[2])
    with np.errstate(all="ignore"):
        normal = transposed @ J
        normal[:, diagonal, diagonal] *= 1 + 1e-14
        normal[:, diagonal, diagonal] += damping[:, None] + 1e-300
        scale = 1 / np.sqrt(normal[:, diagonal, diagonal])[:, :, None]
        unit = normal * scale * scale.transpose(0, 2, 1)
    unit[~np.isfinite(unit).all(axis=(1, 2))] = np.eye(len(diagonal))

    def solve(r: Array) -> Array:
        with np.errstate(all="ignore"):
            step = -scale * np.linalg.solve(unit, scale * (transposed @ r[:, :, None]))
        return np.nan_to_num(step[:, :, 0], posinf=0, neginf=0)

    return solve
