"""The first estimate, at which efficient weights are then taken."""

from collections.abc import Callable

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.probing import row_spreads
from lrrbayes.classical.scaling import implausibility
from lrrbayes.classical.search import EXACT, Search
from lrrbayes.core.typing import Array
from lrrbayes.problem.step import uses_rows

# How often model-implied weights are taken again. The first are at a start and the second at a
# consistent estimate, which is all that efficiency needs.
_MODEL_ROUNDS = 2
# The most rounds of the search for a fixed point, which usually takes under ten.
_MOST_ROUNDS = 20
# How many of those may search from all the starts, each at several times the cost of the others.
_MOST_EXPLORATIONS = 3


def first_estimate(search: Search, starts: int, efficient_root: Callable[[Array], Array]) -> Array:
    """One row of coordinates; `efficient_root(theta)` gives the efficient weights at a point."""
    step = search.step
    if step.scaled is not None and step.covariance == "model":
        u = _likeliest_candidate(search, starts)
        if u is not None:
            for _ in range(_MODEL_ROUNDS):
                criterion = search.weighted(efficient_root(search.space.to_theta(u[0])))
                u = search.descend(criterion, u, 1e-8).u
            return u
    varying = callable(step.contributions) and uses_rows(step)
    if (varying or step.contributions is None) and "first-stage" not in step.named_weights:
        return _self_weighted(search, starts)
    criterion = search.weighted(_unit_free_root(search, starts))
    return search.polish(criterion, search.explore(criterion, starts)).u


def _self_weighted(search: Search, starts: int) -> Array:
    """The estimate that results when each moment is divided by its own size at that estimate.

    As a fixed point it depends on neither the starts nor any units. The size is the root mean
    square: a moment that is all error, and hardly varies, must not seem precise.
    """
    step = search.step
    space = search.space

    def sizes(theta: Array, otherwise: Array | None = None) -> Array:
        spreads = row_spreads(step, theta)[0]
        errors = step.errors(theta[None])[0]
        found = np.hypot(spreads, errors)
        if otherwise is None:
            return np.where(found > 0, found, 1.0)
        return np.where((spreads > 0) & np.isfinite(found), found, otherwise)

    candidates = space.to_theta(np.vstack(search.candidates(starts)))
    for rows in np.split(candidates, range(16, len(candidates), 16)):
        if np.isfinite(costs := implausibility(step, rows)).any():
            break
    search.require_solution(np.isfinite(costs).any())
    size = sizes(rows[np.argmin(costs)])
    u = None
    change = np.inf
    for round_ in range(_MOST_ROUNDS):
        criterion = search.weighted(np.diag(1 / size))
        if u is None or (change > np.log(10) and round_ < _MOST_EXPLORATIONS):
            found = search.explore(criterion, starts, u)
        else:
            found = search.descend(criterion, u, EXACT)
        u = found.u[[np.argmin(found.cost)]]
        before = size
        size = sizes(space.to_theta(u[0]), before)
        change = np.ptp(np.log(size / before))
        still = change < 0.1 if step.smooth is False else round_ > 0 and change < 1e-7
        if still or (round_ >= _MOST_EXPLORATIONS and not found.converged.any()):
            break
    assert u is not None
    return u


def _likeliest_candidate(search: Search, starts: int) -> Array | None:
    """The start under which the observed moments, taken as independent normals, are likeliest.

    Where the model sets the moments' scales, weights taken at a poor estimate can be wrong by
    orders of magnitude and throw the next one onto a bound. The log of the scales guards against
    that: a point gains nothing by making the moments seem imprecise.
    """
    step = search.step
    candidates = np.vstack(search.candidates(starts))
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
    step = search.step
    space = search.space
    if "first-stage" in step.named_weights:
        return Spectrum.of(step.named_weights["first-stage"]).root().T
    candidates = space.to_theta(np.vstack(search.candidates(starts)))

    def spread(theta: Array) -> Array:
        with np.errstate(all="ignore"):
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
