"""A fit in sentences: what was estimated and how, what holds, and what the model misses."""

import pandas as pd

from lrrbayes.bayes.settings import feedback_name
from lrrbayes.methods import METHODS
from lrrbayes.report.numbers import listed, number, percent, some_of
from lrrbayes.report.ranges import compared_statistics
from lrrbayes.report.summaries import (
    period_of,
    posterior_name,
    sample_of,
    simulated_p_values,
    subject_of,
)
from lrrbayes.results.fit import Fit

# The most statistics in a sentence; the figures mark them all.
_MOST_LISTED = 6
_POSTERIORS = {
    "cut quasi-posterior": "each step's parameters come from its own moments, given the earlier "
    "steps'",
    "joint quasi-posterior": "every step's moments inform all the parameters",
    "plug-in quasi-posterior": "the earlier steps' estimates are taken as known",
}


def leading_estimate(fit: Fit) -> str:
    """The name of the estimate that the report leads with."""
    return "the classical estimate" if fit.posterior is None else f"the {posterior_name(fit)}"


def what_was_done(fit: Fit) -> list[str]:
    """The model, the data, the method, and the estimate that leads."""
    estimate = fit.estimate
    said = []
    if method := METHODS.get(estimate.settings["method"]):
        said.append(f"{subject_of(estimate)} is estimated{sample_of(estimate)}, by {method.words}.")
    if len(estimate.steps) > 1:
        said.append(f"Its steps are {some_of([repr(name) for name in estimate.steps])}.")
    if fit.posterior is not None:
        name = posterior_name(fit)
        meaning = f", in which {_POSTERIORS[name]}" if name in _POSTERIORS else ""
        said.append(
            f"Results are medians and {percent(fit.level)} intervals of the {name}{meaning}."
        )
    elif stuck := estimate._at_bounds:
        said.append(f"No sandwich interval is valid for what derives from {listed(stuck)}.")
    if period := period_of(estimate):
        said.append(f"The parameters are {period}.")
    return said


def what_holds(fit: Fit) -> list[str]:
    """Which headline estimates stay inside their intervals in the robustness check, if it ran."""
    if fit.robustness is None:
        return []
    intervals = fit.robustness.intervals
    notation = fit.estimate._notation
    feedbacks = intervals.index.unique("feedback")
    said = []
    for feedback, part in intervals.groupby("feedback"):
        moved = part[~part["holds"]].index.to_frame(index=False)
        names = part.index.unique("quantity")
        held = [notation.labels.get(x, x) for x in names if x not in set(moved["quantity"])]
        changes = len(part.index.unique("variant")) - 1
        where = f"In the {feedback_name(feedback)} posterior, under" if len(feedbacks) > 1 else ""
        text = f"{where or 'Under'} {changes} changes of sample or method, "
        if moved.empty:
            said.append(text + "every median stays inside the baseline's interval.")
            continue
        # Quantities that the same changes move are named together.
        groups: dict[str, list[str]] = {}
        for name, rows in moved.groupby("quantity", sort=False):
            by = some_of([repr(variant) for variant in rows["variant"]])
            groups.setdefault(by, []).append(notation.labels.get(name, name))
        parts = [f"these hold: {'; '.join(held)}." if held else "nothing holds."]
        parts += [f"With {by}, these do not: {'; '.join(names)}." for by, names in groups.items()]
        said.append(text + " ".join(parts))
    if len(feedbacks) > 1:
        said += _across_feedbacks(fit, intervals.loc[intervals.index[0][0]])
    return said


def _across_feedbacks(fit: Fit, baseline: pd.DataFrame) -> list[str]:
    """Where the joint posterior's median is outside the cut's interval."""
    cut = baseline.loc[0.0]
    joint = baseline.loc[1.0, "median"]
    apart = joint.index[~joint.between(cut["lower"], cut["upper"])]
    names = [fit.estimate._notation.labels.get(name, name) for name in apart]
    return [f"The cut and the joint posterior disagree on: {'; '.join(names)}."] if names else []


def what_is_missed(fit: Fit) -> list[str]:
    """The tests' verdicts, the missed moments, and the statistics outside the model's range."""
    said = _j_tests(fit)
    if fit.posterior is not None:
        from lrrbayes.bayes.pointwise import describe_misses

        if missed := describe_misses(fit.missed_moments(), _moment_names):
            said.append(f"Of the moments that it was fitted to, the model {missed}.")
    return said + _on_predictions(fit) + _statistics_outside(fit)


def _moment_names(table: pd.DataFrame) -> str:
    return some_of([repr(moment) for _, moment in table.index])


def _of_kind(fit: Fit, kind: str) -> list[str]:
    return [text for text in fit.estimate.warnings if getattr(text, "kind", "") == kind]


def _j_tests(fit: Fit) -> list[str]:
    steps = fit.estimate.steps
    p_values = {name: step.j_pvalue for name, step in steps.items() if step.j_df}
    simulated = simulated_p_values(fit) if _of_kind(fit, "uncalibrated") else {}
    simulated = {name: p for name, p in simulated.items() if name in p_values}
    p_values |= simulated
    level = "at the 5% level, by the bootstrap" if simulated else "at the 5% level"
    if rejected := [repr(name) for name, p in p_values.items() if p < 0.05]:
        return [
            f"The data reject the model {level}, in step {listed(rejected)}, so the figures "
            "describe the nearest model, not the economy."
        ]
    if tested := [p for p in p_values.values() if p >= 0.05]:
        passed = f"J test rejects the model {level} (the least p-value is {number(min(tested), 2)})"
        poor = [repr(getattr(text, "step", "")) for text in _of_kind(fit, "passes elsewhere")]
        if not poor:
            return [f"No {passed}."]
        return [
            f"At the classical estimate, step {listed(poor)} fits poorly. No {passed}, but only "
            "because the model fits at other values of the earlier parameters."
        ]
    if p_values:
        return ["The J tests could not be computed."]
    if not any(len(step.moments) for step in steps.values()):
        failed = _of_kind(fit, "innovations")
        return ["The model's forecast errors fail tests that a true model's pass."] * bool(failed)
    return ["No step has more moments than parameters, so there is no J test."]


def _on_predictions(fit: Fit) -> list[str]:
    """The joint test's verdict: by the bootstrap, if that has enough replications."""
    if (test := fit.estimate.predictions) is None:
        return []
    said = []
    if lacking := int(test.moments["predicted"].isna().sum()):
        said.append(
            f"At the estimate the model has no solution for {lacking} of the {len(test.moments)} "
            "predictions, which is a failure that no test counts."
        )
    if test.df:
        simulated = simulated_p_values(fit)
        p_value = simulated.get(test.name, test.p_value)
        source = "the bootstrap" if test.name in simulated else "the chi-square distribution"
        outcome = "rejects" if p_value < 0.05 else "does not reject"
        said.append(
            f"The joint test of the {'other ' * bool(lacking)}{test.name} {outcome} the model at "
            f"the 5% level (p = {number(p_value, 2)}, by {source})."
        )
    return said


def _statistics_outside(fit: Fit) -> list[str]:
    compared = compared_statistics(fit.exhibits)
    if compared.empty:
        return []
    outside = compared[compared["outside"]]
    outside = outside.iloc[(-(outside["percentile"] - 50).abs()).argsort(kind="stable")]
    said = [
        f"Of {len(compared)} statistics of the data, {len(outside)} lie outside the model's "
        f"{percent(fit.level)} range, where chance would put about "
        f"{(1 - fit.level) * len(compared):.0f}."
    ]
    for targeted, rows in outside.groupby("targeted", sort=False):
        names = [f"{_in_words(fit, name)} ({x:g})" for name, x in rows["percentile"].items()]
        kind = "Targeted" if targeted else "Not targeted"
        rest = f"; and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
        said.append(f"{kind}, with their percentiles: {'; '.join(names[:_MOST_LISTED])}{rest}.")
    return said


def _in_words(fit: Fit, name: str) -> str:
    """A statistic's label, and any horizon."""
    statistic, comma, horizon = name.partition(", ")
    return fit.estimate._notation.words(statistic) + comma + horizon
