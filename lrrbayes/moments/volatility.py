"""How much changing volatility adds to the sampling error of second moments.

Write the shocks' variance as `sigma^2 (1 + v_t)`. Its movement inflates the variance of every
sample second moment by up to `1 + Var v`, and its sample mean moves them all together. The second
effect dominates the error of `sigma` when volatility is persistent, and kernel estimates miss it.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns

# A flat prior on this grid: the standard deviation of v, and its half-life in years.
_SIZES = np.geomspace(0.03, 1.0, 12)
_HALF_LIVES = np.geomspace(0.25, 20.0, 10)
# Higher frequencies say nothing of half-lives on that grid, and would only take time.
_MOST_FREQUENCIES = 2000


def _variance_of_mean(nu: Array, n: Array | float) -> Array:
    """Of `n` consecutive values of an AR(1) with unit variance."""
    return (1 + nu) / (n * (1 - nu)) - 2 * nu * (1 - nu**n) / (n * (1 - nu)) ** 2


@compiled
def _autoregressions(nu: Array, shocks: Array) -> Array:
    """Stationary AR(1) paths of unit variance, one a row."""
    paths = shocks.copy()
    for i in range(len(nu)):
        size = np.sqrt(1 - nu[i] ** 2)
        for t in range(1, paths.shape[1]):
            paths[i, t] = nu[i] * paths[i, t - 1] + size * shocks[i, t]
    return paths


class Volatility(NamedTuple):
    """`v` as a sum of AR(1) processes with persistences `nu`, seen over `n` rows."""

    variances: Array
    nu: Array
    n: int

    @property
    def common(self) -> float:
        """The variance of the sample mean of `v`."""
        return float(self.variances @ _variance_of_mean(self.nu, self.n))

    def inflation(self, stretches: Array | float) -> Array:
        """The factor on the variance of a statistic that resolves `stretches` spans of time.

        A band of few frequencies sees only the slow part of the movement in volatility.
        """
        length = np.maximum(self.n / np.asarray(stretches), 1)[..., None]
        return 1 + _variance_of_mean(self.nu, length) @ self.variances - self.common

    def draw(self, rows: int, rng: np.random.Generator) -> Array:
        """A path of `1 + v`, made lognormal with the same mean and variance to keep it positive."""
        parts = _autoregressions(self.nu, rng.standard_normal((len(self.nu), rows)))
        total = self.variances.sum()
        spread = np.log1p(total)
        return np.exp(np.sqrt(self.variances * spread / total) @ parts - spread / 2)


def _squared_residuals(series: Array) -> Array:
    centred = series - series.mean()
    slope = (centred[1:] @ centred[:-1]) / (centred[:-1] @ centred[:-1])
    squares = (centred[1:] - slope * centred[:-1]) ** 2
    return squares / squares.mean()


def measure_volatility(columns: Columns, rows_per_year: int) -> Volatility:
    """Posterior means from a Whittle fit of an AR(1) to the squared residuals of `g` and `gd`."""
    squares = np.mean([_squared_residuals(columns[name]) for name in GROWTH], axis=0)
    n = len(squares)
    power = dct(squares, norm="ortho") ** 2
    k = np.arange(1, min(n // 3, _MOST_FREQUENCIES) + 1)
    variance = _SIZES[:, None] ** 2
    nu = 0.5 ** (1 / (_HALF_LIVES * rows_per_year))
    shape = (1 - nu[:, None] ** 2) / (1 + nu[:, None] * (nu[:, None] - 2 * np.cos(np.pi * k / n)))
    spectrum = power[n // 3 :].mean() + variance[:, :, None] * shape
    posterior = softmax(-0.5 * (np.log(spectrum) + power[k] / spectrum).sum(axis=2))
    return Volatility((posterior * variance).sum(axis=0), nu, n)
