"""A second step's profile, in which the first step's parameters move too.

With `a` and `b` the two steps' parameters, and one entry of `b` held, it minimises

    w1 [Q1(a) - min Q1] + w2 [Q2(a, b) - min over b of Q2(a, b)].

Taking off the last term keeps the second step's fit from choosing `a`, as in the two-step
estimate itself. Every evaluation therefore contains a search.
"""

import numpy as np

from lrrbayes.classical.least_squares import minimise, sum_of_squares
from lrrbayes.classical.profile_search import INSIDE
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array

# Each evaluation holds a search, so both stop early: a thousandth of the statistic does not show
# in an interval, and each starts from a neighbouring point's solution.
_TOLERANCE = 1e-3
_ITERATIONS = 12
_INNER_ITERATIONS = 8
# Moves in one coordinate, from small to a prior's spread, that are tried to find a solvable start.
_MOVES = (-1.0, -0.3, -0.1, 0.1, 0.3, 1.0)


class TwoStepSearch:
    """The `Refit` of that criterion. A row of `weights` has `w1` and `w2` for one held parameter.

    Its points are `theta`, followed by the coordinates of the `b` that is best at their `a`.
    """

    def __init__(self, first: SolvedStep, second: SolvedStep, weights: Array) -> None:
        self.first = first
        self.second = second
        self.roots = np.sqrt(weights)
        self.space = second.space
        theta = second.optimum.theta
        self.own = second.own_space
        self.count = len(first.step.free)
        self.estimate = np.r_[theta, self.own.to_u(theta)]
        self.least = sum_of_squares(self._first_errors(theta[None]))[0]

    def at_first_estimate(self, given: Profiles) -> Profiles:
        """The second step's own profiles, which hold `a` at its estimate, as points of these."""
        best = np.tile(self.estimate[given.theta.shape[1] :], (len(given.held), 1))
        rise = given.rise * self.roots[given.held, 1] ** 2
        return Profiles(given.held, given.value, np.hstack([given.theta, best]), rise)

    def _first_errors(self, theta: Array) -> Array:
        own = theta[:, : len(self.first.optimum.theta)]
        return self.first.step.errors(own) @ self.first.optimum.root.T

    def _second_errors(self, theta: Array) -> Array:
        return self.second.step.errors(theta) @ self.second.optimum.root.T

    def _with_second(self, theta: Array, u: Array) -> Array:
        moved = theta.copy()
        moved[:, self.own.columns] = self.own.to_theta(u)[:, self.own.columns]
        return moved

    def _best_second(self, theta: Array, guess: Array) -> Array:
        """The coordinates of the best `b` at each row's `a`, from `guess` and from its own."""
        both = np.vstack([theta, theta])
        own = self.own

        def jacobian(u: Array, rows: Array, _: Array) -> Array:
            points = self._with_second(both[rows], u)
            return own.jacobian(self._second_errors, points, True) * own.slopes(points)[:, None]

        found = minimise(
            lambda u, rows: self._second_errors(self._with_second(both[rows], u)),
            jacobian,
            np.vstack([guess, np.clip(own.to_u(theta), -INSIDE, INSIDE)]),
            own.limit,
            _TOLERANCE,
            _INNER_ITERATIONS,
        )
        winners = found.cost.reshape(2, -1).argmin(axis=0)
        return found.u.reshape(2, len(theta), -1)[winners, np.arange(len(theta))]

    def _slopes(self, theta: Array, best: Array, gap: Array) -> Array:
        """A Jacobian of the residuals `gap`, whose squares sum to the second bracket.

        It is Gauss and Newton's, changed along `gap` so that it gives the exact gradient. By the
        envelope theorem that needs no derivative of the `best` point.
        """
        space = self.space
        count = self.count
        both = np.vstack([theta, best])
        slopes = space.jacobian(self._second_errors, both, True) * space.slopes(both)[:, None]
        here, there = np.split(np.nan_to_num(slopes, posinf=0, neginf=0), 2)
        errors, least = np.split(self._second_errors(both)[:, None], 2)
        earlier = there[:, :, :count]
        own = there[:, :, count:]
        gradient = errors @ here
        slopes = here.copy()
        gradient[:, :, :count] -= least @ earlier
        slopes[:, :, :count] -= earlier - own @ np.linalg.pinv(own, 1e-6) @ earlier
        size = np.maximum(sum_of_squares(gap), 1e-8)[:, None, None]
        return slopes + gap[:, :, None] * (gradient - gap[:, None] @ slopes) / size

    def __call__(self, points: Array, held: Array, values: Array) -> tuple[Array, Array]:
        """See `Refit`."""
        space = self.space
        everyone = np.arange(len(held))
        roots = self.roots[held]
        theta, best = (x.copy() for x in np.hsplit(points, [len(space.template)]))
        columns = self.own.columns[held]
        split = len(self.first.optimum.root)
        lowest = np.full(len(held), np.inf)

        def at(u: Array, rows: Array) -> Array:
            moved = space.to_theta(u)
            moved[np.arange(len(u)), columns[rows]] = values[rows]
            return moved

        def residuals(u: Array, rows: Array) -> Array:
            moved = at(u, rows)
            found = self._best_second(moved, best[rows])
            both = np.vstack([moved, self._with_second(moved, found)])
            errors, least = np.split(self._second_errors(both), 2)
            rise = np.maximum(np.sum(errors**2 - least**2, axis=1), 0)
            gap = errors - least
            gap *= np.sqrt(rise / np.maximum(sum_of_squares(gap), 1e-300))[:, None]
            out = np.hstack([self._first_errors(moved) * roots[rows, :1], gap * roots[rows, 1:]])
            costs = sum_of_squares(out)
            lower = costs < lowest[rows]
            best[rows[lower]] = found[lower]
            lowest[rows[lower]] = costs[lower]
            return out

        def jacobian(u: Array, rows: Array, known: Array) -> Array:
            moved = at(u, rows)
            one, two = roots[rows].T[:, :, None, None]
            first = np.zeros((len(u), split, len(space.free)))
            first[:, :, : self.count] = self.first.space.jacobian(self._first_errors, moved, True)
            first *= space.slopes(moved)[:, None]
            gap = known[:, split:] / two[:, 0]
            second = self._slopes(moved, self._with_second(moved, best[rows]), gap)
            slopes = np.hstack([one * first, two * second])
            slopes[np.arange(len(u)), :, self.count + held[rows]] = 0
            return slopes

        with np.errstate(all="ignore"):
            options = self._starts(theta, held, values)
            tried = at(options.reshape(-1, len(space.free)), everyone.repeat(options.shape[1]))
            costs = [sum_of_squares(f(tried)) for f in (self._first_errors, self._second_errors)]
            start = options[everyone, _chosen(np.reshape(costs, (2, len(held), -1)), roots**2)]
            found = minimise(residuals, jacobian, start, space.limit, _TOLERANCE, _ITERATIONS)
        rise = found.cost - roots[:, 0] ** 2 * self.least
        return np.hstack([at(found.u, everyone), best]), rise

    def _starts(self, theta: Array, held: Array, values: Array) -> Array:
        """For each row, in coordinates: the row, two points on the line from the estimate through
        it, and then the row with each parameter moved in turn."""
        space = self.space
        rows = np.arange(len(held))
        columns = self.own.columns[held]
        u = space.to_u(theta)
        centre = self.estimate[: len(space.template)]
        last = theta[rows, columns]
        further = np.nan_to_num((values - last) / (last - centre[columns]), posinf=0, neginf=0)
        line = np.clip(further[:, None] * (u - space.to_u(centre)), -1, 1)[:, None]
        moves = np.vstack([size * np.eye(u.shape[1]) for size in _MOVES])
        options = np.hstack([line * np.array([[0], [0.5], [1]]), np.tile(moves, (len(u), 1, 1))])
        return np.clip(u[:, None] + options, -space.limit, space.limit)


def _chosen(costs: Array, weights: Array) -> Array:
    """For each row the best of its first three starts, or of all if those have no solution."""
    total = (costs * weights.T[:, :, None]).sum(axis=0)
    on_line = np.isfinite(total[:, :3]).any(axis=1)
    return np.where(on_line, total[:, :3].argmin(axis=1), total.argmin(axis=1))
