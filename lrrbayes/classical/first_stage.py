"""The first estimate, at which efficient weights are then taken."""

from collections.abc import Callable

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.classical.covariance import sampling_covariance
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.search import Search

_ROUNDS = 2


def first_estimate(search: Search, starts: int, efficient_root: Callable[[Array], Array]) -> Array:
    """One row of coordinates; `efficient_root(theta)` gives the efficient weights at a point."""
    step = search.step
    if step.scaled is not None and step.covariance == "model":
        u = _likeliest_candidate(search, starts)
        if u is not None:
            for _ in range(_ROUNDS):
                residuals = search.weighted(efficient_root(search.space.to_theta(u[0])))
                u = search.descend(residuals, u, 1e-8, step.analytic).u
            return u
    root = _unit_free_root(search, starts)
    return search.polish(search.weighted(root), search.explore(root, starts), step.analytic).u


def _likeliest_candidate(search: Search, starts: int) -> Array | None:
    """The start under which the observed moments, taken as independent normals, are likeliest.

    Where the model sets the moments' scales, weights taken at a poor estimate can be wrong by
    orders of magnitude and throw the next one onto a bound. The log of the scales guards against
    that: a point gains nothing by making the moments seem imprecise.
    """
    step, candidates = search.step, np.vstack(search.candidates(starts))
    assert step.scaled is not None
    with np.errstate(all="ignore"):
        implied, scales = step.scaled(search.space.to_theta(candidates))
        deviance = (((step.observed - implied) / scales) ** 2 + 2 * np.log(scales)).sum(axis=1)
    usable = np.isfinite(deviance)
    return candidates[usable][[np.argmin(deviance[usable])]] if usable.any() else None


def _unit_free_root(search: Search, starts: int) -> Array:
    """Weights that need no estimate and do not depend on the moments' units.

    Each moment is divided by the standard deviation of its contributions. Where those depend on
    the parameters they are taken at the candidate start with the smallest t statistics.
    """
    step, space = search.step, search.space
    if "first-stage" in step.named_weights:
        return Spectrum.of(step.named_weights["first-stage"]).root().T
    candidates = space.to_theta(np.vstack(search.candidates(starts)))

    def spread(theta: Array) -> Array:
        with np.errstate(all="ignore"):
            if step.contributions is None:
                return np.sqrt(np.diag(sampling_covariance(step, theta)))
            deviations = step.series(theta).std(axis=0)
        return np.where(deviations > 0, deviations, 1.0)

    if not callable(step.contributions):
        best = spread(candidates[0])
    else:
        errors = step.errors(candidates)
        solvable = np.flatnonzero(np.isfinite(errors).all(axis=1))
        search.require_solution(len(solvable) > 0)
        # Wild parameters give tiny t statistics through huge variances, so rank by size too.
        spreads = np.array([spread(candidates[row]) for row in solvable[:32]])
        sizes = np.log(errors[solvable[:32]] ** 2 + spreads**2).sum(axis=1)
        best = spreads[np.argmin(np.nan_to_num(sizes, nan=np.inf))]
    if step.floor is not None:
        best = np.hypot(best, step.floor * np.sqrt(len(step.series(candidates[0]))))
    return np.diag(1 / best)
