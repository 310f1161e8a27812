"""The log-linear equilibrium with endogenous linearisation points, as compiled kernels.

This is Grammig and Schaub's (2014) solution, equations 14-22, rearranged so that nothing divides
by `1 - 1/psi`. With `s = sigma_t^2 - sigma^2`, `b = B1 x + B2 s` and `c = 1/psi - gamma`:

    z  = z_bar + (1 - 1/psi) b               zm = zm_bar + A1_m x + A2_m s
    m' = ln delta - gamma g' + c (kappa1 b' - b - h)

The kernels take one parameter vector `p`, real or complex. Each linearisation point is found in
real numbers; one Newton step at the complex `p` then carries the implicit function theorem's
derivative in its imaginary part.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from lrrbayes._numerics import exp, kernel, log
from lrrbayes._typing import Array
from lrrbayes.economies.longrun.parameters import (
    DELTA,
    GAMMA,
    MU_C,
    MU_D,
    NU,
    PHI,
    PHI_D,
    PHI_E,
    PSI,
    RHO,
    SIGMA,
    SIGMA_W,
)

# Log price ratios are sought between these; beyond the upper, 1 - kappa is near rounding error.
LOWEST, HIGHEST = -12.0, 22.0
# The gaps between scanned points, which halve 1 - kappa, or kappa itself, about twice over.
_SCAN = 0.35


class Pricing(NamedTuple):
    """The pricing kernel: `m' = m0 - x/psi + drift s - gamma sigma_t eta' + e_load sigma_t e'
    + w_load sigma_w w'`."""

    z_bar: Any
    kappa1: Any
    B1: Any
    B2: Any
    h: Any
    m0: Any
    drift: Any
    e_load: Any
    w_load: Any


class Claim(NamedTuple):
    """A claim's log price ratio, `z_bar + A1 x + A2 s`, and its Campbell-Shiller constants."""

    z_bar: Any
    kappa0: Any
    kappa1: Any
    A1: Any
    A2: Any


@kernel
def kappa(z: Any) -> Any:
    """`kappa1` at the log price ratio `z`."""
    return 1 / (1 + exp(-z))


@kernel
def _wealth_terms(k: Any, p: Array) -> tuple[Any, Any, Any]:
    B1 = 1 / (1 - k * p[RHO])
    spread = k * p[PHI_E] * B1
    risk = (1 - p[GAMMA]) * (1 + spread * spread) / 2
    B2 = risk / (1 - k * p[NU])
    vol = k * B2 * p[SIGMA_W]
    return B1, B2, p[MU_C] + risk * p[SIGMA] * p[SIGMA] + (1 - p[GAMMA]) * vol * vol / 2


@kernel
def wealth_target(k: Any, p: Array, log_delta: Any) -> Any:
    """What `ln kappa1` must be for the wealth portfolio, were it `ln k`."""
    return log_delta + (1 - 1 / p[PSI]) * _wealth_terms(k, p)[2]


@kernel
def market_terms(k: Any, p: Array, m: Pricing) -> tuple[Any, Any, Any]:
    """The dividend claim's `A1` and `A2`, and the variance of `m' + rm'` over `sigma_t^2`."""
    A1 = (p[PHI] - 1 / p[PSI]) / (1 - k * p[RHO])
    exposure = k * A1 * p[PHI_E] + m.e_load
    V = p[GAMMA] * p[GAMMA] + p[PHI_D] * p[PHI_D] + exposure * exposure
    return A1, (m.drift + V / 2) / (1 - k * p[NU]), V


@kernel
def market_target(k: Any, p: Array, m: Pricing) -> Any:
    """What `ln kappa1_m` must be for the dividend claim, were it `ln k`."""
    _, A2, V = market_terms(k, p, m)
    vol = (k * A2 + m.w_load) * p[SIGMA_W]
    return m.m0 + p[MU_D] + (V * p[SIGMA] * p[SIGMA] + vol * vol) / 2


def scan_grid() -> Array:
    """Rows of `z`, `kappa` and `ln kappa` at which the root finder looks for a change of sign."""
    z = np.r_[LOWEST, -4.0, -2.0, -1.0, np.arange(0.0, 12.0, _SCAN), np.arange(12.0, HIGHEST + 1)]
    return np.column_stack([z, 1 / (1 + np.exp(-z)), -np.log1p(np.exp(-z))])


_GRID = scan_grid()


@njit(inline="always", error_model="numpy")
def lowest_root(target: Callable[..., float], p: Array, given: Any) -> tuple[float, float]:
    """The lowest `ln k` equal to `target(k, p, given)`, and the slope of the gap between them.

    Both are NaN without a root. The scan is fine enough to see the gap's single hump; where the
    hump is below zero at the scanned points, its top is sought before giving up.
    """
    low = high = f_low = f_high = math.nan
    best, top = 0, -math.inf
    for i in range(len(_GRID)):
        high, f_high = _GRID[i, 0], _GRID[i, 2] - target(_GRID[i, 1], p, given)
        if f_high > 0:
            break
        if f_high > top:
            best, top = i, f_high
        low, f_low = high, f_high
    if not f_high > 0 and 0 < best < len(_GRID) - 1:
        low, right = _GRID[best - 1, 0], _GRID[best + 1, 0]
        f_low = _GRID[best - 1, 2] - target(_GRID[best - 1, 1], p, given)
        left = low
        for _ in range(14):
            high = (left + right) / 2
            k, further = kappa(high), kappa(high + 1e-5)
            f_high = math.log(k) - target(k, p, given)
            if f_high > 0:
                break
            if math.log(further) - target(further, p, given) > f_high:
                left = high
            else:
                right = high
    if not (f_high > 0 and f_low <= 0):
        return math.nan, math.nan

    # Newton's method in ln kappa, where the gap is nearly linear, kept inside the bracket.
    low, high = -math.log1p(math.exp(-low)), -math.log1p(math.exp(-high))
    y, slope = low - f_low * (high - low) / (f_high - f_low), 1.0
    for _ in range(60):
        k = math.exp(y)
        moved: Any = target(complex(k, k * 1e-30), p, given)  # type: ignore[arg-type]
        gap, slope = y - moved.real, 1 - moved.imag * 1e30
        low, high = (low, y) if gap > 0 else (y, high)
        step = gap / slope
        if abs(step) <= 1e-11 * abs(y) + 1e-18:
            y -= step
            break
        y = y - step if low < y - step < high else (low + high) / 2
    return y, slope


@kernel
def linearisation_point(y: float, slope: float, wanted: Any) -> tuple[Any, Any, Any]:
    """`z`, `kappa0` and `kappa1` from the real root `y = ln kappa1` and its complex target."""
    moved = y + (wanted - wanted.real) / slope
    k = exp(moved)
    rest = -math.expm1(y) - (k - k.real)
    z = moved - log(rest)
    return z, -log(rest) - k * z, k


@kernel
def pricing_at(p: Array, y: float, slope: float) -> Pricing:
    """The pricing kernel at `y = ln kappa1`, where the root finder's gap has this `slope`."""
    log_delta, c = log(p[DELTA]), 1 / p[PSI] - p[GAMMA]
    z, _, k = linearisation_point(y, slope, wealth_target(math.exp(y), p, log_delta))
    B1, B2, h = _wealth_terms(k, p)
    m0 = log_delta - p[GAMMA] * p[MU_C] - c * h
    drift = c * B2 * (k * p[NU] - 1)
    return Pricing(z, k, B1, B2, h, m0, drift, c * k * B1 * p[PHI_E], c * k * B2)


@kernel
def _wealth_root(p: Array) -> tuple[float, float]:
    return lowest_root(wealth_target, p, math.log(p[DELTA]))


@kernel
def _market_root(p: Array, m: Pricing) -> tuple[float, float]:
    return lowest_root(market_target, p, m)


@kernel
def pricing(p: Array) -> Pricing:
    """The pricing kernel; NaN where wealth has no finite price."""
    y, slope = _wealth_root(np.ascontiguousarray(p.real))
    return pricing_at(p, y, slope)


@kernel
def equilibrium(p: Array) -> tuple[Pricing, Claim]:
    """The pricing kernel and the dividend claim; NaN where either has no finite price."""
    real = np.ascontiguousarray(p.real)
    y, slope = _wealth_root(real)
    m = pricing_at(p, y, slope)
    if not math.isnan(y):
        y, slope = _market_root(real, pricing_at(real, y, slope))
    z, kappa0, k = linearisation_point(y, slope, market_target(math.exp(y), p, m))
    A1, A2, _ = market_terms(k, p, m)
    return m, Claim(z, kappa0, k, A1, A2)


@kernel
def risk_free(p: Array, m: Pricing) -> tuple[Any, Any, Any]:
    """The risk-free rate's mean and its loadings on `x` and `s`."""
    half = (p[GAMMA] * p[GAMMA] + m.e_load * m.e_load) / 2
    vol = m.w_load * p[SIGMA_W]
    return -m.m0 - half * p[SIGMA] * p[SIGMA] - vol * vol / 2, 1 / p[PSI], -m.drift - half
