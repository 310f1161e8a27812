"""A problem's keyword options, as types; see `lrrbayes/keywords.py`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, TypeVar

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.problem.exhibit import Exhibit
from lrrbayes.problem.implications import FittedModel, Implications, Replay
from lrrbayes.problem.prior import Prior

_Value = TypeVar("_Value")
# One value for all steps, or a value by step name.
ByStep: TypeAlias = _Value | Mapping[str, _Value] | None
Values: TypeAlias = Mapping[str, float]
# `hj` is the sieve's.
Weighting = Literal[
    "identity", "diagonal", "efficient", "iterated", "continuous", "optimal", "balanced", "hj"
]
Covariance = Literal[
    "bartlett", "parzen", "quadratic-spectral", "iid", "clustered", "model", "bootstrap"
]


class _Options(TypedDict, total=False):
    fixed: Values | pd.Series
    free: Sequence[str]
    bounds: Mapping[str, Sequence[float]]
    priors: Mapping[str, Prior | str | Mapping[str, Any]]
    start: Values | pd.Series
    starts: int
    drop: Sequence[str]
    one_step: bool
    weighting: ByStep[Weighting | Array | pd.DataFrame]
    bandwidth: ByStep[float]
    prewhiten: ByStep[bool]
    clusters: ByStep[str]
    centred: ByStep[bool]


class ProblemOptions(_Options, total=False):
    """The fields of `Options`."""

    covariance: ByStep[Covariance]


class _Attributes(TypedDict, total=False):
    name: str
    resample: Callable[[Any, np.random.Generator], Any]
    derived: Callable[[Mapping[str, Array]], Mapping[str, Array]]
    review: Callable[[Values, Any], Sequence[str]]
    exhibits: Callable[[Values, Any], Sequence[Exhibit]]
    implications: Callable[[FittedModel], Implications]
    paper_tables: Callable[[Any, Sequence[Replay]], Sequence[Exhibit]]
    calibration: Callable[[Values], dict[str, float]]
    labels: Mapping[str, str]
    headlines: Mapping[str, Sequence[str]]
    settings: Mapping[str, Any]


class SimulatorSettings(ProblemOptions, _Attributes, total=False):
    """The options, and the attributes of `Problem`, that `from_simulator` takes as keywords."""


class StatisticSettings(_Options, _Attributes, total=False):
    """The keywords of `from_statistics`, which has its own `covariance`."""

    simulate: Callable[[Values, Any, int, np.random.Generator], Any]


class MomentSettings(StatisticSettings, ProblemOptions, total=False):
    """The keywords of `from_moments`."""
