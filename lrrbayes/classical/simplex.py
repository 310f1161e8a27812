"""Nelder and Mead's search for a least sum of squares, with Gao and Han's (2012) coefficients.

It takes the steps that SciPy's would. That one's own work for a step is ten times the moments'.
"""

import math
from typing import Any

import numpy as np

from lrrbayes.classical.least_squares import row_costs
from lrrbayes.core.closures import call, runnable
from lrrbayes.core.jit import compiled, in_place
from lrrbayes.core.typing import Array

# The most evaluations, for each coordinate.
_EVALUATIONS = 200


@compiled
def _log_costs(residuals: Array) -> Array:
    costs = row_costs(residuals)
    for i in range(len(costs)):
        costs[i] = math.log(min(max(costs[i], 1e-300), 1e300))
    return costs


@in_place
def _sort(corners: Array, values: Array) -> None:
    for new in range(1, len(values)):
        for at in range(new, 0, -1):
            if values[at - 1] <= values[at]:
                break
            values[at - 1], values[at] = values[at], values[at - 1]
            for i in range(corners.shape[1]):
                corners[at - 1, i], corners[at, i] = corners[at, i], corners[at - 1, i]


@compiled
def _beyond_centre(corners: Array, reach: float, limit: Array) -> Array:
    """As a row, the worst corner reflected in the others' centre, `reach` times as far out."""
    size = len(limit)
    point = np.empty((1, size))
    for i in range(size):
        total = 0.0
        for corner in range(size):
            total += corners[corner, i]
        moved = (1 + reach) * (total / size) - reach * corners[size, i]
        point[0, i] = min(max(moved, -limit[i]), limit[i])
    return point


@in_place
def _replace_worst(corners: Array, values: Array, point: Array, value: float) -> None:
    values[-1] = value
    for i in range(corners.shape[1]):
        corners[-1, i] = point[0, i]


@in_place
def _shrink(corners: Array, share: float) -> None:
    for corner in range(1, len(corners)):
        for i in range(corners.shape[1]):
            corners[corner, i] = corners[0, i] + share * (corners[corner, i] - corners[0, i])


@compiled
def _iterate(residuals: Any, corners: Array, limit: Array, tolerance: float) -> float:
    size = len(limit)
    values = _log_costs(call(residuals, corners))
    _sort(corners, values)
    evaluations = size + 1
    while evaluations < _EVALUATIONS * size and values[-1] - values[0] > tolerance:
        point = _beyond_centre(corners, 1.0, limit)
        value = _log_costs(call(residuals, point))[0]
        evaluations += 1
        taken = value < values[-2]
        if value < values[0] or not taken:
            # An expansion, or a contraction on the better side of the centre.
            reach = math.copysign(0.75 - 0.5 / size, 1 if value < values[-1] else -1)
            other = _beyond_centre(corners, 1 + 2 / size if taken else reach, limit)
            second = _log_costs(call(residuals, other))[0]
            evaluations += 1
            if second < values[-1] and (second < value or (second == value and not taken)):
                point, value, taken = other, second, True
        if taken:
            _replace_worst(corners, values, point, value)
        else:
            _shrink(corners, 1 - 1 / size)
            for i, shrunk in enumerate(_log_costs(call(residuals, corners[1:]))):
                values[1 + i] = shrunk
            evaluations += size
        _sort(corners, values)
    return math.exp(values[0])


def minimise_by_simplex(
    residuals: Any, corners: Array, limit: Array, tolerance: float
) -> tuple[Array, float]:
    """The lowest point found from these `corners` within `|u| <= limit`, and the sum there.

    `residuals` is batched. The search ends when the corners' sums agree to a share of `tolerance`.
    """
    corners = np.ascontiguousarray(np.clip(corners, -limit, limit))
    cost = runnable(_iterate, residuals)(residuals, corners, limit, tolerance)
    return corners[0], cost
