"""A likelihood's scores and curvature, which stand for the moments and their derivative."""

import numpy as np

from lrrbayes.classical.derivative_free import smoothed_slopes
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates


def scores_and_curvature(
    step: Step, space: Coordinates, theta: Array, earlier_covariance: Array
) -> tuple[Array, Array]:
    """The scores in the step's own parameters, and minus their mean's derivative in all.

    Under a `model` covariance the information equality gives the second from the first. Where the
    density has kinks, second differences depend on their step, and the mean score is smoothed.
    """
    log_densities, count = step.log_densities, len(earlier_covariance)
    assert log_densities is not None
    if not space.free:
        return np.empty((2, 0)), np.empty((0, 0))
    scores = np.nan_to_num(space.jacobian(log_densities, theta[None], step.analytic)[0])
    own, n = scores[:, count:], len(scores)
    outer = own.T @ scores / n
    if step.covariance == "model" or not step.free:
        return own, outer

    def mean_score(rows: Array) -> Array:
        return space.jacobian(log_densities, rows, step.analytic).mean(axis=1)[:, count:]

    def curvature(steps: Array | None) -> Array:
        return -space.jacobian(mean_score, theta[None], False, steps=steps)[0]

    if step.smooth is not False:
        usual = space.difference_steps(theta[None])
        hessian = curvature(None if step.analytic else 30 * usual)
        diagonal, information = np.diag(hessian[:, count:]), np.diag(outer[:, count:])
        x = theta[space.columns]
        room = np.minimum(x - space.lower, space.upper - x)[count:]
        with np.errstate(all="ignore"):
            # Near a bound, or without a score, the curvature is unreliable in any case.
            suspect = (room * np.sqrt(n * information) > 1) & (step.smooth is None)
            suspect &= ~(np.abs(np.log(diagonal / information)) < (1.0 if step.analytic else 0))
        if not suspect.any():
            return own, hessian
        again = np.diag(curvature((5 if step.analytic else 150) * usual)[:, count:])
        if (np.abs(again - diagonal) < 0.02 * np.abs(diagonal))[suspect].all():
            return own, hessian
    noise = outer[:, count:] / n
    return own, -smoothed_slopes(mean_score, step, space, theta, noise, earlier_covariance)
