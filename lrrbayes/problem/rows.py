"""How a table's rows depend on each other: through time, within clusters, or not at all."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.core.typing import Array
from lrrbayes.data.periods import has_dates
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.problem.tables import copy_of, frame_of, numbers_of

# The names that may belong to a column of dates.
_TIME_NAME = re.compile("t|.*(date|time|period|year|quarter|month|week|day|yyyy).*", re.IGNORECASE)
# The names that make a column of plain numbers one. `years` or `birth_year` may be a regressor.
_NUMBERED_DATES = re.compile("t|time|period|f?year|ym|yearmonth|yyyy(mm|mmdd|q)?|(data)?date")
# The parts of a year, each with its largest value. A column that goes beyond it counts periods.
_PARTS_OF_YEAR = {"quarter": 4, "qtr": 4, "month": 12, "week": 53, "day": 366}
# The usual rule of thumb for the number of clusters, or a panel's dates, that a covariance needs.
FEW_CLUSTERS = 30
# The lags in the test of independence. Dependence shows in the first few, and more cost power.
_TESTED_LAGS = 5


class Field(NamedTuple):
    """A column of a table, or a level of its index, by position."""

    name: Any
    position: int
    in_index: bool

    def labels(self, frame: pd.DataFrame) -> pd.Index:
        """Its value in each row."""
        if self.in_index:
            return frame.index.get_level_values(self.position)
        return pd.Index(frame.iloc[:, self.position])

    def replaced(self, frame: pd.DataFrame, labels: pd.Index) -> pd.DataFrame:
        """A copy of `frame` in which it holds `labels`."""
        frame = copy_of(frame)
        if not self.in_index:
            frame.isetitem(self.position, labels.array)
            return frame
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        levels[self.position] = labels.rename(self.name)
        frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        return frame


def fields_of(frame: pd.DataFrame) -> list[Field]:
    """The table's columns, and then the levels of its index."""
    columns = [Field(name, i, False) for i, name in enumerate(frame.columns)]
    return columns + [Field(name, i, True) for i, name in enumerate(frame.index.names)]


class RowGroups(NamedTuple):
    """The cluster or the date that each row of a table belongs to.

    Attributes:
        numbers: Each row's group, numbered from zero.
        fields: What labels the groups: one column, or several such as year and month.
        ordered: Whether the groups are periods, numbered in order of time.
    """

    numbers: Array
    fields: Sequence[Field]
    ordered: bool

    @property
    def size(self) -> int:
        """The number of groups."""
        return int(self.numbers.max()) + 1

    @property
    def repeat(self) -> bool:
        """Whether some group has several rows."""
        return self.size < len(self.numbers)

    def describe(self) -> str:
        """Where the labels are, for a message."""
        return " and ".join("the index" if f.name is None else repr(f.name) for f in self.fields)


def cluster_groups(data: Any, column: Any, ordered: bool = False) -> RowGroups:
    """The clusters that a column, or a level of the index, names; `ordered` if they are periods."""
    if not isinstance(column, str | int):
        raise SettingsError("clusters must name one column of the table, like clusters='firm'")
    frame = frame_of(data)
    fields = fields_of(frame)
    if column not in frame.columns:
        known = [field.name for field in fields if isinstance(field.name, str)]
        require_known("column of clusters", [str(column)], known)
    field = next(field for field in fields if field.name == column)
    labels = field.labels(frame)
    numbers, distinct = pd.factorize(labels)
    if (numbers < 0).any():
        raise DataError(f"row {numbers.argmin() + 1} has no {column!r}; every row needs a cluster")
    if len(distinct) < 2:
        raise DataError(f"the column {column!r} makes one cluster; there must be several")
    if ordered:
        if (times := _as_times(labels)) is None:
            raise SettingsError(
                f"a kernel takes the clusters for periods, but {column!r} holds neither dates nor "
                "numbers; cluster by date, or leave out covariance, bandwidth and prewhiten"
            )
        numbers = pd.factorize(times, sort=True)[0]
    return RowGroups(numbers, [field], ordered)


def _as_times(labels: pd.Index) -> pd.Index | None:
    """The labels as numbers or dates, which sort in order of time; None if they are neither."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    if labels.hasnans:
        return None
    if labels.dtype.kind in "iuf" or _has_date_type(labels):
        return labels
    if labels.inferred_type != "string":
        return None
    codes, texts = pd.factorize(labels)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns whenever it guesses a format.
        for settings in ({}, {"dayfirst": True}, {"format": "%Y%m"}, {"format": "%Ym%m"}):
            try:
                return pd.to_datetime(texts, **settings)[codes]
            except (ValueError, OverflowError):
                continue
    return None


def _has_date_type(labels: pd.Index) -> bool:
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def date_groups(data: Any) -> RowGroups | None:
    """The rows' dates; None if a DataFrame has none, and for other tables, which are in order.

    A time series is numbered by row, whether it runs from the oldest date or from the newest.
    """
    if not isinstance(data, pd.DataFrame | pd.Series):
        return None
    frame = frame_of(data)
    found = [groups for groups in _candidate_dates(frame) if groups.size > 1]
    for groups in found:
        if not groups.repeat and _is_sorted(pd.Index(groups.numbers)):
            return groups._replace(numbers=np.arange(len(frame)))
    return max(found, key=lambda groups: groups.size, default=None)


def _candidate_dates(frame: pd.DataFrame) -> list[RowGroups]:
    """Every field that holds dates, and the year together with its parts."""
    candidates = []
    calendar = {}
    for field in fields_of(frame):
        name = str(field.name).lower()
        named = bool(_TIME_NAME.fullmatch(name)) or name in _PARTS_OF_YEAR
        if not (named or field.in_index or frame.dtypes.iloc[field.position].kind in "MO"):
            continue
        labels = field.labels(frame)
        if not (named or _has_date_type(labels)) or (times := _as_times(labels)) is None:
            continue
        if times.dtype.kind in "iuf":
            if name in ("year", *_PARTS_OF_YEAR):
                calendar[name] = field
            counts = times.max() > _PARTS_OF_YEAR.get(name, np.inf)
            whole = name in ("year", "date") or not (times.to_numpy() % 1).any()
            if not (whole and (counts or _NUMBERED_DATES.fullmatch(name))):
                continue
        candidates.append(RowGroups(pd.factorize(times, sort=True)[0], [field], True))
    if "year" in calendar and len(calendar) > 1:
        fields = [calendar[name] for name in ("year", *_PARTS_OF_YEAR) if name in calendar]
        parts = np.column_stack([field.labels(frame).to_numpy(float) for field in fields])
        numbers = np.unique(parts, axis=0, return_inverse=True)[1].ravel()
        candidates.append(RowGroups(numbers, fields, True))
    return candidates


def holds_dates(groups: RowGroups, frame: pd.DataFrame) -> bool:
    """Whether the groups' labels are dates, by their type or their name."""
    field = groups.fields[0]
    return (
        bool(_TIME_NAME.fullmatch(str(field.name))) or field.labels(frame).dtype.kind not in "iuf"
    )


def in_time_order(dates: RowGroups) -> bool:
    """Whether the rows are a time series as they stand: one for each date, in order."""
    return np.array_equal(dates.numbers, np.arange(len(dates.numbers)))


def kernel_dates(data: Any) -> RowGroups | None:
    """`date_groups`, unless the table is a panel with too few dates for a kernel over them."""
    dates = date_groups(data)
    return None if dates is None or (dates.repeat and dates.size < FEW_CLUSTERS) else dates


def is_dated(frame: pd.DataFrame) -> bool:
    """Whether the index or a column may give each row a date of its own, in order."""
    if frame.index.dtype == object and has_dates(frame.index):
        return frame.index.is_unique  # Periods of several frequencies cannot be compared.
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
    for field in fields_of(frame):
        if field.name is not None and _is_sorted(x := field.labels(frame)):
            steps = np.diff(x.to_numpy(dtype=float)) if x.dtype.kind in "iuf" else np.arange(2)
            if not np.allclose(steps, steps[0], atol=0):
                return field.name
    return None


def looks_independent(frame: pd.DataFrame) -> bool:
    """Whether the rows are undated, and they and their squares pass Box and Pierce's test at 1%."""
    if is_dated(frame) or kernel_dates(frame) is not None:
        return False
    x = np.nan_to_num(numbers_of(frame))
    x = x - x.mean(axis=0)
    x = np.hstack([x, x**2 - (x**2).mean(axis=0)])
    x = x[:, np.ptp(x, axis=0) > 0]
    lags = range(1, min(_TESTED_LAGS, len(x) - 1) + 1)
    rho = np.array([(x[k:] * x[:-k]).sum(axis=0) for k in lags]) / (x**2).sum(axis=0)
    least = stats.chi2.sf(len(x) * (rho**2).sum(axis=0), len(lags)).min(initial=1)
    return bool(least * x.shape[1] > 0.01)


def group_sums(series: Array, labels: Array) -> Array:
    """The sum of the rows with each label, in the labels' order."""
    distinct, numbers = np.unique(labels, return_inverse=True)
    return np.array([np.bincount(numbers, x) for x in series.T]).reshape(-1, len(distinct)).T
