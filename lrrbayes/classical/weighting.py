"""The weighting schemes: from a step and the earlier estimates to this step's estimate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.first_stage import first_estimate
from lrrbayes.classical.least_squares import Minima, sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.probing import row_spreads
from lrrbayes.classical.sandwich import Linearisation
from lrrbayes.classical.search import Search
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Step
from lrrbayes.problem.kernels import chosen_bandwidth
from lrrbayes.problem.step import KERNELS
from lrrbayes.problem.weights import scheme_of

_MAX_ROUNDS = 50
_INHERITING = ("optimal", "balanced")


@dataclass(frozen=True)
class Optimum:
    """A step's estimate and how it was found.

    Attributes:
        theta: The earlier steps' values, then this step's.
        root: The final weights, as `W = root.T @ root`.
        criterion: `g' W g`, or minus twice the log-likelihood.
        converged: Whether the last search settled.
        on_edge: Whether it ended at the edge of the region where the model has a solution.
        settled: Whether iterated weights stopped changing.
        ends: Where each start ended, as parameter vectors.
        end_costs: The criterion there, under the weights of that search.
        end_converged: Whether that search settled.
        no_solution: How many trial points had no solution.
        objective: *Batched.* The criterion that was minimised.
    """

    theta: Array
    root: Array
    criterion: float
    converged: bool
    on_edge: bool
    settled: bool
    ends: Array
    end_costs: Array
    end_converged: Array
    no_solution: int
    objective: Callable[[Array], Array]


def optimum(
    step: Step, earlier: Array, starts: int, linearised: Callable[[Array, Array], Linearisation]
) -> Optimum:
    """Estimate one step.

    `linearised(theta, root)` gives the covariances with the earlier steps' estimation error in
    them, which `optimal` and `balanced` weights invert.
    """
    search = Search.of(step, earlier)
    space = search.space

    def efficient_root(theta: Array) -> Array:
        matrix = with_floor(step, sampling_covariance(step, theta))
        return Spectrum.of(np.diag(np.diag(matrix)) if scheme == "diagonal" else matrix).whitener()

    def result(
        last: Minima,
        wide: Minima,
        root: Array,
        settled: bool = True,
        residuals: Callable[[Array], Array] | None = None,
    ) -> Optimum:
        best, minimised = int(np.argmin(last.cost)), residuals or search.weighted(root)
        return Optimum(
            space.to_theta(last.u[best]),
            root,
            float(last.cost[best]),
            bool(last.converged[best]),
            bool(last.blocked[best]),
            settled,
            space.to_theta(wide.u),
            wide.cost,
            wide.converged,
            wide.no_solution,
            search.deviance if step.log_densities else lambda t: sum_of_squares(minimised(t)),
        )

    def polish(residuals: Callable[[Array], Array], found: Minima, analytic: bool) -> Minima:
        settled = found.converged[np.argmin(found.cost)]
        if costly and settled and scheme not in ("iterated", "continuous"):
            return found
        return search.polish(residuals, found, analytic)

    scheme = scheme_of(step)
    # A simulated step starts near its minimum, and digits far below its noise are not worth having.
    costly = step.pilot is not None and not step.analytic and starts > 0
    fixed = step.fixed_weights()
    root = None if fixed is None else Spectrum.of(fixed).root().T
    if not space.free:
        theta = space.template[None]
        root = efficient_root(theta[0]) if root is None and step.moments else root
        root = np.empty((0, 0)) if root is None else root
        cost = sum_of_squares(search.weighted(root)(theta))
        search.require_solution(np.isfinite(cost[0]))
        here = Minima.at(cost)
        return result(here, here, root)
    if step.log_densities is not None:
        found = search.maximise_likelihood(starts)
        return result(found, found, np.empty((0, 0)))

    def explore(root: Array, also: Array | None) -> Minima:
        if costly and also is not None:
            return search.descend(search.weighted(root), also, 1e-6, step.analytic)
        return search.explore(root, starts, also)

    guess = None
    if step.pilot is not None and starts:
        pilot = step.pilot
        if scheme in (*_INHERITING, "continuous"):
            pilot = replace(pilot, weighting="efficient")
        guess = space.to_u(optimum(pilot, earlier, starts, linearised).theta[None])
    if root is not None:
        wide = explore(root, guess)
        last = polish(search.weighted(root), wide, step.analytic)
        if len(step.moments) == len(space.free) and not costly and not _solves(search, last):
            # Given weights may hide a moment from the search; a root is the same under any.
            guess = first_estimate(search, starts, efficient_root)
            cost = sum_of_squares(search.weighted(root)(space.to_theta(guess)))
            exact = Minima(guess, cost, np.array([True]), np.array([False]), 0)
            last = exact if _solves(search, exact) else last
        return result(last, wide, root)

    if callable(step.contributions) or step.covariance == "model" or not step.centred:
        if guess is None:
            guess = first_estimate(search, starts, efficient_root)
        root = efficient_root(space.to_theta(guess[0]))
    else:
        root = efficient_root(space.template)
    if scheme in _INHERITING and len(earlier):
        if guess is None or not costly:
            guess = polish(search.weighted(root), explore(root, guess), step.analytic).u
        linear = linearised(space.to_theta(guess[0]), root)
        root = Spectrum.of(linear.total if scheme == "optimal" else linear.balanced).whitener()
    wide = explore(root, guess)
    last = polish(search.weighted(root), wide, step.analytic)

    if scheme == "iterated":
        for _ in range(_MAX_ROUNDS):
            before = space.to_theta(last.u)
            root = efficient_root(before[0])
            residuals = search.weighted(root)
            last = polish(residuals, last, step.analytic)
            move = residuals(space.to_theta(last.u)) - residuals(before)
            if sum_of_squares(move)[0] < (0.1 if step.smooth is False else 1e-12):
                return result(last, wide, root)
        return result(last, wide, root, settled=False)
    if scheme == "continuous":
        if step.bandwidth is None and step.covariance in KERNELS:
            # Chosen afresh at every point, the bandwidth would put false minima in the criterion.
            series = step.series(space.to_theta(last.u[0]))
            step = replace(
                step, bandwidth=chosen_bandwidth(series, step.covariance, step.prewhiten)
            )

        def updated(theta: Array) -> Array:
            errors = step.errors(theta)
            for row in np.flatnonzero(np.isfinite(errors).all(axis=1)):
                try:
                    with np.errstate(all="ignore"):
                        errors[row] = efficient_root(theta[row]) @ errors[row]
                except (EstimationError, np.linalg.LinAlgError):
                    errors[row] = np.nan
            return errors

        if step.pilot is None:
            start = search.screen(lambda t: sum_of_squares(updated(t)), min(starts, 3), last.u)
            last = wide = search.descend(updated, start, 1e-5, False)
        last = polish(updated, last, False)
        return result(last, wide, efficient_root(space.to_theta(last.u[0])), residuals=updated)
    return result(last, wide, root)


def _solves(search: Search, found: Minima) -> bool:
    """Whether every moment is matched, to a small part of its standard error."""
    step, theta = search.step, search.space.to_theta(found.u[0])
    spreads, rows = row_spreads(step, theta)
    return bool((np.abs(step.errors(theta[None])[0]) * rows**0.5 <= 1e-6 * spreads).all())
