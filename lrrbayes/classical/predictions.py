"""A joint test of moments that an estimate predicts, whether or not its steps matched them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lrrbayes.classical.sandwich import linearise
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.problem import Exhibit, Problem
from lrrbayes.problem.problem import predicted_step


@dataclass(frozen=True, eq=False)
class Predictions:
    """Wald's test that the predictions' errors are zero, which carries every step's error.

    Attributes:
        name: What the errors are called.
        moments: By moment: `observed`, `predicted`, their difference `error`, and its `std_error`.
            The last three are NaN where the model has no solution.
        statistic, df, p_value: The test of the others, against the chi-square distribution. With
            `df` zero there is nothing to test.
    """

    name: str
    moments: pd.DataFrame
    statistic: float
    df: int
    p_value: float

    def _exhibit(self) -> Exhibit:
        note = (
            "At the classical estimate. The standard errors allow for that estimate's error as "
            "well as the sample's."
        )
        if self.df:
            note += (
                f" Wald's statistic for all the errors is {self.statistic:.1f}, on {self.df} df."
            )
        if self.moments["predicted"].hasnans:
            note += " Where the model has no solution it predicts nothing."
        table = self.moments.rename(columns={"observed": "data", "std_error": "s.e."})
        return Exhibit(self.name.capitalize(), table, note=note)


def predictions_of(problem: Problem, solved: Sequence[SolvedStep]) -> Predictions | None:
    """The test of the problem's predictions at its estimate, if it makes any."""
    last = solved[-1]
    theta = last.optimum.theta
    names = (p.name for p in problem.parameters)
    step = predicted_step(problem, dict(zip(names, map(float, theta), strict=True)))
    if step is None:
        return None
    errors = step.errors(theta[None])[0]
    columns = {"observed": step.observed, "predicted": step.observed - errors, "error": errors}
    moments = pd.DataFrame(columns, list(step.moments)).assign(std_error=np.nan)
    tested = step.without(list(moments.index[np.isnan(errors)]))
    if not tested.moments:
        return Predictions(step.name, moments, 0.0, 0, np.nan)
    linear = linearise(tested, last.space, theta, np.eye(len(tested.moments)), last.linear.carried)
    # Where estimates are all but unidentified, rounding error can leave a negative variance.
    with np.errstate(invalid="ignore"):
        moments.loc[list(tested.moments), "std_error"] = np.sqrt(np.diag(linear.total))
    return Predictions(step.name, moments, *linear.overidentification())
