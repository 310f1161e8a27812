"""The entry points that set several quasi-posteriors side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Unpack

import pandas as pd

from lrrbayes.bayes.feedback import FEEDBACKS, checked_feedbacks, sample_path
from lrrbayes.bayes.race import ENOUGH_DRAWS, compare_problems, run_race
from lrrbayes.bayes.robustness import check_robustness, checked_quantities, variants_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import shown
from lrrbayes.core.typing import Progress
from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.keywords import EconomyName, Method, ProblemSource, SampleOptions
from lrrbayes.methods import make_problem, options_of, problem_from
from lrrbayes.problem import Problem
from lrrbayes.results.feedback import FeedbackPath
from lrrbayes.results.fit import library_versions
from lrrbayes.results.notation import Notation
from lrrbayes.results.race import Race
from lrrbayes.results.robustness import Robustness

if TYPE_CHECKING:
    from lrrbayes.economies.base import BaseEconomy

_Candidate: TypeAlias = "EconomyName | BaseEconomy | Mapping[str, Any] | Problem"
_Candidates: TypeAlias = Sequence[_Candidate] | Mapping[str, _Candidate]
_ECONOMIES: tuple[EconomyName, ...] = ("bansal-yaron", "bansal-kiku-yaron", "valuation-risk")
# Long-run risk gets its stochastic volatility, without which its premium cannot move.
_RIVALS: _Candidates = {
    "long-run risk": {"economy": "bansal-kiku-yaron", "free": ["nu", "sigma_w"]},
    "habit": "habit",
    "disasters": "time-varying-disasters",
}
# The sampler's defaults in a comparison, which give a Monte Carlo error near 0.1.
_RACING = {"chains": 2, "draws": ENOUGH_DRAWS, "tune": 100}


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

    With two steps, each variant is sampled both as the cut and as the joint posterior, and an
    affine economy's full likelihood is set beside the joint posterior.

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
    economies: _Candidates = _ECONOMIES,
    method: Method | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> pd.DataFrame:
    """Compare economies by their joint quasi-posteriors, on the same moments and covariance.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        economies: Names or `Economy` objects, which are matched to the `two-state` financial
            moments unless you choose others; or whole `Problem`s, which need no `data`. In a
            dictionary, the keys label them, and a value may be a dictionary of that economy's own
            options, as `{"economy": "habit", "fixed": {"b": 0}}`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        seed: The same seed gives the same result.
        progress: Called with a stage's name, the units done and the units in all.
        **options: Those of `sample`, with 2 `chains`, 200 `draws` and a `tune` of 100 by default.

    Returns:
        By economy: `log_marginal`, the log marginal quasi-likelihood, and its `mc_error`; each
        step's predictive `p_value`; `log_marginal_none`, the same under `misfit="none"`; and how
        many moments it `cannot_produce`, which are left out for all. `attrs["warnings"]` says what
        to distrust. Read the ranking and the p-values: the gaps between economies depend on the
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
    settings, rest = _settings({**_RACING, **options}, "compare_economies")
    seed = require_seed(seed)
    problems = _entrants(data, economies, method, rest)
    with shown(progress) as report:
        return compare_problems(problems, settings, seed, report)


def race(
    data: ProblemSource | None,
    economies: _Candidates = _RIVALS,
    method: Method | None = None,
    *,
    first_years: Sequence[int] | None = None,
    last_years: Sequence[int] | None = None,
    level: float = 0.9,
    seed: int = 0,
    title: str = "",
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> Race:
    """`compare_economies`, with the moments that each misses, and on other samples and priors.

    Args:
        data: A `Data` table, or anything that `read_data` takes.
        economies: As in `compare_economies`; by default long-run risk, habit and disasters.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        first_years: The years at which other samples start, with the defaults of `robustness`.
        last_years: The years at which other samples end, likewise.
        level: The probability of the parameters' intervals.
        seed: The same seed gives the same result.
        title: The report's heading.
        progress: Called with a stage's name, the units done and the units in all.
        **options: As in `compare_economies`.

    Returns:
        The ranking in each variant, the missed moments, and `warnings` that say if all are rejected
        or the ranking does not hold. Print it, or call its `plot`, `plot_rankings` or `save`.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> both = {"growth": problem, "none": problem.with_options(fixed={"mu": 0})}
        >>> found = lb.race(None, both, first_years=[1947], last_years=[], chains=1)
        >>> found.rankings.xs("growth", level="economy")["rank"].to_dict()
        {'baseline': 1, 'misfit=none': 1, 'from 1947': 1, 'wider priors': 1}
    """
    if "economy" in options:
        raise SettingsError("a race takes its economies as a list; leave out economy")
    settings, rest = _settings({**_RACING, **options}, "race")
    seed = require_seed(seed)
    level = require_level(level)
    problems = _entrants(data, economies, method, rest)
    with shown(progress) as report:
        found = run_race(problems, settings, first_years, last_years, level, seed, report)
    first = next(iter(problems.values()))
    recorded = {"table": _described(first), "seed": seed}
    recorded |= {name: getattr(settings, name) for name in (*_RACING, "misfit", "learning_rate")}
    recorded |= {f"options of {name}": problem.describe() for name, problem in problems.items()}
    recorded |= {f"{name} version": version for name, version in library_versions().items()}
    return Race(*found, level, str(title), recorded, Notation.of(first))


def _described(problem: Problem) -> str:
    """Its table's rows and source."""
    index = problem.frame.index
    rows = f"{len(index)} rows, {index[0]} to {index[-1]}." if len(index) else ""
    source = problem.data.source.splitlines()[:1] if isinstance(problem.data, Data) else []
    return " ".join([rows, *source])


def _entrants(
    data: ProblemSource | None, economies: _Candidates, method: Method | None, options: Any
) -> dict[str, Problem]:
    """Each economy's problem, by its label."""
    if isinstance(economies, str) or not isinstance(economies, Sequence | Mapping):
        raise SettingsError(f"economies must be a list or a dictionary, not {economies!r}")
    given = list(economies.values() if isinstance(economies, Mapping) else economies)
    labels = [str(getattr(label, "name", label)) for label in economies]
    if len(set(labels)) < len(labels):
        raise SettingsError("two economies have the same name; label them in a dictionary")
    shared = dict(options)
    if "financial_moments" in options_of(method or "gmm-smm"):
        shared.setdefault("financial_moments", "two-state")
    problems = {}
    for label, one in zip(labels, given, strict=True):
        if isinstance(one, Problem):
            problems[label] = problem_from(one, None, dict(options))
            continue
        if isinstance(one, Mapping) and not (isinstance(economies, Mapping) and "economy" in one):
            raise SettingsError(
                "an economy's own options need a label and the key 'economy', as in "
                "{'constant rate': {'economy': 'habit', 'fixed': {'b': 0}}}"
            )
        own = one if isinstance(one, Mapping) else {"economy": one}
        problems[label] = problem_from(data, method, {**shared, **own})
    return problems
