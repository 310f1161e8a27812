"""Choosing which file supplies each quantity, and keeping the record of it."""

from dataclasses import dataclass, field

import pandas as pd

from lrrbayes.data.periods import PERIODS_PER_YEAR, aggregate, frequency_of
from lrrbayes.readers.publishers.contents import QUANTITIES, PublishedFile


@dataclass
class Candidate:
    """One file's version of a quantity, as published and at the table's frequency."""

    source: PublishedFile
    published: pd.Series
    values: pd.Series


@dataclass
class Inputs:
    """The files at hand. A quantity always comes from one file: vintages are never spliced.

    Attributes:
        sources: The files, in the order given.
        frequency: That of the table.
        start: The first period asked for, if any.
        end: The last period asked for, if any.
        deflator: The prices that make nominal series real: `cpi` or `consumption`.
        used: For each quantity taken, the file and the series as published.
        notes: Warnings for the user.
    """

    sources: list[PublishedFile]
    frequency: str
    start: pd.Period | None
    end: pd.Period | None
    deflator: str = "cpi"
    used: dict[str, tuple[PublishedFile, pd.Series]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def per_year(self) -> int:
        """Periods in a year."""
        return PERIODS_PER_YEAR[self.frequency]

    def best(
        self, *names: str, lags: int = 0, source: PublishedFile | None = None
    ) -> Candidate | None:
        """The best candidate for any of `names`, needed from `lags` periods before the start.

        Covering the span asked for comes first, then the publisher, then length, then the order
        of the files. Within a file, averages are best as published, and the rest by month.
        """
        candidates = []
        for file in self.sources if source is None else [source]:
            for name in names:
                how = QUANTITIES.get(name, "last")
                fine = [s for s in file.series if s.name == name and self.fits(s)]
                if fine:
                    pick = min if how == "mean" or name not in QUANTITIES else max
                    series = pick(fine, key=lambda s: PERIODS_PER_YEAR[frequency_of(s.index)])
                    candidates.append(
                        Candidate(file, series, aggregate(series, self.frequency, how))
                    )
        return min(
            candidates,
            key=lambda c: (not self._covers(c.values, lags), c.source.rank, -c.values.count()),
            default=None,
        )

    def take(self, found: Candidate) -> pd.Series:
        """A candidate's values, with their origin recorded."""
        self.record(str(found.published.name), found.source, found.published)
        return found.values

    def record(self, what: str, source: PublishedFile, series: pd.Series) -> None:
        """Note that a file supplied something."""
        self.used[what] = source, series
        self.notes += source.notes

    def fits(self, series: pd.Series | pd.DataFrame) -> bool:
        """Whether a series is at the table's frequency or a higher one."""
        return PERIODS_PER_YEAR[frequency_of(series.index)] >= self.per_year

    def _covers(self, values: pd.Series, lags: int) -> bool:
        known = values.dropna().index
        if known.empty:
            return False
        first = known[0] if self.start is None else self.start - lags
        last = known[-1] if self.end is None else self.end
        if self.start is None and self.end is None:
            return True
        return first <= last and bool(pd.period_range(first, last).isin(known).all())
