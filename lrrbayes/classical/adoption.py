"""Estimates that take up a lower minimum, where a profile or an earlier run has found one."""

from collections.abc import Mapping

import numpy as np

from lrrbayes._progress import counter
from lrrbayes._typing import Array, Progress
from lrrbayes.classical.profile_statistic import profile
from lrrbayes.classical.profiles import Profiles
from lrrbayes.classical.solve import SolvedStep, solve
from lrrbayes.problem import Problem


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
        return found.theta[np.argmin(found.rise)]

    return solve(problem, lowest), profiles


def solve_again(problem: Problem, values: Mapping[str, float]) -> list[SolvedStep]:
    """The solved steps of an estimate with these `values`, which it may have adopted."""
    theta = np.array([values[p.name] for p in problem.parameters])

    def known(one: SolvedStep) -> Array:
        found, own = one.optimum.theta, len(one.step.parameters)
        return np.r_[found[:-own], theta[len(found) - own : len(found)]]

    return solve(problem, known)
