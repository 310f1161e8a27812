"""The Gaussian likelihood of consumption and dividend growth, and the smoothed long-run component.

Volatility is constant, and time aggregation is the linear filter of `Timing.filter`.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtri

from lrrbayes._typing import Array
from lrrbayes.data.table import Data
from lrrbayes.economies.longrun.guesses import macro_guesses
from lrrbayes.economies.longrun.kalman_filter import (
    GD,
    G,
    Layout,
    X,
    log_densities,
    run_filter,
    system,
)
from lrrbayes.economies.longrun.parameters import MACRO, PHI, PHI_D, macro_parameters, vector
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Step


def _log_densities(growth: Array, layout: Layout, theta: Array) -> Array:
    return log_densities(np.array(theta, np.result_type(theta, float), order="C"), growth, layout)


def dividend_error(growth: Array, timing: Timing) -> float:
    """The standard deviation of an error in the log of trailing dividends; zero for flows.

    A sum over several rows has no variance at the seasonal frequencies, so the exact likelihood
    blows up the least departure from it, even the linearisation's own. This error absorbs such
    departures. It is fitted once, with `phi` and `phi_d`, at the best guess of the rest.
    """
    if timing.growth_window == timing.per_row:
        return 0.0
    guesses, scale = macro_guesses(growth.T, timing, np.empty(0)), growth[:, GD].std()
    unit = Layout.of(timing, scale)
    fits = log_densities(guesses, growth, unit._replace(error=0.1 * unit.error)).sum(axis=1)
    guess = guesses[np.argmax(np.nan_to_num(fits, nan=-np.inf))]

    def cost(logs: Array) -> float:
        factors, p = np.exp(logs), guess.copy()
        p[[PHI, PHI_D]] *= factors[1:]
        layout = unit._replace(error=factors[0] * unit.error)
        return float(np.nan_to_num(-log_densities(p[None], growth, layout).mean(), nan=1e10))

    found = optimize.minimize(cost, [-2.0, 0, 0], method="L-BFGS-B", bounds=[(-9, 3)] * 3)
    return float(scale * np.exp(found.x[0]))


def _prepared(data: Data, timing: Timing, error: float | None) -> tuple[Array, Layout]:
    growth = np.ascontiguousarray(data.columns("g", "gd"))
    return growth, Layout.of(timing, dividend_error(growth, timing) if error is None else error)


def kalman_step(data: Data, timing: Timing, error: float | None = None) -> Step:
    """Step one by maximum likelihood. `nu` and `sigma_w` do not enter it.

    `error` replaces the fitted `dividend_error`.
    """
    growth, layout = _prepared(data, timing, error)
    return Step.from_likelihood(
        "macro",
        macro_parameters(timing.per_year),
        partial(_log_densities, growth, layout),
        analytic=True,
        guesses=partial(macro_guesses, growth.T, timing),
    )


def smoothed_component(
    values: Mapping[str, float], data: Data, timing: Timing, error: float | None = None
) -> pd.DataFrame:
    """`x` at each row's end given the whole sample, with a 90% band from `lower` to `upper`.

    It is in units of growth per decision period, and takes `values` as known. The backward pass
    is Durbin and Koopman's fixed-interval smoother.
    """
    growth, layout = _prepared(data, timing, error)
    p, size = vector({name: values[name] for name in MACRO if name in values}), len(layout.source)
    densities, trace = np.empty(len(growth)), np.empty((len(growth), 4, size))
    run_filter(p, growth, layout, densities, trace)
    if not np.isfinite(densities).all():
        raise SettingsError("growth has no density at these values; phi_d must be positive")

    k = size - X
    transition = np.eye(k + 1, k)[layout.source]
    transition[:, 0] = system(p, layout)[0]
    x, variance = np.empty(len(growth)), np.empty(len(growth))
    # The score and the information that the later rows hold about the state.
    score, information = np.zeros(k), np.zeros((k, k))
    for t in reversed(range(len(growth))):
        gains, mean, spread = trace[t, :2], trace[t, 2], trace[t, 3]
        x[t] = mean[X] + spread[X:] @ score
        variance[t] = spread[X] - spread[X:] @ information @ spread[X:]
        seen = np.array([transition[G], transition[GD] - gains[G, GD] * transition[G]])
        carried, weighted = transition[X:] - gains[:, X:].T @ seen, seen.T / spread[:X]
        score = weighted @ mean[:X] + carried.T @ score
        information = weighted @ seen + carried.T @ information @ carried
    half = ndtri(0.95) * np.sqrt(np.maximum(variance, 0))
    return pd.DataFrame({"x": x, "lower": x - half, "upper": x + half}, data.frame.index)
