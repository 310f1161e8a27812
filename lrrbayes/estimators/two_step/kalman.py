"""The Gaussian likelihood of consumption and dividend growth, and the smoothed long-run component.

Volatility is constant, and time aggregation is to first order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtri

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.base import Systems
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.errors import SettingsError
from lrrbayes.estimators.two_step.guesses import macro_guesses
from lrrbayes.moments.statistics import growth_of
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.scores import prior_median
from lrrbayes.statespace.filter import log_densities
from lrrbayes.statespace.layout import Block, Layout, make_layout
from lrrbayes.statespace.smoother import smooth


def _is_trailing(timing: Timing) -> bool:
    return timing.growth_window > timing.per_row


@dataclass(frozen=True)
class _GrowthFilter:
    """The filter of `g` and `gd`, where `error` is the sd of an error in trailing dividends."""

    economy: TimedEconomy
    systems: Systems
    layout: Layout
    error: float = 0.0

    @classmethod
    def of(cls, columns: Columns, economy: TimedEconomy) -> "_GrowthFilter":
        if (systems := economy.linear_systems(GROWTH)) is None:
            raise SettingsError(
                f"the economy {economy.economy.name!r} is not a linear system, so it has no Kalman "
                "likelihood; use macro_moments='bands'"
            )
        g, gd = map(economy.timing.observable, GROWTH)
        if g.error not in economy.names:
            g = g._replace(error="")
        if _is_trailing(economy.timing):
            gd = gd._replace(error="trailing")
        states = economy.economy.linear_states(economy.names, GROWTH)
        layout = make_layout([Block(growth_of(columns).T, [g, gd])], len(states))
        return cls(economy, systems, layout)

    def sds(self, theta: Array) -> Array:
        """Those of the layout's errors: of `g` if it has one, and then of trailing dividends."""
        sds = np.full((len(theta), self.layout.errors.shape[2]), self.error, theta.dtype)
        if self.economy.timing.observable("g").error in self.economy.names:
            sds[:, 0] = self.economy.error_sds(theta, "g")
        return sds

    def log_densities(self, theta: Array) -> Array:
        theta = np.asarray(theta, np.result_type(theta, float))
        return log_densities(self.systems(theta), self.sds(theta), self.layout)


def dividend_error(
    columns: Columns, economy: TimedEconomy, parameters: Sequence[Parameter]
) -> float:
    """The standard deviation of an error in the log of trailing dividends; zero for flows.

    A sum over several rows has no variance at the seasonal frequencies, so the exact likelihood
    blows up the least departure from it, even the linearisation's own. This error absorbs such
    departures. It is fitted once, with the size of expected and of unexpected dividend growth,
    at the best guess of the `parameters`.
    """
    if not _is_trailing(economy.timing):
        return 0.0
    scale = columns["gd"].std()
    trial = replace(_GrowthFilter.of(columns, economy), error=0.1 * scale)
    guesses = macro_guesses(columns, economy, np.empty(0))
    centres = [prior_median(p) if p.fixed is None else p.fixed for p in parameters]
    guesses = np.where(np.isnan(guesses), centres, guesses)
    fits = trial.log_densities(guesses).sum(axis=1)
    best = guesses[[np.argmax(np.nan_to_num(fits, nan=-np.inf))]]
    system = trial.systems(best)

    def cost(logs: Array) -> float:
        error, expected, unexpected = np.exp(logs)
        scaled = system._replace(H=system.H * [[1], [expected]], D=system.D * [[1], [unexpected]])
        sds = replace(trial, error=error * scale).sds(best)
        return float(np.nan_to_num(-log_densities(scaled, sds, trial.layout).mean(), nan=1e10))

    found = optimize.minimize(cost, [-2.0, 0, 0], method="L-BFGS-B", bounds=[(-9, 3)] * 3)
    return float(scale * np.exp(found.x[0]))


def _filter(
    columns: Columns, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None
) -> _GrowthFilter:
    error = dividend_error(columns, economy, parameters) if error is None else error
    return replace(_GrowthFilter.of(columns, economy), error=error)


def _growth_columns(data: Data) -> dict[str, Array]:
    return dict(zip(GROWTH, data.columns(*GROWTH).T, strict=True))


def likelihood_step(
    data: Data, economy: TimedEconomy, parameters: Sequence[Parameter], error: float | None = None
) -> Step:
    """Step one by maximum likelihood. `error` replaces the fitted `dividend_error`."""
    columns = _growth_columns(data)
    return Step.from_likelihood(
        "macro",
        parameters,
        _filter(columns, economy, parameters, error).log_densities,
        analytic=True,
        guesses=partial(macro_guesses, columns, economy),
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
    growth = _filter(_growth_columns(data), economy, parameters, error)
    system = growth.systems(p[None])
    if (smoothed := smooth(system, growth.sds(p[None]), growth.layout)) is None:
        raise SettingsError("growth has no density at these values; gd needs a shock of its own")
    loadings = np.r_[np.zeros(len(GROWTH)), system.H[0, 0]]
    x = smoothed.means @ loadings
    half = ndtri(0.95) * np.sqrt(np.maximum(smoothed.covariances @ loadings @ loadings, 0))
    return pd.DataFrame({"x": x, "lower": x - half, "upper": x + half}, data.frame.index)
