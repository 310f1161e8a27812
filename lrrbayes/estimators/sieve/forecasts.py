"""What the wealth-consumption ratio forecasts (Chen, Favilukis and Ludvigson, Table A.2).

Each series has one element a period: `ratio` is the log ratio at its end, and the `outcomes`
accrue over it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from lrrbayes.core.typing import Array
from lrrbayes.problem.hac import long_run_covariance


def _ahead(ratio: Array, outcome: Array, weights: Array) -> tuple[Array, Array]:
    """The ratio and the weighted sum of the following outcomes, both demeaned."""
    future = sliding_window_view(outcome[1:], len(weights)) @ weights
    present = ratio[: len(future)]
    return present - present.mean(), future - future.mean()


def regressions(ratio: Array, outcomes: pd.DataFrame, horizons: Sequence[int]) -> pd.DataFrame:
    """By horizon and outcome: the slope, its Newey-West t (`horizon` lags), the adjusted R^2."""
    rows: dict[int, dict[str, float]] = {horizon: {} for horizon in horizons}
    for horizon, row in rows.items():
        for name, outcome in outcomes.items():
            x, y = _ahead(ratio, outcome.to_numpy(), np.ones(horizon))
            slope, n = x @ y / (x @ x), len(x)
            errors = y - slope * x
            variance = n * long_run_covariance((x * errors)[:, None], bandwidth=horizon).item()
            row[f"{name}: slope"] = slope
            row[f"{name}: t"] = slope * (x @ x) / np.sqrt(variance)
            row[f"{name}: adjusted R2"] = 1 - errors @ errors / (y @ y) * (n - 1) / (n - 2)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")


def variance_shares(ratio: Array, returns: Array, growth: Array, last: int) -> pd.Series:
    """The percent of the ratio's variance due to later returns and growth, summed to `last`."""
    weights = (1 - np.exp(-ratio.mean())) ** np.arange(last + 1)
    shares = {}
    for name, outcome in (("return on wealth", -returns), ("consumption growth", growth)):
        x, y = _ahead(ratio, outcome, weights)
        shares[name] = 100 * (x @ y) / (x @ x)
    return pd.Series(shares, name="percent")
