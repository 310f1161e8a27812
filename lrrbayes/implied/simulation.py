"""Simulated tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import GD, STATES, G
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES, economy_of
from lrrbayes.economies.parameters import MEASUREMENT_ERROR
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.errors import require_count, require_known
from lrrbayes.moments.volatility import Volatility, measure_volatility

SOLUTIONS = ("log-linear", "global")
_PER_PERIOD = ("mu_c", "mu_d", "rho", "phi_e", "sigma", "rho_a", "sigma_a", "delta")


def history(
    economy: Economy,
    values: Mapping[str, float],
    n: int,
    timing: Timing,
    rng: np.random.Generator,
    pricing: paths.Pricing | None = None,
    volatility: Volatility | None = None,
) -> tuple[Point, paths.Path, Array]:
    """The economy at `values`, a path of it, and the series of `n` rows.

    `volatility` scales the shocks to growth, unless the economy moves their variance itself.
    """
    point = (Point.of if pricing is None else Point.attempt)(economy.structure, values)
    shocks = paths.draw_shocks(
        rng, economy.structure, n, timing, bool(values.get(MEASUREMENT_ERROR))
    )
    if volatility is not None and len(columns := _constant_growth_shocks(point)):
        variances = volatility.draw((len(shocks.periods) - 1) // timing.per_row, rng)
        shocks.periods[1:, columns] *= np.sqrt(variances).repeat(timing.per_row)[:, None]
    path = paths.run(point, shocks)
    return point, path, paths.table_series(point, path, shocks, timing, pricing)


def _constant_growth_shocks(point: Point) -> Array:
    """The shocks to `g`, `gd` and their forecasts; none if the variance of any of them moves."""
    m, n = point.matrix, len(point.states)
    forecasts = STATES + np.flatnonzero(m[[G, GD], 1 : 1 + n].any(axis=0))
    columns = np.flatnonzero(m[[G, GD, *forecasts], 1 + n :].any(axis=0))
    slopes = m[STATES + n : STATES + 2 * n, 1 + n + columns]
    return columns[:0] if slopes[point.state_variances > 0].any() else columns


def monthly_warning(
    economy: Economy, params: Mapping[str, float] | None, timing: Timing
) -> list[str]:
    """A warning if a shipped economy's monthly values are used for another period."""
    unset = [k for k in _PER_PERIOD if k in economy.names and (params is None or k not in params)]
    text = (
        f"Not set, so left at their monthly values although decisions are "
        f"{timing.decision_frequency}: {', '.join(unset)}."
    )
    return [text] if unset and timing.per_year != 12 and economy in ECONOMIES.values() else []


def simulate(
    n: int,
    params: Mapping[str, float] | None = None,
    *,
    economy: str | Economy = DEFAULT,
    seed: Any = 0,
    frequency: str = "monthly",
    decision_frequency: str = "monthly",
    pd_basis: str = "annual",
    dividends: str = "flow",
    solution: Literal["log-linear", "global"] = "log-linear",
) -> Data:
    """Simulate a table of `n` rows from a long-run risk economy.

    Args:
        n: The number of rows.
        params: Changes to the economy's calibration, which is monthly for those that ship.
        economy: `bansal-yaron`, `bansal-kiku-yaron`, `valuation-risk`, `valuation-risk-original`,
            or an `Economy`.
        seed: A whole number, or a NumPy `Generator`.
        frequency: The period of the table's rows.
        decision_frequency: The period to which the parameters refer.
        pd_basis: Whether `zm` divides by a year's dividends (`annual`) or the `period`'s.
        dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing` year's sum.
        solution: Which one sets prices; see `solve_global`. A seed gives the same growth in both.

    Returns:
        A table of `g`, `gd`, `rm`, `rf` and `zm`.

    Examples:
        >>> import lrrbayes as lb
        >>> data = lb.simulate(200, {"gamma": 7.5}, frequency="quarterly", seed=1)
        >>> len(data), data.frequency
        (200, 'quarterly')
    """
    timing, economy = (
        Timing(decision_frequency, frequency, pd_basis, dividends),
        economy_of(economy),
    )
    require_count("n", n, 1, paths.MAX_DECISION_PERIODS // timing.per_row)
    require_known("solution", [solution], SOLUTIONS)
    values, rng = economy.values(params), paths.generator_of(seed)
    if solution == "global":
        outcome = solve_globally(Point.attempt(economy.structure, values))
        _, path, series = history(economy, values, n, timing, rng, outcome.require_prices().along)
        notes, solved = outcome.warnings, ", solved globally"
    else:
        point, path, series = history(economy, values, n, timing, rng)
        notes, solved = [*point.second_roots(), *paths.floor_warning(path.floored)], ""
    notes += monthly_warning(economy, params, timing)
    name = "long-run risk" if economy == ECONOMIES[DEFAULT] else economy.name
    return Data(
        pd.DataFrame(series.T, make_index(n, frequency), SERIES, copy=False),
        frequency,
        pd_basis,
        dividends,
        f"Simulated {name} economy{solved} (variance floored in {path.floored:.2%} of periods)",
        tuple(notes),
    )


@dataclass(frozen=True)
class TableSimulator:
    """A problem's `simulate`: undated tables with the conventions of the data.

    Without preferences among the values they have `g` and `gd` alone.
    """

    economy: Economy
    decision_frequency: str

    def __call__(
        self, values: Mapping[str, float], data: Data, n: int, rng: np.random.Generator
    ) -> Data:
        """`n` rows of the economy itself."""
        return self._table(values, data, n, rng, None)

    def replicate(self, values: Mapping[str, float], data: Data, rng: np.random.Generator) -> Data:
        """A bootstrap's table. Volatility that the economy holds constant moves as in `data`."""
        timing = Timing.of(data, self.decision_frequency)
        found = measure_volatility(data.columns("g", "gd").T, timing.per_year // timing.per_row)
        return self._table(values, data, len(data), rng, found)

    def _table(
        self,
        values: Mapping[str, float],
        data: Data,
        n: int,
        rng: np.random.Generator,
        volatility: Volatility | None,
    ) -> Data:
        values = self.economy.values(values) if "delta" in values else values
        timing = Timing.of(data, self.decision_frequency)
        series = history(self.economy, values, n, timing, rng, volatility=volatility)[2]
        frame = pd.DataFrame(series.T, columns=SERIES[: len(series)])
        return Data(frame, data.frequency, data.pd_basis, data.dividends, "Simulated")
