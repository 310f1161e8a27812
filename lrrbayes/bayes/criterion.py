"""A step's criterion as a log quasi-likelihood (Chernozhukov and Hong 2003).

The potential is `-(1/2) e' W e / misfit`, where `W` is scaled so that its curvature is the
estimator's precision. docs/posterior.md gives the reasons for each part.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.problem import Step
from lrrbayes.problem.derivatives import COMPLEX_STEP
from lrrbayes.problem.weights import scheme_of

_EFFICIENT = ("efficient", "iterated", "continuous", "balanced")
# The earlier steps' standardised errors are softly capped here, as their relation is linearised.
_CAP = 4.0
# Batches are cut to about this many numbers.
_CELLS = 2_000_000


@dataclass(frozen=True, eq=False)
class Criterion:
    """One step's log quasi-likelihood.

    Attributes:
        solved: The step with the point at which it is linearised.
        root: `W = root.T @ root`, with the misfit and the learning rate included.
        misfit: How many times the covariance is widened: `max(1, J / df)`.
        power: The learning rate over the misfit.
        scales: The moments' model-implied deviations at the estimate, if they follow `theta`.
        regression: Of this step's moment errors on the earlier steps' standardised errors.
        earlier: The criteria of the earlier steps.
    """

    solved: SolvedStep
    root: Array
    misfit: float
    power: float
    scales: Array | None
    regression: Array | None
    earlier: tuple["Criterion", ...]

    @property
    def step(self) -> Step:
        """The step."""
        return self.solved.step

    def _errors(self, theta: Array) -> tuple[Array, Array | float]:
        """The moment errors on the estimate's scales, and the log of the scales' ratio."""
        if self.scales is None or self.step.scaled is None:
            return self.step.errors(theta), 0.0
        values, scales = self.step.scaled(theta)
        ratios = self.scales / scales
        return (self.step.observed - values) * ratios, np.log(ratios).sum(axis=1)

    def _estimation_error(self, theta: Array) -> Array:
        """The error of the estimates so far, were `theta` the truth, to first order."""
        solved, width = self.solved, len(self.solved.optimum.theta)
        theta, own = theta[:, :width], len(self.step.free)
        before = self.earlier[-1]._estimation_error(theta) if self.earlier else theta[:, :0]
        if self.step.log_densities is not None or not own:
            columns = solved.space.columns[before.shape[1] :]
            return np.hstack([before, solved.optimum.theta[columns] - theta[:, columns]])
        errors = self._errors(theta)[0] - before @ solved.linear.earlier.T
        return np.hstack([before, errors @ solved.linear.response.T])

    def shift(self, theta: Array) -> Array:
        """*Batched.* This step's expected moment errors, given the earlier steps' at `theta`."""
        if self.regression is None:
            return np.zeros((len(theta), len(self.step.moments)))
        last = self.earlier[-1]
        whitener = Spectrum.of(last.solved.linear.carried.covariance).whitener()
        with np.errstate(all="ignore"):
            standard = last._estimation_error(theta) @ whitener.T
            capped = standard / np.sqrt(np.sqrt(1 + np.square(np.square(standard / _CAP))))
            return capped @ self.regression.T

    def residuals(self, theta: Array, shift: Array, rough: bool = False) -> Array:
        """*Batched.* Residuals whose squares approximate minus twice the log density.

        They serve to find modes and proposals. `rough` allows the step's cheap pilot.
        """
        solved, step = self.solved, self.step
        if step.log_densities is not None:
            columns = solved.space.columns[len(solved.space.columns) - len(step.free) :]
            return (theta[:, columns] - solved.optimum.theta[columns]) @ self.root.T
        if rough and step.pilot is not None and step.pilot.moments == step.moments:
            step = step.pilot
        with np.errstate(all="ignore"):
            return (step.errors(theta) - shift) @ self.root.T

    def log_density(self, theta: Array, shift: Array | None = None) -> Array:
        """*Batched.* The potential; NaN where the model has no solution."""
        shift = self.shift(theta) if shift is None else shift
        log_densities, parts = self.step.log_densities, []
        size = 200 if log_densities else max(1, _CELLS // (20 + len(self.step.moments)))
        with np.errstate(all="ignore"):
            for start in range(0, len(theta), size):
                rows = slice(start, start + size)
                if log_densities is not None:
                    parts.append(self.power * log_densities(theta[rows]).sum(axis=1))
                    continue
                errors, log_ratio = self._errors(theta[rows])
                residuals = (errors - shift[rows]) @ self.root.T
                parts.append(self.power * log_ratio - (residuals * residuals).sum(axis=1) / 2)
        return np.concatenate(parts)

    def value_and_gradient(self, displaced: Array, shift: Array) -> tuple[float, Array]:
        """The potential and its gradient, from one point with a complex step in each row."""
        step = self.step
        if step.log_densities is not None:
            values = self.log_density(displaced, shift)
            return values[0].real, values.imag / COMPLEX_STEP
        target = step.observed - shift[0]
        if self.scales is None or step.scaled is None:
            with np.errstate(all="ignore"):
                values = step.implied(displaced)
            return _quadratic(values, values, target, target[:0], self.root, 0.0)
        values, scales = step.scaled(displaced)
        return _quadratic(values, scales, target, self.scales, self.root, self.power)


@kernel
def _quadratic(
    values: Array, scales: Array, target: Array, reference: Array, root: Array, power: float
) -> tuple[float, Array]:
    """`log_density` and its chain rule for one point, compiled: NUTS spends its time here."""
    errors, ratios, value = target - values[0].real, np.ones(len(target)), 0.0
    for i in range(len(reference)):
        ratios[i] = reference[i] / scales[0, i].real
        errors[i] *= ratios[i]
        value += power * np.log(ratios[i])
    residuals = root @ errors
    pull, gradient = residuals @ root, np.zeros(len(values))
    for j in range(len(values)):
        for i in range(len(target)):
            gradient[j] += pull[i] * ratios[i] * values[j, i].imag
        for i in range(len(reference)):
            gradient[j] += (pull[i] * errors[i] - power) * scales[j, i].imag / scales[0, i].real
    return value - residuals @ residuals / 2, gradient / COMPLEX_STEP


def make_criterion(
    one: SolvedStep,
    made: Sequence[Criterion],
    learning_rate: float,
    widen_for_misfit: bool,
    correlated: bool,
    inherits: bool,
) -> Criterion:
    """The criterion of a step after those `made`; `correlated` conditions it on their errors.

    Unless it `inherits` their uncertainty, `balanced` weights are plain efficient ones.
    """
    step, linear = one.step, one.linear
    statistic, df, _ = linear.overidentification()
    misfit = max(1.0, statistic / df) if df and widen_for_misfit else 1.0
    covariance, regression, scales = linear.covariance, None, None
    scheme = scheme_of(step)
    if scheme == "balanced" and inherits:
        covariance = linear.balanced
    if correlated and step.log_densities is None and linear.cross.any():
        before = made[-1].solved.linear.carried.covariance
        regression = linear.cross @ Spectrum.of(before).whitener().T
        covariance = covariance - regression @ regression.T
    if step.log_densities is not None:
        root = Spectrum.of(linear.response @ covariance @ linear.response.T).whitener()
    elif scheme in _EFFICIENT or (scheme == "optimal" and not linear.earlier.size):
        root = Spectrum.of(covariance).whitener()
        if step.scaled is not None and step.covariance == "model" and regression is None:
            scales = step.scaled(one.optimum.theta[None])[1][0]
    else:
        # The same minimiser as the given weights, with the sandwich as its curvature.
        root = Spectrum.of(linear.response @ covariance @ linear.response.T).whitener()
        root = root @ linear.response
    power = learning_rate / misfit
    root = np.ascontiguousarray(np.sqrt(power) * root)
    return Criterion(one, root, misfit, power, scales, regression, tuple(made))
