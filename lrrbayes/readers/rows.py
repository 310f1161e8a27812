"""Putting a table's rows in order: one for each period, and no gap unless the user keeps it.

What is wrong is added to `faults`, so that the reader can go on and report everything at once. A
function that changes a frame's rows changes `cells.rows` to match.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option, joined
from lrrbayes.data import limits
from lrrbayes.data.conventions import KEEP, RATES, SERIES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import (
    PERIODS_PER_YEAR,
    Bound,
    Periods,
    excluded,
    frequency_of,
    row_name,
    runs,
    within,
)
from lrrbayes.readers.files.layout import Cells
from lrrbayes.readers.files.numbers import others

DUPLICATES = ("first", "last")
# This many equal steps in a row show another frequency, and not just gaps.
_REGULAR_STEPS = 3
_OR_KEEP = Message("; or pass ", Option("missing", KEEP), " for a method that takes gaps")


def ordered(
    cells: Cells,
    index: pd.Index,
    start: Bound,
    end: Bound,
    duplicates: str | None,
    faults: list[Finding],
) -> NDArray[np.intp]:
    """The positions of the rows from `start` to `end`, oldest first, each period once."""
    positions = np.flatnonzero(within(index, start, end))
    positions = positions[index[positions].argsort(kind="stable")]
    repeated = index[positions].duplicated(keep=duplicates or "first")
    if repeated.any():
        at = int(repeated.argmax())
        period = index[positions[at]]
        if duplicates is None:
            first, second = (cells.rows[i] for i in positions[at - 1 : at + 1])
            problem = (
                f"{cells.origin}: duplicate period {period} in the date column, rows {first} and "
                f"{second}{others(index[positions[repeated]])}"
            )
            choices = joined(" or ", (Option("duplicates", which) for which in DUPLICATES))
            remedy = Message("correct the date, or pass ", choices)
            faults.append(Finding("duplicate", "date", problem, remedy, fatal=True))
        cells.notes.append(
            f"left out {repeated.sum()} duplicate rows, from {period} on, keeping the {duplicates}"
        )
    return positions[~repeated]


def excluded_periods(cells: Cells, index: pd.Index, exclude: Periods) -> pd.Index:
    """The periods in `exclude`, whether or not the sorted index holds them."""
    periods = _all_periods(cells, index) if isinstance(index, pd.PeriodIndex) else index
    return periods[excluded(periods, exclude)]


def without_gaps(
    cells: Cells,
    frame: pd.DataFrame,
    start: Bound,
    end: Bound,
    excused: pd.Index,
    faults: list[Finding],
) -> pd.DataFrame:
    """The frame less its incomplete ends. Any other gap is a fault, unless it is `excused`."""
    frame = _taken(cells, frame, _complete(cells, frame, start, end, faults))
    _find_gaps(cells, frame.index, excused, faults)
    if faults:  # Look for more in the rows that are whole.
        return _taken(cells, frame, frame.filter(SERIES).notna().all(axis=1).to_numpy())
    return frame


def with_gaps(
    cells: Cells,
    frame: pd.DataFrame,
    start: Bound,
    end: Bound,
    excused: pd.Index,
    faults: list[Finding],
) -> pd.DataFrame:
    """The frame less any wholly empty ends, with notes on its gaps."""
    filled = frame.filter(SERIES).notna().any(axis=1)
    frame = _taken(cells, frame, _trimmed(cells, frame, filled, start, end))
    _note_gaps(cells, frame, excused, faults)
    return frame


def with_empty_rows(cells: Cells, frame: pd.DataFrame, excused: pd.Index) -> pd.DataFrame:
    """The frame with a row for each absent or excluded period; its number in the file is zero."""
    periods = _all_periods(cells, frame.index.union(excused))
    if len(periods) == len(frame):
        return frame
    cells.rows = pd.Series(cells.rows, frame.index).reindex(periods, fill_value=0).tolist()
    return frame.reindex(periods)


def _taken(cells: Cells, frame: pd.DataFrame, kept: slice | NDArray[np.bool_]) -> pd.DataFrame:
    cells.rows = np.array(cells.rows)[kept].tolist()
    return frame.iloc[kept]


def _all_periods(cells: Cells, index: pd.Index) -> pd.Index:
    """Every period, or row count, from the first of a sorted index to its last."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], index[-1], name=index.name)
    limits.require_shape(f"{cells.origin}, with its gaps,", rows=index[-1] - index[0] + 1)
    return pd.RangeIndex(index[0], index[-1] + 1)


def _find_gaps(cells: Cells, index: pd.Index, excused: pd.Index, faults: list[Finding]) -> None:
    """Look for gaps between the sorted periods, other than the `excused` periods."""
    dated = isinstance(index, pd.PeriodIndex)
    gaps = np.flatnonzero(np.diff(index.asi8 - excused.searchsorted(index) if dated else index) > 1)
    if len(gaps):
        at = int(gaps[0])
        before, after = index[at : at + 2]
        absent = f"{before + 1} is" if before + 2 == after else f"{before + 1} to {after - 1} are"
        problem = (
            f"{cells.origin}: gap in the date column between rows {cells.rows[at]} and "
            f"{cells.rows[at + 1]}: {absent} missing{others(index[gaps] + 1)}"
        )
        remedy = "add the missing rows"
        if dated:
            remedy = Message(
                remedy, ", or pass ", Option("end", before), " or ", Option("start", after)
            )
        faults.append(Finding("gap", "date", problem, remedy, _OR_KEEP, fatal=True))


def _note_gaps(cells: Cells, frame: pd.DataFrame, excused: pd.Index, faults: list[Finding]) -> None:
    """Note the gaps that are kept, where the user may have meant something else by them."""
    index = frame.index
    absent = _all_periods(cells, index).difference(index).difference(excused)
    if len(absent):
        cells.notes.append(f"added empty rows for what is absent: {absent[0]}{others(absent)}")
    if isinstance(index, pd.PeriodIndex):
        _find_longer_periods(cells, index, faults)
    elif (skipped := np.flatnonzero(np.diff(cells.rows) > 1)).size and not len(absent):
        cells.notes.append(
            f"row {cells.rows[skipped[0]] + 1} was skipped; without dates, a period that is all "
            "gaps needs NA in its cells"
        )
    for name in frame.columns.intersection(RATES):
        if step := _regular_step(frame[name].notna()):
            cells.notes.append(
                f"column {name!r} has a value only once in {step} rows; each is taken to be of "
                "its own row's period, not of the time since the last value"
            )


def _find_longer_periods(cells: Cells, index: pd.PeriodIndex, faults: list[Finding]) -> None:
    """Rows of a lower frequency, whose rates would pass for those of single short periods."""
    per_year = PERIODS_PER_YEAR[frequency_of(index)]
    for frequency, rows_a_year in PERIODS_PER_YEAR.items():
        spaced = (np.diff(index.asi8) == per_year // rows_a_year) & (rows_a_year < per_year)
        for run in (run for run in runs(spaced) if run.stop - run.start >= _REGULAR_STEPS):
            problem = (
                f"{cells.origin}: rows {cells.rows[run.start]} to {cells.rows[run.stop]} are "
                f"{frequency}, and most are {frequency_of(index)}"
            )
            remedy = "put each frequency in a table of its own, and join the tables"
            faults.append(Finding("mixed-frequency", "date", problem, remedy, fatal=True))
            return


def _regular_step(known: pd.Series) -> int | None:
    """The number of rows from each value to the next, if it is always the same and above one."""
    steps = np.diff(np.flatnonzero(known))
    regular = len(steps) >= _REGULAR_STEPS and steps.min() == steps.max() > 1
    return int(steps[0]) if regular else None


def _trimmed(cells: Cells, frame: pd.DataFrame, good: pd.Series, start: Bound, end: Bound) -> slice:
    """The rows from the first good one to the last, or to the ends that the user asked for."""
    at = np.flatnonzero(good)
    first = int(at[0]) if start is None and len(at) else 0
    stop = int(at[-1]) + 1 if end is None and len(at) else len(frame)
    core = frame.filter(SERIES).isna()
    for cut in (range(first), range(stop, len(frame))):
        if cut:
            ends = dict.fromkeys(row_name(frame.index, cells.rows, i) for i in (cut[0], cut[-1]))
            names = ", ".join(core.columns[core.iloc[cut].any()])
            cells.notes.append(f"left out {' to '.join(ends)}: missing values in {names}")
    return slice(first, stop)


def _complete(
    cells: Cells, frame: pd.DataFrame, start: Bound, end: Bound, faults: list[Finding]
) -> slice:
    """The rows left when incomplete ones are cut from either end, unless the user asked for them.

    A first row without growth rates is ordinary; a hole further in is an error.
    """
    core = frame[[name for name in SERIES if name in frame.columns]].isna()
    kept = _trimmed(cells, frame, ~core.any(axis=1), start, end)
    remedy = "fill it in"
    if isinstance(frame.index, pd.PeriodIndex):
        remedy = Message(
            remedy, ", or choose periods without it with ", Option("start"), " or ", Option("end")
        )
    for name in core.columns[core.iloc[kept].any()]:
        if step := _regular_step(~core[name]):
            problem = (
                f"{cells.origin}: column {name!r} has a value only once in {step} rows, so the "
                "table mixes frequencies"
            )
            advice = "bring the other series to that lower frequency, and do not fill it in"
            faults.append(Finding("mixed-frequency", name, problem, advice, _OR_KEEP, fatal=True))
            continue
        holes = kept.start + np.flatnonzero(core[name].iloc[kept])
        places = [row_name(frame.index, cells.rows, at) for at in holes.tolist()]
        problem = (
            f"{cells.origin}: column {name!r} has a missing value in {places[0]}{others(places)}"
        )
        faults.append(Finding("missing", name, problem, remedy, _OR_KEEP, fatal=True))
    return kept
