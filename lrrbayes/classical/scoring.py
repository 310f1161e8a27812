"""Maximising a smooth likelihood from its observations' scores.

Far from the maximum the scores' outer product stands for the Hessian (Berndt, Hall, Hall and
Hausman 1974). Near it, where a wrong model makes that a poor guide, BFGS updates take over. The
outer product follows a thin ridge from the first step, and a point without a solution is simply a
step not taken; L-BFGS-B stops short at both.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from lrrbayes.classical.least_squares import MAX_STEP
from lrrbayes.core.typing import Array

# Each iteration tries these dampings and step lengths in one batch, and takes the best. In the
# search's coordinates a damping of one is the curvature of the prior. The long steps are for points
# that fit very badly, where the outer product far exceeds the Hessian.
_TRIALS = [*product((1e-6, 1e-3, 1, 1e2, 1e4), (0.3, 1, 3)), (1e7, 1), (1, 20), (1, 400)]
_DAMPINGS, _LENGTHS = np.transpose(_TRIALS)
# The maximum counts as near once a step lowers the deviance by less than one standard error does.
_NEAR = 1.0
# Several times what a search of twenty parameters takes.
_ITERATIONS = 500


def _trial_steps(curvature: Array, gradient: Array) -> Array:
    values, vectors = np.linalg.eigh(curvature)
    scaled = (gradient @ vectors) / (np.abs(values) + _DAMPINGS[:, None])
    steps = _LENGTHS[:, None] * scaled @ vectors.T
    return steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / MAX_STEP, 1)


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update for a `step` that lowered the log-likelihood's gradient by `change`."""
    predicted = curvature @ step
    if not (step @ change > 0 and step @ predicted > 0):
        return curvature
    learnt = np.outer(change, change) / (step @ change)
    return curvature + learnt - np.outer(predicted, predicted) / (step @ predicted)


def climb(
    deviance: Callable[[Array], Array],
    slopes: Callable[[Array], tuple[Array, Array]],
    u: Array,
    limit: Array,
    tolerance: Callable[[float], float],
) -> tuple[Array, bool]:
    """The point that is reached from `u` within `limit`, and whether it settled.

    `deviance` is batched. `slopes` gives the log-likelihood's gradient at one point, and the
    scores' outer product. The search ends when neither form of the Hessian gains the `tolerance`
    at the deviance reached.
    """
    cost = float(deviance(u[None])[0])
    if not np.isfinite(cost):
        return u, False
    gain = np.inf
    step = last_gradient = curvature = np.empty(0)
    for _ in range(_ITERATIONS):
        gradient, outer = slopes(u)
        stalled = gain <= tolerance(cost)
        if gain > _NEAR or stalled:
            curvature = outer
        else:
            curvature = _updated(curvature, step, last_gradient - gradient)
        trials = np.clip(u + _trial_steps(curvature, gradient), -limit, limit)
        costs = deviance(trials)
        best = np.argmin(costs)
        gain = cost - costs[best]
        step = trials[best] - u
        last_gradient = gradient
        if gain > 0:
            u = trials[best]
            cost = float(costs[best])
        if stalled and gain <= tolerance(cost):
            return u, True
    return u, False
