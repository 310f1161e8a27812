"""The step behind `Problem.from_statistics`: minimum distance from statistics that are given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.builder import Builder, ParameterValues, in_order, named_vector
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.step import Step, is_semidefinite


@dataclass(frozen=True, eq=False)
class MinimumDistance(Builder):
    """Makes the step that matches `implied(params)` to a table whose one row is the statistics."""

    implied: Callable[[dict[str, float]], Any]
    parameters: Sequence[Parameter]
    covariance: Array
    by_name: bool

    @classmethod
    def of(
        cls,
        implied: Callable[..., Any],
        observed: Any,
        covariance: Any,
        parameters: Sequence[Parameter],
    ) -> tuple["MinimumDistance", pd.DataFrame]:
        """The builder, and its table."""
        labels, values = named_vector(observed, "observed")
        names = labels or [f"moment {i + 1}" for i in range(len(values))]
        if (
            labels
            and isinstance(covariance, pd.DataFrame)
            and covariance.index.dtype.kind not in "iu"
        ):
            covariance = covariance.rename(index=str, columns=str).reindex(
                index=names, columns=names
            )
        elif labels and isinstance(covariance, Mapping | pd.Series):
            covariance = in_order(covariance, names, "covariance")
        matrix = np.atleast_1d(np.asarray(covariance, dtype=float))
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
        if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
            raise SettingsError(
                f"covariance must have a row and a column for each of the {len(names)} statistics, "
                "or be the vector of their variances"
            )
        if not is_semidefinite(matrix):
            raise SettingsError("covariance must be symmetric and positive semidefinite")
        return cls(implied, parameters, matrix, bool(labels)), pd.DataFrame([values], columns=names)

    def _at(self, values: Mapping[str, float], names: list[str]) -> Array:
        with np.errstate(all="ignore"):
            found = self.implied(ParameterValues(values))
        what = "what implied returns"
        return in_order(found if self.by_name else named_vector(found, what)[1], names, what)

    def steps(self, data: pd.DataFrame, options: Options) -> list[Step]:
        names = list(data.columns)

        def implied(theta: Array) -> Array:
            rows = [self._at(ParameterValues.of(self.parameters, row), names) for row in theta]
            return np.reshape(rows, (len(theta), len(names)))

        known: dict[str, Any] = {
            "covariance": "model",
            "model_covariance": lambda _: self.covariance,
        }
        return [Step("moments", self.parameters, names, data.iloc[0], implied, None, **known)]

    def simulate(
        self, values: Mapping[str, float], data: pd.DataFrame, n: int, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Statistics drawn from their normal distribution, for the parametric bootstrap."""
        scale = np.sqrt(np.diag(self.covariance))
        unit = self.covariance / np.outer(*[np.where(scale > 0, scale, 1)] * 2)
        noise = scale * rng.multivariate_normal(0 * scale, unit)
        return pd.DataFrame([self._at(values, list(data.columns)) + noise], columns=data.columns)
