"""The priors' log densities on the unbounded scale, compiled, so that NUTS runs without Python."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, log
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter
from lrrbayes.problem.derivatives import COMPLEX_STEP

# The rows of the table that `prior_table` returns: the parameters, their slopes in the unbounded
# variables, the log prior's gradient in those, and its terms.
VALUES, SLOPES, GRADIENT, LOG_PRIOR = range(4)
_FAMILIES = (
    "Normal",
    "LogNormal",
    "LogitNormal",
    "HalfNormal",
    "StudentT",
    "Beta",
    "Gamma",
    "InverseGamma",
    "Exponential",
    "Uniform",
)
_NORMAL, _LOG_NORMAL, _LOGIT_NORMAL, _HALF_NORMAL, _STUDENT_T = range(5)
_BETA, _GAMMA, _INVERSE_GAMMA, _EXPONENTIAL = range(5, 9)
# Student's t has the most arguments.
_MOST_ARGUMENTS = 3


@in_place
def _log_density(family: int, a: float, b: float, c: float, x: Any) -> Any:
    """Up to a constant. `a`, `b` and `c` are the family's arguments, in `Prior`'s order."""
    if family == _NORMAL:
        return -(((x - a) / b) ** 2) / 2
    if family == _LOG_NORMAL:
        return -(((log(x) - a) / b) ** 2) / 2 - log(x)
    if family == _LOGIT_NORMAL:
        return -(((log(x) - log(1 - x) - a) / b) ** 2) / 2 - log(x) - log(1 - x)
    if family == _HALF_NORMAL:
        return -((x / a) ** 2) / 2
    if family == _STUDENT_T:
        return -(a + 1) / 2 * log(1 + ((x - b) / c) ** 2 / a)
    if family == _BETA:
        return (a - 1) * log(x) + (b - 1) * log(1 - x)
    if family == _GAMMA:
        return (a - 1) * log(x) - b * x
    if family == _INVERSE_GAMMA:
        return -(a + 1) * log(x) - b * exp(-log(x))
    if family == _EXPONENTIAL:
        return -a * x
    return 0 * x


@in_place
def _bounded(u: Any, lower: float, upper: float) -> tuple[Any, Any]:
    """`coordinates.bound` at a complex `u`, and the log of its slope."""
    if math.isfinite(upper - lower):
        log_share = -log(1 + exp(-u))
        return lower + (upper - lower) * exp(log_share), math.log(upper - lower) + 2 * log_share - u
    if math.isfinite(lower):
        return lower + exp(u), u
    if math.isfinite(upper):
        return upper - exp(-u), -u
    return u, 0 * u


@compiled
def prior_table(priors: "Priors", u: Array) -> Array:
    """The table, which has a column for each of the unbounded variables `u`."""
    families, arguments, supports = priors
    table = np.empty((4, len(u)))
    for i in range(len(u)):
        x, log_slope = _bounded(u[i] + 1j * COMPLEX_STEP, supports[i, 0], supports[i, 1])
        a, b, c = arguments[i]
        term = _log_density(families[i], a, b, c, x) + log_slope
        table[VALUES, i] = x.real
        table[SLOPES, i] = x.imag / COMPLEX_STEP
        table[GRADIENT, i] = term.imag / COMPLEX_STEP
        table[LOG_PRIOR, i] = term.real
    return table


def require_standard(parameters: Sequence[Parameter]) -> None:
    """Refuse a widened prior that is no longer of its family."""
    for p in parameters:
        if p.effective_prior.spread != 1:
            raise SettingsError(
                f"PyMC has no {p.effective_prior}; sample {p.name} with sampler='smc'"
            )


class Priors(NamedTuple):
    """Some parameters' priors, as `prior_table` takes them."""

    families: Array
    arguments: Array
    supports: Array

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Priors":
        """Those of these parameters, cut to their bounds."""
        require_standard(parameters)
        priors = [p.effective_prior for p in parameters]
        arguments = np.zeros((len(priors), _MOST_ARGUMENTS))
        for row, prior in zip(arguments, priors, strict=True):
            row[: len(prior.arguments)] = [value for _, value in prior.arguments]
        families = np.array([_FAMILIES.index(prior.family) for prior in priors])
        return cls(families, arguments, np.array([p.support for p in parameters], dtype=float))
