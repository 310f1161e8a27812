"""The test that is inverted for a parameter's profile interval; docs/classical.md derives it.

A profile's rise is chi-square with one degree of freedom under efficient weights in a first step.
Otherwise it is a multiple of that: the sandwich's variance over the inverse curvature.
"""

from collections.abc import Sequence

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.profile_search import ProfileSearch
from lrrbayes.classical.profiles import Profiles, grid, trace
from lrrbayes.classical.sandwich import decompose
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.classical.two_step_search import TwoStepSearch
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged


def profile(solved: SolvedStep) -> Profiles:
    """The profiles of a step that has free parameters, given the earlier steps' estimates."""
    search = ProfileSearch(solved)
    return trace(search, search.space, solved.optimum.theta, solved.std_errors, scales(solved))


def across_priors(solved: SolvedStep, points: Profiles) -> Profiles:
    """`points`, less those that were added beyond the grid to close an interval."""
    estimates = solved.optimum.theta[solved.space.columns][-len(solved.step.free) :]
    grids = map(grid, solved.step.free, estimates, solved.std_errors)
    ends = [(min(g[0], x), max(g[-1], x)) for g, x in zip(grids, estimates, strict=True)]
    low, high = np.array(ends)[points.held].T
    return points.take((low <= points.value) & (points.value <= high))


def statistics(solved: Sequence[SolvedStep], given: Profiles) -> tuple[Profiles, Array]:
    """Points, and the statistic at each, for the last of `solved`, whose `profile` is `given`."""
    if not searches_both(solved):
        return given, given.statistic(scales(solved[-1]))
    first, second = solved
    linear = second.linear
    count = len(first.step.free)
    inherited = linear.response @ linear.earlier
    response = linear.response
    through = _variances(inherited, first.linear.carried.covariance)
    own = _variances(response, linear.covariance)
    weights = [
        _ratio(np.sum((inherited @ _inverse(first)) ** 2, axis=1), through, 1 / _mean_scale(first)),
        _ratio(np.sum(_inverse(second) ** 2, axis=1), own, 1 / _mean_scale(second)),
    ]
    correlated = _ratio(np.diag(linear.carried.covariance)[count:], through + own, 1.0)
    search = TwoStepSearch(first, second, np.column_stack(weights))
    known = search.at_first_estimate(given)
    found = trace(search, search.own, search.estimate, second.std_errors, correlated, known)
    return found, found.statistic(correlated)


def doubts_about(solved: Sequence[SolvedStep]) -> list[str]:
    """Warnings about the profile intervals of the last of `solved`."""
    *earlier, last = solved
    reasons = {}
    name = last.step.name
    if not searches_both(solved) and any(s.bounds or s.linear.unidentified.any() for s in earlier):
        reasons["profile on bound"] = (
            "they linearise an earlier estimate that is on a bound or not identified"
        )
    if not last.optimum.converged:
        reasons["profile unconverged"] = "the search for the estimate did not converge"
    if last.step.objective.is_likelihood and lacks_curvature(last):
        reasons["uncalibrated"] = (
            "the likelihood has no peak at the estimate, so they take its density as correct"
        )
    return [
        tagged(kind, f"Step {name!r}: the profile intervals may be invalid; {why}.", name)
        for kind, why in reasons.items()
    ]


def searches_both(solved: Sequence[SolvedStep]) -> bool:
    """Whether the last step's test moves the earlier estimates, rather than linearising them.

    That takes thousands of evaluations, which exact derivatives of moments make affordable.
    """
    return len(solved) == 2 and all(
        one.step.analytic and one.step.moments and one.step.free for one in solved
    )


def scales(solved: SolvedStep) -> Array:
    """By free parameter, what its profile's rise is divided by to be chi-square."""
    step = solved.step
    linear = solved.linear
    if not step.objective.is_likelihood:
        variances = _variances(linear.response, linear.total)
        return _ratio(variances, np.sum(_inverse(solved) ** 2, axis=1), _mean_scale(solved))
    rows = len(step.objective.series(solved.optimum.theta))
    curvature = rows * linear.covariance if lacks_curvature(solved) else linear.own
    # A parameter on a bound stays there while another is held nearby.
    inside = np.array([p.name not in solved.bounds for p in step.free])
    found = []
    for index, moving in enumerate(inside | np.eye(len(inside), dtype=bool)):
        block = np.ix_(moving, moving)
        direction = np.zeros((1, len(inside)))
        matrix = curvature if inside[index] else rows * linear.covariance
        direction[0, moving] = Spectrum.of(matrix[block]).inverse()[moving[:index].sum()]
        variance = rows * _variances(direction, linear.total)
        found.append(_ratio(variance, _variances(direction, matrix), 1.0)[0])
    return np.array(found)


def lacks_curvature(solved: SolvedStep) -> bool:
    """Whether a likelihood is not concave in the parameters that are inside their bounds."""
    inside = np.array([p.name not in solved.bounds for p in solved.step.free], dtype=bool)
    hessian = solved.linear.own[np.ix_(inside, inside)]
    return Spectrum.of((hessian + hessian.T) / 2).rank < inside.sum()


def _inverse(solved: SolvedStep) -> Array:
    """The estimates' derivative in the weighted errors. Its rows' squares sum to the diagonal of
    the criterion's inverse curvature, `(D'WD)^-1`."""
    return decompose(solved.optimum.root @ solved.linear.own)[1]


def _variances(slopes: Array, covariance: Array) -> Array:
    return np.einsum("ki,ij,kj->k", slopes, covariance, slopes)


def _mean_scale(solved: SolvedStep) -> float:
    """The weighted errors' mean variance: the scale of a parameter that has no derivative."""
    return float(_variances(solved.optimum.root, solved.linear.total).mean()) or 1.0


def _ratio(above: Array, below: Array, otherwise: float) -> Array:
    with np.errstate(all="ignore"):
        ratio = above / below
    return np.where((ratio > 0) & np.isfinite(ratio), ratio, otherwise)
