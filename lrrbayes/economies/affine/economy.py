"""An affine economy with Epstein-Zin preferences, stated by its equations."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import product
from typing import Any, Literal, cast

import numpy as np
from scipy.special import expit

from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import ERRORS
from lrrbayes.economies.affine.equilibrium import AffineEquilibrium
from lrrbayes.economies.affine.expressions import read_equations
from lrrbayes.economies.affine.matrix import Program, fill_matrices, rows_of
from lrrbayes.economies.affine.solver import rates_at
from lrrbayes.economies.affine.structure import Structure
from lrrbayes.economies.affine.systems import GrowthSystems, PricedSystems
from lrrbayes.economies.base import BaseEconomy, Systems
from lrrbayes.economies.measurement import error_names
from lrrbayes.economies.parameters import PREFERENCES, checked_parameters
from lrrbayes.economies.simulator import Simulate, SimulatorEconomy
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.problem import Parameter
from lrrbayes.statespace.autocovariance import LinearAutocovariances

_BUILT_IN = (*PREFERENCES, ERRORS["g"])
# Starts for step two, at equal ratios over the values that the literature reports.
_GAMMA_AND_PSI = np.array(list(product((2.0, 6.0, 18.0, 54.0), (0.3, 0.8, 2.0, 6.0))))
# The yearly ratio of consumption to wealth at which a start's `delta` is fitted to the mean rate.
_PAYOUT = 0.03


class Economy(BaseEconomy):
    """An affine economy with Epstein-Zin preferences, stated by its laws of motion.

    Pass it as `economy=` to `solve`, `simulate`, `estimate`, `sample`, `fit` or `montecarlo`.

    Args:
        equations: `equations(p, s, e)` returns a dictionary of next period's `g`, `gd` and states.
            `p.NAME` is a parameter, `s.NAME` a state of mean zero, and `e.NAME` an independent
            standard normal shock. Each equation is linear in states and shocks; a shock may be
            multiplied by the root of a variance that is linear in one state. An equation
            `NAME_gd` is the dividend growth of a portfolio, which is priced beside the market.
        parameters: Those of the equations. A name stands for that standard parameter, with its
            default range and prior; give a `Parameter` for any other. `delta`, `gamma` and `psi`
            are added.
        calibration: Values, preferences included, for `solve`, `simulate` and `montecarlo`.
            Estimates never use them.
        valuation: The state that shifts time preference, if any.
        valuation_form: `revised` (de Groot, Richter and Throckmorton 2022), or the `original` form,
            which has no solution at `psi = 1`.
        name: What reports call it; by default the function's name.

    Examples:
        >>> import lrrbayes as lb
        >>> def iid(p, s, e):
        ...     g = p.mu_c + p.sigma * e.eta
        ...     return {"g": g, "gd": g}
        >>> economy = lb.Economy(iid, ["mu_c", "sigma"])
        >>> solved = lb.solve(economy=economy, mu_c=0.002, sigma=0.01, delta=0.99, gamma=5, psi=1)
        >>> round(solved.kappa1, 6)
        0.99
    """

    def __init__(
        self,
        equations: Callable[[Any, Any, Any], Mapping[str, Any]],
        parameters: Sequence[str | Parameter],
        calibration: Mapping[str, float] | None = None,
        *,
        valuation: str | None = None,
        valuation_form: Literal["revised", "original"] = "revised",
        name: str | None = None,
    ) -> None:
        require_known("valuation_form", [valuation_form], ("revised", "original"))
        revised = valuation_form == "revised"
        self.structure = Structure.of(read_equations(equations), valuation, revised)
        self.assets = self.structure.assets
        listed = checked_parameters(parameters, self.assets)
        _check_names([p if isinstance(p, str) else p.name for p in listed], self.structure)
        name = str(name or getattr(equations, "__name__", "custom"))
        super().__init__(name, [*listed, *PREFERENCES], calibration, PREFERENCES)
        self.shocks = {shock: self.structure.moved_by(shock) for shock in self.structure.shocks}
        self.conditionally_normal = self.structure.conditionally_normal

    def only(self, assets: Sequence[str]) -> "Economy":
        if self._known_assets(assets) == self.assets:
            return self
        kept = copy(self)
        kept.assets = tuple(assets)
        kept.structure = structure = self.structure.only(kept.assets)
        used = {*structure.parameters_of([*structure.flows, *structure.states]), *PREFERENCES}
        known = {*used, *error_names(kept.assets)}
        kept.names = tuple(name for name in self.names if name in used)
        kept._own = {name: p for name, p in self._own.items() if name in used}
        kept._calibration = {k: x for k, x in self._calibration.items() if k in known}
        kept.shocks = {shock: structure.moved_by(shock) for shock in structure.shocks}
        kept.conditionally_normal = structure.conditionally_normal
        return kept

    @staticmethod
    def from_simulator(
        simulate: Simulate,
        parameters: Sequence[str | Parameter],
        calibration: Mapping[str, float] | None = None,
        *,
        preferences: Sequence[str] | None = None,
        name: str | None = None,
    ) -> BaseEconomy:
        """Any economy that you can simulate, for the built-in moments, implications and the race.

        Args:
            simulate: `simulate(p, n, rng)` returns a dictionary or DataFrame with `n` decision
                periods of `g`, `gd`, `rm`, `rf` and `zm`, drawn from `rng` alone; or only `g` and
                `gd` where prices do not exist. `zm` is on one period's dividend.
            parameters: Names of standard parameters, or `Parameter`s. None are added.
            calibration: Values for `simulate`, `implications` and `montecarlo`.
            preferences: The parameters that move prices and not growth, which step two estimates;
                by default those of `delta`, `gamma` and `psi` that are listed.
            name: What reports call it; by default the function's name.

        Returns:
            The economy, to pass as `economy=`.

        Examples:
            >>> import numpy as np
            >>> import lrrbayes as lb
            >>> def log_utility(p, n, rng):
            ...     g = p.mu_c + p.sigma * rng.standard_normal(n)
            ...     if p.delta >= 1:
            ...         return {"g": g, "gd": g}
            ...     rate = -np.log(p.delta)
            ...     rf = rate + p.mu_c - p.sigma**2 / 2
            ...     zm = np.log(p.delta / (1 - p.delta))
            ...     return {"g": g, "gd": g, "rm": rate + g, "rf": rf, "zm": zm}
            >>> values = {"mu_c": 0.002, "sigma": 0.01, "delta": 0.998}
            >>> economy = lb.Economy.from_simulator(log_utility, list(values), values)
            >>> len(lb.simulate(100, economy=economy, frequency="annual"))
            100
        """
        return SimulatorEconomy(simulate, parameters, calibration, preferences, name)

    def at(self, values: Mapping[str, float]) -> AffineEquilibrium:
        return AffineEquilibrium(self, self.structure, values)

    def draw_shocks(self, rng: np.random.Generator, periods: int) -> Array:
        """Standard normals, a row a period; a first row draws the states' starting values.

        Portfolios' own are drawn last, so that the market's history is the same without them.
        """
        count = max(len(self.structure.shocks), len(self.structure.states))
        shocks = rng.standard_normal((1 + periods, count))
        if own := len(self.structure.own_shocks):
            return np.hstack([shocks, rng.standard_normal((1 + periods, own))])
        return shocks

    def autocovariances(
        self, names: tuple[str, ...], zeros: frozenset[str] = frozenset()
    ) -> LinearAutocovariances:
        systems = partial(self.linear_systems, names, zeros=zeros)
        return LinearAutocovariances(systems, self._require_diagonal)

    def _require_diagonal(self) -> None:
        for state in self.structure.states:
            if parents := self.structure.parents(state):
                raise SettingsError(
                    f"the state {state!r} follows {parents[0]!r}, but these estimators need each "
                    f"state to follow its own past alone; subtract a multiple of {parents[0]!r} "
                    "from it"
                )

    def linear_states(
        self,
        names: tuple[str, ...],
        series: tuple[str, ...],
        zeros: frozenset[str] = frozenset(),
        *,
        volatility: bool = False,
    ) -> tuple[str, ...]:
        structure = self.structure
        if not set(series) <= set(structure.flows):
            states = structure.states_given(names)
            return tuple(state for state in states if structure.moves(state, zeros))
        return structure.states_given(names) if volatility else structure.states_of(series)

    def linear_systems(
        self,
        names: tuple[str, ...],
        series: tuple[str, ...],
        zeros: frozenset[str] = frozenset(),
        *,
        volatility: bool = False,
    ) -> Systems:
        """There is also `wealth`: the mean log wealth-consumption ratio `z_bar`, plus the ratio's
        deviation at the period's start over `1 - 1/psi`, valuation risk aside."""
        states = self.linear_states(names, series, zeros, volatility=volatility)
        portfolios = self.structure.portfolios_in(series)

        def with_rows(states: tuple[str, ...]) -> tuple[Program, Array]:
            program = self.structure.program(names, states, portfolios)
            return program, rows_of(series, len(states), portfolios.assets)

        moving = with_rows(states)
        if set(series) <= set(self.structure.flows):
            return cast(Systems, GrowthSystems(*moving))
        whole = with_rows(self.structure.states_given(names))
        at_zero = np.array([i for i, name in enumerate(names) if name in zeros], int)
        return cast(Systems, PricedSystems(whole, moving, at_zero))

    def clearance(self, names: tuple[str, ...], zeros: frozenset[str]) -> Batched:
        """`1 - kappa1`, which is zero where wealth becomes infinite."""
        systems = self.linear_systems(names, ("wealth",), zeros)
        return lambda theta: expit(-systems(theta).d[:, 0])

    def growth_parameters(self, *, volatility: bool) -> set[str]:
        structure = self.structure
        states = structure.growth_states + (structure.volatility_states if volatility else ())
        return structure.parameters_of([*structure.flows, *states], slopes=volatility)

    def has_one_state(self, zeros: Collection[str]) -> bool:
        return sum(self.structure.moves(state, zeros) for state in self.structure.states) < 2

    def price_guesses(
        self, names: tuple[str, ...], grid: Array, mean_rf: float, per_year: int
    ) -> Callable[[Array], Array]:
        """A grid of `gamma` and `psi`, each with the `delta` that about fits the mean of `rf`."""
        others = grid if grid.size else np.empty((len(_GAMMA_AND_PSI), 0))
        preferences = np.resize(_GAMMA_AND_PSI, (len(others), 2))
        starts = np.column_stack([others, np.ones(len(others)), preferences])
        program = self.structure.program(names, self.structure.states_given(names))

        def guesses(macro: Array) -> Array:
            theta = np.column_stack([np.tile(macro, (len(starts), 1)), starts])
            matrices, usable = fill_matrices(program, theta)
            rates = np.where(usable, rates_at(matrices, program.n, -_PAYOUT / per_year), np.nan)
            with np.errstate(over="ignore"):
                theta[:, names.index("delta")] = np.exp(rates - mean_rf)
            return theta[:, len(macro) :]

        return guesses

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Economy) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.name, self.structure))

    def __repr__(self) -> str:
        # The digest tells a changed economy from the one that began a Monte Carlo study.
        digest = hashlib.sha256(repr(self.structure).encode()).hexdigest()[:8]
        return f"<Economy {self.name}, {digest}>"


def _check_names(names: Sequence[str], structure: Structure) -> None:
    used = structure.parameters_of([*structure.flows, *structure.states])
    if reserved := [name for name in _BUILT_IN if name in {*names, *used}]:
        raise SettingsError(
            f"every economy already has {reserved[0]}; leave it out of the equations and the "
            "parameters, and change it with the options fixed, free, bounds and priors"
        )
    if len(set(names)) < len(names):
        raise SettingsError("the economy lists a parameter twice")
    if unlisted := sorted(used - set(names)):
        raise SettingsError(f"the equations use {', '.join(unlisted)}; add it to the parameters")
    if unused := [name for name in names if name not in used]:
        raise SettingsError(f"no equation uses {', '.join(unused)}; take it off the parameters")
