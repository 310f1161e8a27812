"""The default macro moments: the variation and co-movement of growth, by frequency band.

The cosine transform turns each growth series into nearly uncorrelated coefficients, one for each
frequency. Neighbouring frequencies are pooled into bands that widen geometrically, so that the
few low frequencies, where the long-run component shows, are kept apart. Each band gives the
standard deviation of `g`, the slope of `gd` on `g` and the standard deviation of its residual.
These are sums of autocovariances at all lags, nearly independent and nearly normal.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct, rfft
from scipy.special import gammaln

from lrrbayes.core.batched import Batched, selected
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.errors import DataError
from lrrbayes.moments.moment_set import MomentSet, as_samples
from lrrbayes.moments.statistics import growth_of
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.volatility import measure_volatility
from lrrbayes.problem.step import Halves
from lrrbayes.statespace.features import GROWTH_PAIRS, Feature, Features, mean_covariance

# The fewest frequencies in a band; with fewer, its slope and residual are far from normal.
_NARROWEST = 4
# The ratio of a band's highest frequency to its lowest, over which the spectrum is nearly flat.
_WIDENING = 1.5


def band_edges(n: int) -> Array:
    """Band `b` holds the frequencies `pi k / n` with `edges[b] <= k < edges[b + 1]`."""
    edges = [1]
    while (edge := max(edges[-1] + _NARROWEST, int(_WIDENING * edges[-1]))) < n:
        edges.append(edge)
    if len(edges) > 1 and n - edges[-1] < max(_NARROWEST, (edges[-1] - edges[-2]) / 2):
        edges.pop()
    return np.array([*edges, n])


def _band_weights(n: int, low: int, high: int) -> Array:
    """The weights on lags `1 - n` to `n - 1` that give a band's mean squared coefficient."""
    lags = np.arange(n)
    inside = np.zeros(2 * n)
    inside[low:high] = 1 / (high - low)
    cosines = rfft(inside).real[:n]
    inside[low:high] /= np.sin(np.pi * np.arange(low, high) / n)
    weights = (1 - lags / n) * cosines + rfft(inside).imag[:n] / n
    return np.r_[weights[:0:-1], weights]


def _noise_power(edges: Array, timing: Timing, series: str, exponent: int = 1) -> Array:
    """By band, the sum of a power of the spectrum that white noise has once it is aggregated."""
    taps = timing.filter(series)
    n = int(edges[-1])
    noise = np.correlate(taps, taps, "full")[len(taps) - 1 :: timing.per_row]
    spectrum = 2 * rfft(noise, 2 * n).real[:n] - noise[0]
    return np.add.reduceat(spectrum**exponent, edges[:-1])


def _effective_counts(edges: Array, timing: Timing, series: str) -> Array:
    """Each band's number of coefficients, less what an uneven aggregation filter takes away."""
    return _noise_power(edges, timing, series) ** 2 / _noise_power(edges, timing, series, 2)


def _chi_mean(df: Array) -> Array:
    """The mean of the root mean square of `df` standard normals."""
    return np.sqrt(2 / df) * np.exp(gammaln((df + 1) / 2) - gammaln(df / 2))


class _Bands(NamedTuple):
    edges: Array
    features: Features
    chi_g: Array
    chi_residual: Array
    erased: Array


@lru_cache(maxsize=8)
def _design(n: int, timing: Timing) -> _Bands:
    edges = band_edges(n)
    weights = [_band_weights(n, *band) for band in pairwise(edges)]
    sums = [mean_covariance(pair, n) for pair in GROWTH_PAIRS]
    sums += [Feature(pair, 1 - n, w) for w in weights for pair in GROWTH_PAIRS]
    return _Bands(
        edges,
        Features(timing, GROWTH, tuple(sums)),
        _chi_mean(_effective_counts(edges, timing, "g")),
        _chi_mean(np.maximum(_effective_counts(edges, timing, "gd") - 1, 1)),
        # A trailing twelve-month sum erases most cycles shorter than about two years. What is left
        # there is mainly the deflator and rounding, which undoing the filter would magnify.
        _noise_power(edges, timing, "gd") < _noise_power(edges, timing, "g") / 2,
    )


@compiled
def _expected(features: Array, constants: Array) -> Array:
    """The statistics' means and sds under normal shocks, then the slope of mean `gd` on mean `g`.

    `constants` has a column for the means, holding the sample mean of `g`, then one for each
    band, with its two chi means, the root of its sum of squares of `g`, and its sample deviation
    of `g` times its share of the frequencies. The deviations are those at the level of volatility
    that the sample happened to have: that level's own error is common to all bands.
    """
    count = 3 * constants.shape[1] - 1
    out = np.full((len(features), 2 * count + 1), np.nan, features.dtype)
    for row in range(len(features)):
        f = features[row]
        mean = out[row, :count]
        spread = out[row, count:-1]
        if not f[2::3].real.min() > 1e-150:
            continue
        level = 0 * f[0]
        for band in range(constants.shape[1]):
            gg = f[2 + 3 * band]
            dg = f[3 + 3 * band]
            dd = f[4 + 3 * band]
            slope = dg * reciprocal(gg)
            own = sqrt(gg)
            residual = sqrt(dd - slope * dg)
            if band == 0:
                mean[0] = f[0]
                mean[1] = f[1] + slope * (constants[0, 0] - mean[0])
                spread[0] = own
                spread[1] = residual
                out[row, -1] = slope
                continue
            i = 3 * band - 1
            chi_g = constants[0, band]
            chi_residual = constants[1, band]
            mean[i] = own * chi_g
            spread[i] = own * np.sqrt(1 - chi_g**2)
            mean[i + 1] = slope
            spread[i + 1] = residual * (1 / constants[2, band])
            mean[i + 2] = residual * chi_residual
            spread[i + 2] = residual * np.sqrt(1 - chi_residual**2)
            level += constants[3, band] * reciprocal(mean[i])
        spread *= level
    return out


@closure
class _Expected(NamedTuple):
    features: Batched
    constants: Array

    def __call__(self, theta: Array) -> Array:
        return _expected(call(self.features, theta), self.constants)


def _statistics(samples: Columns, edges: Array) -> Array:
    growth = growth_of(samples)
    c, d = dct(growth, norm="ortho", axis=-1)
    cc, cd, dd = (np.add.reduceat(x, edges[:-1], axis=-1) for x in (c * c, c * d, d * d))
    counts = np.diff(edges)
    residual = np.sqrt(np.maximum(dd - cd**2 / cc, 0) / (counts - 1))
    bands = np.stack([np.sqrt(cc / counts), cd / cc, residual], axis=-1).mean(axis=0)
    return np.r_[growth.mean(axis=(1, 2)), bands.ravel()]


def _contributions(growth: Array, edges: Array, observed: Array) -> Array:
    n = growth.shape[1]
    coefficients = dct(growth, norm="ortho")
    columns = [*growth]
    for (low, high), (own, slope, spread) in zip(
        pairwise(edges), observed[2:].reshape(-1, 3), strict=True
    ):
        passed = np.zeros_like(coefficients)
        passed[:, low:high] = coefficients[:, low:high]
        g, gd = idct(passed, norm="ortho") * np.sqrt(n / (high - low))
        residual = gd - slope * g
        columns += [g**2 / (2 * own), g * residual / own**2, residual**2 / (2 * spread)]
    return np.column_stack(columns)


def band_moments(columns: Columns, economy: TimedEconomy) -> MomentSet:
    """The band statistics of the columns `g` and `gd`."""
    if np.isclose(np.corrcoef(columns["g"], columns["gd"])[0, 1] ** 2, 1, rtol=0, atol=1e-12):
        raise DataError(
            "column 'gd' is a linear function of column 'g', so dividends have no shock of their "
            "own; supply dividend growth"
        )
    timing = economy.timing
    rows_per_year = timing.rows_per_year
    n = len(columns["g"])
    edges, features, chi_g, chi_residual, erased = _design(n, timing)
    observed = _statistics(as_samples(columns), edges)
    sums = observed[2::3] * np.sqrt(np.diff(edges))
    by_band = np.array([chi_g, chi_residual, sums, observed[2::3] * np.diff(edges) / (n - 1)])
    constants = np.column_stack([np.full(4, observed[0]), by_band])
    volatility = measure_volatility(columns, rows_per_year)
    inflation = np.r_[1.0, 1.0, volatility.inflation(np.diff(edges)).repeat(3)]
    is_deviation = np.r_[False, False, np.tile([True, False, True], len(sums))]

    count = len(observed)
    expected = economy.linked(_Expected(economy.features(features), constants), 2 * count + 1)
    scaled = Halves(selected(expected, np.arange(2 * count)))

    def covariance(theta: Array) -> Array:
        means, spreads = (values[0] for values in scaled(theta[None]))
        together = np.where(is_deviation, means / 2, 0)
        return np.diag(inflation * spreads**2) + volatility.common * np.outer(together, together)

    def slope_of_means(p: Array) -> float:
        return expected(p[None])[0, -1]

    def given_mean_g(p: Array, seen: Array, simulated: Array) -> Array:
        simulated[1] += slope_of_means(p) * (seen[0] - simulated[0])
        return simulated

    def net_of_mean_g(p: Array, contributions: Array) -> Array:
        net = contributions.copy()
        net[:, 1] -= slope_of_means(p) * net[:, 0]
        return net

    names = ["mean g", "mean gd given mean g"]
    for low, high in pairwise(edges):
        cycle = (
            f"{2 * n / (high - 0.5) / rows_per_year:.3g}-{2 * n / (low - 0.5) / rows_per_year:.3g}y"
        )
        names += [f"sd g, {cycle}", f"slope gd on g, {cycle}", f"residual sd gd, {cycle}"]
    return MomentSet(
        names,
        lambda samples: _statistics(samples, edges),
        _contributions(growth_of(columns), edges, observed),
        selected(expected, np.arange(count)),
        same_length=True,
        adjust=given_mean_g,
        given=net_of_mean_g,
        conditions={names[1]: names[0]},
        model_only=True,
        skipped=[names[3 * band + i] for band in np.flatnonzero(erased) for i in (3, 4)],
        model_covariance=covariance,
        scaled=scaled,
    )
