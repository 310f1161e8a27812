"""The solved cointegrated economy, for people."""

from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.estimators.observable_sdf import inversion
from lrrbayes.estimators.observable_sdf.parameters import COEFFICIENTS, economy_for
from lrrbayes.implied import solution as longrun

_PRICE = ("z_bar", "zm_bar", "kappa0_m", "kappa1_m", "A0_m", "A1_m", "A2_m")
_RATE = ("A0_f", "A1_f", "A2_f", "mean_rf")


def solve(**params: Any) -> pd.Series:
    """Solve the cointegrated economy.

    Args:
        **params: Changes to its monthly calibration.

    Returns:
        The coefficients. The price-dividend ratio is `A0_m + A1_m x + A2_m sigma_t^2 + A3_m s`, and
        the risk-free rate has the suffix `_f`. `c1` to `c5` are NaN if these two do not reveal the
        states. Any warnings are in `attrs["warnings"]`.

    Examples:
        >>> from lrrbayes.economies import cointegrated
        >>> bool(cointegrated.solve(gamma=8)["A3_m"] < 0)
        True
    """
    solved = longrun.solve(params, economy=economy_for(cointegrated=True))
    theta = np.array([list(solved.params.values())])
    coefficients = inversion.coefficients(theta, cointegrated=True)[0][0]
    solution = pd.Series(
        {name: getattr(solved, name) for name in _PRICE}
        | {"A3_m": solved.loadings["s"]["zm"]}
        | {name: getattr(solved, name) for name in _RATE}
        | dict(zip(COEFFICIENTS, coefficients, strict=True))
    )
    solution.attrs["warnings"] = solved.warnings
    return solution
