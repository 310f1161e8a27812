"""Criterion profiles, and confidence sets that survive weak identification.

Stock and Wright's (2000) S statistic is the criterion with efficient weights taken at the value
under test. With the step's other parameters re-estimated it is chi-square with `m - p + 1` degrees
of freedom however weakly the tested one is identified, provided that those others are not weak.
In a later step its covariance includes the earlier steps' error.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes._typing import Array
from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import Carried, linearise
from lrrbayes.classical.search import Search
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates, Rescaled

_PRIOR_SCORES = np.linspace(-3, 3, 9)
_STANDARD_ERRORS = np.array([0.7, 1.5, 2.5, 4, 7])


def _grid(p: Parameter, estimate: float, error: float) -> Array:
    """Points across the prior, and near the estimate on the scale of its standard error."""
    near = estimate + error * np.r_[-_STANDARD_ERRORS, _STANDARD_ERRORS]
    wide = p.from_score(_PRIOR_SCORES)
    if isinstance(p, Rescaled) and p.frame is not None:
        wide = Coordinates([p]).to_theta(_PRIOR_SCORES[:, None])[:, 0]
    reach = np.ptp(np.r_[wide, estimate])
    near = near[(near > p.lower) & (near < p.upper) & (np.abs(near - estimate) < reach)]
    return np.unique(np.r_[near, wide, estimate])


class _Profile:
    """Re-estimates a step with one parameter held."""

    def __init__(self, solved: SolvedStep, before: Carried, held: Parameter) -> None:
        self.solved, self.before, self.held = solved, before, held
        self.first = len(solved.optimum.theta) - len(solved.step.parameters)

    def search(self, value: float) -> Search:
        step = self.solved.step
        parameters = [replace(p, fixed=value) if p is self.held else p for p in step.parameters]
        return Search.of(
            replace(step, parameters=parameters), self.solved.optimum.theta[: self.first]
        )

    def refit(self, search: Search, root: Array, theta: Array) -> tuple[Array, float]:
        """Descend from `theta`, or from fresh starts if the model has no solution there."""
        space, residuals = search.space, search.weighted(root)
        start = space.to_u(theta[None])
        if search.step.log_densities is not None:
            found = search.maximise_likelihood(0, start)
        elif np.isfinite(residuals(space.to_theta(start))).all() or not space.free:
            found = search.descend(residuals, start, 1e-4, search.step.analytic)
        else:
            found = search.explore(root, 2)
        best = int(np.argmin(found.cost))
        return space.to_theta(found.u[best]), float(found.cost[best])

    def efficient_root(self, theta: Array) -> Array:
        step, solved = self.solved.step, self.solved
        if len(self.before.covariance):
            total = linearise(step, solved.space, theta, solved.optimum.root, self.before).total
        else:
            total = with_floor(step, sampling_covariance(step, theta))
        return Spectrum.of(total).whitener()

    def s_statistic(self, search: Search, theta: Array) -> float:
        """The least S met while the weights and the other parameters are updated in turn."""
        least = np.inf
        for remaining in (2, 1, 0):
            root = self.efficient_root(theta)
            if not root[:, np.diag(self.solved.linear.covariance) > 0].any(axis=0).all():
                return (
                    least  # A moment has stopped varying, as an indicator does far from the data.
                )
            now = float(sum_of_squares(search.weighted(root)(theta[None]))[0])
            if not remaining or abs(now - least) < 0.02 * now or not search.space.free:
                return min(least, now)
            least, theta = min(least, now), self.refit(search, root, theta)[0]
        return least


def profile(solved: SolvedStep, before: Carried, held: Parameter) -> pd.DataFrame:
    """By `value` of one parameter: the `criterion` above its minimum, and the `s_statistic`.

    Both are infinite where the model has no solution. A likelihood has no S statistic.
    """
    worker, index = _Profile(solved, before, held), solved.space.free.index(held)
    optimum, rows, ends = solved.optimum, dict[float, Array](), dict[float, Array]()
    estimate = optimum.theta[solved.space.columns[index]]
    grid = _grid(held, estimate, np.sqrt(abs(solved.linear.carried.covariance[index, index])))

    def visit(value: float, start: Array) -> Array:
        search, theta = worker.search(value), start
        try:
            theta, cost = worker.refit(search, optimum.root, start)
            s = worker.s_statistic(search, theta) if solved.step.moments else np.nan
        except EstimationError:
            cost = s = np.inf
        found = np.array([cost - optimum.criterion, s])
        rows[value], ends[value] = np.fmin(rows.get(value, found), found), theta
        return theta

    for side in (grid[grid >= estimate], grid[grid < estimate][::-1]):
        theta = optimum.theta
        for value in side.tolist():
            theta = visit(value, theta)
    # A point above both its neighbours may be a search that stuck: try again from theirs.
    for left, value, right in np.lib.stride_tricks.sliding_window_view(grid, 3).tolist():
        if (rows[value] > np.maximum(rows[left], rows[right])).any():
            visit(value, ends[left])
            visit(value, ends[right])
    table = pd.DataFrame.from_dict(rows, "index", columns=["criterion", "s_statistic"])
    return table.sort_index().rename_axis("value")


def critical_value(solved: SolvedStep, level: float) -> float:
    """The S statistic's critical value in this step."""
    df = Spectrum.of(solved.linear.covariance).rank - len(solved.step.free) + 1
    return float(stats.chi2.ppf(level, max(df, 1)))


def robust_set(s: pd.Series, critical: float, p: Parameter) -> list[tuple[float, float]]:
    """The intervals where S is below `critical`; one that reaches the grid's end is left open."""
    values, gap = s.index.to_numpy(), np.sqrt(np.maximum(s.to_numpy() - s.min(), 0))
    if not s.min() <= critical:
        return []
    limit = np.sqrt(critical - s.min())

    def crossing(inside: int, outside: int, bound: float) -> float:
        if not 0 <= outside < len(values):
            return bound
        share = (limit - gap[inside]) / (gap[outside] - gap[inside])
        return float(values[inside] + (share or 1) * (values[outside] - values[inside]))

    runs = (list(run) for kept, run in groupby(range(len(s)), lambda i: gap[i] <= limit) if kept)
    return [(crossing(r[0], r[0] - 1, p.lower), crossing(r[-1], r[-1] + 1, p.upper)) for r in runs]
