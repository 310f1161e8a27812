"""What a fit found: the quantities that its problem leads with, and how well the model fits."""

import textwrap
from dataclasses import replace
from html import escape

import pandas as pd

from lrrbayes.problem import Exhibit
from lrrbayes.report.concerns import concerns, concerns_text
from lrrbayes.report.numbers import percent
from lrrbayes.report.summaries import (
    fit_table,
    interval_cells,
    title_of,
)
from lrrbayes.report.table import Table, exhibit_table
from lrrbayes.report.verdicts import what_holds, what_is_missed, what_was_done
from lrrbayes.results import feedback
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation

# The characters in a line of prose, about the width of the table of all parameters.
_WIDTH = 100


def verdict(fit: Fit) -> list[str]:
    """Sentences on what was done, what holds, what the model misses, and the chief caution."""
    said = what_was_done(fit) + what_holds(fit) + what_is_missed(fit)
    if (ranked := concerns(fit.warnings)[0]) and ranked[0].next_step:
        said.append(f"First among the things to distrust: {ranked[0].clause}.")
    return said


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


def estimates_table(fit: Fit) -> Table | None:
    """The parameters and derived quantities among the problem's `headlines`, if there are any."""
    notation = fit.estimate._notation
    cells = _leading_cells(fit)
    names = dict.fromkeys(name for names in notation.headlines.values() for name in names)
    if not (rows := [name for name in names if name in cells.index]):
        return None
    shown = cells.loc[rows]
    shown = shown.loc[:, (shown != "-").any()]
    return Table("The estimates", shown, _reading(fit), _notation=notation)


def headline_exhibits(fit: Fit) -> dict[str, Exhibit]:
    """By heading, the first of the tables that each of the problem's `headlines` names."""
    tables = {exhibit.title: exhibit for exhibit in fit.exhibits if exhibit.kind == "table"}
    found = {}
    for heading, names in fit.estimate._notation.headlines.items():
        if titles := [name for name in names if name in tables]:
            found[heading] = tables[titles[0]]
    return found


def _headline_tables(fit: Fit) -> list[Table]:
    """Any modes, the headline estimates, and the headline exhibits."""
    estimates = estimates_table(fit)
    found = [estimates] if estimates else []
    if fit._has_modes:
        from lrrbayes.report.modes import modes_table

        found.insert(0, modes_table(fit))
    named = headline_exhibits(fit).items()
    return found + [replace(exhibit_table(x), title=title) for title, x in named]


def _reading(fit: Fit) -> list[str]:
    said = []
    if _joint(fit) is not None:
        said.append("In the joint posterior, later steps' moments move the first's parameters too.")
    if any(exhibit.title == feedback.MODES for exhibit in fit.exhibits):
        said.append("The feedback path has several modes, which its medians hide.")
    return [" ".join(said)] if said else []


def fit_text(fit: Fit, *, warnings: bool) -> str:
    """For a terminal: the findings, every parameter, and with `warnings` what to distrust."""
    notation = fit.estimate._notation
    title = title_of(fit)
    labels = notation.labels
    named = {name: f"{labels[name]} ({name})" for name in notation.parameters if name in labels}
    parts = [
        f"{title}\n{'=' * len(title)}",
        textwrap.fill(" ".join(verdict(fit)), _WIDTH),
    ]
    for table in _headline_tables(fit):
        in_words = Notation(labels=labels | named)
        parts.append(str(replace(table, _notation=in_words)))
    parts.append(str(replace(fit_table(fit), title="All parameters")))
    if warnings and fit.warnings:
        parts.append(concerns_text(fit.warnings, _WIDTH))
    return "\n\n".join(parts)


def fit_html(fit: Fit) -> str:
    """For Jupyter: the findings, every parameter, and what to distrust."""
    tables = _headline_tables(fit)
    tables.append(replace(fit_table(fit, warnings=True), title="All parameters"))
    opening = f"<h4>{escape(title_of(fit))}</h4><p>{escape(' '.join(verdict(fit)))}</p>"
    return f"<div>{opening}{''.join(table._repr_html_() for table in tables)}</div>"
