"""A race between economies in words and tables, and its page of report."""

import json

import pandas as pd

from lrrbayes.bayes.race import INSIDE, MISSED, REJECTED_AT, orders, rejected
from lrrbayes.bayes.robustness import BASELINE
from lrrbayes.report.concerns import concerns_html
from lrrbayes.report.numbers import digits_for, interval, listed, number, percent, some_of
from lrrbayes.report.table import Table
from lrrbayes.results.race import Race

_TITLE = "A race between economies"
_COLUMNS = (
    "Log marginal is the log of the moments' density, averaged over an economy's priors; its Monte "
    "Carlo error is in brackets. A gap depends on the priors and on what a missed moment costs, so "
    "it is not the odds that an economy is true. A p-value tests one step's moments, with no "
    "allowance for misfit. The last columns count the statistics that are outside the economy's "
    f"central {percent(INSIDE)}."
)


def title_of(race: Race) -> str:
    """The race's own, or a plain one."""
    return race.title or _TITLE


def findings(race: Race) -> list[str]:
    """What was found, in a few sentences."""
    by_variant = orders(race.rankings)
    first, *rest = usual = by_variant.pop(BASELINE)
    behind = race.rankings.xs(BASELINE)["behind"]
    gaps = listed([f"{name} by {behind[name]:.1f}" for name in rest])
    said = [f"The first is {first}, which leads {gaps} in log marginal quasi-likelihood."]

    refused = rejected(race.table)
    names = [name for name in usual if refused[name]]
    if refused.all():
        said.insert(0, "The data reject every economy.")
    elif names:
        said.append(f"The data reject {listed(names)}.")
    elif len(race.table.filter(like="p_value").columns):
        said.append(f"No economy is rejected at {percent(REJECTED_AT)}.")

    same = [variant for variant, order in by_variant.items() if order == usual]
    beaten = [
        f"{order[0]} is first for {x}" for x, order in by_variant.items() if order[0] != first
    ]
    lower = [x for x, order in by_variant.items() if order[0] == first and order != usual]
    if beaten:
        said.append(f"The ranking does not hold: {listed(beaten)}.")
    if lower:
        said.append(f"The lower places change for {listed(lower)}.")
    if same:
        said.append(f"The ranking is the same for {listed(same)}.")
    return said


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _share_missed(moments: pd.DataFrame) -> str:
    scored = moments.dropna(subset="score")
    return f"{(scored['verdict'] == MISSED).sum()} of {len(scored)}"


def race_table(race: Race, *, warnings: bool, found: bool = True) -> Table:
    """A row for each economy, from the first to the last. `found` puts the findings under it."""
    cells = {}
    for name in orders(race.rankings)[BASELINE]:
        row = race.table.loc[name]
        own = {"log marginal": f"{row['log_marginal']:.1f} ({row['mc_error']:.2f})"}
        for column, p in row.filter(like="p_value").items():
            own[column.replace("p_value", "p-value,", 1)] = _p_value(p)
        moments = race.moments[race.moments.index.get_level_values("economy") == name]
        for targeted, part in moments.groupby("targeted", sort=False):
            own["missed, targeted" if targeted else "missed, others"] = _share_missed(part)
        if race.table["cannot_produce"].any():
            own["cannot produce"] = f"{row['cannot_produce']:.0f}"
        cells[name] = own
    notes = [" ".join(findings(race)), _COLUMNS] if found else [_COLUMNS]
    table = pd.DataFrame.from_dict(cells, "index").fillna("-")
    return Table(title_of(race), table, notes, race.warnings if warnings else [])


def _rankings_table(race: Race) -> Table:
    cells: dict[str, dict[str, str]] = {}
    for (variant, name), row in race.rankings.iterrows():
        text = f"{row['log_marginal']:.1f} ({row['mc_error']:.2f})"
        cells.setdefault(variant, {})[name] = text + "*" * int(row["rank"] == 1)
    note = (
        "Log marginals, with Monte Carlo errors. A star marks the first. Compare within a row "
        "only, as each sample has its own moments."
    )
    return Table("Rankings", pd.DataFrame.from_dict(cells, "index"), [note])


def _worst_misses(race: Race) -> dict[str, str]:
    """By economy, the statistics that it misses: the targeted ones first, from the worst down."""
    missed = race.moments[race.moments["verdict"] == MISSED].reset_index()
    missed = missed.assign(size=missed["score"].abs())
    missed = missed.sort_values(["targeted", "size"], ascending=False, kind="stable")
    return {
        name: some_of([f"“{moment}”" for moment in missed["moment"][missed["economy"] == name]])
        for name in orders(race.rankings)[BASELINE]
    }


def _moments_table(race: Race) -> Table:
    cells: dict[str, dict[str, str]] = {}
    for (name, _, moment), row in race.moments.dropna(subset="data").iterrows():
        own = cells.setdefault(moment, {"data": number(row["data"])})
        own[name] = number(row["model"]) + "*" * (row["verdict"] == MISSED)
    note = "The data's statistics and each economy's medians. A star marks a miss."
    return Table("Moments", pd.DataFrame.from_dict(cells, "index").fillna("-"), [note])


def _estimates_table(race: Race) -> Table:
    cells: dict[str, dict[str, str]] = {}
    for (name, parameter), (median, lower, upper) in race.estimates.iterrows():
        digits = digits_for(median, [upper - lower]) - 1
        text = f"{number(median, digits)} {interval(lower, upper, digits)}"
        cells.setdefault(parameter, {})[name] = text
    note = (
        f"Medians and {percent(race.level)} intervals of each joint quasi-posterior, under the "
        "common covariance. Those of a rejected economy say only where it misses least."
    )
    return Table("Estimates", pd.DataFrame.from_dict(cells, "index").fillna("-"), [note])


def _settings_table(race: Race) -> Table:
    texts = {k: x if isinstance(x, str) else json.dumps(x) for k, x in race.settings.items()}
    return Table("Settings", pd.DataFrame({"value": texts}))


def render(race: Race) -> str:
    """The report of `race`."""
    from lrrbayes.report.page import template  # Matplotlib is slow to import.
    from lrrbayes.report.pictures import picture

    drawings = {"rankings": race.plot_rankings}
    if len(race.moments):
        drawings["moments"] = race.plot
    labels = race._notation.labels
    series = [f"{x}, {labels[x]}" for x in ("g", "gd", "rm-rf", "rf", "zm") if x in labels]
    return template("race.html").render(
        race=race,
        title=title_of(race),
        key="; ".join(series),
        findings=findings(race),
        summary=race_table(race, warnings=False, found=False),
        concerns=concerns_html(race.warnings),
        inside=percent(INSIDE),
        misses=_worst_misses(race),
        moments=_moments_table(race),
        rankings=_rankings_table(race),
        estimates=_estimates_table(race),
        settings=_settings_table(race),
        pictures={key: picture(draw) for key, draw in drawings.items()},
    )
