"""The entry points that set several quasi-posteriors side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

from lrrbayes.bayes.evidence import compare_problems
from lrrbayes.bayes.feedback import FEEDBACKS, checked_feedbacks, sample_path
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import shown
from lrrbayes.core.typing import Progress
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.keywords import EconomyName, Method, ProblemSource, SampleOptions
from lrrbayes.methods import make_problem
from lrrbayes.problem import Problem
from lrrbayes.results.feedback import FeedbackPath

if TYPE_CHECKING:
    from lrrbayes.economies.base import BaseEconomy

_Candidate: TypeAlias = "EconomyName | BaseEconomy | Problem"
_ECONOMIES: tuple[EconomyName, ...] = ("bansal-yaron", "bansal-kiku-yaron", "valuation-risk")


def _settings(options: Mapping[str, Any], caller: str) -> tuple[SamplerSettings, dict[str, Any]]:
    for name in {"feedback", "posterior"} & set(options):
        raise SettingsError(f"{caller} sets {name} itself; leave it out")
    return SamplerSettings.split({"draws": 500, **options})


def feedback_path(
    data: ProblemSource,
    method: Method | None = None,
    *,
    feedbacks: Sequence[float] = FEEDBACKS,
    level: float = 0.9,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> FeedbackPath:
    """Sample the quasi-posterior from the cut to the joint, to see what prices do to the answer.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        feedbacks: The values of `feedback` to sample at. Zero is always among them.
        level: The intervals' probability.
        seed: The same seed gives the same result.
        progress: Called with a stage's name, the units done and the units in all.
        **options: Those of `sample`, with 500 `draws` by default.

    Returns:
        The parameters' intervals and the steps' conflict at each feedback. Print it, or call its
        `plot`, `to_frame` or `to_latex`.

    Examples:
        >>> import lrrbayes as lb
        >>> def steps(data):  # Mean consumption growth, and then how far dividends' exceeds it.
        ...     mu = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        ...     gap = lb.Parameter("gap", prior=lb.Prior("Normal", mu=0, sigma=0.005))
        ...     g, gd = data.columns("g"), data.columns("gd")
        ...     return [
        ...         lb.Step("growth", [mu], ["g"], g.mean(0), lambda x: x, g),
        ...         lb.Step("dividends", [gap], ["gd"], gd.mean(0), lambda x: x @ [[1], [1]], gd),
        ...     ]
        >>> problem = lb.Problem(lb.datasets.us_annual(), steps)
        >>> path = lb.feedback_path(problem, feedbacks=[1], draws=50, tune=50, chains=1)
        >>> list(path.conflict.index)
        [0.0, 1.0]
    """
    (settings, rest), seed = _settings(options, "feedback_path"), require_seed(seed)
    problem, level = make_problem(data, method, **rest), require_level(level)
    chosen = checked_feedbacks(problem, feedbacks)
    with shown(progress) as report:
        path = sample_path(problem, solve(problem), settings, chosen, level, seed, report)
    return FeedbackPath(*path)


def compare_economies(
    data: ProblemSource | None,
    economies: Sequence[_Candidate] | Mapping[str, _Candidate] = _ECONOMIES,
    method: Method | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> pd.DataFrame:
    """Compare economies by their joint quasi-posteriors, on the same moments and weights.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        economies: Names or `Economy` objects, which are matched to the `two-state` financial
            moments unless you choose others; or whole `Problem`s, which need no `data`. In a
            dictionary, the keys label them.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        seed: The same seed gives the same result.
        progress: Called with a stage's name, the units done and the units in all.
        **options: Those of `sample`, with 500 `draws` by default.

    Returns:
        By economy: `log_marginal`, the log marginal quasi-likelihood, and its `mc_error`; the
        `probability` that these give it, from equal odds; and each step's predictive `p_value`.

    Examples:
        >>> import lrrbayes as lb
        >>> def steps(data):
        ...     g = data.columns("g")
        ...     mu = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        ...     return [lb.Step("growth", [mu], ["g"], g.mean(0), lambda x: x, g)]
        >>> problem = lb.Problem(lb.datasets.us_annual(), steps)
        >>> sceptical = problem.with_options(priors={"mu": "Normal(mu=0, sigma=0.002)"})
        >>> both = {"open": problem, "sceptical": sceptical}
        >>> lb.compare_economies(None, both, draws=50, chains=2)["probability"].idxmax()
        'open'
    """
    (settings, rest), seed = _settings(options, "compare_economies"), require_seed(seed)
    if isinstance(economies, str) or not isinstance(economies, Sequence | Mapping):
        raise SettingsError(f"economies must be a list or a dictionary, not {economies!r}")
    given = list(economies.values() if isinstance(economies, Mapping) else economies)
    labels = [str(getattr(label, "name", label)) for label in economies]
    if len(set(labels)) < len(labels):
        raise SettingsError("two economies have the same name; label them in a dictionary")
    shared: Any = {"financial_moments": "two-state", **rest}
    problems = {
        label: make_problem(one, **rest)
        if isinstance(one, Problem)
        else make_problem(data, method, **(shared | {"economy": one}))
        for label, one in zip(labels, given, strict=True)
    }
    with shown(progress) as report:
        return compare_problems(problems, settings, seed, report)
