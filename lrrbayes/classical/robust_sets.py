"""Confidence sets that survive weak identification.

Stock and Wright's (2000) S statistic is the criterion with efficient weights taken at the value
under test. With the step's other parameters re-estimated it is chi-square with `m - p + 1` degrees
of freedom however weakly the tested one is identified, provided that those others are not weak.
In a later step its covariance includes the earlier steps' error.
"""

import numpy as np
from scipy import stats

from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.profile_search import ProfileSearch
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.sandwich import Carried, bounded_slopes, linearise, total_covariance
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem.step import uses_rows


def s_statistics(solved: SolvedStep, before: Carried, points: Profiles) -> Array:
    """At each point, the least S met while the weights and the other parameters are updated in
    turn; infinite where the model has no solution. A likelihood has none."""
    if not solved.step.moments:
        return np.full(len(points.held), np.nan)
    search = ProfileSearch(solved)
    theta = points.theta.copy()
    least = np.full(len(theta), np.inf)
    rows = np.flatnonzero(np.isfinite(points.rise))
    varying = np.diag(solved.linear.covariance) > 0
    hopeless = 20 * critical_value(solved, 0.9)
    for remaining in (2, 1, 0):
        roots = _efficient_roots(solved, before, theta[rows])
        # A moment may stop varying, as an indicator does far from the data.
        usable = np.all(roots[:, :, varying].any(axis=1), axis=1)
        now = np.where(usable, search.costs(theta[rows], roots), np.inf)
        with np.errstate(invalid="ignore"):
            going = (now < hopeless) & ~(np.abs(now - least[rows]) < 0.02 * now)
        least[rows] = np.minimum(least[rows], now)
        rows = rows[going]
        if not (remaining and len(rows) and len(search.space.free) > 1):
            break
        theta[rows] = search.descend(theta[rows], points.held[rows], roots[going])[0]
    return least


def _efficient_roots(solved: SolvedStep, before: Carried, theta: Array) -> Array:
    """*Batched.* The roots of the inverse `total` covariance; zero where there is none."""
    step = solved.step
    linear = solved.linear
    count = len(before.covariance)
    same_rows = not callable(step.contributions) and step.smooth is not False
    constant = same_rows and uses_rows(step) and step.centred and not step.parts

    def total(point: Array) -> Array:
        own = linear.covariance if constant else with_floor(step, sampling_covariance(step, point))
        if not count:
            return own
        if not (same_rows and np.array_equal(own, linear.covariance)):
            return linearise(step, solved.space, point, solved.optimum.root, before).total
        slopes = solved.space.jacobian(step.implied, point[None], step.analytic)[0, :, :count]
        return total_covariance(own, linear.cross, bounded_slopes(slopes), before.covariance)

    roots = np.zeros((len(theta), *linear.total.shape))
    for row, point in enumerate(theta):
        try:
            roots[row] = Spectrum.of(total(point)).whitener()
        except (EstimationError, np.linalg.LinAlgError):
            continue
    return roots


def critical_value(solved: SolvedStep, level: float) -> float:
    """The S statistic's critical value in this step."""
    df = Spectrum.of(solved.linear.covariance).rank - len(solved.step.free) + 1
    return float(stats.chi2.ppf(level, max(df, 1)))
