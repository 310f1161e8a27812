"""Expectations over next period, for many of today's states at once.

Each state's innovation, given those before it, has an axis of Gaussian quadrature nodes, split
where the state meets its floor. What remains of `g` and `gd` is normal, and needs no nodes.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import hermite_e, legendre

from lrrbayes.core.typing import Array
from lrrbayes.economies.projection.grid import Grid
from lrrbayes.economies.projection.transition import Transition

# A standard normal is taken to end here.
_FAR = 9.0


def _gauss_rule(start: Array, end: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights, on a new last axis, for the normal density between `start` and `end`.

    Stieltjes's recurrence on a fine Legendre rule gives the Jacobi matrix of Golub and Welsch.
    """
    ends, back = np.unique(start + 1j * end, return_inverse=True)
    middle = (ends.real + ends.imag)[:, None] / 2
    half = (ends.imag - ends.real)[:, None] / 2
    unit, weights = legendre.leggauss(48 + count)
    weights = weights * np.exp(-((middle + half * unit) ** 2) / 2)
    mass = weights.sum(axis=1, keepdims=True)
    jacobi = np.zeros((len(ends), count + 1, count + 1))
    now = np.sqrt(weights / mass)
    before = np.zeros_like(weights)
    for i in range(count):
        jacobi[:, i, i] = now**2 @ unit
        after = (unit - jacobi[:, i, i, None]) * now - before
        jacobi[:, i + 1, i] = length = np.linalg.norm(after, axis=1)
        now, before = after / length[:, None], now * length[:, None]
    nodes, vectors = np.linalg.eigh(jacobi[:, :-1, :-1])
    back = back.reshape(start.shape)
    return (middle + half * nodes)[back], (half * mass * vectors[:, 0] ** 2)[back]


def _normal_rule(cuts: Sequence[Array], counts: Sequence[int]) -> tuple[Array, Array]:
    """A rule for each piece into which `cuts` divide the line, joined."""
    if cuts:
        edges = np.broadcast_arrays(-_FAR, *(np.clip(cut, -_FAR, _FAR) for cut in cuts), _FAR)
        rules = [_gauss_rule(*ends, k) for ends, k in zip(pairwise(edges), counts, strict=True)]
        nodes, weights = (np.concatenate(parts, axis=-1) for parts in zip(*rules, strict=True))
    else:
        nodes, weights = hermite_e.hermegauss(counts[0])
    return nodes, weights / weights.sum(axis=-1, keepdims=True)


def _factor(law: Transition, states: Array) -> tuple[Array, Array]:
    """Loadings on the states' orthogonal innovations; and the rest of growth, on the shocks."""
    rest = law.exposure * np.sqrt(law.variances(states))[:, None, :]
    sizes = np.linalg.norm(rest, axis=2)
    loadings = np.zeros((*rest.shape[:2], law.n))
    for j in range(law.n):
        length = np.linalg.norm(rest[:, j], axis=1)
        direction = rest[:, j] / np.where(length > 1e-10 * sizes[:, j], length, np.inf)[:, None]
        loadings[:, :, j] = np.einsum("prk,pk->pr", rest, direction)
        rest = rest - loadings[:, :, j, None] * direction[:, None, :]
    return loadings, rest[:, law.n :]


class Quadrature:
    """Next period from each row of `states`, with `counts` nodes for each state's innovation.

    Arrays over next period have the shape (row, node, ..., node), or broadcast to it.

    Attributes:
        states, g, gd: Next period's, apart from the rest of growth.
        rest: That rest, as loadings (row, `g` or `gd`, shock) on standard normals.
        weights: The nodes' probabilities.
    """

    def __init__(self, law: Transition, grid: Grid, states: Array, counts: Array) -> None:
        loadings, self.rest = _factor(law, states)
        after = list((law.drift[:, 0] + states @ law.drift[:, 1:].T).T)
        self.weights = np.ones(len(states))
        self._bases = []
        for j, (axis, count) in enumerate(zip(grid.axes, counts, strict=True)):
            sd = np.maximum(loadings[:, j, j], 1e-300).reshape(-1, *[1] * j)
            low, high = law.low[j], law.high[j]
            cuts = [(edge - after[j]) / sd for edge in (low, high) if math.isfinite(edge)]
            # Beyond a floor the state is constant, and only growth still varies with the shock.
            beyond = count if loadings[:, j + 1 :, j].any() else 1
            pieces = [beyond] * math.isfinite(low) + [count] + [beyond] * math.isfinite(high)
            nodes, weights = _normal_rule(cuts, pieces)
            self.weights = self.weights[..., None] * weights
            for i, column in enumerate(loadings[:, :, j].T):
                after[i] = after[i][..., None]
                if i == j or (i > j and column.any()):
                    after[i] = after[i] + column.reshape(-1, *[1] * (j + 1)) * nodes
            after[j] = np.clip(after[j], low, high)
            self._bases.append(np.ascontiguousarray(axis.basis(after[j])))
        *self.states, self.g, self.gd = after
        self._nodes = tuple(range(1, self.weights.ndim))

    def today(self, values: Array) -> Array:
        """A value for each row, shaped to combine with arrays over next period."""
        return values.reshape(-1, *[1] * len(self._nodes))

    def values(self, function: Array) -> Array:
        """A function on the grid, next period."""
        values = function[None]
        for basis in self._bases:
            values = basis @ values.reshape(*values.shape[:-1], basis.shape[-1], -1)
        return np.broadcast_to(values[..., 0], self.weights.shape)

    def expected_basis(self, weights: Array) -> Array:
        """The matrix from a function's coefficients to its sum over the nodes with `weights`."""
        sums = weights[..., None]
        for basis in reversed(self._bases):
            sums = basis.swapaxes(-1, -2) @ sums
            sums = sums.reshape(*sums.shape[:-2], -1)
        return sums

    def certainty_equivalent(self, x: Array, risk: float) -> tuple[Array, Array]:
        """`ln E exp(risk x) / risk`, precise however small `risk` is; and its derivative in `x`."""
        mean = (self.weights * x).sum(axis=self._nodes, keepdims=True)
        gains = self.weights * np.expm1(risk * (x - mean))
        gain = gains.sum(axis=self._nodes, keepdims=True)
        return (mean + np.log1p(gain) / risk).ravel(), (self.weights + gains) / (1 + gain)

    def rest_variance(self, of_g: float, of_gd: float) -> Array:
        """The variance, beyond the nodes', of this combination of `g` and `gd`."""
        return ((np.array([of_g, of_gd]) @ self.rest) ** 2).sum(axis=1)
