"""The papers' financial moment sets, as functions of the basic moments in `prices.py`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.batched import Batched, selected
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled, in_place, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Columns
from lrrbayes.errors import DataError
from lrrbayes.moments.har import autoregression_residuals
from lrrbayes.moments.moment_set import MomentSet, kept_rows, require_rows, spread_over
from lrrbayes.moments.prices import (
    COV_GROSS_RF_ZM,
    COV_RF_ZM,
    MEAN_EXCESS,
    MEAN_RF,
    MEAN_ZM,
    VAR_EXCESS,
    VAR_RF,
    VAR_ZM,
    aligned,
    centre,
    lognormal_moments,
    price_features,
    raw_means,
)
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.derivatives import complex_step


@in_place
def _sd(variance: Any) -> Any:
    return sqrt(variance) if variance.real > 0 else variance * math.nan


_NAMES = (
    *("mean 1/Rf", "mean Rm-Rf", "mean (Rm-Rf)^2", "mean (Rm-Rf)*rf"),
    *("mean rm-rf", "mean rf", "mean zm"),
    *("mean (rm-rf)^2", "mean rf^2", "mean zm^2"),
    *("sd rm-rf", "sd rf", "sd zm"),
    *("slope Rf on zm", "slope zm on rf", "constant zm on rf"),
)


@compiled
def _statistics(basic: Array) -> Array:
    """*Batched.* Those in `_NAMES`. The first seven are basic moments themselves."""
    out = np.empty((len(basic), len(_NAMES)), basic.dtype)
    for row in range(len(basic)):
        m = basic[row]
        for i in range(VAR_EXCESS):
            out[row, i] = m[i]
        for i in range(3):
            out[row, 7 + i] = m[VAR_EXCESS + i] + m[MEAN_EXCESS + i] * m[MEAN_EXCESS + i]
            out[row, 10 + i] = _sd(m[VAR_EXCESS + i])
        out[row, 13] = m[COV_GROSS_RF_ZM] * reciprocal(m[VAR_ZM])
        out[row, 14] = m[COV_RF_ZM] * reciprocal(m[VAR_RF])
        out[row, 15] = m[MEAN_ZM] - out[row, 14] * m[MEAN_RF]
    return out


@closure
class _Statistics(NamedTuple):
    features: Batched

    def __call__(self, theta: Array) -> Array:
        return _statistics(lognormal_moments(call(self.features, theta)))


def _sizes(statistics: Array) -> dict[str, float]:
    """What each statistic's approximation error is a fraction of.

    That is its own size, but for a level, whose origin is arbitrary, 2.5 standard deviations.
    """
    x = dict(zip(_NAMES, statistics, strict=True))
    return x | {
        "mean 1/Rf": 2.5 * x["sd rf"],
        "mean rf": 2.5 * x["sd rf"],
        "mean zm": 2.5 * x["sd zm"],
        "mean rf^2": 2 * x["sd rf"] ** 2,
        "mean zm^2": 2 * x["sd zm"] ** 2,
        # The constant is a function of three other statistics, so it counts for little.
        _CONSTANT: 50 * np.hypot(x["sd zm"], x["slope zm on rf"] * x["mean rf"]),
    }


_PRICING = ("mean 1/Rf", "mean Rm-Rf", "mean (Rm-Rf)^2", "slope Rf on zm", "mean zm")
SETS = {
    # Grammig and Schaub (2014), equations 39-43, with the last moment centred or, like theirs, raw.
    "theory": (*_PRICING, "sd zm"),
    "theory-raw": (*_PRICING, "mean zm^2"),
    # Their Table 1, Panel A-2.
    "ad-hoc": ("mean rm-rf", "mean rf", "mean zm", "mean (rm-rf)^2", "mean rf^2", "mean zm^2"),
    # Grammig and Kuechlin, equation 35.
    "indirect": (
        *("constant zm on rf", "slope zm on rf", "mean rm-rf", "mean rf", "mean zm"),
        *("sd rm-rf", "sd rf", "sd zm"),
    ),
}
MANAGED = "mean (Rm-Rf)*rf"
_CONSTANT = "constant zm on rf"
# By series, the statistics that do not exist, or are zero at any parameters, unless it moves.
OF_VARIATION = {"rf": ("sd rf", "slope Rf on zm", "slope zm on rf", _CONSTANT)}
# The mean return is mean dividend growth plus the mean yield, which `zm` gives (Campbell-Shiller).
_IDENTITIES = (
    ("mean Rm-Rf", "mean 1/Rf", "mean zm"),
    ("mean rm-rf", "mean rf", "mean zm"),
    (_CONSTANT, "slope zm on rf", "mean rf", "mean zm"),
)


def financial_moments(
    columns: Columns,
    economy: TimedEconomy,
    names: Sequence[str],
    same_length: bool,
    tolerance: float,
    lag: int,
) -> MomentSet:
    """The named statistics of `rm`, `rf` and `zm`, each with a relative error of `tolerance`.

    `rf` is paired with the `zm` of `lag` rows before. Rows that lack any of the three are left out.
    """
    chosen = np.array([_NAMES.index(name) for name in names])
    prices = aligned(columns, lag)
    used = ~np.asarray(np.isnan(prices).any(axis=0))
    require_rows(used)
    features = price_features(economy, lag, int(used.sum()) if same_length else 0)

    def statistics(basic: Array) -> Array:
        return _statistics(basic)[:, chosen]

    def sample(samples: Columns) -> Array:
        basic = centre(raw_means(np.ascontiguousarray(kept_rows(aligned(samples, lag), used))))
        return statistics(basic.mean(axis=0, keepdims=True))[0]

    by_row = raw_means(np.ascontiguousarray(prices[:, used, None]))
    raw = by_row.mean(axis=0, keepdims=True)
    slopes = complex_step(lambda r: statistics(centre(r)), raw, np.arange(raw.shape[1]))[0]
    sizes = _sizes(_statistics(centre(raw))[0])
    every = economy.linked(_Statistics(features), len(_NAMES))
    return MomentSet(
        names,
        sample,
        spread_over((by_row - raw) @ slopes.T, used),
        selected(every, chosen),
        same_length=same_length,
        floor=tolerance * np.abs([sizes[name] for name in names]),
        redundant=[_CONSTANT] if _CONSTANT in names and not tolerance else [],
        identities=[group for group in _IDENTITIES if set(group) <= set(names)],
    )


def prediction_moments(columns: Columns) -> MomentSet:
    """Grammig and Schaub's Table 1, Panel A-3: the squared AR(1) residual of `g`, and with `zm`."""

    if np.isnan(columns["g"] + columns["zm"]).any():
        raise DataError("prediction_moments cannot take gaps in g or zm; leave that option out")

    def terms(g: Array, zm: Array) -> Array:
        squares = autoregression_residuals(g) ** 2
        return np.column_stack([squares, squares * zm[:-1]])

    def sample(samples: Columns) -> Array:
        return terms(samples["g"][0], samples["zm"][0]).mean(axis=0)

    names = ["mean residual^2", "mean residual^2*zm"]
    return MomentSet(names, sample, terms(columns["g"], columns["zm"]), None)
