"""How decision periods become the rows of a table."""

from dataclasses import dataclass

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.data.table import DIVIDEND_BASES, PD_BASES, Data
from lrrbayes.errors import SettingsError, require_known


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
        if self.per_year < PERIODS_PER_YEAR[self.frequency]:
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
    def per_row(self) -> int:
        """Decisions in a row of the table."""
        return self.per_year // PERIODS_PER_YEAR[self.frequency]

    @property
    def growth_window(self) -> int:
        """How many periods' dividends are summed before `gd` is taken."""
        return self.per_year if self.dividends == "trailing" else self.per_row

    @property
    def price_window(self) -> int:
        """How many periods' dividends divide the price in `zm`."""
        return self.per_year if self.pd_basis == "annual" else self.per_row

    def filter(self, series: str) -> Array:
        """The weights, latest period first, of decision-period growth in a row's `g` or `gd`.

        Linearised, the log of a sum is the mean of the logs; its change is a trapezoid.
        """
        window = self.growth_window if series == "gd" else self.per_row
        return np.convolve(np.ones(self.per_row), np.ones(window) / window)
