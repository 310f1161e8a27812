"""Heteroskedasticity and autocorrelation consistent (HAC) covariances, and their bandwidths."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.fft import next_fast_len, rfft

from lrrbayes.core.typing import Array

# Andrews (1991): each kernel's characteristic exponent and bandwidth constant.
_ANDREWS = {"bartlett": (1, 1.1447), "parzen": (2, 2.6614), "quadratic-spectral": (2, 1.3221)}
# With more moments than this, the automatic bandwidth is cut to keep their covariance invertible.
MANY_MOMENTS = 30
# A resampled table has at least this many blocks; with fewer, the tables hardly differ.
_FEWEST_BLOCKS = 8


def kernel_weights(kernel: str, bandwidth: float, n: int) -> Array:
    """Weights of lags 0, 1, ...; Bartlett's and Parzen's reach zero at lag `bandwidth + 1`."""
    if kernel == "quadratic-spectral":
        if bandwidth == 0:
            return np.ones(1)
        z = 6 * np.pi * np.arange(1, n) / (5 * bandwidth)
        return np.r_[1.0, 3 / z**2 * (np.sin(z) / z - np.cos(z))]
    z = np.arange(min(n, int(np.ceil(bandwidth)) + 1)) / (bandwidth + 1)
    if kernel == "bartlett":
        return 1 - z
    return np.where(z <= 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)


def _autocorrelations(series: Array) -> Array:
    """First-order, by column, kept a standard distance from one (Sul, Phillips and Choi 2005)."""
    squares = np.einsum("tm,tm->m", series[:-1], series[:-1])
    rho = np.einsum("tm,tm->m", series[1:], series[:-1]) / np.where(squares > 0, squares, 1)
    cap = max(0.97, 1 - 1 / np.sqrt(len(series)))
    return np.clip(rho, -cap, cap)


def andrews_bandwidth(series: Array, kernel: str) -> float:
    """Andrews' AR(1) plug-in rule, on standardised columns so that units do not matter."""
    rho = _autocorrelations(series)
    n = len(series)
    order, constant = _ANDREWS[kernel]
    level = ((1 + rho) / (1 - rho)) ** 2
    bend = 2 * rho / ((1 - rho**2) if order == 1 else (1 - rho) ** 2)
    width = constant * (n * (level @ bend**2) / level.sum()) ** (1 / (2 * order + 1))
    return float(max(width if kernel == "quadratic-spectral" else width - 1, 0))


def automatic_bandwidth(series: Array, kernel: str = "bartlett") -> float:
    """Andrews' rule, up to a quarter of the sample.

    Many moments need many independent stretches of the sample, or their covariance is nearly
    singular, so beyond thirty moments the limit falls, without a jump.
    """
    n, count = series.shape
    if not count:
        return 0.0
    limit = n * max(min(1, MANY_MOMENTS / count) ** 3 / 4, min(1 / 4, 1 / (8 * count)))
    return min(andrews_bandwidth(series, kernel), limit)


def constant_columns(series: Array) -> Array:
    """Which columns vary by no more than rounding error, which must not pass for a variance."""
    return np.ptp(np.ascontiguousarray(series.T), axis=1) <= 1e-14 * np.abs(series[0])


def prepared(series: Array, prewhiten: bool) -> tuple[Array, Array]:
    """The demeaned series that the kernel sees, and the factors that undo the prewhitening."""
    series = np.where(constant_columns(series), 0.0, series - series.mean(axis=0))
    if not prewhiten:
        return series, np.ones(series.shape[1])
    rho = _autocorrelations(series)
    return series[1:] - rho * series[:-1], 1 / (1 - rho)


def chosen_bandwidth(series: Array, kernel: str, prewhiten: bool) -> float:
    """The bandwidth that `long_run_covariance` picks for `series`."""
    return automatic_bandwidth(prepared(series, prewhiten)[0], kernel)


def long_run_covariance(
    series: Array,
    kernel: str = "bartlett",
    bandwidth: float | None = None,
    prewhiten: bool = False,
    mean: Array | float = 0.0,
) -> Array:
    """The long-run covariance of the columns of `series`, once they are moved to have `mean`.

    Prewhitening fits an AR(1) to each column: a full VAR is unstable with many nearly collinear
    moments.
    """
    series, recolour = prepared(series, prewhiten)
    if bandwidth is None:
        bandwidth = automatic_bandwidth(series, kernel)
    series = series + mean / recolour
    weights = kernel_weights(kernel, bandwidth, len(series))
    if len(weights) > 1 and series.size:
        # By Parseval's theorem, the cross-periodogram under the kernel's spectral window.
        size = 2 * next_fast_len((len(series) + len(weights)) // 2 + 1, real=True)
        window = (2 * rfft(weights, size).real - weights[0]) * 2 / size
        window[[0, -1]] /= 2
        parts = rfft(np.ascontiguousarray(series.T), size).view(float)
        product = (parts * window.repeat(2)) @ parts.T / len(series)
    else:
        product = series.T @ series / len(series)
    return (product + product.T) / 2 * np.outer(recolour, recolour)


def block_length(series: Iterable[Array], n: int) -> int:
    """Andrews' rule for the most persistent of `series`, between `n^(1/3)` and an eighth of `n`.

    A mean's variance under circular blocks is the Bartlett kernel's estimate of it, so one rule
    serves both.
    """
    usable = (x for x in series if x.size and np.isfinite(x).all())
    lengths = [1 + automatic_bandwidth(x - x.mean(axis=0)) for x in usable]
    return max(1, min(math.ceil(max([n ** (1 / 3), *lengths])), n // _FEWEST_BLOCKS))
