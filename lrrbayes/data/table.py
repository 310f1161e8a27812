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
from lrrbayes.data.checks import check, confirmed_columns, extent_findings, filled_rows
from lrrbayes.data.checks.magnitudes import guess_units
from lrrbayes.data.checks.reading import TableReading, autocorrelation
from lrrbayes.data.conventions import (
    DIVIDEND_BASES,
    EX_ANTE,
    KEEP,
    PD_BASES,
    RATES,
    REALISED,
    RISK_FREE_RATES,
    SERIES,
    SETTINGS,
)
from lrrbayes.data.findings import Finding, refusal
from lrrbayes.data.periods import (
    PERIODS_PER_YEAR,
    Bound,
    Periods,
    excluded,
    has_dates,
    span,
    within,
)
from lrrbayes.data.write import csv_text
from lrrbayes.errors import DataError, require_known


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Real series in logs and decimals, one row a period, oldest first. A gap is NaN.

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
        """The named columns as an array; an error for gaps or for several frequencies.

        Args:
            *names: The columns.

        Returns:
            An array with a column for each name.
        """
        self._require_one_part(
            "which only the method likelihood can take; use that, or one of the table's parts"
        )
        self.require_columns(*names)
        values = np.column_stack([self.frame[name].to_numpy(dtype=float) for name in names])
        for name, gaps in zip(names, np.isnan(values).T, strict=True):
            if gaps.any():
                missing = self.frame.index[gaps]
                problem = (
                    f"column {name!r} is missing in {len(missing)} rows, from {missing[0]} to "
                    f"{missing[-1]}; choose periods that it covers with "
                )
                methods = ", or use the method likelihood or gmm-smm, which take gaps"
                remedy = Message(Option("start"), " and ", Option("end"))
                raise DataError(Message(problem, remedy, methods if name in SERIES else ""))
        return values

    def _require_one_part(self, consequence: str) -> None:
        if self.parts:
            raise DataError(f"the table joins {self._rows()} rows, {consequence}")

    def _require_resampling(self) -> None:
        self._require_one_part("which cannot be resampled together; use the parametric bootstrap")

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
        self._require_resampling()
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
        return narrowed(self, start, end)

    def describe(self) -> pd.DataFrame:
        """One row a series: `mean`, `sd` (divisor n - 1), `ac1` (autocorrelation), `min`, `max`.

        With gaps, `n` counts each series' values. A joined table has these rows for each part.
        """
        if self.parts:
            tables = [part._statistics().assign(n=part.frame.count()) for part in self.parts]
            return pd.concat(tables, keys=self._part_names()).query("n > 0")
        table = self._statistics()
        return table.assign(n=self.frame.count()) if self._gapped() else table

    def _statistics(self) -> pd.DataFrame:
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
        """Draw columns over time. A joined table's growth and returns are drawn at yearly rates.

        Args:
            *names: The columns; by default the five series.

        Returns:
            A Matplotlib axes for each.
        """
        from lrrbayes.problem.exhibit import Exhibit

        require_known("column", names, self.frame.columns)
        shown = list(dict.fromkeys(names)) or [name for name in SERIES if name in self.frame]
        frame = pd.concat(map(_yearly, self.parts)) if self.parts else self.frame
        table = frame[shown].rename_axis("year" if has_dates(frame.index) else "row")
        if not (self.parts or self._gapped()):
            return Exhibit(self._heading(), table, "panels").plot()
        # Paths, unlike panels, are broken at the gaps.
        table.columns = pd.MultiIndex.from_product([shown, ["median"]])
        labels = dict.fromkeys(RATES if self.parts else (), "at a yearly rate")
        title = f"{self._rows()} rows, {span(self.frame.index)}"
        return Exhibit(title, table, "paths", labels=labels).plot()

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a plain CSV file from which `read_data` restores the numbers and the settings.

        `frequency`, `pd_basis` and `dividends` become constant text columns, as do a realised
        `risk_free` and, with gaps, `missing`. An existing file is replaced, atomically. A joined
        table is saved part by part.

        Args:
            path: The file.
        """
        write_file(path, self._csv())

    def _settings(self) -> dict[str, str]:
        """The conventions to state. An ex-ante rate goes without saying."""
        if self.parts:
            each = {key: [getattr(x, key) for x in self.parts] for key in (*SETTINGS, "risk_free")}
            return {key: x[0] if len(set(x)) == 1 else " then ".join(x) for key, x in each.items()}
        rate = {"risk_free": REALISED} if self.risk_free == REALISED else {}
        return {name: getattr(self, name) for name in SETTINGS} | rate

    def _csv(self) -> str:
        self._require_one_part(
            "which one file cannot hold; save each of its parts, and read the list of those files"
        )
        settings = self._settings() | ({"missing": KEEP} if self._gapped() else {})
        if any(guess.fatal for guess in guess_units(self.frame, self.periods_per_year)):
            settings["units"] = "log"  # Or an unusual economy would be refused when read back.
        return csv_text(self.frame, settings)

    def _gapped(self) -> list[str]:
        """Those of the five series that have gaps."""
        return [name for name in SERIES if name in self.frame and self.frame[name].hasnans]

    def _rows(self) -> str:
        """`291 quarterly`, or `29 annual and 720 monthly`."""
        return " and ".join(f"{len(part)} {part.frequency}" for part in self.parts or [self])

    def _part_names(self) -> list[str]:
        """Each part's frequency, with its first period if that frequency recurs."""
        frequencies = [part.frequency for part in self.parts]
        if len(set(frequencies)) == len(frequencies):
            return frequencies
        return [f"{part.frequency} from {part.frame.index[0]}" for part in self.parts]

    def _heading(self) -> str:
        if self.parts:
            return "; then ".join(part._heading() for part in self.parts)
        gaps = f"; gaps in {', '.join(names)}" if (names := self._gapped()) else ""
        stated = (f"{k}={value}" for k, value in self._settings().items() if k != "frequency")
        return f"{self._rows()} rows, {span(self.frame.index)}; {', '.join(stated)}{gaps}"

    def __repr__(self) -> str:
        columns = ", ".join(map(str, self.frame.columns))
        lines = [f"<Data: {self._heading()}; columns {columns}>"]
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        table = self.describe().to_html(float_format="{:.4g}".format)
        notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        title = f"<b>{escape(self.source or 'Data')}</b>: {escape(self._heading())}"
        return f"<div><p>{title}</p>{table}{notes}</div>"


def checked(
    data: Data, faults: Sequence[Finding] = (), *, is_part: bool = False, **origin: Any
) -> Data:
    """`data` with its findings added as warnings, or a `DataError` if one is fatal.

    Args:
        data: A table of one frequency.
        faults: The reasons already found to refuse the table.
        is_part: Whether it is part of a joined table, whose extent is judged as a whole.
        **origin: How the user gave it: the `rows`, `headers`, `declared` and `confirmed` of a
            `TableReading`.
    """
    findings = check(_reading(data, **origin), faults, is_part=is_part)
    return replace(data, warnings=tuple(dict.fromkeys([*data.warnings, *findings])))


def of_parts(parts: Sequence[Data]) -> Data:
    """One table of consecutive ones, oldest first. It has the conventions of the last."""
    if len(parts) == 1:
        return parts[0]
    frame = pd.concat([part.frame.set_axis(part.frame.index.astype(object)) for part in parts])
    return replace(parts[-1], frame=frame, parts=tuple(parts))


def checked_together(parts: Sequence[Data]) -> Data:
    """`of_parts` of checked tables, with their sources and warnings, and its extent judged anew."""
    parts = [replace(x, warnings=tuple(filter(_outlasts_joining, x.warnings))) for x in parts]
    data = of_parts(parts)
    warnings = data.warnings
    if data.parts:
        named = zip(data._part_names(), parts, strict=True)
        warnings = tuple(Message(f"{name}: ", text) for name, x in named for text in x.warnings)
    years = sum(filled_rows(part.frame) / part.periods_per_year for part in parts)
    findings = extent_findings(data.frame, years)
    if any(finding.fatal for finding in findings):
        raise refusal(findings)
    return replace(data, source=source_of(parts), warnings=(*warnings, *findings))


def source_of(tables: Sequence[Data]) -> str:
    """The tables' sources as one. Its first line, which heads a report, names them all."""
    sources = [text.splitlines() for text in dict.fromkeys(x.source for x in tables) if text]
    details = [line for lines in sources for line in lines[1:]]
    return "\n".join([" and ".join(lines[0] for lines in sources), *details])


def narrowed(data: Data, start: Bound, end: Bound, exclude: Periods = None) -> Data:
    """The periods from `start` to `end` with those in `exclude` emptied, checked again."""
    kept = within(data.frame.index, start, end)
    emptied = np.zeros(len(data), dtype=bool)
    emptied[kept] = excluded(data.frame.index[kept], exclude)
    parts = []
    first = 0
    for part in data.parts or [data]:
        rows = slice(first, first + len(part))
        first = rows.stop
        if data.parts and not kept[rows].any():
            continue
        frame = part.frame
        if emptied[rows].any():
            frame = frame.mask(np.broadcast_to(emptied[rows, None], frame.shape))
        findings = [text for text in part.warnings if isinstance(text, Finding)]
        notes = tuple(text for text in part.warnings if not isinstance(text, Finding))
        confirmed = confirmed_columns(_reading(part), findings)
        shorter = replace(part, frame=frame[kept[rows]], warnings=notes)
        parts.append(checked(shorter, is_part=bool(data.parts), confirmed=confirmed))
    return checked_together(parts) if data.parts else parts[0]


def with_spelling(data: Data, spelling: Spelling) -> Data:
    """`data` with the options in its warnings spelled as flags, say, in place of arguments."""
    warnings = tuple(spelled(text, spelling) for text in data.warnings)
    parts = tuple(with_spelling(part, spelling) for part in data.parts)
    return replace(data, warnings=warnings, parts=parts)


def _outlasts_joining(warning: str) -> bool:
    return not (isinstance(warning, Finding) and warning.code == "short")


def _yearly(part: Data) -> pd.DataFrame:
    """A part's rows in units that every frequency shares: yearly rates, and a year's dividends."""
    frame = part.frame.set_axis(part.frame.index.astype(object)).copy()
    frame[frame.columns.intersection(RATES)] *= part.periods_per_year
    if "zm" in frame and part.pd_basis == "period":
        frame["zm"] -= np.log(part.periods_per_year)
    return frame


def _reading(data: Data, **origin: Any) -> TableReading:
    return TableReading(data.frame, data.periods_per_year, data.pd_basis, data.dividends, **origin)
