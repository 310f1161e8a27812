"""Tables with empty cells, and tables that join several frequencies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import from_months, month_of, months_in, runs, span
from lrrbayes.data.table import Data, checked_together, of_parts, source_of
from lrrbayes.errors import DataError

__all__ = ["has_gaps", "join", "longest_whole", "of_parts"]


def join(tables: Sequence[Data]) -> Data:
    """Checked tables of different periods as one, with empty rows for any time between them.

    Neighbours with the same frequency and conventions become one part.
    """
    pieces = [part for table in tables for part in table.parts or [table]]
    for piece in pieces:
        if not (len(piece) and isinstance(piece.frame.index, pd.PeriodIndex)):
            raise DataError(
                f"{_name(piece)} has no dates, so it cannot be joined; give it a date column"
            )
    pieces.sort(key=_first_month)
    parts = pieces[:1]
    for piece in pieces[1:]:
        earlier, later = _adjoining(parts.pop(), piece)
        same = earlier._settings() == later._settings()
        parts += [_merged(earlier, later)] if same else [earlier, later]
    return checked_together(parts)


def _name(table: Data) -> str:
    return table.source.partition("\n")[0] or "a table"


def _first_month(table: Data) -> int:
    return int(month_of(table.frame.index, "start")[0])


def _last_month(table: Data) -> int:
    return int(month_of(table.frame.index, "end")[-1])


def _adjoining(earlier: Data, later: Data) -> tuple[Data, Data]:
    """Two tables, of which that with the shorter periods is extended to meet the other."""
    first = _last_month(earlier) + 1
    stop = _first_month(later)
    if stop < first:
        a, b = (f"{_name(x)} ({span(x.frame.index)})" for x in (earlier, later))
        problem = f"{a} and {b} overlap, and a period can be in only one table"
        remedy = Message("give each its own ", Option("start"), " or ", Option("end"))
        raise DataError(Finding("tables-overlap", None, problem, remedy, fatal=True))
    if stop == first:
        return earlier, later
    if earlier.periods_per_year > later.periods_per_year:
        return _extended(earlier, first, stop), later
    return earlier, _extended(later, first, stop)


def _extended(table: Data, first: int, stop: int) -> Data:
    """A table with empty rows for the months from `first` to before `stop`."""
    added = from_months(np.arange(first, stop, months_in(table.frequency)), table.frequency)
    note = f"no table covers {span(added)}, so those rows are empty"
    frame = table.frame.reindex(table.frame.index.union(added))
    return replace(table, frame=frame, warnings=(*table.warnings, note))


def _merged(earlier: Data, later: Data) -> Data:
    return replace(
        later,
        frame=pd.concat([earlier.frame, later.frame]),
        source=source_of([earlier, later]),
        warnings=tuple(dict.fromkeys(earlier.warnings + later.warnings)),
    )


def has_gaps(data: Data, names: Sequence[str]) -> bool:
    """Whether any of these columns that the table has is empty in some row."""
    return any(pd.isna(data.frame[name].to_numpy()).any() for name in names if name in data.frame)


def longest_whole(data: Data, names: Sequence[str]) -> Data:
    """The longest stretch of years at one frequency in which these columns have no gap."""
    stretches = []
    for part in data.parts or (data,):
        whole = part.frame.reindex(columns=list(names)).notna().all(axis=1).to_numpy()
        stretches += [replace(part, frame=part.frame.iloc[run]) for run in runs(whole)]
    empty = replace(data, frame=data.frame.iloc[:0], parts=())
    return max(stretches, key=lambda x: len(x) / x.periods_per_year, default=empty)
