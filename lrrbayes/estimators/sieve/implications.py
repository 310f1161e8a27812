"""The fitted function at given preferences, and what it implies."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from lrrbayes.core.typing import Array
from lrrbayes.errors import NoSolutionError, SettingsError, require_count
from lrrbayes.estimators.sieve import preferences
from lrrbayes.estimators.sieve.kalman import Innovations
from lrrbayes.estimators.sieve.model import SieveModel
from lrrbayes.problem.hac import long_run_covariance

# The default horizons of the regressions, from half a year to about a business cycle.
_HORIZON_YEARS = (0.5, 1, 2, 4)
# Where the variance decomposition's sums stop by default; each further year costs a year of rows.
_TRUNCATION_YEARS = 5
# The fewest observations in a regression, below which its t statistic means nothing.
_FEWEST = 8


class Fitted:
    """Step one's estimate at a set of preferences. Get one from `fitted`.

    Attributes:
        series: By period: `log_value` (of V/C), the pricing `kernel`, `log_wealth` (of W/C) and
            the log `wealth_return`.
        initial_log_value: The estimated `log_value` before the first period.
        errors: Each test asset's mean pricing error.
        hj_distance: The Hansen-Jagannathan distance on the test assets.
        parameter_count: The preferences estimated, plus the sieve's unknowns.
        hj_distance_aic: `sqrt(hj_distance^2 + parameter_count / n)`.
    """

    def __init__(self, model: SieveModel, values: Mapping[str, float], estimated: int) -> None:
        self._model = model
        self._theta = theta = np.array([values[name] for name in ("delta", "gamma", "psi")])
        self._a = model.solve(theta)
        if not np.isfinite(self._a).all():
            raise NoSolutionError(
                f"step one has no minimum at {dict(values)}; raise penalty, or keep delta below one"
            )
        path = model.path(theta, self._a)
        M = model.kernel(theta, self._a)[0]
        ratio, returns = preferences.wealth(theta, path, model.growth)
        table = {"log_value": path[1:], "kernel": M, "log_wealth": ratio[1:]}
        self.series = pd.DataFrame({**table, "wealth_return": returns}, model.data.frame.index)
        self.initial_log_value = float(path[0])
        names = model.spec.columns.moments
        errors = model.pricing_errors(theta, self._a).mean(axis=0)[: len(names)]
        self.errors = pd.Series(errors, names, name="pricing error")
        self.hj_distance = model.hj_distance(errors)
        self.parameter_count = estimated + model.spec.unknowns
        self.hj_distance_aic = math.sqrt(self.hj_distance**2 + self.parameter_count / len(M))

    def function(self, lag: Any, growth: Any) -> Array:
        """`ln(V/C)` given its last value and log consumption growth; the two are broadcast."""
        lag, growth = np.broadcast_arrays(np.asarray(lag, float), np.asarray(growth, float))
        values = self._model.function(self._theta, self._a, lag.ravel(), growth.ravel())
        return values.reshape(lag.shape)

    @cached_property
    def slopes(self) -> pd.Series:
        """The function's slopes in its `lag` and in `growth`, averaged over the sample."""
        lag = np.r_[self.initial_log_value, self.series["log_value"].to_numpy()[:-1]]
        growth = self._model.growth
        h = 1e-6
        changes = {
            "lag": self.function(lag + h, growth) - self.function(lag - h, growth),
            "growth": self.function(lag, growth + h) - self.function(lag, growth - h),
        }
        return pd.DataFrame(changes).mean() / (2 * h)

    @cached_property
    def effective_unknowns(self) -> float:
        """How many of the sieve's unknowns the data determine; the penalty sets the rest."""
        return self._model.inner.effective_unknowns(self._theta, self._a)

    @property
    def outside_support(self) -> float:
        """The share of periods in which the lag leaves the splines' support."""
        lag = self._model.spline_lag(self._theta, self._a, self.series["log_value"].to_numpy())
        knots = self._model.lag_spline.origins
        return float(np.mean((lag < knots[0]) | (lag > knots[-1])))

    @cached_property
    def innovations(self) -> Innovations:
        """The steady-state Kalman representation, fitted to consumption growth alone."""
        return Innovations.fit(self._model.growth)

    def regressions(self, horizons: list[int] | None = None) -> pd.DataFrame:
        """Later returns on wealth and growth regressed on `log_wealth`, by default to 4 years."""
        per_year = self._model.data.periods_per_year
        most = len(self.series) - _FEWEST
        if horizons is None:
            usual = {math.ceil(years * per_year) for years in _HORIZON_YEARS}
            horizons = sorted(horizon for horizon in usual if horizon <= most)
        horizons = [require_count("a horizon", horizon, 1, most) for horizon in horizons]
        outcomes = {"return": self.series["wealth_return"], "growth": self._model.growth}
        return forecast_regressions(self._ratio(), pd.DataFrame(outcomes), horizons)

    def variance_shares(self, last: int | None = None) -> pd.Series:
        """The variance decomposition of `log_wealth`, summed to `last` periods (five years)."""
        most = len(self.series) - _FEWEST - 1
        usual = min(_TRUNCATION_YEARS * self._model.data.periods_per_year, most)
        last = require_count("last", usual if last is None else last, 0, most)
        returns = self.series["wealth_return"].to_numpy()
        return variance_shares(self._ratio(), returns, self._model.growth, last)

    @property
    def wealth_varies(self) -> bool:
        """Whether the wealth-consumption ratio moves; with `psi = 1` it does not."""
        return bool(self.series["log_wealth"].std() > 1e-10)

    def _ratio(self) -> Array:
        if not self.wealth_varies:
            raise SettingsError(
                "the wealth-consumption ratio is constant, as it is when psi is one, so it "
                "forecasts nothing; estimate psi, or fix it at another value"
            )
        return self.series["log_wealth"].to_numpy()

    def __repr__(self) -> str:
        return f"<Fitted sieve: {len(self.series)} periods, HJ distance {self.hj_distance:.3f}>"


def _ahead(ratio: Array, outcome: Array, weights: Array) -> tuple[Array, Array]:
    """The ratio and the weighted sum of the following outcomes, both demeaned."""
    future = sliding_window_view(outcome[1:], len(weights)) @ weights
    present = ratio[: len(future)]
    return present - present.mean(), future - future.mean()


def forecast_regressions(
    ratio: Array, outcomes: pd.DataFrame, horizons: Sequence[int]
) -> pd.DataFrame:
    """Later `outcomes` regressed on the log `ratio` (Chen, Favilukis and Ludvigson, Table A.2).

    The ratio is measured at each period's end, and the outcomes accrue over it. By horizon and
    outcome, the result has the slope, its Newey-West t (`horizon` lags) and the adjusted R^2.
    """
    rows: dict[int, dict[str, float]] = {horizon: {} for horizon in horizons}
    for horizon, row in rows.items():
        for name, outcome in outcomes.items():
            x, y = _ahead(ratio, outcome.to_numpy(), np.ones(horizon))
            slope = x @ y / (x @ x)
            n = len(x)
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
