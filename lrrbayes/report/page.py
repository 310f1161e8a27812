"""The report: one HTML page with everything inside it."""

import base64
import io
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from lrrbayes.bayes.potential import MISS_CHANCE
from lrrbayes.data.table import SERIES, Data
from lrrbayes.problem import Exhibit
from lrrbayes.problem.rows import frame_of
from lrrbayes.report.findings import findings
from lrrbayes.report.numbers import percent
from lrrbayes.report.summaries import fit_table, steps_table, text_table
from lrrbayes.report.table import Table
from lrrbayes.results.fit import Fit

_MOST_SERIES = 6


def _picture(draw: Callable[[], Any]) -> dict[str, str]:
    """Whatever `draw` makes, axes or a figure, as a PNG data address; the figure is closed."""
    before, buffer = set(plt.get_fignums()), io.BytesIO()
    try:
        with plt.ioff(), plt.rc_context({"text.usetex": False, "axes.formatter.useoffset": False}):
            np.ravel(draw())[0].figure.savefig(buffer, format="png", dpi=120, facecolor="white")
    except Exception as error:
        # A figure that cannot be drawn must not cost the user the results being saved with it.
        return {"failure": f"{type(error).__name__}: {error}"}
    finally:
        for figure in set(plt.get_fignums()) - before:
            plt.close(figure)
    return {"address": "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()}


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
    shown = [name for name in SERIES if name in frame] or list(frame)[:_MOST_SERIES]
    lines = [f"{len(frame)} rows, {frame.index[0]} to {frame.index[-1]}."]
    if isinstance(fit.data, Data):
        lines += [
            *fit.data.source.splitlines(),
            ", ".join(f"{k} = {value}" for k, value in fit.data._settings().items()),
        ]
    statistics = fit.data.describe() if isinstance(fit.data, Data) else frame.agg(["mean", "std"]).T
    figure = Exhibit("", frame[shown], "panels").plot if shown else None
    return {"lines": lines, "table": text_table("Data", statistics), "figure": figure}


def _sampling(fit: Fit) -> dict[str, Any] | None:
    if fit.posterior is None:
        return None
    from lrrbayes.bayes.diagnostics import convergence
    from lrrbayes.report.chains import diagnostic_plots

    table = convergence(fit.posterior)
    cells = table.map("{:.0f}".format).assign(r_hat=table["r_hat"].map("{:.3f}".format))
    statistics = fit.posterior.sample_stats
    diverging = statistics["diverging"]
    notes = [f"{int(diverging.sum())} of {diverging.size} transitions diverged."]
    if "stages" in statistics:
        notes = [
            "Each chain is an independent population of sequential Monte Carlo, which reached the "
            f"quasi-posterior in up to {int(statistics['stages'].max())} stages."
        ]
    for name, audit in fit._recorded("audits", {}).items():
        shares = audit["coverage"].values() or [np.nan]
        notes.append(
            f"Step {name} is drawn afresh for each earlier draw. Its audit "
            f"{'passed' if audit['passed'] else 'failed'} at attempt {audit['attempts']}: of "
            f"{audit['draws']} draws from {audit['conditionals']} conditionals, {min(shares):.0%} "
            f"to {max(shares):.0%} fell in a far more expensive reference's 90% intervals."
        )
    return {"table": Table("Chains", cells, notes), "plots": diagnostic_plots(fit.posterior)}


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


def render(fit: Fit) -> str:
    """The report of `fit`."""
    environment = Environment(
        loader=PackageLoader("lrrbayes.report", "."), autoescape=True, undefined=StrictUndefined
    )
    boot, estimate = fit.bootstrap, fit.estimate
    simulated_test = None
    if boot is not None and boot.kind == "parametric" and boot.j_observed:
        note = (
            "J against its distribution in the parametric bootstrap, with the 95% critical value."
        )
        simulated_test = text_table("J", boot.j_test(), [note], 3)
    return environment.get_template("page.html").render(
        fit=fit,
        title=fit.title or f"lrrbayes: {estimate.settings['method']}",
        level=percent(fit.level),
        findings=findings(fit),
        intervals=fit_table(fit, None, False),
        derived=fit_table(fit, None, False, derived=True) if len(estimate.derived) else None,
        steps=steps_table(estimate),
        simulated_test=simulated_test,
        misses=_misses(fit),
        moments={k: text_table(k, s.moments) for k, s in estimate.steps.items() if len(s.moments)},
        sampling=_sampling(fit),
        data=_data(fit),
        settings=_settings(fit),
        any_free=any(step.parameters for step in estimate.steps.values()),
        picture=_picture,
        untitled=lambda exhibit: partial(exhibit.plot, titled=False),
        text_table=partial(text_table, ""),
    )
