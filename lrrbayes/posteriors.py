"""The entry points that set several quasi-posteriors side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

from lrrbayes.bayes.evidence import compare_problems
from lrrbayes.bayes.feedback import FEEDBACKS, checked_feedbacks, sample_path
from lrrbayes.bayes.robustness import check_robustness, checked_quantities, variants_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import shown
from lrrbayes.core.typing import Progress
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.keywords import EconomyName, Method, ProblemSource, SampleOptions
from lrrbayes.methods import make_problem
from lrrbayes.problem import Problem
from lrrbayes.results.feedback import FeedbackPath
from lrrbayes.results.notation import Notation
from lrrbayes.results.robustness import Robustness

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
    settings, rest = _settings(options, "feedback_path")
    seed = require_seed(seed)
    level = require_level(level)
    problem = make_problem(data, method, **rest)
    chosen = checked_feedbacks(problem, feedbacks)
    with shown(progress) as report:
        path = sample_path(problem, solve(problem), settings, chosen, level, seed, report)
    return FeedbackPath(*path)


def robustness(
    data: ProblemSource,
    method: Method | None = None,
    *,
    first_years: Sequence[int] | None = None,
    last_years: Sequence[int] | None = None,
    quantities: Sequence[str] | None = None,
    level: float = 0.9,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> Robustness:
    """Sample again on other years, under the other misfit rules, and with wider priors.

    With two steps, each variant is sampled both as the cut and as the joint posterior.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        first_years: The years at which other samples start. By default they leave out the first
            year, the first twentieth of the years and the first fifth.
        last_years: The years at which other samples end, with the same defaults from the end.
        quantities: Names of parameters and derived quantities; the problem's headlines by default.
        level: The intervals' probability.
        seed: The same seed gives the same result.
        progress: Called with a stage's name, the units done and the units in all.
        **options: Those of `sample`, with 2 `chains` of 400 `draws` by default.

    Returns:
        Each variant's medians and intervals, the rows that move the moments most, and `warnings`
        of the estimates that do not hold. Print it, or call its `plot`, `to_frame` or `to_latex`.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> found = lb.robustness(problem, first_years=[1947], last_years=[], draws=50, tune=50)
        >>> list(found.to_frame().index.unique("variant"))
        ['baseline', 'from 1947', 'misfit=step', 'misfit=none', 'wider priors']
    """
    settings, rest = SamplerSettings.split({"draws": 400, "chains": 2, **options})
    seed = require_seed(seed)
    level = require_level(level)
    problem = make_problem(data, method, **rest)
    variants = variants_of(problem, settings, first_years, last_years)
    with shown(progress) as report:
        solved = solve(problem)
        names = checked_quantities(problem, solved[-1].optimum.theta, quantities)
        found = check_robustness(variants, solved, names, level, seed, report)
    return Robustness(*found, level, Notation.of(problem))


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
        By economy: `log_marginal`, the log marginal quasi-likelihood, and its `mc_error`; each
        step's predictive `p_value`; and `log_marginal_none`, a rougher figure under
        `misfit="none"`. Read the ranking and the p-values: the gaps between economies depend on the
        misfit rule and the priors, and so does the `probability` that they give from equal odds.

    Examples:
        >>> import lrrbayes as lb
        >>> def steps(data):
        ...     g = data.columns("g")
        ...     mu = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        ...     return [lb.Step("growth", [mu], ["g"], g.mean(0), lambda x: x, g)]
        >>> problem = lb.Problem(lb.datasets.us_annual(), steps)
        >>> sceptical = problem.with_options(priors={"mu": "Normal(mu=0, sigma=0.002)"})
        >>> both = {"open": problem, "sceptical": sceptical}
        >>> lb.compare_economies(None, both, draws=50, chains=2)["log_marginal"].idxmax()
        'open'
    """
    settings, rest = _settings(options, "compare_economies")
    seed = require_seed(seed)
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
