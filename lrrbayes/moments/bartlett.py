"""The model-implied covariance of sample means and autocovariances: Bartlett's formula."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import fft

from lrrbayes.core.typing import Array
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.volatility import Volatility
from lrrbayes.statespace.features import GROWTH_PAIRS, Feature

# The sum over frequencies is an integral that this many points give accurately.
_MOST_FREQUENCIES = 4096


def bartlett_covariance(
    p: Array,
    economy: TimedEconomy,
    n: int,
    features: Sequence[Feature],
    values: Array,
    volatility: Volatility,
) -> Array:
    """The covariance of the two sample means and the centred sample `features`, in that order.

    It is summed over the expected periodogram of `n` rows, which stays finite as `rho` nears one.
    `values` are the features' expectations, through which volatility moves them together.
    """
    size = min(n, max(_MOST_FREQUENCIES, 4 * max(len(f.weights) for f in features)))
    lags = np.arange(1 - size, size)

    def transform(at: Array, weights: Array) -> Array:
        return fft(np.bincount(at % size, weights, size))

    taper = 1 - np.abs(lags) / size
    gg, dg, dd = (
        transform(lags, taper * x) for x in economy.autocovariances(p, GROWTH_PAIRS, lags)
    )
    spectrum = np.array([[gg, dg.conj()], [dg, dd]])
    windows = np.array([transform(f.lags, f.weights)[1:] for f in features])
    pairs = np.array([GROWTH_PAIRS.index(f.pair) for f in features])
    members = dict(enumerate([(0, 0), (1, 0), (1, 1)]))
    inner = np.zeros((len(features),) * 2)
    f = spectrum[:, :, 1:]
    for left, (a, b) in members.items():
        for right, (c, d) in members.items():
            first = windows[pairs == left].conj()
            second = windows[pairs == right]
            block = (first * f[a, c] * f[d, b]) @ second.T
            block += (first * f[a, d] * f[c, b]) @ second.conj().T
            inner[np.ix_(pairs == left, pairs == right)] = block.real / (size * n)
    covariance = np.zeros((len(features) + 2,) * 2)
    covariance[:2, :2] = spectrum[:, :, 0].real / n
    covariance[2:, 2:] = volatility.inflation(n) * inner
    covariance[2:, 2:] += volatility.common * np.outer(values, values)
    return covariance
