"""Exact second moments of a table's series, for any weighting of their lags.

A *feature* is `sum_h w(h) Cov(a[t+h], b[t])`. A row's series is a linear filter of decision-period
ones, and for two of those, with `k >= 1`,

    Cov(a[t+k], b[t]) = sum over states j of  (a's loading on s_j) Cov(s_j[t], b[t]) rho_j^(k-1).

So a feature is a sum over the states of a polynomial in their persistence, whose degree can reach
the sample's length. Each polynomial is tabulated once as a cubic spline in `atanh(rho)`, accurate
to about 1e-7, which makes a feature cost nanoseconds whatever its lags.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from lrrbayes.core.jit import atanh, compiled, in_place
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.system import (
    EXCESS,
    GD,
    LEVEL_ERROR,
    RF,
    STATES,
    VARIANCE,
    ZM,
    G,
    System,
    fill,
    workspace,
)

Pair = tuple[str, str]
GG, DG, DD = GROWTH_PAIRS = (("g", "g"), ("gd", "g"), ("gd", "gd"))

_REACH, _SPACING = 10.0, 0.025
_KNOTS = np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1)
_BLOCK = 256


class Feature(NamedTuple):
    """Weights on the consecutive lags of a pair of series, starting at `first_lag`."""

    pair: Pair
    first_lag: int
    weights: Array


class Table(NamedTuple):
    """Features as sums of *legs*: weights on the lags 0, 1, ... of two rows of the matrix.

    Attributes:
        legs: Each leg's feature, leading row and other row.
        at_zero: Its weight on lag zero.
        spline: By knot and leg, the cubic for the polynomial of its other lags.
        on_error: Each feature's loading on the variance of the error in measured consumption.
    """

    legs: Array
    at_zero: Array
    spline: Array
    on_error: Array


def mean_weights(n: int) -> Array:
    """The weights on lags `1 - n` to `n - 1` that give the covariance of two sample means."""
    return (1 - np.abs(np.arange(1 - n, n)) / n) / n


def _filters(series: str, timing: Timing) -> dict[int, Array]:
    """A table's series as weights, latest period first, on rows of the matrix."""
    if series == "zm":
        # The price is over the mean of the window's dividends, not the last.
        window = timing.price_window
        return {ZM: np.ones(1)} | (
            {GD: np.arange(window - 1, 0, -1) / window} if window > 1 else {}
        )
    if series in ("g", "gd"):
        return {G if series == "g" else GD: timing.filter(series)}
    return {RF if series == "rf" else EXCESS: np.ones(timing.per_row)}


def _filter_pairs(pair: Pair, timing: Timing) -> Iterator[tuple[int, int, int, Array]]:
    """Two rows, and the first lag and weights by which their covariances make that of `pair`."""
    for (a, lead), (b, base) in product(*(_filters(name, timing).items() for name in pair)):
        yield a, b, 1 - len(lead), np.convolve(lead[::-1], base)


def _error_loadings(pair: Pair, lags: Array) -> Array:
    """An error in the log level of consumption enters `g` as its change."""
    return (2.0 * (lags == 0) - (np.abs(lags) == 1)) * (pair == GG)


def _legs(feature: Feature, timing: Timing) -> dict[tuple[int, int], Array]:
    spaced = np.zeros((len(feature.weights) - 1) * timing.per_row + 1)
    spaced[:: timing.per_row] = feature.weights
    parts: dict[tuple[int, int], list[tuple[Array, Array]]] = {}
    for a, b, first, taps in _filter_pairs(feature.pair, timing):
        weights = np.convolve(spaced, taps)
        lags = feature.first_lag * timing.per_row + first + np.arange(len(weights))
        for rows, side in (((a, b), lags >= 0), ((b, a), lags < 0)):
            if side.any():
                parts.setdefault(rows, []).append((np.abs(lags[side]), weights[side]))
    return {
        rows: np.bincount(*map(np.concatenate, zip(*x, strict=True))) for rows, x in parts.items()
    }


def tabulate(features: Sequence[Feature], timing: Timing) -> Table:
    """Prepare `features` for `add_features`."""
    legs = {(i, *rows): w for i, f in enumerate(features) for rows, w in _legs(f, timing).items()}
    rho = np.tanh(_KNOTS)
    blocks = -(-max(map(len, legs.values())) // _BLOCK)
    with np.errstate(under="ignore"):
        powers = rho ** np.arange(_BLOCK)[:, None]
        offsets = rho ** (_BLOCK * np.arange(blocks))[:, None]
    for table in (powers, offsets):
        table[np.abs(table) < 1e-100] = 0  # Subnormal numbers are very slow.
    values = []
    for weights in legs.values():
        rows = np.pad(weights[1:], (0, (1 - len(weights)) % _BLOCK)).reshape(-1, _BLOCK)
        values.append(((rows @ powers) * offsets[: len(rows)]).sum(axis=0))
    spline = CubicSpline(_KNOTS, np.column_stack(values)).c.transpose(1, 2, 0)
    on_error = [
        f.weights @ _error_loadings(f.pair, f.first_lag + np.arange(len(f.weights)))
        for f in features
    ]
    return Table(
        np.array(list(legs), np.uint32),
        np.array([weights[0] for weights in legs.values()]),
        np.ascontiguousarray(spline),
        np.array(on_error),
    )


@in_place
def period_covariances(m: Array, n: int, out: Array) -> None:
    """For each of the matrix's first `len(out)` rows, its covariances within one period.

    `out[a]` takes those with the states at the period's start, with them at its end, and with
    the same rows: `2 n + len(out)` columns.
    """
    for a in range(len(out)):
        for j in range(n):
            total = 0 * m[0, 0]
            for i in range(n):
                total += m[STATES + 2 * n + j, 1 + i] * m[a, 1 + i]
            out[a, j] = total
        for other in range(n + a + 1):
            row, total = STATES + other if other < n else other - n, 0 * m[0, 0]
            for j in range(n):
                total += m[row, 1 + j] * out[a, j]
            for k in range(1 + n, m.shape[1]):
                total += m[row, k] * m[a, k] * m[VARIANCE, k]
            out[a, n + other] = total
            if other >= n:
                out[row, 2 * n + a] = total


@in_place
def add_features(m: Array, n: int, table: Table, covariances: Array, out: Array) -> bool:
    """Write the features into `out`; false where a persistence rounds to 1 or -1.

    Each state must follow itself alone. `covariances` is room for `period_covariances`.
    """
    legs, at_zero, spline, on_error = table
    period_covariances(m, n, covariances)
    for f in range(len(on_error)):
        out[f] = on_error[f] * (m[LEVEL_ERROR, 0] * m[LEVEL_ERROR, 0])
    for leg in range(len(legs)):
        out[legs[leg, 0]] += at_zero[leg] * covariances[legs[leg, 1], 2 * n + legs[leg, 2]]
    for j in range(n):
        if m[STATES + 2 * n + j, 1 + j] == 0:
            continue
        u = atanh(m[STATES + j, 1 + j])
        if not abs(u.real) < _REACH:
            return False
        knot = int((u.real + _REACH) / _SPACING)
        d = u - _KNOTS[knot]
        for leg in range(len(legs)):
            value = (spline[knot, leg, 0] * d + spline[knot, leg, 1]) * d + spline[knot, leg, 2]
            value = value * d + spline[knot, leg, 3]
            out[legs[leg, 0]] += m[legs[leg, 1], 1 + j] * covariances[legs[leg, 2], n + j] * value
    return True


@compiled
def growth_features(theta: Array, system: System, table: Table) -> Array:
    """*Batched.* The mean growth of consumption and dividends a period, then the features."""
    out, n = np.empty((len(theta), 2 + len(table.on_error)), theta.dtype), system.n
    m, registers = workspace(system, theta)
    covariances = np.empty((2, 2 * n + 2), theta.dtype)
    for row in range(len(theta)):
        usable = fill(system, theta, row, m, registers)
        if usable and add_features(m, n, table, covariances, out[row, 2:]):
            out[row, 0], out[row, 1] = m[G, 0], m[GD, 0]
        else:
            out[row] = np.nan
    return out


@compiled
def _period_autocovariances(m: Array, n: int, a: int, b: int, longest: int) -> Array:
    """`Cov(a[t+k], b[t])` of two rows, for `k` from `-longest` to `longest`."""
    size, out = max(a, b) + 1, np.zeros(2 * longest + 1)
    covariances = np.empty((size, 2 * n + size))
    period_covariances(m, n, covariances)
    out[longest] = covariances[a, 2 * n + b]
    for sign, lead, base in ((1, a, b), (-1, b, a)):
        carried = covariances[base, n : 2 * n].copy()
        for k in range(1, longest + 1):
            for j in range(n):
                out[longest + sign * k] += m[lead, 1 + j] * carried[j]
                moved = 0.0
                for i in range(j, n):
                    moved += m[STATES + j, 1 + i] * carried[i]
                carried[j] = moved if abs(moved) > 1e-200 else 0.0
    return out


def autocovariances(m: Array, n: int, timing: Timing, pair: Pair, lags: Array) -> Array:
    """`Cov(a[t+h], b[t])` at each lag `h`, straight from the definition."""
    total = m[LEVEL_ERROR, 0] ** 2 * _error_loadings(pair, lags)
    for a, b, first, taps in _filter_pairs(pair, timing):
        gaps = lags[:, None] * timing.per_row + first + np.arange(len(taps))
        longest = int(np.abs(gaps).max())
        total += _period_autocovariances(m, n, a, b, longest)[longest + gaps] @ taps
    return total
