"""The time-series moments of consumption and dividend growth, in the sample and in the models.

Constantinides and Ghosh (2008), appendices A.1 and A.4.
"""

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.system import GD, STATES, G, System, fill, workspace
from lrrbayes.estimators.observable_sdf.observations import Observations
from lrrbayes.estimators.observable_sdf.parameters import GROWTH_PARAMETERS, system_for
from lrrbayes.statespace.autocovariance import period_covariances
from lrrbayes.statespace.fourth_moments import even_moments

# The first seven moments of either economy identify its first seven parameters.
_SHARED = ("mean g", "var g", "autocov g 1", "var gd", "autocov gd 1", "cov g gd")
_ONE_PERIOD = np.ones(1)


def moment_names(cointegrated: bool) -> tuple[str, ...]:
    """The seven moments of the cointegrated economy, or the nine of the other."""
    return _SHARED + (("autocov g 2",) if cointegrated else ("mean gd", "var g^2", "var gd^2"))


def contributions(rows: Observations, cointegrated: bool) -> Array:
    """One row a period, whose means are the sample moments."""
    (g_before, g, g_after), (gd_before, gd) = rows.g.T, rows.gd.T
    c, d = g - g.mean(), gd - gd.mean()
    c_before, d_before = g_before - g_before.mean(), gd_before - gd_before.mean()
    columns = [g, c * c, c * c_before, d * d, d * d_before, c * d]
    if cointegrated:
        columns += [(g_after - g_after.mean()) * c_before]
    else:
        columns += [gd, *((y**2 - np.mean(y**2)) ** 2 for y in (g, gd))]
    return np.column_stack(columns)


@compiled
def _implied(theta: Array, system: System, cointegrated: bool, fourth: bool) -> Array:
    out, n = np.full((len(theta), 9 if fourth else 7), np.nan, theta.dtype), system.n
    m, registers = workspace(system, theta)
    within, response = np.empty((2, 2 * n + 2), theta.dtype), np.empty(n, theta.dtype)
    for row in range(len(theta)):
        if not fill(system, theta, row, m, registers):
            continue
        period_covariances(m, n, within)
        # An autocovariance is the later period's loadings on the states, times the states'
        # covariance with this period's growth; a second lag passes through their transition.
        g_1 = g_2 = gd_1 = 0 * m[0, 0]
        for j in range(n):
            g_1 += m[G, 1 + j] * within[G, n + j]
            gd_1 += m[GD, 1 + j] * within[GD, n + j]
            for i in range(j, n):
                g_2 += m[G, 1 + j] * m[STATES + j, 1 + i] * within[G, n + i]
        var_g, var_gd, both = within[G, 2 * n + G], within[GD, 2 * n + GD], within[G, 2 * n + GD]
        for i, value in enumerate((m[G, 0], var_g, g_1, var_gd, gd_1, both)):
            out[row, i] = value
        out[row, 6] = g_2 if cointegrated else m[GD, 0]
        for series in range(2 * fourth):
            square, fourth_power = even_moments(m, n, series, _ONE_PERIOD, response)
            out[row, 7 + series] = fourth_power - square * square
    return out


def implied(theta: Array, cointegrated: bool) -> Array:
    """*Batched.* The moments in `moment_names`; the first seven if `theta` stops before `nu`."""
    fourth = not cointegrated and theta.shape[1] > GROWTH_PARAMETERS
    system = system_for(cointegrated, None if fourth else GROWTH_PARAMETERS)
    return _implied(np.ascontiguousarray(theta), system, cointegrated, fourth)
