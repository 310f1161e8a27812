"""The table that every estimator takes, with its units and timing stated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.files import write_file
from lrrbayes.core.messages import Message, Option, Spelling, spelled
from lrrbayes.data.checks import check, confirmed_columns
from lrrbayes.data.checks.magnitudes import guess_units
from lrrbayes.data.checks.reading import TableReading, autocorrelation
from lrrbayes.data.conventions import (
    DIVIDEND_BASES,
    EX_ANTE,
    PD_BASES,
    REALISED,
    RISK_FREE_RATES,
    SERIES,
    SETTINGS,
)
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import PERIODS_PER_YEAR, Bound, span, within
from lrrbayes.data.write import csv_text
from lrrbayes.errors import DataError, require_known


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Real series in logs and decimals, one row a period, oldest first, without gaps.

    In row t, `g`, `gd` and `rm` accrue over period t, `rf` is earned over period t, and `zm` is
    measured at its end. Further columns are test assets (log real returns over period t) or
    instruments (known at the end of period t).

    Get one from `read_data`, which checks the contents; this constructor does not.

    Attributes:
        frame: The series, indexed by period when dates are known and from zero otherwise.
        frequency: `monthly`, `quarterly` or `annual`.
        pd_basis: Whether `zm` divides by the last year's dividends (`annual`) or the `period`'s.
        dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing`
            twelve-month sum (equivalently, growth averaged over the last year).
        source: Where the table came from, for reports.
        warnings: What looked suspect when the table was read.
        risk_free: Whether `rf` is known at its period's start (`ex-ante`), or is the bill's
            `realised` real return, which inflation leaves unknown until the end.
        parts: If it joins several frequencies, a table for each, oldest first. `frame` then holds
            them all, and the conventions are those of the last.
    """

    frame: pd.DataFrame
    frequency: str
    pd_basis: str = "annual"
    dividends: str = "flow"
    source: str = ""
    warnings: tuple[str, ...] = ()
    risk_free: str = EX_ANTE
    parts: tuple["Data", ...] = ()

    def __post_init__(self) -> None:
        require_known("frequency", [self.frequency], PERIODS_PER_YEAR)
        require_known("pd_basis", [self.pd_basis], PD_BASES)
        require_known("dividends", [self.dividends], DIVIDEND_BASES)
        require_known("risk_free", [self.risk_free], RISK_FREE_RATES)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def periods_per_year(self) -> int:
        """12, 4 or 1."""
        return PERIODS_PER_YEAR[self.frequency]

    def columns(self, *names: str) -> NDArray[np.float64]:
        """The named columns as an array; an error if one is absent or has gaps.

        Args:
            *names: The columns.

        Returns:
            An array with a column for each name.
        """
        self.require_columns(*names)
        values = np.column_stack([self.frame[name].to_numpy(dtype=float) for name in names])
        for name, gaps in zip(names, np.isnan(values).T, strict=True):
            if gaps.any():
                missing = self.frame.index[gaps]
                problem = (
                    f"column {name!r} is missing in {len(missing)} rows, from {missing[0]} to "
                    f"{missing[-1]}; choose periods that it covers with "
                )
                raise DataError(Message(problem, Option("start"), " and ", Option("end")))
        return values

    def require_columns(self, *names: str) -> None:
        """Raise an error that names the first of these columns that the table lacks."""
        for name in names:
            if name not in self.frame.columns:
                have = ", ".join(map(str, self.frame.columns))
                problem = f"this method needs a column {name!r}; the table has: {have}"
                option = Option("columns", {name: "HEADER"})
                raise DataError(Message(problem, "; add it, or name it with ", option))

    def take(self, rows: NDArray[np.intp]) -> "Data":
        """A table of the given rows, which may repeat, as in a bootstrap sample.

        Args:
            rows: Their positions, in the order wanted.

        Returns:
            An undated table.
        """
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True), warnings=())

    def between(self, start: Bound = None, end: Bound = None) -> "Data":
        """The periods from `start` to `end` inclusive.

        Args:
            start: The first period, as `"1952Q1"`.
            end: The last period, as `"2014"`.

        Returns:
            The shorter table, checked again.

        Examples:
            >>> import lrrbayes as lb
            >>> len(lb.datasets.us_quarterly().between("1952Q1", "2014"))
            252
        """
        frame = self.frame[within(self.frame.index, start, end)]
        findings = [text for text in self.warnings if isinstance(text, Finding)]
        notes = tuple(text for text in self.warnings if not isinstance(text, Finding))
        confirmed = confirmed_columns(_reading(self), findings)
        return checked(replace(self, frame=frame, warnings=notes), confirmed=confirmed)

    def describe(self) -> pd.DataFrame:
        """One row a series: `mean`, `sd` (divisor n - 1), `ac1` (autocorrelation), `min`, `max`."""
        frame = self.frame
        return pd.DataFrame(
            {
                "mean": frame.mean(),
                "sd": frame.std(),
                "ac1": pd.Series({name: autocorrelation(frame[name]) for name in frame}),
                "min": frame.min(),
                "max": frame.max(),
            }
        )

    def plot(self, *names: str) -> Any:
        """Draw columns over time.

        Args:
            *names: The columns; by default the five series.

        Returns:
            A Matplotlib axes for each.
        """
        from lrrbayes.problem.exhibit import Exhibit

        require_known("column", names, self.frame.columns)
        shown = list(dict.fromkeys(names)) or [name for name in SERIES if name in self.frame]
        dated = isinstance(self.frame.index, pd.PeriodIndex)
        table = self.frame[shown].rename_axis("year" if dated else "row")
        return Exhibit(self._heading(), table, "panels").plot()

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a plain CSV file from which `read_data` restores the numbers and the settings.

        `frequency`, `pd_basis` and `dividends` become constant text columns, as does a realised
        `risk_free`. An existing file is replaced, atomically.

        Args:
            path: The file.
        """
        write_file(path, self._csv())

    def _settings(self) -> dict[str, str]:
        """The conventions to state. An ex-ante rate goes without saying."""
        rate = {"risk_free": REALISED} if self.risk_free == REALISED else {}
        return {name: getattr(self, name) for name in SETTINGS} | rate

    def _csv(self) -> str:
        settings = self._settings()
        if any(guess.fatal for guess in guess_units(self.frame, self.periods_per_year)):
            settings["units"] = "log"  # Or an unusual economy would be refused when read back.
        return csv_text(self.frame, settings)

    def _heading(self) -> str:
        stated = (f"{k}={value}" for k, value in self._settings().items() if k != "frequency")
        return f"{len(self)} {self.frequency} rows, {span(self.frame.index)}; {', '.join(stated)}"

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.frame.columns))
        lines = [f"<Data: {self._heading()}; columns {columns}>"]
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        table = self.describe().to_html(float_format="{:.4g}".format)
        notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        title = f"<b>{escape(self.source or 'Data')}</b>: {escape(self._heading())}"
        return f"<div><p>{title}</p>{table}{notes}</div>"


def checked(data: Data, faults: Sequence[Finding] = (), **origin: Any) -> Data:
    """`data` with its findings added as warnings, or a `DataError` if one is fatal.

    Args:
        data: A table whose five series, where present, have no missing values.
        faults: The reasons already found to refuse the table.
        **origin: How the user gave it: the `rows`, `headers`, `declared` and `confirmed` of a
            `TableReading`.
    """
    findings = check(_reading(data, **origin), faults)
    return replace(data, warnings=tuple(dict.fromkeys([*data.warnings, *findings])))


def with_spelling(data: Data, spelling: Spelling) -> Data:
    """`data` with the options in its warnings spelled as flags, say, in place of arguments."""
    return replace(data, warnings=tuple(spelled(text, spelling) for text in data.warnings))


def _reading(data: Data, **origin: Any) -> TableReading:
    return TableReading(data.frame, data.periods_per_year, data.pd_basis, data.dividends, **origin)
