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
    for name in fit.estimate.steps:
        if f"{name}_importance_ess" in statistics:
            notes.append(
                f"Step {name} is drawn afresh for each earlier draw, from a median of "
                f"{float(statistics[f'{name}_importance_ess'].median()):.0f} effective proposals; "
                f"{float(statistics[f'{name}_by_ensemble'].mean()):.1%} needed Metropolis chains."
            )
    return {"table": Table("Chains", cells, notes), "plots": diagnostic_plots(fit.posterior)}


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
        moments={k: text_table(k, s.moments) for k, s in estimate.steps.items() if len(s.moments)},
        sampling=_sampling(fit),
        data=_data(fit),
        settings=_settings(fit),
        any_free=any(step.parameters for step in estimate.steps.values()),
        picture=_picture,
        untitled=lambda exhibit: partial(exhibit.plot, titled=False),
        text_table=partial(text_table, ""),
    )
