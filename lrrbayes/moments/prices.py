"""The basic moments of returns and the price-dividend ratio, exact and in a sample.

Each of the papers' financial moment sets is a function of these twelve. `rf` and its gross form
`Rf` are paired with the `zm` of `lag` rows before; a sample's first rows serve only as that lag.
"""

import math
from functools import lru_cache

import numpy as np

from lrrbayes.core.batched import Batched
from lrrbayes.core.jit import compiled, exp
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS, Columns, Timing
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.statespace.features import Feature, Features

# The first four are the means of `1/Rf`, `X = Rm - Rf`, `X^2` and `X rf`; the logs' come next.
MEAN_EXCESS, MEAN_RF, MEAN_ZM = range(4, 7)
VAR_EXCESS, VAR_RF, VAR_ZM = range(7, 10)
COV_RF_ZM, COV_GROSS_RF_ZM = range(10, 12)
_COUNT = 12
# The lag of `zm`, by the option `pairing`. A row's `rf` is set when the row before ends.
PAIRING_LAGS = {"same-row": 0, "known": 1, "predictive": 2}


def aligned(samples: Columns, lag: int) -> Array:
    """`rm`, `rf` and the `zm` of `lag` rows before, along a new first axis."""
    rows = samples["zm"].shape[-1] - lag
    return np.array([samples["rm"][..., lag:], samples["rf"][..., lag:], samples["zm"][..., :rows]])


@compiled
def raw_means(prices: Array) -> Array:
    """For each sample of `aligned` prices, the raw moments that `centre` takes."""
    _, samples, rows = prices.shape
    out = np.zeros((samples, _COUNT + 1))
    for sample in range(samples):
        total = out[sample]
        for t in range(rows):
            rm, rf, zm = prices[0, sample, t], prices[1, sample, t], prices[2, sample, t]
            excess = rm - rf
            gross = math.exp(rf)
            x = math.exp(rm) - gross
            row = (1 / gross, x, x * x, x * rf, excess, rf, zm)
            products = (excess * excess, rf * rf, zm * zm, rf * zm, gross * zm, gross)
            for i, value in enumerate(row + products):
                total[i] += value
    return out / rows


def centre(raw: Array) -> Array:
    """*Batched.* The basic moments from raw ones."""
    excess = raw[:, MEAN_EXCESS]
    rf = raw[:, MEAN_RF]
    zm = raw[:, MEAN_ZM]
    gross = raw[:, _COUNT]
    products = np.column_stack([excess**2, rf**2, zm**2, rf * zm, gross * zm])
    return np.hstack([raw[:, :VAR_EXCESS], raw[:, VAR_EXCESS:_COUNT] - products])


@lru_cache(maxsize=8)
def _features(timing: Timing, lag: int) -> Features:
    pairs = ((EXCESS, EXCESS), (EXCESS, "rf"), ("rf", "rf"), ("rf", "zm"), ("zm", "zm"))
    sums = (Feature(pair, lag if pair == ("rf", "zm") else 0, np.ones(1)) for pair in pairs)
    return Features(timing, (EXCESS, "rf", "zm"), tuple(sums))


@compiled
def lognormal_moments(features: Array) -> Array:
    """The basic moments from `_features`, less any (co)variances of means that follow them."""
    out = np.empty((len(features), _COUNT), features.dtype)
    for row in range(len(features)):
        f = features[row]
        excess = f[0]
        rf = f[1]
        zm = f[2]
        var_excess = f[3]
        excess_rf = f[4]
        var_rf = f[5]
        rf_zm = f[6]
        var_zm = f[7]
        var_rm = var_excess + 2 * excess_rf + var_rf
        cov_rm_rf = excess_rf + var_rf
        Rm = exp(excess + rf + var_rm * 0.5)
        Rf = exp(rf + var_rf * 0.5)
        squared = Rm * Rm * exp(var_rm) - 2 * Rm * Rf * exp(cov_rm_rf) + Rf * Rf * exp(var_rf)
        managed = Rm * (rf + cov_rm_rf) - Rf * (rf + var_rf)
        means = (exp(var_rf * 0.5 - rf), Rm - Rf, squared, managed, excess, rf, zm)
        if len(f) > 8:
            var_rf -= f[8]
            rf_zm -= f[9]
            var_zm -= f[10]
        for i, value in enumerate((*means, var_excess, var_rf, var_zm, rf_zm, Rf * rf_zm)):
            out[row, i] = value
    return out


def price_features(economy: TimedEconomy, lag: int, rows: int) -> Batched:
    """What `lognormal_moments` takes, with the log of a sum linearised.

    With `rows`, the variances and covariances of `rf` and `zm` will be those expected in a sample
    of that length; with zero, the population's.
    """
    features = _features(economy.timing, lag)
    return economy.with_price_means(features, rows) if rows else economy.features(features)
