"""A Monte Carlo study as text, as a table and as files."""

import json
from pathlib import Path

import pandas as pd

from lrrbayes.core.files import write_file
from lrrbayes.data.write import as_text
from lrrbayes.report.numbers import digits_for, number, percent
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results.bootstrap import AT_BOUND, count_failures
from lrrbayes.results.montecarlo import RULES, MonteCarlo


def _under(rule: str) -> str:
    name = "the papers' rule" if rule == "papers" else f"the rule {rule}"
    dropped = f": without replications with {RULES[rule]}" if str(RULES[rule]) else ""
    return f"under {name}{dropped}."


def _short(value: float) -> str:
    return f"{value:.4g}"


def _outcomes(study: MonteCarlo, papers: pd.DataFrame) -> dict[str, str]:
    """A line for each kind of inference; `papers` is the summary under the papers' rule."""
    return {
        kind: f"{kind}, {percent(study.level)} intervals: {sum(count_failures(status).values())} "
        f"failed, {(status == AT_BOUND).sum()} at a bound; the papers' rule keeps "
        f"{papers.loc[kind, 'kept'].iloc[0]}"
        for kind, status in study.status().items()
    }


def summary_text(study: MonteCarlo, rule: str | None, *, warnings: bool) -> str:
    """See `MonteCarlo.summary`."""
    table = study.to_frame()
    papers = study.to_frame("papers")
    rejections = study.rejections()
    table["rmse*"] = papers["rmse"]
    shown = ["truth", "median", "bias", "rmse", "rmse*", "coverage", "lower", "upper", "width"]
    lines = [f"Monte Carlo of {study._title}"]
    for kind, outcome in _outcomes(study, papers).items():
        figures = table.loc[kind, shown].rename_axis(None)
        lines += ["", outcome, figures.to_string(float_format=_short)]
        if kind in rejections.index:
            shares = (f"{step} {share:.1%}" for step, share in rejections.loc[kind].items())
            lines.append(f"J tests of size 5% reject in: {', '.join(shares)}")
    lines += [
        "\nlower, upper and width are medians. A failed replication does not cover.",
        f"* RMSE {_under('papers')}",
    ]
    if rule is not None:
        figures = study.distribution(rule).rename_axis([None, None])
        lines += [f"\nThe estimates {_under(rule)}", figures.to_string(float_format=_short)]
    return "\n".join(lines + [f"warning: {text}" for text in study.warnings if warnings])


@with_digits
def accuracy_table(study: MonteCarlo, rule: str, *, digits: int | None = None) -> Table:
    """Each kind of inference's errors and coverage."""
    names = []
    rows = []
    for (kind, name), row in study.to_frame(rule).iterrows():
        shown = digits_for(row["truth"], [row["width"]], digits)
        names.append(name)
        rows.append(
            {"inference": kind, "truth": f"{row['truth']:g}".replace("e-0", "e-")}
            | {"median": number(row["median"], shown), "bias": number(row["bias"], digits or 2)}
            | {"RMSE": number(row["rmse"], digits or 2), "coverage": f"{row['coverage']:.3f}"}
            | {"median width": number(row["width"], digits or 2)}
        )
    notes = [f"{outcome}." for outcome in _outcomes(study, study.to_frame("papers")).values()]
    notes += ["A failed replication does not cover."]
    if rule != "all":
        notes.append(f"Figures are {_under(rule)}")
    return Table(f"Monte Carlo of {study._title}", pd.DataFrame(rows, names), notes, study.warnings)


def write_results(study: MonteCarlo, folder: Path, rule: str | None = None) -> None:
    """Write the study's tables and figure beside its replications; `rule` is as in `to_dict`."""
    from lrrbayes.report.canvas import save_figure

    tables = {"estimates": study.estimates, "runs": study.runs}
    rules = dict.fromkeys(["all", "papers", rule or "all"])
    for name, make in (("summary", study.to_frame), ("distribution", study.distribution)):
        tables[name] = pd.concat({key: make(key) for key in rules}, names=["rule"]).reset_index()
    for name, table in tables.items():
        safe = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
        write_file(folder / f"{name}.csv", safe.to_csv(index=False, lineterminator="\n"))
    write_file(folder / "summary.json", json.dumps(study.to_dict(rule), indent=2, allow_nan=False))
    write_file(folder / "summary.tex", study.to_latex(rule or "all"))
    save_figure(study.plot(rule or "all")[0].figure, folder / "densities.png")
