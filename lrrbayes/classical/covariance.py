"""The covariance of sample moments: kernel estimates, or the model's own."""

import numpy as np
from scipy.signal import fftconvolve

from lrrbayes._typing import Array
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Step

# Andrews (1991): each kernel's characteristic exponent and bandwidth constant.
_ANDREWS = {"bartlett": (1, 1.1447), "parzen": (2, 2.6614), "quadratic-spectral": (2, 1.3221)}
_MANY_MOMENTS = 30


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


def automatic_bandwidth(series: Array, kernel: str = "bartlett") -> float:
    """Andrews' AR(1) plug-in rule, on standardised columns so that units do not matter."""
    rho, n = _autocorrelations(series), len(series)
    order, constant = _ANDREWS[kernel]
    level = ((1 + rho) / (1 - rho)) ** 2
    bend = 2 * rho / ((1 - rho**2) if order == 1 else (1 - rho) ** 2)
    width = constant * (n * (level @ bend**2) / level.sum()) ** (1 / (2 * order + 1))
    lags = width if kernel == "quadratic-spectral" else width - 1
    # Many moments need many independent stretches of the sample, or their covariance is singular.
    count = series.shape[1]
    return float(np.clip(lags, 0, n / (8 * count if count > _MANY_MOMENTS else 4)))


def _prepared(series: Array, prewhiten: bool) -> tuple[Array, Array]:
    """The series that the kernel sees, and the factors that undo the prewhitening."""
    series = series - series.mean(axis=0)
    if not prewhiten:
        return series, np.ones(series.shape[1])
    rho = _autocorrelations(series)
    return series[1:] - rho * series[:-1], 1 / (1 - rho)


def chosen_bandwidth(series: Array, kernel: str, prewhiten: bool) -> float:
    """The bandwidth that `long_run_covariance` picks for `series`."""
    return automatic_bandwidth(_prepared(series, prewhiten)[0], kernel)


def long_run_covariance(
    series: Array, kernel: str = "bartlett", bandwidth: float | None = None, prewhiten: bool = False
) -> Array:
    """The long-run covariance of the demeaned columns of `series`.

    Prewhitening fits an AR(1) to each column: a full VAR is unstable with many nearly collinear
    moments.
    """
    series, recolour = _prepared(series, prewhiten)
    if bandwidth is None:
        bandwidth = automatic_bandwidth(series, kernel)
    weights = kernel_weights(kernel, bandwidth, len(series))
    smoothed = series
    if len(weights) > 1 and series.size:
        window = np.r_[weights[:0:-1], weights][:, None]
        smoothed = fftconvolve(series, window, mode="same", axes=0)
    product = series.T @ smoothed / len(series)
    return (product + product.T) / 2 * np.outer(recolour, recolour)


def sampling_covariance(step: Step, theta: Array) -> Array:
    """The covariance of `observed - implied` that comes from the sample and any simulation."""
    if step.covariance == "model" and step.parts:
        return _by_parts(step, theta)
    if step.covariance == "model" and step.model_covariance is not None:
        matrix = step.model_covariance(theta)
    else:
        series = step.series(theta)
        matrix = long_run_covariance(series, step.covariance, step.bandwidth, step.prewhiten)
        matrix = matrix / len(series)
    if not np.isfinite(matrix).all():
        raise EstimationError(f"the covariance of the moments of step {step.name!r} is not finite")
    return step.inflation * matrix


def _by_parts(step: Step, theta: Array) -> Array:
    """A joined step's covariance: each part's own, linked by their kernel correlations."""
    series, matrix, width = step.series(theta), np.empty((0, 0)), 0
    for part in step.parts:
        width, done = width + len(part.parameters), len(matrix)
        own, cross = sampling_covariance(part, theta[:width]), np.empty((len(part.moments), 0))
        if done:
            block = series[:, done : done + len(own)]
            cross = cross_covariance(block, series[:, :done], own, matrix, step)
        matrix = np.block([[matrix, cross.T], [cross, own]])
    return matrix


def with_floor(step: Step, sampling: Array) -> Array:
    """Add the variance of the model's approximation error, and of redundant moments."""
    extra = 0.0 if step.floor is None else step.floor**2
    doubled = np.isin(step.moments, step.redundant) if step.redundant else 0.0
    return sampling + np.diag(extra + doubled * np.diag(sampling))


def cross_covariance(
    series: Array, influence: Array, own: Array, earlier: Array, step: Step
) -> Array:
    """The covariance between a step's moment errors and the earlier steps' estimates.

    One kernel estimate of both series gives their canonical correlations, which are put on the
    scales of `own` and `earlier`. The joint covariance is then positive semidefinite even when
    the steps estimate their own covariances in different ways.
    """
    common, size = min(len(series), len(influence)), series.shape[1]
    kernel = "bartlett" if step.covariance == "model" else step.covariance
    both = np.hstack([series[-common:], influence[-common:]])
    bandwidth = step.bandwidth
    if bandwidth is None:
        # With more lags than this, chance alone would put the correlations near one.
        bandwidth = min(
            automatic_bandwidth(both - both.mean(axis=0), kernel), common / (3 * both.shape[1])
        )
    joint = long_run_covariance(both, kernel, bandwidth)
    left, right = Spectrum.of(joint[:size, :size]), Spectrum.of(joint[size:, size:])
    correlations = left.whitener() @ joint[:size, size:] @ right.whitener().T
    return Spectrum.of(own).root() @ correlations @ Spectrum.of(earlier).root().T
