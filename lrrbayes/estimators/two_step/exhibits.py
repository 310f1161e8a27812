"""What a long-run risk economy says about an estimate: warnings, tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import Timing
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import GD, PSI, G
from lrrbayes.economies.parameters import MEASUREMENT_ERROR, standard_parameters
from lrrbayes.estimators.two_step.kalman import smoothed_component
from lrrbayes.estimators.two_step.paper_exhibits import autocorrelograms
from lrrbayes.implied.solution import implied_moments
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Exhibit

MEANS = "Means and standard deviations"
# Five half-lives of the slowest states in the published calibrations.
_YEARS = 250


def _short_sample(point: Point, data: Data) -> list[str]:
    """A warning if the sample cannot show how far several priced states wander.

    The estimated persistence is no guide: the test errs most where it is estimated too low.
    """
    years = len(data) / PERIODS_PER_YEAR[data.frequency]
    if point.market is None or np.count_nonzero(point.state_variances) < 2 or years >= _YEARS:
        return []
    text = (
        f"With several priced states, {years:.0f} years cannot show whether one has a half-life of "
        "decades. If one has, the covariance of the price moments is too small: intervals are too "
        "narrow, and the J test rejects a true model three to five times as often as it should."
    )
    return [tagged("uncalibrated", text)]


def review(economy: Economy, values: Mapping[str, float], data: Data) -> list[str]:
    """Warnings about second solutions, slow states, the premium's sign and the variance's floor."""
    structure = economy.structure
    point = Point.of(structure, values)
    notes = point.second_roots() + _short_sample(point, data)
    if point.market is not None and economy.is_standard("phi"):
        growth, dividends = point.loadings(G), point.loadings(GD)
        alone = np.count_nonzero(growth) == 1
        if alone and growth @ dividends * point.matrix[PSI, 0] < growth @ growth:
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
