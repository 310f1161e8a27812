"""The multi-step sandwich: each step carries the earlier steps' error and their correlation.

With `D` the derivative of the implied moments and `W` the weights, a step's estimate moves with
its moment errors `e` and the earlier estimates `a` as `A (e - D_a a)`, `A = (D'WD)^-1 D'W`.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from lrrbayes.classical.covariance import (
    cross_covariance,
    sampling_covariance,
    with_floor,
)
from lrrbayes.classical.derivative_free import smoothed_slopes
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.joining import LOST_TO_LAGS, side_by_side
from lrrbayes.problem.objectives import EstimatingEquations
from lrrbayes.problem.step import uses_rows
from lrrbayes.problem.weights import scheme_of

# A direction with a smaller relative singular value is unidentified: the covariance holds the
# square, which would be rounding error.
_RANK_TOLERANCE = 1e-7
# The share of the inherited covariance in `balanced` weights; docs/accuracy.md has the experiment.
_INHERITED_SHARE = 0.1


@dataclass(frozen=True)
class SampleInfluence:
    """One independent sample: each row's influence on the estimates, and its part of their
    covariance."""

    influence: Array
    covariance: Array

    def through(self, slopes: Array) -> "SampleInfluence":
        """This sample's part with later estimates added, whose `slopes` in these are given."""
        both = np.vstack([np.eye(slopes.shape[1]), slopes])
        return SampleInfluence(self.influence @ both.T, both @ self.covariance @ both.T)


@dataclass(frozen=True)
class Carried:
    """The sampling error of the free estimates so far, which is carried into the next step.

    Attributes:
        covariance: Of the estimates.
        sources: The independent samples that it comes from.
        null_space: As columns, the directions in which the estimates are not identified.
    """

    covariance: Array
    sources: tuple[SampleInfluence, ...] = ()
    null_space: Array = field(default_factory=lambda: np.empty((0, 0)))


@dataclass(frozen=True)
class Linearisation:
    """One step's first-order behaviour at its estimate.

    Attributes:
        errors: `observed - implied`, or a likelihood's mean score.
        own, earlier: Derivatives of the implied moments in this and the earlier steps' free
            parameters.
        covariance: Of `errors`, at the true parameters.
        cross: The covariance of `errors` with the earlier estimates.
        inherited: The covariance that the earlier estimates' error gives the implied moments.
        total: The covariance of `errors` once the earlier parameters are estimated.
        response: `A`, the derivative of the estimate in the observed moments.
        singular_values: Of the weighted Jacobian with unit columns.
        unidentified: Which parameters move along a direction that no moment sees, in this step
            or an earlier one.
        rank: Of the Jacobian.
        carried: The estimates so far, this step's included.
        limits: Which moments are soft limits: zeros with a floor, which no data enter.
    """

    errors: Array
    own: Array
    earlier: Array
    covariance: Array
    cross: Array
    inherited: Array
    total: Array
    response: Array
    singular_values: Array
    unidentified: Array
    rank: int
    carried: Carried
    limits: Array

    @property
    def balanced(self) -> Array:
        """The covariance behind `balanced` weights."""
        return _balanced(self.covariance, self.inherited)

    @cached_property
    def spectrum(self) -> Spectrum:
        """That of `covariance`."""
        return Spectrum.of(self.covariance)

    def overidentification(self) -> tuple[float, int, float]:
        """The statistic, degrees of freedom and p-value of the linearised J test.

        It is the smallest value of `(e - D b)' total^-1 (e - D b)` over `b`: the part of the
        errors that no parameter change could remove. With efficient weights in a first step it
        is Hansen's J (Newey 1985). It measures misfit at a point for the search and the samplers;
        the test that results report is in `overidentification.py`.
        """
        spectrum = Spectrum.of(self.total)
        whitener = spectrum.whitener()
        errors = whitener @ self.errors
        fitted = decompose(whitener @ self.own)[0]
        df = spectrum.rank - fitted.shape[1] - int(self.limits.sum())
        if df <= 0:
            return 0.0, 0, np.nan
        statistic = float(np.sum((errors - fitted @ (fitted.T @ errors)) ** 2))
        return statistic, df, float(chdtrc(df, statistic))


def _balanced(covariance: Array, inherited: Array) -> Array:
    """Efficient weights trust a precisely measured moment even when the earlier estimates make its
    model value doubtful. Optimal ones rely on those errors cancelling, which a nonlinear model does
    not honour. Adding a tenth of the inherited covariance avoids both."""
    return covariance + _INHERITED_SHARE * inherited


def decompose(jacobian: Array) -> tuple[Array, Array, Array, Array]:
    """The column space, pseudo-inverse, singular values and null space of a Jacobian."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    left, values, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    keep = values > _RANK_TOLERANCE * values.max(initial=0)
    inverse = (right[keep].T / values[keep]) @ left[:, keep].T / norms[:, None]
    return (
        left[:, keep],
        inverse,
        values,
        np.where(np.abs(right) > 1e-3, right, 0)[~keep].T / norms[:, None],
    )


def total_covariance(covariance: Array, cross: Array, slopes: Array, earlier: Array) -> Array:
    """`Linearisation.total`, for one matrix of `slopes` in the earlier estimates or a stack."""
    total = covariance - slopes @ cross.T - (cross - slopes @ earlier) @ slopes.swapaxes(-1, -2)
    return (total + total.swapaxes(-1, -2)) / 2


def _first_order(
    step: Step, space: Coordinates, theta: Array, before: Carried
) -> tuple[EstimatingEquations, Array, Array, Array]:
    """The equations, their covariance without and with the floor, and their slopes."""
    equations = step.objective.equations(space, theta, len(before.covariance))
    sampling = sampling_covariance(step, theta, equations)
    covariance = with_floor(step, sampling)
    slopes = equations.slopes
    if slopes is None:
        noise = covariance if equations.noise is None else equations.noise
        slopes = smoothed_slopes(equations.function, step, space, theta, noise, before.covariance)
    return equations, sampling, covariance, bounded_slopes(slopes)


def inheriting_covariance(step: Step, space: Coordinates, before: Carried, theta: Array) -> Array:
    """The covariance at `theta` behind the step's weights, which are `optimal` or `balanced`."""
    if scheme_of(step) == "optimal":
        return linearise(step, space, theta, None, before).total
    *_, covariance, slopes = _first_order(step, space, theta, before)
    earlier = slopes[:, : len(before.covariance)]
    return _balanced(covariance, earlier @ before.covariance @ earlier.T)


def linearise(
    step: Step, space: Coordinates, theta: Array, root: Array | None, before: Carried
) -> Linearisation:
    """Linearise `step` at `theta`; `space` covers the parameters up to and including its own.

    The weights are `root.T @ root`, or with None the efficient ones at `theta`.
    """
    count = len(before.covariance)
    equations, sampling, covariance, slopes = _first_order(step, space, theta, before)
    errors = equations.errors
    series = equations.rows
    if root is None:
        root = Spectrum.of(covariance).whitener()
    root = _unit_free_root(step, root, covariance)
    earlier = slopes[:, :count]
    own = slopes[:, count:]
    shared, apart = _sources_of(step, len(series), before)
    cross = np.zeros((len(errors), count))
    if count and len(errors) and shared.influence.any():
        cross = cross_covariance(series, shared.influence, sampling, shared.covariance, step)
    with_earlier = cross - earlier @ before.covariance
    total = total_covariance(covariance, cross, earlier, before.covariance)
    basis, inverse, values, null = decompose(root @ own)
    response = inverse @ root
    rank = basis.shape[1]

    between = response @ with_earlier
    joint = np.block([[before.covariance, between.T], [between, response @ total @ response.T]])
    inherited = -response @ earlier
    sources = [source.through(inherited) for source in apart]
    rows = side_by_side([shared.through(inherited).influence, series @ response.T])
    influence = rows[:, : len(joint)]
    influence[:, count:] += rows[:, len(joint) :]
    sources.append(SampleInfluence(influence, joint - sum(source.covariance for source in sources)))
    # An estimate is unidentified too if an earlier null direction, a prior's width long, moves it.
    follows = inherited @ before.null_space
    follows[np.abs(follows) < 0.01 * space.widths[count:, None]] = 0
    null = null / np.abs(null / space.widths[count:, None]).max(axis=0, initial=1e-300)
    null_space = np.block([[before.null_space, np.zeros((count, null.shape[1]))], [follows, null]])
    carried = Carried(joint, tuple(sources), null_space)
    unidentified = np.asarray(null_space[count:].any(axis=1))
    return Linearisation(
        errors,
        own,
        earlier,
        covariance,
        cross,
        earlier @ before.covariance @ earlier.T,
        total,
        response,
        values,
        unidentified,
        rank,
        carried,
        _soft_limits(step, series),
    )


def delta_errors(slopes: Array, covariance: Array) -> Array:
    """The standard errors of functions that have these `slopes` in the estimates, one a row.

    An estimate that is not identified has no covariance, which matters only where it is used.
    """
    terms = slopes[:, :, None] * slopes[:, None, :]
    return np.sqrt(np.maximum(np.where(terms == 0, 0, terms * covariance).sum(axis=(1, 2)), 0))


def bounded_slopes(slopes: Array) -> Array:
    """Slopes with finite squares: a search can end where the model's moments are astronomical."""
    return np.where(np.isfinite(slopes), slopes, 0.0).clip(-1e100, 1e100)


def _unit_free_root(step: Step, root: Array, covariance: Array) -> Array:
    """`root`, or the inverse standard errors where there is one equation for each parameter.

    Weights then do not matter. A likelihood has none, and given ones may lose a moment in rounding.
    """
    if not root.size:
        return Spectrum.of(np.diag(np.diag(covariance))).whitener()
    spreads = np.sqrt(np.diag(covariance))
    just_identified = len(step.moments) == len(step.free) and step.fixed_weights() is not None
    if just_identified and spreads.all() and root.any(axis=0).all():
        return np.diag(1 / spreads)
    return root


def _soft_limits(step: Step, series: Array) -> Array:
    if step.floor is None or not uses_rows(step):
        return np.zeros(series.shape[1], dtype=bool)
    return (step.floor > 0) & (step.observed == 0) & ~series.any(axis=0)


def _sources_of(
    step: Step, rows: int, before: Carried
) -> tuple[SampleInfluence, list[SampleInfluence]]:
    """The earlier samples that a step with this number of `rows` shares, as one, and the others.

    Unless it is independent of all, it shares those whose length is nearest its own, give or
    take the tenth that lags may cost.
    """
    count = len(before.covariance)
    usable = [s for s in before.sources if len(s.influence) and rows and not step.independent]
    gaps = [abs(len(source.influence) - rows) for source in usable]
    shared = [
        s for s, gap in zip(usable, gaps, strict=True) if gap <= min(gaps) + LOST_TO_LAGS * rows
    ]
    apart = [source for source in before.sources if not any(source is s for s in shared)]
    if not shared:
        return SampleInfluence(np.zeros((rows, count)), np.zeros((count, count))), apart
    common = min(len(source.influence) for source in shared)
    influence = shared[0].influence[-common:]
    for source in shared[1:]:
        # The samples are independent, so their correlation by chance is taken out.
        basis = decompose(influence - influence.mean(axis=0))[0]
        more = source.influence[-common:]
        influence = influence + more - basis @ (basis.T @ more)
    return SampleInfluence(
        influence, np.sum([source.covariance for source in shared], axis=0)
    ), apart
