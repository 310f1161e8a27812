"""Derivatives of functions that take a batch of parameter vectors."""

from collections.abc import Callable

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array

# Far below rounding error: the complex step subtracts nothing, so it is exact to the last digit.
COMPLEX_STEP = 1e-30


def _displaced(theta: Array, columns: Array, steps: Array) -> Array:
    """Each row of `theta` once for each of `columns`, with that column moved."""
    rows = np.repeat(theta[:, None, :], len(columns), axis=1).astype(float)
    rows[:, np.arange(len(columns)), columns] += steps
    return rows.reshape(-1, theta.shape[1])


@compiled
def imaginary_steps(theta: Array, columns: Array) -> Array:
    """`_displaced` by the complex step, which every iteration of a search needs."""
    rows = np.empty((len(theta) * len(columns), theta.shape[1]), np.complex128)
    for row in range(len(rows)):
        for i in range(theta.shape[1]):
            rows[row, i] = theta[row // len(columns), i]
        rows[row, columns[row % len(columns)]] += 1j * COMPLEX_STEP
    return rows


@compiled
def imaginary_slopes(values: Array) -> Array:
    """The derivatives in a function's `values` at `imaginary_steps`; NaN where a value is."""
    slopes = np.empty(values.shape)
    for row in range(len(values)):
        for i, value in enumerate(values[row]):
            slopes[row, i] = np.nan if np.isnan(value.real) else value.imag / COMPLEX_STEP
    return slopes


def complex_step(function: Callable[[Array], Array], theta: Array, columns: Array) -> Array:
    """The (batch, outputs, columns) Jacobian of a function that accepts complex input."""
    if not len(columns):
        return np.empty((*function(theta).shape, 0))
    rows = imaginary_steps(np.ascontiguousarray(theta, dtype=float), columns)
    values = function(rows)
    slopes = imaginary_slopes(np.ascontiguousarray(values, dtype=complex))
    return slopes.reshape(len(theta), len(columns), values.shape[1]).transpose(0, 2, 1)


def differences(
    function: Callable[[Array], Array],
    theta: Array,
    columns: Array,
    steps: Array,
    values: Array | None = None,
) -> Array:
    """The same Jacobian by central differences, or by forward ones from the given `values`.

    Where one side has no solution the other side alone is used.
    """
    if not len(columns):
        return np.empty((*function(theta).shape, 0))
    steps = np.broadcast_to(steps, (len(theta), len(columns)))

    def at(sign: int) -> Array:
        moved = function(_displaced(theta, columns, sign * steps))
        return moved.reshape(len(theta), len(columns), -1)

    up = at(1)
    width = steps[:, :, None]
    if values is not None and np.isfinite(up).all():
        return ((up - values[:, None, :]) / width).transpose(0, 2, 1)
    down = at(-1)
    slopes = (up - down) / (2 * width)
    if not np.isfinite(slopes).all():
        centre = (function(theta) if values is None else values)[:, None, :]
        one_sided = np.where(np.isfinite(up), up - centre, centre - down) / width
        slopes = np.where(np.isfinite(slopes), slopes, one_sided)
    return slopes.transpose(0, 2, 1)
