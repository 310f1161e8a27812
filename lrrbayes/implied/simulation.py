"""Simulated tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import Assets, columns_of
from lrrbayes.data.gaps import has_gaps, of_parts
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies import tables
from lrrbayes.economies.base import BaseEconomy, Equilibrium
from lrrbayes.economies.catalogue import DEFAULT, is_shipped
from lrrbayes.economies.projection.prices import GlobalEquilibrium
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.errors import SettingsError, require_count, require_known
from lrrbayes.implied.calibration import Calibration, Parameters, calibration_of
from lrrbayes.moments.volatility import Volatility, measure_volatility

SOLUTIONS = ("log-linear", "global")
# Fewer rows of growth say nothing of changes in volatility.
_FEWEST_ROWS = 10
# The parameters whose values depend on the decision period.
_PER_PERIOD = (
    *("mu_c", "mu_d", "rho", "phi_e", "sigma", "rho_a", "sigma_a"),
    *("rho_s", "b", "p_bar", "p_sd", "rho_p", "delta"),
)


def draw_table(
    equilibrium: Equilibrium,
    n: int,
    timing: Timing,
    rng: np.random.Generator,
    volatility: Volatility | None = None,
) -> tables.SimulatedTable:
    """A table of `n` rows. `volatility` scales the shocks to growth, if the economy lets it."""
    measured = tables.error_sds(equilibrium, timing.frequency)
    shocks = tables.draw_shocks(equilibrium.economy, n, timing, rng, measured)
    if volatility is not None:

        def variances() -> Array:
            rows = n + tables.BURN_IN // timing.per_row
            return volatility.draw(rows, rng).repeat(timing.per_row)

        shocks = shocks._replace(economy=equilibrium.with_volatility(shocks.economy, variances))
    return tables.simulate_table(equilibrium, shocks, n, timing)


def calibration_warnings(chosen: Calibration) -> list[str]:
    """Its own, and one if a shipped economy's monthly values are used for another period."""
    economy = chosen.economy
    unset = [name for name in _PER_PERIOD if name in economy.names and name not in chosen.given]
    text = (
        f"Not set, so left at their monthly values although decisions are "
        f"{chosen.decision_frequency}: {', '.join(unset)}."
    )
    doubtful = unset and chosen.decision_frequency != "monthly" and is_shipped(economy)
    return [*chosen.warnings, text] if doubtful else chosen.warnings


def simulate(
    n: int,
    params: Parameters = None,
    *,
    economy: str | BaseEconomy | None = None,
    seed: Any = 0,
    frequency: str = "monthly",
    decision_frequency: str | None = None,
    pd_basis: str = "annual",
    dividends: str = "flow",
    solution: Literal["log-linear", "global"] = "log-linear",
    assets: Assets = None,
) -> Data:
    """Simulate a table of `n` rows from an economy.

    Args:
        n: The number of rows.
        params: Changes to the economy's calibration, which is monthly for those that ship; or an
            `Estimate` or a `Fit`, for its economy at its classical estimate.
        economy: `bansal-yaron` (the default), `bansal-kiku-yaron`, `valuation-risk`,
            `valuation-risk-original`, `habit`, `time-varying-disasters`, or an `Economy`.
        seed: A whole number, or a NumPy `Generator`.
        frequency: The period of the table's rows.
        decision_frequency: The period to which the parameters refer; a month by default.
        pd_basis: Whether `zm` divides by a year's dividends (`annual`) or the `period`'s.
        dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing` year's sum.
        solution: Which one sets prices; see `solve_global`. A seed gives the same growth in both.
        assets: Portfolios to price beside the market; see `solve`.

    Returns:
        A table of `g`, `gd`, `rm`, `rf` and `zm`, and of each portfolio's return, dividend growth
        and price ratio, as `value`, `value_gd` and `value_zm`.

    Examples:
        >>> import lrrbayes as lb
        >>> data = lb.simulate(200, {"gamma": 7.5}, frequency="quarterly", seed=1)
        >>> len(data), data.frequency
        (200, 'quarterly')
    """
    chosen = calibration_of(params, economy, decision_frequency, assets=assets)
    timing = Timing(chosen.decision_frequency, frequency, pd_basis, dividends)
    economy = chosen.economy
    require_count("n", n, 1, tables.MAX_DECISION_PERIODS // timing.per_row)
    require_known("solution", [solution], SOLUTIONS)
    values = chosen.values
    rng = tables.generator_of(seed)
    if solution == "global":
        if economy.assets:
            raise SettingsError(
                "the global solution prices the market alone; use the log-linear one, or assets=[]"
            )
        approximate = economy.at(values)
        outcome = solve_globally(approximate)
        table = draw_table(GlobalEquilibrium(approximate, outcome.require_prices()), n, timing, rng)
        notes = outcome.warnings
    else:
        equilibrium = economy.solve(values)
        equilibrium.require_portfolios()
        table = draw_table(equilibrium, n, timing, rng)
        notes = equilibrium.warnings + tables.floor_warning(table.history.floored)
    solved = ", solved globally" if solution == "global" else ""
    floor = f" (variance floored in {table.history.floored:.2%} of periods)"
    floor *= solution == "global" or equilibrium.log_linear is not None
    notes += calibration_warnings(chosen)
    name = "long-run risk" if economy.name == DEFAULT and is_shipped(economy) else economy.name
    return Data(
        pd.DataFrame(table.columns, make_index(n, frequency)),
        frequency,
        pd_basis,
        dividends,
        f"Simulated {name} economy{solved}{floor}. {economy.remark}".removesuffix(". "),
        tuple(notes),
    )


@dataclass(frozen=True)
class TableSimulator:
    """A problem's `simulate`: tables with the conventions and the gaps of the data.

    Without preferences among the values they have growth rates alone. So has a portfolio whose
    price is not finite.
    """

    economy: BaseEconomy
    decision_frequency: str

    def __call__(
        self, values: Mapping[str, float], data: Data, n: int, rng: np.random.Generator
    ) -> Data:
        """`n` rows of the economy itself."""
        return self._table(values, data, n, rng, None)

    def replicate(self, values: Mapping[str, float], data: Data, rng: np.random.Generator) -> Data:
        """A bootstrap's table. Volatility that the economy holds constant moves as in `data`."""
        growth = data.frame.reindex(columns=list(GROWTH)).to_numpy(float)
        # Squared growth at several frequencies makes no one series of volatility.
        found = None if data.parts else _volatility(growth.tobytes(), data.periods_per_year)
        return self._table(values, data, len(data), rng, found)

    def _table(
        self,
        values: Mapping[str, float],
        data: Data,
        n: int,
        rng: np.random.Generator,
        volatility: Volatility | None,
    ) -> Data:
        if self.economy.has_preferences(values):
            values = self.economy.values(values)
        equilibrium = self.economy.solve(values)
        gapped = has_gaps(data, [*SERIES, *columns_of(self.economy.assets)])
        if n != len(data) and (gapped or data.parts):
            raise SettingsError(
                "simulated tables copy the data's gaps and frequencies, so they have its length; "
                "leave n out"
            )
        if data.parts:
            return self._joined(equilibrium, data, rng)
        timing = Timing.of(data, self.decision_frequency)
        columns = draw_table(equilibrium, n, timing, rng, volatility).columns
        frame = _with_gaps(columns, data) if gapped else pd.DataFrame(columns)
        return Data(frame, data.frequency, data.pd_basis, data.dividends, "Simulated")

    def _joined(self, equilibrium: Equilibrium, data: Data, rng: np.random.Generator) -> Data:
        """One history, observed at each part's frequency in turn."""
        timings = [Timing.of(part, self.decision_frequency) for part in data.parts]
        spans = [len(part) * x.per_row for part, x in zip(data.parts, timings, strict=True)]
        shocks = self.economy.draw_shocks(rng, tables.BURN_IN + sum(spans))
        history = equilibrium.simulate(shocks)
        parts = []
        start = 0
        for part, timing, span in zip(data.parts, timings, spans, strict=True):
            end = start + tables.BURN_IN + span
            series = {name: values[start:end] for name, values in history.series.items()}
            measured = tables.error_sds(equilibrium, part.frequency)
            errors = tables.draw_errors(len(part), timing, rng, measured)
            columns = tables.observe(equilibrium, series, errors, len(part), timing)
            frame = _with_gaps(columns, part)
            parts.append(replace(part, frame=frame, source="Simulated", warnings=()))
            start += span
        return of_parts(parts)


@lru_cache(maxsize=1)
def _volatility(growth: bytes, rows_per_year: int) -> Volatility | None:
    """That of a table's rows of `g` and `gd`, which all its replications share."""
    rows = np.frombuffer(growth).reshape(-1, len(GROWTH))
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _FEWEST_ROWS:
        return None
    return measure_volatility(dict(zip(GROWTH, rows.T.copy(), strict=True)), rows_per_year)


def _with_gaps(columns: Columns, data: Data) -> pd.DataFrame:
    """`columns` on the data's index, empty where the data are."""
    frame = pd.DataFrame(columns, data.frame.index)
    return frame.mask(data.frame.isna().reindex(columns=frame.columns, fill_value=True))
