"""An affine economy at one parameter vector, solved if the vector has preferences."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.assets import MARKET, series_of
from lrrbayes.data.observables import GROWTH
from lrrbayes.economies.affine import matrix, solver
from lrrbayes.economies.affine.history import run_system, stationary_states
from lrrbayes.economies.affine.structure import Portfolios, Structure
from lrrbayes.economies.base import BaseEconomy, Equilibrium, History
from lrrbayes.economies.log_linear import Claim, LogLinear
from lrrbayes.economies.tables import BURN_IN, floor_warning
from lrrbayes.errors import SettingsError
from lrrbayes.statespace.system import LinearSystem, state_limits

# A floor further than this many sds from the mean hardly shapes the states' law.
_NEAR_FLOOR = 3
# The longest run-in: a thousand years of months.
_LONGEST_RUN_IN = 12_000
# Periods that are enough to tell whether a floor binds in one of a hundred.
_FLOOR_TRIAL = 100_000
# Years that hold five half-lives of the slowest states in the published calibrations.
_LONG_SAMPLE = 250


class _Solved(NamedTuple):
    """A program's matrix as a batch of one, and the prices of its portfolios."""

    program: matrix.Program
    matrices: Array
    claims: dict[str, Claim | None]


class AffineEquilibrium(Equilibrium):
    """The states that `values` cover, and whichever log-linear prices exist."""

    def __init__(
        self, economy: BaseEconomy, structure: Structure, values: Mapping[str, float]
    ) -> None:
        super().__init__(economy, values)
        self._structure = structure
        self.states = structure.states_given(values)
        self._assets = structure.assets_given(values)
        self._program = structure.program(tuple(values), self.states, every_shock=True)
        self._theta = np.array([list(values.values())], dtype=float)
        self._matrices, usable = matrix.fill_matrices(self._program, self._theta)
        self._growth = self.linear_system(GROWTH).one()
        if not (usable[0] and np.isfinite(self._matrices).all()):
            raise SettingsError(self._why_not_stationary())
        self._wealth = self._market = None
        if economy.has_preferences(values):
            ratios = solver.solve_matrices(self._matrices, usable, len(self.states), 0)[0]
            self._wealth = self._claim(ratios[0], self._matrices[0, matrix.WEALTH])
            self._market = self._claim(ratios[1], self._matrices[0, matrix.CLAIM])
            self.unsolved = self._why_unsolved()

    @cached_property
    def _with_portfolios(self) -> _Solved:
        """The matrix again, with the portfolios' rows and shocks."""
        n = len(self.states)
        chosen = Portfolios(self._assets, len(self._assets) * self.priced)
        program = self._structure.program(tuple(self.values), self.states, chosen, every_shock=True)
        matrices, usable = matrix.fill_matrices(program, self._theta)
        if not (usable[0] and np.isfinite(matrices).all()):
            raise SettingsError(self._why_not_stationary())
        claims = {}
        if self.priced:
            ratios = solver.solve_matrices(matrices, usable, n, chosen.priced)[0, 2:]
            for number, asset in enumerate(self._assets):
                form = matrices[0, matrix.portfolio_rows(n, number).claim]
                claims[asset] = self._claim(ratios[number], form)
        return _Solved(program, matrices, claims)

    @property
    def portfolios(self) -> Mapping[str, Claim | None]:
        return self._with_portfolios.claims if self._assets else {}

    def linear_system(self, series: tuple[str, ...]) -> LinearSystem:
        solved = _Solved(self._program, self._matrices, {})
        usable = True
        if set(series) <= set(matrix.SERIES):
            rows = matrix.rows_of(series)
        else:
            solved = self._with_portfolios
            rows = matrix.rows_of(series, len(self.states), self._assets)
            assets, priced = self._structure.portfolios_in(series)
            usable = all(solved.claims.get(asset) is not None for asset in assets[:priced])
        system = matrix.empty_system(solved.program, len(series), self._theta)
        matrix.write_system(solved.matrices, np.array([usable]), rows, system, 0)
        return system

    @cached_property
    def _flows(self) -> tuple[tuple[str, ...], LinearSystem]:
        """The names and the system of all the growth rates."""
        if not self._assets:
            return GROWTH, self._growth
        names = (*GROWTH, *(series_of(asset, "gd") for asset in self._assets))
        return names, self.linear_system(names).one()

    def _claim(self, ratio: Array, form: Array) -> Claim | None:
        mean, kappa0, kappa1 = ratio.tolist()
        if math.isnan(mean):
            return None
        n = len(self.states)
        return Claim(mean, kappa0, kappa1, form[0], form[1 : 1 + n], form[1 + n :])

    @cached_property
    def log_linear(self) -> LogLinear | None:
        if not self.economy.has_preferences(self.values):
            return None
        delta = self.values["delta"]
        return LogLinear(
            states=self.states,
            growth=self._growth,
            delta=delta,
            gamma=self.values["gamma"],
            psi=self.values["psi"],
            valuation=np.array([float(s == self._structure.valuation) for s in self.states]),
            omega=delta if self._structure.revised else 0.0,
            existence=solver.existence(self._matrices[0], len(self.states)),
            wealth=self._wealth,
            market=self._market,
            kernel=None if self._wealth is None else self.linear_system(("m", "rf")).one(),
        )

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        return state_limits(self._flows[1])

    def simulate(self, shocks: Array) -> History:
        draws = shocks[0, self._structure.first_shocks(self.states)]
        first = stationary_states(self._growth.S, draws)
        names, system = self._flows
        growth, states, floored = run_system(system, *self._limits, first, shocks[1:])
        flows = dict(zip(names, growth, strict=True))
        series = {name: flows[name] for name in GROWTH}
        for asset in (MARKET, *self._assets):
            rm, gd, zm, last_zm = (series_of(asset, x) for x in ("rm", "gd", "zm", "last zm"))
            series[gd] = flows[gd]
            claim = self._market if asset == MARKET else self.portfolios.get(asset)
            if claim is not None:
                # Prices follow the states as the floor has left them.
                prices = self.linear_system((last_zm, "rf")).one()
                ratio, rf = prices.d[:, None] + prices.H @ states
                series[rm] = claim.kappa0 + claim.kappa1 * ratio[1:] - ratio[:-1] + flows[gd]
                series |= {"rf": rf[:-1], zm: ratio[1:]}
        return History(series, states, floored)

    @cached_property
    def run_in(self) -> int:
        low, high = self._limits
        near = np.minimum(-low, high) < _NEAR_FLOOR * np.sqrt(np.diag(self._growth.S))
        persistence = np.abs(np.diag(self._growth.F)[near]).max(initial=0)
        return int(min(2 / (1 - persistence), _LONGEST_RUN_IN))

    def with_volatility(self, shocks: Array, variances: Callable[[], Array]) -> Array:
        system = self._flows[1]
        forecasts = system.C[system.H.any(axis=0)]
        to_growth = np.flatnonzero(system.D.any(axis=0) | forecasts.any(axis=0))
        if not len(to_growth) or system.V[to_growth, 1:][:, np.diag(system.S) > 0].any():
            return shocks
        scaled = shocks.copy()
        scaled[1:, to_growth] *= np.sqrt(variances())[:, None]
        return scaled

    @property
    def warnings(self) -> list[str]:
        idle = (
            f"The equation of {state!r} makes it a state, but no growth rate depends on it, so it "
            "moves nothing and the data say nothing of its parameters."
            for state in self._structure.idle_states
        )
        return [*(tagged("model", text) for text in idle), *self._second_solutions()]

    def _second_solutions(self) -> list[str]:
        """A warning for each linearisation point that has a second, higher solution."""
        if self._wealth is None or self._market is None:
            return []
        n = len(self.states)
        m = self._with_portfolios.matrices[0] if self._assets else self._matrices[0]
        cases = {
            "z_bar": (self._wealth.mean, solver.wealth_equation(m)),
            "zm_bar": (self._market.mean, solver.claim_equation(m, matrix.MARKET_ROWS)),
        }
        for number, (asset, claim) in enumerate(self.portfolios.items()):
            if claim is not None:
                rows = matrix.portfolio_rows(n, number)
                cases[f"zm_bar_{asset}"] = (claim.mean, solver.claim_equation(m, rows))
        if self._structure.valuation:
            del cases["z_bar"]  # Its root is continued from the economy without the shock.
        return [
            tagged(
                "second solution",
                f"The model has a second solution for {name}, below {beyond:.2f}; "
                f"the lower price, {lowest:.4f}, is used.",
            )
            for name, (lowest, equation) in cases.items()
            if not math.isnan(beyond := solver.next_root(m, n, equation, lowest))
        ]

    def review(self, years: float = math.inf) -> list[str]:
        """Warnings about second solutions, slow states, the premium's sign and the floor."""
        notes = self.warnings
        if unpriced := [asset for asset, claim in self.portfolios.items() if claim is None]:
            text = (
                f"At the estimate no finite price exists for {', '.join(unpriced)}, whose "
                "dividends are expected to grow faster than they are discounted. That is a failure "
                "of the model, but one that the test of pricing errors leaves out."
            )
            notes.append(tagged("no price", text))
        variances = dict(zip(self.states, np.diag(self._growth.S), strict=True))
        # The estimated persistence is no guide: the test errs most where it is estimated too low.
        if self.priced and np.count_nonzero([*variances.values()]) > 1 and years < _LONG_SAMPLE:
            text = (
                f"With several priced states, {years:.0f} years cannot show whether one has a "
                "half-life of decades. If one has, the covariance of the price moments is too "
                "small: intervals are too narrow, and the J test rejects a true model three to "
                "five times as often as it should."
            )
            notes.append(tagged("uncalibrated", text))
        if self.priced and self.economy.is_standard("phi"):
            growth, dividends = self._growth.H
            alone = np.count_nonzero(growth) == 1
            if alone and growth @ dividends * self.values["psi"] < growth @ growth:
                text = (
                    "At the estimate phi < 1/psi: good news about growth lowers the price-dividend "
                    "ratio, so long-run risk earns no premium and the data say little about gamma."
                )
                notes.append(tagged("weak", text, about=["gamma"]))
        if any(variances.get(state) for state in self._structure.volatility_states):
            shocks = self.economy.draw_shocks(np.random.default_rng(0), BURN_IN + _FLOOR_TRIAL)
            notes += floor_warning(self.simulate(shocks).floored)
        return notes

    def _why_unsolved(self) -> str:
        structure = self._structure
        if self._wealth is None:
            original = structure.valuation and not structure.revised
            return (
                "no finite wealth-consumption ratio (z_bar) exists at these parameters; lower "
                f"delta, or move psi {'away from 1' if original else 'towards 1'}"
                + (", or make the valuation shock smaller" if structure.valuation else "")
            )
        if self._market is None:
            return (
                "no finite price-dividend ratio (zm_bar) exists, as dividends grow faster than "
                "they are discounted; lower mean dividend growth or delta, or raise gamma"
            )
        return ""

    def _why_not_stationary(self) -> str:
        for state, value in zip(self.states, np.diag(self._growth.F), strict=True):
            if not abs(value) < 1:
                formula = self._structure.persistence(state)
                name = formula if isinstance(formula, str) else f"the persistence of {state!r}"
                return f"{name} must lie strictly between -1 and 1, not {value:g}"
        for shock, value in zip(self._structure.shocks, self._growth.V[:, 0], strict=True):
            if value < 0:
                return f"the mean variance of the shock {shock!r} is negative at these parameters"
        return "a coefficient of the economy's equations is not finite at these parameters"
