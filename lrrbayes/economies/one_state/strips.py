"""The prices of single payments, bonds and dividend strips, in an economy with one state.

Each method takes a claim that is a batch of one, maturities that never fall, and the place of the
state's mean. A price that the polynomials do not hold is NaN, and so are all later ones.
"""

import math
from collections.abc import Callable

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.economies.one_state.euler import RESOLUTION, Claim
from lrrbayes.economies.one_state.grid import chebyshev, evaluate, write_values

# From places (1, any, any), the log prices over today's payment, with maturities on the first axis.
LogPrices = Callable[[Array], Array]


def _polynomials(claim: Claim) -> Array:
    """(degree, node, point)."""
    return evaluate(np.eye(claim.places.shape[1])[None], claim.places)[0]


def _while_held(strips: Array, sizes: Array | float) -> Array:
    held = np.abs(strips[:, -2:]).sum(axis=1) < RESOLUTION * sizes
    return np.where(np.logical_and.accumulate(held)[:, None], strips, np.nan)[None]


def in_levels(claim: Claim, maturities: Array, centre: Array) -> LogPrices:
    """With polynomials for the prices, which suits those that vanish in far states."""
    size = claim.places.shape[1]
    earlier = chebyshev(size)[2] @ np.einsum("diq,iq->id", _polynomials(claim), claim.weights[0])
    strips = np.empty((len(maturities), size))
    strip = np.eye(size)[0]
    for row, periods in enumerate(np.diff(maturities, prepend=0)):
        strip = np.linalg.matrix_power(earlier, periods) @ strip
        strips[row] = strip
    held = _while_held(strips, evaluate(strips[None], centre).ravel())
    return lambda places: np.log(evaluate(held, places)[0])


@compiled
def _recursion(polynomials: Array, log_weights: Array, of_nodes: Array, longest: int) -> Array:
    size, points = log_weights.shape
    strips = np.zeros((longest + 1, size))
    ahead = np.empty(size * points)
    at_nodes = np.empty(size)
    for periods in range(longest):
        write_values(strips[periods], polynomials, ahead)
        for node in range(size):
            middle = ahead[node * points + points // 2] + log_weights[node, points // 2]
            total = 0.0
            for point in range(points):
                total += math.exp(ahead[node * points + point] + log_weights[node, point] - middle)
            at_nodes[node] = middle + math.log(total)
        write_values(at_nodes, of_nodes, strips[periods + 1])
    return strips


def in_logs(claim: Claim, maturities: Array, centre: Array) -> LogPrices:
    """With polynomials for the log prices, which suits those that grow exponentially."""
    size = claim.places.shape[1]
    polynomials = _polynomials(claim).reshape(size, -1)
    of_nodes = np.ascontiguousarray(chebyshev(size)[2].T)
    strips = _recursion(polynomials, np.log(claim.weights[0]), of_nodes, maturities[-1])
    held = _while_held(strips[maturities], 1.0)
    return lambda places: evaluate(held, places)[0]
