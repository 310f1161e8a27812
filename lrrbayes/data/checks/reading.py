"""A table as the checks see it, and the statistics that several of them use."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Option
from lrrbayes.core.typing import Array
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import row_name, runs
from lrrbayes.data.units import units_option

# With fewer rows a variance or a regression on three predictors means nothing.
MIN_ROWS = 8
# Correlations and spreads of fewer rows are too noisy to accuse a table with.
ENOUGH_ROWS = 20


@dataclass(frozen=True)
class TableReading:
    """A table's numbers, what they are taken to mean, and how the user gave them.

    Attributes:
        frame: The series, in logs and decimals per period.
        per_year: Rows in a year.
        pd_basis: As in `Data`.
        dividends: As in `Data`.
        rows: The row of the file that each period came from.
        headers: The file's header of each series.
        declared: The units that the user declared for each series.
        confirmed: The series that the user says are in logs and decimals per period.
        damaged: The series found to hold something else, which would mislead later checks.
    """

    frame: pd.DataFrame
    per_year: int
    pd_basis: str
    dividends: str
    rows: Sequence[int] | None = None
    headers: Mapping[str, str] = field(default_factory=dict)
    declared: Mapping[str, Collection[str]] = field(default_factory=dict)
    confirmed: Collection[str] = ()
    damaged: Collection[str] = ()

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, *names: str) -> bool:
        """Whether the table has these columns undamaged, and enough rows to judge them."""
        sound = set(self.frame.columns).difference(self.damaged)
        return sound.issuperset(names) and len(self) >= ENOUGH_ROWS

    def arrays(self, *names: str) -> list[Array]:
        """The values of these columns."""
        return [self.frame[name].to_numpy(dtype=float) for name in names]

    def with_columns(self, **columns: pd.Series | Array) -> "TableReading":
        """The reading with these columns replaced."""
        return replace(self, frame=self.frame.assign(**columns))

    def with_damaged(self, *names: str) -> "TableReading":
        """The reading with these columns marked as damaged."""
        return replace(self, damaged={*self.damaged, *names})

    def without(self, name: str) -> "TableReading":
        """The reading without a column that cannot be corrected."""
        return replace(self, frame=self.frame.drop(columns=name))

    def known(self, name: str) -> "TableReading":
        """One column, in the rows in which it has a value."""
        return self._part(np.flatnonzero(self.frame[name].notna()), [name])

    def whole_stretch(self) -> "TableReading":
        """The longest stretch without a gap, of the series that have one long enough to judge."""
        known = self.frame.filter(SERIES).notna()
        names = [name for name in known if len(_longest_run(known[name])) >= ENOUGH_ROWS]
        rows = _longest_run(known[names].all(axis=1))
        return self._part(rows, names if len(rows) >= ENOUGH_ROWS else [])

    def _part(self, positions: Array, names: list[str]) -> "TableReading":
        rows = self.rows
        if rows is None and not isinstance(self.frame.index, pd.PeriodIndex):
            rows = range(1, len(self) + 1)
        rows = None if rows is None else [rows[i] for i in positions]
        return replace(self, frame=self.frame[names].iloc[positions], rows=rows)

    def header(self, name: str) -> str:
        """What the user's file calls a series."""
        return self.headers.get(name, name)

    def row(self, position: int) -> str:
        """A row's name, for messages."""
        return row_name(self.frame.index, self.rows, position)

    def conversions(self, name: str) -> set[str]:
        """The declared units that changed a series' numbers."""
        return set(self.declared.get(name, ())) - {"log"}

    def units(self, name: str, *words: str) -> Option:
        """The option that adds these units to those already declared for a series."""
        return units_option(name, self.conversions(name).union(words))


# What a check yields: each finding, with the reading in which that mistake is corrected.
Corrections = Iterator[tuple[Finding, TableReading]]


def _longest_run(mask: pd.Series) -> Array:
    longest = max(runs(mask), key=lambda run: run.stop - run.start, default=slice(0))
    return np.arange(len(mask))[longest]


def autocorrelation(series: pd.Series) -> float:
    """The correlation of each value with the one before."""
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN for a constant series.
        return series.corr(series.shift(), min_periods=3)


def trailing_mean(values: Array, length: int) -> Array:
    """The mean of each run of `length` values."""
    return np.convolve(values, np.ones(length) / length, "valid")


def yearly_spread(rate: pd.Series, per_year: int) -> float:
    """The standard deviation of a rate's sum over a year, with its most extreme tenth clipped."""
    sums = np.convolve(rate, np.ones(per_year), "valid")
    return float(sums.clip(*np.quantile(sums, [0.05, 0.95])).std())
