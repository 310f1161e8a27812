"""Which moment drives which estimate."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from lrrbayes.classical.solve import SolvedStep, solve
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
        linear, count = one.linear, len(one.step.moments)
        through = -linear.response @ linear.earlier @ total
        unmoved = np.zeros((len(total), count))
        total = np.block([[total, unmoved], [through, linear.response[:, :count]]])
    return pd.DataFrame(total.T, _moment_names(problem), [p.name for p in solved[-1].space.free])


def leave_one_out(
    problem: Problem, solved: Sequence[SolvedStep], tick: Callable[[], None]
) -> pd.DataFrame:
    """The estimates without each moment in turn; NaN where that cannot be estimated."""
    space, theta = solved[-1].space, solved[-1].optimum.theta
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
    names, rows = _moment_names(problem), []
    for name in names:
        drop, starts = (*problem.options.drop, name), min(2, problem.options.starts)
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
