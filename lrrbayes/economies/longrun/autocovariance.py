"""Exact second moments of a table's growth rates, for any weighting of their lags.

A *feature* is `sum_h w(h) Cov(a[t+h], b[t])` for `a` and `b` among `g` and `gd`. Aggregation is a
linear filter, so each feature is `loading Var(x) P(rho) + noise N` with `P` a polynomial whose
degree can reach the sample's length. `P` is tabulated once as a cubic spline in `atanh(rho)`,
accurate to about 1e-7, which makes a feature cost nanoseconds whatever its lags.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import convolve

from lrrbayes._numerics import atanh, kernel
from lrrbayes._typing import Array
from lrrbayes.economies.longrun.parameters import PHI, PHI_D, PHI_E, RHO, SIGMA
from lrrbayes.economies.longrun.timing import Timing

# A pair's index is the number of times that gd appears in it.
PAIRS = (("g", "g"), ("gd", "g"), ("gd", "gd"))
GG, DG, DD = range(3)

_REACH, _SPACING = 10.0, 0.025
_KNOTS = np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1)
_BLOCK = 256


class Feature(NamedTuple):
    """Weights on the consecutive lags of one pair, starting at `first_lag`."""

    pair: int
    first_lag: int
    weights: Array


class Table(NamedTuple):
    """Features in the form that `evaluate` takes."""

    spline: Array
    noise: Array
    pairs: Array


def mean_weights(n: int) -> Array:
    """The weights on lags `1 - n` to `n - 1` that give the covariance of two sample means."""
    return (1 - np.abs(np.arange(1 - n, n)) / n) / n


def _decision_lags(feature: Feature, timing: Timing) -> Array:
    """The feature's weights on the absolute lags 0, 1, ... of decision-period growth."""
    lead, base = (timing.filter(name) for name in PAIRS[feature.pair])
    spaced = np.zeros((len(feature.weights) - 1) * timing.per_row + 1)
    spaced[:: timing.per_row] = feature.weights
    weights = convolve(spaced, np.convolve(lead[::-1], base), method="direct")
    lags = feature.first_lag * timing.per_row - (len(lead) - 1) + np.arange(len(weights))
    return np.bincount(np.abs(lags), weights)


def tabulate(features: Sequence[Feature], timing: Timing) -> Table:
    """Prepare `features` for `evaluate`."""
    rho = np.tanh(_KNOTS)
    powers = rho ** np.arange(_BLOCK)[:, None]
    polynomials = [_decision_lags(feature, timing) for feature in features]
    blocks = -(-max(map(len, polynomials)) // _BLOCK)
    with np.errstate(under="ignore"):
        offsets = rho ** (_BLOCK * np.arange(blocks))[:, None]
    for table in (powers, offsets):
        table[np.abs(table) < 1e-100] = 0  # Subnormal numbers are very slow.
    values = []
    for polynomial in polynomials:
        rows = np.pad(polynomial, (0, -len(polynomial) % _BLOCK)).reshape(-1, _BLOCK)
        values.append(((rows @ powers) * offsets[: len(rows)]).sum(axis=0))
    spline = CubicSpline(_KNOTS, np.column_stack(values)).c.transpose(1, 2, 0)
    noise = np.array([polynomial[0] for polynomial in polynomials])
    return Table(np.ascontiguousarray(spline), noise, np.array([f.pair for f in features]))


@kernel
def _loadings(p: Array) -> tuple[tuple, tuple]:
    """By pair, the covariance that comes from `x`, and that from the short-run shocks."""
    variance = p[SIGMA] * p[SIGMA]
    long_run = p[PHI_E] * p[PHI_E] * variance / ((1 - p[RHO]) * (1 + p[RHO]))
    return (
        (long_run, long_run * p[PHI], long_run * p[PHI] * p[PHI]),
        (variance, 0 * variance, variance * p[PHI_D] * p[PHI_D]),
    )


@kernel
def evaluate_into(p: Array, spline: Array, noise: Array, pairs: Array, out: Array) -> bool:
    """Write the features at `p` into `out`; false, with NaN, where `rho` rounds to 1 or -1."""
    u = atanh(p[RHO])
    if not abs(u.real) < _REACH:
        out[:] = np.nan
        return False
    knot = int((u.real + _REACH) / _SPACING)
    d, c = u - _KNOTS[knot], spline[knot]
    persistent, transitory = _loadings(p)
    for f in range(len(out)):
        polynomial = ((c[f, 0] * d + c[f, 1]) * d + c[f, 2]) * d + c[f, 3]
        out[f] = persistent[pairs[f]] * polynomial + transitory[pairs[f]] * noise[f]
    return True


@kernel
def evaluate(theta: Array, spline: Array, noise: Array, pairs: Array) -> Array:
    """*Batched.* The features of a `Table`, given unpacked."""
    out = np.empty((len(theta), len(pairs)), dtype=theta.dtype)
    for row in range(len(theta)):
        evaluate_into(theta[row], spline, noise, pairs, out[row])
    return out


def autocovariances(p: Array, timing: Timing, pair: int, lags: Array) -> Array:
    """`Cov(a[t+h], b[t])` at each lag `h`, straight from the definition."""
    lead, base = (timing.filter(name) for name in PAIRS[pair])
    weights = np.convolve(lead[::-1], base)
    gaps = np.abs(lags[:, None] * timing.per_row - (len(lead) - 1) + np.arange(len(weights)))
    persistent, transitory = _loadings(np.ascontiguousarray(p))
    with np.errstate(under="ignore"):
        powers = p[RHO] ** np.arange(gaps.max() + 1)
    return (persistent[pair] * powers[gaps] + transitory[pair] * (gaps == 0)) @ weights
