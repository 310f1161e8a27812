"""The report: one HTML page with everything inside it."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from lrrbayes.bayes.inflation import MISS_CHANCE
from lrrbayes.data.table import Data
from lrrbayes.problem.tables import frame_of
from lrrbayes.report.concerns import concerns_html
from lrrbayes.report.findings import estimates_table, headline_exhibits
from lrrbayes.report.modes import modes_table
from lrrbayes.report.numbers import digits_for, interval, number, percent
from lrrbayes.report.pictures import drawings, picture
from lrrbayes.report.ranges import has_ranges
from lrrbayes.report.sections import sections, source_of
from lrrbayes.report.summaries import fit_table, posterior_name, steps_table, title_of
from lrrbayes.report.table import Table, text_table
from lrrbayes.report.verdicts import leading_estimate, what_holds, what_is_missed, what_was_done
from lrrbayes.results.fit import Fit

_J_HEADINGS = ["J", "critical value", "p-value"]


def _settings(fit: Fit) -> Table:
    rows = {"method": fit.estimate.settings["method"], **fit.estimate.settings["options"]}
    rows |= {"seed": fit.seed, **{k: v for k, v in fit.sampler_settings.items() if k != "priors"}}
    rows |= {f"prior of {k}": v for k, v in fit.sampler_settings.get("priors", {}).items()}
    rows |= {f"{name} version": version for name, version in fit.versions.items()}
    texts = {key: x if isinstance(x, str) else json.dumps(x) for key, x in rows.items()}
    shortened = {key: x if len(x) < 200 else x[:200] + " ..." for key, x in texts.items()}
    return Table("Settings", pd.DataFrame({"value": shortened}))


def _data(fit: Fit) -> dict[str, Any]:
    frame = frame_of(fit.data).select_dtypes("number")
    lines = [f"{len(frame)} rows, {frame.index[0]} to {frame.index[-1]}."]
    if isinstance(fit.data, Data):
        lines += [
            *fit.data.source.splitlines(),
            ", ".join(f"{k} = {value}" for k, value in fit.data._settings().items()),
        ]
    statistics = fit.data.describe() if isinstance(fit.data, Data) else frame.agg(["mean", "std"]).T
    labels = fit.estimate._notation.labels
    key = "; ".join(f"{name}, {labels[name]}" for name in frame if name in labels)
    return {"lines": lines, "key": key, "table": text_table("Data", statistics)}


def _sampling(fit: Fit) -> Table | None:
    if fit.posterior is None:
        return None
    table = fit._convergence
    cells = table.map("{:.0f}".format).assign(r_hat=table["r_hat"].map("{:.3f}".format))
    cells = cells.rename(columns={"r_hat": "R-hat", "ess_bulk": "bulk ESS", "ess_tail": "tail ESS"})
    statistics = fit.posterior.sample_stats
    diverging = statistics["diverging"]
    notes = [f"{int(diverging.sum())} of {diverging.size} transitions diverged."]
    if "stages" in statistics:
        notes = [
            "Each chain is an independent population of sequential Monte Carlo, which reached the "
            f"{posterior_name(fit)} in up to {int(statistics['stages'].max())} stages."
        ]
    for name, audit in fit._recorded("audits", {}).items():
        shares = audit["coverage"].values() or [np.nan]
        # Releases up to 0.3 compared with a costlier sampler, and kept no R-hat.
        other = "an independent run's" if "r_hat" in audit else "a far more expensive reference's"
        notes.append(
            f"Step {name} is drawn afresh for each earlier draw. Its audit "
            f"{'passed' if audit['passed'] else 'failed'} at attempt {audit['attempts']}: of "
            f"{audit['draws']} draws from {audit['conditionals']} conditionals, {min(shares):.0%} "
            f"to {max(shares):.0%} fell in {other} 90% intervals."
        )
        if "r_hat" not in audit:
            notes.append(f"In this fit, R-hat and ESS do not test step {name}'s draws.")
    return Table("Chains", cells, notes)


def _misses(fit: Fit) -> Table | None:
    if fit.posterior is None or not len(table := fit.missed_moments()):
        return None
    shown = table[table["probability"] > 2 * MISS_CHANCE]
    cells = {
        f"{moment} ({step})": [f"{chance:.2f}", f"{median:.1f}", f"[{lower:.1f}, {upper:.1f}]"]
        for (step, moment), (chance, median, lower, upper) in shown.iterrows()
    }
    note = (
        f"Each moment starts with a {MISS_CHANCE:.0%} chance of being missed. The quasi-posterior "
        f"at least doubles that for {len(shown)} of {len(table)}. The error is the data's value "
        "less the model's, in standard errors."
    )
    headings = ["probability", "median error", f"{percent(fit.level)} interval"]
    return Table("Missed moments", pd.DataFrame(cells, headings).T, [note])


def _wider_priors(fit: Fit) -> Table | None:
    if fit.prior_sensitivity is None:
        return None
    cells = {}
    level = percent(fit.level)
    for name, row in fit.prior_sensitivity.iterrows():
        digits = digits_for(row["median"], [row["upper"] - row["lower"]])
        cells[name] = {
            "median": number(row["median"], digits),
            f"{level} interval": interval(row["lower"], row["upper"], digits),
            "median, wider priors": number(row["wider_median"], digits),
            "interval, wider priors": interval(row["wider_lower"], row["wider_upper"], digits),
            "shift": f"{row['shift']:z.2f}",
        }
    note = (
        "Shift is the median's move as a share of the first interval's width. The second run is "
        "shorter, so shifts below about 0.05 are noise."
    )
    return Table("Wider priors", pd.DataFrame.from_dict(cells, "index"), [note])


def _moments(name: str, table: pd.DataFrame) -> Table:
    headings = {"observed": "data", "implied": "model", "std_error": "s.e."}
    return text_table(name, table.rename(columns=headings))


def template(name: str) -> Template:
    """A page's template, which escapes all the text that it is given."""
    loader = PackageLoader("lrrbayes.report", ".")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template(name)


def render(fit: Fit) -> str:
    """The report of `fit`."""
    boot = fit.bootstrap
    estimate = fit.estimate
    simulated_test = None
    if boot is not None and boot.kind == "parametric" and boot.j_observed:
        note = (
            "J against its distribution in the parametric bootstrap, with the 95% critical value."
        )
        simulated_test = text_table("J", boot.j_test().set_axis(_J_HEADINGS, axis=1), [note], 3)
    return template("page.html").render(
        fit=fit,
        title=title_of(fit),
        level=percent(fit.level),
        done=what_was_done(fit),
        holds=what_holds(fit),
        missed=what_is_missed(fit),
        leading=leading_estimate(fit),
        estimates=estimates_table(fit),
        modes=modes_table(fit) if fit._has_modes else None,
        # A table of ranges has its figure further down.
        headlines={name: x for name, x in headline_exhibits(fit).items() if not has_ranges(x)},
        concerns=concerns_html(fit.warnings),
        intervals=fit_table(fit),
        derived=fit_table(fit, derived=True) if len(estimate.derived) else None,
        sections=sections(fit),
        source_of=partial(source_of, fit),
        robustness=fit.robustness and fit.robustness.summary(warnings=False),
        wider_priors=_wider_priors(fit),
        steps=steps_table(estimate),
        simulated_test=simulated_test,
        misses=_misses(fit),
        moments=[_moments(k, s.moments) for k, s in estimate.steps.items() if len(s.moments)],
        sampling=_sampling(fit),
        data=_data(fit),
        settings=_settings(fit),
        pictures={key: picture(job) for key, job in drawings(fit).items()},
        in_symbols=partial(replace, _notation=estimate._notation),
        text_table=partial(text_table, ""),
    )
