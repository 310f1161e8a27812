"""The table that every estimator takes, with its units and timing stated."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.errors import DataError, require_known

SERIES = ("g", "gd", "rm", "rf", "zm")
PERIODS_PER_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}
PD_BASES = ("annual", "period")
DIVIDEND_BASES = ("flow", "trailing")


@dataclass(frozen=True, eq=False)
class Data:
    """Real series in logs and decimals, one row a period, oldest first, without gaps.

    In row t, `g`, `gd` and `rm` accrue over period t, `rf` is earned over period t and known at
    its start, and `zm` is measured at its end. Further columns are test assets (log real returns
    over period t) or instruments (known at the end of period t).

    Get one from `read_data`, which checks the contents; this constructor does not.

    Attributes:
        frame: The series, indexed by period when dates are known and from zero otherwise.
        frequency: `monthly`, `quarterly` or `annual`.
        pd_basis: Whether `zm` divides by the last year's dividends (`annual`) or the `period`'s.
        dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing`
            twelve-month sum (equivalently, growth averaged over the last year).
        source: Where the table came from, for reports.
        warnings: What looked suspect when the table was read.
    """

    frame: pd.DataFrame
    frequency: str
    pd_basis: str = "annual"
    dividends: str = "flow"
    source: str = ""
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        require_known("frequency", [self.frequency], PERIODS_PER_YEAR)
        require_known("pd_basis", [self.pd_basis], PD_BASES)
        require_known("dividends", [self.dividends], DIVIDEND_BASES)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def periods_per_year(self) -> int:
        """12, 4 or 1."""
        return PERIODS_PER_YEAR[self.frequency]

    def columns(self, *names: str) -> NDArray[np.float64]:
        """The named columns as an (n, len(names)) array; an error if one is absent."""
        for name in names:
            if name not in self.frame.columns:
                have = ", ".join(map(str, self.frame.columns))
                raise DataError(f"this method needs a column {name!r}; the table has: {have}")
        return np.column_stack([self.frame[name].to_numpy(dtype=float) for name in names])

    def take(self, rows: NDArray[np.intp]) -> "Data":
        """The given rows, in the given order and undated: a bootstrap sample."""
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), warnings=())
