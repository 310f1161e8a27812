"""What a long-run risk economy says about an estimate: warnings, tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes._warnings import tagged
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.parameters import MEASUREMENT_ERROR, half_life, standard_parameters
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import GD, PSI, STATES, G
from lrrbayes.economies.affine.timing import Timing
from lrrbayes.economies.longrun.kalman import smoothed_component
from lrrbayes.economies.longrun.paper_exhibits import autocorrelograms
from lrrbayes.economies.longrun.solution import implied_moments
from lrrbayes.economies.longrun.timed_economy import TimedEconomy
from lrrbayes.problem import Exhibit

MEANS = "Means and standard deviations"
# With several states, the covariance of prices needs a sample of so many half-lives of each.
_HALF_LIVES = 5


def _slow_states(point: Point, timing: Timing, rows: int) -> list[str]:
    """A warning if the sample is too short to show how far a priced state wanders."""
    moving = np.flatnonzero(point.state_variances)
    if point.market is None or len(moving) < 2:
        return []
    with np.errstate(divide="ignore"):
        lives = half_life(point.matrix[STATES + moving, 1 + moving], timing.per_year)
    years = rows * timing.per_row / timing.per_year
    if _HALF_LIVES * lives.max() <= years:
        return []
    text = (
        f"At the estimate the state {point.states[moving[lives.argmax()]]!r} has a half-life of "
        f"{lives.max():.3g} years, in a sample of {years:.0f}. The covariance of the price moments "
        "is then too small: the J test rejects a true model too often and intervals are too narrow."
    )
    return [tagged("uncalibrated", text)]


def review(
    economy: Economy, decision_frequency: str, values: Mapping[str, float], data: Data
) -> list[str]:
    """Warnings about second solutions, slow states, the premium's sign and the variance's floor."""
    structure = economy.structure
    point = Point.of(structure, values)
    notes = point.second_roots()
    notes += _slow_states(point, Timing.of(data, decision_frequency), len(data))
    if point.market is not None and economy.is_standard("phi"):
        growth, dividends = point.loadings(G), point.loadings(GD)
        if growth @ dividends * point.matrix[PSI, 0] < growth @ growth:
            notes.append(
                tagged(
                    "weak",
                    "At the estimate phi < 1/psi: good news about growth lowers the price-dividend "
                    "ratio, so long-run risk earns no premium and the data say little about gamma.",
                    about=["gamma"],
                )
            )
    moving = dict(zip(point.states, point.state_variances, strict=True))
    if any(moving.get(state) for state in structure.volatility_states):
        shocks = paths.draw_shocks(np.random.default_rng(0), structure, 100_000, Timing())
        notes += paths.floor_warning(paths.run(point, shocks).floored)
    return notes


def exhibits(
    economy: Economy, decision_frequency: str, values: Mapping[str, float], data: Data
) -> list[Exhibit]:
    """Means and deviations against the data's, and the smoothed long-run component."""
    timing, frame = Timing.of(data, decision_frequency), data.frame
    model = implied_moments(Point.of(economy.structure, values), timing)
    if set(SERIES) <= set(frame):
        frame = frame.assign(**{"rm-rf": frame["rm"] - frame["rf"]})
    seen = frame[model.index]
    table = {
        "data mean": seen.mean(),
        "model mean": model["mean"],
        "data sd": seen.std(),
        "model sd": model["sd"],
    }
    note = f"Per {data.frequency} period. The model's are population values at the estimate."
    found = [Exhibit(MEANS, pd.DataFrame(table), note=note)]
    if not economy.structure.growth_states:
        return found
    known = economy.parameters(timing.per_year)
    known[MEASUREMENT_ERROR] = standard_parameters(timing.per_year)[MEASUREMENT_ERROR]
    timed = TimedEconomy(economy.structure, tuple(values), timing)
    p, parameters = np.array(list(values.values())), [known[name] for name in values]
    note = (
        "Expected growth above its mean, per decision period, smoothed from consumption and "
        "dividend growth by the Kalman filter. The 90% band takes the estimate as known."
    )
    smoothed = smoothed_component(p, data, timed, parameters)
    found.append(Exhibit("The long-run component of growth", smoothed, "band", note, "x"))
    return found + autocorrelograms(Point.of(economy.structure, values), timing, data)
