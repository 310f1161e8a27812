"""The quasi-posterior from the cut to the joint, and how far the steps pull against each other."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.bayes.centring import criteria, with_feedback
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.diagnostics import worst_r_hat
from lrrbayes.bayes.draws import quantities_at
from lrrbayes.bayes.mode_summary import mode_table, mode_warnings
from lrrbayes.bayes.multimodality import label_modes
from lrrbayes.bayes.sampler import draw, draw_path
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Problem
from lrrbayes.problem.scores import to_scores

FEEDBACKS = (0.0, 0.1, 0.3, 1.0)
MOST_FEEDBACKS = 50
# The path is a survey, so it may be rougher than a posterior.
_MOST_R_HAT = 1.05


class Path(NamedTuple):
    """What `FeedbackPath` holds."""

    intervals: pd.DataFrame
    conflict: pd.DataFrame
    warnings: list[str]
    level: float
    modes: pd.DataFrame
    derived: pd.DataFrame


def checked_feedbacks(problem: Problem, feedbacks: Any) -> list[float]:
    """The distinct `feedbacks` in order, from zero; or an error that says why there is no path."""
    if sum(bool(step.free) for step in problem.steps) < 2:
        raise SettingsError("a feedback path needs two steps with free parameters, as gmm-smm has")
    listed = list(feedbacks) if np.ndim(feedbacks) == 1 else []
    usable = all(isinstance(x, Real) and 0 <= float(x) <= 1 for x in listed)
    if not (usable and 0 < len(listed) <= MOST_FEEDBACKS):
        raise SettingsError(
            f"feedbacks must be a list of up to {MOST_FEEDBACKS} numbers from 0 to 1, not "
            f"{feedbacks!r}"
        )
    return sorted({0.0, *map(float, listed)})


def _distance(scores: Array, cut: Array) -> float:
    """Between the means of two sets of draws, in the standard deviations of the second."""
    whitener = Spectrum.of(np.atleast_2d(np.cov(cut.T))).whitener()
    return float(np.linalg.norm(whitener @ (scores.mean(axis=0) - cut.mean(axis=0))))


def _mean_criteria(made: Sequence[Criterion], theta: Array) -> dict[str, float]:
    return {
        f"criterion {c.step.name}": -2
        * float(np.nanmean(c.log_density(theta[:, : c.width])))
        / c.power
        for c in made
    }


def sample_path(
    problem: Problem,
    solved: Sequence[SolvedStep],
    settings: SamplerSettings,
    feedbacks: Sequence[float],
    level: float,
    seed: int,
    progress: Progress | None,
    cut: Array | None = None,
) -> Path:
    """Sample at each of `checked_feedbacks`. `cut` has any draws already made without feedback."""
    settings = replace(settings, posterior="cut", feedback=0.0)
    made, warnings = criteria(solved, settings), []
    given = cut is not None
    audited = {}
    if cut is None:
        first = draw(made, settings, seed, progress)
        cut, warnings = first.theta, list(first.warnings)
        audited[0.0] = [audit.r_hat for audit in first.audits.values()]
    drawn = {0.0: cut}
    later = draw_path(made, settings, feedbacks[1:], seed, progress, cut)
    for feedback, draws in zip(feedbacks[1:], later, strict=False):
        drawn[feedback] = draws.theta
        audited[feedback] = [audit.r_hat for audit in draws.audits.values()]
        warnings += [
            tagged("rough path", f"With a feedback of {feedback:g}: {text}")
            for text in draws.warnings
        ]
    free = {p.name: i for i, p in enumerate(problem.parameters) if p.fixed is None}
    own = next(step.free for step in problem.steps if step.free)
    columns, points = [free[p.name] for p in own], [0.5, (1 - level) / 2, (1 + level) / 2]
    joint, conflict, scores = with_feedback(made, settings, 1.0), {}, {}
    intervals: dict[tuple[float, str], Array] = {}
    modes = {}
    for feedback, by_chain in drawn.items():
        theta = by_chain.reshape(-1, by_chain.shape[2])
        quantities = quantities_at(problem, by_chain)
        intervals |= {(feedback, k): x.quantile(points).to_numpy() for k, x in quantities.items()}
        sampled = by_chain[:, :, list(free.values())]
        labels = label_modes(to_scores([problem.parameters[i] for i in free.values()], sampled))
        frame = quantities[list(free)]
        modes[feedback] = mode_table(frame, labels, level)
        # A fit that brought its own draws has warned of their modes already.
        if feedback or not given:
            warnings += mode_warnings(frame, labels, f"With a feedback of {feedback:g} the")
        scores[feedback] = to_scores(own, theta[:, columns])
        conflict[feedback] = {
            "conflict": _distance(scores[feedback], scores[0.0]),
            **_mean_criteria(joint, theta),
            "r_hat": np.max([worst_r_hat(sampled), *audited.get(feedback, [])]),
        }
    table = pd.DataFrame(intervals, ["median", "lower", "upper"]).T
    by_feedback = pd.DataFrame(conflict).T.rename_axis("feedback")
    if len(unmixed := by_feedback["r_hat"][by_feedback["r_hat"] > _MOST_R_HAT]):
        warnings.append(
            tagged(
                "rough path",
                f"On the feedback path the chains disagree (R-hat up to {unmixed.max():.2f}) at a "
                f"feedback of {', '.join(f'{x:g}' for x in unmixed.index)}, so those intervals are "
                "rough; raise draws and tune.",
            )
        )
    table = table.rename_axis(["feedback", "parameter"])
    estimated = table.index.isin(list(free), level="parameter")
    by_mode = pd.concat(modes, names=["feedback"])
    return Path(table[estimated], by_feedback, warnings, level, by_mode, table[~estimated])
