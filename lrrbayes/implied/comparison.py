"""Quantities that a fit predicts for each asset, beside those realised, with intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lrrbayes.classical.sandwich import delta_errors
from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.problem import Exhibit
from lrrbayes.problem.derivatives import complex_step
from lrrbayes.problem.implications import FittedModel

FIGURE = "Predicted against realised"
PREMIUM_PANEL = "premium, percent a year"
_ENDS = ("value", "lower", "upper")


def normal_bands(values: Array, std_errors: Array, level: float) -> Array:
    """(quantity, 3): each value, and the ends of its normal interval."""
    return values[:, None] + np.outer(std_errors, [0, -1, 1]) * ndtri((1 + level) / 2)


def predicted_bands(function: Batched, fitted: FittedModel) -> Array:
    """The same for a function of all the parameters, which accepts complex input.

    They are the median and quantiles over the posterior draws at which it has a value; without
    any draws, its value at the estimate and the sandwich's interval by the delta method.
    """
    if len(fitted.draws):
        values = pd.DataFrame(function(np.ascontiguousarray(fitted.draws.to_numpy(float))))
        tail = (1 - fitted.level) / 2
        return values.quantile([0.5, tail, 1 - tail]).to_numpy().T
    names = list(fitted.values)
    theta = np.array([list(fitted.values.values())])
    centre = function(theta)[0]
    if (covariance := fitted.covariance) is None:
        return normal_bands(centre, np.full(len(centre), np.nan), fitted.level)
    free = covariance.index[np.diag(covariance) != 0]
    slopes = complex_step(function, theta, np.array([names.index(name) for name in free], int))[0]
    errors = delta_errors(slopes, covariance.loc[free, free].to_numpy())
    return normal_bands(centre, errors, fitted.level)


def source_of(fitted: FittedModel) -> str:
    """Where `predicted_bands` come from."""
    level = f"{100 * fitted.level:g}%"
    if len(fitted.draws):
        return f"The model's values are posterior medians, with {level} intervals."
    return f"The model's values are at the estimate, with the sandwich's {level} intervals."


def compared(assets: Sequence[str], realised: Array, predicted: Array) -> pd.DataFrame:
    """Both kinds of bands in one table."""
    columns = pd.MultiIndex.from_product([("realised", "predicted"), _ENDS])
    return pd.DataFrame(np.hstack([realised, predicted]), list(assets), columns)


def scatter(panels: Mapping[str, pd.DataFrame], meaning: str, fitted: FittedModel) -> Exhibit:
    """The figure of `compared` tables, by the title of each one's panel."""
    note = (
        f"{meaning} An asset that the model prices lies near the diagonal. {source_of(fitted)} The "
        "vertical bars show the sampling error of the realised means."
    )
    return Exhibit(FIGURE, pd.concat(panels, axis=1), "scatter", note)
