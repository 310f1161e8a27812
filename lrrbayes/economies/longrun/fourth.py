"""Fourth moments of growth under stochastic volatility, with time aggregation.

Given the path of volatility, a row's growth is normal with a variance `V` that is linear in the
past `sigma_t^2`. So its fourth central moment is `3 (E[V]^2 + Var V)` and its third is zero.
Without aggregation this gives Grammig and Schaub's (2014) equations A-1 and A-2.
"""

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.economies.longrun.moment_set import MomentSet
from lrrbayes.economies.longrun.parameters import MACRO
from lrrbayes.economies.longrun.timing import Timing


def power_moments(theta: Array, timing: Timing, series: str) -> tuple[Array, Array]:
    """*Batched.* `E[y^2]` and `E[y^4]` for `y` the column `g` or `gd`.

    The variance of squared growth is the second less the square of the first.
    """
    mu_c, mu_d, rho, phi_e, sigma, phi, phi_d, nu, sigma_w = theta[:, : len(MACRO)].T
    mean, leverage, noise = (mu_c, 1.0, 1.0) if series == "g" else (mu_d, phi, phi_d)
    weights = timing.filter(series)
    level = pairs = running = response = weight = 0 * rho
    for tap in np.r_[weights, 0.0]:
        weight = (noise * tap) ** 2 + (leverage * phi_e * response) ** 2
        response = rho * response + tap
        running = nu * running + weight
        level, pairs = level + weight, pairs + weight * (2 * running - weight)
    # Beyond the filter the weights fall geometrically.
    r = rho**2
    level = level + weight * r / (1 - r)
    tail = 2 * running * r * nu + weight * r**2 / (1 - r**2) * (1 + r * nu)
    pairs = pairs + weight * tail / (1 - r * nu)
    mean, variance = mean * weights.sum(), sigma**2 * level
    central = 3 * (variance**2 + pairs * sigma_w**2 / (1 - nu**2))
    return mean**2 + variance, mean**4 + 6 * mean**2 * variance + central


def fourth_moments(growth: Array, timing: Timing) -> MomentSet:
    """The means of `g^4` and `gd^4`."""

    def exact(theta: Array) -> Array:
        return np.column_stack([power_moments(theta, timing, name)[1] for name in ("g", "gd")])

    def sample(series: Array) -> Array:
        return np.square(np.square(series[:2])).mean(axis=(1, 2))

    return MomentSet(["mean g^4", "mean gd^4"], sample, growth.T**4, exact)
