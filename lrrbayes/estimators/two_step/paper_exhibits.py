"""Grammig and Kuechlin's Table 6."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from lrrbayes.data.observables import Timing
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.errors import LrrbayesError
from lrrbayes.implied.solution import implied_moments
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import Replay

if TYPE_CHECKING:
    from lrrbayes.results.estimate import Estimate


def _stacked(moments: pd.DataFrame) -> pd.Series:
    return pd.concat([moments[key].add_prefix(f"{key} ") for key in ("mean", "sd")])


def paper_tables(
    economy: BaseEconomy, decision_frequency: str, estimate: "Estimate", replays: Sequence[Replay]
) -> list[Exhibit]:
    """The data's and the model's moments, with the spread of the model's over `replays`."""
    data = estimate.require_problem().data
    timing = Timing.of(data, decision_frequency)

    def implied(values: Mapping[str, float]) -> pd.Series:
        return _stacked(implied_moments(economy, values, timing, returns="rm"))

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
