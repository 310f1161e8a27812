"""How a table's rows depend on each other: through time, within clusters, or not at all."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError, require_known

# The names that people give to a column of dates.
_TIME_NAME = re.compile("t|.*(date|time|period|year|quarter|month|week|day|yyyy).*", re.IGNORECASE)
# The lags in the test of independence. Dependence shows in the first few, and more cost power.
_TESTED_LAGS = 5


def frame_of(data: Any) -> pd.DataFrame:
    """The DataFrame of a `Data` table; anything else is made one."""
    return data.frame if isinstance(data, Data) else pd.DataFrame(data)


def cluster_numbers(data: Any, column: Any) -> Array:
    """Each row's cluster, numbered from zero. `column` may also name a level of the index."""
    if not isinstance(column, str | int):
        raise SettingsError("clusters must name one column of the table, like clusters='firm'")
    frame = frame_of(data)
    if column in frame.columns:
        labels = frame[column]
    else:
        levels = [name for name in frame.index.names if isinstance(name, str)]
        known = [*(name for name in frame.columns if isinstance(name, str)), *levels]
        require_known("column of clusters", [str(column)], known)
        labels = frame.index.get_level_values(column)
    numbers, distinct = pd.factorize(labels)
    if (numbers < 0).any():
        raise DataError(f"row {numbers.argmin() + 1} has no {column!r}; every row needs a cluster")
    if len(distinct) < 2:
        raise DataError(f"the column {column!r} makes one cluster; there must be several")
    return numbers


def resample_clusters(data: Any, column: Any, rng: np.random.Generator) -> Any:
    """A table of whole clusters drawn with replacement. One drawn twice gets two labels."""
    numbers = cluster_numbers(data, column)
    frame = frame_of(data)
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    drawn = [members[i] for i in rng.integers(len(members), size=len(members))]
    rows = np.concatenate(drawn)
    labels = np.repeat(np.arange(len(drawn)), [*map(len, drawn)])
    table = data.take(rows).frame if isinstance(data, Data) else frame.iloc[rows].copy()
    if column in table.columns:
        table[column] = labels
    else:
        levels = table.index.to_frame(index=False).assign(**{column: labels})
        table = table.set_index([pd.Index(levels[name], name=name) for name in levels])
    if isinstance(data, Data):
        return replace(data.take(rows), frame=table)
    if isinstance(data, np.ndarray):
        return table.to_numpy()
    return table if any(table.index.names) else table.reset_index(drop=True)


def is_dated(frame: pd.DataFrame) -> bool:
    """Whether the index or a column gives each row a date of its own, in order."""
    columns = [frame.index, *(pd.Index(column) for _, column in frame.items())]
    return any(
        (isinstance(x, pd.DatetimeIndex | pd.PeriodIndex) or _TIME_NAME.fullmatch(str(x.name)))
        and _is_sorted(x)
        and x.is_unique
        for x in columns
    )


def _is_sorted(x: pd.Index) -> bool:
    return (x.is_monotonic_increasing or x.is_monotonic_decreasing) and x[0] != x[-1]


def sorted_by(frame: pd.DataFrame) -> Any:
    """The column or index level by which undated rows are sorted; None if there is none.

    A column that rises in equal steps does not count, as it may stand for time.
    """
    if len(frame) < 20 or is_dated(frame):
        return None
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    for x in (*(pd.Index(column) for _, column in frame.items()), *levels):
        if x.name is not None and _is_sorted(x):
            steps = np.diff(x.to_numpy(dtype=float)) if x.dtype.kind in "iuf" else np.arange(2)
            if not np.allclose(steps, steps[0], atol=0):
                return x.name
    return None


def numbers_of(frame: pd.DataFrame) -> Array:
    """The table's numeric columns."""
    return frame.select_dtypes(["number", "bool"]).to_numpy(dtype=float, na_value=np.nan)


def looks_independent(frame: pd.DataFrame) -> bool:
    """Whether undated rows, and their squares, pass Box and Pierce's test at 1% in all."""
    x = np.nan_to_num(numbers_of(frame))
    x = x - x.mean(axis=0)
    x = np.hstack([x, x**2 - (x**2).mean(axis=0)])
    x = x[:, np.ptp(x, axis=0) > 0]
    lags = range(1, min(_TESTED_LAGS, len(x) - 1) + 1)
    rho = np.array([(x[k:] * x[:-k]).sum(axis=0) for k in lags]) / (x**2).sum(axis=0)
    least = stats.chi2.sf(len(x) * (rho**2).sum(axis=0), len(lags)).min(initial=1)
    return not is_dated(frame) and bool(least * x.shape[1] > 0.01)
