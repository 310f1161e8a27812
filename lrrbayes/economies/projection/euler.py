"""The exact Euler equations, in logs, and Newton's method on them.

With `r = 1 - 1/psi`, wealth's log ratio is written `z = z_bar + a + r y`. Then

    y + h = CE(g' + q'),       q' = [ln(1 + exp z') - ln(1 + exp z_bar) - f(a')] / r,

where `CE(x) = ln E exp((1 - gamma) x) / (1 - gamma)`, `f(a) = ln(1 - omega + omega exp a)`, and
`z_bar` and `h` are the log-linear solution's. Every term has a limit at `psi = 1` and at
`gamma = 1`, which `log1p` and `expm1` reach without loss.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.special import expit

from lrrbayes.core.typing import Array
from lrrbayes.economies.log_linear import HIGHEST_RATIO, LogLinear
from lrrbayes.economies.projection.grid import Grid
from lrrbayes.economies.projection.quadrature import Quadrature
from lrrbayes.economies.projection.transition import Transition

# Stands in for a zero divisor.
_TINY = 1e-30
# The most that one step moves a log ratio's level; a longer one can leap past the root.
_STRIDE = 2.0
# Newton's method needs under ten steps; the rest let an infinite price climb to `HIGHEST_RATIO`.
_ITERATIONS = 40
# The residual at which it stops, a little above the rounding error of a quadrature.
_TOLERANCE = 1e-11

# From a function's coefficients: what its equation asks today, and the weights of that
# value's derivative in the function's values next period.
Equation = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Preferences:
    """The constants of the equations. `risk` is `1 - gamma`, `k` is `kappa1`, and `excess` is
    `(k - omega) / r`; `valuation` picks `a` from the moving states."""

    risk: float
    r: float
    omega: float
    h: float
    k: float
    z_bar: float
    excess: float
    valuation: Array

    @classmethod
    def of(cls, linear: LogLinear, law: Transition) -> "Preferences":
        """Those of a solution whose wealth has a log-linear price."""
        assert linear.wealth is not None
        r = 1 - 1 / linear.psi or _TINY
        k = linear.wealth.kappa1
        # So that `ln k = ln delta + r h` holds to the last digit, unless `r` is too small to tell.
        h = linear.wealth.growth if abs(r) < 1e-3 else math.log(k / linear.delta) / r
        return cls(
            risk=1 - linear.gamma or _TINY,
            r=r,
            omega=linear.omega,
            h=h,
            k=k,
            z_bar=linear.wealth.mean,
            excess=linear.omega * math.expm1(r * h) / r if linear.omega else k / r,
            valuation=linear.valuation[law.index],
        )

    def wealth_ratio(self, y: Array, a: Array) -> Array:
        """`z`."""
        return self.z_bar + a + self.r * y


class EulerEquations:
    """The equations at each row of `states`, which are the rows of `ahead`."""

    def __init__(self, preferences: Preferences, ahead: Quadrature, states: Array) -> None:
        self.preferences = preferences
        self.ahead = ahead
        self._a = states @ preferences.valuation
        chosen = np.flatnonzero(preferences.valuation)
        self._next_a = ahead.states[chosen[0]] if len(chosen) else np.zeros(1)

    def _continuation(self, y: Array) -> tuple[Array, Array]:
        """`g' + q'`, and `z'`."""
        p = self.preferences
        a = self._next_a
        after = self.ahead.values(y)
        rise = p.excess * np.expm1(a) + p.k * np.exp(a) * np.expm1(p.r * after) / p.r
        q = np.log1p(p.r * rise / (1 + p.omega * np.expm1(a))) / p.r
        return self.ahead.g + q, p.wealth_ratio(after, a)

    def wealth(self, y: Array) -> tuple[Array, Array]:
        """The `Equation` of `y`."""
        p = self.preferences
        payoff, z = self._continuation(y)
        value, weights = self.ahead.certainty_equivalent(payoff, p.risk)
        return value + p.risk * self.ahead.rest_variance(1, 0) / 2 - p.h, weights * expit(z)

    def log_kernel(self, y: Array) -> Array:
        """`m'`, but for `-gamma` times the rest of `g'`."""
        p = self.preferences
        ahead = self.ahead
        payoff, z = self._continuation(y)
        now = self.wealth(y)[0]
        on_wealth = ahead.g + np.logaddexp(0, z) - ahead.today(p.wealth_ratio(now, self._a))
        return p.risk * (payoff - ahead.today(now + p.h)) - on_wealth

    def rate(self, kernel: Array) -> Array:
        """The risk-free rate."""
        rest = self.ahead.rest_variance(self.preferences.risk - 1, 0)
        return -self.ahead.certainty_equivalent(kernel, 1.0)[0] - rest / 2

    def dividends(self, kernel: Array) -> Equation:
        """The `Equation` of the log price-dividend ratio."""
        ahead = self.ahead
        payoff = kernel + ahead.gd
        rest = ahead.rest_variance(self.preferences.risk - 1, 1)

        def equation(zm: Array) -> tuple[Array, Array]:
            after = ahead.values(zm)
            value, weights = ahead.certainty_equivalent(payoff + np.logaddexp(0, after), 1.0)
            return value + rest / 2, weights * expit(after)

        return equation


class Root(NamedTuple):
    """A solved function, and how much of its value at the mean state each node accounts for."""

    function: Array
    influence: Array


class InfinitePrice(Exception):
    """Newton's method raises the ratio without end."""


def newton(
    equation: Equation, ahead: Quadrature, grid: Grid, start: Array, level: float, scale: float
) -> Root | None:
    """The function that meets `equation` at the nodes; None if it is not found.

    The log ratio is `level + scale * function`. Where a step would move its level by more than
    `_STRIDE`, the equation is met up to a constant instead. The shape then converges while the
    level climbs, which is how an infinite price shows.
    """
    basis = grid.matrix()
    centre = grid.basis(np.zeros(len(grid.axes)))
    function = start
    step = np.zeros_like(start)
    worst = math.inf
    factors = None
    for _ in range(_ITERATIONS):
        wanted, weights = equation(function + step)
        residual = wanted - basis @ (function + step)
        size = np.abs(residual).max()
        if not size < 3 * worst + _TOLERANCE:
            if factors is None:
                return None
            step = step / 2
            continue
        function = function + step
        if factors is not None and size < _TOLERANCE * (1 + np.abs(wanted).max()):
            influence = lu_solve(factors, centre, trans=1, check_finite=False)
            return Root(function, influence / influence.sum())
        if level + scale * (centre @ function) > HIGHEST_RATIO:
            if np.ptp(residual) < size and scale * residual[0] > 0:
                raise InfinitePrice
            return None
        if factors is None or size > worst / 100:
            with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
                factors = lu_factor(basis - ahead.expected_basis(weights), check_finite=False)
        sides = np.column_stack([residual, np.ones(len(residual))])
        step, lift = lu_solve(factors, sides, check_finite=False).T
        move = scale * (centre @ step)
        worst = size
        if abs(move) > _STRIDE:
            step = step - lift * (move - math.copysign(_STRIDE, move)) / (scale * (centre @ lift))
    return None
