"""The entry points that set several quasi-posteriors side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from lrrbayes._progress import shown
from lrrbayes._typing import Progress
from lrrbayes.bayes.evidence import compare_problems
from lrrbayes.bayes.feedback import FEEDBACKS, checked_feedbacks, sample_path
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.methods import make_problem
from lrrbayes.problem import Problem
from lrrbayes.results.feedback import FeedbackPath

_ECONOMIES = ("bansal-yaron", "bansal-kiku-yaron", "valuation-risk")


def _settings(options: dict[str, Any], caller: str) -> SamplerSettings:
    for name in {"feedback", "posterior"} & set(options):
        raise SettingsError(f"{caller} sets {name} itself; leave it out")
    options.setdefault("draws", 500)
    return SamplerSettings.take_from(options)


def feedback_path(
    data: Any,
    method: str | None = None,
    *,
    feedbacks: Sequence[float] = FEEDBACKS,
    level: float = 0.9,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> FeedbackPath:
    """Sample the quasi-posterior from the cut to the joint, to see what prices do to the answer.

    Args:
        data, method, seed, progress, **options: As in `sample`, with 500 `draws` by default.
        feedbacks: The values of `feedback` to sample at. Zero is always among them.
        level: The intervals' probability.

    Returns:
        The parameters' intervals and the steps' conflict at each feedback. Print it, or call its
        `plot`, `to_frame` or `to_latex`.
    """
    settings, seed = _settings(options, "feedback_path"), require_seed(seed)
    problem, level = make_problem(data, method, **options), require_level(level)
    chosen = checked_feedbacks(problem, feedbacks)
    with shown(progress) as report:
        path = sample_path(problem, solve(problem), settings, chosen, level, seed, report)
    return FeedbackPath(*path, level)


def compare_economies(
    data: Any,
    economies: Sequence[Any] | Mapping[str, Any] = _ECONOMIES,
    method: str | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare economies by their joint quasi-posteriors, on the same moments and weights.

    Args:
        data, method, seed, progress, **options: As in `sample`, with 500 `draws` by default.
        economies: Names or `Economy` objects, which are matched to the `two-state` financial
            moments unless you choose others; or whole `Problem`s, which need no `data`. In a
            dictionary, the keys label them.

    Returns:
        By economy: `log_marginal`, the log marginal quasi-likelihood, and its `mc_error`; the
        `probability` that these give it, from equal odds; and each step's predictive `p_value`.
    """
    settings, seed = _settings(options, "compare_economies"), require_seed(seed)
    if isinstance(economies, str) or not isinstance(economies, Sequence | Mapping):
        raise SettingsError(f"economies must be a list or a dictionary, not {economies!r}")
    given = list(economies.values() if isinstance(economies, Mapping) else economies)
    labels = [str(getattr(label, "name", label)) for label in economies]
    if len(set(labels)) < len(labels):
        raise SettingsError("two economies have the same name; label them in a dictionary")
    problems = {
        label: make_problem(one, **options)
        if isinstance(one, Problem)
        else make_problem(
            data, method, **{"financial_moments": "two-state", **options, "economy": one}
        )
        for label, one in zip(labels, given, strict=True)
    }
    with shown(progress) as report:
        return compare_problems(problems, settings, seed, report)
