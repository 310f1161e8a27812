"""Resampling a table's rows in blocks that wrap round its end."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data


def circular_rows(n: int, length: int, rng: np.random.Generator) -> Array:
    """`n` row numbers, in blocks of `length` that start at random."""
    firsts = rng.integers(n, size=math.ceil(n / length))
    return (firsts[:, None] + np.arange(length)).ravel()[:n] % n


def circular_blocks(data: Any, length: int, rng: np.random.Generator) -> Any:
    """A table like `data`, made of blocks of `length` rows that start at random."""
    rows = circular_rows(len(data), length, rng)
    if isinstance(data, Data):
        return data.take(rows)
    if isinstance(data, pd.DataFrame | pd.Series):
        table = data.take(rows)
        table.index = pd.RangeIndex(len(rows))
        return table
    return np.asarray(data)[rows]
