"""How each estimate, and its precision, depends on each moment."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import decompose
from lrrbayes.classical.solve import solve
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import LrrbayesError
from lrrbayes.problem import Problem


def _moment_names(problem: Problem) -> pd.Index:
    return pd.Index([name for step in problem.steps for name in step.moments], name="moment")


def sensitivity(problem: Problem, solved: Sequence[SolvedStep]) -> pd.DataFrame:
    """The derivative of each estimate in each observed moment (Andrews, Gentzkow and Shapiro 2017).

    An earlier step's moment reaches a later estimate through the earlier parameters.
    """
    total = np.empty((0, 0))
    for one in solved:
        linear = one.linear
        count = len(one.step.moments)
        through = -linear.response @ linear.earlier @ total
        unmoved = np.zeros((len(total), count))
        total = np.block([[total, unmoved], [through, linear.response[:, :count]]])
    return pd.DataFrame(total.T, _moment_names(problem), [p.name for p in solved[-1].space.free])


def leave_one_out(
    problem: Problem, solved: Sequence[SolvedStep], tick: Callable[[], None]
) -> pd.DataFrame:
    """The estimates without each moment in turn; NaN where that cannot be estimated."""
    space = solved[-1].space
    theta = solved[-1].optimum.theta
    values = {p.name: x for p, x in zip(problem.parameters, theta, strict=True)}
    started = problem.started_at(values)
    given = {s.name: s.fixed_weights() for s in problem.steps if not isinstance(s.weighting, str)}
    if given:  # Labelled, so that they lose the right row.
        weights = {
            s.name: pd.DataFrame(given[s.name], s.moments, s.moments)
            if s.name in given
            else s.weighting
            for s in problem.steps
        }
        started = started.with_options(weighting=weights)
    names = _moment_names(problem)
    rows = []
    for name in names:
        drop = (*problem.options.drop, name)
        starts = min(2, problem.options.starts)
        try:
            again = solve(started.with_options(drop=drop, starts=starts))
            unidentified = np.concatenate([one.linear.unidentified for one in again])
            rows.append(np.where(unidentified, np.nan, again[-1].optimum.theta[space.columns]))
        except LrrbayesError:
            rows.append(np.full(len(space.free), np.nan))
        tick()
    return pd.DataFrame(rows, names, [p.name for p in space.free], dtype=float)


def moment_changes(problem: Problem, theta: Array, change: float) -> pd.DataFrame:
    """The implied moments' relative changes when each nonzero parameter changes by a share."""
    moved = np.flatnonzero(theta)
    points = np.vstack([theta, theta * (1 + change * np.eye(len(theta))[moved])])
    ends = np.cumsum([len(step.parameters) for step in problem.steps])
    with np.errstate(all="ignore"):
        parts = [s.implied(points[:, :end]) for s, end in zip(problem.steps, ends, strict=True)]
        implied = np.hstack(parts)
        relative = implied[1:] / implied[0] - 1
    return pd.DataFrame(
        relative.T, _moment_names(problem), [problem.parameters[i].name for i in moved]
    )


def _response(slopes: Array, root: Array) -> Array:
    """The estimates' derivative in the moments; NaN for those that the weights leave unseen."""
    _, inverse, _, null = decompose(root @ slopes)
    return np.where(null.any(axis=1, keepdims=True), np.nan, inverse @ root)


def _measures(slopes: Array, covariance: Array, root: Array) -> dict[str, Array]:
    """Each measure, with a row for each moment and a column for each parameter."""
    weights = root.T @ root
    size = len(covariance)

    def variances(response: Array, keep: Array | slice = slice(None)) -> Array:
        return np.einsum("pm,mn,pn->p", response, covariance[keep][:, keep], response)

    def without(k: int, optimal: bool) -> Array:
        keep = np.arange(size) != k
        if keep.sum() < slopes.shape[1]:
            # Rows of zeros let the decomposition find which parameters are lost.
            kept = np.diag(keep / np.sqrt(np.diag(covariance)))
            return variances(_response(slopes, kept))
        block = Spectrum.of((covariance if optimal else weights)[keep][:, keep])
        return variances(
            _response(slopes[keep], block.whitener() if optimal else block.root().T), keep
        )

    actual = _response(slopes, root)
    best = _response(slopes, Spectrum.of(covariance).whitener())
    noise = np.diag(covariance)[:, None]
    inverse = decompose(root @ slopes)[1]
    unexplained = (np.eye(size) - slopes @ actual) @ covariance @ actual.T
    removed = np.array([without(k, False) for k in range(size)])
    removed_optimally = np.array([without(k, True) for k in range(size)])
    weight_slopes = 2 * slopes @ inverse @ inverse.T * unexplained
    return {
        "noise": actual.T**2 * noise / variances(actual),
        "noise, optimal weights": best.T**2 * noise / variances(best),
        "removal": removed / variances(actual) - 1,
        "removal, optimal weights": removed_optimally / variances(best) - 1,
        "weight": weight_slopes * np.diag(weights)[:, None] / variances(actual),
    }


def precision_sensitivity(solved: Sequence[SolvedStep]) -> pd.DataFrame:
    """Honore, Jorgensen and de Paula's (2020) measures; see `Estimate.precision_sensitivity`."""
    tables = []
    for one in (one for one in solved if one.step.moments and one.step.free):
        with np.errstate(all="ignore"):
            found = _measures(one.linear.own, one.linear.total, one.optimum.root)
        labels = list(one.step.moments), [p.name for p in one.step.free]
        frames = {name: pd.DataFrame(values, *labels) for name, values in found.items()}
        tables.append(pd.concat(frames, names=["measure", "moment"]))
    if not tables:
        return pd.DataFrame(index=pd.MultiIndex.from_tuples([], names=["measure", "moment"]))
    return pd.concat(tables).sort_index(level="measure", sort_remaining=False)
