"""pandas' tables, indexes and scalars as simpler parts, from which they are rebuilt exactly.

A column is a Series without an index of its own. Times are whole numbers of their unit since 1970
in UTC, beside the name of their time zone, so that no instant is ambiguous.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

# The name of a builder, and its arguments.
Parts = tuple[str, dict[str, Any]]


class Column:
    """The values of a Series, or of one level of an index, to be taken apart by their dtype."""

    def __init__(self, values: Any) -> None:
        self.values = pd.Series(values, dtype=values.dtype).reset_index(drop=True)


def take_apart(value: Any) -> Parts | None:
    """The parts of `value`, if it is one of the types of this module."""
    if isinstance(value, Column):
        return _column_parts(value.values)
    if isinstance(value, pd.DataFrame):
        columns = [Column(column) for _, column in value.items()]
        return "frame", {"index": value.index, "columns": value.columns, "values": columns}
    if isinstance(value, pd.Series):
        return "series", {"index": value.index, "name": value.name, "values": Column(value)}
    if isinstance(value, pd.RangeIndex):
        ends = {"start": value.start, "stop": value.stop, "step": value.step}
        return "range", {**ends, "name": value.name}
    if isinstance(value, pd.MultiIndex):
        codes = [level.tolist() for level in value.codes]
        names = list(value.names)
        return "multi-index", {"levels": list(value.levels), "codes": codes, "names": names}
    if isinstance(value, pd.Index):
        timed = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        frequency = value.freqstr if timed else None
        return "index", {"values": Column(value), "name": value.name, "frequency": frequency}
    if value is pd.NA or value is pd.NaT:
        return "missing", {"time": value is pd.NaT}
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval):
        return "scalar", {"values": Column(pd.Index([value]))}
    return None


def _column_parts(column: pd.Series) -> Parts:
    dtype = column.dtype
    array = column.array
    if isinstance(dtype, pd.CategoricalDtype):
        codes = array.codes.tolist()
        return "categories", {"codes": codes, "levels": dtype.categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", {"left": array.left, "right": array.right, "closed": array.closed}
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": array.asi8.tolist(), "frequency": array.freqstr}
    if isinstance(dtype, pd.DatetimeTZDtype):
        in_utc = Column(column.dt.tz_convert(None))
        return "zoned times", {"in_utc": in_utc, "zone": _zone_name(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return "times", {"ticks": column.to_numpy().view("int64").tolist(), "dtype": dtype.name}
    try:
        pd.api.types.pandas_dtype(name := str(dtype))
    except (TypeError, NotImplementedError):  # Some of Arrow's types cannot be made from a name.
        name = "object"
    return "column", {"values": column.tolist(), "dtype": name}


def _zone_name(zone: Any) -> str:
    """A name such as `Europe/Berlin` or `+05:30`; UTC for a zone that has neither."""
    import pyarrow

    try:
        return pyarrow.timestamp("s", zone).tz
    except (pyarrow.ArrowException, TypeError, ValueError):
        return "UTC"


def _zoned_times(in_utc: pd.Series, zone: str) -> pd.Series:
    times = in_utc.dt.tz_localize("UTC")
    # On a machine that lacks the zone they are still the same instants.
    with suppress(ZoneInfoNotFoundError):
        named = zone != "UTC" and not zone.startswith(("+", "-"))
        return times.dt.tz_convert(ZoneInfo(zone) if named else zone)
    return times


def _column(values: list[Any], dtype: str) -> pd.Series:
    kind = pd.api.types.pandas_dtype(dtype)
    # pandas 2 takes the name of pandas 3's text for NumPy's, which has no missing values.
    return pd.Series(values, dtype=object if kind.kind == "U" else kind)


def _index(values: pd.Series, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency:
        with suppress(ValueError):  # A frequency's name leaves out any holidays.
            index.freq = frequency
    return index


def _series(index: pd.Index, name: Any, values: Any) -> pd.Series:
    return pd.Series(values, name=name).set_axis(index)


def _frame(index: pd.Index, columns: pd.Index, values: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(values)), None if values else index)
    return frame.set_axis(index).set_axis(columns, axis=1)


BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": _series,
    "range": pd.RangeIndex,
    "multi-index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "missing": lambda time: pd.NaT if time else pd.NA,
    "scalar": lambda values: values.iloc[0],
    "categories": lambda codes, levels, ordered: pd.Series(
        pd.Categorical.from_codes(codes, levels, ordered)
    ),
    "intervals": lambda left, right, closed: pd.Series(
        pd.arrays.IntervalArray.from_arrays(left, right, closed)
    ),
    "periods": lambda ordinals, frequency: pd.Series(
        pd.PeriodIndex.from_ordinals(ordinals, freq=frequency)
    ),
    "zoned times": _zoned_times,
    "times": lambda ticks, dtype: pd.Series(np.array(ticks, "int64").view(dtype)),
    "column": _column,
}
