"""A problem on fewer years, and the rows of its table that matter most to its moments."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError
from lrrbayes.problem.problem import Problem
from lrrbayes.problem.rows import dates_of

# A row is compared with the median of this many around it: the fewest that ignore two odd ones.
_WINDOW = 5
# Each row that is tried builds the steps again, so only this many of the least usual are.
_ROWS_TRIED = 30
# How many of those are reported.
_ROWS_SHOWN = 5
_COLUMNS = ["step", "moment", "shift"]


def years_of(problem: Problem) -> Array | None:
    """Each row's calendar year; None if the table does not say."""
    dates = dates_of(problem.frame) if len(problem.frame) else None
    if dates is None:
        return None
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


def influential_rows(problem: Problem, theta: Array, standard_errors: list[Array]) -> pd.DataFrame:
    """By row, largest first: the `step` and `moment` that it moves most, and that `shift`.

    The shift is the moment's error at `theta`, less its error once the row is replaced by the
    median of the rows around it, in the steps' `standard_errors`. Deleting the row instead would
    join two periods that are not neighbours.
    """
    frame = problem.frame
    dates = dates_of(frame) if len(frame) else None
    series = frame.select_dtypes("floating")
    if dates is not None and dates.name in series:
        series = series.drop(columns=dates.name)
    usual = series.rolling(_WINDOW, center=True, min_periods=1).median().where(series.notna())
    gaps = series - usual
    unusualness = ((gaps / gaps.std()) ** 2).sum(axis=1).to_numpy()
    moments = [(step.name, moment) for step in problem.steps for moment in step.moments]
    scale = np.concatenate(standard_errors)
    actual = _errors(problem, theta)
    found = {}
    for row in np.argsort(-unusualness, kind="stable")[:_ROWS_TRIED]:
        if not (moments and unusualness[row]):
            break
        changed = frame.copy()
        changed.iloc[row, frame.columns.get_indexer(series.columns)] = usual.iloc[row]
        try:
            errors = _errors(_with_frame(problem, changed), theta)
        except DataError:
            continue  # The row was a column's only variation.
        shifts = np.nan_to_num((actual - errors) / np.where(scale > 0, scale, np.inf))
        most = np.abs(shifts).argmax()
        found[str((frame.index if dates is None else dates)[row])] = (*moments[most], shifts[most])
    table = pd.DataFrame(list(found.values()), pd.Index(list(found), name="row"), _COLUMNS)
    return table.sort_values("shift", key=np.abs, ascending=False, kind="stable")[:_ROWS_SHOWN]


def _errors(problem: Problem, theta: Array) -> Array:
    """Of all the steps' moments."""
    parts = [np.empty(0)]
    width = 0
    for step in problem.steps:
        width += len(step.parameters)
        if step.moments:
            parts.append(step.errors(theta[None, :width])[0])
    return np.concatenate(parts)
