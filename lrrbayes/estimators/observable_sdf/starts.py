"""Starts for the global search: the priors' quasi-random points, moved towards the data."""

from functools import cache

import numpy as np
from scipy.special import log_expit
from scipy.stats import qmc

from lrrbayes.core.typing import Array
from lrrbayes.estimators.observable_sdf.inversion import coefficients
from lrrbayes.estimators.observable_sdf.parameters import economy_for, structural_parameters
from lrrbayes.problem.scores import from_scores

# Points spread over the priors; a power of two, which keeps Sobol's sequence balanced.
_COUNT = 1024


@cache
def _prior_points(per_year: int, cointegrated: bool) -> Array:
    parameters = structural_parameters(per_year, cointegrated)
    scores = qmc.MultivariateNormalQMC(np.zeros(len(parameters)), seed=0).random(_COUNT)
    return from_scores(parameters, scores)


def _columns(points: Array, cointegrated: bool) -> dict[str, Array]:
    """Views of the columns, by parameter."""
    return dict(zip(economy_for(cointegrated).names, points.T, strict=True))


def growth_starts(per_year: int, cointegrated: bool, observed: Array) -> Array:
    """Points that about match the `observed` means and variances of growth."""
    points = _prior_points(per_year, cointegrated).copy()
    p = _columns(points, cointegrated)
    mean_g, var_g, autocovariance, var_gd = observed[:4]
    var_x = np.clip(autocovariance / p["rho"], 0.02 * var_g, 0.8 * var_g)
    level = var_g - var_x
    p["mu_c"][:] = mean_g
    p["sigma"][:] = np.sqrt(level)
    p["phi_e"][:] = np.sqrt(var_x * (1 - p["rho"] ** 2) / level)
    loading, own = (1 + p["lambda_sx"], p["phi_s"]) if cointegrated else (p["phi"], p["phi_d"])
    own[:] = np.sqrt(np.maximum(var_gd - loading**2 * var_x, 0.2 * var_gd) / level)
    if not cointegrated:
        p["mu_d"][:] = observed[6]
    return points


def price_starts(points: Array, per_year: int, cointegrated: bool, mean_zm: float) -> Array:
    """`points` with a mostly positive variance, and the `delta` that about gives `mean_zm`."""
    points = points.copy()
    p = _columns(points, cointegrated)
    highest = p["sigma"] ** 2 * np.sqrt(np.maximum(1 - p["nu"] ** 2, 0))
    p["sigma_w"] *= highest / (p["sigma_w"] + highest)
    p["delta"][:] = 0.9 ** (1 / per_year)
    for _ in range(4):
        # ln kappa1_m moves about one for one with ln delta. Without a price, step back.
        with np.errstate(invalid="ignore"):
            move = log_expit(mean_zm) - log_expit(coefficients(points, cointegrated)[1][:, 1])
        p["delta"] *= np.exp(np.clip(np.nan_to_num(move, nan=-0.03 / per_year), -0.1, 0.1))
    return points
