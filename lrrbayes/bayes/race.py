"""A race between economies: the ranking, whether it holds, and the moments that each misses."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from lrrbayes.bayes.evidence import Field, Weighed
from lrrbayes.bayes.robustness import BASELINE, variants_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Progress
from lrrbayes.core.warnings import Tagged, all_tagged, tagged
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, EstimationError, SettingsError
from lrrbayes.problem import Problem
from lrrbayes.problem.implications import FittedModel
from lrrbayes.problem.problem import table_warnings
from lrrbayes.problem.samples import years_of

# An economy is rejected if a step's p-value is below this.
REJECTED_AT = 0.05
# A statistic is missed if it lies outside this share of what the economy gives. Among the sixty or
# so that are shown, a true economy then misses fewer than one.
INSIDE = 0.99
FITS, MISSED, CANNOT, LEFT_OUT = "fits", "missed", "cannot produce", "left out"
# The least population at which the populations of the economies that ship were seen to agree.
ENOUGH_DRAWS = 200
# Two economies are told apart if their gap is this many of its Monte Carlo errors.
_ERRORS = 2.0
_NO_MISFIT = "misfit=none"
_MOMENT_COLUMNS = ["targeted", "data", "model", "score", "percentile", "verdict"]

# By economy.
Posteriors = dict[str, Weighed]


class Findings(NamedTuple):
    """What `Race` holds."""

    table: pd.DataFrame
    rankings: pd.DataFrame
    moments: pd.DataFrame
    estimates: pd.DataFrame
    warnings: list[str]


def _weighed(field: Field, misfit: str, seed: int, tick: Callable[[], None]) -> Posteriors:
    found = {}
    for name in field.problems:
        found[name] = field.weigh(name, misfit, seed)
        tick()
    return found


def _with_and_without_misfit(
    field: Field, misfit: str, seed: int, progress: Progress | None
) -> dict[str, Posteriors]:
    """By variant. The p-values test each economy as stated, so they need `misfit="none"`."""
    rules = {BASELINE: misfit} | ({} if misfit == "none" else {_NO_MISFIT: "none"})
    tick = counter(progress, "Weighing the economies", len(rules) * len(field.problems))
    return {variant: _weighed(field, rule, seed, tick) for variant, rule in rules.items()}


def p_values(field: Field, name: str, plain: Weighed) -> dict[str, float]:
    """By step, from the draws under `misfit="none"`."""
    each = zip(field.steps, field.yardsticks("none"), field.errors(name, plain.theta), strict=True)
    return {step.name: scale.p_value(errors) for step, scale, errors in each if step.moments}


def _table(field: Field, runs: Mapping[str, Posteriors]) -> pd.DataFrame:
    rows = {}
    for name, own in runs[BASELINE].items():
        plain = runs.get(_NO_MISFIT, runs[BASELINE])[name]
        rows[name] = {
            "log_marginal": own.log_marginal,
            "mc_error": own.mc_error,
            **{f"p_value {step}": p for step, p in p_values(field, name, plain).items()},
            "log_marginal_none": plain.log_marginal,
            "cannot_produce": len(field.undefined.get(name, ())),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("economy")


def rejected(table: pd.DataFrame) -> pd.Series:
    """Whether the data reject each economy: by a p-value, or by a moment that it cannot produce."""
    by_test = (table.filter(like="p_value") < REJECTED_AT).any(axis=1)
    return by_test | (table["cannot_produce"] > 0)


def _rankings(runs: Mapping[str, Posteriors]) -> pd.DataFrame:
    rows = {
        (variant, name): (own.log_marginal, own.mc_error)
        for variant, posteriors in runs.items()
        for name, own in posteriors.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["variant", "economy"])
    table = pd.DataFrame(list(rows.values()), index, ["log_marginal", "mc_error"])
    logs = table.groupby("variant")["log_marginal"]
    return table.assign(
        behind=logs.transform("max") - table["log_marginal"],
        rank=logs.rank(method="first", ascending=False).astype(int),
    )


def orders(rankings: pd.DataFrame) -> dict[str, list[str]]:
    """By variant, the economies from first to last."""
    ranks = rankings["rank"]
    variants = rankings.index.unique("variant")
    return {variant: list(ranks[variant].sort_values().index) for variant in variants}


def _ranking_warnings(rankings: pd.DataFrame) -> list[str]:
    warnings = []
    by_variant = orders(rankings)
    usual = by_variant[BASELINE]
    for variant, order in by_variant.items():
        if order != usual:
            text = f"The ranking does not hold: for {variant!r} it is {' > '.join(order)}."
            warnings.append(tagged("ranking", text))
        part = rankings.xs(variant)
        for ahead, behind in pairwise(order):
            gap = part.loc[ahead, "log_marginal"] - part.loc[behind, "log_marginal"]
            if gap < _ERRORS * np.hypot(*part.loc[[ahead, behind], "mc_error"]):
                text = (
                    f"For {variant!r}, the gap of {gap:.2f} between {ahead} and {behind} is within "
                    "the Monte Carlo error, so their order may change with the seed."
                )
                warnings.append(tagged("ranking", text))
    return warnings


def _warnings(field: Field, table: pd.DataFrame, runs: Mapping[str, Posteriors]) -> list[str]:
    warnings = []
    if rejected(table).all():
        text = "The data reject every economy, so the ranking says only which misses least."
        warnings.append(tagged("all rejected", text))
    for name, moments in field.undefined.items():
        text = (
            f"{name} cannot produce these moments at all, although the data have them: "
            f"{'; '.join(moments)}. They are left out for every economy, so the ranking and the "
            "p-values do not hold that against it."
        )
        warnings.append(tagged("cannot produce", text))
    warnings += _ranking_warnings(_rankings(runs))
    drifting = [
        f"{name} ({variant})"
        for variant, posteriors in runs.items()
        for name, own in posteriors.items()
        if not own.settled
    ]
    if drifting:
        text = (
            f"The draws were still drifting for {', '.join(drifting)}, so mc_error is too small "
            "there, and log_marginal probably too low."
        )
        warnings.append(tagged("unmixed chains", text))
    if field.particles < ENOUGH_DRAWS:
        text = (
            f"With under {ENOUGH_DRAWS} draws the comparison is only a trial: "
            "log_marginal may be too low by more than its mc_error."
        )
        warnings.append(tagged("few draws", text))
    for name, problem in field.problems.items():
        if any(step.inflation > 1 for step in problem.steps):
            text = (
                f"The moments of {name} are simulated, and mc_error leaves out that noise; run "
                "again with another simulation_seed to see it."
            )
            warnings.append(tagged("settings", text))
    if any(problem.options.weighting is not None for problem in field.problems.values()):
        text = "The option weighting has no effect here: the common covariance sets the weights."
        warnings.append(tagged("settings", text))
    return warnings


def compare_problems(
    problems: Mapping[str, Problem], settings: SamplerSettings, seed: int, progress: Progress | None
) -> pd.DataFrame:
    """See `lrrbayes.compare_economies`."""
    field = Field(problems, settings)
    runs = _with_and_without_misfit(field, settings.misfit, seed, progress)
    table = _table(field, runs)
    table.insert(2, "probability", softmax(table["log_marginal"].to_numpy()))
    table.attrs["warnings"] = [str(text) for text in _warnings(field, table, runs)]
    return table


def _left_out(field: Field) -> list[str]:
    return list(dict.fromkeys(x for moments in field.undefined.values() for x in moments))


def _verdict(score: float) -> str:
    if np.isnan(score):
        return CANNOT
    return MISSED if abs(score) > ndtri((1 + INSIDE) / 2) else FITS


def _targeted(field: Field, name: str, own: Weighed) -> dict[tuple[str, str], list[Any]]:
    """The score is the median error, in the standard errors that every economy faces."""
    rows = {}
    each = zip(field.steps, field.yardsticks("none"), field.errors(name, own.theta), strict=True)
    for step, scale, errors in each:
        medians = np.median(errors, axis=0)
        scores = medians / np.sqrt(np.diag(scale.covariance))
        for moment, seen, error, score in zip(
            step.moments, step.observed, medians, scores, strict=True
        ):
            rows[step.name, moment] = [True, seen, seen - error, score, np.nan, _verdict(score)]
    for moment in _left_out(field):
        verdict = CANNOT if moment in field.undefined.get(name, ()) else LEFT_OUT
        rows[LEFT_OUT, moment] = [True, np.nan, np.nan, np.nan, np.nan, verdict]
    return rows


def _untargeted(
    field: Field, name: str, own: Weighed, level: float, seed: int
) -> tuple[dict[tuple[str, str], list[Any]], list[str]]:
    """From the economy's implications, with their warnings. The score is the percentile's."""
    problem = field.problems[name]
    if problem.implications is None:
        return {}, []
    draws = pd.DataFrame(own.theta, columns=[p.name for p in problem.parameters])
    values = _best_values(problem, own)
    shown = frozenset([*(x for step in field.steps for x in step.moments), *_left_out(field)])
    implied = problem.implications(FittedModel(problem.data, values, draws, shown, level, seed))
    rows = {}
    columns = ["data", "median", "percentile"]
    for exhibit in (x for x in implied.exhibits if {"targeted", *columns} <= set(x.table)):
        table = exhibit.table[exhibit.table["targeted"] != "yes"].dropna(subset="data")
        for moment, (seen, median, percentile) in table[columns].iterrows():
            score = ndtri(percentile / 100)
            rows[exhibit.title, moment] = [False, seen, median, score, percentile, _verdict(score)]
    return rows, implied.warnings


def _best_values(problem: Problem, own: Weighed) -> dict[str, float]:
    return {p.name: float(x) for p, x in zip(problem.parameters, own.best, strict=True)}


def _reviewed(problem: Problem, own: Weighed) -> list[str]:
    """What a fit would say of the table, and of the draw with the highest density."""
    values = _best_values(problem, own)
    review = [] if problem.review is None else problem.review(values, problem.data)
    return all_tagged("settings", table_warnings(problem)) + all_tagged("model", review)


def _about(name: str, warning: str) -> str:
    text = f"{name}: {warning}"
    return tagged(warning.kind, text) if isinstance(warning, Tagged) else text


def _estimates(field: Field, posteriors: Posteriors, level: float) -> pd.DataFrame:
    points = [0.5, (1 - level) / 2, (1 + level) / 2]
    rows = {
        (name, p.name): np.quantile(draws, points)
        for name, own in posteriors.items()
        for p, draws in zip(field.problems[name].parameters, own.theta.T, strict=True)
        if p.fixed is None
    }
    index = pd.MultiIndex.from_tuples(rows, names=["economy", "parameter"])
    return pd.DataFrame(list(rows.values()), index, ["median", "lower", "upper"])


def _other_fields(
    problems: Mapping[str, Problem],
    settings: SamplerSettings,
    first_years: Sequence[int] | None,
    last_years: Sequence[int] | None,
) -> dict[str, dict[str, Problem]]:
    """By variant and economy, the problems on other years and with wider priors."""
    found: dict[str, dict[str, Problem]] = {}
    for name, problem in problems.items():
        for variant in variants_of(problem, settings, first_years, last_years)[1:]:
            if variant.settings.misfit == settings.misfit and not variant.joint:
                found.setdefault(variant.name, {})[name] = variant.problem
    return found


def run_race(
    problems: Mapping[str, Problem],
    settings: SamplerSettings,
    first_years: Sequence[int] | None,
    last_years: Sequence[int] | None,
    level: float,
    seed: int,
    progress: Progress | None,
) -> Findings:
    """See `lrrbayes.race`."""
    field = Field(problems, settings)
    others = _other_fields(problems, settings, first_years, last_years)
    runs = _with_and_without_misfit(field, settings.misfit, seed, progress)
    table = _table(field, runs)

    moments: dict[tuple[str, str, str], list[Any]] = {}
    first = next(iter(problems.values()))
    notes = all_tagged("data", first.data.warnings if isinstance(first.data, Data) else [])
    tick = counter(progress, "Working out what each economy implies", len(problems))
    for name, own in runs[BASELINE].items():
        untargeted, doubts = _untargeted(field, name, own, level, seed)
        rows = _targeted(field, name, own) | untargeted
        moments |= {(name, *key): row for key, row in rows.items()}
        notes += [_about(name, text) for text in _reviewed(field.problems[name], own) + doubts]
        tick()

    tick = counter(progress, "Trying other samples and priors", len(others) * len(problems))
    for variant, changed in others.items():
        try:
            runs[variant] = _weighed(Field(changed, settings), settings.misfit, seed, tick)
        except (DataError, EstimationError, SettingsError) as error:
            text = f"The variant {variant!r} could not be run: {error}."
            notes.append(tagged("unchecked variant", text))
    if years_of(first) is None:
        text = "The table's rows have no years, so no shorter sample was tried."
        notes.append(tagged("unchecked variant", text))

    index = pd.MultiIndex.from_tuples(moments, names=["economy", "group", "moment"])
    return Findings(
        table,
        _rankings(runs),
        pd.DataFrame(list(moments.values()), index, _MOMENT_COLUMNS),
        _estimates(field, runs[BASELINE], level),
        _warnings(field, table, runs) + notes,
    )
