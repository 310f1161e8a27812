"""What a step minimises: a weighted sum of squared moment errors, or minus twice a log-likelihood.

The two objectives have the same methods, so the estimators need not ask which they have. Weights
are passed as `root`, with `W = root.T @ root`. A likelihood has none, and ignores it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.problem.coordinates import Coordinates

Function = Callable[[Array], Array]

# A numerical score is differenced over this many ordinary difference steps: over fewer, its own
# rounding error would swamp the second difference.
_HESSIAN_STEP = 30.0
# A Hessian is checked with steps this many times longer. At a kink it would fall in proportion.
_LONGER_STEP = 5.0
# The two Hessians of a smooth likelihood agree to this share; the steps' error is far smaller.
_HESSIANS_AGREE = 0.02


class EstimatingEquations(NamedTuple):
    """The equations that an estimate sets near zero, at one point: moment errors or mean scores.

    Attributes:
        errors: Their values.
        rows: Each period's share of them.
        slopes: Minus their derivative in every free parameter so far. None where they jump, so that
            only a regression on nearby values of `function` can give it.
        function: *Batched.* Minus the equations, up to a constant.
        noise: The covariance that sets that regression's width, if not the step's own.
    """

    errors: Array
    rows: Array
    slopes: Array | None
    function: Function
    noise: Array | None = None


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """A step's criterion.

    Attributes:
        outputs: *Batched.* What the model supplies: implied moments, or the observations' log
            densities. A row is NaN where the model has no solution.
        analytic, smooth: As in `Step`.
    """

    outputs: Function
    analytic: bool
    smooth: bool | None

    is_likelihood: ClassVar[bool]

    @abstractmethod
    def describe(self, output: int | None = None) -> str:
        """Words for the objective, or for one of its outputs."""

    @abstractmethod
    def log_density(self, theta: Array, root: Array | None = None) -> Array:
        """*Batched.* Minus half the criterion; NaN where the model has no solution."""

    def cost(self, theta: Array, root: Array | None = None) -> Array:
        """*Batched.* The criterion; infinite where the model has no solution."""
        with np.errstate(all="ignore"):
            costs = -2 * self.log_density(theta, root)
        return np.where(np.isnan(costs), np.inf, costs)

    @abstractmethod
    def series(self, theta: Array) -> Array:
        """A row for each period: its contributions to the moments, or its log density."""

    @abstractmethod
    def equations(self, space: Coordinates, theta: Array, earlier: int) -> EstimatingEquations:
        """The equations at `theta`. Of the free parameters, `earlier` belong to earlier steps."""

    @abstractmethod
    def newton_step(self, errors: Array, slopes: Array, root: Array, moving: Array | None) -> Array:
        """The change in the step's free parameters that minimises the linearised criterion.

        Only those marked in `moving` change. With None, each takes its best change while all the
        others stay. `errors` and `slopes` are those of the estimating equations.
        """

    @abstractmethod
    def output_errors(self, covariance: Array, size: int) -> Array:
        """For each of the `size` outputs, a change that amounts to about one standard error."""

    @abstractmethod
    def cost_unit(self, root: Array, covariance: Array) -> float:
        """The change in the criterion that counts as one on a chi-square scale."""

    @abstractmethod
    def margin(self, cost: float, share: float, absolute: float) -> float:
        """A tolerance at `cost`: a `share` of a sum of squares, whose units are arbitrary, or an
        `absolute` amount of deviance, whose zero is."""


@dataclass(frozen=True, eq=False)
class MomentObjective(Objective):
    """`e' W e`, where `e = observed - outputs(theta)`. See `Step` for the attributes."""

    observed: Array
    contributions: Array | Function | None = None
    names: Sequence[str] = ()

    is_likelihood: ClassVar[bool] = False

    def describe(self, output: int | None = None) -> str:
        if output is None:
            return f"{len(self.observed)} moments"
        return f"the moment {self.names[output]!r}"

    def residuals(self, theta: Array, root: Array | None = None) -> Array:
        """*Batched.* The weighted errors, whose squares sum to the criterion."""
        with np.errstate(all="ignore"):
            errors = self.observed - self.outputs(theta)
            return errors if root is None else errors.dot(root.T)

    def log_density(self, theta: Array, root: Array | None = None) -> Array:
        residuals = self.residuals(theta, root)
        return -np.einsum("bm,bm->b", residuals, residuals) / 2

    def series(self, theta: Array) -> Array:
        given = self.contributions
        if given is None:
            return np.empty((0, len(self.observed)))
        return given(theta) if callable(given) else given

    def equations(self, space: Coordinates, theta: Array, earlier: int) -> EstimatingEquations:
        slopes = None
        if self.smooth is not False:
            slopes = space.jacobian(self.outputs, theta[None], self.analytic)[0]
        errors = self.residuals(theta[None])[0]
        return EstimatingEquations(errors, self.series(theta), slopes, self.outputs)

    def newton_step(self, errors: Array, slopes: Array, root: Array, moving: Array | None) -> Array:
        with np.errstate(all="ignore"):
            errors = root @ errors
            slopes = root @ slopes
            norms = _nonzero(np.linalg.norm(slopes, axis=0))
            slopes = slopes / norms
            if moving is None:
                return errors @ slopes / norms
            return _solution(slopes, errors, moving) / norms

    def output_errors(self, covariance: Array, size: int) -> Array:
        return np.sqrt(np.abs(np.diag(covariance)))

    def cost_unit(self, root: Array, covariance: Array) -> float:
        return float(np.trace(root @ covariance @ root.T)) / max(len(self.observed), 1)

    def margin(self, cost: float, share: float, absolute: float) -> float:
        return share * cost


@dataclass(frozen=True, eq=False)
class LikelihoodObjective(Objective):
    """The deviance: minus twice the sum of the log densities in `outputs(theta)`.

    Attributes:
        information_equality: Whether the density is trusted, so that the scores' outer product
            stands for the Hessian.
    """

    information_equality: bool

    is_likelihood: ClassVar[bool] = True

    def describe(self, output: int | None = None) -> str:
        return "a likelihood" if output is None else "the likelihood"

    def log_density(self, theta: Array, root: Array | None = None) -> Array:
        with np.errstate(all="ignore"):
            return self.outputs(theta).sum(axis=1)

    def series(self, theta: Array) -> Array:
        return self.outputs(theta[None]).T

    def equations(self, space: Coordinates, theta: Array, earlier: int) -> EstimatingEquations:
        def minus_mean_score(points: Array) -> Array:
            return -space.jacobian(self.outputs, points, self.analytic).mean(axis=1)[:, earlier:]

        scores = np.nan_to_num(space.jacobian(self.outputs, theta[None], self.analytic)[0])
        own = scores[:, earlier:]
        outer = own.T @ scores / len(scores)
        slopes: Array | None = outer
        if own.size and not self.information_equality:
            information = len(scores) * np.diag(outer[:, earlier:])
            slopes = self._hessian(minus_mean_score, space, theta, information, len(scores))
        noise = outer[:, earlier:] / len(scores)
        return EstimatingEquations(own.mean(axis=0), own, slopes, minus_mean_score, noise)

    def _hessian(
        self, gradient: Function, space: Coordinates, theta: Array, information: Array, rows: int
    ) -> Array | None:
        """The derivative of `gradient`; None at a kink, where it depends on the difference step.

        `information` is the sum of the squared scores of each of the step's own parameters.
        """
        if self.smooth is False:
            return None
        own = slice(len(space.free) - len(information), None)
        steps = space.difference_steps(theta[None]) * (1 if self.analytic else _HESSIAN_STEP)
        hessian = space.jacobian(gradient, theta[None], False, steps=steps)[0]
        if self.smooth:
            return hessian
        diagonal = np.diag(hessian[:, own])
        x = theta[space.columns]
        room = np.minimum(x - space.lower, space.upper - x)[own]
        with np.errstate(all="ignore"):
            # Within a standard error of a bound the curvature is unreliable in any case.
            doubtful = room * np.sqrt(information) > 1
            if self.analytic:
                # Exact scores vouch for a curvature within a factor of e of their outer product.
                doubtful &= ~(np.abs(np.log(rows * diagonal / information)) < 1)
        if not doubtful.any():
            return hessian
        longer = space.jacobian(gradient, theta[None], False, steps=_LONGER_STEP * steps)[0]
        agree = np.abs(np.diag(longer[:, own]) - diagonal) < _HESSIANS_AGREE * np.abs(diagonal)
        return hessian if agree[doubtful].all() else None

    def newton_step(self, errors: Array, slopes: Array, root: Array, moving: Array | None) -> Array:
        with np.errstate(all="ignore"):
            norms = _nonzero(np.sqrt(np.abs(np.diag(slopes))))
            errors = errors / norms
            if moving is None:
                return errors / norms
            slopes = slopes / norms / norms[:, None]
            return _solution(slopes[moving], errors[moving], moving) / norms

    def output_errors(self, covariance: Array, size: int) -> Array:
        return np.full(size, size**-0.5)

    def cost_unit(self, root: Array, covariance: Array) -> float:
        return 1.0

    def margin(self, cost: float, share: float, absolute: float) -> float:
        return absolute


def _nonzero(norms: Array) -> Array:
    """Infinity for a zero, so that dividing by it leaves that parameter where it is."""
    return np.where(norms > 0, norms, np.inf)


def _solution(matrix: Array, target: Array, moving: Array) -> Array:
    """The least squares solution in the `moving` columns, and zero in the others."""
    solution = np.zeros(len(moving))
    if np.isfinite(matrix).all() and np.isfinite(target).all():
        solution[moving] = np.linalg.lstsq(matrix[:, moving], target, rcond=1e-12)[0]
    return solution
