"""Prices as functions of one state, by collocation of their Euler equations."""

from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.economies.one_state.grid import chebyshev, evaluate, write_polynomials

# The share of a price that its last two polynomials may have. Beyond it they do not hold the
# price, as happens on the way to an infinite one.
RESOLUTION = 1e-3


class Claim(NamedTuple):
    """How a payment's price today follows from its price in a period, by quadrature.

    For a function `f` of next period's state, `E[M' G' f]` at a node is the sum over its points of
    `weights f(places)`, where `M'` is the pricing kernel and `G'` the payment's growth. Both arrays
    are (batch, node, point).
    """

    places: Array
    weights: Array


@in_place
def write_row(system: Array, node: int, own: Array, polynomials: Array, shares: Array) -> None:
    """The polynomials' `own` values at a node, less `shares` of their values at its points."""
    points = len(shares)
    for degree in range(len(own)):
        system[node, degree] = own[degree]
        for point in range(points):
            system[node, degree] -= shares[point] * polynomials[degree, node * points + point]


@in_place
def eliminate(system: Array) -> None:
    """Replace the last column, which is a linear system's right side, by the solution."""
    size = len(system)
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(system[row, column].real) > abs(system[pivot, column].real):
                pivot = row
        inverse = reciprocal(system[pivot, column])
        for j in range(column, size + 1):
            scaled = system[pivot, j] * inverse
            system[pivot, j] = system[column, j]
            system[column, j] = scaled
        rest = system[column, column + 1 :]
        for row in range(column + 1, size):
            factor = system[row, column]
            changed = system[row, column + 1 :]
            for j in range(len(rest)):
                changed[j] -= factor * rest[j]
    for row in range(size - 1, -1, -1):
        for j in range(row + 1, size):
            system[row, size] -= system[row, j] * system[j, size]


@compiled
def _price_ratios(places: Array, weights: Array, at_nodes: Array) -> Array:
    batch, size, points = places.shape
    out = np.empty((batch, size), places.dtype)
    polynomials = np.empty((size, size * points), places.dtype)
    system = np.empty((size, size + 1), places.dtype)
    for b in range(batch):
        write_polynomials(places[b].reshape(-1), polynomials)
        for node in range(size):
            write_row(system, node, at_nodes[node], polynomials, weights[b, node])
            system[node, size] = 1 - system[node, 0]
        eliminate(system)
        for degree in range(size):
            out[b, degree] = system[degree, size]
    return out


def price_ratios(claim: Claim, centre: Array) -> Array:
    """The coefficients of `P = E[M' G' (1 + P')]`; NaN where the price is infinite.

    The equation then has a solution that is negative somewhere. Errors are judged against the
    price at the place `centre`.
    """
    places, weights = map(np.ascontiguousarray, claim)
    at_nodes = chebyshev(places.shape[1])[1]
    coefficients = _price_ratios(places, weights, at_nodes)
    allowed = RESOLUTION * evaluate(coefficients[:, None], centre).real.ravel()
    lowest = np.einsum("bd,id->bi", coefficients.real, at_nodes).min(axis=1, initial=0)
    held = (np.abs(coefficients.real[:, -2:]).sum(axis=1) < allowed) & (lowest > -allowed)
    coefficients[~held] = np.nan
    return coefficients
