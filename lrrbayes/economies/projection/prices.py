"""Prices as functions of the states, and their Euler errors."""

from dataclasses import dataclass

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.economies.projection.euler import (
    EulerEquations,
    Preferences,
)
from lrrbayes.economies.projection.grid import Grid
from lrrbayes.economies.projection.law import Law
from lrrbayes.economies.projection.quadrature import Quadrature
from lrrbayes.economies.projection.sizing import box_around, make_grid

_TEST_POINTS = 500


@dataclass(frozen=True, eq=False)
class Prices:
    """The functions `y` (see `euler`), `zm` and `rf` on a grid."""

    law: Law
    preferences: Preferences
    grid: Grid
    functions: tuple[Array, Array, Array]

    def at(self, states: Array) -> Array:
        """`z`, `zm` and `rf` as rows, at each row of the moving states."""
        y, zm, rf = self.grid.at(self.functions, states)
        return np.array(
            [self.preferences.wealth_ratio(y, states @ self.preferences.valuation), zm, rf]
        )

    def along(self, states: Array) -> Array:
        """`zm` and `rf` along a `Path`'s states."""
        return self.grid.at(self.functions[1:], states[self.law.index].T)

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


def euler_errors(prices: Prices, counts: Array) -> dict[str, float]:
    """The largest `|E[M R] - 1|` of each asset, over states drawn from their normal law."""
    law, p, (y, zm, _) = prices.law, prices.preferences, prices.functions
    states = np.zeros((1, 0))
    if law.n:
        root = Spectrum.of(law.covariance(law.variance[:, 0])).root()
        draws = np.random.default_rng(0).standard_normal((_TEST_POINTS, root.shape[1]))
        states = np.clip(draws @ root.T, law.low, law.high)
    equations = EulerEquations(p, Quadrature(law, prices.grid, states, counts + 3), states)
    now, kernel = prices.grid.at(prices.functions, states), equations.log_kernel(y)
    gaps = {
        # At `gamma = 1` wealth's Euler equation holds for any `y`, so the factor is kept from zero.
        "wealth": max(abs(p.risk), 1) * (equations.wealth(y)[0] - now[0]),
        "dividends": equations.dividends(kernel)(zm)[0] - now[1],
        "bill": now[2] - equations.rate(kernel),
    }
    return {name: float(np.abs(np.expm1(gap)).max()) for name, gap in gaps.items()}
