"""A problem on fewer years, and the rows of its table that matter most to its moments."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.problem.problem import Problem
from lrrbayes.problem.rows import RowGroups, date_groups

# A row is compared with the median of this many around it: the fewest that ignore two odd ones.
_WINDOW = 5
# Each row that is tried builds the steps again, so only this many of the least usual are.
_ROWS_TRIED = 30
# How many of those are reported.
_ROWS_SHOWN = 5
_COLUMNS = ["step", "moment", "shift"]


def years_of(problem: Problem) -> Array | None:
    """Each row's calendar year; None if the table does not say."""
    groups = date_groups(problem.frame)
    if groups is None:
        return None
    dates = groups.fields[0].labels(problem.frame)
    if dates.dtype.kind in "iuf":
        return np.asarray(dates, int) if 1000 <= dates.min() <= dates.max() <= 9999 else None
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        dates = pd.to_datetime(dates, errors="coerce", format="mixed")
    return None if dates.hasnans else np.asarray(dates.year)


def _with_frame(problem: Problem, frame: pd.DataFrame) -> Problem:
    data: Any = problem.data
    return problem.with_data(replace(data, frame=frame) if isinstance(data, Data) else frame)


def with_rows(problem: Problem, kept: Array) -> Problem:
    """The same estimator on the rows that are marked."""
    return _with_frame(problem, problem.frame[kept])


def _without_each(problem: Problem, dates: RowGroups) -> Iterator[tuple[int, Problem]]:
    """The problem without its first row, its last, and each of the least usual of the others.

    Deleting one of those would join two periods that are not neighbours, so it is replaced by the
    median of the rows around it.
    """
    frame = problem.frame
    positions = np.arange(len(frame))
    for row in (0, len(frame) - 1):
        yield row, with_rows(problem, positions != row)
    series = frame.select_dtypes("floating")
    series = series.drop(columns=[field.name for field in dates.fields], errors="ignore")
    usual = series.rolling(_WINDOW, center=True, min_periods=1).median().where(series.notna())
    gaps = series - usual
    unusualness = ((gaps / gaps.std()) ** 2).sum(axis=1).to_numpy()
    for row in 1 + np.argsort(-unusualness[1:-1], kind="stable")[:_ROWS_TRIED]:
        changed = frame.copy()
        changed.iloc[row, frame.columns.get_indexer(series.columns)] = usual.iloc[row]
        yield row, _with_frame(problem, changed)


def influential_rows(problem: Problem, theta: Array, standard_errors: Array) -> pd.DataFrame:
    """By row, largest first: the `step` and `moment` that it moves most, and that `shift`.

    The shift is the moment's error at `theta`, less its error without the row, in its
    `standard_errors`. A moment that a shorter table lacks is not compared.
    """
    actual = _errors(problem, theta)
    found = {}
    dates = date_groups(problem.frame)
    # In a panel, the rows around a row belong to other units.
    if len(actual) and dates is not None and not dates.repeat:
        labels = [field.labels(problem.frame) for field in dates.fields]
        for row, changed in _without_each(problem, dates):
            try:
                errors = _errors(changed, theta).reindex(actual.index)
            except (DataError, SettingsError):
                continue  # The estimator cannot do without the row, which is no shift.
            shifts = ((actual - errors) / standard_errors)[standard_errors > 0].dropna()
            if shifts.any():
                most = shifts.abs().idxmax()
                found["-".join(str(part[row]) for part in labels)] = (*most, shifts[most])
    table = pd.DataFrame(list(found.values()), pd.Index(list(found), name="row"), _COLUMNS)
    return table.sort_values("shift", key=np.abs, ascending=False, kind="stable")[:_ROWS_SHOWN]


def _errors(problem: Problem, theta: Array) -> pd.Series:
    """By step and moment."""
    errors: dict[tuple[str, str], float] = {}
    width = 0
    for step in problem.steps:
        width += len(step.parameters)
        if step.moments:
            names = ((step.name, moment) for moment in step.moments)
            errors.update(zip(names, step.errors(theta[None, :width])[0], strict=True))
    return pd.Series(errors, dtype=float)
