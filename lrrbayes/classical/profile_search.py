"""Re-estimating a step while one of its parameters is held, for many values at once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lrrbayes.classical.least_squares import minimise, sum_of_squares
from lrrbayes.classical.search import Search
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError

# A profile's searches start next to their minima, and its intervals need three digits at most.
_TOLERANCE = 1e-4
_ITERATIONS = 40
# Beyond this coordinate, three of its prior's standard deviations, a parameter may be stuck at a
# bound, where a search has no slope.
INSIDE = 3.0


class ProfileSearch:
    """Many searches of one step's criterion, each with one free parameter held; a `Refit`.

    In the methods, a row of `theta` is where a search starts, its entry of `held` numbers the
    parameter that keeps its value, and its matrix in `roots` gives its weights, `root.T @ root`.
    """

    def __init__(self, solved: SolvedStep) -> None:
        self.step = solved.step
        self.optimum = solved.optimum
        self.earlier = self.optimum.theta[: len(self.optimum.theta) - len(self.step.parameters)]
        self.space = solved.own_space
        self.least = self.costs(self.optimum.theta[None])[0]

    @cached_property
    def _fresh(self) -> Array:
        """The points that the step's own search screens."""
        return self.space.to_theta(Search.of(self.step, self.earlier).candidates(2)[1])

    def costs(self, theta: Array, roots: Array | None = None) -> Array:
        """The criterion, by default at the step's final weights; infinite without a solution."""
        if roots is None:
            return self.step.objective.cost(theta, self.optimum.root)
        return sum_of_squares(self._residuals(theta, roots))

    def _residuals(self, theta: Array, roots: Array | None) -> Array:
        errors = self.step.errors(theta)
        with np.errstate(all="ignore"):
            if roots is None:
                return errors @ self.optimum.root.T
            return (roots @ errors[:, :, None])[:, :, 0]

    def with_held(self, theta: Array, held: Array, values: Array) -> Array:
        """`theta` with each row's held parameter at its value."""
        theta = theta.copy()
        theta[np.arange(len(theta)), self.space.columns[held]] = values
        return theta

    def values(self, theta: Array, held: Array) -> Array:
        """Each row's held value."""
        return theta[np.arange(len(theta)), self.space.columns[held]]

    def __call__(self, theta: Array, held: Array, values: Array) -> tuple[Array, Array]:
        """See `Refit`. A search that finds no solution, or may be stuck, gets a second start."""
        ends, costs = self.descend(self.with_held(theta, held, values), held)
        space = self.space
        u = self.space.to_u(ends)
        stuck = np.abs(u) > 2 * INSIDE
        stuck[np.arange(len(u)), held] = False
        again = np.flatnonzero(np.isinf(costs) | (stuck.any(axis=1) & self.step.analytic))
        if len(again) and len(space.free) > 1:
            starts = []
            for row in again:
                inside = space.to_theta(np.where(stuck[row], INSIDE * np.sign(u[row]), u[row]))
                options = np.vstack([inside, self._fresh])
                which = np.full(len(options), held[row])
                options = self.with_held(options, which, values[row])
                starts.append(options[np.argmin(self.costs(options))])
            others, lower = self.descend(np.array(starts), held[again])
            better = lower < costs[again]
            ends[again[better]] = others[better]
            costs[again[better]] = lower[better]
        return ends, costs - self.least

    def descend(self, theta: Array, held: Array, roots: Array | None = None) -> tuple[Array, Array]:
        """Where each search ends, and the criterion there."""
        step = self.step
        space = self.space
        values = self.values(theta, held)
        if len(space.free) == 1:
            return theta.copy(), self.costs(theta, roots)
        if not step.moments or step.smooth is False:
            each = [self.optimum.root] * len(theta) if roots is None else roots
            ends, costs = zip(*map(self._descend_one, theta, held, each), strict=True)
            return np.array(ends), np.array(costs)

        def at(u: Array, rows: Array) -> Array:
            return self.with_held(space.to_theta(u), held[rows], values[rows])

        def residuals(u: Array, rows: Array) -> Array:
            return self._residuals(at(u, rows), None if roots is None else roots[rows])

        def jacobian(u: Array, rows: Array, _: Array) -> Array:
            points = at(u, rows)
            known = None if step.analytic else step.errors(points)
            slopes = space.jacobian(step.errors, points, step.analytic, known)
            with np.errstate(all="ignore"):
                slopes = (self.optimum.root if roots is None else roots[rows]) @ slopes
                slopes *= space.slopes(points)[:, None, :]
            slopes[np.arange(len(u)), :, held[rows]] = 0
            return slopes

        start = space.to_u(theta)
        found = minimise(residuals, jacobian, start, space.limit, _TOLERANCE, _ITERATIONS)
        return at(found.u, np.arange(len(theta))), found.cost

    def _descend_one(self, theta: Array, held: int, root: Array) -> tuple[Array, float]:
        """The searches for a likelihood and for moments that jump take one problem a call."""
        value = float(theta[self.space.columns[held]])
        fixed = self.space.free[held]
        parameters = [replace(p, fixed=value) if p is fixed else p for p in self.step.parameters]
        search = Search.of(replace(self.step, parameters=parameters), self.earlier)
        start = search.space.to_u(theta[None])
        try:
            found = search.refit(search.weighted(root), start, _TOLERANCE, self.least)
        except EstimationError:
            return theta, np.inf
        return search.space.to_theta(found.u[0]), float(found.cost[0])
