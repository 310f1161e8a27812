"""What a publisher's file supplies, in common units."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lrrbayes.data.periods import frequency_of, regular
from lrrbayes.errors import DataError
from lrrbayes.readers.files.layout import Cells

# How each quantity passes to a lower frequency. Any other name is an instrument: its last value.
QUANTITIES = {
    "real nondurables": "mean",
    "real services": "mean",
    "real nondurables per capita": "mean",
    "real services per capita": "mean",
    "nominal nondurables": "mean",  # Millions of dollars a year.
    "nominal services": "mean",
    "population": "mean",
    "cpi": "last",
    "inflation": "compound",
    "bill rate": "last",  # Three months, discount basis, decimals a year.
    "bill return": "compound",  # Returns are nominal, simple and in decimals.
    "market return": "compound",
    "market return without dividends": "compound",
    "price": "last",
    "twelve-month dividend": "last",
}
# The quantities that are rates, and so can be negative.
SIGNED = {"bill rate", *(name for name, how in QUANTITIES.items() if how == "compound")}
# A rate in decimals lies in this range; in percent, some month of any long file leaves it.
_RATE_RANGE = (-0.9, 1.0)


@dataclass
class PublishedFile:
    """The contents of one file.

    Attributes:
        file: Its name.
        publisher: Who issues it.
        series: Quantities and instruments; a name may come at several frequencies.
        rank: Lower for a file that is preferred when two supply the same quantity.
        portfolios: Simple monthly returns, one column a portfolio.
        vintage: The release, if the file states it.
        codes: The publisher's code of each quantity, where it issues several of one name.
        panel: Years by country.
        by_default: The instruments that enter a table without being asked for.
        notes: What a user of the file should know.
    """

    file: str
    publisher: str
    rank: int = 0
    series: list[pd.Series] = field(default_factory=list)
    portfolios: pd.DataFrame | None = None
    vintage: str = ""
    codes: dict[str, str] = field(default_factory=dict)
    panel: pd.DataFrame | None = None
    by_default: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)

    def add(self, name: str, values: np.ndarray | pd.Series, index: pd.PeriodIndex) -> None:
        """Record a series, unless it is empty or already there at this frequency."""
        series = pd.Series(np.asarray(values), index=index, name=name).dropna()
        if series.empty or any(s.name == name and s.index.freq == index.freq for s in self.series):
            return
        if name in QUANTITIES:
            wrong = ~series.between(*_RATE_RANGE) if name in SIGNED else series <= 0
            if wrong.any():
                expected = "a rate in the publisher's units" if name in SIGNED else "positive"
                raise DataError(
                    f"{self.file}: the {name} of {wrong.idxmax()} ({series[wrong].iloc[0]:.6g}) is "
                    f"not {expected}; download the file again, without transformations"
                )
        self.series.append(regular(series))

    def add_column(self, name: str, cells: Cells, header: str, index: pd.PeriodIndex) -> None:
        """Record the column that has the key `header`, if there is one."""
        if (column := cells.find(header)) is not None:
            self.add(name, cells.numbers(column), index)

    def contents(self) -> dict[str, pd.Series]:
        """Every series under a name of its own."""
        names = [series.name for series in self.series]
        found = {
            f"{s.name} ({frequency_of(s.index)})" if names.count(s.name) > 1 else s.name: s
            for s in self.series
        }
        for table in (self.portfolios, self.panel):
            if table is not None:
                found |= dict(table.items())
        return found
