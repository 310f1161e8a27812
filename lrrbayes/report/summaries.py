"""The tables that results show."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes.classical.bounds import snapped
from lrrbayes.methods import METHODS
from lrrbayes.report.numbers import ON_BOUND, bracketed, digits_for, interval, number, percent
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results import feedback
from lrrbayes.results.bootstrap import AT_BOUND, FEW_REPLICATIONS, Bootstrap
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import INFERENCES, Fit
from lrrbayes.results.identification import Identification
from lrrbayes.results.profile import Profile

_BOUND = (
    f"{ON_BOUND}: the estimate ran to a bound, where neither the sandwich nor the bootstrap is "
    "valid; those of later steps are unreliable too."
)
_PROFILE = (
    "Profile: the values that the criterion does not reject once the step's other parameters are "
    "re-estimated; an end at a bound is open."
)


def _row_texts(estimate: Estimate, name: str, row: pd.Series, digits: int | None) -> dict[str, str]:
    """One row of `Fit.compare` as text, by default to the digits that its intervals need.

    A classical figure that ran to a bound is shown as that bound, and gets no sandwich.
    """
    kinds = [kind for kind in INFERENCES if f"{kind}_lower" in row]
    centre = row["estimate"]
    values = row.to_dict()
    if name in estimate._at_bounds:
        values |= dict.fromkeys(["std_error", "sandwich_lower", "sandwich_upper"], np.nan)
        centre = values.get("posterior_median", centre)
    widths = (values[f"{k}_upper"] - values[f"{k}_lower"] for k in kinds)
    shown = digits_for(centre, widths, digits)
    texts = {key: number(value, shown) for key, value in values.items()}
    for p in (p for p in estimate._parameters if p.name == name):
        for key in {"estimate", "bootstrap_lower", "bootstrap_upper"} & set(values):
            bound = snapped(p, values[key], row["estimate"], name in estimate._at_bounds)
            if bound in (p.lower, p.upper):
                texts[key] = f"{bound:g}"
    return texts | {"std_error": number(values["std_error"] or np.nan, digits or 2)}


def interval_cells(
    estimate: Estimate, comparison: pd.DataFrame, level: float, digits: int | None = None
) -> pd.DataFrame:
    """The rows of `Fit.compare` as text, with a column for each kind of interval."""
    rows = {}
    for name, row in comparison.iterrows():
        texts = _row_texts(estimate, name, row, digits)
        mark = f" {ON_BOUND}" if name in estimate._at_bounds else ""
        cells = {"estimate": texts["estimate"] + mark, "s.e.": texts["std_error"]}
        fixed = row["std_error"] == 0 and not mark
        for kind in INFERENCES:
            if f"{kind}_median" in row:
                cells[f"{kind} median"] = texts[f"{kind}_median"]
            if f"{kind}_lower" in row:
                text = bracketed(texts[f"{kind}_lower"], texts[f"{kind}_upper"])
                cells[f"{kind} {percent(level)}"] = "fixed" if fixed else text
        rows[name] = cells
    return pd.DataFrame.from_dict(rows, "index")


def sample_of(estimate: Estimate) -> str:
    """The rows that were used, as words that follow a subject; empty if there is only one."""
    if estimate._frequency:
        return f" on {estimate.n} {estimate._frequency} periods, {estimate._span}"
    unordered = {s.covariance for s in estimate.steps.values()} & {"iid", "clustered", "bootstrap"}
    return f" on {estimate.n} {'rows' if unordered else 'periods'}" if estimate.n > 1 else ""


def subject_of(estimate: Estimate) -> str:
    """What a built-in method estimated, in words; for any other problem, its name."""
    name = estimate.settings["method"]
    if name not in METHODS:
        return name
    if economy := estimate.settings["options"].get("economy"):
        # A user's economy is recorded by its `repr`.
        named = re.match(r"<Economy (.*?)(?:, [0-9a-f]+)?>$", economy, re.DOTALL)
        return f"The economy {named[1] if named else economy!r}"
    return f"A model of {METHODS[name].model}"


def _title(estimate: Estimate) -> str:
    return estimate.settings["method"] + sample_of(estimate)


def title_of(fit: Fit) -> str:
    """The title that it was given, or else its model and sample."""
    return fit.title or subject_of(fit.estimate) + sample_of(fit.estimate)


def posterior_name(fit: Fit) -> str:
    """Which quasi-posterior a sampled fit has. With one step to estimate they are all the same."""
    settings = fit.sampler_settings
    if all(step.weighting == "likelihood" for step in fit.estimate.steps.values()):
        return "posterior"
    if sum(bool(step.parameters) for step in fit.estimate.steps.values()) < 2:
        return "quasi-posterior"
    partly = 0 < settings.get("feedback", 0) < 1
    kind = f"feedback-{settings['feedback']:g}" if partly else settings["posterior"]
    return f"{kind} quasi-posterior"


def period_of(estimate: Estimate) -> str:
    """How often a built-in model's agents decide, which is what its parameters refer to."""
    frequency = estimate._frequency if estimate.settings["method"] in METHODS else ""
    return estimate.settings["options"].get("decision_frequency", frequency)


def _sandwich(estimate: Estimate) -> str:
    carried = " that carry every earlier step's error" if len(estimate.steps) > 1 else ""
    return f"Sandwich: normal intervals{carried}."


def _reading(estimate: Estimate) -> list[str]:
    """How to read the parameters' values."""
    notes = [f"The parameters are {period}."] if (period := period_of(estimate)) else []
    return [*notes, _BOUND] if estimate._at_bounds else notes


def simulated_p_values(fit: Fit) -> dict[str, float]:
    """By step, J's p-value in the parametric bootstrap, if that has enough replications."""
    boot = fit.bootstrap
    if boot is None or boot.kind != "parametric" or not boot.j_observed:
        return {}
    enough = boot.j_statistics[list(boot.j_observed)].count() >= FEW_REPLICATIONS
    return boot.j_test()["pvalue"][enough].to_dict()


def _tests(estimate: Estimate, simulated: Mapping[str, float]) -> list[str]:
    tests = [
        f"{name} {_outcome(step.j_statistic, step.j_df, step.j_pvalue, simulated.get(name))}"
        for name, step in estimate.steps.items()
        if step.j_df
    ]
    said = [f"J tests: {'; '.join(tests)}."] if tests else []
    if not tests and any(len(step.moments) for step in estimate.steps.values()):
        said.append("No J test: nothing is overidentified.")
    if (test := estimate.predictions) is not None and test.df:
        outcome = _outcome(test.statistic, test.df, test.p_value, simulated.get(test.name))
        said.append(f"Joint test of the {test.name}: {outcome}.")
    return said


def _outcome(statistic: float, df: int, p_value: float, simulated: float | None) -> str:
    bootstrap = "" if simulated is None else f", bootstrap p = {simulated:.2g}"
    return f"{statistic:.1f} on {df} df (p = {p_value:.2g}{bootstrap})"


@with_digits
def estimate_table(
    estimate: Estimate, level: float, *, warnings: bool, digits: int | None = None
) -> Table:
    """Estimates with sandwich errors and intervals."""
    frame = estimate.to_frame(level).rename(
        columns={k: f"sandwich_{k}" for k in ("lower", "upper")}
    )
    notes = [" ".join([*_reading(estimate), _sandwich(estimate)]), *_tests(estimate, {})]
    cells = interval_cells(estimate, frame, level, digits)
    return Table(
        _title(estimate),
        cells,
        notes,
        estimate.warnings if warnings else [],
        _notation=estimate._notation,
    )


@with_digits
def fit_table(
    fit: Fit,
    level: float | None = None,
    *,
    warnings: bool = False,
    derived: bool = False,
    digits: int | None = None,
) -> Table:
    """Each kind of interval."""
    comparison = fit.compare(level, derived=derived)
    kinds = [*_reading(fit.estimate), _sandwich(fit.estimate)]
    level = fit.level if level is None else level
    if "profile_lower" in comparison:
        kinds.append(_PROFILE)
    if fit.bootstrap is not None:
        boot = fit.bootstrap
        corrected = ", corrected for any clear bias," if boot.simulated_at else ""
        kinds.append(
            f"Bootstrap: percentiles{corrected} "
            f"of {len(boot.status)} {boot.kind} replications, of which "
            f"{sum(boot.failures.values())} failed."
        )
    if fit.posterior is not None and not derived:
        settings = fit.sampler_settings
        kinds.append(
            f"Posterior: equal-tailed intervals of the {posterior_name(fit)}, "
            f"{settings['chains']} chains of {settings['draws']} draws, R-hat at most "
            f"{comparison['r_hat'].max():.3f}, bulk ESS at least "
            f"{comparison['ess_bulk'].min():.0f}."
        )
    notes = [] if derived else [" ".join(kinds), *_tests(fit.estimate, simulated_p_values(fit))]
    cells = interval_cells(fit.estimate, comparison, level, digits)
    said = fit.warnings if warnings else []
    return Table(title_of(fit), cells, notes, said, _notation=fit.estimate._notation)


@with_digits
def bootstrap_table(
    boot: Bootstrap, level: float, *, warnings: bool, digits: int | None = None
) -> Table:
    """A bootstrap's medians, standard errors and intervals."""
    rows = {}
    for name, row in boot.to_frame(level).iterrows():
        shown = digits_for(row["median"], [row["upper"] - row["lower"]], digits)
        rows[name] = {
            "median": number(row["median"], shown),
            "s.e.": number(row["std_error"], digits or 2),
            f"percentile {percent(level)}": interval(row["lower"], row["upper"], shown),
        }
    blocks = (
        f" of {boot.block_length} row{'s' * (boot.block_length > 1)}" if boot.block_length else ""
    )
    title = (
        f"Bootstrap ({boot.kind}{blocks}): {len(boot.status)} replications, "
        f"{sum(boot.failures.values())} failed, {(boot.status == AT_BOUND).sum()} at a bound"
    )
    cells = pd.DataFrame.from_dict(rows, "index")
    return Table(title, cells, [], boot.warnings if warnings else [], _notation=boot._notation)


def steps_table(estimate: Estimate) -> Table:
    """Each step's weights, test, ranks and search."""
    columns = {
        name: {
            "parameters": str(len(s.parameters)),
            "moments": str(len(s.moments)),
            "weighting": s.weighting,
            "covariance": s.covariance,
            "J (df)": f"{number(s.j_statistic)} ({s.j_df})" if s.j_df else "not overidentified",
            "p-value": number(s.j_pvalue, 2),
            "rank of the Jacobian": str(s.jacobian_rank),
            "condition of the Jacobian": number(s.jacobian_condition, 2),
            "rank of the covariance": str(s.covariance_rank),
            "condition of the covariance": number(s.covariance_condition, 2),
            "starts that agree": f"{s.starts_agreeing} of {s.starts}",
            "trial points with no solution": str(s.no_solution),
            "converged": "yes" if s.converged else "no",
        }
        for name, s in estimate.steps.items()
    }
    return Table("Steps", pd.DataFrame(columns))


@with_digits
def identification_table(found: Identification, *, digits: int | None = None) -> Table:
    """Robust sets, and the moments that matter most."""
    rows = {}
    for name, profile in found.profiles.items():
        pieces = found.robust_sets.get(name)
        pull = found.standardised_sensitivity[name].dropna()
        centre = profile["criterion"].abs().idxmin()
        without = found.leave_one_out[name].dropna()
        widths = [high - low for low, high in pieces or []] or [float(np.ptp(profile.index)) / 10]
        shown = digits_for(centre, widths, digits)
        text = " and ".join(interval(low, high, shown) for low, high in pieces or []) or "empty"
        row = {f"S set, {percent(found.level)}": "-" if pieces is None else text}
        if pull.any():
            top = pull.abs().idxmax()
            row["most sensitive to"] = f"{top} ({pull[top]:+.2f})"
        if len(without):
            top = (without - centre).abs().idxmax()
            moved = number(without[top], shown)
            same = moved == number(centre, shown)
            row["furthest on dropping one moment"] = "unmoved" if same else f"{moved} without {top}"
        rows[name] = row
    notes = [
        "The S set (Stock and Wright) holds the values that the moments do not reject. It stays "
        "valid when the parameter is weakly identified, and is empty when the model is rejected "
        "at every value in the prior's range. "
        "Sensitivity is the estimate's move, in its standard errors, for one standard error of "
        "the moment."
    ]
    return Table("Identification", pd.DataFrame.from_dict(rows, "index").fillna("-"), notes)


def _located(median: float, lower: float, upper: float, digits: int | None = None) -> str:
    shown = digits_for(median, [upper - lower], digits) - (not digits)
    return f"{number(median, shown)} {interval(lower, upper, shown)}"


def mode_cells(modes: pd.DataFrame) -> pd.DataFrame:
    """A column for each mode: its mass, and each quantity's median and interval."""
    cells: dict[str, dict[str, str]] = {}
    for (mode, name), (mass, *place) in modes.iterrows():
        cells.setdefault(f"mode {mode}", {"share of the mass": f"{mass:.0%}"})[name] = _located(
            *place
        )
    return pd.DataFrame(cells)


def feedback_modes_table(path: feedback.FeedbackPath) -> Table:
    """The modes at the highest feedback that has several."""
    at = path._several_modes.index.get_level_values("feedback").max()
    note = (
        f"At a feedback of {at:g}, the highest that has several modes: medians and "
        f"{percent(path.level)} intervals within each."
    )
    return Table(feedback.MODES, mode_cells(path._several_modes.loc[at]), [note])


@with_digits
def feedback_table(
    path: feedback.FeedbackPath, *, warnings: bool, digits: int | None = None
) -> Table:
    """Each parameter's median and interval, and the steps' conflict, by feedback."""
    cells: dict[str, dict[str, str]] = {}
    for (at, name), (median, lower, upper) in pd.concat([path.intervals, path.derived]).iterrows():
        cells.setdefault(name, {})[f"feedback {at:g}"] = _located(median, lower, upper, digits)
    if len(path._several_modes):
        masses = path._several_modes["mass"].groupby(["feedback", "mode"]).first()
        cells["modes' masses"] = {
            f"feedback {at:g}": ", ".join(f"{x:.0%}" for x in masses.get(at, [1]))
            for at in path.conflict.index
        }
    for name, values in path.conflict.items():
        label, style = ("R-hat", "{:.2f}") if name == "r_hat" else (name, "{:.1f}")
        cells[label] = {f"feedback {at:g}": style.format(x) for at, x in values.items()}
    notes = [
        feedback.READING,
        f"Medians and equal-tailed {percent(path.level)} intervals. Conflict is how far the first "
        "step's parameters have moved from the cut, in its standard deviations; beyond about 3, "
        "the steps' moments ask for different values. A criterion is minus twice that step's mean "
        "potential: the first step's rises by what it gives up.",
    ]
    return Table(feedback.TABLE, pd.DataFrame(cells).T, notes, path.warnings if warnings else [])


@with_digits
def profile_table(
    profile: Profile, level: float, *, warnings: bool, digits: int | None = None
) -> Table:
    """Estimates and profile intervals."""
    rows = {}
    for name, (estimate, lower, upper) in profile.to_frame(level).iterrows():
        shown = digits_for(estimate, [upper - lower], digits)
        rows[name] = {
            "estimate": number(estimate, shown),
            f"profile {percent(level)}": interval(lower, upper, shown),
        }
    cells = pd.DataFrame.from_dict(rows, "index")
    note = (
        "The values that the criterion does not reject once the other parameters are re-estimated. "
        "An end at a parameter's bound is open."
    )
    said = profile.warnings if warnings else []
    return Table("Profile intervals", cells, [note], said, _notation=profile._notation)
