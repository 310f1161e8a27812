"""The exact means and autocovariances of a linear system.

If each state follows only itself, then for two of its series and `k >= 1`

    Cov(a[t+k], b[t]) = sum over states j of  (a's loading on s_j) Cov(s_j[t], b[t]) rho_j^(k-1).

So a feature is a sum over the states of a polynomial in their persistence, whose degree can reach
the sample's length. Each polynomial is tabulated once as a cubic spline in `atanh(rho)`, accurate
to about 1e-7, which makes a feature cost nanoseconds whatever its lags.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.interpolate import CubicSpline

from lrrbayes.core.batched import Batched
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import atanh, compiled, exp, in_place, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.statespace.features import Autocovariances, Features, MeanWeights
from lrrbayes.statespace.system import LinearSystem

# The spline ends at this atanh(rho), where 1 - rho is 4e-9.
_REACH = 10.0
# The gap between knots that gives the accuracy stated above.
_SPACING = 0.025
_KNOTS = np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1)
# Powers of rho are formed for this many lags at a time, which bounds the memory.
_BLOCK = 256


class _Splines(NamedTuple):
    """Features as sums of terms.

    Attributes:
        features: The number of features.
        terms: Each term's feature, leading series and lagging series.
        at_zero: Its weight on lag zero.
        cubics: By knot and term, the cubic for the polynomial of its other lags.
    """

    features: int
    terms: Array
    at_zero: Array
    cubics: Array


def _splines_of(features: Features) -> _Splines:
    terms = list(features.terms())
    if not terms:
        return _Splines(0, np.zeros((0, 3), np.uint32), np.zeros(0), np.zeros((0, 0, 4)))
    rho = np.tanh(_KNOTS)
    blocks = -(-max(len(weights) for *_, weights in terms) // _BLOCK)
    with np.errstate(under="ignore"):
        powers = rho ** np.arange(_BLOCK)[:, None]
        offsets = rho ** (_BLOCK * np.arange(blocks))[:, None]
    for table in (powers, offsets):
        table[np.abs(table) < 1e-100] = 0  # Subnormal numbers are very slow.
    values = []
    for *_, weights in terms:
        rows = np.pad(weights[1:], (0, (1 - len(weights)) % _BLOCK)).reshape(-1, _BLOCK)
        values.append(((rows @ powers) * offsets[: len(rows)]).sum(axis=0))
    cubics = CubicSpline(_KNOTS, np.column_stack(values)).c.transpose(1, 2, 0)
    return _Splines(
        len(features.sums),
        np.array([term[:3] for term in terms], np.uint32),
        np.array([weights[0] for *_, weights in terms]),
        np.ascontiguousarray(cubics),
    )


@lru_cache(maxsize=32)
def _tabulated(features: Features) -> tuple[MeanWeights, _Splines]:
    return features.mean_weights, _splines_of(features)


@in_place
def _period_covariances(system: LinearSystem, b: int, within: Array, ahead: Array) -> None:
    """The series' covariances with each other, and with the states at the period's end."""
    F, C, _, H, D, V, S = system
    count, n = ahead.shape
    for a in range(count):
        within[a, : a + 1] = 0
        ahead[a] = 0
        for j in range(n):
            with_start = 0 * S[b, j, j]
            for i in range(n):
                with_start += S[b, j, i] * H[b, a, i]
            for i in range(j + 1):
                ahead[a, i] += F[b, i, j] * with_start
            for other in range(a + 1):
                within[a, other] += H[b, other, j] * with_start
        for k in range(V.shape[1]):
            with_shock = D[b, a, k] * V[b, k, 0]
            for i in range(n):
                ahead[a, i] += C[b, i, k] * with_shock
            for other in range(a + 1):
                within[a, other] += D[b, other, k] * with_shock
        for other in range(a):
            within[other, a] = within[a, other]


@compiled
def lagged_covariances(system: LinearSystem, longest: int) -> Array:
    """`Cov(a[t+k], b[t])` for `k` up to `longest`, as an array (batch, k, a, b); for any `F`."""
    F, H = system.F, system.H
    batch, count, n = H.shape
    out = np.zeros((batch, longest + 1, count, count), H.dtype)
    ahead = np.empty((count, n), H.dtype)
    for b in range(batch):
        _period_covariances(system, b, out[b, 0], ahead)
        for k in range(1, longest + 1):
            for base in range(count):
                for j in range(n):
                    for lead in range(count):
                        out[b, k, lead, base] += H[b, lead, j] * ahead[base, j]
                    moved = 0 * F[b, j, j]
                    for i in range(j, n):
                        moved += F[b, j, i] * ahead[base, i]
                    # Subnormal numbers are very slow.
                    ahead[base, j] = 0 if abs(moved.real) < 1e-200 else moved
    return out


@in_place
def _surprise_variance(system: LinearSystem, b: int, series: int) -> Any:
    """The mean variance of what is unexpected in a series."""
    total = 0 * system.d[b, series]
    for k in range(system.V.shape[1]):
        total += system.D[b, series, k] * system.D[b, series, k] * system.V[b, k, 0]
    return total


@in_place
def _write_means(system: LinearSystem, b: int, means: MeanWeights, out: Array) -> None:
    d = system.d
    H = system.H
    S = system.S
    for c in range(len(means.constants)):
        out[c] = means.constants[c]
        for a in range(means.gains.shape[1]):
            out[c] += means.gains[c, a] * d[b, a]
        if means.jensen[c, 1] != 0:
            flow = means.flows[c]
            trend = d[b, flow] * d[b, flow]
            for i in range(S.shape[1]):
                for j in range(S.shape[1]):
                    trend += H[b, flow, i] * H[b, flow, j] * S[b, i, j]
            out[c] += means.jensen[c, 0] * _surprise_variance(system, b, flow)
            out[c] += means.jensen[c, 1] * trend


@compiled
def _features(system: LinearSystem, means: MeanWeights, splines: _Splines) -> Array:
    """The means, then the features; NaN where a persistence rounds to 1 or -1."""
    F = system.F
    H = system.H
    S = system.S
    batch, count, n = H.shape
    terms, cubics = splines.terms, splines.cubics
    first = len(means.constants)
    out = np.zeros((batch, first + splines.features), H.dtype)
    within = np.empty((count, count), H.dtype)
    ahead = np.empty((count, n), H.dtype)
    for b in range(batch):
        if np.isnan(system.d[b, 0].real):
            out[b] = np.nan
            continue
        _write_means(system, b, means, out[b])
        _period_covariances(system, b, within, ahead)
        sums = out[b, first:]
        for t in range(len(terms)):
            sums[terms[t, 0]] += splines.at_zero[t] * within[terms[t, 1], terms[t, 2]]
        for j in range(n if len(terms) else 0):
            if S[b, j, j] == 0:
                continue
            u = atanh(F[b, j, j])
            if not abs(u.real) < _REACH:
                out[b] = np.nan
                break
            knot = int((u.real + _REACH) / _SPACING)
            x = u - _KNOTS[knot]
            for t in range(len(terms)):
                value = (cubics[knot, t, 0] * x + cubics[knot, t, 1]) * x + cubics[knot, t, 2]
                value = value * x + cubics[knot, t, 3]
                sums[terms[t, 0]] += H[b, terms[t, 1], j] * ahead[terms[t, 2], j] * value
    return out


@closure
class _FeatureFunction(NamedTuple):
    systems: Callable[[Array], LinearSystem]
    means: MeanWeights
    splines: _Splines

    def __call__(self, theta: Array) -> Array:
        return _features(call(self.systems, theta), self.means, self.splines)


@in_place
def _share_in_mean(persistence: Any, periods: int) -> Any:
    """The variance of an AR(1)'s sample mean over its own, as in continuous time."""
    y = 2 * periods * (1 - persistence) * reciprocal(1 + persistence)
    if y.real < 1e-3:
        return 1 - y * (1 / 3) + y * y * (1 / 12)
    return 2 * (y - 1 + exp(-y)) * reciprocal(y * y)


@in_place
def _write_price_means(
    system: LinearSystem,
    places: tuple[int, int, int],
    gains: tuple[float, float],
    periods: int,
    features: Array,
) -> None:
    """Add the (co)variances of the means of `rf` and `zm` over `periods`, as in continuous time, to
    the last three `features`.

    `places` are those of the series `rf`, `last zm` and `gd`. `gains` are the total weights of the
    column `rf` on its series, and of the column `zm` on `gd`.
    """
    rf, zm, gd = places
    on_rf, on_gd = gains
    F = system.F
    H = system.H
    S = system.S
    out = features[:, -3:]
    for b in range(len(H)):
        noise = _surprise_variance(system, b, gd)
        out[b, 2] += on_gd * on_gd * noise * _share_in_mean(0.0, periods)
        for i in range(S.shape[1]):
            if S[b, i, i] == 0:
                continue
            share = _share_in_mean(F[b, i, i], periods)
            rf_i = on_rf * H[b, rf, i]
            zm_i = H[b, zm, i] + on_gd * H[b, gd, i]
            for j in range(S.shape[1]):
                rf_j = on_rf * H[b, rf, j]
                zm_j = H[b, zm, j] + on_gd * H[b, gd, j]
                lost = share * S[b, i, j]
                out[b, 0] += lost * rf_i * rf_j
                out[b, 1] += lost * (rf_i * zm_j + zm_i * rf_j) * 0.5
                out[b, 2] += lost * zm_i * zm_j


@closure
class _WithPriceMeans(NamedTuple):
    systems: Callable[[Array], LinearSystem]
    means: MeanWeights
    splines: _Splines
    places: tuple[int, ...]
    gains: tuple[float, float]
    periods: int

    def __call__(self, theta: Array) -> Array:
        system = call(self.systems, theta)
        features = _features(system, self.means, self.splines)
        _write_price_means(system, self.places, self.gains, self.periods, features)
        return features


@dataclass(frozen=True)
class LinearAutocovariances(Autocovariances):
    """Those of a linear system.

    Attributes:
        systems: From the names of series, the batched function that gives their system.
        require_diagonal: Raises an error unless each state follows only itself.
    """

    systems: Callable[[tuple[str, ...]], Callable[[Array], LinearSystem]]
    require_diagonal: Callable[[], None]

    def features(self, features: Features) -> Batched:
        if features.sums:
            self.require_diagonal()
        return cast(Batched, _FeatureFunction(self.systems(features.series), *_tabulated(features)))

    def lagged(self, p: Array, series: tuple[str, ...], longest: int) -> Array:
        return lagged_covariances(self.systems(series)(p[None]), longest)[0]

    def with_price_means(self, features: Features, rows: int) -> Batched:
        self.require_diagonal()
        timing = features.timing
        needed = ("rf", "last zm", "gd")
        series = tuple(dict.fromkeys(features.series + needed))
        places = tuple(map(series.index, needed))
        on_gd = timing.observable("zm").filters().get("gd", np.zeros(0)).sum()
        gains = (float(timing.per_row), float(on_gd))
        means, splines = _tabulated(features)
        tables = means, splines._replace(features=splines.features + 3)
        periods = rows * timing.per_row
        return cast(Batched, _WithPriceMeans(self.systems(series), *tables, places, gains, periods))
