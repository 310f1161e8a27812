"""The multi-start search for one step's parameters, given the earlier steps' values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from lrrbayes.classical import derivative_free
from lrrbayes.classical.least_squares import Minima, minimise, sum_of_squares
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.coordinates import Coordinates, Rescaled, as_declared
from lrrbayes.problem.scores import from_scores, spread_scores

_CANDIDATES_PER_START = 16
# A search without derivatives costs several times as much, and is less easily trapped.
_STARTS_WITH_JUMPS = 3
_EXACT = 1e-13
_WIDEST = float(ndtri(0.999))


@lru_cache(maxsize=64)
def _spread_over_priors(free: tuple[Parameter, ...], count: int) -> Array:
    points = from_scores(free, np.clip(spread_scores(len(free), count), -_WIDEST, _WIDEST))
    points.flags.writeable = False
    return points


@dataclass(frozen=True)
class Weighted:
    """*Batched.* The residuals whose squares sum to `g' W g`, for `W = root.T @ root`."""

    step: Step
    root: Array

    def __call__(self, theta: Array) -> Array:
        with np.errstate(all="ignore"):
            return (self.step.observed - self.step.implied(theta)).dot(self.root.T)


@dataclass(frozen=True)
class Search:
    """Minimises a step's criterion over its own free parameters."""

    step: Step
    earlier: Array
    space: Coordinates

    @classmethod
    def of(cls, step: Step, earlier: Array) -> "Search":
        """Set up the search, with the earlier steps' parameters held at `earlier`."""
        theta = np.r_[earlier, np.zeros(len(step.parameters))]
        return cls(step, earlier, Coordinates.of_step(step, theta))

    def candidates(self, starts: int) -> tuple[Array, Array]:
        """The starts that were asked for, and those to screen, as coordinates."""
        free, space = tuple(self.space.free), self.space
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
        scores = (
            spread_scores(len(space.free), count) * np.resize([1, 0.3, 0.1, 1, 0.3], count)[:, None]
        )
        return np.clip(scores, -space.limit, space.limit)

    def screen(self, cost: Callable[[Array], Array], starts: int, also: Array | None) -> Array:
        """The requested starts, `also`, and the best `starts` of the automatic candidates."""
        chosen, screened = self.candidates(starts)
        if starts:
            rescaled = self._rescaled_candidates(starts * _CANDIDATES_PER_START)
            kept = min(starts, _STARTS_WITH_JUMPS) if self.step.smooth is False else starts

            def best(points: Array, count: int) -> Array:
                costs = cost(self.space.to_theta(points)) if len(points) else np.empty(0)
                order = np.argsort(costs, kind="stable")[:count]
                return points[order[np.isfinite(costs[order])]]

            found = best(rescaled, (kept + 1) // 2)
            found = np.vstack([found, best(screened, kept - len(found))])
            if not len(found):
                found = best(self.candidates(16 * starts)[1], kept)
            chosen = np.vstack([chosen, found])
        return chosen if also is None else np.vstack([also, chosen])

    def descend(
        self, residuals: Callable[[Array], Array], start: Array, tolerance: float, analytic: bool
    ) -> Minima:
        """Minimise the squares of a batched function of `theta` from each start."""
        space = self.space

        def jacobian(u: Array, _: Array, r: Array) -> Array:
            theta = space.to_theta(u)
            known = r if tolerance > 1e-9 else None
            slopes = space.jacobian(residuals, theta, analytic, known)
            return slopes * space.slopes(theta)[:, None, :]

        self.require_solution(len(start) > 0)
        if self.step.smooth is False and space.free:
            return self._descend_past_jumps(residuals, start, tolerance < 1e-5)
        iterations = 300 if tolerance < 1e-9 else 60
        found = minimise(
            lambda u, _: residuals(space.to_theta(u)),
            jacobian,
            start,
            space.limit,
            tolerance,
            iterations,
        )
        self.require_solution(np.isfinite(found.cost).any())
        best = int(np.argmin(found.cost))
        if found.blocked[best] and tolerance < 1e-9:
            self._slide(residuals, found, best)
        return found

    def _descend_past_jumps(
        self, residuals: Callable[[Array], Array], start: Array, finely: bool
    ) -> Minima:
        root = residuals.root if isinstance(residuals, Weighted) else None
        runs = [
            derivative_free.descend(self.step, self.space, residuals, root, theta, finely)
            for theta in self.space.to_theta(start)
        ]
        theta, costs, settled = map(np.array, zip(*runs, strict=True))
        self.require_solution(np.isfinite(costs).any())
        return Minima(self.space.to_u(theta), costs, settled, np.zeros_like(settled), 0)

    def _slide(self, residuals: Callable[[Array], Array], found: Minima, row: int) -> None:
        """Go on along the edge of the solvable region, where derivatives point outside it."""
        space = self.space

        def log_cost(u: Array) -> float:
            cost = sum_of_squares(residuals(space.to_theta(u[None])))[0]
            return float(np.log(np.clip(cost, 1e-300, 1e300)))

        size, box = len(space.free), optimize.Bounds(-space.limit, space.limit)
        for reach in 0.05 * (-0.5) ** np.arange(6):
            u, before = found.u[row], found.cost[row]
            simplex = np.clip(u + reach * np.eye(size + 1, size, -1), -space.limit, space.limit)
            options = {"initial_simplex": simplex, "fatol": 1e-7, "xatol": np.inf, "adaptive": True}
            run = optimize.minimize(log_cost, u, method="Nelder-Mead", bounds=box, options=options)
            found.u[row], found.cost[row] = run.x, np.exp(run.fun)
            found.converged[row] = found.cost[row] > before * (1 - 1e-4)
            if found.converged[row] and reach != 0.05:
                break
        nearby = found.u[row] + 1e-3 * np.vstack([np.eye(size), -np.eye(size)])
        found.blocked[row] = np.isinf(sum_of_squares(residuals(space.to_theta(nearby)))).any()

    def weighted(self, root: Array) -> Weighted:
        """The step's residuals under the weights `root.T @ root`."""
        return Weighted(self.step, root)

    def deviance(self, theta: Array) -> Array:
        """*Batched.* Minus twice the step's log-likelihood; infinite where it has none."""
        return np.nan_to_num(self._deviances(theta)[:, 0], nan=np.inf, posinf=np.inf)

    def _deviances(self, theta: Array) -> Array:
        assert self.step.log_densities is not None
        with np.errstate(all="ignore"):
            return -2 * self.step.log_densities(theta).sum(axis=1, keepdims=True)

    def explore(self, root: Array, starts: int, also: Array | None = None) -> Minima:
        """Descend roughly from several starts."""
        residuals = self.weighted(root)
        start = self.screen(lambda theta: sum_of_squares(residuals(theta)), starts, also)
        return self.descend(residuals, start, 1e-5, self.step.analytic)

    def polish(self, residuals: Callable[[Array], Array], found: Minima, analytic: bool) -> Minima:
        """Descend to the last digits from the best of `found`."""
        last = self.descend(residuals, found.u[[np.argmin(found.cost)]], _EXACT, analytic)
        if last.converged[0]:
            return last
        more = self.descend(residuals, last.u, 1e-7, analytic)
        level = np.abs(last.cost - more.cost) < self.step.stall * last.cost
        if (more.converged | level)[0] or not analytic:
            return replace(more, converged=more.converged | level)
        return self.descend(residuals, self._quasi_newton(residuals, more.u[0]), 1e-7, analytic)

    def _quasi_newton(self, residuals: Callable[[Array], Array], u: Array) -> Array:
        """A better start for a search that crawls, as one does towards a bound under a poor fit.

        Gauss-Newton ignores the residuals' own curvature, which then dominates; this learns it.
        """
        space = self.space

        def log_cost(u: Array) -> tuple[float, Array]:
            theta = space.to_theta(u[None])
            r, slopes = residuals(theta)[0], space.jacobian(residuals, theta, True)[0]
            cost = float(np.clip(sum_of_squares(r), 1e-300, 1e300))
            with np.errstate(all="ignore"):
                return np.log(cost), np.nan_to_num(2 * r @ slopes * space.slopes(theta)[0] / cost)

        box, options = optimize.Bounds(-space.limit, space.limit), {"ftol": 1e-14, "gtol": 1e-10}
        run = optimize.minimize(
            log_cost, u, jac=True, method="L-BFGS-B", bounds=box, options=options
        )
        return run.x[None]

    def maximise_likelihood(self, starts: int, only: Array | None = None) -> Minima:
        """Maximise from several starts, or `only` those given; the cost is the deviance."""
        space, cost = self.space, self.deviance

        def value_and_gradient(u: Array) -> tuple[float, Array]:
            theta = space.to_theta(u[None])
            slope = space.jacobian(self._deviances, theta, self.step.analytic)[0, 0]
            return min(float(cost(theta)[0]), 1e100), np.nan_to_num(slope * space.slopes(theta)[0])

        if not space.free:
            return Minima.at(cost(space.template[None]))
        box = optimize.Bounds(-space.limit, space.limit)
        options = {"ftol": 1e-13 if only is None else 1e-7, "maxcor": 20, "maxls": 40}
        runs = [
            optimize.minimize(
                value_and_gradient, u, jac=True, method="L-BFGS-B", bounds=box, options=options
            )
            for u in (self.screen(cost, (starts + 1) // 2, None) if only is None else only)
        ]
        self.require_solution(any(run.fun < 1e100 for run in runs))
        # Status 2 is a line search that found no better point: a kink, or rounding error.
        settled = np.array([run.status != 1 for run in runs])
        ends, costs = np.array([r.x for r in runs]), np.array([r.fun for r in runs])
        return Minima(ends, costs, settled, np.zeros_like(settled), 0)

    def require_solution(self, solvable: bool | np.bool_) -> None:
        """Raise the error for a step that cannot be evaluated anywhere, unless `solvable`."""
        if not solvable:
            raise EstimationError(
                f"step {self.step.name!r}: the model has no solution, or its moments are not "
                "finite, at any start tried; check the data and any fixed values, bounds or starts"
            )
