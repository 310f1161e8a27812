"""Choosing which files supply each quantity, and keeping the record of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from lrrbayes.data.periods import PERIODS_PER_YEAR, aggregate, frequency_of
from lrrbayes.readers.publishers.contents import QUANTITIES, PublishedFile
from lrrbayes.readers.vintages import Segment, splice


@dataclass
class Candidate:
    """One version of a quantity: a file's, or one spliced from several.

    Attributes:
        segments: The part that each file supplies, the main one first.
        published: The series, at the frequency of its files.
        values: The series at the table's frequency.
        notes: Why other vintages could not extend it.
    """

    segments: list[Segment]
    published: pd.Series
    values: pd.Series
    notes: Sequence[str] = ()

    @property
    def source(self) -> PublishedFile:
        """The main file."""
        return self.segments[0].source

    @property
    def reinvests(self) -> bool:
        """Whether it is a return over several months, whose dividends were reinvested meanwhile."""
        monthly = frequency_of(self.published.index) == "monthly"
        return self.published.name == "market return" and not monthly


@dataclass
class Inputs:
    """The files at hand, and what has been taken from them.

    Attributes:
        sources: The files, in the order given.
        frequency: That of the table.
        start: The first period asked for, if any.
        end: The last period asked for, if any.
        deflator: The prices that make nominal series real: `cpi` or `consumption`.
        used: For each quantity taken, the part that each file supplied.
        notes: Warnings for the user.
    """

    sources: list[PublishedFile]
    frequency: str
    start: pd.Period | None
    end: pd.Period | None
    deflator: str = "cpi"
    used: dict[str, list[Segment]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def per_year(self) -> int:
        """Periods in a year."""
        return PERIODS_PER_YEAR[self.frequency]

    def best(self, *names: str, lags: int = 0, beside: Candidate | None = None) -> Candidate | None:
        """The best candidate for any of `names`.

        Covering the span asked for comes first, then monthly returns, then the publisher, then
        length, then the order of the files.

        Args:
            *names: The quantities that would do.
            lags: How many periods before the table's start the quantity is needed.
            beside: Look only in the files that this candidate comes from.
        """
        files = self.sources
        if beside is not None:
            files = [file for file in files if any(file is s.source for s in beside.segments)]
        vintages: dict[object, list[Candidate]] = {}
        for file in files:
            for name in names:
                if found := self._in_file(file, name):
                    vintages.setdefault(_identity(found), []).append(found)

        def preference(found: Candidate) -> tuple[bool, bool, int, int]:
            covers = self._covers(found.values, lags)
            return not covers, found.reinvests, found.source.rank, -found.values.count()

        candidates = []
        for group in vintages.values():
            alone = min(group, key=preference)
            extended = any(self._extends(other.values, alone.values, lags) for other in group)
            candidates.append(self._spliced(group, alone) if extended else alone)
        return min(candidates, key=preference, default=None)

    def take(self, found: Candidate) -> pd.Series:
        """A candidate's values, with their origin recorded."""
        self.record(str(found.published.name), *found.segments)
        self.notes += found.notes
        return found.values

    def record(self, what: str, *segments: Segment) -> None:
        """Note which files supplied something."""
        self.used[what] = list(segments)
        for segment in segments:
            self.notes += segment.source.notes

    def fits(self, series: pd.Series | pd.DataFrame) -> bool:
        """Whether a series is at the table's frequency or a higher one."""
        return PERIODS_PER_YEAR[frequency_of(series.index)] >= self.per_year

    def _in_file(self, file: PublishedFile, name: str) -> Candidate | None:
        """One file's version. Averages are best as published, and the rest by month."""
        fine = [series for series in file.series if series.name == name and self.fits(series)]
        if not fine:
            return None
        how = QUANTITIES.get(name, "last")
        pick = min if how == "mean" or name not in QUANTITIES else max
        series = pick(fine, key=lambda s: PERIODS_PER_YEAR[frequency_of(s.index)])
        return Candidate([Segment(file, series)], series, aggregate(series, self.frequency, how))

    def _spliced(self, group: list[Candidate], alone: Candidate) -> Candidate:
        """The vintages joined, starting from the best publisher's latest; else `alone`."""
        how = QUANTITIES[str(alone.published.name)]
        # Averages may be published at different frequencies, and meet at the table's.
        vintages = [
            Segment(found.source, _trimmed(found.values) if how == "mean" else found.published)
            for found in group
            if found.values.count()
        ]
        vintages.sort(key=lambda v: (v.source.rank, -v.series.index[-1].ordinal))
        series, segments, notes = splice(vintages)
        if len(segments) == 1:
            return Candidate(alone.segments, alone.published, alone.values, notes)
        return Candidate(segments, series, aggregate(series, self.frequency, how), notes)

    def _extends(self, other: pd.Series, values: pd.Series, lags: int) -> bool:
        """Whether `other` has periods before or after `values` that the table could use."""
        first = None if self.start is None else self.start - lags
        usable = other.dropna().loc[first : self.end].index
        return not usable.isin(_trimmed(values).index).all()

    def _covers(self, values: pd.Series, lags: int) -> bool:
        known = values.dropna().index
        if known.empty:
            return False
        first = known[0] if self.start is None else self.start - lags
        last = known[-1] if self.end is None else self.end
        if self.start is None and self.end is None:
            return True
        return first <= last and bool(pd.period_range(first, last).isin(known).all())


def _identity(found: Candidate) -> object:
    """A key that the vintages of one series share.

    The national accounts are BEA's, whoever passes them on. Prices and returns of the same name
    differ between publishers, and an instrument may be defined anew in each release.
    """
    name = str(found.published.name)
    if name not in QUANTITIES:
        return id(found)
    if QUANTITIES[name] == "mean":
        return name
    return name, found.source.publisher, found.source.codes.get(name), found.published.index.freqstr


def _trimmed(series: pd.Series) -> pd.Series:
    """A series from its first known value to its last."""
    return series.loc[series.first_valid_index() : series.last_valid_index()]
