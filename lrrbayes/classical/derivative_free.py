"""Slopes and minima of moments that jump, such as quantile conditions or simulated choices.

Their expectation is smooth, and the jumps are small beside a standard error. So a local regression,
on a design of points a few standard errors wide, gives the expectation's slope where a derivative
would give zero. The design takes the shape of the estimate's covariance, so that collinear
parameters and units do not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.probing import Probe, guarded
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import spread_scores

# The relative error that jumps may give a slope before the design is widened. It is small beside
# the sampling error of a standard error.
_SLOPE_ERROR = 0.03
# In one round an axis of the design changes by at most this factor, as its slope is noisy.
_RESHAPE = 4.0
# A step goes at most this many radii of the design; further out the regression says little.
_TRUST = 4.0


@lru_cache(maxsize=32)
def _design(size: int, pairs: int) -> Array:
    """Nearly normal points with unit covariance; the second half mirrors the first."""
    z = spread_scores(size, pairs + 1)[1:]
    z = z @ Spectrum.of(z.T @ z / pairs).whitener().T
    return np.vstack([z, -z])


def _widest(rows: int, size: int) -> float:
    """The design's largest radius, in standard errors. As these shrink like `n^(-1/2)`, it shrinks
    like the best bandwidth for a density, `n^(-1/5)`."""
    return max(1.0, 0.6 * rows**0.3 / np.sqrt(size))


def _inside(space: Coordinates, x: Array) -> Array:
    """Free values, moved to the nearest that a search may try."""
    ends = space.to_theta(np.outer([-1, 1], space.limit))[:, space.columns]
    return np.clip(x, *ends)


@dataclass(frozen=True)
class LocalRegression:
    """A function's `values` at `points`, and the `level` and `slopes` of the plane through them."""

    points: Array
    values: Array
    level: Array
    slopes: Array
    residuals: Array

    @classmethod
    def around(
        cls,
        function: Callable[[Array], Array],
        space: Coordinates,
        x: Array,
        axes: Array,
        size: int,
        density: int = 3,
    ) -> "LocalRegression":
        """Regress `size` outputs on points around the free values `x`, spread along `axes`."""
        count = axes.shape[1]
        moves = _design(count, density * (count + 1)) @ axes.T
        points = np.where(moves == 0, x, _inside(space, x + moves))
        values = guarded(function, space.fill(points), size)
        usable = np.isfinite(values).all(axis=1)
        norms = np.linalg.norm(axes, axis=1)
        norms = np.where(norms > 0, norms, np.inf)
        regressors = np.c_[np.ones(len(points)), (points - x) / norms]
        plane = np.linalg.lstsq(regressors[usable], values[usable], rcond=1e-12)[0]
        return cls(points, values, plane[0], plane[1:].T / norms, values - regressors @ plane)

    def reshaped(self, axes: Array, whitener: Array, radius: float) -> tuple[Array, bool]:
        """Axes that each change the whitened function by `radius`; and whether `axes` nearly do."""
        if np.isfinite(self.values).all(axis=1).sum() < axes.shape[1] + 2:
            return axes / _RESHAPE, False
        _, changes, turn = np.linalg.svd(whitener @ self.slopes @ axes)
        changes = np.r_[changes, np.zeros(len(turn) - len(changes))]
        factors = radius / np.clip(changes, radius / _RESHAPE, radius * _RESHAPE)
        return axes @ (turn.T * factors) @ turn, bool(np.abs(np.log(factors)).max() < 0.3)

    def roughness(self, whitener: Array) -> float:
        """The whitened residuals' size. Curvature, the same at mirrored points, is left out."""
        first, mirrored = np.split(self.residuals @ whitener.T, 2)
        squares = sum_of_squares(first - mirrored) / 2
        return float(np.sqrt(squares[squares < np.inf].mean())) if squares.min() < np.inf else 0.0


def _first_axes(probe: Probe) -> Array:
    """About a standard error along each parameter to which the moments respond."""
    scales = probe.scales
    return np.diag(np.nan_to_num(scales))[:, np.isfinite(scales)] / np.sqrt(probe.rows)


def smoothed_slopes(
    function: Callable[[Array], Array],
    step: Step,
    space: Coordinates,
    theta: Array,
    covariance: Array,
    earlier_covariance: Array,
) -> Array:
    """The slopes in all free parameters of `function`, whose sampling `covariance` is given."""
    count = len(earlier_covariance)
    size = len(covariance)
    x = theta[space.columns]
    probe = Probe.at(step, Coordinates.of_step(step, theta), theta)
    axes = _first_axes(probe)
    whitener = Spectrum.of(covariance).whitener()
    axes = np.vstack([np.zeros((count, axes.shape[1])), axes])
    slopes = np.zeros((size, len(x)))
    widest = _widest(probe.rows, max(axes.shape[1], 1))
    if axes.size:
        radius = widest
        for _ in range(12):
            regression = LocalRegression.around(function, space, x, radius * axes, size)
            axes, settled = regression.reshaped(radius * axes, whitener, radius)
            axes = axes / radius
            if settled:
                break
        rough = LocalRegression.around(function, space, x, axes, size).roughness(whitener)
        radius = float(np.clip((rough / _SLOPE_ERROR) ** 2, 1, widest))
        slopes = LocalRegression.around(function, space, x, radius * axes, size, 12).slopes
    if count:
        axes = np.zeros((len(x), count))
        axes[:count] = Spectrum.of(earlier_covariance).root()
        slopes[:, :count] = LocalRegression.around(function, space, x, axes, size, 12).slopes[
            :, :count
        ]
    return slopes


def descend(
    step: Step,
    space: Coordinates,
    residuals: Callable[[Array], Array],
    root: Array | None,
    theta: Array,
    finely: bool,
) -> tuple[Array, float, bool]:
    """From `theta`: a minimum of the squared residuals, the sum there, and whether it settled.

    The residuals are `root` times the moment errors; without a `root` they are already whitened.
    Gauss-Newton steps on the fitted plane find the valley, and ever smaller designs its lowest
    point, if that is wanted `finely`.
    """
    x = theta[space.columns]
    first = residuals(theta[None])[0]
    cost = float(sum_of_squares(first))
    size = len(first)
    if cost == np.inf:
        return theta, cost, False
    probe = Probe.at(step, space, theta, solved=False)
    whitener = np.eye(size)
    if root is not None:
        noise = with_floor(step, sampling_covariance(step, theta))
        noise = noise + np.outer(probe.values, probe.values) / probe.rows
        whitener = Spectrum.of(root @ noise @ root.T).whitener()
    axes = _first_axes(probe)
    if not axes.size:
        return theta, cost, True
    lowest = (cost, x)

    def best(points: Array, values: Array | None = None) -> tuple[float, Array]:
        nonlocal lowest
        values = guarded(residuals, space.fill(points), size) if values is None else values
        costs = sum_of_squares(values)
        found = float(costs.min()), points[np.argmin(costs)]
        lowest = min(lowest, found, key=lambda pair: pair[0])
        return found

    count = axes.shape[1]
    settled = False
    least = min(2.0, _widest(probe.rows, count))
    radius = max(least, float(np.linalg.norm(whitener @ first)) / (4 * np.sqrt(count)))
    for _ in range(40):
        regression = LocalRegression.around(residuals, space, x, radius * axes, size)
        seen = best(regression.points, regression.values)
        move = _bounded_step(regression, space, x, radius * axes)
        length = np.linalg.norm(np.linalg.lstsq(*_by_row(radius * axes, move))[0])
        axes, shaped = regression.reshaped(radius * axes, whitener, radius)
        axes = axes / radius
        shares = [1.0] if length < 1 else np.array([1, 0.5, 0.25]) * min(1, _TRUST / length)
        tried = best(_inside(space, x + np.outer(shares, move)))
        if length < 1 and tried[0] < np.inf:
            # Within the design the plane is a better guide than single values.
            settled = bool(radius == least and length < 0.3 and shaped)
            cost, x = tried
            radius = max(least, radius / 3)
        elif min(tried[0], seen[0]) < cost:
            cost, x = min(tried, seen, key=lambda pair: pair[0])
        else:
            settled = radius == least and shaped
            radius = max(least, radius / 2)
        if settled:
            break
    if finely:
        for radius in (1, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05):
            moves = _design(count, 4 * (count + 1)) @ axes.T * radius / count**0.5
            best(_inside(space, lowest[1] + moves))
    return space.fill(lowest[1]), lowest[0], settled


def _by_row(axes: Array, move: Array) -> tuple[Array, Array]:
    """`axes` and `move` with each parameter's row divided by its length in `axes`."""
    norms = np.linalg.norm(axes, axis=1)
    norms = np.where(norms > 0, norms, 1.0)
    return axes / norms[:, None], move / norms


def _bounded_step(regression: LocalRegression, space: Coordinates, x: Array, axes: Array) -> Array:
    """The move to the plane's lowest point within the bounds."""
    norms = np.linalg.norm(axes, axis=1)
    moving = norms > 0
    move = np.zeros(len(x))
    while moving.any():
        level = regression.level + regression.slopes[:, ~moving] @ move[~moving]
        slopes = regression.slopes[:, moving] * norms[moving]
        move[moving] = norms[moving] * np.linalg.lstsq(slopes, -level, rcond=1e-12)[0]
        allowed = _inside(space, x + move)
        blocked = moving & (allowed != x + move)
        if not blocked.any():
            break
        move[blocked] = (allowed - x)[blocked]
        moving = moving & ~blocked
    return move
