"""What a fit found: the quantities that its problem leads with, and how well the model fits."""

import textwrap
from dataclasses import replace
from html import escape

import pandas as pd

from lrrbayes.problem import Exhibit
from lrrbayes.report.concerns import concerns, concerns_text
from lrrbayes.report.numbers import listed, number, percent, some_of
from lrrbayes.report.summaries import (
    fit_table,
    interval_cells,
    period_of,
    posterior_name,
    simulated_p_values,
    title_of,
)
from lrrbayes.report.table import Table, exhibit_table
from lrrbayes.results import feedback
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation

# The characters in a line of prose, about the width of the table of all parameters.
_WIDTH = 100


def verdict(fit: Fit) -> list[str]:
    """Sentences on whether the model fits, which moments it misses, and the chief caution."""
    p_values = {name: step.j_pvalue for name, step in fit.estimate.steps.items() if step.j_df}
    doubted = any(getattr(text, "kind", "") == "uncalibrated" for text in fit.estimate.warnings)
    simulated = {k: p for k, p in simulated_p_values(fit).items() if doubted and k in p_values}
    p_values |= simulated
    level = "at the 5% level, by the bootstrap" if simulated else "at the 5% level"
    if rejected := [repr(name) for name, p in p_values.items() if p < 0.05]:
        said = [
            f"The data reject the model {level}, in step {listed(rejected)}, so the figures "
            "describe the nearest model, not the economy."
        ]
    elif tested := [p for p in p_values.values() if p >= 0.05]:
        least = number(min(tested), 2)
        said = [f"No J test rejects the model {level} (the least p-value is {least})."]
    elif p_values:
        said = ["The J tests could not be computed."]
    else:
        said = ["No step has more moments than parameters, so there is no J test."]
    if fit.posterior is not None:
        from lrrbayes.bayes.pointwise import describe_misses

        if missed := describe_misses(fit.missed_moments(), _moment_names):
            said.append(f"{'The' if rejected else 'Moment by moment, though, the'} model {missed}.")
    said += _on_predictions(fit)
    if (ranked := concerns(fit.warnings)[0]) and ranked[0].next_step:
        said.append(f"First among the things to distrust: {ranked[0].clause}.")
    if period := period_of(fit.estimate):
        said.append(f"The parameters are {period}.")
    return said


def _on_predictions(fit: Fit) -> list[str]:
    """The joint test's verdict: by the bootstrap, if that has enough replications."""
    if (test := fit.estimate.predictions) is None:
        return []
    said = []
    if lacking := int(test.moments["predicted"].isna().sum()):
        said.append(
            f"At the estimate the model has no solution for {lacking} of the {len(test.moments)} "
            f"{test.name}, which is a failure that no test counts."
        )
    if test.df:
        simulated = simulated_p_values(fit)
        p_value = simulated.get(test.name, test.p_value)
        source = "the bootstrap" if test.name in simulated else "the chi-square distribution"
        outcome = "rejects" if p_value < 0.05 else "does not reject"
        said.append(
            f"The joint test of the {'rest' if lacking else test.name} {outcome} the model at the "
            f"5% level (p = {number(p_value, 2)}, by {source})."
        )
    return said


def _moment_names(table: pd.DataFrame) -> str:
    return some_of([repr(moment) for _, moment in table.index])


def _joint(fit: Fit) -> pd.Series | None:
    """The far end of the fit's feedback path, as text, if it has one."""
    ends = (x.table.get("feedback 1") for x in fit.exhibits if x.title == feedback.TABLE)
    return next(ends, None)


def _leading_cells(fit: Fit) -> pd.DataFrame:
    """The posterior, if any, and the classical estimate, of each estimated quantity."""
    both = pd.concat(
        [fit.compare(), fit.compare(derived=True)] if len(fit.estimate.derived) else [fit.compare()]
    )
    both = both[~both.index.duplicated()]
    cells = interval_cells(fit.estimate, both, fit.level)
    level = percent(fit.level)
    if fit.posterior is not None:
        names = {"posterior median": "median", f"posterior {level}": f"{level} interval"}
        cells = cells[[*names, "estimate"]].rename(columns=names | {"estimate": "classical"})
    cells = cells.drop(columns="s.e.", errors="ignore")
    if (joint := _joint(fit)) is not None:
        cells["joint posterior"] = joint.reindex(cells.index, fill_value="-")
    return cells


def _against_data(exhibit: Exhibit, level: float, notation: Notation) -> list[str]:
    """Which rows are far out, in a table of the data's `percentile` among the model's samples."""
    if not {"data", "median", "percentile"} <= set(exhibit.table):
        return []
    rows = exhibit.table.dropna(subset="percentile")
    outside = rows.index[(rows["percentile"] - 50).abs() > 50 * level]
    span = f"the model's {percent(level)} range"
    if len(rows) == 1:
        data, median = (number(rows[column].iloc[0]) for column in ("data", "median"))
        side = "outside" if len(outside) else "inside"
        return [
            f"The data's {notation.words(rows.index[0])} is {data}, {side} {span}, whose median is "
            f"{median}."
        ]
    said = f"The data lie inside {span} for {len(rows) - len(outside)} of these {len(rows)}"
    names = [notation.words(name) for name in outside]
    return [f"{said}, and outside for: {some_of(names)}." if names else f"{said}."]


def headline_tables(fit: Fit) -> list[tuple[list[str], Table]]:
    """For each of the problem's `headlines` that the fit has, any summary of it, and its table."""
    notation = fit.estimate._notation
    cells = _leading_cells(fit)
    found: list[tuple[list[str], Table]] = []
    tables = {exhibit.title: exhibit for exhibit in fit.exhibits if exhibit.kind == "table"}
    if fit._has_modes:
        from lrrbayes.report.modes import modes_table

        found.append(([], modes_table(fit)))
    for heading, names in notation.headlines.items():
        if rows := [name for name in names if name in cells.index]:
            shown = cells.loc[rows]
            found.append(
                ([], Table(heading, shown.loc[:, (shown != "-").any()], _notation=notation))
            )
        elif titles := [name for name in names if name in tables]:
            exhibit = tables[titles[0]]
            table = replace(exhibit_table(exhibit), title=heading)
            found.append((_against_data(exhibit, fit.level, notation), table))
    return found


def reading(fit: Fit) -> list[str]:
    """What the columns of the headline tables are."""
    said = []
    if fit.posterior is not None:
        said.append(f"Medians and intervals are those of the {posterior_name(fit)}.")
    elif stuck := fit.estimate._at_bounds:
        said.append(f"No sandwich interval is valid for what derives from {listed(stuck)}.")
    if _joint(fit) is not None:
        said.append("In the joint posterior, later steps' moments move the first's parameters too.")
    if any(exhibit.title == feedback.MODES for exhibit in fit.exhibits):
        said.append("The feedback path has several modes, which its medians hide.")
    return said if fit.estimate._notation.headlines else []


def fit_text(fit: Fit, *, warnings: bool) -> str:
    """For a terminal: the findings, every parameter, and with `warnings` what to distrust."""
    notation = fit.estimate._notation
    title = title_of(fit)
    labels = notation.labels
    named = {name: f"{labels[name]} ({name})" for name in notation.parameters if name in labels}
    parts = [
        f"{title}\n{'=' * len(title)}",
        textwrap.fill(" ".join(verdict(fit) + reading(fit)), _WIDTH),
    ]
    for said, table in headline_tables(fit):
        in_words = Notation(labels=labels | named)
        parts.append(str(replace(table, notes=[*said, *table.notes], _notation=in_words)))
    parts.append(str(replace(fit_table(fit), title="All parameters")))
    if warnings and fit.warnings:
        parts.append(concerns_text(fit.warnings, _WIDTH))
    return "\n\n".join(parts)


def fit_html(fit: Fit) -> str:
    """For Jupyter: the findings, every parameter, and what to distrust."""
    tables = [replace(table, notes=[*said, *table.notes]) for said, table in headline_tables(fit)]
    tables.append(replace(fit_table(fit, warnings=True), title="All parameters"))
    opening = (
        f"<h4>{escape(title_of(fit))}</h4><p>{escape(' '.join(verdict(fit) + reading(fit)))}</p>"
    )
    return f"<div>{opening}{''.join(table._repr_html_() for table in tables)}</div>"
