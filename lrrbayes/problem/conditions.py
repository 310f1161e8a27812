"""The step behind `Problem.from_moments`: a user's conditions, with a row for each observation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.problem.builder import Builder, ParameterValues, trial_points
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.rows import cluster_numbers, frame_of
from lrrbayes.problem.step import Step

STEP = "moments"
# A shorter vector than this is more likely the moments' means than one moment's rows.
_FEWEST_ROWS = 30


@dataclass(frozen=True, eq=False)
class MomentConditions(Builder):
    """Makes the step in which the mean of `moments(params, frame)` is zero."""

    moments: Callable[[dict[str, float], pd.DataFrame], Any]
    parameters: Sequence[Parameter]

    def remaining(self, options: Options) -> Options:
        return replace(options, clusters=None)

    def steps(self, data: Any, options: Options) -> list[Step]:
        frame = frame_of(data)

        def call(theta: Array) -> Any:
            try:
                with np.errstate(all="ignore"):
                    found = self.moments(ParameterValues.of(self.parameters, theta), frame)
            except OverflowError:  # What `math.exp` raises where NumPy gives infinity.
                return np.nan
            return pd.DataFrame(found) if isinstance(found, Mapping) else found

        for theta in trial_points(self.parameters, options):
            if not _says_no_solution(trial := call(theta)):
                break
        else:
            raise SettingsError(
                "the moment function returned NaN, or nothing, at every point tried; check that "
                "it returns its moments, and give starts at which the model has a solution"
            )
        labels = _checked_labels(trial, frame)

        def conditions(theta: Array) -> Array:
            if _says_no_solution(found := call(theta)):
                return np.full((len(trial), len(labels)), np.nan)
            values = np.asarray(found, dtype=float)
            values = values[:, None] if values.ndim == 1 else values
            if values.shape[1:] != (len(labels),):
                raise SettingsError(
                    f"the moment function returned shape {np.shape(trial)} at one point and "
                    f"{np.shape(found)} at another; where there is no solution, return NaN"
                )
            return values

        clusters = None
        if (column := options.for_step(STEP, "clusters")) is not None:
            clusters = _clusters_of(trial, frame, cluster_numbers(data, column))
        return [Step.from_conditions(STEP, self.parameters, labels, conditions, clusters=clusters)]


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
    for label, gaps in zip(labels, np.isnan(values).reshape(rows, count).T, strict=True):
        if 0 < gaps.mean() < 0.25 and (gaps[0] or gaps[-1] or frame.isna().any(axis=None)):
            raise DataError(
                f"the moment {label!r} is missing in row {gaps.argmax() + 1} of {len(gaps)}; "
                "leave out the rows that lags or gaps in the table cost, as with .dropna()"
            )
    return [str(label) for label in labels]


def _clusters_of(trial: Any, frame: pd.DataFrame, numbers: Array) -> Array:
    """The cluster of each of the moments' rows, which may be fewer than the table's."""
    if len(trial) == numbers.max() + 1:
        return np.arange(len(trial))
    if isinstance(trial, pd.DataFrame | pd.Series) and frame.index.is_unique:
        rows = frame.index.get_indexer(trial.index)
        # Rows numbered afresh from zero say nothing of where they came from.
        if (rows >= 0).all() and not np.array_equal(rows, np.arange(len(rows))):
            return numbers[rows]
    if len(trial) != len(frame):
        raise SettingsError(
            f"the moments have {len(trial)} rows and the table {len(frame)}, so their clusters are "
            "unknown; return a DataFrame that keeps the table's index, or put lags in the table"
        )
    return numbers
