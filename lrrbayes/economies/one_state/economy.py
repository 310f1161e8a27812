"""An economy whose prices are functions of one state, stated by its law and its pricing kernel."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import all_tagged, tagged
from lrrbayes.data.observables import EXCESS, GROWTH
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.base import BaseEconomy, Equilibrium, History, Systems, TermStructure
from lrrbayes.economies.one_state.chain import Chain, ChainAutocovariances
from lrrbayes.economies.one_state.euler import RESOLUTION, Claim, price_ratios
from lrrbayes.economies.one_state.grid import Grid, evaluate, interpolate, write_polynomials
from lrrbayes.economies.one_state.strips import LogPrices
from lrrbayes.economies.parameters import half_life, standard_parameters
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter
from lrrbayes.statespace.features import Autocovariances

# The polynomials of the functions whose moments are taken.
_MOMENT_NODES = 10
# Those of a term structure, which must be right at each state and not only on average.
_CURVE_NODES = 40
# The longest run-in: a thousand years of months.
_LONGEST_RUN_IN = 12_000
# The yearly rate of time preference at which a start's `delta` is fitted to the mean rate.
_TRIAL_IMPATIENCE = 0.05


class Values(dict[str, Array]):
    """A batch of parameter vectors: `p.NAME` is an array (batch, 1, 1)."""

    @classmethod
    def of(cls, names: Sequence[str], theta: Array) -> "Values":
        """From a vector in each row."""
        return cls(zip(names, theta.T[:, :, None, None], strict=False))

    def __getattr__(self, name: str) -> Array:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def take(self, rows: Array) -> "Values":
        """These rows of the batch."""
        return Values({name: values[rows] for name, values in self.items()})


class Law(NamedTuple):
    """How the state and growth move in a sample, from each node to the points of a quadrature.

    Attributes:
        grid: It covers the state's stationary law.
        states, weights: (batch, node, point): next period's state, and its probability.
        g, gd: Expected growth given both states.
        shocks: The loadings of `g` and `gd` on each shock that is uncorrelated with both states.
    """

    grid: Grid
    states: Array
    weights: Array
    g: Array
    gd: Array
    shocks: Sequence[tuple[Any, Any]]


class Kernel(NamedTuple):
    """The pricing kernel on a grid.

    Attributes:
        grid: It covers the states that prices depend on, which reach far into bad times.
        rate: (batch, node, 1): the bill's log yield.
        dividends: The claim to dividends.
        bonds: Makes the claim to a bond.
    """

    grid: Grid
    rate: Array
    dividends: Claim
    bonds: Callable[[], Claim]


class Prices(NamedTuple):
    """A grid, and the coefficients (batch, 2, degree) of the price-dividend ratio and of `rf`."""

    grid: Grid
    coefficients: Array

    def at(self, states: Array) -> tuple[Array, Array]:
        """The ratio of price to one period's dividend, and `rf`, at `states` (batch, any, any)."""
        ratio, rf = evaluate(self.coefficients, self.grid.places(states)).swapaxes(0, 1)
        return ratio, rf

    def take(self, rows: Array) -> "Prices":
        """These rows of the batch."""
        return Prices(self.grid.take(rows), self.coefficients[rows])


def independent_growth(p: Any, s: Any, e: Any) -> dict[str, Any]:
    """Normal growth that is independent over time."""
    return {
        "g": p.mu_c + p.sigma * e.eta,
        "gd": p.mu_d + p.pi * p.sigma * e.eta + p.phi_d * p.sigma * e.u,
    }


INDEPENDENT_GROWTH = Economy(independent_growth, ["mu_c", "sigma", "mu_d", "pi", "phi_d"])


def _log_return(gd: Array, ratio: Array, next_ratio: Array) -> Array:
    return gd + np.log((1 + next_ratio) / ratio)


class OneStateEconomy(BaseEconomy):
    """The base of such economies. Their methods take a batch of `Values`, real or complex.

    Attributes:
        state: The state's name.
        persistence: The parameter that is its autocorrelation.
        nodes: How many a price needs.
        single_payments: The method of `strips` that suits its prices.
        growth: An affine economy whose growth has the same means and autocovariances.
        trial_preferences: By name, the values that step two's starts combine, `delta` apart.
    """

    state: str
    persistence: str
    nodes: int
    single_payments: Callable[[Claim, Array, Array], LogPrices]
    growth = INDEPENDENT_GROWTH
    trial_preferences: Mapping[str, Sequence[float]]
    conditionally_normal = True

    @abstractmethod
    def own_parameters(self, per_year: int) -> list[Parameter]:
        """Those that are not standard, and standard ones with another prior or meaning."""

    @abstractmethod
    def conditions(self, p: Values) -> dict[str, Array]:
        """Where each known condition for finite prices holds, by the words for its failure."""

    @abstractmethod
    def law(self, p: Values, size: int) -> Law:
        """That of a sample, on a grid of `size` nodes."""

    @abstractmethod
    def kernel(self, p: Values, size: int) -> Kernel:
        """On a grid of `size` nodes; NaN where utility does not exist."""

    @abstractmethod
    def mean_state(self, p: Values) -> Array:
        """The state's stationary mean."""

    @abstractmethod
    def path(self, values: Mapping[str, float], shocks: Any) -> History:
        """Growth, and the state if `values` has its parameters."""

    def cautions(self, p: Values) -> list[str]:
        """What to distrust in the solution at a batch of one."""
        return []

    def parameters(self, per_year: int = 12) -> dict[str, Parameter]:
        known = {**standard_parameters(per_year)}
        known |= {p.name: p for p in self.own_parameters(per_year)}
        return {name: known[name] for name in self.names}

    def derived(self, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
        if self.persistence not in values:
            return {}
        return {f"{self.state}_half_life_years": half_life(values[self.persistence], per_year)}

    def at(self, values: Mapping[str, float]) -> "OneStateEquilibrium":
        return OneStateEquilibrium(self, values)

    def growth_parameters(self, *, volatility: bool) -> set[str]:
        return self.growth.growth_parameters(volatility=volatility)

    def autocovariances(
        self, names: tuple[str, ...], zeros: frozenset[str] = frozenset()
    ) -> Autocovariances:
        if self.has_preferences(names):
            return ChainAutocovariances(partial(self._chains, names))
        return self.growth.autocovariances(names, zeros)

    def linear_systems(
        self,
        names: tuple[str, ...],
        series: tuple[str, ...],
        zeros: frozenset[str] = frozenset(),
        *,
        volatility: bool = False,
    ) -> Systems | None:
        """Growth alone has one, if it is normal."""
        if self.conditionally_normal and set(series) <= set(GROWTH):
            return self.growth.linear_systems(names, series, zeros, volatility=volatility)
        return None

    def prices(self, p: Values, size: int | None = None) -> Prices:
        """On a grid of `size` nodes; by default the economy's own `nodes`."""
        kernel = self.kernel(p, size or self.nodes)
        ratios = price_ratios(kernel.dividends, kernel.grid.places(self.mean_state(p)))
        return Prices(kernel.grid, np.stack([ratios, interpolate(kernel.rate[:, :, 0])], axis=1))

    def _possible(self, p: Values) -> Array:
        """The rows that meet the `conditions`."""
        return np.flatnonzero(np.all(list(self.conditions(p).values()), axis=0))

    def _chains(
        self, names: tuple[str, ...], theta: Array, series: tuple[str, ...]
    ) -> tuple[Array, Chain]:
        p = Values.of(names, theta)
        rows = self._possible(p)
        p = p.take(rows)
        prices = self.prices(p)
        if not (finite := np.isfinite(prices.coefficients[:, 0, 0])).all():
            rows = rows[finite]
            p = p.take(finite)
            prices = prices.take(finite)
        law = self.law(p, _MOMENT_NODES)
        ratio, rf = prices.at(law.grid.nodes)
        next_ratio, _ = prices.at(law.states)
        rm = _log_return(law.gd, ratio, next_ratio)
        known = {"g": law.g, "gd": law.gd, "rm": rm, "rf": rf, "zm": np.log(next_ratio)}
        known[EXCESS] = rm - rf
        batch, size, points = rm.shape
        values = np.empty((batch, len(series), size, points), rm.dtype)
        noise = np.zeros((batch, size, len(law.shocks), len(series)), rm.dtype)
        for a, name in enumerate(series):
            values[:, a] = known[name]
            if name not in ("rf", "zm"):
                for shock, (on_g, on_gd) in enumerate(law.shocks):
                    noise[:, :, shock, a, None] = on_g if name == "g" else on_gd
        values[~(next_ratio.real > 0).all(axis=(1, 2))] = np.nan
        weights = np.broadcast_to(law.weights, rm.shape)
        return rows, Chain(law.grid.places(law.states), weights, values, noise)

    def price_guesses(
        self, names: tuple[str, ...], grid: Array, mean_rf: float, per_year: int
    ) -> Callable[[Array], Array]:
        """The `trial_preferences`, each with the `delta` that about fits the mean of `rf`."""
        combined = np.array(list(product(*self.trial_preferences.values())))
        others = grid if grid.size else np.empty((len(combined), 0))
        columns = dict(zip(self.trial_preferences, combined.T, strict=True))
        columns["delta"] = np.array([math.exp(-_TRIAL_IMPATIENCE / per_year)])
        preferences = [np.resize(columns[name], len(others)) for name in self.preferences]
        starts = np.column_stack([others, *preferences])

        def guesses(macro: Array) -> Array:
            theta = np.column_stack([np.tile(macro, (len(starts), 1)), starts])
            p = Values.of(names, theta)
            with np.errstate(all="ignore"):
                kernel = self.kernel(p, self.nodes)
                rates = interpolate(kernel.rate[:, :, 0])[:, None]
                rate = evaluate(rates, kernel.grid.places(self.mean_state(p))).ravel()
                theta[:, names.index("delta")] *= np.exp(rate - mean_rf)
            return theta[:, len(macro) :]

        return guesses


class OneStateEquilibrium(Equilibrium):
    """Such an economy at one parameter vector."""

    economy: OneStateEconomy

    def __init__(self, economy: OneStateEconomy, values: Mapping[str, float]) -> None:
        super().__init__(economy, values)
        self._curves: dict[tuple[int, ...], tuple[Grid, Array]] = {}
        if economy.persistence in values:
            self.states = (economy.state,)
            if (persistence := values[economy.persistence]) >= 1:
                raise SettingsError(f"{economy.persistence} must be below 1, not {persistence:g}")
        if economy.has_preferences(values):
            with np.errstate(all="ignore"):
                self.unsolved = self._solve()

    def _solve(self) -> str:
        """Find the prices, or say why there are none."""
        self._p = Values.of(list(self.values), np.array([list(self.values.values())], float))
        for failure, holds in self.economy.conditions(self._p).items():
            if not holds.all():
                return failure
        self._prices = self.economy.prices(self._p)
        if np.isnan(self._prices.coefficients[0, 1]).any():
            return (
                "utility is infinite at these parameters, or too nearly so to compute; lower "
                "gamma or delta, or make the state less volatile or less persistent"
            )
        law = self.economy.law(self._p, _MOMENT_NODES)
        if not (self._prices.at(law.states)[0] > 0).all():
            return (
                "the price of dividends is infinite at these parameters, or varies too much with "
                "the state to compute; lower mean dividend growth or delta"
            )
        return ""

    def prices_at(self, states: Array) -> tuple[Array, Array]:
        grid = self._prices.grid
        ends = sorted(grid.nodes[0, [0, -1], 0])
        if (outside := states[~((states >= ends[0]) & (states <= ends[1]))]).size:
            raise SettingsError(
                f"prices are known for {self.economy.state} from {ends[0]:g} to {ends[1]:g}, "
                f"not at {outside[0]:g}"
            )
        ratio, rf = self._prices.at(states[None, None])
        return ratio.ravel(), rf.ravel()

    def simulate(self, shocks: Any) -> History:
        history = self.economy.path(self.values, shocks)
        if not self.priced:
            return history
        ratio, rf = (x.ravel() for x in self._prices.at(history.states[None]))
        rm = _log_return(history.series["gd"], ratio[:-1], ratio[1:])
        prices = {"rm": rm, "rf": rf[:-1], "zm": np.log(ratio[1:])}
        return History(history.series | prices, history.states)

    def term_structure(self, states: Array, maturities: tuple[int, ...]) -> TermStructure:
        if maturities not in self._curves:
            with np.errstate(all="ignore"):
                law = self.economy.law(self._p, _CURVE_NODES)
                curves = interpolate(self._at_nodes(law, np.array(maturities)))
            self._curves[maturities] = (law.grid, curves)
        grid, curves = self._curves[maturities]
        polynomials = np.empty((grid.size, states.size))
        write_polynomials(grid.places(states).ravel(), polynomials)
        return TermStructure(*curves @ polynomials.mean(axis=1))

    def _at_nodes(self, law: Law, maturities: Array) -> Array:
        """The term structure at the law's nodes: (curve, maturity, node)."""
        economy = self.economy
        kernel = economy.kernel(self._p, economy.nodes)
        centre = kernel.grid.places(economy.mean_state(self._p))
        now = kernel.grid.places(law.grid.nodes)
        bonds = economy.single_payments(kernel.bonds(), maturities, centre)(now)
        both = np.column_stack([maturities - 1, maturities]).ravel()
        strips = economy.single_payments(kernel.dividends, both, centre)
        returns = law.gd + strips(kernel.grid.places(law.states))[::2] - strips(now)[1::2]
        means = (law.weights * returns).sum(axis=2, keepdims=True)
        variances = (law.weights * (returns - means) ** 2).sum(axis=2, keepdims=True)
        variances += sum(on_gd**2 for _, on_gd in law.shocks)
        premia = means + variances / 2 - self._prices.at(law.grid.nodes)[1]
        return np.array([-bonds / maturities[:, None, None], premia, variances])[..., 0]

    @property
    def warnings(self) -> list[str]:
        """The economy's cautions, and one if twice as many nodes give another price."""
        if not self.priced:
            return []
        notes = self.economy.cautions(self._p)
        centre = self.economy.mean_state(self._p)
        with np.errstate(all="ignore"):
            finer = self.economy.prices(self._p, 2 * self.economy.nodes)
            gap = abs((self._prices.at(centre)[0] / finer.at(centre)[0]).item() - 1)
        if not gap < RESOLUTION:
            found = "finds no finite price" if math.isnan(gap) else f"moves it by {gap:.1%}"
            notes.append(f"The price of dividends is in doubt: a grid twice as fine {found}.")
        return all_tagged("model", notes)

    def review(self, years: float = math.inf) -> list[str]:
        """With a warning if growth jumps."""
        text = (
            "Growth jumps in this economy's samples. The moments' covariance ignores that, and "
            "second moments cannot tell jumps from normal shocks. Hold the jumps' parameters "
            "fixed, and use the bootstrap."
        )
        jumps = not self.economy.conditionally_normal
        return self.warnings + [tagged("uncalibrated", text)] * jumps

    @property
    def run_in(self) -> int:
        persistence = self.values.get(self.economy.persistence, 0.0)
        return int(min(2 / (1 - persistence), _LONGEST_RUN_IN))
