"""Tensor products of Chebyshev polynomials on a box of states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import chebyshev

from lrrbayes.core.typing import Array

# States that are evaluated at once, which bounds the memory.
_CHUNK = 20_000


@dataclass(frozen=True)
class Axis:
    """One state's polynomials, of which there are `size`, on the range from `low` to `high`.

    Prices bend sharply within a few shocks of a floor. `layers` holds that distance for each end,
    or infinity; the polynomials are in a coordinate that is stretched there.
    """

    low: float
    high: float
    size: int
    layers: tuple[float, float] = (math.inf, math.inf)

    def _stretched(self, x: Array) -> Array:
        if min(self.layers) == math.inf:
            return x
        below, above = self.layers
        return np.log1p((x - self.low) / below) - np.log1p((self.high - x) / above)

    @cached_property
    def _ends(self) -> Array:
        return self._stretched(np.array([self.low, self.high]))

    def basis(self, x: Array) -> Array:
        """The polynomials at `x`, along a new last axis."""
        start, end = self._ends
        unit = 2 * (self._stretched(x) - start) / (end - start) - 1
        return chebyshev.chebvander(unit, self.size - 1)

    def nodes(self) -> Array:
        """The zeros of the next polynomial."""
        start, end = self._ends
        u = start + (end - start) * (chebyshev.chebpts1(self.size) + 1) / 2
        if min(self.layers) == math.inf:
            return u
        below, above = self.layers
        rise = np.expm1(u) + np.exp(u) * (self.high - self.low) / above
        return self.low + rise / (1 / below + np.exp(u) / above)


@dataclass(frozen=True)
class Grid:
    """A function on the grid is a flat array of coefficients, the first of which is its level."""

    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of polynomials along each axis."""
        return tuple(axis.size for axis in self.axes)

    @property
    def box(self) -> Array:
        """The lowest states, and the highest."""
        return np.array([[axis.low for axis in self.axes], [axis.high for axis in self.axes]])

    @cached_property
    def nodes(self) -> Array:
        """The collocation points, a row each."""
        mesh = np.meshgrid(*(axis.nodes() for axis in self.axes), indexing="ij")
        return np.reshape(mesh, (len(self.axes), math.prod(self.shape))).T

    @cached_property
    def _bases(self) -> list[Array]:
        return [axis.basis(axis.nodes()) for axis in self.axes]

    def matrix(self) -> Array:
        """From coefficients to values at the nodes."""
        return reduce(np.kron, self._bases, np.ones((1, 1)))

    def fit(self, values: Array) -> Array:
        """The function with these values at the nodes."""
        for basis in self._bases:
            values = np.linalg.solve(basis, values.reshape(len(basis), -1)).T
        return values.ravel()

    def basis(self, state: Array) -> Array:
        """From coefficients to the value at one state."""
        rows = (axis.basis(x).ravel() for axis, x in zip(self.axes, state, strict=True))
        return reduce(np.kron, rows, np.ones(1))

    def at(self, functions: Sequence[Array], states: Array) -> Array:
        """The functions' values, (function, state), at each row of `states`."""
        stacked = np.column_stack(functions)
        out = np.tile(stacked[0], (len(states), 1))
        for start in range(0, len(states) if self.axes else 0, _CHUNK):
            part = states[start : start + _CHUNK]
            first, *others = (axis.basis(x) for axis, x in zip(self.axes, part.T, strict=True))
            values = first @ stacked.reshape(first.shape[1], -1)
            for basis in others:
                values = np.einsum("pi,pij->pj", basis, values.reshape(*basis.shape, -1))
            out[start : start + _CHUNK] = values
        return out.T

    def tails(self, function: Array) -> Array:
        """For each axis, the largest coefficient of its last two polynomials."""
        sizes = np.abs(function).reshape(self.shape)
        return np.array([np.take(sizes, [-2, -1], i).max() for i in range(sizes.ndim)])
