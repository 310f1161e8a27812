"""Estimates that take up a lower minimum, where a profile or an earlier run has found one."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from lrrbayes.classical.profile_statistic import profile, scales
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.search import Search
from lrrbayes.classical.solve import SolvedStep, descend_from, solve
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Array, Progress
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Problem

# The search descends from at most so many dips, each within so much on a chi-square scale.
_DIPS, _NEARLY_AS_LOW = 8, 4.0


def solve_and_profile(
    problem: Problem, progress: Progress | None = None
) -> tuple[list[SolvedStep], dict[str, Profiles]]:
    """The solved steps, and by name the profiles of those with free parameters.

    A step is profiled before the next is estimated, and adopts any lower minimum that shows.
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
    step, rise, lowest = solved.step, found.rise, found.theta[[np.argmin(found.rise)]]
    same, falls = np.diff(found.held) == 0, rise[1:] < rise[:-1]
    dips = ~np.r_[False, same & ~falls] & ~np.r_[same & falls, False]
    rows = np.flatnonzero(dips & (rise != 0) & (found.statistic(scales(solved)) < _NEARLY_AS_LOW))
    if not len(rows) or step.smooth is False:
        return lowest[0]
    search = Search.of(step, lowest[0, : -len(step.parameters)])
    starts = search.space.to_u(found.theta[rows[np.argsort(rise[rows])[:_DIPS]]])
    with suppress(EstimationError):
        ends = descend_from(search, solved.optimum.root, starts, 1e-5)
        lowest = np.vstack([lowest, search.space.to_theta(ends.u)])
    return lowest[np.argmin(solved.optimum.objective(lowest))]


def solve_again(problem: Problem, values: Mapping[str, float]) -> list[SolvedStep]:
    """The solved steps of an estimate with these `values`, which it may have adopted."""
    theta = np.array([values[p.name] for p in problem.parameters])

    def known(one: SolvedStep) -> Array:
        found, own = one.optimum.theta, len(one.step.parameters)
        return np.r_[found[:-own], theta[len(found) - own : len(found)]]

    return solve(problem, known)
