"""What the long-run risk economy says about an estimate: warnings, tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.longrun.kalman import smoothed_component
from lrrbayes.economies.longrun.parameters import NAMES, SIGMA_W
from lrrbayes.economies.longrun.simulation import draw_shocks, floor_warning, share_floored
from lrrbayes.economies.longrun.solution import implied_moments, second_roots
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.problem import Exhibit


def _vector(values: Mapping[str, float]) -> Array:
    return np.array([values[name] for name in NAMES if name in values])


def review(decision_frequency: str, values: Mapping[str, float], data: Data) -> list[str]:
    """Warnings about second solutions and the floor on the variance."""
    p, notes = _vector(values), []
    if len(p) == len(NAMES):
        notes += second_roots(p)
        if values["phi"] * values["psi"] < 1:
            notes.append(
                "At the estimate phi < 1/psi: good news about growth lowers the price-dividend "
                "ratio, so long-run risk earns no premium and the data say little about gamma."
            )
    smoothness = data.frame["gd"].autocorr() - max(data.frame["g"].autocorr(), 0.25)
    if data.dividends == "flow" and data.periods_per_year > 1 and smoothness > 0.15:
        notes.append(
            "gd is far more autocorrelated than g, like the growth of a trailing twelve-month sum, "
            "but was read as a flow. If it is smoothed, say so: --dividends trailing."
        )
    if p[SIGMA_W] > 0:
        shocks = draw_shocks(np.random.default_rng(0), 100_000, Timing())
        notes += floor_warning(share_floored(p, shocks))
    return notes


def exhibits(decision_frequency: str, values: Mapping[str, float], data: Data) -> list[Exhibit]:
    """Means and deviations against the data's, and the smoothed long-run component."""
    timing = Timing.of(data, decision_frequency)
    model, frame = implied_moments(_vector(values), timing), data.frame
    if set(SERIES) <= set(frame):
        frame = frame.assign(**{"rm-rf": frame["rm"] - frame["rf"]})
    seen = frame[model.index]
    table = {
        "data mean": seen.mean(),
        "model mean": model["mean"],
        "data sd": seen.std(),
        "model sd": model["sd"],
    }
    return [
        Exhibit(
            "Means and standard deviations",
            pd.DataFrame(table),
            note=f"Per {data.frequency} period. The model's are population values at the estimate.",
        ),
        Exhibit(
            "The long-run component of growth",
            smoothed_component(values, data, timing),
            "band",
            "Expected growth above its mean, per decision period, smoothed from consumption and "
            "dividend growth by the Kalman filter. The 90% band takes the estimate as known.",
            "x",
        ),
    ]
