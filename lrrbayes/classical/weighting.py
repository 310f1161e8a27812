"""The weighting schemes: from a step and the earlier estimates to this step's estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrrbayes.classical.covariance import RowEstimator, sampling_covariance, with_floor
from lrrbayes.classical.first_stage import first_estimate
from lrrbayes.classical.least_squares import Minima, sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.probing import guarded, row_spreads
from lrrbayes.classical.sandwich import bounded_slopes, decompose
from lrrbayes.classical.search import ROUGH, Search, WeightedObjective
from lrrbayes.classical.solved import Optimum
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Step
from lrrbayes.problem.objectives import MomentObjective
from lrrbayes.problem.step import KERNELS
from lrrbayes.problem.weights import scheme_of

# Iterated weights usually settle within ten rounds; after this many they are cycling.
_MAX_ROUNDS = 50
# The schemes whose weights include the earlier steps' estimation error.
_INHERITING = ("optimal", "balanced")
# Distances along a ridge, in standard errors. They double, as minima further out are wider.
_RIDGE = np.r_[-(2.0 ** np.arange(6, -1, -1)), 0, 2.0 ** np.arange(7)]
# A dip on a ridge is searched from if it is within this of the lowest, on a chi-square scale. The
# valley may curve away from the straight line, so its floor can be well below the dip.
_NEARLY_AS_LOW = 10.0

# From `theta`, the covariance behind weights that include the earlier steps' error.
Inheriting = Callable[[Array], Array]


def optimum(step: Step, earlier: Array, starts: int, inheriting: Inheriting) -> Optimum:
    """Estimate one step, with the earlier steps' parameters at `earlier`."""
    search = Search.of(step, earlier)
    if search.space.free and step.moments:
        return _MomentEstimator(search, starts, inheriting).optimum()
    # There are no weights to choose: the step is a likelihood, or has nothing to estimate.
    root = _fixed_root(step)
    if root is None:
        root = efficient_root(step, search.space.template) if step.moments else np.empty((0, 0))
    criterion = search.weighted(root)
    if search.space.free:
        found = search.explore(criterion, starts)
    else:
        found = Minima.at(criterion.cost(search.space.template[None]))
        search.require_solution(np.isfinite(found.cost[0]))
    return _result(search, criterion, root, found, found)


def efficient_root(step: Step, theta: Array) -> Array:
    """The root of the inverse of the moments' covariance at `theta`, or of its diagonal."""
    matrix = with_floor(step, sampling_covariance(step, theta))
    if scheme_of(step) == "diagonal":
        matrix = np.diag(np.diag(matrix))
    return Spectrum.of(matrix).whitener()


def _fixed_root(step: Step) -> Array | None:
    fixed = step.fixed_weights()
    return None if fixed is None else Spectrum.of(fixed).root().T


def _result(
    search: Search, criterion: WeightedObjective, root: Array, wide: Minima, last: Minima
) -> Optimum:
    """The best of the `last` search's minima, with where the starts of the `wide` one ended."""
    best = int(np.argmin(last.cost))
    return Optimum(
        theta=search.space.to_theta(last.u[best]),
        root=root,
        criterion=float(last.cost[best]),
        converged=bool(last.converged[best]),
        on_edge=bool(last.blocked[best]),
        settled=True,
        ends=search.space.to_theta(wide.u),
        end_costs=wide.cost,
        end_converged=wide.converged,
        no_solution=wide.no_solution,
        cost=criterion.cost,
    )


@dataclass(frozen=True)
class _MomentEstimator:
    """Estimates a step that has moments and free parameters, under its weighting scheme."""

    search: Search
    starts: int
    inheriting: Inheriting

    @property
    def step(self) -> Step:
        return self.search.step

    @property
    def costly(self) -> bool:
        """Whether the step starts from its pilot's estimate, and is dear to evaluate.

        Such a step is simulated, and digits far below its noise are not worth having.
        """
        return self.step.pilot is not None and not self.step.analytic and self.starts > 0

    def optimum(self) -> Optimum:
        guess = self._pilot_estimate()
        if (root := _fixed_root(self.step)) is not None:
            return self._under_fixed_weights(root, guess)
        root, guess = self._estimated_weights(guess)
        wide, last = self._minimise(root, guess)
        if scheme_of(self.step) == "iterated":
            return self._iterated(wide, last)
        if scheme_of(self.step) == "continuous":
            return self._continuously_updated(root, wide, last)
        return _result(self.search, self.search.weighted(root), root, wide, last)

    def _pilot_estimate(self) -> Array | None:
        """One row of coordinates; None without a pilot."""
        pilot = self.step.pilot
        if pilot is None or not self.starts:
            return None
        if scheme_of(self.step) in (*_INHERITING, "continuous"):
            pilot = replace(pilot, weighting="efficient")
        found = optimum(pilot, self.search.earlier, self.starts, self.inheriting)
        return self.search.space.to_u(found.theta[None])

    def _first_estimate(self) -> Array:
        return first_estimate(self.search, self.starts, lambda t: efficient_root(self.step, t))

    def _minimise(self, root: Array, guess: Array | None) -> tuple[Minima, Minima]:
        """Where the starts end under these weights, and the best of those after polishing."""
        criterion = self.search.weighted(root)
        if self.costly and guess is not None:
            wide = self.search.descend(criterion, guess, 1e-6)
        else:
            wide = self.search.explore(criterion, self.starts, guess)
        updating = scheme_of(self.step) in ("iterated", "continuous")
        if self.costly and wide.converged[np.argmin(wide.cost)] and not updating:
            return wide, wide
        return wide, self.search.polish(criterion, wide)

    def _under_fixed_weights(self, root: Array, guess: Array | None) -> Optimum:
        search = self.search
        criterion = search.weighted(root)
        wide, last = self._minimise(root, guess)
        just_identified = len(self.step.moments) == len(search.space.free)
        if just_identified and not self.costly and not self._matches_all(last.u[0]):
            # Given weights may hide a moment from the search; a solution is the same under any.
            u = self._first_estimate()
            if self._matches_all(u[0]):
                last = replace(Minima.at(criterion.cost(search.space.to_theta(u))), u=u)
        return _result(search, criterion, root, wide, last)

    def _matches_all(self, u: Array) -> bool:
        """Whether every moment is matched, to a small part of its standard error."""
        theta = self.search.space.to_theta(u)
        spreads, rows = row_spreads(self.step, theta)
        return bool((np.abs(self.step.errors(theta[None])[0]) * rows**0.5 <= 1e-6 * spreads).all())

    def _estimated_weights(self, guess: Array | None) -> tuple[Array, Array | None]:
        """The weights' root, and the first estimate at which it was taken, if it needs one."""
        step = self.step
        space = self.search.space
        theta = space.template
        if callable(step.contributions) or step.covariance == "model" or not step.centred:
            guess = self._first_estimate() if guess is None else guess
            theta = space.to_theta(guess[0])
        root = efficient_root(step, theta)
        if scheme_of(step) in _INHERITING and len(self.search.earlier):
            if guess is None or not self.costly:
                guess = self._minimise(root, guess)[1].u
            root = Spectrum.of(self.inheriting(space.to_theta(guess[0]))).whitener()
        return root, guess

    def _iterated(self, wide: Minima, last: Minima) -> Optimum:
        search = self.search
        for _ in range(_MAX_ROUNDS):
            before = search.space.to_theta(last.u)
            root = efficient_root(self.step, before[0])
            criterion = search.weighted(root)
            last = search.polish(criterion, last)
            move = criterion.residuals(search.space.to_theta(last.u)) - criterion.residuals(before)
            if sum_of_squares(move)[0] < (0.1 if self.step.smooth is False else 1e-12):
                return _result(search, criterion, root, wide, last)
        return replace(_result(search, criterion, root, wide, last), settled=False)

    def _continuously_updated(self, root: Array, wide: Minima, last: Minima) -> Optimum:
        search = self.search
        step = self.step
        if step.bandwidth is None and step.covariance in KERNELS:
            # Chosen afresh at every point, the bandwidth would put false minima in the criterion.
            series = step.series(search.space.to_theta(last.u[0]))
            step = replace(step, bandwidth=RowEstimator.of(step).lags(series))

        def whitened_errors(theta: Array) -> Array:
            errors = step.errors(theta)
            for row in np.flatnonzero(np.isfinite(errors).all(axis=1)):
                try:
                    errors[row] = efficient_root(step, theta[row]) @ errors[row]
                except (EstimationError, np.linalg.LinAlgError):
                    errors[row] = np.nan
            return errors

        zeros = np.zeros(len(step.moments))
        criterion = WeightedObjective(MomentObjective(whitened_errors, False, step.smooth, zeros))
        if step.pilot is None:
            start = search.screen(criterion, min(self.starts, 3), last.u)
            if self.starts:
                start = np.vstack([start, self._dips_along_ridges(criterion, root, last.u[0])])
            last = wide = search.descend(criterion, start, ROUGH)
        last = search.polish(criterion, last)
        root = efficient_root(step, search.space.to_theta(last.u[0]))
        return _result(search, criterion, root, wide, last)

    def _dips_along_ridges(self, criterion: WeightedObjective, root: Array, u: Array) -> Array:
        """Starts for continuous updating, around the estimate `u` under the fixed weights `root`.

        With weak instruments that criterion has minima many standard errors away, in valleys too
        narrow for starts from the priors. Each parameter is therefore moved outwards, with the
        others at their linearised best, and each local minimum on the way is a start.
        """
        space = self.search.space
        theta = space.to_theta(u)
        slopes = space.jacobian(self.step.implied, theta[None], self.step.analytic)[0]
        inverse = decompose(root @ bounded_slopes(slopes))[1]
        covariance = inverse @ inverse.T
        errors = np.sqrt(np.diag(covariance))
        starts = [np.empty((0, len(u)))]
        for direction in covariance[errors > 0] / errors[errors > 0, None]:
            x = theta[space.columns] + np.outer(_RIDGE, direction)
            points = space.fill(x[((x > space.lower) & (x < space.upper)).all(axis=1)])
            costs = guarded(lambda t: criterion.cost(t)[:, None], points, 1)[:, 0]
            padded = np.r_[np.inf, np.nan_to_num(costs, nan=np.inf, posinf=np.inf), np.inf]
            dips = (costs < padded[:-2]) & (costs <= padded[2:])
            dips &= (costs < padded.min() + _NEARLY_AS_LOW) & (points != theta).any(axis=1)
            starts.append(space.to_u(points[dips]))
        return np.vstack(starts)
