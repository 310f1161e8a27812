"""A step's criterion as a log quasi-likelihood (Chernozhukov and Hong 2003).

Without an allowance for misfit the potential is `-(1/2) e' W e`, where `W` is scaled so that its
curvature is the estimator's precision. docs/posterior.md gives the reasons for each part.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.bayes import potential
from lrrbayes.bayes.centres import Centres
from lrrbayes.bayes.potential import ErrorLaw
from lrrbayes.bayes.regression import Regression
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.batched import Linked, Pointers
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.threads import in_pieces
from lrrbayes.core.typing import Array
from lrrbayes.errors import require_known
from lrrbayes.problem import Step
from lrrbayes.problem.step import Halves
from lrrbayes.problem.weights import scheme_of

_EFFICIENT = ("efficient", "iterated", "continuous", "balanced")
# Where moments may be missed, `balanced` weights add this share of the earlier steps' uncertainty.
# With their usual tenth, the errors that a true model leaves at most earlier draws pass for misses.
_INHERITED_WITH_MISSES = 1 / 3
# Batches are cut to about this many numbers, which stay in a core's own cache.
_CELLS = 50_000
# A row of a batch takes about this many numbers beside its moments.
_CELLS_PER_ROW = 20
# A likelihood has a number for each observation, so few rows fill that cache.
_LIKELIHOOD_ROWS = 200
_NO_SCALES = np.empty(0)


@compiled
def _errors_and_scales(observed: Array, both: Array) -> tuple[Array, Array]:
    errors = np.empty((len(both), len(observed)), both.dtype)
    scales = np.empty(errors.shape, both.dtype)
    for row in range(len(both)):
        for i in range(len(observed)):
            errors[row, i] = observed[i] - both[row, i]
            scales[row, i] = both[row, len(observed) + i]
    return errors, scales


@closure
class _ScaledPotential(NamedTuple):
    both: Pointers
    observed: Array
    reference: Array
    law: ErrorLaw
    power: float

    def __call__(self, theta: Array) -> Array:
        errors, scales = _errors_and_scales(self.observed, call(self.both, theta))
        return self.power * potential.evaluate(errors, scales, self.reference, self.law)[0]


@dataclass(frozen=True, eq=False)
class Criterion:
    """One step's log quasi-likelihood.

    Attributes:
        solved: The step at its highest mode, with the modes' mean covariances.
        law: Of the moment errors; for a likelihood, of the estimate's.
        misfit: How many times the `step` rule widens the covariance: `max(1, J / df)`.
        power: The factor on the log density: the learning rate over the misfit.
        scales: The moments' model-implied deviations at the estimate, if they follow `theta`.
        regression: Of this step's moment errors on the error of the earlier estimates.
        earlier: The criteria of the earlier steps.
        centres: The modes at which the step is linearised.
    """

    solved: SolvedStep
    law: ErrorLaw
    misfit: float
    power: float
    scales: Array | None
    regression: Regression | None
    earlier: tuple["Criterion", ...]
    centres: Centres

    @property
    def step(self) -> Step:
        """The step."""
        return self.solved.step

    @property
    def followed(self) -> Sequence["Criterion"]:
        """The earlier criteria on which this one is conditioned."""
        return _followed(self.step, self.earlier)

    @property
    def width(self) -> int:
        """How many columns of `theta` the step takes."""
        return len(self.solved.optimum.theta)

    @property
    def rough(self) -> "Criterion":
        """The same criterion on the step's cheap pilot, if it has one with the same moments."""
        pilot = self.step.pilot
        if pilot is None or pilot.moments != self.step.moments:
            return self
        return replace(self, solved=replace(self.solved, step=pilot))

    @property
    def compiled(self) -> Any:
        """`log_density` as a compiled closure, if the step's `scaled` is compiled; else None."""
        step = self.step
        both = step.scaled.both if isinstance(step.scaled, Halves) else None
        if self.scales is None or not (step.analytic and isinstance(both, Linked)):
            return None
        return _ScaledPotential(both.pointers, step.observed, self.scales, self.law, self.power)

    def _errors(self, theta: Array) -> tuple[Array, Array]:
        """The moment errors, and their standard deviations if those follow `theta`."""
        if self.scales is None or self.step.scaled is None:
            errors = self.step.errors(theta)
            return errors, errors
        values, scales = self.step.scaled(theta)
        return self.step.observed - values, scales

    def _estimation_errors(self, theta: Array, found: Sequence[Array], net: Array | None) -> Array:
        """The error of the estimates so far, were `theta` the truth, to first order.

        It is an array (centre, row, free parameter), as are those `found` for the earlier steps.
        What inflation adds to the moment errors is no part of it, as no other step's errors
        correlate with that. `net` has any errors that `evaluate` has already given.
        """
        steps = self.centres.steps
        before = (found[-1] if found else theta[None, :, :0])[list(self.centres.parents)]
        if self.step.objective.is_likelihood or not self.step.free:
            columns = self.solved.space.columns[before.shape[2] :]
            own = [one.optimum.theta[columns] - theta[:, columns] for one in steps]
        else:
            shift = self._shift_given(found, len(theta))
            net = self.evaluate(theta, shift)[1] if net is None else net
            errors = shift + self.law.uninflated(net)
            own = [
                (errors - earlier @ one.linear.earlier.T) @ one.linear.response.T
                for one, earlier in zip(steps, before, strict=True)
            ]
        return np.concatenate([before, own], axis=2)

    @property
    def unresolved(self) -> Array:
        """By centre, the covariance of the estimates' error around `_estimation_errors`."""
        before = self.earlier[-1].unresolved if self.earlier else np.empty((1, 0, 0))
        found = []
        for one, parent in zip(self.centres.steps, self.centres.parents, strict=True):
            response = one.linear.response
            count = before.shape[1]
            carried = np.vstack([np.eye(count), -response @ one.linear.earlier])
            found.append(carried @ before[parent] @ carried.T)
            if self.law.is_inflated:
                found[-1][count:, count:] += response @ self.law.unresolved @ response.T
        return np.array(found)

    def _shift_given(self, found: Sequence[Array], rows: int) -> Array:
        if self.regression is None:
            return np.zeros((rows, len(self.step.moments)))
        return self.regression.predict(found[len(self.followed) - 1])

    @np.errstate(all="ignore")
    def shift(self, theta: Array, known: Mapping[str, Array] | None = None) -> Array:
        """*Batched.* This step's expected moment errors, given the earlier steps' at `theta`.

        `known` has, by name, the errors of any earlier steps that `evaluate` has already given.
        """
        found: list[Array] = []
        for earlier in () if self.regression is None else self.followed:
            net = known.get(earlier.step.name) if known else None
            found.append(earlier._estimation_errors(theta[:, : earlier.width], found, net))
        return self._shift_given(found, len(theta))

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, shift: Array) -> tuple[Array, Array]:
        """*Batched.* The potential, and the moment errors less `shift` and their misfits."""
        if self.step.objective.is_likelihood:
            return self.power * self.step.objective.log_density(theta), theta[:, :0]
        errors, scales = self._errors(theta)
        if not errors.size:
            return np.zeros(len(errors)), errors
        errors = np.ascontiguousarray(errors if self.regression is None else errors - shift)
        if self.scales is None:
            found, net = potential.evaluate(errors, errors, _NO_SCALES, self.law)
        else:
            scales = np.ascontiguousarray(scales, errors.dtype)
            found, net = potential.evaluate(errors, scales, self.scales, self.law)
        return self.power * found, net

    def log_density(self, theta: Array, shift: Array | None = None) -> Array:
        """*Batched.* The potential; NaN where the model has no solution.

        `shift` has a row for each row of `theta`, or one for all.
        """

        def piece(cut: slice) -> Array:
            if shift is None:
                return self.evaluate(theta[cut], self.shift(theta[cut]))[0]
            return self.evaluate(theta[cut], shift if len(shift) == 1 else shift[cut])[0]

        return self.in_pieces(piece, len(theta))

    @property
    def _piece(self) -> int:
        """How many rows of a batch are evaluated at once."""
        if self.step.objective.is_likelihood:
            return _LIKELIHOOD_ROWS
        return max(1, _CELLS // (_CELLS_PER_ROW + len(self.step.moments)))

    def in_pieces(self, function: Callable[[slice], Array], count: int) -> Array:
        """`function` of slices of a batch, on all the cores if the steps allow it."""
        threads = all(c.step.thread_safe for c in (*self.earlier, self))
        return in_pieces(function, count, self._piece, threads)

    def residuals(self, theta: Array, shift: Array) -> Array:
        """*Batched.* Residuals whose squares approximate minus twice the log density.

        They serve to find modes and starts, so the law is taken to be normal, with fixed scales.
        """
        solved = self.solved
        whitener = np.sqrt(self.power) * self.law.whitener.T
        if self.step.objective.is_likelihood:
            columns = solved.space.columns[len(solved.space.columns) - len(self.step.free) :]
            return (theta[:, columns] - solved.optimum.theta[columns]) @ whitener
        with np.errstate(all="ignore"):
            return (self.step.errors(theta) - shift) @ whitener

    def pointwise(self, theta: Array) -> tuple[Array, Array]:
        """*Batched.* The potential's terms, normalised where they can be, and each one's
        probability of being a miss. They are by moment, in the step's order, if there is one for
        each; for a likelihood they are by observation."""
        if self.step.objective.is_likelihood:
            terms = self.power * self.step.objective.outputs(theta)
            return terms, np.zeros_like(terms)
        with np.errstate(all="ignore"):
            errors, scales = self._errors(theta)
            if self.scales is not None:
                errors = errors * self.scales / scales
            errors = np.ascontiguousarray(errors - self.shift(theta))
            terms, missed = potential.by_moment(errors, self.law)
            if self.scales is not None:
                terms = terms + np.log(self.scales / scales)
        return self.power * terms + self.log_constant, missed

    @property
    def log_constant(self) -> float:
        """What each term lacks of a normalised density, with any widening by the `step` rule."""
        learning_rate = self.power * self.misfit
        return learning_rate * (self.law.log_constant - math.log(self.misfit) / 2)


@dataclass(frozen=True, kw_only=True)
class Treatment:
    """How a step becomes a potential. The defaults give the plain quadratic one.

    Attributes:
        misfit: `moment`, `step` or `none`; see `SamplerSettings`.
        learning_rate: A factor on the potential.
        correlated: Whether the step's errors are conditioned on the earlier steps'.
        inherited: A factor on the earlier steps' uncertainty in `balanced` weights.
    """

    misfit: str = "none"
    learning_rate: float = 1.0
    correlated: bool = False
    inherited: float = 0.0


def make_criterion(centres: Centres, made: Sequence[Criterion], treatment: Treatment) -> Criterion:
    """The criterion of a step after those `made`."""
    solved = centres.solved
    step, linear = solved.step, solved.linear
    covariance = linear.covariance
    regression = None
    correlated = any(one.linear.cross.any() for one in centres.steps)
    if treatment.correlated and correlated and not step.objective.is_likelihood:
        regression = _regression(centres, made)
        covariance = covariance - regression.explained
    if scheme_of(step) == "balanced":
        added = linear.balanced - linear.covariance
        if treatment.misfit == "moment":
            added = _INHERITED_WITH_MISSES * linear.inherited
        covariance = covariance + treatment.inherited * added
    law = _error_law(centres, covariance, treatment.misfit)
    scales = None
    follows = step.scaled is not None and step.covariance == "model" and regression is None
    if follows and _is_efficient(solved):
        scales = np.sqrt(centres.mean(_model_variances))
    misfit = 1.0
    if treatment.misfit != "none" and not law.is_inflated:
        misfit = max(1.0, float(centres.mean(_j_over_df)))
    power = float(treatment.learning_rate / misfit)
    return Criterion(solved, law, misfit, power, scales, regression, tuple(made), centres)


def _regression(centres: Centres, made: Sequence[Criterion]) -> Regression:
    followed = _followed(centres.steps[0].step, made)
    ancestors = list(centres.parents)
    for between in reversed(made[len(followed) :]):
        ancestors = [between.centres.parents[i] for i in ancestors]
    return Regression.of(centres, followed[-1].centres, followed[-1].unresolved, ancestors)


def _followed(step: Step, earlier: Sequence[Criterion]) -> Sequence[Criterion]:
    if step.follows is None:
        return earlier
    names = [criterion.step.name for criterion in earlier]
    require_known("earlier step", [step.follows], names)
    return earlier[: names.index(step.follows) + 1]


def _is_efficient(solved: SolvedStep) -> bool:
    """Whether the step weights its moments by the inverse of their covariance."""
    scheme = scheme_of(solved.step)
    efficient = scheme in _EFFICIENT or (scheme == "optimal" and not solved.linear.earlier.size)
    return efficient and not solved.step.objective.is_likelihood


def _error_law(centres: Centres, covariance: Array, misfit: str) -> ErrorLaw:
    solved = centres.solved
    if _is_efficient(solved):
        return moment_law(solved.step, covariance, np.diag(solved.linear.covariance), misfit)
    # The same minimiser as the given weights, with the sandwich as its curvature.
    responses = [one.linear.response for one in centres.steps]
    roots = [Spectrum.of(response @ covariance @ response.T).whitener() for response in responses]
    if solved.step.objective.is_likelihood:
        return ErrorLaw.normal(roots[0])
    # One above the other, they give the centres' mean precision.
    each = zip(centres.weights, roots, responses, strict=True)
    return ErrorLaw.normal(np.vstack([weight**0.5 * root @ A for weight, root, A in each]))


def moment_law(step: Step, covariance: Array, variances: Array, misfit: str) -> ErrorLaw:
    """Of errors with this `covariance`. The moments' own `variances` size any inflation."""
    if misfit != "moment" or not step.moments:
        return ErrorLaw.normal(Spectrum.of(covariance).whitener())
    # What has a floor but no sampling error is a soft limit, not a moment to give up.
    floor = 0.0 if step.floor is None else step.floor
    sampled = variances > (1 + 1e-9) * floor**2
    return ErrorLaw.inflated(covariance, np.sqrt(np.where(sampled, variances, 0)))


def _model_variances(one: SolvedStep) -> Array:
    assert one.step.scaled is not None
    return one.step.scaled(one.optimum.theta[None])[1][0] ** 2


def _j_over_df(one: SolvedStep) -> float:
    statistic, df, _ = one.linear.overidentification()
    return statistic / df if df else 0.0
