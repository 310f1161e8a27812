"""The time-series moments of consumption and dividend growth, in the sample and in the models.

Constantinides and Ghosh (2008), appendices A.1 and A.4.
"""

from typing import Any

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.economies.cointegrated.observations import Observations
from lrrbayes.economies.cointegrated.parameters import LAMBDA_SX, PHI_S, RHO_S
from lrrbayes.economies.longrun.fourth import even_moments
from lrrbayes.economies.longrun.parameters import (
    MU_C,
    MU_D,
    NU,
    PHI,
    PHI_D,
    PHI_E,
    RHO,
    SIGMA,
    SIGMA_W,
)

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


@kernel
def _variance_of_x(p: Array) -> Any:
    return p[PHI_E] * p[PHI_E] * p[SIGMA] * p[SIGMA] / (1 - p[RHO] * p[RHO])


@kernel
def _variance_of_square(p: Array, mean: Any, on_x: Any, on_shock: Any) -> Any:
    """Of `mean + on_x x + on_shock sigma_t eta'`."""
    second, fourth = even_moments(p, mean, on_x, on_shock, _ONE_PERIOD)
    return fourth - second * second


@kernel
def state_moments(p: Array) -> tuple[Any, Any, Any]:
    """The variance of `x`, the slope of `s` on it, and the variance of `s`."""
    rho, rho_s, lam, own = p[RHO], p[RHO_S], p[LAMBDA_SX], p[PHI_S] * p[SIGMA]
    var_x, slope = _variance_of_x(p), lam * rho / (1 - rho * rho_s)
    return var_x, slope, (lam * (lam + 2 * rho_s * slope) * var_x + own * own) / (1 - rho_s * rho_s)


@kernel
def _cointegrated_dividends(p: Array) -> tuple[Any, Any, Any]:
    """The variance and autocovariance of `gd`, and its covariance with `g`."""
    level, rho, rho_s, lam = p[SIGMA] * p[SIGMA], p[RHO], p[RHO_S], p[LAMBDA_SX]
    own, a, b = p[PHI_S] * p[PHI_S] * level, 1 + lam, rho_s - 1
    var_x, slope, var_s = state_moments(p)
    xs = slope * var_x
    # The covariances of expected dividend growth, a x + b s, with x and with s.
    with_x, with_s = a * var_x + b * xs, a * xs + b * var_s
    autocovariance = a * rho * with_x + b * (lam * with_x + rho_s * with_s + own)
    return a * with_x + b * with_s + level + own, autocovariance, with_x + level


@kernel
def implied(theta: Array, cointegrated: bool) -> Array:
    """*Batched.* The moments in `moment_names`; the first seven if `theta` stops before `nu`."""
    fourth = not cointegrated and theta.shape[1] > SIGMA_W
    out = np.empty((len(theta), 9 if fourth else 7), theta.dtype)
    for row in range(len(theta)):
        p, m = theta[row], out[row]
        other = p[RHO_S] if cointegrated else p[NU] if fourth else p[RHO]
        if max(abs(p[RHO].real), abs(other.real)) >= 1:
            m[:] = np.nan
            continue
        level, var_x = p[SIGMA] * p[SIGMA], _variance_of_x(p)
        m[0], m[1], m[2] = p[MU_C], var_x + level, p[RHO] * var_x
        if cointegrated:
            m[3], m[4], m[5] = _cointegrated_dividends(p)
            m[6] = p[RHO] * m[2]
        else:
            levered = p[PHI] * p[PHI] * var_x
            m[3] = levered + p[PHI_D] * p[PHI_D] * level
            m[4], m[5], m[6] = p[RHO] * levered, p[PHI] * var_x, p[MU_D]
        if fourth:
            m[7] = _variance_of_square(p, p[MU_C], 1.0, 1.0)
            m[8] = _variance_of_square(p, p[MU_D], p[PHI], p[PHI_D])
    return out
