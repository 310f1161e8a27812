"""The step behind `Problem.from_moments`: a user's conditions, with a row for each observation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.builder import Builder, ParameterValues, trial_points
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.step import Step
from lrrbayes.problem.tables import columns_with_gaps, copy_of, frame_of

STEP = "moments"
# A shorter vector than this is more likely the moments' means than one moment's rows.
_FEWEST_ROWS = 30


@dataclass(frozen=True, eq=False)
class MomentConditions(Builder):
    """Makes the step in which the mean of `moments(params, frame)` is zero."""

    moments: Callable[[dict[str, float], pd.DataFrame], Any]
    parameters: Sequence[Parameter]

    def _call(self, frame: pd.DataFrame, theta: Array) -> Any:
        try:
            with np.errstate(all="ignore"):
                found = self.moments(ParameterValues.of(self.parameters, theta), copy_of(frame))
        except OverflowError:  # What `math.exp` raises where NumPy gives infinity.
            return np.nan
        return pd.DataFrame(found) if isinstance(found, Mapping) else found

    def rows(self, data: Any, options: Options, number: int, theta: Array) -> Any:
        return self._call(frame_of(data), theta)

    def steps(self, data: Any, options: Options) -> list[Step]:
        frame = frame_of(data)
        call = partial(self._call, frame)
        for theta in trial_points(self.parameters, options):
            if not _says_no_solution(trial := call(theta)):
                break
        else:
            gaps = columns_with_gaps(frame)
            raise SettingsError(
                "the moment function returned NaN, or nothing, at every point tried; check that "
                "it returns its moments, and give starts at which the model has a solution"
                + (f". The table has missing values in {gaps[0]!r}" if gaps else "")
            )
        labels = _checked_labels(trial, frame)

        def conditions(theta: Array) -> Array:
            if _says_no_solution(found := call(theta)):
                return np.full((len(trial), len(labels)), np.nan)
            if isinstance(found, pd.DataFrame) and isinstance(trial, pd.DataFrame):
                found = _with_columns(found, trial.columns)
            values = np.asarray(found, dtype=float)
            values = values[:, None] if values.ndim == 1 else values
            if values.shape[1:] != (len(labels),):
                raise SettingsError(
                    f"the moment function returned shape {np.shape(trial)} at one point and "
                    f"{np.shape(found)} at another; where there is no solution, return NaN"
                )
            return values

        return [Step.from_conditions(STEP, self.parameters, labels, conditions)]


def _says_no_solution(found: Any) -> bool:
    return found is None or (np.size(found) == 1 and not np.isfinite(np.ravel(found)[0]))


def _checked_labels(trial: Any, frame: pd.DataFrame) -> list[str]:
    """The moments' names, once their shape and gaps are known to make sense."""
    try:
        values = np.asarray(trial, dtype=float)
    except (TypeError, ValueError):
        raise SettingsError(
            "the moment function must return numbers, in columns of equal length"
        ) from None
    shape = values.shape
    rows, count = (*shape, 1)[:2] if shape else (0, 1)
    by_group = any(getattr(getattr(trial, "index", None), "names", ()))
    means = count == 1 and rows < min(len(frame) // 4, _FEWEST_ROWS) and not by_group
    if len(shape) > 2 or rows < max(2, count) or means:
        raise SettingsError(
            "the moment function must return one row a period (or observation, or cluster) and "
            f"one column a moment, not their means; it returned shape {shape} for a table of "
            f"{len(frame)} rows"
        )
    labels = getattr(trial, "columns", [f"moment {i + 1}" for i in range(count)])
    return [str(label) for label in labels]


def _with_columns(found: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """`found` with the moments in the order that the function first gave them."""
    if found.columns.equals(columns):
        return found
    if len(changed := columns.symmetric_difference(found.columns, sort=False)):
        raise SettingsError(
            f"the moment function returned {changed[0]!r} at one point and not at another; if a "
            "category may be absent, fill it in, as with .reindex(columns=..., fill_value=0)"
        )
    return found[columns]
