"""Prices as functions of the states, and their Euler errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.economies.base import Equilibrium, History
from lrrbayes.economies.projection.euler import (
    EulerEquations,
    Preferences,
)
from lrrbayes.economies.projection.grid import Grid
from lrrbayes.economies.projection.quadrature import Quadrature
from lrrbayes.economies.projection.sizing import box_around, make_grid
from lrrbayes.economies.projection.transition import Transition
from lrrbayes.statespace.system import LinearSystem

# States at which the Euler errors are measured; enough to reach three sds in each direction.
_TEST_POINTS = 500


@dataclass(frozen=True, eq=False)
class GlobalPrices:
    """The functions `y` (see `euler`), `zm` and `rf` on a grid."""

    law: Transition
    preferences: Preferences
    grid: Grid
    functions: tuple[Array, Array, Array]

    def at(self, states: Array) -> Array:
        """`z`, `zm` and `rf` as rows, at each row of the moving states."""
        y, zm, rf = self.grid.at(self.functions, states)
        return np.array(
            [self.preferences.wealth_ratio(y, states @ self.preferences.valuation), zm, rf]
        )

    def tails(self) -> Array:
        """For each state, roughly the Euler error that its last polynomials stand for."""
        y, zm, _ = self.functions
        return max(abs(self.preferences.risk), 1) * self.grid.tails(y) + self.grid.tails(zm)

    def stationary(self) -> tuple[Array, Array]:
        """States, and weights that give a smooth function's stationary mean, floors and all.

        The mean is the constant `c` in `u - E u' + c = f`, which is solved by collocation.
        """
        origin = np.zeros((1, self.law.n))
        sizes = np.full(self.law.n, 28 if self.law.n < 3 else 14)
        grid = make_grid(self.law, box_around(self.law, origin, origin), sizes)
        ahead = Quadrature(self.law, grid, grid.nodes, sizes // 2)
        system = grid.matrix() - ahead.expected_basis(ahead.weights)
        system[:, 0] = 1
        return grid.nodes, np.linalg.solve(system.T, np.eye(len(system), 1))[:, 0]


class GlobalEquilibrium(Equilibrium):
    """A log-linear equilibrium's growth and states, with global prices and exact returns."""

    def __init__(self, approximate: Equilibrium, prices: GlobalPrices) -> None:
        super().__init__(approximate.economy, approximate.values)
        self.states = approximate.states
        self._approximate = approximate
        self._prices = prices

    @property
    def run_in(self) -> int:
        return self._approximate.run_in

    def linear_system(self, series: tuple[str, ...]) -> LinearSystem | None:
        return self._approximate.linear_system(series) if self._approximate.priced else None

    def simulate(self, shocks: Any) -> History:
        history = self._approximate.simulate(shocks)
        prices = self._prices
        zm, rf = prices.grid.at(prices.functions[1:], history.states[prices.law.index].T)
        rm = np.logaddexp(0, zm[1:]) - zm[:-1] + history.series["gd"]
        return replace(history, series=history.series | {"rm": rm, "rf": rf[:-1], "zm": zm[1:]})


def euler_errors(prices: GlobalPrices, counts: Array) -> dict[str, float]:
    """The largest `|E[M R] - 1|` of each asset, over states drawn from their normal law."""
    law = prices.law
    p = prices.preferences
    y, zm, _ = prices.functions
    states = np.zeros((1, 0))
    if law.n:
        root = Spectrum.of(law.covariance(law.variance[:, 0])).root()
        draws = np.random.default_rng(0).standard_normal((_TEST_POINTS, root.shape[1]))
        states = np.clip(draws @ root.T, law.low, law.high)
    equations = EulerEquations(p, Quadrature(law, prices.grid, states, counts + 3), states)
    now = prices.grid.at(prices.functions, states)
    kernel = equations.log_kernel(y)
    gaps = {
        # At `gamma = 1` wealth's Euler equation holds for any `y`, so the factor is kept from zero.
        "wealth": max(abs(p.risk), 1) * (equations.wealth(y)[0] - now[0]),
        "dividends": equations.dividends(kernel)(zm)[0] - now[1],
        "bill": now[2] - equations.rate(kernel),
    }
    return {name: float(np.abs(np.expm1(gap)).max()) for name, gap in gaps.items()}
