"""The quasi-posterior under other samples, misfit rules and priors, with and without feedback."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.diagnostics import worst_r_hat
from lrrbayes.bayes.draws import quantities_at
from lrrbayes.bayes.sampler import draw, draw_path
from lrrbayes.bayes.settings import SamplerSettings, feedback_name
from lrrbayes.classical.solve import SolvedStep, solve
from lrrbayes.core.progress import counter
from lrrbayes.core.threads import one_library_thread
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged
from lrrbayes.errors import DataError, EstimationError, SettingsError, require_known
from lrrbayes.problem import Problem
from lrrbayes.problem.samples import influential_rows, with_rows, years_of

BASELINE = "baseline"
# Each year that is asked for costs two posteriors.
MOST_YEARS = 50
# By default each end of the sample loses one year, and then these shares of the years: one odd
# year, a short episode and a whole era.
_SHARES_CUT = (0.05, 0.2)
# The wider priors are this many times as wide, as in the report's own check.
_WIDER = 2.0
# These runs are a survey, so they may be rougher than a posterior.
_MOST_R_HAT = 1.05

# Maps a job over some numbers in other processes, and meanwhile calls its third argument.
Run = Callable[..., Iterable[tuple[int, Any]]]


@dataclass(frozen=True)
class Variant:
    """One way to estimate the model, and the words for it."""

    name: str
    problem: Problem
    settings: SamplerSettings
    # Whether its one step stands for the baseline's joint posterior.
    joint: bool = False


class Findings(NamedTuple):
    """What `Robustness` holds."""

    intervals: pd.DataFrame
    rows: pd.DataFrame
    warnings: list[str]


def variants_of(
    problem: Problem, settings: SamplerSettings, first_years: Any = None, last_years: Any = None
) -> list[Variant]:
    """The baseline, and then each change to it alone."""
    variants = [Variant(BASELINE, problem, settings)]
    years = years_of(problem)
    for year in _chosen_years("first_years", first_years, years):
        variants.append(Variant(f"from {year}", with_rows(problem, years >= year), settings))
    for year in _chosen_years("last_years", last_years, years):
        variants.append(Variant(f"to {year}", with_rows(problem, years <= year), settings))
    for rule in ("moment", "step", "none"):
        if rule != settings.misfit:
            changed = replace(settings, misfit=rule, widen_for_misfit=None)
            variants.append(Variant(f"misfit={rule}", problem, changed))
    free = (p for step in problem.steps for p in step.free)
    wider = problem.with_options(priors={p.name: p.effective_prior.widened(_WIDER) for p in free})
    # PyMC lacks some of the widened priors.
    usable = replace(settings, sampler="auto") if settings.sampler == "nuts" else settings
    variants.append(Variant("wider priors", wider, usable))
    if _has_feedback(problem, settings) and (other := problem._builder.by_likelihood(problem)):
        plain = SamplerSettings(draws=settings.draws, tune=settings.tune, chains=settings.chains)
        variants.append(Variant("full likelihood", other, plain, joint=True))
    return variants


def _has_feedback(problem: Problem, settings: SamplerSettings) -> bool:
    return settings.posterior != "plug-in" and sum(bool(step.free) for step in problem.steps) > 1


def _chosen_years(name: str, given: Any, years: Array | None) -> list[Any]:
    """The `first_years` or `last_years` that change the sample, from the smallest change."""
    if given is not None:
        listed = np.ndim(given) == 1 and all(isinstance(year, Integral) for year in given)
        if not listed or len(given) > MOST_YEARS:
            raise SettingsError(
                f"{name} must be a list of up to {MOST_YEARS} years, such as [1947], not {given!r}"
            )
    if years is None:
        if given is not None and len(given):
            raise SettingsError(f"{name} needs dates, and the table has none; leave it out")
        return []
    inwards = np.unique(years).tolist()[:: 1 if name == "first_years" else -1]
    if given is None:
        cuts = {1, *(round(share * len(inwards)) for share in _SHARES_CUT)}
        return [year for cut, year in enumerate(inwards) if cut and cut in cuts]
    for year in set(given) - set(inwards):
        raise SettingsError(
            f"{name} has {year}, outside the table's years, {years.min()} to {years.max()}"
        )
    return [year for year in inwards[1:] if year in set(given)]


def checked_quantities(problem: Problem, theta: Array, given: Any) -> list[str] | None:
    """The names that were asked for, if any, each of which has a value at `theta`."""
    if given is None:
        return None
    if np.ndim(given) != 1 or not len(given):
        raise SettingsError(f"quantities must be a list of names, not {given!r}")
    require_known("quantity", given, quantities_at(problem, theta[None, None]).columns)
    return list(dict.fromkeys(given))


def _headlines(problem: Problem, draws: pd.DataFrame) -> list[str]:
    """The problem's headline quantities that vary, or else its free parameters.

    Of two that rank the draws alike, such as a persistence and its half-life, the later is kept.
    """
    groups = ([x] if isinstance(x, str) else x for x in problem.headlines.values())
    names = list(dict.fromkeys(name for group in groups for name in group))
    names = [name for name in names if name in draws and draws[name].nunique() > 1]
    if not names:
        return [p.name for p in problem.parameters if p.fixed is None]
    ranks = draws[names].rank()
    return list(ranks.columns[~ranks.T.duplicated(keep="last")])


def _sampled(
    variant: Variant, solved: Sequence[SolvedStep], seed: int
) -> tuple[dict[float, Array], list[float]]:
    """The draws at each feedback, and the feedbacks at which the sampler warned or disagreed."""
    settings = variant.settings
    feedbacks = []
    if _has_feedback(variant.problem, settings):
        feedbacks = sorted({settings.feedback, 1.0} - {0.0})
        settings = replace(settings, posterior="cut", feedback=0.0)
    made = criteria(solved, settings)
    drawn = {1.0 if variant.joint else settings.feedback: draw(made, settings, seed, None)}
    if feedbacks:
        later = draw_path(made, settings, feedbacks, seed, None, drawn[0.0].theta)
        drawn.update(zip(feedbacks, later, strict=True))
    rough = []
    for feedback, draws in drawn.items():
        columns = [p.name in draws.sampled for p in variant.problem.parameters]
        if draws.warnings or worst_r_hat(draws.theta[:, :, columns]) > _MOST_R_HAT:
            rough.append(feedback)
    return {feedback: draws.theta for feedback, draws in drawn.items()}, rough


def _outcome(variant: Variant, seed: int, solved: Sequence[SolvedStep] | None = None) -> Any:
    """What `_sampled` gives, or else the message of the error that it meets."""
    try:
        with one_library_thread():
            return _sampled(variant, solved or solve(variant.problem), seed)
    except (DataError, EstimationError, SettingsError) as error:
        if variant.name == BASELINE:
            raise
        return str(error)


def _numbered_outcome(variants: Sequence[Variant], seed: int, number: int) -> tuple[int, Any]:
    return number, _outcome(variants[number], seed)


def _outcomes(
    variants: Sequence[Variant],
    solved: Sequence[SolvedStep],
    seed: int,
    progress: Progress | None,
    run: Run | None,
) -> list[Any]:
    """Each variant's `_outcome`. Any `run` takes those whose problem is not the baseline's."""
    tick = counter(progress, "Sampling other samples, rules and priors", len(variants))
    shares = [variant.problem is variants[0].problem for variant in variants]
    away = [i for i, shared in enumerate(shares) if run and not shared]
    found = {}

    def sample_here() -> None:
        for number in (i for i in range(len(variants)) if i not in away):
            found[number] = _outcome(variants[number], seed, solved if shares[number] else None)
            tick()

    if run is None:
        sample_here()
    else:
        for number, outcome in run(partial(_numbered_outcome, variants, seed), away, sample_here):
            found[number] = outcome
            tick()
    return [found[number] for number in range(len(variants))]


def check_robustness(
    variants: Sequence[Variant],
    solved: Sequence[SolvedStep],
    quantities: list[str] | None,
    level: float,
    seed: int,
    progress: Progress | None,
    run: Run | None = None,
) -> Findings:
    """Sample each variant. The first is the baseline, whose steps are `solved`."""
    baseline = variants[0]
    points = [0.5, (1 - level) / 2, (1 + level) / 2]
    intervals: dict[tuple[str, float, str], Array] = {}
    warnings = []
    rough = []
    outcomes = _outcomes(variants, solved, seed, progress, run)
    for variant, outcome in zip(variants, outcomes, strict=True):
        if isinstance(outcome, str):
            text = f"The variant {variant.name!r} could not be estimated: {outcome}."
            warnings.append(tagged("unchecked variant", text))
            continue
        drawn, doubtful = outcome
        rough += [_label(variant.name, feedback, len(drawn)) for feedback in doubtful]
        for feedback, theta in drawn.items():
            draws = quantities_at(variant.problem, theta)
            quantities = quantities or _headlines(baseline.problem, draws)
            for name in (name for name in quantities if name in draws):
                intervals[variant.name, feedback, name] = draws[name].quantile(points).to_numpy()
    table = pd.DataFrame(intervals, ["median", "lower", "upper"]).T
    table = _with_verdicts(table.rename_axis(["variant", "feedback", "quantity"]))
    warnings = _fragile(table, baseline, level) + warnings
    if years_of(baseline.problem) is None:
        text = "The table's rows have no years, so no shorter sample was tried."
        warnings.append(tagged("unchecked variant", text))
    if rough:
        text = (
            f"In the robustness check the sampler did not settle for {', '.join(rough)}, so "
            "those intervals are rough; raise draws and tune."
        )
        warnings.append(tagged("rough variant", text))
    errors = [np.sqrt(np.diag(one.linear.covariance))[: len(one.step.moments)] for one in solved]
    rows = influential_rows(baseline.problem, solved[-1].optimum.theta, np.concatenate(errors))
    return Findings(table, rows, warnings)


def _label(variant: str, feedback: float, feedbacks: int) -> str:
    return f"{variant} ({feedback_name(feedback)})" if feedbacks > 1 else variant


def _with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Add `holds`: whether a median is inside the baseline's interval at the same feedback."""
    baseline = table.xs(BASELINE).reindex(table.index.droplevel("variant")).set_axis(table.index)
    return table.assign(holds=table["median"].between(baseline["lower"], baseline["upper"]))


def _fragile(table: pd.DataFrame, baseline: Variant, level: float) -> list[str]:
    """A warning for each baseline interval that another variant's or feedback's median leaves."""
    ours = table.xs(BASELINE)
    feedbacks = table.index.unique("feedback")
    warnings = []
    for (feedback, name), (median, lower, upper, _) in ours.iterrows():
        medians = table["median"].xs((feedback, name), level=["feedback", "quantity"])
        if feedback == baseline.settings.feedback:
            others = ours["median"].xs(name, level="quantity")
            medians = pd.concat([medians, others.rename(feedback_name)])
        outside = medians[~medians.between(lower, upper)]
        if outside.empty:
            continue
        digits = _digits(median, upper - lower)
        where = f" in the {feedback_name(feedback)} posterior" if len(feedbacks) > 1 else ""
        text = (
            f"The estimate of {name}{where}, {median:.{digits}g} [{lower:.{digits}g}, "
            f"{upper:.{digits}g}], does not hold: these medians are outside that "
            f"{100 * level:g}% interval: "
            + "; ".join(f"{variant}, {x:.{digits}g}" for variant, x in outside.items())
        )
        warnings.append(tagged("fragile", f"{text}.", about=[name]))
    return warnings


def _digits(median: float, width: float) -> int:
    """Enough significant digits to tell an interval's ends apart."""
    usable = 0 < abs(median) < np.inf and 0 < width < np.inf
    return 3 + (max(0, int(np.log10(abs(median) / width))) if usable else 0)
