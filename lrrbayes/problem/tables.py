"""The tables that a user's functions receive and return."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError

# From pandas 3 on, writing to a shallow copy leaves the original as it was.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
# A simulator models a column's gaps itself if it makes this share of the data's number, in rows
# that are complete in the data. The few that lags cost stay below it.
_OWN_GAPS = 0.25


def frame_of(data: Any) -> pd.DataFrame:
    """The DataFrame of a `Data` table; anything else is made one."""
    return data.frame if isinstance(data, Data) else pd.DataFrame(data)


def like(data: Any, frame: pd.DataFrame) -> Any:
    """`frame` as the kind of table that `data` is."""
    if isinstance(data, Data):
        return replace(data, frame=frame, warnings=())
    if isinstance(data, np.ndarray):
        return frame.to_numpy().reshape(len(frame), *data.shape[1:])
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def copy_of(data: Any) -> Any:
    """A table that a user's function may alter without changing `data`."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.copy(deep=not _COPY_ON_WRITE)
    if isinstance(data, Data):
        return replace(data, frame=copy_of(data.frame))
    return data.copy() if isinstance(data, np.ndarray) else data


def numbers_of(frame: pd.DataFrame) -> Array:
    """The table's numeric columns."""
    return frame.select_dtypes(["number", "bool"]).to_numpy(dtype=float, na_value=np.nan)


def columns_with_gaps(frame: pd.DataFrame) -> list[Any]:
    """The columns that have missing values."""
    return list(frame.columns[frame.isna().any().to_numpy()])


def simulated_frame(table: Any, frame: pd.DataFrame) -> pd.DataFrame:
    """A simulated table as a DataFrame. Unnamed columns take the names of the data's `frame`."""
    table = table if isinstance(table, pd.DataFrame) else frame_of(table)
    if isinstance(table.columns, pd.RangeIndex) and table.shape[1] == frame.shape[1]:
        return table.set_axis(frame.columns, axis=1)
    return table


def gaps_to_copy(tables: Sequence[pd.DataFrame], frame: pd.DataFrame) -> list[Any]:
    """The columns in which `frame` has missing values that the simulated `tables` do not model."""
    incomplete = frame.isna().any(axis=1).to_numpy()

    def modelled(table: pd.DataFrame, name: Any) -> bool:
        gaps = table[name].isna().to_numpy()
        own = gaps & ~incomplete if len(table) == len(frame) else gaps
        return bool(own.sum() > _OWN_GAPS * frame[name].isna().sum())

    return [
        name
        for name in columns_with_gaps(frame)
        if tables and all(name in table and not modelled(table, name) for table in tables)
    ]


def with_gaps(table: pd.DataFrame, frame: pd.DataFrame, columns: Sequence[Any]) -> pd.DataFrame:
    """A simulated `table` that lacks the same values of `columns` as the data's `frame`."""
    if not columns:
        return table
    if len(table) != len(frame):
        raise SettingsError(
            f"the data have missing values in {columns[0]!r}, which a simulated table can share "
            f"only if it has the same {len(frame)} rows; return n rows from simulate, or use dropna"
        )
    table = copy_of(table)
    for name in columns:
        table[name] = table[name].mask(frame[name].isna().to_numpy())
    return table
