"""Tables with empty cells, and tables that join several frequencies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lrrbayes.data.table import Data


def of_parts(parts: Sequence[Data]) -> Data:
    """One table of consecutive ones, oldest first. It has the conventions of the last."""
    if len(parts) == 1:
        return parts[0]
    frame = pd.concat([part.frame.set_axis(part.frame.index.astype(object)) for part in parts])
    return replace(parts[-1], frame=frame, parts=tuple(parts))


def has_gaps(data: Data, names: Sequence[str]) -> bool:
    """Whether any of these columns that the table has is empty in some row."""
    return any(data.frame[name].isna().any() for name in names if name in data.frame)


def longest_whole(data: Data, names: Sequence[str]) -> Data:
    """The longest stretch of years at one frequency in which these columns have no gap."""
    stretches = []
    for part in data.parts or (data,):
        whole = part.frame.reindex(columns=list(names)).notna().all(axis=1).to_numpy()
        edges = np.flatnonzero(np.diff(np.r_[False, whole, False]))
        stretches += [replace(part, frame=part.frame.iloc[a:b]) for a, b in edges.reshape(-1, 2)]
    empty = replace(data, frame=data.frame.iloc[:0], parts=())
    return max(stretches, key=lambda x: len(x) / x.periods_per_year, default=empty)
