"""The multi-step sandwich: each step carries the earlier steps' error and their correlation.

With `D` the derivative of the implied moments and `W` the weights, a step's estimate moves with
its moment errors `e` and the earlier estimates `a` as `A (e - D_a a)`, `A = (D'WD)^-1 D'W`.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from lrrbayes.classical.covariance import (
    cross_covariance,
    row_covariance,
    sampling_covariance,
    with_floor,
)
from lrrbayes.classical.derivative_free import smoothed_slopes
from lrrbayes.classical.likelihood import scores_and_curvature
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.components import side_by_side
from lrrbayes.problem.coordinates import Coordinates

# Below this relative singular value the covariance would be rounding error.
_RANK_TOLERANCE = 1e-7
_INHERITED_SHARE = 0.1


@dataclass(frozen=True)
class Source:
    """One independent sample: each row's influence on the estimates, and its part of their
    covariance."""

    influence: Array
    covariance: Array

    def through(self, slopes: Array) -> "Source":
        """The same with further estimates, whose derivatives in the earlier ones are `slopes`."""
        both = np.vstack([np.eye(slopes.shape[1]), slopes])
        return Source(self.influence @ both.T, both @ self.covariance @ both.T)


@dataclass(frozen=True)
class Carried:
    """The free estimates so far: their covariance, the samples that it comes from, and, as
    columns, the directions in which they could move unseen by any moment."""

    covariance: Array
    sources: tuple[Source, ...] = ()
    blind: Array = field(default_factory=lambda: np.empty((0, 0)))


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
        """The covariance behind `balanced` weights.

        Efficient weights trust a precisely measured moment even when the earlier estimates make
        its model value doubtful. Optimal ones rely on those errors cancelling, which a nonlinear
        model does not honour. Adding a tenth of the inherited covariance avoids both.
        """
        return self.covariance + _INHERITED_SHARE * self.inherited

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
        return statistic, df, float(stats.chi2.sf(statistic, df))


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


def linearise(
    step: Step, space: Coordinates, theta: Array, root: Array, before: Carried
) -> Linearisation:
    """Linearise `step` at `theta`; `space` covers the parameters up to and including its own."""
    count = len(before.covariance)
    if step.log_densities is None:
        errors, series = step.errors(theta[None])[0], step.series(theta)
        sampling = sampling_covariance(step, theta)
        covariance = with_floor(step, sampling)
        if step.smooth is False:
            slopes = smoothed_slopes(
                step.implied, step, space, theta, covariance, before.covariance
            )
        else:
            slopes = space.jacobian(step.implied, theta[None], step.analytic)[0]
        if len(step.moments) == len(step.free) and step.fixed_weights() is not None:
            # Just identified, weights do not matter, and given ones may hide a moment in rounding.
            spreads = np.sqrt(np.diag(covariance))
            root = np.diag(1 / spreads) if spreads.all() and root.any(axis=0).all() else root
    else:
        series, slopes = scores_and_curvature(step, space, theta, before.covariance)
        errors = series.mean(axis=0)
        covariance = sampling = row_covariance(series, step.uncertainty) / len(series)
        root = Spectrum.of(np.diag(np.diag(covariance))).whitener()
    # A search can end where the model's moments are astronomical; their squares must stay finite.
    slopes = np.clip(np.nan_to_num(slopes, posinf=0, neginf=0), -1e100, 1e100)
    earlier, own = slopes[:, :count], slopes[:, count:]
    shared, apart = _sources_of(step, len(series), before)
    cross = np.zeros((len(errors), count))
    if count and len(errors) and shared.influence.any():
        cross = cross_covariance(series, shared.influence, sampling, shared.covariance, step)
    with_earlier = cross - earlier @ before.covariance
    total = total_covariance(covariance, cross, earlier, before.covariance)
    basis, inverse, values, null = decompose(root @ own)
    response, rank = inverse @ root, basis.shape[1]

    between = response @ with_earlier
    joint = np.block([[before.covariance, between.T], [between, response @ total @ response.T]])
    inherited = -response @ earlier
    sources = [source.through(inherited) for source in apart]
    rows = side_by_side([shared.through(inherited).influence, series @ response.T])
    influence = rows[:, : len(joint)]
    influence[:, count:] += rows[:, len(joint) :]
    sources.append(Source(influence, joint - sum(source.covariance for source in sources)))
    # An earlier blind direction, a prior's width long, blinds the estimates that it moves.
    follows = inherited @ before.blind
    follows[np.abs(follows) < 0.01 * space.widths[count:, None]] = 0
    null = null / np.abs(null / space.widths[count:, None]).max(axis=0, initial=1e-300)
    blind = np.block([[before.blind, np.zeros((count, null.shape[1]))], [follows, null]])
    carried, unidentified = (
        Carried(joint, tuple(sources), blind),
        np.count_nonzero(blind[count:], axis=1) > 0,
    )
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


def _soft_limits(step: Step, series: Array) -> Array:
    if step.floor is None or not step.uncertainty.from_rows:
        return np.zeros(series.shape[1], dtype=bool)
    return (step.floor > 0) & (step.observed == 0) & ~series.any(axis=0)


def _sources_of(step: Step, rows: int, before: Carried) -> tuple[Source, list[Source]]:
    """The earlier samples that a step with so many `rows` shares, as one, and the others.

    Unless it is independent of all, it shares those whose length is nearest its own, give or
    take the tenth that lags may cost.
    """
    count = len(before.covariance)
    usable = [s for s in before.sources if len(s.influence) and rows and not step.independent]
    gaps = [abs(len(source.influence) - rows) for source in usable]
    shared = [s for s, gap in zip(usable, gaps, strict=True) if gap <= min(gaps) + rows / 10]
    apart = [source for source in before.sources if not any(source is s for s in shared)]
    if not shared:
        return Source(np.zeros((rows, count)), np.zeros((count, count))), apart
    common = min(len(source.influence) for source in shared)
    influence = shared[0].influence[-common:]
    for source in shared[1:]:
        # The samples are independent, so their correlation by chance is taken out.
        basis, more = decompose(influence - influence.mean(axis=0))[0], source.influence[-common:]
        influence = influence + more - basis @ (basis.T @ more)
    return Source(influence, np.sum([source.covariance for source in shared], axis=0)), apart
