"""The exact means and autocovariances of series that are driven by one state.

One matrix `T` moves a polynomial's values at the nodes to its expectation a period earlier. So
for two series and `k >= 1`

    Cov(a[t+k], b[t]) = Cov(nodes' polynomials[t], b[t])' T^(k-1) E(a' | nodes).

A feature is then a polynomial in `T`, whose degree can reach the sample's length. Each is fitted
once, over the eigenvalues from zero to one, by the few powers that repeated squaring reaches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrrbayes.core.batched import Batched
from lrrbayes.core.jit import compiled, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.economies.one_state.grid import chebyshev, write_polynomials
from lrrbayes.statespace.features import Autocovariances, Features

# Steps of `T^j` before `j` doubles. With this many the fitted features are right to about 1e-6.
_STEPS = 3
# Eigenvalues at which the features are fitted.
_EIGENVALUES = 300
# Rows whose matrices are multiplied at once, which keeps them in the processor's cache.
_BLOCK = 64


class Chain(NamedTuple):
    """A batch of laws of some series, from each node of a grid to the points of a quadrature.

    Attributes:
        places: (batch, node, point): next period's state on the grid.
        weights: (batch, node, point): its probability.
        series: (batch, series, node, point): their expectations given both states.
        noise: (batch, node, shock, series): their loadings on shocks of unit variance that are
            uncorrelated with next period's state.
    """

    places: Array
    weights: Array
    series: Array
    noise: Array


class _Projection(NamedTuple):
    """A chain's moments. The last three are in the nodes' own polynomials.

    Attributes:
        means: (batch, series).
        within: (batch, series, series): the covariances in one period.
        stationary: (batch, node): the weights that give a function's mean.
        transition: (batch, node, node): `T`.
        expected: (batch, series, node): the expectations a period ahead, less the means.
        ahead: (batch, series, node): the covariances with each polynomial at the period's end.
    """

    means: Array
    within: Array
    stationary: Array
    transition: Array
    expected: Array
    ahead: Array


@in_place
def _write_product(left: Array, right: Array, out: Array) -> None:
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            out[i, j] = 0
        for k in range(left.shape[1]):
            factor = left[i, k]
            for j in range(right.shape[1]):
                out[i, j] += factor * right[k, j]


@in_place
def _write_stationary(transition: Array, work: Array, out: Array) -> None:
    """By Grassmann, Taksar and Heyman's elimination, from the farthest node in."""
    size = len(out)
    for i in range(size):
        for j in range(size):
            work[i, j] = transition[i, j]
    for last in range(size - 1, 0, -1):
        inverse = reciprocal(1 - work[last, last])
        for i in range(last):
            work[i, last] *= inverse
            for j in range(last):
                work[i, j] += work[i, last] * work[last, j]
    out[0] = 1
    total = out[0]
    for j in range(1, size):
        out[j] = 0
        for i in range(j):
            out[j] += out[i] * work[i, j]
        total += out[j]
    for j in range(size):
        out[j] *= reciprocal(total)


@compiled
def _project(chain: Chain, inverse: Array, found: _Projection) -> None:
    places, weights, series, noise = chain
    batch, count, size, points = series.shape
    polynomials = np.empty((size, size * points), series.dtype)
    of_nodes = np.empty((size * points, size), series.dtype)
    work = np.empty((size, size), series.dtype)
    centred = np.empty(count, series.dtype)
    for b in range(batch):
        means = found.means[b]
        within = found.within[b]
        stationary = found.stationary[b]
        write_polynomials(places[b].reshape(-1), polynomials)
        _write_product(polynomials.T, inverse, of_nodes)
        for i in range(size):
            for q in range(points):
                for j in range(size):
                    found.transition[b, i, j] += weights[b, i, q] * of_nodes[i * points + q, j]
        _write_stationary(found.transition[b], work, stationary)
        for a in range(count):
            # Less its first value, a constant series is zero without rounding error.
            first = series[b, a, 0, 0]
            for i in range(size):
                for q in range(points):
                    found.expected[b, a, i] += weights[b, i, q] * (series[b, a, i, q] - first)
                means[a] += stationary[i] * found.expected[b, a, i]
            for i in range(size):
                found.expected[b, a, i] -= means[a]
            means[a] += first
        for i in range(size):
            for q in range(points):
                for a in range(count):
                    centred[a] = series[b, a, i, q] - means[a]
                for a in range(count):
                    weighted = stationary[i] * weights[b, i, q] * centred[a]
                    for c in range(count):
                        within[a, c] += weighted * centred[c]
                    for j in range(size):
                        found.ahead[b, a, j] += weighted * of_nodes[i * points + q, j]
            for shock in range(noise.shape[2]):
                for a in range(count):
                    weighted = stationary[i] * noise[b, i, shock, a]
                    for c in range(count):
                        within[a, c] += weighted * noise[b, i, shock, c]


def project(chain: Chain) -> _Projection:
    """What the chain's means and autocovariances are made from."""
    batch, count, size, _ = chain.series.shape
    shapes = ((count,), (count, count), (size,), (size, size), (count, size), (count, size))
    kind = chain.series.dtype
    found = _Projection(*(np.zeros((batch, *shape), kind) for shape in shapes))
    whole = Chain(*(np.ascontiguousarray(part, kind) for part in chain))
    _project(whole, chebyshev(size)[2], found)
    return found


class _Sums(NamedTuple):
    """Features as sums of terms.

    Attributes:
        terms: Each term's feature, leading series and lagging series.
        weights: (lag, term): at lag zero, and then on each of the `powers` of `T`.
        powers: Each is the one before plus a power of two that never falls.
    """

    terms: Array
    weights: Array
    powers: Array


def _powers(longest: int) -> Array:
    """0, 1, 2, ..., with steps that double every `_STEPS`, up to the lag `longest`."""
    powers = list(range(2 * _STEPS + 1))
    step = 2
    while powers[-1] < longest:
        powers += [powers[-1] + step * (1 + i) for i in range(_STEPS)]
        step *= 2
    return np.array(powers)


@lru_cache(maxsize=32)
def _fitted(features: Features) -> _Sums:
    terms = list(features.terms())
    longest = max((len(weights) for *_, weights in terms), default=2)
    powers = _powers(longest)
    # From far slower than the longest lag can show, to gone in a period.
    rates = np.geomspace(1e-3 / longest, 10, _EIGENVALUES)
    by_lag = np.zeros((longest, len(terms)))
    for column, (*_, weights) in enumerate(terms):
        by_lag[: len(weights), column] = weights
    with np.errstate(under="ignore"):
        exact = [
            np.exp(-np.minimum(rate * np.arange(longest - 1), 600)) @ by_lag[1:] for rate in rates
        ]
        design = np.exp(-np.outer(rates, powers))
    fitted = np.linalg.lstsq(design, np.array(exact), rcond=None)[0]
    places = np.array([term[:3] for term in terms], np.intp).reshape(-1, 3)
    return _Sums(places, np.vstack([by_lag[0], fitted]), powers)


@in_place
def _write_products(left: Array, right: Array, out: Array) -> None:
    """Matrix products of a batch that lies on the last axis, where vector instructions take it."""
    for i in range(left.shape[0]):
        for j in range(right.shape[1]):
            total = out[i, j]
            for b in range(len(total)):
                total[b] = 0
            for k in range(left.shape[1]):
                first = left[i, k]
                second = right[k, j]
                for b in range(len(total)):
                    total[b] += first[b] * second[b]


@compiled
def _add_lags(
    step: Array, ahead: Array, expected: Array, within: Array, sums: _Sums, out: Array
) -> None:
    """Add the features to `out`. The batch is on the last axes, and the inputs are overwritten."""
    terms, weights, powers = sums
    squared = np.empty_like(step)
    moved = np.empty_like(ahead)
    covariances = within
    periods = 1
    for k in range(-1, len(powers)):
        if k > 0:
            if powers[k] - powers[k - 1] > periods:
                _write_products(step, step, squared)
                step, squared = squared, step
                periods *= 2
            _write_products(ahead, step, moved)
            ahead, moved = moved, ahead
        if k >= 0:
            _write_products(ahead, expected, covariances)
        for t in range(len(terms)):
            total = out[terms[t, 0]]
            term = covariances[terms[t, 2], terms[t, 1]]
            weight = weights[1 + k, t]
            for b in range(len(total)):
                total[b] += weight * term[b]


def _lag_sums(found: _Projection, sums: _Sums, count: int) -> Array:
    """The `count` features, a row for each of the batch."""
    parts = (found.transition, found.ahead, found.expected.swapaxes(1, 2), found.within)
    out = np.empty((len(found.means), count), found.means.dtype)
    for start in range(0, len(out), _BLOCK):
        rows = slice(start, start + _BLOCK)
        totals = np.zeros(out[rows].shape[::-1], out.dtype)
        _add_lags(*(part[rows].transpose(1, 2, 0).copy() for part in parts), sums, totals)
        out[rows] = totals.T
    return out


@dataclass(frozen=True)
class ChainAutocovariances(Autocovariances):
    """Those of a chain.

    Attributes:
        chains: From a batch of parameter vectors and the names of series, the rows that have a
            solution, and their chain.
    """

    chains: Callable[[Array, tuple[str, ...]], tuple[Array, Chain]]

    def features(self, features: Features) -> Batched:
        means = features.mean_weights
        sums = _fitted(features)

        def function(theta: Array) -> Array:
            out = np.full(
                (len(theta), len(features.means) + len(features.sums)), np.nan, theta.dtype
            )
            with np.errstate(all="ignore"):
                rows, chain = self.chains(theta, features.series)
                found = project(chain)
                foreseen = np.einsum("bi,bai->ba", found.stationary, found.expected**2)
                surprises = np.einsum("baa->ba", found.within) - foreseen
                levels = means.constants + np.einsum("ba,ca->bc", found.means, means.gains)
                levels += means.jensen[:, 0] * surprises[:, means.flows]
                levels += means.jensen[:, 1] * (found.means**2 + foreseen)[:, means.flows]
            out[rows] = np.hstack([levels, _lag_sums(found, sums, len(features.sums))])
            return out

        return function

    def lagged(self, p: Array, series: tuple[str, ...], longest: int) -> Array:
        out = np.full((longest + 1, len(series), len(series)), np.nan)
        with np.errstate(all="ignore"):
            rows, chain = self.chains(p[None], series)
            if len(rows):
                found = project(chain)
                out[0] = found.within[0]
                ahead = found.ahead[0]
                for lag in range(1, longest + 1):
                    out[lag] = found.expected[0] @ ahead.T
                    ahead = ahead @ found.transition[0]
        return out
