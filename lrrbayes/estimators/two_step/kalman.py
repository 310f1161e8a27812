"""The Gaussian likelihood of consumption and dividend growth, and the smoothed long-run component.

Volatility is constant, and time aggregation is to first order.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtri

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import ERRORS, GROWTH, Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.estimators.guesses import macro_guesses
from lrrbayes.implied.filtering import TableFilter, checked_observed
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.scores import prior_median
from lrrbayes.statespace.filter import log_densities


def _growth_filter(data: Data, economy: TimedEconomy, error: float) -> TableFilter:
    """The filter of `g` and `gd`, where `error` is the sd of an error in trailing dividends."""
    frequency = economy.timing.decision_frequency
    errors = {ERRORS["gd"]: error} if error else {}
    observed = checked_observed(GROWTH, data)
    return TableFilter(
        economy.economy, data, frequency, economy.names, observed, known_errors=errors
    )


def _guesses(data: Data, economy: TimedEconomy, _: Array | None = None) -> Array:
    columns = {name: data.frame[name].to_numpy(float) for name in GROWTH}
    return macro_guesses(columns, economy.names, economy.timing)


def dividend_error(data: Data, economy: TimedEconomy, parameters: Sequence[Parameter]) -> float:
    """The standard deviation of an error in the log of trailing dividends; zero for flows.

    A sum over several rows has no variance at the seasonal frequencies, so the exact likelihood
    blows up the least departure from it, even the linearisation's own. This error absorbs such
    departures. It is fitted once, with the size of expected and of unexpected dividend growth,
    at the best guess of the `parameters`.
    """
    if economy.timing.growth_window == economy.timing.per_row:
        return 0.0
    scale = data.frame["gd"].std(ddof=0)
    trial = _growth_filter(data, economy, 0.1 * scale)
    guesses = _guesses(data, economy)
    centres = [prior_median(p) if p.fixed is None else p.fixed for p in parameters]
    guesses = np.where(np.isnan(guesses), centres, guesses)
    fits = trial.log_densities(guesses).sum(axis=1)
    best = guesses[[np.argmax(np.nan_to_num(fits, nan=-np.inf))]]
    system = trial.systems(best)
    sds = trial.error_sds(best)

    def cost(logs: Array) -> float:
        error, expected, unexpected = np.exp(logs)
        scaled = system._replace(H=system.H * [[1], [expected]], D=system.D * [[1], [unexpected]])
        sds[:, -1] = error * scale
        densities = log_densities(scaled, sds, trial.layout(system))
        return float(np.nan_to_num(-densities.mean(), nan=1e10))

    found = optimize.minimize(cost, [-2.0, 0, 0], method="L-BFGS-B", bounds=[(-9, 3)] * 3)
    return float(scale * np.exp(found.x[0]))


def _filter(
    data: Data, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None
) -> TableFilter:
    error = dividend_error(data, economy, parameters) if error is None else error
    return _growth_filter(data, economy, error)


def likelihood_step(
    data: Data, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None = None
) -> Step:
    """Step one by maximum likelihood. `error` replaces the fitted `dividend_error`."""
    table_filter = _filter(data, economy, parameters, error)
    table_filter.require_enough_errors()
    guesses = partial(_guesses, data, economy)
    return Step.from_likelihood(
        "macro", parameters, table_filter.log_densities, analytic=True, guesses=guesses
    )


def kalman_step(data: Data, timing: Timing, error: float | None = None) -> Step:
    """`likelihood_step` of Bansal and Yaron's economy, for a `Problem` of your own."""
    economy = ECONOMIES[DEFAULT]
    parameters = economy.parameters(timing.per_year)
    macro = {name: p for name, p in parameters.items() if name not in economy.preferences}
    timed = TimedEconomy(economy, tuple(macro), timing)
    return likelihood_step(data, timed, list(macro.values()), error)


def smoothed_component(
    p: Array,
    data: Data,
    economy: TimedEconomy,
    parameters: Sequence[Parameter],
    error: float | None = None,
) -> pd.DataFrame:
    """Expected growth `x` at each row's end given the whole sample, with a 90% band.

    It is above its mean, in units of growth per decision period, and takes `p` as known.
    """
    table_filter = _filter(data, economy, parameters, error)
    smoothed = table_filter.smooth(p)
    loadings = np.r_[np.zeros(len(GROWTH)), table_filter.systems(p[None]).H[0, 0]]
    x = smoothed.means @ loadings
    half = ndtri(0.95) * np.sqrt(np.maximum(smoothed.covariances @ loadings @ loadings, 0))
    return pd.DataFrame({"x": x, "lower": x - half, "upper": x + half}, data.frame.index)
