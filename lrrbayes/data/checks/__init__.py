"""The checks of a table's numbers.

A check takes a `TableReading`, and yields each finding with the reading in which that mistake is
corrected. Later checks see the corrected reading, so one mistake is reported once, and does not
hide another.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from lrrbayes.core.messages import Option
from lrrbayes.data.checks import identity, magnitudes, overlap, patterns, repeats, us_data
from lrrbayes.data.checks.reading import TableReading
from lrrbayes.data.findings import Finding, refusal

# With fewer rows a variance or a regression on three predictors means nothing.
MIN_ROWS = 8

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


@np.errstate(all="ignore")
def check(reading: TableReading, faults: Sequence[Finding] = ()) -> list[Finding]:
    """A table's warnings, or a `DataError` that lists every finding if one is fatal.

    Args:
        reading: A table whose five series, where present, have no missing values.
        faults: The reasons already found to refuse the table.
    """
    if len(reading) < MIN_ROWS:
        raise refusal(faults or [_too_short(len(reading))])
    findings = list(faults)
    corrected = reading
    for find in _CHECKS:
        for finding, without_it in find(corrected):
            if not (finding.column in reading.confirmed and finding.questions_units):
                findings.append(finding)
                corrected = without_it
    findings += patterns.short_sample(reading)
    # Extreme values are quoted as the user wrote them, in the columns that are still usable.
    usable = replace(reading, frame=reading.frame[corrected.frame.columns])
    findings += patterns.extreme_values(usable)
    if any(finding.fatal for finding in findings):
        raise refusal(findings)
    return findings


def confirmed_columns(reading: TableReading, findings: Collection[Finding]) -> set[str]:
    """The columns of an accepted table whose units look wrong, yet brought no finding."""
    doubted = {guess.column for guess in magnitudes.guess_units(reading.frame, reading.per_year)}
    return doubted - {finding.column for finding in findings if finding.questions_units}


def _too_short(rows: int) -> Finding:
    problem = f"the sample is too short: {rows} rows, and at least {MIN_ROWS} are needed"
    remedy = ("supply more periods or widen ", Option("start"), " and ", Option("end"))
    return Finding("too-short", None, problem, *remedy, fatal=True)
