"""One step of Newton's method within a trust radius, for a dozen unknowns.

At this size a call to LAPACK costs more than the arithmetic, so the elimination is written out.
"""

import math

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array


@compiled
def newton_step(hessian: Array, gradient: Array, shift: float, step: Array) -> float:
    """Fill `step` with `-(hessian + shift I)^-1 gradient` and return its length.

    The length is infinite unless that matrix is positive definite.
    """
    size, upper, squares = len(gradient), hessian.copy(), 0.0
    for i in range(size):
        upper[i, i] += shift
        step[i] = -gradient[i]
    for i in range(size):
        if not upper[i, i] > 0:
            return np.inf
        for j in range(i + 1, size):
            factor = upper[i, j] / upper[i, i]
            step[j] -= factor * step[i]
            for k in range(j, size):
                upper[j, k] -= factor * upper[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            step[i] -= upper[i, j] * step[j]
        step[i] /= upper[i, i]
        squares += step[i] ** 2
    return math.sqrt(squares)


@compiled
def predicted_decrease(hessian: Array, gradient: Array, step: Array) -> float:
    """How far twice the quadratic with this gradient and Hessian falls over `step`."""
    fall = 0.0
    for i in range(len(step)):
        fall -= 2 * gradient[i] * step[i]
        for j in range(len(step)):
            fall -= step[i] * hessian[i, j] * step[j]
    return fall
