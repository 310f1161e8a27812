"""The tables that results show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.report.numbers import digits_for, interval, number, percent
from lrrbayes.report.table import Table
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit
from lrrbayes.results.identification import Identification

KINDS = ("sandwich", "bootstrap", "posterior")
_SANDWICH = "Sandwich: normal intervals that carry every earlier step's error."


def text_table(
    title: str, frame: pd.DataFrame, notes: Sequence[str] = (), digits: int = 4
) -> Table:
    """Any DataFrame as a `Table`."""

    def text(value: Any) -> str:
        return number(value, digits) if isinstance(value, float) else str(value)

    def label(value: Any) -> str:
        return ", ".join(map(text, value)) if isinstance(value, tuple) else text(value)

    name = ", ".join(str(level) for level in frame.index.names if level is not None)
    index = pd.Index([label(x) for x in frame.index], name=name)
    columns = {i: [text(x) for x in column.tolist()] for i, (_, column) in enumerate(frame.items())}
    cells = pd.DataFrame(columns, index).set_axis([label(x) for x in frame.columns], axis=1)
    return Table(title, cells, [note for note in notes if note])


def row_digits(row: pd.Series) -> int:
    """The digits for one row of `Fit.compare`."""
    kinds = [kind for kind in KINDS if f"{kind}_lower" in row]
    return digits_for(row["estimate"], (row[f"{k}_upper"] - row[f"{k}_lower"] for k in kinds))


def _interval_cells(comparison: pd.DataFrame, level: float) -> pd.DataFrame:
    rows = {}
    for name, row in comparison.iterrows():
        digits = row_digits(row)
        cells = {"estimate": number(row["estimate"], digits), "s.e.": number(row["std_error"], 2)}
        for kind in KINDS:
            if f"{kind}_median" in row:
                cells[f"{kind} median"] = number(row[f"{kind}_median"], digits)
            if f"{kind}_lower" in row:
                ends = interval(row[f"{kind}_lower"], row[f"{kind}_upper"], digits)
                cells[f"{kind} {percent(level)}"] = "fixed" if row["std_error"] == 0 else ends
        rows[name] = cells
    return pd.DataFrame.from_dict(rows, "index")


def _title(estimate: Estimate) -> str:
    return f"{estimate.settings['method']} on {estimate.n} periods"


def _tests(estimate: Estimate) -> list[str]:
    tests = [
        f"{name} {step.j_statistic:.1f} on {step.j_df} df (p = {step.j_pvalue:.2g})"
        for name, step in estimate.steps.items()
        if step.j_df
    ]
    return [f"J tests: {'; '.join(tests)}." if tests else "No J test: nothing is overidentified."]


def estimate_table(estimate: Estimate, level: float, warnings: bool) -> Table:
    """Estimates with sandwich errors and intervals."""
    frame = estimate.to_frame(level).rename(
        columns={k: f"sandwich_{k}" for k in ("lower", "upper")}
    )
    notes, shown = [_SANDWICH, *_tests(estimate)], estimate.warnings if warnings else []
    return Table(_title(estimate), _interval_cells(frame, level), notes, shown)


def fit_table(fit: Fit, level: float | None, warnings: bool, derived: bool = False) -> Table:
    """The three kinds of interval."""
    comparison, kinds = fit.compare(level, derived=derived), [_SANDWICH]
    level = fit.level if level is None else level
    if fit.bootstrap is not None:
        boot = fit.bootstrap
        kinds.append(
            f"Bootstrap: percentiles of {len(boot.status)} {boot.kind} replications, of which "
            f"{sum(boot.failures.values())} failed."
        )
    if fit.posterior is not None and not derived:
        settings = fit.sampler_settings
        kinds.append(
            f"Posterior: equal-tailed intervals of the {settings['posterior']} quasi-posterior, "
            f"{settings['chains']} x {settings['draws']} draws, R-hat at most "
            f"{comparison['r_hat'].max():.3f}, bulk ESS at least "
            f"{comparison['ess_bulk'].min():.0f}."
        )
    notes = [] if derived else [" ".join(kinds), *_tests(fit.estimate)]
    cells = _interval_cells(comparison, level)
    return Table(fit.title or _title(fit.estimate), cells, notes, fit.warnings if warnings else [])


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


def identification_table(found: Identification) -> Table:
    """Robust sets, and the moments that matter most."""
    rows = {}
    for name, profile in found.profiles.items():
        pieces, pull = found.robust_sets.get(name), found.standardised_sensitivity[name].dropna()
        centre, without = profile["criterion"].abs().idxmin(), found.leave_one_out[name].dropna()
        widths = [high - low for low, high in pieces or []] or [float(np.ptp(profile.index)) / 10]
        digits = digits_for(centre, widths)
        text = " and ".join(interval(low, high, digits) for low, high in pieces or []) or "empty"
        row = {f"S set, {percent(found.level)}": "-" if pieces is None else text}
        if pull.any():
            top = pull.abs().idxmax()
            row["most sensitive to"] = f"{top} ({pull[top]:+.2f})"
        if len(without):
            top = (without - centre).abs().idxmax()
            moved = number(without[top], digits)
            same = moved == number(centre, digits)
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


def compare(results: Mapping[str, Fit | Estimate], level: float = 0.9) -> Table:
    """Set several results side by side, under the names you give them.

    A fit that was sampled shows its posterior median and interval; anything else shows its
    estimate and sandwich interval.
    """
    if not (
        isinstance(results, Mapping)
        and all(isinstance(x, Fit | Estimate) for x in results.values())
    ):
        raise SettingsError("compare takes a dictionary of fits or estimates: {'name': result}")
    columns: dict[str, dict[str, str]] = {}
    footers: dict[str, dict[str, str]] = {}
    for label, result in results.items():
        estimate = result.estimate if isinstance(result, Fit) else result
        sampled = isinstance(result, Fit) and result.posterior is not None
        cells = (result if sampled else estimate).summary(level).cells
        kind, point = ("posterior", "posterior median") if sampled else ("sandwich", "estimate")
        points = cells[point].mask(cells[point] == "-", cells["estimate"])
        columns[label] = (points + " " + cells[f"{kind} {percent(level)}"]).to_dict()
        tests = {f"J p-value, {k}": number(s.j_pvalue, 2) for k, s in estimate.steps.items()}
        footers[label] = {
            "interval": f"{kind} {percent(level)}",
            "periods": str(estimate.n),
            **tests,
        }
    cells = pd.concat([pd.DataFrame(columns), pd.DataFrame(footers)]).fillna("")
    warnings = [f"{label}: {text}" for label, result in results.items() for text in result.warnings]
    notes = ["A posterior interval follows its median, a sandwich interval the classical estimate."]
    return Table("Comparison", cells, notes, warnings)
