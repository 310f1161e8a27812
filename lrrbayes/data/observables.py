"""How the series of decision periods become the columns of a table.

Every column is its own series, summed over the row or taken at its end, plus multiples of

    L = ln(sum of the last `window` flows / the last flow)

at the end of this row and of the one before (Grammig and Kuechlin, A-13 to A-16). `AGGREGATIONS`
states those multiples once. Simulated tables compute `L` exactly, and the exact moments and the
Kalman filter expand it in the flow's growth rates.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.data.assets import owner_of, series_of
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.data.table import DIVIDEND_BASES, PD_BASES, Data
from lrrbayes.errors import SettingsError, require_known

GROWTH = ("g", "gd")
PRICES = ("rm", "rf", "zm")
EXCESS = "rm-rf"
# The parameter that is the sd of a column's measurement error, by column.
ERRORS = {"g": "sigma_m", "gd": "sigma_gd", "zm": "sigma_zm", "rf": "sigma_rf"}

# Series or columns by name. Time runs along the last axis.
Columns = Mapping[str, Array]


class Aggregation(NamedTuple):
    """One way to make a column.

    Attributes:
        summed: Whether the series is summed over the row, or taken at its end.
        log_sums: The multiples of `L` in this row and in those before it.
        errors: The same for the measurement error, which is an error in a level.
    """

    summed: bool
    log_sums: tuple[float, ...]
    errors: tuple[float, ...]


AGGREGATIONS = {
    "sum": Aggregation(summed=True, log_sums=(), errors=(1.0,)),
    "growth of sums": Aggregation(summed=True, log_sums=(1.0, -1.0), errors=(1.0, -1.0)),
    "ratio to sum": Aggregation(summed=False, log_sums=(-1.0,), errors=(1.0,)),
}


@compiled
def _log_sums(growth: Array, periods: int, window: int) -> Array:
    """`L` at the end of each row; zero until a whole window has passed."""
    sums = np.zeros(len(growth) // periods)
    shrink = np.exp(-growth)
    for row in range(window // periods, len(sums)):
        end = (row + 1) * periods - 1
        total = 1.0
        for back in range(window - 2, -1, -1):
            total = 1 + shrink[end - back] * total
        sums[row] = math.log(total)
    return sums


class Observable(NamedTuple):
    """How one column observes the economy.

    Attributes:
        series: The decision-period series behind it.
        aggregation: One of `AGGREGATIONS`.
        periods: The decision periods in a row.
        flow: The series that is the growth rate of the summed flow, if there is one.
        window: How many periods of that flow are summed.
        error: The parameter that is the sd of its measurement error, if it can have one.
    """

    series: str
    aggregation: Aggregation
    periods: int
    flow: str = ""
    window: int = 1
    error: str = ""

    def aggregate(self, series: Columns) -> Array:
        """The column, exactly and without error. Its rows in the first two years are unusable."""
        by_row = series[self.series].reshape(-1, self.periods)
        if self.aggregation.summed and self.periods > 1:
            column = by_row @ np.ones(self.periods)
        else:
            column = by_row[:, -1]
        if self.window > 1:
            flow = np.ascontiguousarray(series[self.flow])
            sums = _log_sums(flow, self.periods, self.window)
            for back, multiple in enumerate(self.aggregation.log_sums):
                column = column + multiple * np.roll(sums, back)
        return column

    def filters(self) -> dict[str, Array]:
        """The column to first order: weights on each series, latest period first.

        To first order the log of a sum is `ln window` plus the mean of the logs.
        """
        filters = {self.series: np.ones(self.periods if self.aggregation.summed else 1)}
        if self.window > 1:
            of_log_sum = -np.arange(self.window - 1, 0, -1) / self.window
            multiples = at_period_lags(np.array(self.aggregation.log_sums), self.periods)
            weights = np.convolve(multiples, of_log_sum)
            own = filters.get(self.flow, np.zeros(0))
            weights[: len(own)] += own
            filters[self.flow] = weights
        return filters

    @property
    def constant(self) -> float:
        """What the column adds to its `filters`, to first order."""
        return sum(self.aggregation.log_sums) * math.log(self.window)

    @property
    def jensen_weights(self) -> tuple[float, float]:
        """The second-order term of the column's mean, as weights on two moments of the flow.

        They are the variance of its unexpected growth, and the mean square of its expected growth.
        The log of a mean exceeds the mean of the logs by half their variance in the window.
        """
        on_trend = sum(self.aggregation.log_sums) * (self.window**2 - 1) / 24
        return on_trend * 2 / self.window, on_trend

    def error_autocovariances(self, lags: Array) -> Array:
        """Those that a measurement error of unit variance adds to the column."""
        weights = np.array(self.aggregation.errors)
        products = np.r_[np.correlate(weights, weights, "full")[len(weights) - 1 :], 0.0]
        return products[np.minimum(np.abs(lags), len(weights))]


def at_period_lags(weights: Array, periods: int) -> Array:
    """Weights on consecutive rows, as weights on consecutive decision periods."""
    spaced = np.zeros((len(weights) - 1) * periods + 1)
    spaced[::periods] = weights
    return spaced


@dataclass(frozen=True)
class Timing:
    """The decision frequency, and the conventions of the table that observes it."""

    decision_frequency: str = "monthly"
    frequency: str = "monthly"
    pd_basis: str = "annual"
    dividends: str = "flow"

    def __post_init__(self) -> None:
        require_known("decision_frequency", [self.decision_frequency], PERIODS_PER_YEAR)
        require_known("frequency", [self.frequency], PERIODS_PER_YEAR)
        require_known("pd_basis", [self.pd_basis], PD_BASES)
        require_known("dividends", [self.dividends], DIVIDEND_BASES)
        if self.per_year < self.rows_per_year:
            raise SettingsError(
                f"{self.decision_frequency} decisions cannot produce {self.frequency} data; "
                f"set decision_frequency to {self.frequency}"
            )

    @classmethod
    def of(cls, data: Data, decision_frequency: str) -> "Timing":
        """The timing of `data`."""
        return cls(decision_frequency, data.frequency, data.pd_basis, data.dividends)

    @property
    def per_year(self) -> int:
        """Decisions in a year."""
        return PERIODS_PER_YEAR[self.decision_frequency]

    @property
    def rows_per_year(self) -> int:
        """Rows of the table in a year."""
        return PERIODS_PER_YEAR[self.frequency]

    @property
    def per_row(self) -> int:
        """Decisions in a row of the table."""
        return self.per_year // self.rows_per_year

    @property
    def growth_window(self) -> int:
        """How many periods' dividends are summed before `gd` is taken."""
        return self.per_year if self.dividends == "trailing" else self.per_row

    @property
    def price_window(self) -> int:
        """How many periods' dividends divide the price in `zm`."""
        return self.per_year if self.pd_basis == "annual" else self.per_row

    def observable(self, column: str) -> Observable:
        """How the table makes `column`. Returns and rates, whatever their names, add up."""
        periods = self.per_row
        error = ERRORS.get(column, "")
        asset, kind = owner_of(column)
        if kind in GROWTH:
            window = periods if column == "g" else self.growth_window
            aggregation = AGGREGATIONS["growth of sums"]
            return Observable(column, aggregation, periods, column, window, error)
        if kind == "zm":
            aggregation = AGGREGATIONS["ratio to sum"]
            flow = series_of(asset, "gd")
            return Observable(column, aggregation, periods, flow, self.price_window, error)
        return Observable(column, AGGREGATIONS["sum"], periods, error=error)

    def filter(self, column: str) -> Array:
        """The weights, latest period first, of a column on its own series."""
        return self.observable(column).filters()[column]
