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


class Noise(NamedTuple):
    """The random numbers of some samples. They serve any autoregression of the same shape.

    Attributes:
        directions: (row, variable, sample), of length one; in the first row, standard normals.
        places: (row, sample), the residual whose size each shock takes.
    """

    directions: Array
    places: Array


@compiled
def draw_noise(size: int, residuals: int, count: int, rows: int, rng: np.random.Generator) -> Noise:
    """For `count` samples of `rows`, from an autoregression of `size` variables."""
    run = math.ceil(residuals ** (1 / 3))
    directions = np.empty((rows, size, count))
    places = np.empty((rows, count), np.uint32)
    for sample in range(count):
        at = 0
        for t in range(rows):
            squares = 0.0
            for i in range(size):
                directions[t, i, sample] = normal = rng.standard_normal()
                squares += normal * normal
            for i in range(size if t else 0):
                directions[t, i, sample] /= math.sqrt(squares)
            at = int(rng.random() * residuals) if t % run == 0 else (at + 1) % residuals
            places[t, sample] = at
    return Noise(directions, places)


@compiled
def _run(model: Autoregression, noise: Noise) -> Array:
    """An array (row, series, sample). A row's matrices stay in a core's own cache."""
    rows, size, count = noise.directions.shape
    samples = np.empty((rows, len(model.mean), count))
    w = np.dot(model.stationary, noise.directions[0])
    for t in range(rows):
        if t:
            w = np.dot(model.transition, w)
            shocks = np.dot(model.root, noise.directions[t])
            for sample in range(count):
                length = model.sizes[noise.places[t, sample]]
                for i in range(size):
                    w[i, sample] += length * shocks[i, sample]
        np.dot(model.loadings, w, samples[t])
    return samples


def samples_from(model: Autoregression, noise: Noise) -> Array:
    """An array (series, sample, row)."""
    samples = _run(model, noise)
    samples += model.mean[:, None]
    return samples.transpose(1, 2, 0)


def draw_samples(model: Autoregression, count: int, rows: int, rng: np.random.Generator) -> Array:
    """An array (series, `count` samples, `rows`)."""
    noise = draw_noise(len(model.transition), len(model.sizes), count, rows, rng)
    return np.ascontiguousarray(samples_from(model, noise))
