"""Fourth moments of growth under stochastic volatility, with time aggregation.

Given the path of volatility, a row's growth is normal with a variance `V` that is linear in the
past `sigma_t^2`. So its fourth central moment is `3 (E[V]^2 + Var V)` and its third is zero.
Without aggregation this gives Grammig and Schaub's (2014) equations A-1 and A-2.
"""

from typing import Any

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.economies.longrun.moment_set import MomentSet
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
from lrrbayes.economies.longrun.timing import Timing


@kernel
def even_moments(p: Array, mean: Any, leverage: Any, noise: Any, weights: Array) -> tuple[Any, Any]:
    """`E[y^2]` and `E[y^4]` for `y` the `weights` on `mean + leverage x + noise sigma_t eta'`."""
    rho, nu, on_x = p[RHO], p[NU], leverage * p[PHI_E]
    level = pairs = running = response = weight = 0 * rho
    for lag in range(len(weights) + 1):
        tap = weights[lag] if lag < len(weights) else 0.0
        weight = noise * noise * tap * tap + on_x * on_x * response * response
        response = rho * response + tap
        running = nu * running + weight
        level, pairs = level + weight, pairs + weight * (2 * running - weight)
    # Beyond the filter the weights fall geometrically.
    r = rho * rho
    level = level + weight * r / (1 - r)
    tail = 2 * running * r * nu + weight * r * r / (1 - r * r) * (1 + r * nu)
    pairs = pairs + weight * tail / (1 - r * nu)
    total, variance = mean * weights.sum(), p[SIGMA] * p[SIGMA] * level
    central = 3 * (variance * variance + pairs * p[SIGMA_W] * p[SIGMA_W] / (1 - nu * nu))
    square = total * total
    return square + variance, square * (square + 6 * variance) + central


@kernel
def _power_moments(theta: Array, dividends: bool, weights: Array) -> Array:
    out = np.full((2, len(theta)), np.nan, theta.dtype)
    for row, p in enumerate(theta):
        if max(abs(p[RHO].real), abs(p[NU].real)) >= 1:
            continue
        if dividends:
            out[0, row], out[1, row] = even_moments(p, p[MU_D], p[PHI], p[PHI_D], weights)
        else:
            out[0, row], out[1, row] = even_moments(p, p[MU_C], 1.0, 1.0, weights)
    return out


def power_moments(theta: Array, timing: Timing, series: str) -> Array:
    """*Batched.* A row of `E[y^2]` and one of `E[y^4]`, for `y` the column `g` or `gd`."""
    return _power_moments(np.ascontiguousarray(theta), series == "gd", timing.filter(series))


def fourth_moments(growth: Array, timing: Timing) -> MomentSet:
    """The means of `g^4` and `gd^4`."""

    def exact(theta: Array) -> Array:
        return np.column_stack([power_moments(theta, timing, name)[1] for name in ("g", "gd")])

    def sample(series: Array) -> Array:
        return np.square(np.square(series[:2])).mean(axis=(1, 2))

    return MomentSet(["mean g^4", "mean gd^4"], sample, growth.T**4, exact)
