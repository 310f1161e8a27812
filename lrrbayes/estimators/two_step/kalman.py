"""The Gaussian likelihood of consumption and dividend growth, and the smoothed long-run component.

Volatility is constant, and time aggregation is the linear filter of `Timing.filter`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtri

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.affine.system import GD, G
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.economies.parameters import MEASUREMENT_ERROR, PREFERENCES
from lrrbayes.errors import SettingsError
from lrrbayes.estimators.two_step.guesses import macro_guesses
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.scores import prior_median
from lrrbayes.statespace.filter import Layout, X, log_densities, row_law, run_filter


def _log_densities(economy: TimedEconomy, growth: Array, layout: Layout, theta: Array) -> Array:
    theta = np.array(theta, np.result_type(theta, float), order="C")
    return log_densities(theta, economy.growth_system, growth, layout)


def _layout(economy: TimedEconomy, error: float) -> Layout:
    measured = MEASUREMENT_ERROR in economy.names
    return Layout.of(economy.timing, economy.growth_system.n, measured, error)


def dividend_error(growth: Array, economy: TimedEconomy, parameters: Sequence[Parameter]) -> float:
    """The standard deviation of an error in the log of trailing dividends; zero for flows.

    A sum over several rows has no variance at the seasonal frequencies, so the exact likelihood
    blows up the least departure from it, even the linearisation's own. This error absorbs such
    departures. It is fitted once, with the size of expected and of unexpected dividend growth,
    at the best guess of the `parameters`.
    """
    timing, n = economy.timing, economy.growth_system.n
    if timing.growth_window == timing.per_row:
        return 0.0
    guesses, scale = macro_guesses(growth.T, economy, np.empty(0)), growth[:, GD].std()
    centres = [prior_median(p) if p.fixed is None else p.fixed for p in parameters]
    guesses, unit = np.where(np.isnan(guesses), centres, guesses), _layout(economy, scale)
    fits = _log_densities(economy, growth, _layout(economy, 0.1 * scale), guesses).sum(axis=1)
    guess = economy.growth_matrix(guesses[np.argmax(np.nan_to_num(fits, nan=-np.inf))])
    densities, no_trace = np.empty(len(growth)), np.empty((0, 4, 0))

    def cost(logs: Array) -> float:
        factors, m = np.exp(logs), guess.copy()
        m[GD, 1 : 1 + n] *= factors[1]
        m[GD, 1 + n :] *= factors[2]
        layout = unit._replace(error=factors[0] * unit.error)
        run_filter(m, n, growth, layout, densities, no_trace)
        return float(np.nan_to_num(-densities.mean(), nan=1e10))

    found = optimize.minimize(cost, [-2.0, 0, 0], method="L-BFGS-B", bounds=[(-9, 3)] * 3)
    return float(scale * np.exp(found.x[0]))


def _prepared(
    data: Data, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None
) -> tuple[Array, Layout]:
    growth = np.ascontiguousarray(data.columns("g", "gd"))
    error = dividend_error(growth, economy, parameters) if error is None else error
    return growth, _layout(economy, error)


def likelihood_step(
    data: Data, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None = None
) -> Step:
    """Step one by maximum likelihood. `error` replaces the fitted `dividend_error`."""
    growth, layout = _prepared(data, economy, parameters, error)
    return Step.from_likelihood(
        "macro",
        parameters,
        partial(_log_densities, economy, growth, layout),
        analytic=True,
        guesses=partial(macro_guesses, growth.T, economy),
    )


def kalman_step(data: Data, timing: Timing, error: float | None = None) -> Step:
    """`likelihood_step` of Bansal and Yaron's economy, for a `Problem` of your own."""
    economy = ECONOMIES[DEFAULT]
    macro = {k: p for k, p in economy.parameters(timing.per_year).items() if k not in PREFERENCES}
    timed = TimedEconomy(economy.structure, tuple(macro), timing)
    return likelihood_step(data, timed, list(macro.values()), error)


def smoothed_component(
    p: Array,
    data: Data,
    economy: TimedEconomy,
    parameters: Sequence[Parameter],
    error: float | None = None,
) -> pd.DataFrame:
    """Expected growth `x` at each row's end given the whole sample, with a 90% band.

    It is above its mean, in units of growth per decision period, and takes `p` as known. The
    backward pass is Durbin and Koopman's fixed-interval smoother.
    """
    growth, layout = _prepared(data, economy, parameters, error)
    m, n, size = economy.growth_matrix(p), economy.growth_system.n, len(layout.source)
    densities, trace = np.empty(len(growth)), np.empty((len(growth), 4, size))
    run_filter(m, n, growth, layout, densities, trace)
    if not np.isfinite(densities).all():
        raise SettingsError("growth has no density at these values; gd needs a shock of its own")

    k, expected = size - X, m[G, 1 : 1 + n]
    transition = np.eye(k + 1, k)[layout.source]
    transition[:, :n] = row_law(m, n, layout)[0][:n].T
    x, variance = np.empty(len(growth)), np.empty(len(growth))
    # The score and the information that the later rows hold about the state.
    score, information = np.zeros(k), np.zeros((k, k))
    for t in reversed(range(len(growth))):
        gains, mean, spread = trace[t, :2], trace[t, 2], trace[t, 3]
        x[t] = expected @ mean[X : X + n] + spread[X:] @ score
        variance[t] = expected @ spread[X : X + n] - spread[X:] @ information @ spread[X:]
        seen = np.array([transition[G], transition[GD] - gains[G, GD] * transition[G]])
        carried, weighted = transition[X:] - gains[:, X:].T @ seen, seen.T / spread[:X]
        score = weighted @ mean[:X] + carried.T @ score
        information = weighted @ seen + carried.T @ information @ carried
    half = ndtri(0.95) * np.sqrt(np.maximum(variance, 0))
    return pd.DataFrame({"x": x, "lower": x - half, "upper": x + half}, data.frame.index)
