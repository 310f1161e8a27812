"""The report's figures, each drawn on its own, so that one that fails costs no other."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import SERIES
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Exhibit
from lrrbayes.problem.tables import frame_of
from lrrbayes.report import chains, figures
from lrrbayes.report.exhibits import plot_exhibit
from lrrbayes.report.ranges import has_ranges, plot_ranges
from lrrbayes.report.sections import keyed_exhibits
from lrrbayes.results.fit import Fit

Drawing = Callable[[], Any]
# The columns of a user's table that are drawn: three rows of two panels.
_MOST_SERIES = 6
# Sharp on a screen, while a report stays near two megabytes.
_DPI = 110


class Picture(NamedTuple):
    """A figure as a PNG data address, or else why it could not be drawn."""

    address: str = ""
    failure: str = ""


def picture(draw: Drawing) -> Picture:
    """Whatever axes `draw` returns, as a picture; their figure is closed."""
    before = set(plt.get_fignums())
    buffer = io.BytesIO()
    try:
        with plt.ioff(), plt.rc_context({"text.usetex": False, "axes.formatter.useoffset": False}):
            settings = {"facecolor": "white", "pil_kwargs": {"compress_level": 3}}
            np.ravel(draw())[0].figure.savefig(buffer, format="png", dpi=_DPI, **settings)
    except Exception as error:
        # A figure that cannot be drawn must not cost the user the results being saved with it.
        return Picture(failure=f"{type(error).__name__}: {error}")
    finally:
        for figure in set(plt.get_fignums()) - before:
            plt.close(figure)
    return Picture("data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode())


def _arrays(fit: Fit, group: str) -> dict[str, Array]:
    return {name: values.to_numpy() for name, values in fit.posterior[group].data_vars.items()}


def intervals(fit: Fit, level: float | None = None) -> Drawing:
    """Each kind of interval, by parameter."""
    table = fit.compare(level)
    table.loc[fit.estimate._at_bounds, ["sandwich_lower", "sandwich_upper"]] = np.nan
    return partial(figures.plot_intervals, table, fit.estimate._notation)


def prior_posterior(fit: Fit) -> Drawing:
    """Each prior against its quasi-posterior."""
    if fit.posterior is None:
        raise SettingsError("this fit was not sampled, so it has no posterior to draw")
    draws, prior = (
        pd.DataFrame({name: x.ravel() for name, x in _arrays(fit, group).items()})
        for group in ("posterior", "prior")
    )
    estimate = fit.estimate
    return partial(figures.plot_prior_posterior, draws, prior, estimate.params, estimate._notation)


def _matched(fit: Fit) -> dict[str, pd.DataFrame]:
    return {name: step.moments for name, step in fit.estimate.steps.items() if len(step.moments)}


def moments(fit: Fit) -> Drawing:
    """The model's moments against the data's."""
    if not (matched := _matched(fit)):
        raise SettingsError("this fit matches no moments")
    tails = [(1 - fit.level) / 2, (1 + fit.level) / 2]
    predicted = {}
    if fit.posterior is not None:
        draws = _arrays(fit, "posterior_predictive")
        predicted = {k: np.nanquantile(draws[f"{k}_moments"], tails, axis=(0, 1)) for k in matched}
    return partial(figures.plot_moments, matched, predicted, fit.level)


def _of_chains(fit: Fit) -> dict[str, Drawing]:
    draws = {name: x for name, x in _arrays(fit, "posterior").items() if np.ptp(x)}
    statistics = _arrays(fit, "sample_stats")
    notation = fit.estimate._notation
    jobs: dict[str, Drawing] = {}
    if draws:
        jobs["ranks"] = partial(chains.plot_ranks, draws, notation)
        jobs["traces"] = partial(chains.plot_traces, draws, notation)
    if len(draws) > 1:
        jobs["pairs"] = partial(chains.plot_pairs, draws, statistics["diverging"] > 0, notation)
    if "energy" in statistics:
        jobs["energy"] = partial(chains.plot_energy, statistics["energy"])
    return jobs


def drawings(fit: Fit) -> dict[str, Drawing]:
    """The figures that the report of `fit` has, by the page's keys for them."""
    notation = fit.estimate._notation
    jobs: dict[str, Drawing] = {}
    free = any(step.parameters for step in fit.estimate.steps.values())
    if free:
        jobs["intervals"] = intervals(fit)
    if _matched(fit):
        jobs["moments"] = moments(fit)
    if fit.posterior is not None:
        jobs |= {"priors": prior_posterior(fit), **_of_chains(fit)}
    if fit._has_modes:
        from lrrbayes.report.modes import plot_modes

        jobs["modes"] = partial(plot_modes, fit)
    if fit.robustness:
        jobs["robustness"] = fit.robustness.plot
    if fit.identification and free:
        jobs["profiles"] = partial(figures.plot_profiles, fit.identification, notation)
        if _matched(fit):
            jobs["sensitivity"] = partial(figures.plot_sensitivity, fit.identification, notation)
    keyed = keyed_exhibits(fit)
    jobs |= {key: partial(plot_ranges, x) for key, x in keyed.items() if has_ranges(x)}
    exhibits = {key: x for key, x in keyed.items() if x.kind != "table"}
    frame = frame_of(fit.data).select_dtypes("number")
    if shown := [name for name in SERIES if name in frame] or list(frame)[:_MOST_SERIES]:
        exhibits["data"] = Exhibit("", frame[shown], "panels", _notation=notation)
    return jobs | {k: partial(plot_exhibit, x, titled=False) for k, x in exhibits.items()}
