"""The dividend claim when dividends and consumption are cointegrated, as compiled kernels.

With `s' = lambda_sx x + rho_s s + phi_s sigma_t u'` and `gd' = g' + s' - s` (Constantinides and
Ghosh 2008, equations 14-17), wealth, the pricing kernel and the risk-free rate are those of the
long-run risk economy. The price-dividend ratio gains a term `A3 s`. Once that is substituted, the
claim is priced like one of that economy's, so its formulas are reused.
"""

import math
from typing import Any

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.economies.cointegrated.parameters import LAMBDA_SX, PHI_S, RHO_S
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.parameters import (
    DELTA,
    GAMMA,
    MU_C,
    NU,
    PHI_E,
    PSI,
    RHO,
    SIGMA,
    SIGMA_W,
)


@kernel
def _residual_loading(k: Any, p: Array) -> Any:
    return (p[RHO_S] - 1) / (1 - k * p[RHO_S])


@kernel
def _equivalent(k: Any, p: Array, m: eq.Pricing) -> tuple[Any, eq.Pricing]:
    """The parameters and pricing kernel of the claim without `s` that has the same price."""
    kept = 1 + k * _residual_loading(k, p)
    macro = (p[MU_C], p[MU_C], p[RHO], p[PHI_E], p[SIGMA], 1 + kept * p[LAMBDA_SX], kept * p[PHI_S])
    # Dividends share consumption's shock: its variance enters as (1 - gamma)^2, not gamma^2.
    extra = 0.5 - p[GAMMA]
    m0, drift = m.m0 + extra * p[SIGMA] * p[SIGMA], m.drift + extra
    shifted = eq.Pricing(m.z_bar, m.kappa1, m.B1, m.B2, m.h, m0, drift, m.e_load, m.w_load)
    return (*macro, p[NU], p[SIGMA_W], p[DELTA], p[GAMMA], p[PSI]), shifted


@kernel
def market_target(k: Any, p: Array, m: eq.Pricing) -> Any:
    """What `ln kappa1_m` must be for the cointegrated dividend claim, were it `ln k`."""
    plain, shifted = _equivalent(k, p, m)
    return eq.market_target(k, plain, shifted)


@kernel
def _market_root(p: Array) -> tuple[float, float]:
    return eq.lowest_root(market_target, p, eq.pricing(p))


@kernel
def prices(p: Array, cointegrated: bool) -> tuple[eq.Pricing, eq.Claim, Any]:
    """The pricing kernel, the dividend claim and its loading `A3` on `s`, in either economy."""
    if not cointegrated:
        m, market = eq.equilibrium(p)
        return m, market, 0 * p[0]
    m = eq.pricing(p)
    y = slope = math.nan
    if not math.isnan(m.z_bar.real):
        y, slope = _market_root(np.ascontiguousarray(p.real))
    z, kappa0, k = eq.linearisation_point(y, slope, market_target(math.exp(y), p, m))
    plain, shifted = _equivalent(k, p, m)
    A1, A2, _ = eq.market_terms(k, plain, shifted)
    return m, eq.Claim(z, kappa0, k, A1, A2), _residual_loading(k, p)
