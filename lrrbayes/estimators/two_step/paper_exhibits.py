"""Grammig and Schaub's Figure 2 against the data, and Grammig and Kuechlin's Table 6."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lrrbayes.data.observables import Timing
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.point import Point
from lrrbayes.errors import LrrbayesError
from lrrbayes.implied.solution import implied_moments
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import Replay
from lrrbayes.statespace.autocovariance import autocovariances

if TYPE_CHECKING:
    from lrrbayes.results.estimate import Estimate

_YEARS = 10
_GROWTH = {"g": "consumption growth", "gd": "dividend growth"}


def autocorrelograms(point: Point, timing: Timing, data: Data) -> list[Exhibit]:
    """Those of `g` and `gd`, to ten years or a quarter of the sample."""
    n, found = len(data), []
    lags = np.arange(1 + min(_YEARS * data.periods_per_year, n // 4))
    note = (
        "The model's are population values at the estimate. Without any autocorrelation a sample "
        f"of this length has 95% of its own within {2 / n**0.5:.2f} of zero."
    )
    for name, words in _GROWTH.items():
        y = data.columns(name)[:, 0]
        y = y - y.mean()
        covariances = {
            "data": [y[lag:] @ y[: n - lag] for lag in lags],
            "model": autocovariances(point.matrix, len(point.states), timing, (name, name), lags),
        }
        table = pd.DataFrame(covariances, pd.Index(lags, name=f"lag, in {data.frequency} rows"))
        table = table.iloc[1:] / table.iloc[0]
        found.append(Exhibit(f"Autocorrelogram of {words}", table, "points", note, "correlation"))
    return found


def _table_moments(point: Point, timing: Timing) -> pd.Series:
    """The means, then the standard deviations, of a table's own columns."""
    moments = implied_moments(point, timing)
    if point.market is not None:
        parts, pair = moments.loc[["rm-rf", "rf"]], ("rm-rf", "rf")
        between = autocovariances(point.matrix, len(point.states), timing, pair, np.zeros(1, int))
        variance = (parts["sd"] ** 2).sum() + 2 * between[0]
        moments.loc["rm"] = parts["mean"].sum(), np.sqrt(variance)
    return _stacked(moments.loc[[name for name in SERIES if name in moments.index]])


def _stacked(moments: pd.DataFrame) -> pd.Series:
    return pd.concat([moments[key].add_prefix(f"{key} ") for key in ("mean", "sd")])


def paper_tables(
    economy: Economy, decision_frequency: str, estimate: "Estimate", replays: Sequence[Replay]
) -> list[Exhibit]:
    """The data's and the model's moments, with the spread of the model's over `replays`."""
    data = estimate.require_problem().data
    timing = Timing.of(data, decision_frequency)

    def implied(values: Mapping[str, float]) -> pd.Series:
        return _table_moments(Point.of(economy.structure, values), timing)

    model = implied(estimate.values)
    table = pd.DataFrame({"data": _stacked(data.describe())[model.index], "model": model})
    note = f"As in Grammig and Kuechlin's Table 6; per {data.frequency} period."
    drawn = []
    for replay in replays:
        with suppress(LrrbayesError):  # An estimate on a bound may have no stationary moments.
            drawn.append(implied(replay.values))
    if drawn:
        table["bootstrap std_error"] = pd.DataFrame(drawn).std()
        note += f" The errors are the sd of the model's value over {len(drawn)} replications"
        note += f", without {lost} that have none." if (lost := len(replays) - len(drawn)) else "."
    return [Exhibit("Sample and model-implied moments", table, note=note)]
