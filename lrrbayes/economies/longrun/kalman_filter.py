"""The Kalman filter for consumption and dividend growth, compiled and differentiable.

Time runs in rows of the table. The state is `x` and the *carries*: the parts of later rows' `g`
and `gd` that past growth has already settled. A row's *vector* is its `g`, its `gd` and the new
state. So the state has one element for monthly flows and three for quarterly or annual ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrrbayes._numerics import kernel, log
from lrrbayes._typing import Array
from lrrbayes.economies.longrun.parameters import MU_C, MU_D, PHI, PHI_D, PHI_E, RHO, SIGMA
from lrrbayes.economies.longrun.timing import Timing

G, GD, X = range(3)
# The filter's variances are steady once they, and their derivatives, change by less than this.
_STEADY = 1e-12
_LOG_2PI = math.log(2 * math.pi)


class Layout(NamedTuple):
    """What each element of a row's vector adds up.

    Attributes:
        consumption, dividends: Its weights on growth in each of the row's decision periods.
        error: Its loading on a standard normal error in the log of trailing dividends.
        source: The carry that it continues, or the state's size if there is none. Unsigned,
            which spares the kernel its checks for negative indices.
    """

    consumption: Array
    dividends: Array
    error: Array
    source: Array

    @classmethod
    def of(cls, timing: Timing, error: float = 0.0) -> "Layout":
        """The layout for a table's timing, and the standard deviation of that error."""
        h, filters = timing.per_row, (timing.filter("g"), timing.filter("gd"))
        ahead = [np.pad(w, (0, -len(w) % h)).reshape(-1, h)[:, ::-1] for w in filters]
        carries = [(series, k) for series in (G, GD) for k in range(1, len(ahead[series]))]
        elements = [(G, 0), (GD, 0), (X, 0), *carries]
        weights, source = np.zeros((2, len(elements), h)), np.full(len(elements), len(carries) + 1)
        for i, (series, k) in enumerate(elements):
            if series != X:
                weights[series, i] = ahead[series][k]
            if (series, k + 1) in carries:
                source[i] = 1 + carries.index((series, k + 1))
        signs = np.array([{(GD, 0): 1.0, (GD, 1): -1.0}.get(element, 0.0) for element in elements])
        return cls(weights[G], weights[GD], error * signs, source.astype(np.uintp))


@kernel
def _reciprocal(z: Any) -> Any:
    """`1 / z` for an infinitesimal imaginary part, without the cost of complex division."""
    return z.conjugate() * (1 / (z.real * z.real))


@kernel
def system(p: Array, layout: Layout) -> tuple[Array, Array]:
    """The vector's loading on the last row's `x`, and the covariance of the row's shocks to it."""
    consumption, dividends, error, _ = layout
    size, h = consumption.shape
    loading, noise = np.zeros(size, p.dtype), np.zeros((size, size), p.dtype)
    loading[X] = 1
    for i in range(size):
        for j in range(i + 1):
            noise[i, j] = error[i] * error[j]
    variance = p[SIGMA] * p[SIGMA]
    for t in range(h - 1, -1, -1):
        for i in range(size):
            for j in range(i + 1):
                noise[i, j] += variance * (
                    p[PHI_E] * p[PHI_E] * loading[i] * loading[j]
                    + consumption[i, t] * consumption[j, t]
                    + p[PHI_D] * p[PHI_D] * dividends[i, t] * dividends[j, t]
                )
        for i in range(size):
            loading[i] = p[RHO] * loading[i] + consumption[i, t] + p[PHI] * dividends[i, t]
    return loading, noise


@kernel
def run_filter(p: Array, growth: Array, layout: Layout, out: Array, trace: Array) -> None:
    """Put each row's log density in `out`; `growth` has the columns `g` and `gd`.

    `g` is observed first and then `gd`. Unless it is empty, `trace[t]` receives four rows as long
    as the vector: the gains on `g` and on `gd`; the filtered mean, and covariance with `x`; and,
    in the places of `g` and `gd` in those last two, the innovations and their variances.
    """
    loading, noise = system(p, layout)
    size, source, h = len(layout.source), layout.source, layout.consumption.shape[1]
    k = size - X
    # The state's mean and covariance end in a zero, for the elements that continue no carry.
    mean, P = np.zeros(k + 1, p.dtype), np.zeros((k + 1, k + 1), p.dtype)
    V = np.zeros((size, size), p.dtype)
    work = np.zeros((5, size), p.dtype)
    half, gain_g, gain_d, predicted, before = work[0], work[1], work[2], work[3], work[4]
    P[0, 0] = p[PHI_E] * p[PHI_E] * p[SIGMA] * p[SIGMA] / (1 - p[RHO] * p[RHO])
    mean_g, mean_d = h * p[MU_C], h * p[MU_D]
    over_g = over_d = constant = 0 * mean_g
    steady = False
    # Unobserved rows before the first fill the carries, which makes the state stationary.
    for t in range(1 - k, len(growth)):
        if not steady:
            for i in range(size):
                half[i] = P[source[i], 0] + 0.5 * loading[i] * P[0, 0]
                for j in range(i + 1):
                    moved = loading[i] * half[j] + half[i] * loading[j]
                    V[i, j] = noise[i, j] + moved + P[source[i], source[j]]
            if t >= 0:
                if not V[G, G].real > 0:
                    out[:] = np.nan
                    return
                over_g = _reciprocal(V[G, G])
                for i in range(GD, size):
                    gain_g[i] = V[i, G] * over_g
                    V[i, GD] -= gain_g[i] * V[GD, G]
                if not V[GD, GD].real > 0:
                    out[:] = np.nan
                    return
                over_d = _reciprocal(V[GD, GD])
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
        x = mean[0]
        news_g = growth[t, G] - mean_g - mean[source[G]] - loading[G] * x
        news_d = growth[t, GD] - mean_d - mean[source[GD]] - loading[GD] * x - gain_g[GD] * news_g
        out[t] = constant - 0.5 * (news_g * news_g * over_g + news_d * news_d * over_d)
        for i in range(X, size):
            predicted[i] = mean[source[i]] + loading[i] * x
        for i in range(X, size):
            mean[i - X] = predicted[i] + gain_g[i] * news_g + gain_d[i] * news_d
        if len(trace):
            trace[t, 2, G], trace[t, 2, GD] = news_g, news_d
            trace[t, 3, G], trace[t, 3, GD] = V[G, G], V[GD, GD]
            for i in range(size):
                trace[t, 0, i], trace[t, 1, i] = gain_g[i], gain_d[i]
            for i in range(k):
                trace[t, 2, X + i], trace[t, 3, X + i] = mean[i], P[0, i]


@kernel
def log_densities(theta: Array, growth: Array, layout: Layout) -> Array:
    """Each row's log density given the earlier rows, for each row of `theta`."""
    out, no_trace = (
        np.empty((len(theta), len(growth)), theta.dtype),
        np.empty((0, 4, 0), theta.dtype),
    )
    for row in range(len(theta)):
        if abs(theta[row, RHO].real) < 1:
            run_filter(theta[row], growth, layout, out[row], no_trace)
        else:
            out[row] = np.nan
    return out
