"""Starts for the global search: the priors' quasi-random points, moved towards the data."""

from functools import cache

import numpy as np
from scipy.special import log_expit
from scipy.stats import qmc

from lrrbayes._typing import Array
from lrrbayes.economies.cointegrated.inversion import coefficients
from lrrbayes.economies.cointegrated.parameters import LAMBDA_SX, structural_parameters
from lrrbayes.economies.longrun.parameters import (
    DELTA,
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
from lrrbayes.problem.scores import from_scores

_COUNT = 1024


@cache
def _prior_points(per_year: int, cointegrated: bool) -> Array:
    parameters = structural_parameters(per_year, cointegrated)
    scores = qmc.MultivariateNormalQMC(np.zeros(len(parameters)), seed=0).random(_COUNT)
    return from_scores(parameters, scores)


def growth_starts(per_year: int, cointegrated: bool, observed: Array) -> Array:
    """Points that about match the `observed` means and variances of growth."""
    points = _prior_points(per_year, cointegrated).copy()
    mean_g, var_g, autocovariance, var_gd = observed[:4]
    rho = points[:, RHO]
    var_x = np.clip(autocovariance / rho, 0.02 * var_g, 0.8 * var_g)
    level = var_g - var_x
    points[:, MU_C], points[:, SIGMA] = mean_g, np.sqrt(level)
    points[:, PHI_E] = np.sqrt(var_x * (1 - rho**2) / level)
    loading = 1 + points[:, LAMBDA_SX] if cointegrated else points[:, PHI]
    points[:, PHI_D] = np.sqrt(np.maximum(var_gd - loading**2 * var_x, 0.2 * var_gd) / level)
    if not cointegrated:
        points[:, MU_D] = observed[6]
    return points


def price_starts(points: Array, per_year: int, cointegrated: bool, mean_zm: float) -> Array:
    """`points` with a mostly positive variance, and the `delta` that about gives `mean_zm`."""
    points = points.copy()
    highest = points[:, SIGMA] ** 2 * np.sqrt(np.maximum(1 - points[:, NU] ** 2, 0))
    points[:, SIGMA_W] = highest * points[:, SIGMA_W] / (points[:, SIGMA_W] + highest)
    points[:, DELTA] = 0.9 ** (1 / per_year)
    for _ in range(4):
        # ln kappa1_m moves about one for one with ln delta. Without a price, step back.
        with np.errstate(invalid="ignore"):
            move = log_expit(mean_zm) - log_expit(coefficients(points, cointegrated)[1][:, 1])
        points[:, DELTA] *= np.exp(np.clip(np.nan_to_num(move, nan=-0.03 / per_year), -0.1, 0.1))
    return points
