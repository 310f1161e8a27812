"""The two sieves: B-splines for the continuation value, and series in the instruments."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, factorial

import numpy as np
from scipy.interpolate import BSpline

from lrrbayes.core.typing import Array


@dataclass(frozen=True)
class Spline:
    """B-splines with evenly spaced knots, as piecewise polynomials on the whole line.

    Attributes:
        origins: The point about which each piece is expanded: the first knot, then each knot.
        pieces: Taylor coefficients, by piece, power and basis function.
        centres: The Greville abscissae, where each coefficient approximates the function.
    """

    origins: Array
    pieces: Array
    centres: Array

    @classmethod
    def of(cls, size: int, order: int) -> "Spline":
        """`size` of them on [-1, 1], continued as straight lines outside.

        Their degree is `order - 1`, or `size - 1` if that is lower, so they have interior knots
        only if `size > order`. They sum to one, and `self(x) @ self.centres == x`.
        """
        degree = min(order, size) - 1
        breaks = np.linspace(-1, 1, size - degree + 1)
        knots = np.r_[[-1.0] * degree, breaks, [1.0] * degree]
        spline = BSpline(knots, np.eye(size), degree)
        origins = np.r_[-1.0, breaks]
        pieces = np.stack([spline(origins, nu=k) / factorial(k) for k in range(degree + 1)], axis=1)
        pieces[[0, -1], 2:] = 0
        centres = np.array([knots[i + 1 : i + degree + 1].mean() for i in range(size)])
        return cls(origins, pieces, centres)

    @classmethod
    def cardinal(cls, size: int, order: int, low: float, high: float) -> "Spline":
        """`size` shifts of one B-spline, which between them are positive from `low` to `high`."""
        degree = order - 1
        knots = low + (high - low) / (size + degree) * np.arange(-degree, size + 2 * degree + 1)
        spline = BSpline(knots, np.eye(size + 2 * degree, size, -degree), degree)
        breaks = knots[degree:-degree]
        origins = np.r_[low, breaks]
        pieces = np.stack([spline(origins, nu=k) / factorial(k) for k in range(order)], axis=1)
        pieces[[0, -1]] = 0
        return cls(origins, pieces, (breaks[:size] + breaks[order:]) / 2)

    def __call__(self, x: Array) -> Array:
        """The basis at each of `x`, one row a point."""
        piece = np.searchsorted(self.origins[1:], x, side="right")
        powers = (x - self.origins[piece])[:, None] ** np.arange(self.pieces.shape[1])
        return np.einsum("tp,tpk->tk", powers, self.pieces[piece])


def to_unit(values: Array, sample: Array) -> Array:
    """`values` on the scale that maps the range of each column of `sample` to [-1, 1]."""
    low, high = sample.min(axis=0), sample.max(axis=0)
    return (2 * values - low - high) / np.where(high > low, high - low, 1)


def basis_size(instruments: int, kind: str, degree: int) -> int:
    """The number of functions in `instrument_basis`, before redundant ones are removed."""
    return comb(instruments + degree, degree) if kind == "power" else 1 + 2 * instruments * degree


def instrument_basis(instruments: Array, kind: str, degree: int) -> Array:
    """A basis for functions of the instruments, orthonormal in the sample: `P'P / n = I`.

    `power` spans all products of up to `degree` instruments. `fourier` spans a constant and the
    first `degree` sines and cosines of each, over half a cycle so that nothing need be periodic.
    """
    x = to_unit(instruments, instruments)
    terms = [np.ones(len(x))]
    for k in range(1, degree + 1):
        if kind == "power":
            factors = combinations_with_replacement(range(x.shape[1]), k)
            terms += [x[:, list(chosen)].prod(axis=1) for chosen in factors]
        else:
            terms += [*np.sin(k * np.pi / 2 * x).T, *np.cos(k * np.pi / 2 * x).T]
    left, values, _ = np.linalg.svd(np.column_stack(terms), full_matrices=False)
    return left[:, values > 1e-10 * values[0]] * np.sqrt(len(x))
