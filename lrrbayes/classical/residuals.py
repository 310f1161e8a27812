"""A moment criterion's residuals and their Jacobian, as functions of the search's coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.classical.least_squares import Jacobians, Points
from lrrbayes.core.batched import Batched, Linked, Pointers
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.problem.coordinates import Coordinates, Transform, coordinate_slopes
from lrrbayes.problem.derivatives import imaginary_slopes, imaginary_steps
from lrrbayes.problem.objectives import MomentObjective


@compiled
def _weighted(observed: Array, implied: Array, weights: Array) -> Array:
    for row in range(len(implied)):
        for i in range(len(observed)):
            implied[row, i] = observed[i] - implied[row, i]
    return np.dot(implied, weights)


@compiled
def _chained(slopes: Array, weights: Array, of_theta: Array) -> Array:
    """From the implied moments' `slopes` in the parameters, the residuals' in the coordinates."""
    found = np.dot(slopes, weights).reshape(*of_theta.shape, weights.shape[1])
    for row in range(len(found)):
        for i in range(found.shape[1]):
            for m in range(found.shape[2]):
                found[row, i, m] *= -of_theta[row, i]
    return found


@closure
class _Residuals(NamedTuple):
    implied: Pointers
    observed: Array
    weights: Array
    transform: Transform

    def __call__(self, u: Array) -> Array:
        return _weighted(self.observed, call(self.implied, call(self.transform, u)), self.weights)


@closure
class _AtPoints(NamedTuple):
    residuals: Batched

    def __call__(self, points: Points) -> Array:
        return call(self.residuals, points.u)


@closure
class _Jacobians(NamedTuple):
    implied: Pointers
    weights: Array
    transform: Transform

    def __call__(self, points: Points) -> Array:
        theta = call(self.transform, points.u)
        moved = call(self.implied, imaginary_steps(theta, self.transform.columns))
        of_theta = coordinate_slopes(self.transform, theta)
        return _chained(imaginary_slopes(moved), self.weights, of_theta)


class InCoordinates(NamedTuple):
    """The residuals of a batch of coordinates, and the two functions that `minimise_points` takes.

    They are compiled closures if the moments are compiled.
    """

    residuals: Batched
    at_points: Callable[[Points], Array]
    jacobians: Jacobians

    @classmethod
    def of(
        cls, objective: MomentObjective, root: Array | None, space: Coordinates, central: bool
    ) -> "InCoordinates":
        """Under the weights `root.T @ root`. Any differences are one-sided unless `central`."""
        residuals: Any
        jacobians: Any
        if objective.analytic and isinstance(objective.outputs, Linked) and root is not None:
            implied = objective.outputs.pointers
            weights = np.array(root.T, float, order="C")
            residuals = _Residuals(implied, objective.observed.copy(), weights, space.transform)
            jacobians = _Jacobians(implied, weights, space.transform)
        else:

            def of_theta(theta: Array) -> Array:
                return objective.residuals(theta, root)

            def residuals(u: Array) -> Array:
                return np.ascontiguousarray(of_theta(space.to_theta(u)), dtype=float)

            def jacobians(points: Points) -> Array:
                theta = space.to_theta(points.u)
                known = None if central else points.r
                slopes = space.jacobian(of_theta, theta, objective.analytic, known)
                chained = slopes.transpose(0, 2, 1) * space.slopes(theta)[:, :, None]
                return np.ascontiguousarray(chained)

        at_points: Any = _AtPoints(residuals)
        return cls(residuals, at_points, jacobians)
