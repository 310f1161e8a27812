"""The multi-start search for one step's parameters, given the earlier steps' values.

`Search.of` chooses the optimiser from the objective: Levenberg-Marquardt for smooth moments, local
regressions for moments that jump, scoring for a likelihood that is known to be smooth, and L-BFGS
for any other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from lrrbayes.classical import derivative_free, scoring
from lrrbayes.classical.least_squares import Minima, minimise_points, sum_of_squares
from lrrbayes.classical.residuals import InCoordinates
from lrrbayes.classical.simplex import minimise_by_simplex
from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.coordinates import Coordinates, Rescaled, as_declared
from lrrbayes.problem.objectives import MomentObjective, Objective
from lrrbayes.problem.scores import from_scores, spread_scores

# Tolerances are relative changes in the criterion. A rough search only ranks the starts, a
# close one fixes the estimate far within a standard error, and an exact one ends at rounding error.
ROUGH = 1e-5
CLOSE = 1e-7
EXACT = 1e-13
# Candidates that are screened for each start; together they cost about two iterations of a search.
_CANDIDATES_PER_START = 16
# The most starts without derivatives: each costs several times as much, and is less easily trapped.
_STARTS_WITH_JUMPS = 3
# Candidates stay within this normal score of their priors, as models often fail further out.
_WIDEST = float(ndtri(0.999))
# The deviance where the model has no solution; L-BFGS-B's line search cannot take infinity.
_NO_SOLUTION = 1e100
# The barrier's weights. The last leaves a maximum on the edge short by 0.001 in the deviance.
_BARRIERS = (0.5, 0.05, 0.005, 0.0005)
# A search under a barrier stops at a gain of this share of its weight.
_PATH_TOLERANCE = 0.01
# A gain in deviance that is a ten-thousandth of a standard error.
_SCORING_TOLERANCE = 1e-8
# A profile's search stops at a gain of this share of its rise, which moves an interval's end less.
_PROFILE_SHARE = 0.003
# Its one barrier, which overstates a rise by 0.04 at most.
_PROFILE_BARRIER = 0.02


@lru_cache(maxsize=64)
def _spread_over_priors(free: tuple[Parameter, ...], count: int) -> Array:
    points = from_scores(free, np.clip(spread_scores(len(free), count), -_WIDEST, _WIDEST))
    points.flags.writeable = False
    return points


@dataclass(frozen=True)
class WeightedObjective:
    """An objective under the weights `root.T @ root`; None if its errors are already whitened."""

    objective: Objective
    root: Array | None = None

    def cost(self, theta: Array) -> Array:
        """*Batched.* The criterion; infinite where the model has no solution."""
        return self.objective.cost(theta, self.root)

    def residuals(self, theta: Array) -> Array:
        """*Batched.* The weighted moment errors, whose squares sum to the criterion."""
        assert isinstance(self.objective, MomentObjective)
        return self.objective.residuals(theta, self.root)


@dataclass(frozen=True)
class Search(ABC):
    """Minimises a step's criterion over its own free parameters, in the coordinates of `space`."""

    step: Step
    earlier: Array
    space: Coordinates

    @staticmethod
    def of(step: Step, earlier: Array) -> "Search":
        """The search that suits the step, with the earlier steps' parameters held at `earlier`."""
        space = Coordinates.of_step(step, np.r_[earlier, np.zeros(len(step.parameters))])
        if step.objective.is_likelihood and step.smooth and space.free:
            return _ScoringSearch(step, earlier, space)
        if step.objective.is_likelihood:
            return _LikelihoodSearch(step, earlier, space)
        if step.smooth is False and space.free:
            return _DerivativeFreeSearch(step, earlier, space)
        return _LeastSquaresSearch(step, earlier, space)

    @abstractmethod
    def descend(self, criterion: WeightedObjective, start: Array, tolerance: float) -> Minima:
        """The minimum that is reached from each row of coordinates in `start`."""

    def explore(
        self, criterion: WeightedObjective, starts: int, also: Array | None = None
    ) -> Minima:
        """Descend roughly from the screened starts."""
        return self.descend(criterion, self.screen(criterion, starts, also), ROUGH)

    def polish(self, criterion: WeightedObjective, found: Minima) -> Minima:
        """Descend to the last digits from the best of `found`."""
        last = self.descend(criterion, found.u[[np.argmin(found.cost)]], EXACT)
        if last.converged[0]:
            return last
        more = self.descend(criterion, last.u, CLOSE)
        stalled = np.abs(last.cost - more.cost) < self.step.stall * last.cost
        return replace(more, converged=more.converged | stalled)

    def refit(
        self, criterion: WeightedObjective, start: Array, tolerance: float, least: float
    ) -> Minima:
        """`descend` for a profile, where only the criterion's rise above `least` matters."""
        return self.descend(criterion, start, tolerance)

    def weighted(self, root: Array) -> WeightedObjective:
        """The step's objective under the weights `root.T @ root`."""
        return WeightedObjective(self.step.objective, root)

    def candidates(self, starts: int) -> tuple[Array, Array]:
        """The starts that were asked for, and those to screen, as coordinates."""
        space = self.space
        free = tuple(space.free)
        count = max(starts, 1) * _CANDIDATES_PER_START
        design = _spread_over_priors(tuple(map(as_declared, free)), count)
        origins = [p.origin if isinstance(p, Rescaled) else p.start for p in free]
        given = [d if x is None else x for x, d in zip(origins, design[0], strict=True)]
        asked = starts == 0 or any(x is not None for x in origins)
        chosen = np.array([given] if asked else []).reshape(-1, len(free))
        if self.step.guesses is not None and starts:
            own = np.atleast_2d(self.step.guesses(self.earlier))
            guesses = own[:, space.columns - len(self.earlier)]
            inside = (guesses > space.lower) & (guesses < space.upper)
            design = np.vstack([np.where(inside, guesses, design[0]), design])
        screened = design if starts else design[:0]
        return space.to_u(space.fill(chosen)), space.to_u(space.fill(screened))

    def _rescaled_candidates(self, count: int) -> Array:
        """Candidates like the priors', but on the criterion's scales where those differ."""
        space = self.space
        if not any(isinstance(p, Rescaled) and p.frame for p in space.free):
            return np.empty((0, len(space.free)))
        radii = np.resize([1, 0.3, 0.1, 1, 0.3], count)
        scores = spread_scores(len(space.free), count) * radii[:, None]
        return np.clip(scores, -space.limit, space.limit)

    def screen(self, criterion: WeightedObjective, starts: int, also: Array | None) -> Array:
        """The requested starts, `also`, and the best `starts` of the automatic candidates."""
        chosen, screened = self.candidates(starts)
        if starts:
            rescaled = self._rescaled_candidates(starts * _CANDIDATES_PER_START)
            kept = min(starts, _STARTS_WITH_JUMPS) if self.step.smooth is False else starts

            def best(points: Array, count: int) -> Array:
                costs = criterion.cost(self.space.to_theta(points)) if len(points) else np.empty(0)
                order = np.argsort(costs, kind="stable")[:count]
                return points[order[np.isfinite(costs[order])]]

            found = best(rescaled, (kept + 1) // 2)
            found = np.vstack([found, best(screened, kept - len(found))])
            if not len(found):
                found = best(self.candidates(16 * starts)[1], kept)
            chosen = np.vstack([chosen, found])
        return chosen if also is None else np.vstack([also, chosen])

    def require_solution(self, solvable: bool | np.bool_) -> None:
        """Raise the error for a step that cannot be evaluated anywhere, unless `solvable`."""
        if not solvable:
            raise EstimationError(
                f"step {self.step.name!r}: the model has no solution, or its moments are not "
                "finite, at any start tried; check the data and any fixed values, bounds or starts"
            )

    def _quasi_newton(
        self, value_and_gradient: Callable[[Array], tuple[float, Array]], u: Array, **options: float
    ) -> optimize.OptimizeResult:
        """L-BFGS-B from `u`, on a function of `theta` that returns its own gradient too."""
        space = self.space

        def in_coordinates(u: Array) -> tuple[float, Array]:
            theta = space.to_theta(u[None])
            with np.errstate(all="ignore"):
                value, gradient = value_and_gradient(theta)
                return value, np.nan_to_num(gradient * space.slopes(theta)[0])

        box = optimize.Bounds(-space.limit, space.limit)
        return optimize.minimize(
            in_coordinates, u, jac=True, method="L-BFGS-B", bounds=box, options=options
        )


class _LeastSquaresSearch(Search):
    """Levenberg-Marquardt from all starts at once."""

    def descend(self, criterion: WeightedObjective, start: Array, tolerance: float) -> Minima:
        space = self.space
        # Only a search for the last digits needs central differences, and many iterations.
        exactly = tolerance < 1e-9
        assert isinstance(criterion.objective, MomentObjective)
        functions = InCoordinates.of(criterion.objective, criterion.root, space, exactly)
        self.require_solution(len(start) > 0)
        rule = (space.limit, tolerance, 300 if exactly else 60)
        found = minimise_points(functions.at_points, functions.jacobians, start, *rule)
        self.require_solution(np.isfinite(found.cost).any())
        best = int(np.argmin(found.cost))
        if exactly and found.blocked[best]:
            self._follow_edge(functions.residuals, found, best)
        return found

    def polish(self, criterion: WeightedObjective, found: Minima) -> Minima:
        last = super().polish(criterion, found)
        if last.converged[0] or not criterion.objective.analytic:
            return last

        # Gauss-Newton ignores the residuals' own curvature. Under a poor fit that dominates, and
        # the search crawls; a quasi-Newton method learns it.
        def log_cost(theta: Array) -> tuple[float, Array]:
            r = criterion.residuals(theta)[0]
            slopes = self.space.jacobian(criterion.residuals, theta, True)[0]
            cost = float(np.clip(sum_of_squares(r), 1e-300, 1e300))
            return np.log(cost), 2 * r @ slopes / cost

        run = self._quasi_newton(log_cost, last.u[0], ftol=1e-14, gtol=1e-10)
        return self.descend(criterion, run.x[None], CLOSE)

    def _follow_edge(self, residuals: Batched, found: Minima, row: int) -> None:
        """Go on by Nelder-Mead along the edge of the solvable region: derivatives point outside."""
        limit = self.space.limit
        size = len(limit)
        # A simplex flattens against an edge, so it restarts, mirrored and smaller, while it gains.
        for restart in range(6):
            before = found.cost[row]
            corners = found.u[row] + 0.05 * (-0.5) ** restart * np.eye(size + 1, size, -1)
            found.u[row], found.cost[row] = minimise_by_simplex(residuals, corners, limit, CLOSE)
            found.converged[row] = found.cost[row] > before * (1 - 1e-4)
            if found.converged[row] and restart:
                break
        nearby = found.u[row] + 1e-3 * np.vstack([np.eye(size), -np.eye(size)])
        found.blocked[row] = np.isinf(sum_of_squares(residuals(nearby))).any()


class _DerivativeFreeSearch(Search):
    """Gauss-Newton steps on local regressions, for moments that jump."""

    def descend(self, criterion: WeightedObjective, start: Array, tolerance: float) -> Minima:
        self.require_solution(len(start) > 0)
        finely = tolerance < ROUGH
        runs = [
            derivative_free.descend(
                self.step, self.space, criterion.residuals, criterion.root, theta, finely
            )
            for theta in self.space.to_theta(start)
        ]
        theta, costs, settled = map(np.array, zip(*runs, strict=True))
        self.require_solution(np.isfinite(costs).any())
        return Minima(self.space.to_u(theta), costs, settled, np.zeros_like(settled), 0)


def _constant(value: float, _: float) -> float:
    return value


class _ScoringSearch(Search):
    """Steps from the observations' scores, from each start in turn.

    A step's `clearance` keeps the search off the edge of the solvable region, where it would stick,
    as a logarithmic barrier whose weight falls towards zero (Fiacco and McCormick 1968).
    """

    def explore(
        self, criterion: WeightedObjective, starts: int, also: Array | None = None
    ) -> Minima:
        """Descend from half as many starts, as each costs several times a least squares search."""
        return self.descend(criterion, self.screen(criterion, (starts + 1) // 2, also), CLOSE)

    def polish(self, criterion: WeightedObjective, found: Minima) -> Minima:
        """`found` itself, as every descent is a close one."""
        return found

    def descend(self, criterion: WeightedObjective, start: Array, tolerance: float) -> Minima:
        self.require_solution(len(start) > 0)
        runs = [self._follow_barrier(criterion, u) for u in start]
        ends, settled, blocked = map(np.array, zip(*runs, strict=True))
        costs = criterion.cost(self.space.to_theta(ends))
        self.require_solution(np.isfinite(costs).any())
        return Minima(ends, costs, settled, blocked, 0)

    def refit(
        self, criterion: WeightedObjective, start: Array, tolerance: float, least: float
    ) -> Minima:
        def coarse(cost: float) -> float:
            # Far above any critical value, the rise need only be known to stay there.
            rise = max(cost - least, 1.0)
            return _PROFILE_SHARE * rise * float(np.clip(rise / 10, 1, 10))

        weight = _PROFILE_BARRIER if self.step.clearance else 0.0
        ends = np.array([self._climb(criterion, u, weight, coarse)[0] for u in start])
        costs = criterion.cost(self.space.to_theta(ends))
        return Minima(ends, costs, np.isfinite(costs), np.zeros(len(ends), bool), 0)

    def _follow_barrier(self, criterion: WeightedObjective, u: Array) -> tuple[Array, bool, bool]:
        """The maximum from `u`, whether the search settled, and whether it is on the edge."""
        if (clearance := self.step.clearance) is not None:
            gaps = []
            for weight in _BARRIERS:
                tolerance = partial(_constant, _PATH_TOLERANCE * weight)
                u, settled = self._climb(criterion, u, weight, tolerance)
                gaps.append(clearance(self.space.to_theta(u[None]))[0])
            # At the edge the clearance falls with the weight, tenfold. Inside, it settles.
            if gaps[-1] < gaps[-2] / 2:
                return u, settled, True
        return *self._climb(criterion, u, 0.0, partial(_constant, _SCORING_TOLERANCE)), False

    def _climb(
        self,
        criterion: WeightedObjective,
        u: Array,
        weight: float,
        tolerance: Callable[[float], float],
    ) -> tuple[Array, bool]:
        space = self.space
        clearance = self.step.clearance if weight else None

        def with_barrier(theta: Array) -> Array:
            """The observations' log densities, and the log of the clearance."""
            barrier = np.zeros(len(theta)) if clearance is None else np.log(clearance(theta))
            return np.column_stack([criterion.objective.outputs(theta), barrier])

        def deviance(u: Array) -> Array:
            terms = with_barrier(space.to_theta(u))
            costs = -2 * (terms[:, :-1].sum(axis=1) + weight * terms[:, -1])
            return np.where(np.isnan(costs), np.inf, costs)

        def slopes(u: Array) -> tuple[Array, Array]:
            # Differences are exact enough here, and real arithmetic is several times as quick.
            theta = space.to_theta(u[None])
            # Under a barrier, one-sided ones will do.
            known = with_barrier(theta) if weight else None
            rows = space.jacobian(with_barrier, theta, False, known)[0] * space.slopes(theta)
            rows = np.nan_to_num(rows, posinf=0, neginf=0)
            scores, push = rows[:-1], rows[-1]
            outer = scores.T @ scores + weight * np.outer(push, push)
            return scores.sum(axis=0) + weight * push, outer

        with np.errstate(all="ignore"):
            return scoring.climb(deviance, slopes, u, space.limit, tolerance)


class _LikelihoodSearch(Search):
    """L-BFGS-B from each start in turn."""

    def descend(self, criterion: WeightedObjective, start: Array, tolerance: float) -> Minima:
        space = self.space
        objective = criterion.objective

        def deviance(theta: Array) -> Array:
            return -2 * objective.log_density(theta)[:, None]

        def value_and_gradient(theta: Array) -> tuple[float, Array]:
            gradient = space.jacobian(deviance, theta, objective.analytic)[0, 0]
            return min(float(criterion.cost(theta)[0]), _NO_SOLUTION), gradient

        if not space.free:
            return Minima.at(criterion.cost(space.template[None]))
        # A deviance runs to many thousands, so even a rough search needs a small relative change.
        options = {"ftol": min(tolerance, CLOSE), "maxcor": 20, "maxls": 40}
        runs = [self._quasi_newton(value_and_gradient, u, **options) for u in start]
        self.require_solution(any(run.fun < _NO_SOLUTION for run in runs))
        # Status 2 is a line search that found no better point: a kink, or rounding error.
        settled = np.array([run.status != 1 for run in runs])
        ends = np.array([run.x for run in runs])
        costs = np.array([run.fun for run in runs])
        return Minima(ends, costs, settled, np.zeros_like(settled), 0)

    def explore(
        self, criterion: WeightedObjective, starts: int, also: Array | None = None
    ) -> Minima:
        """Descend from half as many starts, to the last digits: a restart loses the Hessian."""
        return self.descend(criterion, self.screen(criterion, (starts + 1) // 2, also), EXACT)

    def polish(self, criterion: WeightedObjective, found: Minima) -> Minima:
        """`found` itself, as every descent is a close one."""
        return found
