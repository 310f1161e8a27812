"""The time-series moments of consumption and dividend growth, in the sample and in the models.

Constantinides and Ghosh (2008), appendices A.1 and A.4.
"""

from functools import cache

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH
from lrrbayes.economies.base import Systems
from lrrbayes.estimators.observable_sdf.observations import Observations
from lrrbayes.estimators.observable_sdf.parameters import GROWTH_PARAMETERS, economy_for
from lrrbayes.statespace.autocovariance import lagged_covariances
from lrrbayes.statespace.fourth_moments import even_moments

# The first seven moments of either economy identify its first seven parameters.
_SHARED = ("mean g", "var g", "autocov g 1", "var gd", "autocov gd 1", "cov g gd")
_ONE_PERIOD = np.ones(1)


def moment_names(cointegrated: bool) -> tuple[str, ...]:
    """The seven moments of the cointegrated economy, or the nine of the other."""
    return _SHARED + (("autocov g 2",) if cointegrated else ("mean gd", "var g^2", "var gd^2"))


def contributions(rows: Observations, cointegrated: bool) -> Array:
    """One row a period, whose means are the sample moments."""
    g_before, g, g_after = rows.g.T
    gd_before, gd = rows.gd.T
    c, d = g - g.mean(), gd - gd.mean()
    c_before, d_before = g_before - g_before.mean(), gd_before - gd_before.mean()
    columns = [g, c * c, c * c_before, d * d, d * d_before, c * d]
    if cointegrated:
        columns += [(g_after - g_after.mean()) * c_before]
    else:
        columns += [gd, *((y**2 - np.mean(y**2)) ** 2 for y in (g, gd))]
    return np.column_stack(columns)


@cache
def _systems(cointegrated: bool, volatility: bool) -> Systems:
    economy = economy_for(cointegrated)
    names = economy.names if volatility else economy.names[:GROWTH_PARAMETERS]
    return economy.linear_systems(names, GROWTH, volatility=volatility)


def implied(theta: Array, cointegrated: bool) -> Array:
    """*Batched.* The moments in `moment_names`; the first seven if `theta` stops before `nu`."""
    fourth = not cointegrated and theta.shape[1] > GROWTH_PARAMETERS
    system = _systems(cointegrated, fourth)(theta)
    lagged = lagged_covariances(system, 2)
    g, gd = range(len(GROWTH))
    columns = [system.d[:, g], lagged[:, 0, g, g], lagged[:, 1, g, g]]
    columns += [lagged[:, 0, gd, gd], lagged[:, 1, gd, gd], lagged[:, 0, g, gd]]
    columns += [lagged[:, 2, g, g] if cointegrated else system.d[:, gd]]
    if fourth:
        no_noise = np.zeros(len(theta), theta.dtype)
        for series in (g, gd):
            square, fourth_power = even_moments(system, series, _ONE_PERIOD, no_noise).T
            columns.append(fourth_power - square * square)
    moments = np.array(columns).T
    moments[np.isnan(system.d[:, g])] = np.nan
    return moments
