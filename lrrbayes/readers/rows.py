"""Putting a table's rows in order: one for each period, with no gap and no missing value.

What is wrong is added to `faults`, so that the reader can go on and report everything at once.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option, joined
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import Bound, row_name, within
from lrrbayes.readers.files.layout import Cells
from lrrbayes.readers.files.numbers import others

DUPLICATES = ("first", "last")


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


def find_gaps(cells: Cells, index: pd.Index, faults: list[Finding]) -> None:
    """Look for gaps between the sorted periods."""
    dated = isinstance(index, pd.PeriodIndex)
    gaps = np.flatnonzero(np.diff(index.asi8 if dated else index) > 1)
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
        faults.append(Finding("gap", "date", problem, remedy, fatal=True))


def complete(
    cells: Cells, frame: pd.DataFrame, start: Bound, end: Bound, faults: list[Finding]
) -> slice:
    """The rows left when incomplete ones are cut from either end, unless the user asked for them.

    A first row without growth rates is ordinary; a hole further in is an error.
    """
    core = frame[[name for name in SERIES if name in frame.columns]].isna()
    whole = np.flatnonzero(~core.any(axis=1))
    first = int(whole[0]) if start is None and len(whole) else 0
    stop = int(whole[-1]) + 1 if end is None and len(whole) else len(frame)
    remedy = "fill it in"
    if isinstance(frame.index, pd.PeriodIndex):
        remedy = Message(
            remedy, ", or choose periods without it with ", Option("start"), " or ", Option("end")
        )
    for name in core.columns[core.iloc[first:stop].any()]:
        steps = np.unique(np.diff(np.flatnonzero(~core[name])))
        if len(steps) == 1 and steps[0] > 1 and (~core[name]).sum() > 3:
            problem = (
                f"{cells.origin}: column {name!r} has a value only once in {steps[0]} rows, so the "
                "table mixes frequencies"
            )
            advice = "bring the other series to that lower frequency, and do not fill it in"
            faults.append(Finding("mixed-frequency", name, problem, advice, fatal=True))
            continue
        holes = first + np.flatnonzero(core[name].iloc[first:stop])
        places = [row_name(frame.index, cells.rows, at) for at in holes.tolist()]
        problem = (
            f"{cells.origin}: column {name!r} has a missing value in {places[0]}{others(places)}"
        )
        faults.append(Finding("missing", name, problem, remedy, fatal=True))
    for cut in (range(first), range(stop, len(frame))):
        if cut:
            ends = dict.fromkeys(row_name(frame.index, cells.rows, i) for i in (cut[0], cut[-1]))
            names = ", ".join(core.columns[core.iloc[cut].any()])
            cells.notes.append(f"left out {' to '.join(ends)}: missing values in {names}")
    return slice(first, stop)
