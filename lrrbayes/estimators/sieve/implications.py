"""The fitted function at given preferences, and what it implies."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import NoSolutionError, SettingsError, require_count
from lrrbayes.estimators.sieve import forecasts, preferences
from lrrbayes.estimators.sieve.kalman import Innovations
from lrrbayes.estimators.sieve.model import Model

_HORIZON_YEARS, _TRUNCATION_YEARS = (0.5, 1, 2, 4), 5
# With fewer regression observations than this, a horizon is refused.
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

    def __init__(self, model: Model, values: Mapping[str, float], estimated: int) -> None:
        self._model = model
        self._theta = theta = np.array([values[name] for name in ("delta", "gamma", "psi")])
        self._a = model.solve(theta)
        if not np.isfinite(self._a).all():
            raise NoSolutionError(
                f"step one has no minimum at {dict(values)}; raise penalty, or keep delta below one"
            )
        path, M = model.path(theta, self._a), model.kernel(theta, self._a)[0]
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
        growth, h = self._model.growth, 1e-6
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
        per_year, most = self._model.data.periods_per_year, len(self.series) - _FEWEST
        if horizons is None:
            usual = {math.ceil(years * per_year) for years in _HORIZON_YEARS}
            horizons = sorted(horizon for horizon in usual if horizon <= most)
        horizons = [require_count("a horizon", horizon, 1, most) for horizon in horizons]
        outcomes = {"return": self.series["wealth_return"], "growth": self._model.growth}
        return forecasts.regressions(self._ratio(), pd.DataFrame(outcomes), horizons)

    def variance_shares(self, last: int | None = None) -> pd.Series:
        """The variance decomposition of `log_wealth`, summed to `last` periods (five years)."""
        most = len(self.series) - _FEWEST - 1
        usual = min(_TRUNCATION_YEARS * self._model.data.periods_per_year, most)
        last = require_count("last", usual if last is None else last, 0, most)
        returns = self.series["wealth_return"].to_numpy()
        return forecasts.variance_shares(self._ratio(), returns, self._model.growth, last)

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
