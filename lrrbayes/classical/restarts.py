"""Restarting the search from a lower point, which a profile or an earlier run has found."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from lrrbayes.classical.profile_statistic import profile, scales
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.search import ROUGH, Search
from lrrbayes.classical.solve import solve
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Array, Progress
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Problem

# The most local minima of the profiles that are searched from: as many as a step has starts.
_DIPS = 8
# Only those within this of the estimate's criterion, on a chi-square scale, are searched from. The
# grid is too fine for a higher one to hide a lower minimum.
_NEARLY_AS_LOW = 4.0


def solve_and_profile(
    problem: Problem, progress: Progress | None = None
) -> tuple[list[SolvedStep], dict[str, Profiles]]:
    """The solved steps, and by name the profiles of those with free parameters.

    A step is profiled before the next is estimated, and moves to any lower minimum that shows.
    """
    profiles: dict[str, Profiles] = {}
    tick = counter(progress, "Profiling the criterion", sum(bool(s.free) for s in problem.steps))

    def lowest(one: SolvedStep) -> Array:
        found = profile(one)
        if one.step.name not in profiles:
            tick()
        profiles[one.step.name] = found
        return _lowest_point(one, found)

    return solve(problem, lowest), profiles


def _lowest_point(solved: SolvedStep, found: Profiles) -> Array:
    """The lowest of the profiles' points, and of the minima that lie between them at their dips."""
    step = solved.step
    rise = found.rise
    lowest = found.theta[[np.argmin(found.rise)]]
    same = np.diff(found.held) == 0
    falls = rise[1:] < rise[:-1]
    dips = ~np.r_[False, same & ~falls] & ~np.r_[same & falls, False]
    rows = np.flatnonzero(dips & (rise != 0) & (found.statistic(scales(solved)) < _NEARLY_AS_LOW))
    if not len(rows) or step.smooth is False:
        return lowest[0]
    search = Search.of(step, lowest[0, : -len(step.parameters)])
    starts = search.space.to_u(found.theta[rows[np.argsort(rise[rows])[:_DIPS]]])
    with suppress(EstimationError):
        ends = search.descend(search.weighted(solved.optimum.root), starts, ROUGH)
        lowest = np.vstack([lowest, search.space.to_theta(ends.u)])
    return lowest[np.argmin(solved.optimum.cost(lowest))]


def solve_again(problem: Problem, values: Mapping[str, float]) -> list[SolvedStep]:
    """The solved steps of an estimate with these `values`, which a restart may have found."""
    theta = np.array([values[p.name] for p in problem.parameters])

    def known(one: SolvedStep) -> Array:
        found = one.optimum.theta
        own = len(one.step.parameters)
        return np.r_[found[:-own], theta[len(found) - own : len(found)]]

    return solve(problem, known)
