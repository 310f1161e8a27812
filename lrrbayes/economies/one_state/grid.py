"""Functions of one state, as Chebyshev polynomials in the log of its distance from an edge."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, in_place
from lrrbayes.core.typing import Array

# Points whose polynomials are held at once, which keeps them in the processor's cache.
_BLOCK = 128
# A gamma law has under a millionth of its mass beyond its mean plus this many sds and scales.
_SDS = 5
_TAILS = 10


@cache
def chebyshev(size: int) -> tuple[Array, Array, Array]:
    """The nodes from -1 to 1, the polynomials there (node, degree), and that matrix's inverse."""
    nodes = np.polynomial.chebyshev.chebpts2(size)
    at_nodes = np.ascontiguousarray(np.polynomial.chebyshev.chebvander(nodes, size - 1))
    return nodes, at_nodes, np.linalg.inv(at_nodes)


@in_place
def write_polynomials(places: Array, out: Array) -> None:
    """`out[degree, point]`. Beyond -1 and 1 each polynomial follows its tangent."""
    for point in range(len(places)):
        out[0, point] = 1
        out[1, point] = places[point]
    for degree in range(2, len(out)):
        for point in range(len(places)):
            out[degree, point] = 2 * places[point] * out[degree - 1, point] - out[degree - 2, point]
    for point in range(len(places)):
        if abs(places[point].real) > 1:
            end = 1.0 if places[point].real > 0 else -1.0
            at_end = 1.0
            for degree in range(len(out)):
                out[degree, point] = at_end * (1 + degree * degree * (places[point] * end - 1))
                at_end *= end


@in_place
def write_values(coefficients: Array, polynomials: Array, out: Array) -> None:
    """A function's values at the points of `polynomials`."""
    for point in range(len(out)):
        out[point] = 0
    for degree in range(len(coefficients)):
        coefficient = coefficients[degree]
        for point in range(len(out)):
            out[point] += coefficient * polynomials[degree, point]


@compiled
def _evaluate(coefficients: Array, places: Array) -> Array:
    batch, count, size = coefficients.shape
    points = places.shape[1]
    out = np.empty((batch, count, points), places.dtype)
    polynomials = np.empty((size, min(points, _BLOCK)), places.dtype)
    for b in range(batch):
        for start in range(0, points, _BLOCK):
            end = min(start + _BLOCK, points)
            write_polynomials(places[b, start:end], polynomials)
            for function in range(count):
                write_values(coefficients[b, function], polynomials, out[b, function, start:end])
    return out


def evaluate(coefficients: Array, places: Array) -> Array:
    """The functions (batch, function, degree) at `places` (batch, ...): (batch, function, ...)."""
    flat = np.ascontiguousarray(places).reshape(len(places), math.prod(places.shape[1:]))
    values = _evaluate(np.ascontiguousarray(coefficients), flat)
    return values.reshape(*coefficients.shape[:2], *places.shape[1:])


def interpolate(values: Array) -> Array:
    """The coefficients of the functions that have `values` at the nodes, on the last axis."""
    # Without its first value, a constant has no rounding error to pass to the other degrees.
    first = values[..., :1]
    coefficients = np.einsum("...i,di->...d", values - first, chebyshev(values.shape[-1])[2])
    coefficients[..., :1] += first
    return coefficients


class Grid(NamedTuple):
    """A batch of grids. Its arrays have the shape (batch, 1, 1).

    Attributes:
        edge: The state at the place -1.
        scale: Nodes are about evenly spaced up to this distance from the edge, and geometrically
            beyond it. It is negative if the state lies below its edge.
        reach: The distance from the edge to the place 1, in units of `scale`.
        size: The number of nodes.
    """

    edge: Array
    scale: Array
    reach: Any
    size: int

    @classmethod
    def over_gamma_law(cls, edge: Array, mean: Any, tail: Array, size: int) -> "Grid":
        """For a state whose distance from `edge` has this `mean`, and a variance of `mean tail`."""
        scale = mean + tail
        far = mean * (1 + _SDS * np.sqrt(tail / mean)) + _TAILS * tail
        return cls(edge, scale, far / scale, size)

    def take(self, rows: Array) -> "Grid":
        """These rows of the batch."""
        edge, scale, reach = np.broadcast_arrays(self.edge, self.scale, self.reach)
        return Grid(edge[rows], scale[rows], reach[rows], self.size)

    @property
    def nodes(self) -> Array:
        """The states (batch, node, 1)."""
        shares = (chebyshev(self.size)[0][:, None] + 1) / 2
        return self.edge + self.scale * (np.exp(np.log(1 + self.reach) * shares) - 1)

    def places(self, states: Array) -> Array:
        """Where these states lie, on the scale from -1 to 1."""
        distance = (states - self.edge) * (1 / self.scale)
        inside = distance.real > 0
        logs = np.where(inside, np.log(1 + distance * inside), distance)
        return logs * (2 / np.log(1 + self.reach)) - 1
