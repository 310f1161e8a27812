"""The tables and figures of a two-step estimate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.measurement import error_parameter
from lrrbayes.estimators.economy_problem import MEANS
from lrrbayes.estimators.two_step.kalman import smoothed_component
from lrrbayes.implied.labels import SERIES_WORDS
from lrrbayes.implied.solution import implied_moments, timed_at
from lrrbayes.moments.statistics import with_excess
from lrrbayes.problem import Exhibit

# The autocorrelograms' longest lag in years, as in Grammig and Schaub's Figure 2.
_YEARS = 10
# The standard errors on each side of a 90% band.
_REACH = 1.645


def exhibits(
    economy: BaseEconomy, decision_frequency: str, values: Mapping[str, float], data: Data
) -> list[Exhibit]:
    """Means and deviations against the data's, and the long-run component if there is one."""
    timing = Timing.of(data, decision_frequency)
    model = implied_moments(economy, values, timing)
    seen = pd.DataFrame(with_excess(data.frame))[model.index]
    table = {
        "data mean": seen.mean(),
        "model mean": model["mean"],
        "data sd": seen.std(),
        "model sd": model["sd"],
    }
    note = f"Per {data.frequency} period. The model's are population values at the estimate."
    found = [Exhibit(MEANS, pd.DataFrame(table), note=note)]
    if not economy.linear_states(tuple(values), GROWTH):
        return found
    timed = timed_at(economy, values, timing)
    p = np.array(list(values.values()))
    error = error_parameter("g", data.frequency)
    known = {error.name: error, **economy.parameters(timing.per_year)}
    note = (
        "Expected growth above its mean, per decision period, smoothed from consumption and "
        "dividend growth by the Kalman filter. The 90% band takes the estimate as known."
    )
    smoothed = smoothed_component(p, data, timed, [known[name] for name in values])
    found.append(Exhibit("The long-run component of growth", smoothed, "band", note, "x"))
    implied = timed.autocovariances(p, [(name, name) for name in GROWTH], np.arange(len(data)))
    return found + [_autocorrelogram(data, *pair) for pair in zip(GROWTH, implied, strict=True)]


def _autocorrelogram(data: Data, name: str, covariances: Array) -> Exhibit:
    """A column's, beside that of the model's `covariances`, which run over all the lags."""
    n = len(data)
    lags = np.arange(1, 1 + min(_YEARS * data.periods_per_year, n // 4))
    y = (data.frame[name] - data.frame[name].mean()).fillna(0).to_numpy()
    model = covariances / covariances[0]
    reach = _REACH * _bartlett_errors(model, lags)
    columns = {
        "data": [y[lag:] @ y[: n - lag] / (y @ y) for lag in lags],
        "model": model[lags],
        "lower": model[lags] - reach,
        "upper": model[lags] + reach,
    }
    table = pd.DataFrame(columns, pd.Index(lags, name=f"lag, in {data.frequency} rows"))
    note = (
        "The model's are population values at the estimate. By Bartlett's formula, the band holds "
        "90% of those in samples of this length, but for their downward bias."
    )
    title = f"Autocorrelogram of {SERIES_WORDS[name]}"
    return Exhibit(title, table, "points", note, "correlation")


def _bartlett_errors(correlations: Array, lags: Array) -> Array:
    """The standard errors of a sample's autocorrelations, given the true ones at all its lags."""
    n = len(correlations)
    r = np.r_[correlations, np.zeros(n)]
    j = np.arange(1, n)
    sums = [np.square(r[j + k] + r[np.abs(j - k)] - 2 * r[k] * r[j]).sum() for k in lags]
    return np.sqrt(np.array(sums) / n)
