"""The Kalman filter for consumption and dividend growth, compiled and differentiable.

Time runs in rows of the table. The state is the economy's states and the *carries*: the parts of
later rows' `g` and `gd` that past growth has already settled. A row's *vector* is its `g`, its `gd`
and the new state. With one economic state, that has one element for monthly flows and three for
quarterly or annual ones.
"""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, log, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.system import (
    GD,
    LEVEL_ERROR,
    STATES,
    VARIANCE,
    G,
    System,
    fill,
    workspace,
)

# Where the state starts in a row's vector, after `G` and `GD`.
X = 2
# The filter's variances are steady once they, and their derivatives, change by less than this.
_STEADY = 1e-12
_LOG_2PI = math.log(2 * math.pi)


class Layout(NamedTuple):
    """What each element of a row's vector adds up.

    Attributes:
        consumption, dividends: Its weights on growth in each of the row's decision periods.
        error: Its loading on a standard normal error in the log of trailing dividends.
        level: Its loading on the error in the log of measured consumption.
        source: The carry that it continues, or the state's size if there is none. Unsigned,
            which spares the kernel its checks for negative indices.
    """

    consumption: Array
    dividends: Array
    error: Array
    level: Array
    source: Array

    @classmethod
    def of(cls, timing: Timing, n: int, measured: bool, error: float = 0.0) -> "Layout":
        """The layout for `n` economic states, with the standard deviation of that `error`.

        If consumption is `measured` with error, `g` has a carry even without aggregation.
        """
        h, filters = timing.per_row, [timing.filter("g"), timing.filter("gd")]
        if measured and h == 1:
            filters[G] = np.r_[filters[G], 0.0]
        ahead = [np.pad(w, (0, -len(w) % h)).reshape(-1, h)[:, ::-1] for w in filters]
        carries = [(series, k) for series in (G, GD) for k in range(1, len(ahead[series]))]
        elements = [(G, 0), (GD, 0), *[(X, 0)] * n, *carries]
        weights, source = np.zeros((2, len(elements), h)), np.full(len(elements), n + len(carries))
        for i, (series, k) in enumerate(elements):
            if series != X:
                weights[series, i] = ahead[series][k]
            if (series, k + 1) in carries:
                source[i] = n + carries.index((series, k + 1))
        level, change = (
            np.array([{(series, 0): 1.0, (series, 1): -1.0}.get(one, 0.0) for one in elements])
            for series in (G, GD)
        )
        return cls(weights[G], weights[GD], error * change, level, source.astype(np.uintp))


@compiled
def row_law(m: Array, n: int, layout: Layout) -> tuple[Array, Array]:
    """The vector's loading on each economic state's last value, and its shocks' covariance."""
    consumption, dividends, error, level, _ = layout
    size, h = consumption.shape
    # The first state is treated apart, for speed, so there is always one.
    loading, noise = np.zeros((max(n, 1), size), m.dtype), np.zeros((size, size), m.dtype)
    form = np.zeros((size, m.shape[1]), m.dtype)
    for j in range(n):
        loading[j, X + j] = 1
    for i in range(size):
        for j in range(i + 1):
            measured = level[i] * level[j] * m[LEVEL_ERROR, 0] * m[LEVEL_ERROR, 0]
            noise[i, j] = error[i] * error[j] + measured
    for t in range(h - 1, -1, -1):
        for i in range(size):
            for c in range(1, m.shape[1]):
                form[i, c] = consumption[i, t] * m[G, c] + dividends[i, t] * m[GD, c]
                for j in range(n):
                    form[i, c] += loading[j, i] * m[STATES + j, c]
            for j in range(n):
                loading[j, i] = form[i, 1 + j]
            for j in range(i + 1):
                for c in range(1 + n, m.shape[1]):
                    noise[i, j] += form[i, c] * form[j, c] * m[VARIANCE, c]
    return loading, noise


@compiled
def run_filter(m: Array, n: int, growth: Array, layout: Layout, out: Array, trace: Array) -> None:
    """Put each row's log density in `out`; `growth` has the columns `g` and `gd`.

    `g` is observed first and then `gd`. Unless it is empty, `trace[t]` receives four rows as long
    as the vector: the gains on `g` and on `gd`; the filtered mean, and covariance with expected
    consumption growth; and, in the places of `g` and `gd` in those last two, the innovations and
    their variances.
    """
    loading, noise = row_law(m, n, layout)
    size, source, h = len(layout.source), layout.source, layout.consumption.shape[1]
    k = size - X
    # The state's mean and covariance end in a zero, for the elements that continue no carry.
    mean, P = np.zeros(k + 1, m.dtype), np.zeros((k + 1, k + 1), m.dtype)
    V, half = np.zeros((size, size), m.dtype), np.zeros_like(loading)
    work = np.zeros((4, size), m.dtype)
    gain_g, gain_d, predicted, before = work[0], work[1], work[2], work[3]
    for a in range(n):
        for b in range(n):
            P[a, b] = m[STATES + 2 * n + a, 1 + b]
    mean_g, mean_d = h * m[G, 0], h * m[GD, 0]
    over_g = over_d = constant = 0 * mean_g
    steady = False
    # Unobserved rows before the first fill the carries, which makes the state stationary.
    for t in range(n - k, len(growth)):
        if not steady:
            for a in range(n):
                for i in range(size):
                    half[a, i] = P[source[i], a]
                for b in range(n):
                    for i in range(size):
                        half[a, i] += loading[b, i] * (0.5 * P[b, a])
            for i in range(size):
                on_first, half_first = loading[0, i], half[0, i]
                for j in range(i + 1):
                    moved = on_first * half[0, j] + half_first * loading[0, j]
                    V[i, j] = noise[i, j] + moved + P[source[i], source[j]]
            for a in range(1, n):
                for i in range(size):
                    for j in range(i + 1):
                        V[i, j] += loading[a, i] * half[a, j] + half[a, i] * loading[a, j]
            if t >= 0:
                if not V[G, G].real > 0:
                    out[:] = np.nan
                    return
                over_g = reciprocal(V[G, G])
                for i in range(GD, size):
                    gain_g[i] = V[i, G] * over_g
                    V[i, GD] -= gain_g[i] * V[GD, G]
                if not V[GD, GD].real > 0:
                    out[:] = np.nan
                    return
                over_d = reciprocal(V[GD, GD])
                for i in range(X, size):
                    gain_d[i] = V[i, GD] * over_d
                constant = -_LOG_2PI - 0.5 * log(V[G, G] * V[GD, GD])
            # The covariance only falls, so its diagonal shows when all of it has settled.
            steady = t > 0
            for i in range(X, size):
                for j in range(X, i + 1):
                    value = V[i, j] - gain_g[i] * V[j, G] - gain_d[i] * V[j, GD]
                    P[i - X, j - X] = P[j - X, i - X] = value
                change, before[i] = value - before[i], value
                steady &= abs(change.real) <= _STEADY * abs(value.real)
                steady &= abs(change.imag) <= _STEADY * abs(value.imag)
        if t < 0:
            continue
        first = mean[0]
        for i in range(size):
            predicted[i] = mean[source[i]] + loading[0, i] * first
        for a in range(1, n):
            for i in range(size):
                predicted[i] += loading[a, i] * mean[a]
        news_g = growth[t, G] - mean_g - predicted[G]
        news_d = growth[t, GD] - mean_d - predicted[GD] - gain_g[GD] * news_g
        out[t] = constant - 0.5 * (news_g * news_g * over_g + news_d * news_d * over_d)
        for i in range(X, size):
            mean[i - X] = predicted[i] + gain_g[i] * news_g + gain_d[i] * news_d
        if len(trace):
            trace[t, 2, G], trace[t, 2, GD] = news_g, news_d
            trace[t, 3, G], trace[t, 3, GD] = V[G, G], V[GD, GD]
            for i in range(size):
                trace[t, 0, i], trace[t, 1, i] = gain_g[i], gain_d[i]
            for i in range(k):
                trace[t, 2, X + i], trace[t, 3, X + i] = mean[i], 0
                for a in range(n):
                    trace[t, 3, X + i] += m[G, 1 + a] * P[a, i]


@compiled
def log_densities(theta: Array, system: System, growth: Array, layout: Layout) -> Array:
    """Each row's log density given the earlier rows, for each row of `theta`."""
    out = np.full((len(theta), len(growth)), np.nan, theta.dtype)
    no_trace = np.empty((0, 4, 0), theta.dtype)
    m, registers = workspace(system, theta)
    for row in range(len(theta)):
        if fill(system, theta, row, m, registers):
            run_filter(m, system.n, growth, layout, out[row], no_trace)
    return out
