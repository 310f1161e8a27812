"""The checks of a table's numbers.

A check takes a `TableReading`, and yields each finding with the reading in which that mistake is
corrected. Later checks see the corrected reading, so one mistake is reported once, and does not
hide another.

Most checks compare a row with its neighbours, so in a table with gaps they see the longest stretch
without one. The checks of a column's sizes see all of its values. A series that nowhere has 20
consecutive values is checked only for its sizes and for extreme values.

docs/data.md lists the mistakes that pass. In detail: flow dividends declared as trailing need the
return identity, since real trailing dividends can be as rough as a model's flow. In a monthly table
whose identity is loose, a wrong `dividends` passes either way. So do one or two filled rows, and
under a year of them in a monthly `rf` or `gd`.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Option
from lrrbayes.data.checks import identity, magnitudes, overlap, patterns, repeats, us_data
from lrrbayes.data.checks.reading import MIN_ROWS, Corrections, TableReading
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding, refusal

# Those that are surest of the cause come first.
_CHECKS = (
    patterns.constant_columns,
    identity.swapped_columns,
    repeats.copied_columns,
    repeats.lower_frequency,
    overlap.overlapping_rows,
    magnitudes.impossible_units,
    us_data.nominal_or_annualised,
    repeats.filled_values,  # After deflating, since nominal dividends do stay unchanged.
    identity.price_movements,
    patterns.seasons,
    identity.return_identity,
    magnitudes.unlikely_units,
    identity.mean_yield,
)
# Those that need no consecutive rows.
_OF_SIZES = (patterns.constant_columns, magnitudes.impossible_units, magnitudes.unlikely_units)


@np.errstate(all="ignore")
def check(
    reading: TableReading, faults: Sequence[Finding] = (), *, is_part: bool = False
) -> list[Finding]:
    """A table's warnings, or a `DataError` that lists every finding if one is fatal.

    Args:
        reading: The table.
        faults: The reasons already found to refuse it.
        is_part: Whether it is part of a joined table, whose extent is judged as a whole.
    """
    rows = filled_rows(reading.frame)
    if rows < MIN_ROWS and not is_part:
        raise refusal(faults or [_too_short(rows)])
    gapped = reading.frame.filter(SERIES).isna().any(axis=None)
    if gapped or rows < MIN_ROWS:
        found, extreme = _around_gaps(reading)
    else:
        found, extreme = _run(_CHECKS, reading)
    extent = [] if is_part else extent_findings(reading.frame, rows / reading.per_year)
    findings = [*faults, *found, *extent, *extreme]
    if any(finding.fatal for finding in findings):
        raise refusal(findings)
    return findings


def filled_rows(frame: pd.DataFrame) -> int:
    """The number of rows that hold a value."""
    return int(frame.notna().any(axis=1).sum())


def extent_findings(frame: pd.DataFrame, years: float) -> list[Finding]:
    """Too few values, in a table whose rows with values cover this many years, or in a series."""
    rows = filled_rows(frame)
    if rows < MIN_ROWS:
        return [_too_short(rows)]
    findings = list(patterns.short_sample(rows, years))
    for name, count in frame.filter(SERIES).count().items():
        if count == 0:
            problem = f"column {name!r} has no values in these periods"
            remedy = ("choose others, or pass ", Option("drop", [name]))
            findings.append(Finding("empty", name, problem, *remedy, fatal=True))
        elif count < MIN_ROWS:
            problem = f"column {name!r} has only {count} values, too few to check"
            findings.append(Finding("short", name, problem))
    return findings


def _run(
    checks: Sequence[Callable[[TableReading], Corrections]], reading: TableReading
) -> tuple[list[Finding], list[Finding]]:
    """What the checks find in series without missing values, and the extreme values."""
    findings = []
    corrected = reading
    for find in checks:
        for finding, without_it in find(corrected):
            if not (finding.column in reading.confirmed and finding.questions_units):
                findings.append(finding)
                corrected = without_it
    # Extreme values are quoted as the user wrote them, in the columns that are still usable.
    usable = replace(reading, frame=reading.frame[corrected.frame.columns])
    return findings, list(patterns.extreme_values(usable))


def _around_gaps(reading: TableReading) -> tuple[list[Finding], list[Finding]]:
    """`_run`, for series with missing values."""
    stretch = reading.whole_stretch()
    findings = [] if stretch.frame.empty else _run(_CHECKS, stretch)[0]
    findings = [finding for finding in findings if finding.code != "constant"]
    accused = {finding.column for finding in findings if finding.fatal or finding.questions_units}
    extreme = []
    for name in reading.frame.columns[reading.frame.count() >= MIN_ROWS]:
        found, far = _run(_OF_SIZES, reading.known(name))
        findings += [] if name in accused else found
        extreme += far
    return findings, extreme


def confirmed_columns(reading: TableReading, findings: Collection[Finding]) -> set[str]:
    """The columns of an accepted table whose units look wrong, yet brought no finding."""
    doubted = {guess.column for guess in magnitudes.guess_units(reading.frame, reading.per_year)}
    return doubted - {finding.column for finding in findings if finding.questions_units}


def _too_short(rows: int) -> Finding:
    problem = f"the sample is too short: {rows} rows, and at least {MIN_ROWS} are needed"
    remedy = ("supply more periods or widen ", Option("start"), " and ", Option("end"))
    return Finding("too-short", None, problem, *remedy, fatal=True)
