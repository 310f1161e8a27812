"""The model-implied covariance of sample means and autocovariances: Bartlett's formula."""

from collections.abc import Sequence

import numpy as np
from scipy.fft import fft

from lrrbayes._typing import Array
from lrrbayes.economies.longrun.autocovariance import DD, DG, GG, Feature, autocovariances
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.economies.longrun.volatility import Volatility

_MOST_FREQUENCIES = 4096


def bartlett_covariance(
    p: Array,
    timing: Timing,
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
        transform(lags, taper * autocovariances(p, timing, pair, lags)) for pair in (GG, DG, DD)
    )
    spectrum = np.array([[gg, dg.conj()], [dg, dd]])
    windows = np.array(
        [transform(f.first_lag + np.arange(len(f.weights)), f.weights)[1:] for f in features]
    )
    pairs = np.array([f.pair for f in features])
    members = {GG: (0, 0), DG: (1, 0), DD: (1, 1)}
    inner, f = np.zeros((len(features),) * 2), spectrum[:, :, 1:]
    for left, (a, b) in members.items():
        for right, (c, d) in members.items():
            first, second = windows[pairs == left].conj(), windows[pairs == right]
            block = (first * f[a, c] * f[d, b]) @ second.T
            block += (first * f[a, d] * f[c, b]) @ second.conj().T
            inner[np.ix_(pairs == left, pairs == right)] = block.real / (size * n)
    covariance = np.zeros((len(features) + 2,) * 2)
    covariance[:2, :2] = spectrum[:, :, 0].real / n
    covariance[2:, 2:] = volatility.inflation(n) * inner
    covariance[2:, 2:] += volatility.common * np.outer(values, values)
    return covariance
