"""Run a problem's steps in order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lrrbayes.classical.sandwich import Carried, Linearisation, linearise
from lrrbayes.classical.weighting import Optimum, optimum
from lrrbayes.problem import Parameter, Problem, Step
from lrrbayes.problem.coordinates import Coordinates


@dataclass(frozen=True)
class SolvedStep:
    """A step with its estimate and its linearisation there.

    `space` and `optimum.theta` cover the parameters of the earlier steps and this one.
    """

    step: Step
    space: Coordinates
    optimum: Optimum
    linear: Linearisation


def solve(problem: Problem) -> list[SolvedStep]:
    """Estimate each step given the earlier ones."""
    solved: list[SolvedStep] = []
    parameters: list[Parameter] = []
    theta, before = np.empty(0), Carried(np.empty((0, 0)))
    for step in problem.steps:
        parameters += step.parameters
        space = Coordinates(parameters)
        linearised = partial(linearise, step, space, before=before)
        found = optimum(step, theta, problem.options.starts, linearised)
        linear = linearised(found.theta, found.root)
        solved.append(SolvedStep(step, space, found, linear))
        theta, before = found.theta, linear.carried
    return solved
