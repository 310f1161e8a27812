"""Wachter's (2013) time-varying risk of rare disasters, in discrete time.

The state `p` is the expected number of disasters next period, an autoregressive gamma process.
Preferences are Epstein and Zin's; docs/rivals.md has the equations.
"""

import hashlib
import math
from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.base import History, Seeded
from lrrbayes.economies.one_state import strips
from lrrbayes.economies.one_state.economy import (
    INDEPENDENT_GROWTH,
    Kernel,
    Law,
    OneStateEconomy,
    Values,
    independent_growth,
)
from lrrbayes.economies.one_state.euler import RESOLUTION, Claim, eliminate, write_row
from lrrbayes.economies.one_state.grid import Grid, chebyshev, write_polynomials, write_values
from lrrbayes.economies.parameters import standard_parameters
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter, Prior
from lrrbayes.readers.disasters import Disasters, find_disasters

NAME = "time-varying-disasters"
# Wachter's Table I, by the month.
_CALIBRATION = {
    "mu_c": 0.025 / 12,
    "sigma": 0.02 / math.sqrt(12),
    "mu_d": 2.6 * 0.025 / 12,
    "pi": 2.6,
    "phi_d": 0.0,
    "phi": 2.6,
    "p_bar": 0.0355 / 12,
    "p_sd": 0.00262995,
    "rho_p": math.exp(-0.08 / 12),
    "default": 0.4,
    "delta": math.exp(-0.012 / 12),
    "gamma": 3.0,
    "psi": 1.0,
}
# The bundled panel's disasters are larger than hers, and at her `p_sd` they leave no solution.
# With this one the log price-dividend ratio has a finite mean; see docs/rivals.md.
_FOR_THE_PANEL = {"p_sd": 0.02 / 12}
_WITH_DISASTERS = (
    "The economy's samples are with disasters, which happen at the rate that investors expect."
)
_WITHOUT_DISASTERS = (
    "The economy's samples are without disasters: investors fear them, but none is drawn."
)
# Each size costs an exponential at each evaluation.
MAX_SIZES = 10_000
# Prices are set in very bad states: their grid reaches this many times as far as the sample's.
_DEPTH = 3.0
# Utility weights bad states more than the sample does. Unless their log density under those
# weights falls this far within the grid, it rests on states beyond, and a solution may be spurious.
# At this fall, a grid that reaches much further moves prices by about 0.1%.
_TAIL_FALL = 2.0
# Where utility exists Newton's method needs about six steps, and more near the edge.
_MOST_STEPS = 20
# The step at which it stops. The error that is left is about this squared.
_TOLERANCE = 1e-6


@compiled
def _gauss_rule(states: Array, shape: Array, scale: Array, rho: Array) -> tuple[Array, Array]:
    """The three points and weights that have the first five moments of next period's `p`."""
    batch, size = states.shape
    points = np.empty((batch, size, 3), states.dtype)
    weights = np.empty((batch, size, 3), states.dtype)
    for b in range(batch):
        for node in range(size):
            # In units of `scale` the n-th cumulant is (n - 1)! (shape + n count).
            count = rho[b] * states[b, node] * reciprocal(scale[b])
            sd = sqrt(shape[b] + 2 * count)
            unit = reciprocal(sd)
            cube = unit * unit * unit
            third = 2 * (shape[b] + 3 * count) * cube
            fourth = 6 * (shape[b] + 4 * count) * cube * unit + 3
            fifth = 24 * (shape[b] + 5 * count) * cube * unit * unit + 10 * third
            # The standardised law's third orthogonal polynomial is x^3 - a2 x^2 + a1 x + a0.
            norm = fourth - third * third - 1
            a0 = (fifth - 2 * third * fourth + third * third * third) * reciprocal(norm)
            a1 = third * a0 - norm - 1
            a2 = third + a0
            radius = math.sqrt(a2.real**2 - 3 * a1.real) / 3
            centre = a2.real / 3
            at_centre = ((centre - a2.real) * centre + a1.real) * centre + a0.real
            angle = math.acos(-at_centre / (2 * radius**3))
            for i in range(3):
                root = centre + 2 * radius * math.cos((angle + 2 * math.pi * i) / 3)
                # One step of Newton's method gives the root its imaginary part.
                slope = (3 * root - 2 * a2) * root + a1
                x = root - (((root - a2) * root + a1) * root + a0) * reciprocal(slope)
                second = x * x - third * x - 1
                points[b, node, i] = scale[b] * (shape[b] + count + sd * x)
                weights[b, node, i] = reciprocal(1 + x * x + second * second * reciprocal(norm))
    return points, weights


@in_place
def _power(a: Any, x: Any) -> Any:
    """`(exp(a x) - 1) / a`, also where `a` is zero."""
    y = a * x
    if abs(y.real) < 1e-3:
        return x * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))
    return (exp(y) - 1) * reciprocal(a)


@in_place
def _inverse_power(a: Any, x: Any) -> Any:
    """`ln(1 + a x) / a`, also where `a` is zero."""
    y = a * x
    if abs(y.real) < 1e-3:
        return x * (1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4))))
    return log(1 + y) * reciprocal(a)


@compiled
def _utility_news(
    places: Array, weights: Array, growth: Array, preferences: Array, at_nodes: Array
) -> Array:
    """(batch, node, point): next period's log utility over consumption, less `ce`.

    Here `ce` is the certainty equivalent of that plus growth, and `growth` is that of growth alone.
    With `e = 1 - 1/psi`, the log ratio `v` of utility to consumption solves

        exp(e v) = 1 - k + k exp(e (ce - h)),    k = delta exp(e h),

    in units in which it is zero at the first node, where `ce` is `h`. Wealth is finite if `k < 1`.
    """
    batch, size, points = places.shape
    news = np.full(places.shape, np.nan, places.dtype)
    polynomials = np.empty((size, size * points), places.dtype)
    coefficients = np.empty(size, places.dtype)
    ahead = np.empty(size * points, places.dtype)
    shares = np.empty(points, places.dtype)
    equivalents = np.empty(size, places.dtype)
    first_row = np.empty(size, places.dtype)
    system = np.empty((size, size + 1), places.dtype)
    for b in range(batch):
        delta, risk, patience = preferences[b, 0], preferences[b, 1], preferences[b, 2]
        write_polynomials(places[b].reshape(-1), polynomials)
        coefficients[:] = 0
        moved = np.inf
        for _ in range(_MOST_STEPS):
            write_values(coefficients, polynomials, ahead)
            k = delta
            for node in range(size):
                now = 0 * delta
                for degree in range(size):
                    now += at_nodes[node, degree] * coefficients[degree]
                mean = 0 * delta
                for point in range(points):
                    change = _power(risk, ahead[node * points + point] - now)
                    mean += weights[b, node, point] * change
                    shares[point] = weights[b, node, point] * (1 + risk * change)
                equivalents[node] = growth[b, node] + now + _inverse_power(risk, mean)
                if node == 0:
                    k = delta * exp(patience * equivalents[0])
                gain = _power(patience, equivalents[node] - equivalents[0])
                shrink = reciprocal(1 + patience * k * gain)
                on_ce = k * (1 + patience * gain) * shrink
                # How `h` moves the equation, through `k` too.
                on_h = k * shrink
                for point in range(points):
                    shares[point] *= on_ce * reciprocal(1 + risk * mean)
                write_row(system, node, at_nodes[node], polynomials, shares)
                if node == 0:
                    for degree in range(size):
                        first_row[degree] = (at_nodes[0, degree] - system[0, degree]) * reciprocal(
                            k
                        )
                for degree in range(size):
                    system[node, degree] += on_h * first_row[degree]
                system[node, size] = _inverse_power(patience, k * gain) - now
            if not moved > _TOLERANCE:
                last = abs(coefficients[-1].real) + abs(coefficients[-2].real)
                if k.real < 1 and last < RESOLUTION:
                    for node in range(size):
                        for point in range(points):
                            news[b, node, point] = ahead[node * points + point] - equivalents[node]
                break
            eliminate(system)
            moved = 0.0
            for degree in range(size):
                coefficients[degree] += system[degree, size]
                moved += abs(system[degree, size].real)
    return news


@compiled
def _states(
    shape: float, scale: float, rho: float, periods: int, rng: np.random.Generator
) -> Array:
    """A stationary path."""
    p = np.empty(periods + 1)
    p[0] = scale / (1 - rho) * rng.standard_gamma(shape)
    for t in range(periods):
        p[t + 1] = scale * rng.standard_gamma(shape + rng.poisson(rho * p[t] / scale))
    return p


def _shape_and_scale(p: Values) -> tuple[Array, Array]:
    """Of the gamma law of next period's `p`, where this period's is zero."""
    return (p.p_bar / p.p_sd) ** 2, p.p_sd**2 * (1 - p.rho_p) / p.p_bar


def _next_states(p: Values, states: Array) -> tuple[Array, Array]:
    """The points and weights of a quadrature from each of `states`."""
    constants = (np.ascontiguousarray(x.ravel()) for x in (*_shape_and_scale(p), p.rho_p))
    return _gauss_rule(np.ascontiguousarray(states[:, :, 0]), *constants)


def _tail_fall(nodes: Array, states: Array, weights: Array) -> Array:
    """How far the log stationary density under these `weights` falls by the grid's end.

    It is that of the diffusion with the same drift and variance.
    """
    steps = (states - nodes).real
    drift = np.einsum("biq,biq->bi", weights.real, steps)
    variance = np.einsum("biq,biq->bi", weights.real, steps**2) - drift**2
    slopes = -2 * drift / variance
    falls = (slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(nodes[:, :, 0].real)
    return np.cumsum(falls[:, ::-1], axis=1).max(axis=1)


def _sample_grid(p: Values, size: int) -> Grid:
    return Grid.over_gamma_law(0 * p.p_bar, p.p_bar, p.p_sd**2 / p.p_bar, size)


@cache
def _bundled() -> Disasters:
    return find_disasters()


class DisasterEconomy(OneStateEconomy):
    """The economy of `disaster_economy`.

    Attributes:
        own_sizes: The user's sizes; None for those of the bundled panel.
        disasters_in_sample: Whether disasters happen in the sample, or are only feared.
    """

    state = "p"
    persistence = "rho_p"
    nodes = 16
    single_payments = staticmethod(strips.in_logs)
    smooth_histories = False
    labels = MappingProxyType(
        {
            "p_bar_annual": "mean number of disasters a year",
            "p_half_life_years": "half-life of the risk of a disaster, years",
        }
    )
    trial_preferences = MappingProxyType(
        {"default": (_CALIBRATION["default"],), "gamma": (1.5, 3.0, 6.0), "psi": (0.5, 1.0, 2.0)}
    )

    def __init__(self, sizes: tuple[float, ...] | None, disasters_in_sample: bool) -> None:
        self.own_sizes = sizes
        self.disasters_in_sample = disasters_in_sample
        self.conditionally_normal = not disasters_in_sample
        self.remark = _WITH_DISASTERS if disasters_in_sample else _WITHOUT_DISASTERS
        own = {p.name: p for p in self.own_parameters(12)}
        parameters = [own.get(name, name) for name in _CALIBRATION]
        calibration = _CALIBRATION if sizes else _CALIBRATION | _FOR_THE_PANEL
        super().__init__(NAME, parameters, calibration, ("default", "delta", "gamma", "psi"))

    @cached_property
    def _jumps(self) -> Array:
        """What each of the equally likely disasters does to log consumption."""
        return np.log1p(-np.array(self.own_sizes or _bundled().sizes))

    def own_parameters(self, per_year: int) -> list[Parameter]:
        """Published yearly values of `p_bar` are 0.017 to 0.038, and Wachter's `p_sd` is 0.032."""
        mean = Prior.between(0.005 / per_year, 0.1 / per_year)
        sd = Prior.between(0.002 / per_year, 0.1 / per_year)
        persistence = standard_parameters(per_year)["rho"].prior
        return [
            Parameter("p_bar", 0, prior=mean, label="mean risk of a disaster"),
            Parameter("p_sd", 0, prior=sd, label="sd of the risk of a disaster"),
            Parameter("rho_p", 0, 1, persistence, label="persistence of the risk of a disaster"),
            Parameter(
                "default",
                0,
                1,
                fixed=_CALIBRATION["default"],
                label="chance that the bill shares a disaster's loss",
            ),
        ]

    @cached_property
    def growth(self) -> Economy:  # type: ignore[override]
        if not self.disasters_in_sample:
            return INDEPENDENT_GROWTH
        mean = float(self._jumps.mean())
        mean_square = float(np.mean(self._jumps**2))

        def equations(p: Any, s: Any, e: Any) -> dict[str, Any]:
            normal = independent_growth(p, s, e)
            jumps = mean * (p.p_bar + s.p) + np.sqrt(mean_square * p.p_bar) * e.jump
            return {
                "g": normal["g"] + jumps,
                "gd": normal["gd"] + p.phi * jumps,
                "p": p.rho_p * s.p + p.p_sd * np.sqrt(1 - p.rho_p**2) * e.risk,
            }

        names = [name for name in self.names if name not in self.preferences]
        return Economy(equations, [self._own.get(name, name) for name in names])

    def derived(self, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
        yearly = {"p_bar_annual": per_year * values["p_bar"]} if "p_bar" in values else {}
        return yearly | super().derived(per_year, values)

    def conditions(self, p: Values) -> dict[str, Array]:
        return {
            "p_bar and p_sd must be positive; for a constant risk, make p_sd very small": (
                (p.p_bar.real > 0) & (p.p_sd.real > 0) & (p.rho_p.real < 1)
            )
        }

    def cautions(self, p: Values) -> list[str]:
        text = (
            "Exact moments aggregate over time linearly, which a disaster strains: their sds and "
            "correlations can be 15% off. Simulated tables aggregate exactly."
        )
        return [text] if self.disasters_in_sample else []

    def mean_state(self, p: Values) -> Array:
        return p.p_bar

    def law(self, p: Values, size: int) -> Law:
        grid = _sample_grid(p, size)
        nodes = grid.nodes
        states, weights = _next_states(p, nodes)
        shocks = [(p.sigma, p.pi * p.sigma), (0.0, p.phi_d * p.sigma)]
        if not self.disasters_in_sample:
            return Law(grid, states, weights, p.mu_c, p.mu_d, shocks)
        mean = nodes * self._jumps.mean()
        sd = np.sqrt(nodes * np.mean(self._jumps**2))
        shocks.append((sd, p.phi * sd))
        return Law(grid, states, weights, p.mu_c + mean, p.mu_d + p.phi * mean, shocks)

    def _jump_moment(self, power: Array) -> Array:
        """`ln E exp(power J)` for the sum `J` of a period's disasters, per unit of `p`."""
        return np.exp(power * self._jumps).mean(axis=2, keepdims=True) - 1

    def kernel(self, p: Values, size: int) -> Kernel:
        sample = _sample_grid(p, size)
        grid = sample._replace(reach=_DEPTH * sample.reach)
        nodes = grid.nodes
        states, weights = _next_states(p, nodes)
        places = grid.places(states)
        risk = 1 - p.gamma
        of_wealth = self._jump_moment(risk)
        # Near `gamma = 1` the ratio is its expansion.
        limit = self._jumps.mean() + risk * np.mean(self._jumps**2) / 2
        per_disaster = np.where(np.abs(risk.real) < 1e-5, limit, of_wealth / risk)
        growth = p.mu_c + risk * p.sigma**2 / 2 + per_disaster * nodes
        preferences = np.column_stack([x.ravel() for x in (p.delta, risk, 1 - 1 / p.psi)])
        news = _utility_news(places, weights, growth[:, :, 0], preferences, chebyshev(grid.size)[1])
        # The kernel times the points' probabilities, but for `-gamma` times growth's surprise.
        discounts = p.delta * weights * np.exp((1 / p.psi - p.gamma) * news - p.gamma * p.mu_c)
        discounts[~(_tail_fall(nodes, states, weights * np.exp(risk * news)) > _TAIL_FALL)] = np.nan
        # In each disaster a bond loses the same share as consumption, with the chance `default`.
        losses = (1 - p.default) * self._jump_moment(-p.gamma) + p.default * of_wealth
        of_bond = (p.gamma * p.sigma) ** 2 / 2 + losses * nodes
        rate = -of_bond - np.log(discounts.sum(axis=2, keepdims=True))
        variance = ((p.pi - p.gamma) ** 2 + p.phi_d**2) * p.sigma**2
        of_dividends = p.mu_d + variance / 2 + self._jump_moment(p.phi - p.gamma) * nodes
        dividends = Claim(places, discounts * np.exp(of_dividends))
        return Kernel(grid, rate, dividends, lambda: Claim(places, discounts * np.exp(of_bond)))

    def path(self, values: Mapping[str, float], shocks: Seeded) -> History:
        p = Values(values)  # type: ignore[arg-type]
        for_growth, for_risk, for_jumps = np.random.default_rng(shocks.seed).spawn(3)
        eta, u = p.sigma * for_growth.standard_normal((2, shocks.periods))
        g = p.mu_c + eta
        gd = p.mu_d + p.pi * eta + p.phi_d * u
        if self.persistence not in values:
            return History({"g": g, "gd": gd})
        states = _states(*_shape_and_scale(p), p.rho_p, shocks.periods, for_risk)
        if self.disasters_in_sample:
            when = np.repeat(np.arange(shocks.periods), for_jumps.poisson(states[:-1]))
            jumps = np.bincount(when, for_jumps.choice(self._jumps, len(when)), shocks.periods)
            g += jumps
            gd += p.phi * jumps
        return History({"g": g, "gd": gd}, states[None])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DisasterEconomy) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return DisasterEconomy, (self.own_sizes, self.disasters_in_sample)

    def __repr__(self) -> str:
        # The digest tells a changed economy from the one that began a Monte Carlo study.
        digest = hashlib.sha256(repr(self.own_sizes).encode()).hexdigest()[:8]
        sizes = f"{len(self.own_sizes)} sizes {digest}" if self.own_sizes else "the panel's sizes"
        sample = "with" if self.disasters_in_sample else "without"
        return f"<Economy {self.name}, {sizes}, samples {sample} disasters>"


def disaster_economy(
    sizes: Iterable[float] | None = None, *, disasters_in_sample: bool = False
) -> DisasterEconomy:
    """The economy `time-varying-disasters`, with other sizes or another law of the sample.

    Args:
        sizes: Equally likely falls in consumption, as decimals. By default they are those that
            `find_disasters` finds in the bundled panel.
        disasters_in_sample: Whether disasters happen in the sample. By default they are feared
            and never drawn, and their risk has its stationary law.

    Returns:
        An economy to pass as `economy=`.

    Examples:
        >>> import lrrbayes as lb
        >>> economy = lb.disaster_economy(sizes=[0.1, 0.1, 0.15, 0.2, 0.25, 0.5])
        >>> round(float(lb.solve(economy=economy).moments("annual").loc["rf", "mean"]), 4)
        0.0165
    """
    if not isinstance(disasters_in_sample, bool):
        raise SettingsError(
            f"disasters_in_sample must be true or false, not {disasters_in_sample!r}"
        )
    if sizes is None:
        return DisasterEconomy(None, disasters_in_sample)
    try:
        listed = np.array(list(sizes), float)
    except (TypeError, ValueError):
        listed = np.empty(0)
    if isinstance(sizes, str) or listed.ndim != 1 or not 0 < len(listed) <= MAX_SIZES:
        raise SettingsError(f"sizes must be a list of 1 to {MAX_SIZES:,} numbers, like [0.15, 0.3]")
    if (wrong := listed[~((listed > 0) & (listed < 1))]).size:
        raise SettingsError(
            "each size is a fall in consumption between 0 and 1, like 0.3 for 30%; one is "
            f"{wrong[0]:g}"
        )
    return DisasterEconomy(tuple(listed.tolist()), disasters_in_sample)


TIME_VARYING_DISASTERS = disaster_economy()
