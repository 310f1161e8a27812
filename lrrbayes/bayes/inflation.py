"""Frazier and Drovandi's (2021) variance inflation, with the inflation factors integrated out.

    errors ~ Normal(0, S + diag(s_j^2 g_j^2)),    g_j ~ Exponential(mean 0.5), independently.

For one moment, or for independent ones, the integral over each `g_j` is a function of one error,
which is tabulated. For correlated moments it is approximated, as in expectation propagation: moment
`j` has that same integral at its *residual*, the part of its error that the other moments do not
predict. The prediction allows for the others' own misfits, which depend on their residuals in turn,
so all are found by a few sweeps. docs/posterior.md has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_laguerre

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.jit import compiled, in_place
from lrrbayes.core.typing import Array

# The prior mean of an inflation factor, which is Frazier and Drovandi's.
MEAN_INFLATION = 0.5
# For reports alone: a moment is missed if its factor is as large as this share of the prior's are.
MISS_CHANCE = 0.05

# The rest only set the integral's accuracy, which tests/bayes/test_misfit.py checks.
# Gauss-Laguerre nodes for a factor. They reach 117, which suits an error of 1800 standard errors.
_QUADRATURE = roots_laguerre(64)
# Points in each table, whose linear interpolation is then right to 0.001 for errors up to 10.
_KNOTS = 256
# Each sweep moves the residuals by this share of the way; a whole step can oscillate.
_DAMPING = 0.7
# A fixed number keeps the density a continuous function of the errors.
_SWEEPS = 6


class Inflation(NamedTuple):
    """What integrates the factors out. Each table has a row for a moment, and a column for a knot.

    Attributes:
        added: By moment, the prior mean of the variance that it gains.
        unit: By moment, the standard deviation of its residual when each `g_j^2` is at its prior
            mean. The fields below measure errors, residuals and misfits in these units.
        partial: A residual is its error plus this matrix times the errors net of their misfits.
        noise: The part of a residual that is not put down to misfit.
        log_ratio: The log of a residual's integral, over the standard normal density of its noise.
        missed: Given the residual, the chance that the factor is in its prior's top `MISS_CHANCE`.
    """

    added: Array
    unit: Array
    partial: Array
    noise: Array
    log_ratio: Array
    missed: Array

    @classmethod
    def none(cls) -> "Inflation":
        """No inflation, with the types that compiled code expects."""
        empty = np.empty((0, 0))
        return cls(np.empty(0), np.empty(0), empty, empty, empty, empty)


def inflate(covariance: Array, deviations: Array) -> tuple[Array, Inflation]:
    """The whitener of the errors' mean covariance, and the tables.

    `deviations` are the `s_j`; a moment with zero is never inflated.
    """
    mean_added = 2 * (MEAN_INFLATION * deviations) ** 2
    whitener = Spectrum.of(covariance + np.diag(mean_added)).whitener()
    precision = whitener.T @ whitener
    # A moment without any variance has no weight, and any unit serves it.
    unit = np.where(np.diag(precision) > 0, np.diag(precision), 1.0) ** -0.5
    partial = precision * np.outer(unit, unit)
    np.fill_diagonal(partial, 0)
    uninflated = np.maximum(1 - mean_added / unit**2, 0)
    tables = np.array(
        [_tabulate(*pair) for pair in zip(uninflated, deviations / unit, strict=True)]
    )
    by_kind = np.ascontiguousarray(tables.transpose(1, 0, 2))
    return whitener, Inflation(mean_added, unit, partial, *by_kind)


def _tabulate(uninflated: float, deviation: float) -> tuple[Array, Array, Array]:
    """`noise`, `log_ratio` and `missed` for a residual whose variance is
    `uninflated + (deviation * g)^2`."""
    residual = (1 - np.arange(_KNOTS) / _KNOTS) ** -2.0 - 1
    if not deviation:
        return residual, np.zeros(_KNOTS), np.zeros(_KNOTS)
    nodes, weights = _QUADRATURE
    factors = MEAN_INFLATION * nodes
    variance = uninflated + (deviation * factors) ** 2
    terms = np.log(weights / np.sqrt(variance)) - np.outer(residual**2 / 2, 1 / variance)
    highest = terms.max(axis=1)
    shares = np.exp(terms - highest[:, None])
    total = shares.sum(axis=1)
    shares /= total[:, None]
    noise = residual * (shares @ (1 / variance))
    # A node stands for the stretch of factors that has its weight; one straddles the threshold.
    above = np.clip((MISS_CHANCE - np.cumsum(weights[::-1])[::-1]) / weights + 1, 0, 1)
    return noise, highest + np.log(total) + noise**2 / 2, shares @ above


@in_place
def _write_roots(residuals: Array, roots: Array) -> None:
    """What `look_up` needs of each residual. In a loop of its own it takes vector instructions."""
    for j in range(len(roots)):
        for row in range(roots.shape[1]):
            roots[j, row] = 1 / math.sqrt(1 + abs(residuals[j, row].real))


@in_place
def look_up(table: Array, moment: int, residual: Any, root: float, odd: bool) -> Any:
    """An even or `odd` function of a real or complex residual, from its values at the knots.

    Knot `k` is at the residual `(1 - k / _KNOTS)^-2 - 1`.
    """
    position = _KNOTS * (1 - root)
    knot = np.uintp(position if position < _KNOTS - 2 else _KNOTS - 2)
    rise = table[moment, knot + np.uintp(1)] - table[moment, knot]
    value = table[moment, knot] + rise * (position - knot)
    slope = rise * (_KNOTS / 2) * root * root * root
    sign = math.copysign(1.0, residual.real)
    imaginary = residual - residual.real
    return sign * value + slope * imaginary if odd else value + sign * slope * imaginary


@compiled
def remove_misfits(errors: Array, inflation: Inflation) -> tuple[Array, Array]:
    """Take the misfits out of `errors`, (moment, row), in place. Returns residuals and roots."""
    count, rows = errors.shape
    unit, noise = inflation.unit, inflation.noise
    given = np.empty_like(errors)
    residuals = np.empty_like(errors)
    for j in range(count):
        for row in range(rows):
            given[j, row] = residuals[j, row] = errors[j, row] * (1 / unit[j])
    roots = np.empty(errors.shape)
    net = np.empty_like(errors)
    predicted = np.empty_like(errors)
    for sweep in range(_SWEEPS + 1):
        _write_roots(residuals, roots)
        for j in range(count):
            for row in range(rows):
                residual = residuals[j, row]
                misfit = residual - look_up(noise, j, residual, roots[j, row], True)
                net[j, row] = given[j, row] - misfit
        if sweep == _SWEEPS:
            break
        # Real and imaginary parts, side by side, make one real matrix product.
        np.dot(inflation.partial, net.view(np.float64), predicted.view(np.float64))
        for j in range(count):
            for row in range(rows):
                gap = given[j, row] + predicted[j, row] - residuals[j, row]
                residuals[j, row] += _DAMPING * gap
    for j in range(count):
        for row in range(rows):
            errors[j, row] = net[j, row] * unit[j]
    return residuals, roots
