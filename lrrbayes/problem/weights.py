"""Weights that the user gives: matched to the moments by label where they have labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.step import Step


def scheme_of(step: Step) -> str:
    """The name of the step's weighting; `given` for a matrix."""
    return step.weighting if isinstance(step.weighting, str) else "given"


def is_labelled(value: Any) -> bool:
    """Whether `value` is what `labelled` makes of a Series or DataFrame."""
    return isinstance(value, Mapping) and set(value) == {"moments", "weights"}


def labelled(value: Any) -> Any:
    """A Series or DataFrame indexed by moment, in a form that is saved with its labels."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    if value.index.dtype.kind in "iu":
        return value.to_numpy()
    if isinstance(value, pd.DataFrame):
        if set(value.columns) != set(value.index):
            raise SettingsError("a DataFrame of weights needs the same moments as rows and columns")
        value = value[value.index]
    return {"moments": list(value.index), "weights": value.to_numpy()}


def aligned(value: Any, step: Step, undropped: Sequence[str]) -> Array:
    """The weights of the step's moments. Unlabelled ones may still include those dropped."""
    try:
        weights = np.asarray(value["weights"] if is_labelled(value) else value, dtype=float)
    except (TypeError, ValueError):
        raise SettingsError("weighting must be a name, a matrix or its diagonal") from None
    names = list(value["moments"] if is_labelled(value) else undropped)
    if weights.shape not in ((len(names),), (len(names),) * 2):
        return weights
    if missing := [name for name in step.moments if name not in names]:
        raise SettingsError(f"the weights of step {step.name!r} lack the moment {missing[0]!r}")
    rows = [names.index(name) for name in step.moments]
    return weights[np.ix_(*[rows] * weights.ndim)]
