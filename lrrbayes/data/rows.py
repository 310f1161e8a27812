"""Putting a table's rows in order: one for each period, with no gap and no missing value.

What is wrong is added to `faults`, so that the reader can go on and report everything at once.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.data.checks import row_name
from lrrbayes.data.files.layout import Cells
from lrrbayes.data.files.numbers import others
from lrrbayes.data.periods import Bound, within
from lrrbayes.data.table import SERIES

DUPLICATES = ("first", "last")


def ordered(
    cells: Cells,
    index: pd.Index,
    start: Bound,
    end: Bound,
    duplicates: str | None,
    faults: list[str],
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
            faults.append(
                f"{cells.origin}: duplicate period {period} in the date column, rows {first} and "
                f"{second}{others(index[positions[repeated]])}; correct the date, or pass "
                "--duplicates first or --duplicates last"
            )
        cells.notes.append(
            f"left out {repeated.sum()} duplicate rows, from {period} on, keeping the {duplicates}"
        )
    return positions[~repeated]


def find_gaps(cells: Cells, index: pd.Index, faults: list[str]) -> None:
    """Look for gaps between the sorted periods."""
    dated = isinstance(index, pd.PeriodIndex)
    gaps = np.flatnonzero(np.diff(index.asi8 if dated else index) > 1)
    if len(gaps):
        at = int(gaps[0])
        before, after = index[at], index[at + 1]
        absent = f"{before + 1} is" if before + 2 == after else f"{before + 1} to {after - 1} are"
        faults.append(
            f"{cells.origin}: gap in the date column between rows {cells.rows[at]} and "
            f"{cells.rows[at + 1]}: {absent} missing{others(index[gaps] + 1)}; add the missing rows"
            + (f", or pass --end {before} or --start {after}" if dated else "")
        )


def complete(
    cells: Cells, frame: pd.DataFrame, start: Bound, end: Bound, faults: list[str]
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
        remedy += ", or choose periods without it with --start or --end"
    for name in core.columns[core.iloc[first:stop].any()]:
        holes = first + np.flatnonzero(core[name].iloc[first:stop])
        places = [row_name(frame.index, cells.rows, at) for at in holes.tolist()]
        faults.append(
            f"{cells.origin}: column {name!r} has a missing value in {places[0]}{others(places)}; "
            f"{remedy}"
        )
    for cut in (range(first), range(stop, len(frame))):
        if cut:
            ends = dict.fromkeys(row_name(frame.index, cells.rows, i) for i in (cut[0], cut[-1]))
            names = ", ".join(core.columns[core.iloc[cut].any()])
            cells.notes.append(f"left out {' to '.join(ends)}: missing values in {names}")
    return slice(first, stop)
