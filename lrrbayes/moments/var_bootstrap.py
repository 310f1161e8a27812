"""Bootstrap samples from a vector autoregression fitted to a table.

Their spread gives the covariance of moments of series so persistent that a kernel would greatly
understate it. The estimated economy would not do, as a rejected one does not resemble the data.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array


class Autoregression(NamedTuple):
    """`y = mean + loadings @ w` and `w' = transition @ w + size * root @ direction`.

    The direction is uniform. `sizes` are the residuals' own, which keeps their fat tails; drawn in
    runs, they also keep the clustering of volatility. `stationary` is the root of `Var(w)`.
    """

    mean: Array
    loadings: Array
    transition: Array
    root: Array
    sizes: Array
    stationary: Array


def _radius(transition: Array) -> float:
    return float(np.abs(np.linalg.eigvals(transition)).max())


def _less_biased(transition: Array, shocks: Array, n: int) -> Array:
    """Least squares less its first-order bias (Pope 1990), in variables of unit covariance.

    As in Kilian (1998), the correction stops short of a unit root: here at `1 - 1/n`.
    """
    most = 1 - 1 / n
    identity = np.eye(len(transition))
    if _radius(transition) >= most:
        roots, vectors = np.linalg.eig(transition)
        capped = roots / np.maximum(np.abs(roots) / most, 1)
        return ((vectors * capped) @ np.linalg.inv(vectors)).real
    back = transition.T
    inner = np.linalg.inv(identity - back) + back @ np.linalg.inv(identity - back @ back)
    inner = inner + sum(x * np.linalg.inv(identity - x * back) for x in np.linalg.eigvals(back))
    variance = solve_discrete_lyapunov(transition, shocks)
    correction = shocks @ inner.real @ np.linalg.pinv(variance, hermitian=True) / n
    low = 0.0
    high = 2.0
    for _ in range(20):
        share = min((low + high) / 2, 1.0)
        stable = _radius(transition + share * correction) < most
        low, high = (share, high) if stable else (low, share)
        if low == 1:
            break
    return transition + low * correction


def fit_autoregression(series: Array) -> Autoregression:
    """Of first order, to the rows of `series`, leaving out the periods in which any is NaN.

    Combinations of them that never vary stay so.
    """
    whole = ~np.isnan(series).any(axis=0)
    series = series[:, whole]
    mean = series.mean(axis=1)
    spectrum = Spectrum.of(np.atleast_2d(np.cov(series)))
    loadings = spectrum.scale[:, None] * spectrum.vectors * np.sqrt(spectrum.values)
    w = np.linalg.lstsq(loadings, series - mean[:, None], rcond=None)[0].T
    consecutive = np.diff(np.flatnonzero(whole)) == 1
    before, after = (x[consecutive] - x[consecutive].mean(axis=0) for x in (w[:-1], w[1:]))
    transition = np.linalg.lstsq(before, after, rcond=None)[0].T
    residuals = after - before @ transition.T
    shocks = residuals.T @ residuals / (len(residuals) - len(transition) - 1)
    transition = _less_biased(transition, shocks, len(w))
    noise = Spectrum.of(shocks)
    sizes = np.linalg.norm(residuals @ noise.whitener().T, axis=1)
    sizes *= np.sqrt(len(shocks) / np.mean(sizes**2))
    stationary = Spectrum.of(solve_discrete_lyapunov(transition, shocks)).root()
    arrays = (mean, loadings, transition, noise.root(), sizes, stationary)
    return Autoregression(*map(np.ascontiguousarray, arrays))


@compiled
def draw_samples(model: Autoregression, count: int, rows: int, rng: np.random.Generator) -> Array:
    """An array (series, `count` samples, `rows`)."""
    mean, loadings, transition, root, sizes, stationary = model
    size = len(transition)
    run = math.ceil(len(sizes) ** (1 / 3))
    out = np.empty((len(mean), count, rows))
    w = np.empty((2, size))
    draws = np.empty(size)
    for sample in range(count):
        at = 0
        for t in range(rows):
            length = 0.0
            for i in range(size):
                draws[i] = rng.standard_normal()
                length += draws[i] * draws[i]
            at = int(rng.random() * len(sizes)) if t % run == 0 else (at + 1) % len(sizes)
            scale = sizes[at] / math.sqrt(length)
            now = t % 2
            for i in range(size):
                total = 0.0
                for j in range(size):
                    if t:
                        total += transition[i, j] * w[1 - now, j] + scale * root[i, j] * draws[j]
                    else:
                        total += stationary[i, j] * draws[j]
                w[now, i] = total
            for i in range(len(mean)):
                total = mean[i]
                for j in range(size):
                    total += loadings[i, j] * w[now, j]
                out[i, sample, t] = total
    return out
