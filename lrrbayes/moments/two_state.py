"""The financial moments for economies with two or more states.

They are the means, variances and autocorrelations of the excess return, `rf` and `zm`, and their
correlations with each other and with `g`. `zm` is that of the row before, which is known when `rf`
is set. Logs and Fisher's transform make each statistic nearly normal, with a spread that hardly
depends on its size.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from lrrbayes.core.batched import Batched
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import atanh, compiled, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS, Columns, Timing
from lrrbayes.moments.moment_set import MomentSet, kept_rows, require_rows, spread_over
from lrrbayes.moments.statistics import named_series
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.var_bootstrap import Noise, draw_noise, fit_autoregression, samples_from
from lrrbayes.problem.derivatives import complex_step
from lrrbayes.statespace.features import Feature, Features

_SERIES = (EXCESS, "rf", "zm", "g")
# How many rows back each is taken.
_LAGS = (0, 0, 1, 0)
_PAIRS = tuple(combinations(range(4), 2))
NAMES = (
    *(f"mean {name}" for name in _SERIES[:3]),
    *(f"log variance {name}" for name in _SERIES[:3]),
    *(f"log(1 - autocorrelation) {name}" for name in _SERIES[:3]),
    *(f"correlation {_SERIES[a]}, {_SERIES[b]}".replace("zm", "last zm") for a, b in _PAIRS),
)
# By series, the statistics that do not exist unless it moves.
OF_VARIATION = {"rf": tuple(name for name in NAMES[3:] if "rf" in name.replace(EXCESS, ""))}
# The basic moments are three means, four variances, three mean squared changes and six covariances.
# These are the places where the last three kinds start, and their number in all.
_VARIANCES = 3
_CHANGES = 7
_COVARIANCES = 10
_BASIC = 16
# With one state, rf and zm can correlate perfectly. This factor keeps Fisher's transform finite.
_SHRINK = 0.99
# The fewest and the most samples behind the covariance, which give its sds to 3% and to 1.6%.
_SAMPLES = (500, 2000)
# The rows to simulate in all, between those limits; they take a few hundredths of a second.
_BUDGET = 500_000
# The covariance for a longer table is scaled from that of samples of this length.
_LONGEST = 20_000


@compiled
def _statistics(basic: Array) -> Array:
    """*Batched.* One less the autocorrelation is half the mean squared change over the variance."""
    out = np.empty((len(basic), _BASIC - 1), basic.dtype)
    for row in range(len(basic)):
        for i in range(3):
            variance = basic[row, _VARIANCES + i]
            out[row, i] = basic[row, i]
            out[row, 3 + i] = log(variance)
            out[row, 6 + i] = log(0.5 * basic[row, _CHANGES + i] * reciprocal(variance))
        for i, (a, b) in enumerate(_PAIRS):
            scale = reciprocal(sqrt(basic[row, _VARIANCES + a] * basic[row, _VARIANCES + b]))
            out[row, 9 + i] = atanh(_SHRINK * basic[row, _COVARIANCES + i] * scale)
    return out


@closure
class _Expected(NamedTuple):
    basic: Batched
    bias: Array

    def __call__(self, theta: Array) -> Array:
        return _statistics(call(self.basic, theta)) + self.bias


def _aligned(columns: Columns) -> Array:
    """`_SERIES` at their `_LAGS`, along a new first axis."""
    series = named_series(columns)
    rows = series["g"].shape[-1]
    lagged = zip(_SERIES, _LAGS, strict=True)
    return np.array([series[name][..., 1 - lag : rows - lag] for name, lag in lagged])


def _basic_moments(series: Iterable[Array], used: Array) -> Array:
    """For each sample of the aligned series, which are arrays (sample, row), over `used` rows."""

    def mean_product(a: Array, b: Array) -> Array:
        return np.einsum("st,st->s", a, b) / a.shape[1]

    means = []
    centred = []
    changes = []
    for y in series:
        kept = kept_rows(y, used)
        means.append(kept.mean(axis=1))
        centred.append(kept - means[-1][:, None])
        changes.append(kept_rows(np.diff(y), used[1:] & used[:-1]))
    squares = [mean_product(x, x) for x in (*centred, *changes[:3])]
    across = [mean_product(centred[a], centred[b]) for a, b in _PAIRS]
    return np.column_stack([*means[:3], *squares, *across])


@np.errstate(invalid="ignore")  # A constant rate has no log variance.
def _contributions(y: Array, used: Array, basic: Array) -> Array:
    centred = (y - y[:, used].mean(axis=1, keepdims=True))[:, 1:]
    terms = [*centred[:3], *centred**2, *np.diff(y[:3]) ** 2]
    terms += [centred[a] * centred[b] for a, b in _PAIRS]
    both = used[1:] & used[:-1]
    slopes = complex_step(_statistics, basic, np.arange(_BASIC))[0]
    return spread_over(np.column_stack(terms)[both] @ slopes.T, both)


@lru_cache(maxsize=8)
def _features(used: bytes, timing: Timing) -> Features:
    """The basic moments expected in the `used` rows of a sample; without any, the population's."""
    shares = np.frombuffer(used, bool) / max(used.count(1), 1)
    # The weights on lags that give the covariance of two means over those rows.
    of_means = fftconvolve(shares, shares[::-1]) if used else np.zeros(1)

    def centred(a: int, b: int) -> Feature:
        pair = (_SERIES[a], _SERIES[b])
        weights = -of_means
        weights[len(weights) // 2] += 1
        return Feature(pair, _LAGS[b] - _LAGS[a] - len(weights) // 2, weights)

    changes = [Feature((name, name), -1, np.array([-1.0, 2.0, -1.0])) for name in _SERIES[:3]]
    sums = (*(centred(i, i) for i in range(4)), *changes, *(centred(*pair) for pair in _PAIRS))
    return Features(timing, _SERIES[:3], sums)


def _noises(size: int, residuals: int, rows: int) -> Iterator[Noise]:
    """In batches, the random numbers behind the covariance. No table's values enter them."""
    rng = np.random.default_rng(0)
    count = np.clip(_BUDGET // rows, *_SAMPLES)
    batch = max(1, _BUDGET // (10 * rows))
    for _ in range(-(-count // batch)):
        yield draw_noise(size, residuals, batch, rows, rng)


@lru_cache(maxsize=1)
def _kept_noises(size: int, residuals: int, rows: int) -> list[Noise]:
    """The replications of a table share them, if they are few enough to keep."""
    return list(_noises(size, residuals, rows))


@np.errstate(invalid="ignore")
def _sampling_law(columns: Columns, used: Array) -> tuple[Array, Array]:
    """The statistics' bias and covariance, in samples from an autoregression of the table.

    The bias is the gap between a statistic's mean and its value at the mean basic moments.
    """
    series = named_series(columns)
    n = len(series["g"])
    # The next row's rf and this row's zm reveal the states.
    variables = [values[1:] if name == "rf" else values[:-1] for name, values in series.items()]
    model = fit_autoregression(np.array(variables))
    rows = min(n, _LONGEST)
    noises = _kept_noises if rows * _SAMPLES[0] <= _BUDGET else _noises
    parts = []
    for noise in noises(len(model.transition), len(model.sizes), rows):
        drawn = dict(zip(series, samples_from(model, noise), strict=True))
        y = [
            drawn[name][:, :-1] if name in ("rf", "zm") else drawn[name][:, 1:] for name in _SERIES
        ]
        parts.append(_basic_moments(y, used))
    basic = np.vstack(parts)
    statistics = _statistics(basic)
    bias = statistics.mean(axis=0) - _statistics(basic.mean(axis=0, keepdims=True))[0]
    shorter = 1.0 if rows == n else rows / (1 + used.sum())
    return shorter * bias, shorter * np.cov(statistics.T)


def two_state_moments(
    columns: Columns, economy: TimedEconomy, same_length: bool, tolerance: float
) -> MomentSet:
    """The statistics of a table's five series, each with a relative error of `tolerance`."""
    y = _aligned(columns)
    used = ~np.asarray(np.isnan(y).any(axis=0))
    require_rows(used[1:] & used[:-1])
    basic = _basic_moments(y[:, None], used)
    bias, covariance = _sampling_law(columns, used)
    of_model = economy.features(_features(used.tobytes() if same_length else b"", economy.timing))
    expected = _Expected(of_model, bias if same_length else np.zeros(len(NAMES)))
    # A level's origin is arbitrary, so its size is 2.5 standard deviations; a variance's log moves
    # twice as much as a standard deviation does.
    sizes = np.r_[abs(basic[0, 0]), 2.5 * y[1:3, used].std(axis=1), np.full(6, 2.0), np.ones(6)]
    # A constant rate has the excess return's size, and none of the statistics of its variation.
    constant = np.ptp(y[1, used]) == 0
    if constant:
        sizes[1] = sizes[0]
    return MomentSet(
        NAMES,
        lambda samples: _statistics(_basic_moments(_aligned(samples), used)).mean(axis=0),
        _contributions(y, used, basic),
        economy.linked(expected, len(NAMES)),
        same_length=same_length,
        model_covariance=lambda _: covariance,
        model_only=True,
        skipped=OF_VARIATION["rf"] if constant else (),
        floor=tolerance * sizes,
    )
