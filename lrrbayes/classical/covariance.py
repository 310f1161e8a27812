"""The covariance of sample moments: estimated from their rows, or the model's own."""

from dataclasses import dataclass, replace

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError, SettingsError
from lrrbayes.problem import Step
from lrrbayes.problem.hac import (
    MANY_MOMENTS,
    automatic_bandwidth,
    chosen_bandwidth,
    long_run_covariance,
    prepared,
)
from lrrbayes.problem.joining import side_by_side, with_arguments
from lrrbayes.problem.objectives import EstimatingEquations
from lrrbayes.problem.rows import group_sums
from lrrbayes.problem.step import KERNELS, uses_rows


@dataclass(frozen=True, eq=False)
class RowEstimator:
    """How a covariance is estimated from rows of contributions. See `Step` for the attributes."""

    covariance: str
    bandwidth: float | None
    prewhiten: bool
    clusters: Array | None
    centred: bool

    @classmethod
    def of(cls, step: Step) -> "RowEstimator":
        """The one that `step` asks for."""
        return cls(step.covariance, step.bandwidth, step.prewhiten, step.clusters, step.centred)

    def summed(self, series: Array, mean: Array | float = 0.0) -> Array:
        """The rows, or under `clusters` the sums by cluster of the rows moved to have `mean`."""
        if self.clusters is None:
            return series
        if len(self.clusters) != len(series):
            raise SettingsError(
                f"the moments have {len(series)} rows, but there are cluster labels for "
                f"{len(self.clusters)}; return one row for each row of the table, with any lags "
                "as columns"
            )
        return group_sums(prepared(series, False)[0] + mean, self.clusters)

    def lags(self, series: Array) -> float:
        """The kernel's bandwidth for these rows; zero without a kernel."""
        if self.covariance not in KERNELS:
            return 0.0
        if self.bandwidth is not None:
            return self.bandwidth
        return chosen_bandwidth(self.summed(series), self.covariance, self.prewhiten)


def row_covariance(series: Array, how: RowEstimator, errors: Array | float = 0.0) -> Array:
    """The number of rows times the covariance of their mean, which is taken to be `errors`.

    With clusters and a kernel it is Driscoll and Kraay's (1998): the kernel on the sums by date.
    """
    mean = 0.0 if how.centred else errors
    if how.covariance == "clustered":
        sums = how.summed(series, mean)
        return sums.T @ sums / len(series)
    if how.covariance not in KERNELS:
        return long_run_covariance(series, bandwidth=0, mean=mean)
    sums = how.summed(series, mean)
    share = len(sums) / len(series)
    return share * long_run_covariance(
        sums, how.covariance, how.bandwidth, how.prewhiten, mean / share
    )


def sampling_covariance(
    step: Step, theta: Array, equations: EstimatingEquations | None = None
) -> Array:
    """The covariance of the moment errors that comes from the sample and any simulation.

    Given the step's `equations` at `theta`, it serves for a likelihood's mean score too.
    """
    if _in_blocks(step):
        return step.inflation / max(s.inflation for s in step.parts) * _by_parts(step, theta)
    if step.model_covariance and not (uses_rows(step) or step.objective.is_likelihood):
        matrix = step.model_covariance(theta)
    else:
        series = step.series(theta) if equations is None else equations.rows
        _require_finite(step, np.einsum("tm,tm->m", series, series))
        errors = 0.0 if step.centred or not step.moments else step.errors(theta[None])[0]
        matrix = row_covariance(series, RowEstimator.of(step), errors) / len(series)
    _require_finite(step, matrix)
    return step.inflation * matrix


def _require_finite(step: Step, values: Array) -> None:
    if not np.isfinite(values).all():
        raise EstimationError(f"the covariance of the moments of step {step.name!r} is not finite")


def _in_blocks(step: Step) -> bool:
    """Whether each of the step's parts supplies its own block of the covariance."""
    return step.covariance == "model" and bool(step.parts)


def _by_parts(step: Step, theta: Array) -> Array:
    """A stacked step's covariance: each part's own, linked by their rows' correlations."""
    series = step.series(theta)
    matrix = np.empty((0, 0))
    lengths = []
    for part, point in with_arguments(step.parts, theta):
        if not part.moments:
            continue
        done = len(matrix)
        own = sampling_covariance(part, point)
        cross = np.zeros((len(own), done))
        lengths.append(len(part.series(point)))
        if done and len(series):
            block = series[:, done : done + len(own)]
            overlap = _overlap(lengths[-1], max(lengths[:-1]))
            cross = overlap * _linked(block, series[:, :done], own, matrix, _between(step))
        matrix = np.block([[matrix, cross.T], [cross, own]])
    return matrix


def with_floor(step: Step, sampling: Array) -> Array:
    """Add the variance of the model's approximation error, and that of redundant moments where
    the weights invert the result."""
    extra = 0.0 if step.floor is None else step.floor**2
    inverted = step.redundant and step.fixed_weights() is None
    doubled = np.isin(step.moments, step.redundant) if inverted else 0.0
    return sampling + np.diag(extra + doubled * np.diag(sampling))


def stretches_per_moment(step: Step, theta: Array) -> float:
    """How many independent rows, clusters or stretches of rows the covariance is estimated from,
    for each moment that varies. It is infinite for a covariance that the model supplies."""
    if _in_blocks(step):
        return min(stretches_per_moment(*pair) for pair in with_arguments(step.parts, theta))
    if not (uses_rows(step) and step.moments):
        return np.inf
    how = RowEstimator.of(step)
    series = step.series(theta)
    count = float(len(series if how.clusters is None else np.unique(how.clusters)))
    count /= 1 + how.lags(series)
    return count / max(int(series.any(axis=0).sum()), 1)


def _between(step: Step) -> RowEstimator:
    """How to estimate the correlation of a step's rows with other series."""
    how = RowEstimator.of(step)
    if not uses_rows(step):
        iid = any(part.covariance == "iid" for part in step.parts)
        kind = "clustered" if how.clusters is not None else "iid" if iid else "bartlett"
        if any(part.clusters is not None and part.covariance in KERNELS for part in step.parts):
            kind = "bartlett"
        how = replace(how, covariance=kind)
    return replace(how, prewhiten=False, centred=True)


def cross_covariance(
    series: Array, influence: Array, own: Array, earlier: Array, step: Step
) -> Array:
    """The covariance between a step's moment errors and the earlier steps' estimates."""
    overlap = _overlap(len(series), len(influence))
    return overlap * _linked(series, influence, own, earlier, _between(step))


def _overlap(rows: int, others: int) -> float:
    """The correlation of two means over that of their rows, where one sample is the other's end."""
    return (min(rows, others) / max(rows, others, 1)) ** 0.5


def _linked(left: Array, right: Array, own: Array, other: Array, how: RowEstimator) -> Array:
    """The covariance between the means of two series, whose own covariances are given.

    One estimate for both series gives their canonical correlations, which are put on the scales
    of `own` and `other`. The joint covariance is then positive semidefinite even when those were
    estimated in different ways.
    """
    both = side_by_side([left, right])
    size = left.shape[1]
    if how.clusters is not None:
        how = replace(how, clusters=np.asarray(how.clusters)[-len(both) :])
    if how.covariance in KERNELS and how.bandwidth is None:
        # With more lags than this, chance alone would put the correlations near one.
        sums = how.summed(both)
        n, count = sums.shape
        lags = automatic_bandwidth(sums - sums.mean(axis=0), how.covariance)
        stretches = count * float(np.interp(count, [22, MANY_MOMENTS], [3, 8]))
        how = replace(how, bandwidth=min(lags, n / stretches))
    joint = row_covariance(both, how)
    first = Spectrum.of(joint[:size, :size])
    second = Spectrum.of(joint[size:, size:])
    correlations = first.whitener() @ joint[:size, size:] @ second.whitener().T
    return Spectrum.of(own).root() @ correlations @ Spectrum.of(other).root().T
