"""A step with an inner estimate that is found afresh for every value of the step's parameters.

The steps of a problem run one after another. Here the order is nested instead: the inner
unknowns `a(theta)` minimise their own criterion, and the step matches `E u(theta, a(theta)) = 0`.
The result is an ordinary `Step`, so nothing downstream needs to know.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import optimize

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.step import Step

# From `theta` and the inner unknowns, a row for each period and a column for each condition.
Conditions = Callable[[Array, Array], Array]

# The difference step in an inner unknown. Near the fourth root of the machine's precision, it suits
# the second differences in `influence`.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class InnerStep:
    """Unknowns `a` that minimise `|mean conditions(theta, a)|^2 + penalty |a - start|^2`.

    Every solve begins at `start`, never at the last solution, so the answer does not depend on
    the order in which values of `theta` are tried.

    Attributes:
        conditions: `conditions(theta, a)`, one row a period, with any weights already applied.
        start: Where the search begins and what the penalty shrinks towards. Scale the unknowns
            so that a change of one is substantial: derivatives are taken by differences.
        penalty: The weight that keeps an ill-posed inner problem well posed.
        solver: A faster way from `theta` to the same minimiser, or to NaN if there is none.
    """

    conditions: Conditions
    start: Array
    penalty: float = 0.0
    solver: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", np.array(self.start, dtype=float, ndmin=1))
        if not 0 <= self.penalty < np.inf:
            raise SettingsError(f"the inner penalty must be zero or positive, not {self.penalty}")

    def solve(self, theta: Array) -> Array:
        """The inner estimate at `theta`; NaN where there is none."""
        if self.solver is not None:
            return self.solver(theta)

        def residuals(a: Array) -> Array:
            shrinkage = np.sqrt(self.penalty) * (a - self.start)
            return np.r_[self.conditions(theta, a).mean(axis=0), shrinkage]

        if not np.isfinite(residuals(self.start)).all():
            return np.full_like(self.start, np.nan)
        exact: dict[str, Any] = {"xtol": 1e-14, "ftol": 1e-15, "gtol": None}
        with np.errstate(all="ignore"):
            found = optimize.least_squares(residuals, self.start, "3-point", **exact)
        return found.x if found.success else np.full_like(self.start, np.nan)

    def effective_unknowns(self, theta: Array, a: Array) -> float:
        """How many of the unknowns the conditions, rather than the penalty, determine at `a`."""
        squares = np.linalg.svd(_jacobian(self.conditions, theta, a), compute_uv=False) ** 2
        return float(np.sum(squares[squares > 0] / (squares[squares > 0] + self.penalty)))

    def influence(self, theta: Array, a: Array) -> Array:
        """Each period's share of the error in the inner estimate `a`, one row a period.

        It linearises the first-order condition `D'e + penalty (a - start) = 0` in both the mean
        conditions `e` and their derivative `D`, so it holds when `e` does not vanish in the
        population (Hall and Inoue 2003).
        """
        series = self.conditions(theta, a)
        errors = series.mean(axis=0)
        moves = _moves(a)
        steps = np.diag(moves)
        slopes = np.empty((len(errors), len(a)))
        scores = np.empty((len(series), len(a)))
        for k, move in enumerate(moves):
            change = _slope(self.conditions, theta, a, move)
            slopes[:, k] = change.mean(axis=0)
            scores[:, k] = change @ errors

        def bend(move: Array) -> float:
            up, down = (self.conditions(theta, a + s * move).mean(axis=0) for s in (1, -1))
            return float((up + down - 2 * errors) @ errors)

        bends = np.diag([bend(move) for move in moves])
        for i, j in combinations(range(len(a)), 2):
            bends[i, j] = bends[j, i] = (bend(moves[i] + moves[j]) - bends[i, i] - bends[j, j]) / 2
        hessian = slopes.T @ slopes + bends / np.outer(steps, steps) + self.penalty * np.eye(len(a))
        scores += series @ slopes
        if not np.isfinite(hessian).all():
            return np.full_like(scores, np.nan)
        return -(scores - scores.mean(axis=0)) @ np.linalg.pinv(hessian, hermitian=True)


def profiled_step(
    name: str,
    parameters: Sequence[Parameter],
    moments: Sequence[str],
    conditions: Conditions,
    inner: InnerStep,
    **settings: Any,
) -> Step:
    """A step whose conditions have inner unknowns `a`, which are re-estimated at every `theta`.

    The step's contributions include the inner estimate's sampling error, so standard errors,
    efficient weights and the quasi-posterior all allow for it.

    Args:
        name: The step's name.
        parameters: Those that it estimates.
        moments: The conditions' names.
        conditions: `conditions(theta, a)` returns a row for each period and a column for each
            condition.
        inner: What estimates `a`, from conditions that cover the same periods.
        **settings: Further attributes of `Step`.

    Returns:
        The step.

    Examples:
        >>> import numpy as np
        >>> import lrrbayes as lb
        >>> from lrrbayes.problem import InnerStep, profiled_step
        >>> def steps(data):
        ...     g = data.columns("g")
        ...     mean = InnerStep(lambda theta, a: g - a, start=np.zeros(1))
        ...     def variance(theta, a):
        ...         return (g - a) ** 2 - theta**2
        ...     sd = lb.Parameter("sd", 0, 1)
        ...     return [profiled_step("sd", [sd], ["variance"], variance, mean)]
        >>> round(float(lb.estimate(lb.Problem(lb.datasets.us_annual(), steps)).params["sd"]), 2)
        0.02
    """

    def implied(theta: Array) -> Array:
        values = np.full((len(theta), len(moments)), np.nan)
        for row, point in enumerate(theta):
            a = inner.solve(point)
            if np.isfinite(a).all():
                values[row] = -conditions(point, a).mean(axis=0)
        return values

    def contributions(theta: Array) -> Array:
        a = inner.solve(theta)
        return conditions(theta, a) + inner.influence(theta, a) @ _jacobian(conditions, theta, a).T

    zeros = np.zeros(len(moments))
    return Step(name, parameters, moments, zeros, implied, contributions, **settings)


def _moves(a: Array) -> Array:
    """A small change in each unknown, one a row."""
    return np.diag(_STEP * np.maximum(1, np.abs(a)))


def _jacobian(conditions: Conditions, theta: Array, a: Array) -> Array:
    """The derivatives of the mean conditions in the unknowns."""
    return np.column_stack([_slope(conditions, theta, a, move).mean(axis=0) for move in _moves(a)])


def _slope(conditions: Conditions, theta: Array, a: Array, move: Array) -> Array:
    """The derivative of each period's conditions along the one unknown that `move` changes."""
    return (conditions(theta, a + move) - conditions(theta, a - move)) / (2 * move.sum())
