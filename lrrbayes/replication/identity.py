"""What identifies a problem, so that a study resumes only with the estimator that began it."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.problem import Problem, Step
from lrrbayes.problem.options import plain


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _rounded(numbers: Array) -> str:
    """A digest that ignores the last digits, which vary between machines."""
    return _digest(" ".join(f"{x:.6g}" for x in np.ravel(numbers)).encode())


def step_series(problem: Problem, values: Mapping[str, float]) -> list[tuple[Step, Array, Array]]:
    """Each step, its `theta` at `values`, and its contributions or log densities there."""
    found = []
    names = []
    for step in problem.steps:
        names += [p.name for p in step.parameters]
        theta = np.array([values[name] for name in names])
        with np.errstate(all="ignore"):
            series = step.objective.series(theta)
        found.append((step, theta, series))
    return found


def conventions_of(problem: Problem) -> dict[str, str]:
    """The table's frequency and bases, if it states them."""
    data = problem.data
    return data._settings() if isinstance(data, Data) else {}


def table_digest(problem: Problem) -> str:
    """A digest of the table's contents."""
    return _digest(pd.util.hash_pandas_object(problem.frame, index=False).to_numpy().tobytes())


def fingerprint(problem: Problem, values: Mapping[str, float]) -> dict[str, Any]:
    """The parameters and steps. Code cannot be compared, so a digest of its output stands in."""
    steps = {}
    for step, theta, series in step_series(problem, values):
        errors = np.abs(step.errors(theta[None])[0]) if step.moments else np.abs(series.mean())
        weights = step.weighting
        steps[step.name] = {
            "weighting": weights if isinstance(weights, str) else _rounded(np.asarray(weights)),
            "covariance": plain([step.covariance, step.bandwidth, step.prewhiten]),
            # Errors alone can be rounding noise.
            "moments": _rounded(errors + (series.std(axis=0) if len(series) else 0)),
        }
    parameters = {
        p.name: plain({"bounds": [p.lower, p.upper], "prior": p.prior, "fixed": p.fixed})
        for p in problem.parameters
    }
    return {"parameters": parameters, "steps": steps}
