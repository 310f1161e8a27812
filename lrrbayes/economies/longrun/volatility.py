"""How much changing volatility adds to the sampling error of second moments.

Write the shocks' variance as `sigma^2 (1 + v_t)`. Its movement inflates the variance of every
sample second moment by `1 + Var v`, and its sample mean moves them all together. The second
effect dominates the error of `sigma` when volatility is persistent, and kernel estimates miss it.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from lrrbayes._typing import Array

# A flat prior on this grid: the standard deviation of v, and its half-life in years.
_SIZES = np.geomspace(0.03, 1.0, 12)
_HALF_LIVES = np.geomspace(0.25, 20.0, 10)
_MOST_FREQUENCIES = 2000


class Volatility(NamedTuple):
    """`1 + Var v`, and the variance of the sample mean of `v`."""

    inflation: float
    common: float


def _squared_residuals(series: Array) -> Array:
    centred = series - series.mean()
    slope = (centred[1:] @ centred[:-1]) / (centred[:-1] @ centred[:-1])
    squares = (centred[1:] - slope * centred[:-1]) ** 2
    return squares / squares.mean()


def measure_volatility(growth: Array, rows_per_year: int) -> Volatility:
    """Posterior means from a Whittle fit of an AR(1) to the squared residuals of `g` and `gd`."""
    squares = np.mean([_squared_residuals(series) for series in growth], axis=0)
    n = len(squares)
    power = dct(squares, norm="ortho") ** 2
    k = np.arange(1, min(n // 3, _MOST_FREQUENCIES) + 1)
    variance = _SIZES[:, None] ** 2
    nu = 0.5 ** (1 / (_HALF_LIVES * rows_per_year))
    shape = (1 - nu[:, None] ** 2) / (1 + nu[:, None] * (nu[:, None] - 2 * np.cos(np.pi * k / n)))
    spectrum = power[n // 3 :].mean() + variance[:, :, None] * shape
    posterior = softmax(-0.5 * (np.log(spectrum) + power[k] / spectrum).sum(axis=2))
    of_mean = (1 + nu) / (n * (1 - nu)) - 2 * nu * (1 - nu**n) / (n * (1 - nu)) ** 2
    return Volatility(
        1 + float((posterior * variance).sum()), float((posterior * variance * of_mean).sum())
    )
