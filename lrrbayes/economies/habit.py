"""Campbell and Cochrane's (1999) external habit, with Wachter's (2006) moving interest rate.

The state `s` is the log surplus consumption ratio less its mean; docs/rivals.md has the equations.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from scipy.special import gammaincinv, ndtr

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.economies.base import History
from lrrbayes.economies.one_state import strips
from lrrbayes.economies.one_state.economy import (
    Kernel,
    Law,
    OneStateEconomy,
    Values,
)
from lrrbayes.economies.one_state.euler import Claim
from lrrbayes.economies.one_state.grid import Grid
from lrrbayes.economies.parameters import standard_parameters
from lrrbayes.problem import Parameter, Prior

# Campbell and Cochrane's Table 1, by the month. Dividends have a volatility of 11.2% a year, and
# a correlation of 0.2 with consumption.
_CALIBRATION = {
    "mu_c": 0.001575,
    "sigma": 0.00433013,
    "mu_d": 0.001575,
    "pi": 1.493333,
    "phi_d": 7.315809,
    "rho_s": 0.98846191,
    "b": 0.0,
    "delta": 0.99087050,
    "gamma": 2.0,
}
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Nodes are evenly spaced up to this far below `s_max`, which is half the way to the mean.
_SCALE = 0.25
# Prices are set in very bad states: their grid reaches this far below `s_max`.
_DEPTH = 1000.0
# A discrete step can carry `s` above `s_max`, where prices and the rate are only continued. That
# costs a price 0.1% where the sd of a step is the first of these, and 1% at the second.
_LARGE_STEP = 0.135
_LARGEST_STEP = 0.3


def _surplus(p: Values) -> Array:
    """The surplus consumption ratio in the steady state."""
    return p.sigma * np.sqrt(p.gamma / (1 - p.rho_s - p.b / p.gamma))


def _step(p: Values) -> Array:
    """The sd of a period's shock to log surplus consumption, in the steady state."""
    return p.sigma / _surplus(p)


def _highest(surplus: Array) -> Array:
    """`s_max`, above which `s` no longer responds to consumption."""
    return (1 - surplus**2) / 2


def _sensitivity(s: Array, surplus: Array) -> Array:
    """`lambda(s)`, below `s_max`."""
    return np.sqrt(1 - 2 * s) / surplus - 1


_compiled_sensitivity = compiled(_sensitivity)


@compiled
def _states(first: float, rho: float, surplus: float, highest: float, growth: Array) -> Array:
    """From the surprises in `growth`."""
    s = np.empty(len(growth) + 1)
    s[0] = first
    for t in range(len(growth)):
        response = _compiled_sensitivity(s[t], surplus) if s[t] < highest else 0.0
        s[t + 1] = rho * s[t] + response * growth[t]
    return s


class Habit(OneStateEconomy):
    """The habit economy."""

    state = "s"
    persistence = "rho_s"
    nodes = 20
    single_payments = staticmethod(strips.in_levels)
    labels = MappingProxyType({"s_half_life_years": "half-life of the surplus, years"})
    trial_preferences = MappingProxyType({"gamma": (1.0, 2.0, 4.0, 8.0)})

    def __init__(self) -> None:
        own = {p.name: p for p in self.own_parameters(12) if p.name in ("rho_s", "b")}
        parameters = [own.get(name, name) for name in _CALIBRATION]
        super().__init__("habit", parameters, _CALIBRATION, ("delta", "gamma"))

    def own_parameters(self, per_year: int) -> list[Parameter]:
        """Published yearly values of `b` are 0 to 0.044, and of `delta` 0.89 to 0.93."""
        standard = standard_parameters(per_year)
        slope = Prior.between(0.001 / per_year, 0.1 / per_year)
        patience = Prior("LogNormal", mu=-0.09 / per_year, sigma=0.1 / per_year)
        return [
            Parameter("rho_s", 0, 1, standard["rho"].prior, label="persistence of the surplus"),
            Parameter("b", 0, prior=slope, label="fall in the risk-free rate with the surplus"),
            replace(standard["delta"], prior=patience),
            replace(standard["gamma"], label="curvature of utility"),
        ]

    def constant_series(self, held: Mapping[str, float]) -> frozenset[str]:
        return frozenset(["rf"] if held.get("b") == 0 else [])

    def conditions(self, p: Values) -> dict[str, Array]:
        p = Values({name: values.real for name, values in p.items()})
        variance = ((p.pi - p.gamma) ** 2 + p.phi_d**2) * p.sigma**2
        growth = np.log(p.delta) + p.mu_d - p.gamma * p.mu_c + variance / 2
        return {
            "the surplus consumption ratio has no steady state below one, which needs b below "
            "gamma (1 - rho_s - gamma sigma^2); lower b, rho_s or gamma": _surplus(p) < 1,
            f"a period's shock to the log surplus has an sd above {_LARGEST_STEP}, too large for "
            "the model's formulas; raise gamma or rho_s, or shorten the decision period": _step(p)
            < _LARGEST_STEP,
            "the price of dividends is infinite if b < 0, or if b = 0 and pi < 0; raise one of "
            "them": (p.b > 0) | ((p.b == 0) & (p.pi >= 0)),
            "the price of dividends is infinite, as they grow faster than they are discounted; "
            "lower mean dividend growth or delta": growth < 0,
        }

    def cautions(self, p: Values) -> list[str]:
        text = (
            f"A period's shock to the log surplus has an sd of {_step(p).item():.2f}, so s often "
            "overshoots s_max. Prices and the rate are only continued there: expect errors of up "
            "to 1% in prices and 3% in their sds, and a true rate that moves more."
        )
        return [text] if _step(p).item() > _LARGE_STEP else []

    def mean_state(self, p: Values) -> Array:
        return 0 * p.rho_s

    def law(self, p: Values, size: int) -> Law:
        surplus = _surplus(p)
        # The distance below `s_max` has a mean of about 1/2, and the tail of a gamma law.
        tail = _step(p) ** 2 / (1 - p.rho_s)
        grid = Grid.over_gamma_law(_highest(surplus), -0.5, -tail, size)
        s = grid.nodes
        surprise = p.sigma * _POINTS
        states = p.rho_s * s + _sensitivity(s, surplus) * surprise
        own = (0.0, p.phi_d * p.sigma)
        return Law(grid, states, _WEIGHTS, p.mu_c + surprise, p.mu_d + p.pi * surprise, [own])

    def kernel(self, p: Values, size: int) -> Kernel:
        surplus = _surplus(p)
        grid = Grid(_highest(surplus), np.array(-_SCALE), _DEPTH / _SCALE, size)
        s = grid.nodes
        response = _sensitivity(s, surplus) * p.sigma
        risk_price = p.gamma * (p.sigma + response)
        precaution = (p.gamma * (1 - p.rho_s) - p.b) / 2
        rate = p.gamma * p.mu_c - np.log(p.delta) - precaution - p.b * s

        def claim(growth: Array | float, loading: Array | float) -> Claim:
            """To a payment with this log expected growth, and this loading on `eta`."""
            # Moving the shock's mean takes the steep part of the kernel out of the quadrature.
            states = p.rho_s * s + response * (loading - risk_price + _POINTS)
            log_price = growth - rate - loading * risk_price
            return Claim(grid.places(states), np.exp(log_price) * _WEIGHTS)

        growth = p.mu_d + (p.pi**2 + p.phi_d**2) * p.sigma**2 / 2
        return Kernel(grid, rate, claim(growth, p.pi * p.sigma), lambda: claim(0.0, 0.0))

    def draw_shocks(self, rng: np.random.Generator, periods: int) -> Array:
        """`eta` and `u`, a row a period; a first row draws the state's starting value."""
        return rng.standard_normal((1 + periods, 2))

    def path(self, values: Mapping[str, float], shocks: Array) -> History:
        p = Values(values)  # type: ignore[arg-type]
        eta, u = p.sigma * shocks[1:].T
        series = {"g": p.mu_c + eta, "gd": p.mu_d + p.pi * eta + p.phi_d * u}
        if not self.has_preferences(values):
            return History(series)
        surplus = _surplus(p)
        highest = _highest(surplus)
        # The start is from the gamma law that has the mean and about the variance of `s_max - s`.
        sd = p.sigma * (1 / surplus - 1) / math.sqrt(1 - p.rho_s**2)
        shape = (highest / sd) ** 2
        first = highest * (1 - gammaincinv(shape, ndtr(shocks[0, 0])) / shape)
        return History(series, _states(first, p.rho_s, surplus, highest, eta)[None])

    def __reduce__(self) -> str:
        return "HABIT"  # Workers get their own module's, as there is only one.


HABIT = Habit()
