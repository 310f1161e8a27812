"""The solved economies, for people: named coefficients, and errors that say what has no price."""

import math
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.economies.cointegrated import inversion
from lrrbayes.economies.cointegrated.equilibrium import market_target, prices
from lrrbayes.economies.cointegrated.parameters import COEFFICIENTS, vector
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun import solution as longrun
from lrrbayes.economies.longrun.parameters import SIGMA
from lrrbayes.errors import NoSolutionError


def require_prices(p: Array, cointegrated: bool) -> tuple[eq.Pricing, eq.Claim, float]:
    """`prices`, or an error if there are none."""
    if not cointegrated:
        return *longrun.require_solution(p), 0.0
    m, market, A3 = prices(p, True)
    if math.isnan(market.z_bar):
        ratio = "wealth-consumption" if math.isnan(m.z_bar) else "price-dividend"
        raise NoSolutionError(
            f"the cointegrated model has no solution: no finite {ratio} ratio exists at these "
            "parameters; lower delta or mu_c, or move psi towards 1"
        )
    return m, market, A3


def _market_targets(k: Array, p: Array, m: eq.Pricing) -> Array:
    return np.array([market_target(each, p, m) for each in k])


def second_roots(p: Array, cointegrated: bool) -> list[str]:
    """A warning if a linearisation point has a second, higher solution."""
    m, market, _ = require_prices(p, cointegrated)
    return longrun.higher_roots(p, m, market, _market_targets if cointegrated else eq.market_target)


def solve(**params: Any) -> pd.Series:
    """Solve the cointegrated economy at its monthly calibration, changed by `params`.

    The price-dividend ratio is `A0_m + A1_m x + A2_m sigma_t^2 + A3_m s`, and the risk-free rate
    has the suffix `_f`. `c1` to `c5` are NaN if these two do not reveal the states. Any
    warnings are in `attrs["warnings"]`.
    """
    p = vector(params, True)
    m, market, A3 = require_prices(p, True)
    mean_rf, A1_f, A2_f = eq.risk_free(p, m)
    variance = p[SIGMA] ** 2
    solution = pd.Series(
        {
            "z_bar": m.z_bar,
            "zm_bar": market.z_bar,
            "kappa0_m": market.kappa0,
            "kappa1_m": market.kappa1,
            "A0_m": market.z_bar - market.A2 * variance,
            "A1_m": market.A1,
            "A2_m": market.A2,
            "A3_m": A3,
            "A0_f": mean_rf - A2_f * variance,
            "A1_f": A1_f,
            "A2_f": A2_f,
            "mean_rf": mean_rf,
            **dict(zip(COEFFICIENTS, inversion.coefficients(p[None], True)[0][0], strict=True)),
        }
    )
    solution.attrs["warnings"] = second_roots(p, True)
    return solution
