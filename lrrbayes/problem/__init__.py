"""Estimation problems, which economies build and the classical and Bayesian estimators solve."""

from lrrbayes.problem.exhibit import Exhibit
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.prior import Prior
from lrrbayes.problem.problem import Problem
from lrrbayes.problem.profiled import InnerStep, profiled_step
from lrrbayes.problem.step import Step

__all__ = [
    "Exhibit",
    "InnerStep",
    "Options",
    "Parameter",
    "Prior",
    "Problem",
    "Step",
    "profiled_step",
]
