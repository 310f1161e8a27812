"""Posterior modes and their Laplace approximations, many at once.

Everything is in the priors' normal scores `z`, where the prior is standard normal: it adds `z`
to the residuals, and bounds vanish.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrrbayes.bayes.target import Target
from lrrbayes.classical.least_squares import minimise, sum_of_squares
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem.scores import SCORE_LIMIT, from_scores, spread_scores, to_scores

# The forward difference in a normal score.
_STEP = 1e-6
# Two modes closer than this many standard deviations are one.
_SAME = 1.0
# A search that has not ended after this many iterations is on a ridge, where any point serves.
_ITERATIONS = 60
# Searches start at the best few of this many points, spread over the prior.
_POOL = 64
_BEST_OF_POOL = 6
# Starts keep within these scores: the prior's bulk, and where it still has any mass.
_BULK = 3
_TAIL = 8
# Chains start at each mode with this share of the highest one's mass, so that R-hat can see it.
_LEAST_MASS = 1e-3
# A start this far below its mode, in log density, is off the ridge, and is drawn in.
_MOST_DROP = 50


@dataclass(frozen=True)
class Modes:
    """Local modes, as arrays whose first two axes are the problem and the start.

    Attributes:
        z: Where each search ended.
        root: The precision there is `root @ root.T`.
        log_mass: The Laplace estimate of its mass; minus infinity for a failure or a repeat.
        blocked: Whether the search was stopped by the edge of the solvable region.
    """

    z: Array
    root: Array
    log_mass: Array
    blocked: Array

    def __getitem__(self, index: Any) -> "Modes":
        return Modes(self.z[index], self.root[index], self.log_mass[index], self.blocked[index])


def find_modes(
    residuals: Callable[[Array, Array, Array], Array],
    starts: Array,
    tolerance: float = 1e-4,
) -> Modes:
    """Descend from `starts`, (problems, starts, parameters).

    `residuals` takes points, and the numbers of each one's problem and start.
    """
    problems, count, size = starts.shape

    def with_prior(z: Array, rows: Array) -> Array:
        found = residuals(z, *np.divmod(rows, count))
        return np.hstack([found, z])

    def jacobian(z: Array, rows: Array, r: Array) -> Array:
        moved = (z[:, None, :] + _STEP * np.eye(size)).reshape(-1, size)
        slopes = with_prior(moved, rows.repeat(size)).reshape(len(z), size, -1)
        slopes = (slopes - r[:, None, :]) / _STEP
        return slopes.transpose(0, 2, 1)

    found = minimise(
        with_prior, jacobian, starts.reshape(-1, size), SCORE_LIMIT, tolerance, _ITERATIONS
    )
    slopes = found.slopes
    slopes[:, -size:] = np.eye(size)
    root = (
        np.asarray(np.linalg.qr(slopes, mode="r"))
        .transpose(0, 2, 1)
        .reshape(problems, count, size, size)
    )
    z = found.u.reshape(starts.shape)
    log_mass = -found.cost.reshape(problems, count) / 2 - log_determinant(root)
    for later in range(1, count):
        with np.errstate(all="ignore"):
            gaps = (z[:, later, None, None] - z[:, :later, None]) @ root[:, :later]
        same = (sum_of_squares(gaps[:, :, 0]) < _SAME**2) & np.isfinite(log_mass[:, :later])
        log_mass[same.any(axis=1), later] = -np.inf
    return Modes(z, root, log_mass, found.blocked.reshape(problems, count))


def log_determinant(root: Array) -> Array:
    """Of triangular matrices."""
    return np.log(np.abs(np.diagonal(root, axis1=-2, axis2=-1))).sum(axis=-1)


def modes_of(target: Target) -> Modes:
    """One target's modes, the highest first, as arrays whose first axis is the mode."""
    parameters = target.parameters

    def residuals(z: Array, *_: Array) -> Array:
        return target.residuals(from_scores(parameters, z))

    estimate = target.criteria[-1].solved.optimum.theta[target.space.columns]
    at_estimate = to_scores(parameters, estimate)
    pool = spread_scores(len(parameters), _POOL)
    step = target.criteria[0].step
    earlier = target.earlier
    if step.guesses is not None and len(target.criteria) == 1:
        guesses = np.atleast_2d(step.guesses(earlier))[:, target.space.columns - len(earlier)]
        pool = np.vstack(
            [np.clip(np.nan_to_num(to_scores(parameters, guesses)), -_TAIL, _TAIL), pool]
        )
    costs = sum_of_squares(residuals(pool)) + sum_of_squares(pool)
    starts = np.vstack([np.clip(at_estimate, -_BULK, _BULK), np.clip(at_estimate, -_TAIL, _TAIL)])
    modes = find_modes(
        residuals, np.vstack([starts, pool[np.argsort(costs)[:_BEST_OF_POOL]]])[None]
    )
    log_mass = modes.log_mass[0]
    if not np.isfinite(log_mass).any():
        raise EstimationError(
            "the model has no solution anywhere that the priors reach; widen or move the priors"
        )
    modes = modes[0, np.argsort(-log_mass)]
    if step.objective.is_likelihood:
        # A likelihood's residuals are its normal approximation, useless at a degenerate maximum.
        z = np.vstack([modes.z[0], pool])
        best = np.argmax(target.log_density(from_scores(parameters, z)) - sum_of_squares(z) / 2)
        if best:
            root = 10 * np.eye(len(parameters))[None]
            return Modes(z[[best]], root, np.zeros(1), np.zeros(1, dtype=bool))
    return modes


def starting_points(target: Target, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Dispersed scores to start chains from, and the covariance at the highest mode.

    Chains start around every mode of any weight, at twice the Laplace
    spread, so that R-hat notices modes that they cannot cross between.
    """
    modes = modes_of(target)
    parameters = target.parameters
    z = modes.z
    chosen = np.resize(
        np.flatnonzero(modes.log_mass > modes.log_mass[0] + np.log(_LEAST_MASS)), count
    )
    spread = np.linalg.inv(modes.root[chosen].transpose(0, 2, 1))
    jitter = (spread @ rng.standard_normal((count, len(parameters), 1)))[:, :, 0]
    points = z[chosen].copy()
    peak = target.log_density(from_scores(parameters, z[chosen]))
    waiting = np.ones(count, dtype=bool)
    for scale in 2.0 ** np.arange(1, -8, -1):
        trial = z[chosen] + scale * jitter
        good = waiting & (target.log_density(from_scores(parameters, trial)) > peak - _MOST_DROP)
        points[good] = trial[good]
        waiting &= ~good
        if not waiting.any():
            break
    return points, spread[0] @ spread[0].T
