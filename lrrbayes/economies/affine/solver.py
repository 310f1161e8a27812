"""The log-linear equilibrium of an affine economy, with endogenous linearisation points.

docs/economies.md gives the formulas. Nothing divides by `r = 1 - 1/psi`, except the
original form of valuation risk, which has an asymptote there. `solve_matrices` writes these rows:

    WEALTH       h,        B,            Q      wealth's risk-adjusted growth and exposures
    LOG_KERNEL   m0,       M,            L
    PAYOFF       the log kernel plus dividend growth
    CLAIM        ln km,    km A,         R      the dividend claim's ratio and exposures

and then the prices. A portfolio has the last two in its own `ClaimRows`, and is priced as the
market is. Each linearisation point is found in real numbers; one Newton step
on the complex matrix then carries the implicit function theorem's derivative.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, inlined, log, reciprocal
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.matrix import (
    DELTA,
    GAMMA,
    LAST_WEALTH,
    LOG_KERNEL,
    MARKET_ROWS,
    PSI,
    REVISED,
    RF,
    STATES,
    VALUATION,
    VARIANCE,
    WEALTH,
    ClaimRows,
    G,
    portfolio_rows,
)
from lrrbayes.economies.log_linear import HIGHEST_RATIO

# No log price ratio is sought below this, where the price is a few millionths of a payment.
_LOWEST_RATIO = -12.0
# The gaps between scanned points, which halve 1 - kappa, or kappa itself, about twice over.
_SCAN = 0.35
# A gap that only rises has no hump to miss, so every fifth point is enough.
_STRIDE = 5
_Z = np.r_[_LOWEST_RATIO, -4, -2, -1, np.arange(0, 12, _SCAN), np.arange(12, HIGHEST_RATIO + 1)]
_KAPPA = 1 / (1 + np.exp(-_Z))
_LOG_KAPPA = -np.log1p(np.exp(-_Z))


class Ratio(NamedTuple):
    """A claim's mean log price ratio and its Campbell-Shiller constants; NaN without a price."""

    mean: Any
    kappa0: Any
    kappa1: Any


class Equation(NamedTuple):
    """The equation of a linearisation point: `ln k = base + scale * adjusted_growth(k)`.

    The claim's growth is the row `source`, `risk` times half its variance is added to it, and
    its exposures go in the row `out`.
    """

    source: int
    out: int
    risk: Any
    base: Any
    scale: Any


@in_place
def wealth_equation(m: Array) -> Equation:
    """That of `kappa1`."""
    return Equation(G, WEALTH, 1 - m[GAMMA, 0], log(m[DELTA, 0]), 1 - reciprocal(m[PSI, 0]))


@in_place
def claim_equation(m: Array, rows: ClaimRows) -> Equation:
    """That of a dividend claim's `kappa1`."""
    zero = 0 * m[GAMMA, 0]
    return Equation(rows.payoff, rows.claim, zero + 1, zero, zero + 1)


@in_place
def adjusted_growth(m: Array, n: int, equation: Equation, k: Any, valuation: Any) -> Any:
    """A claim's risk-adjusted mean growth at `kappa1 = k`; fills in its exposures.

    `valuation` is the weight of the valuation shock in the claim's growth. The states come in an
    order in which each one's loading needs only earlier ones, so a single pass solves for all.
    """
    source = equation.source
    out = equation.out
    half = 0.5 * equation.risk
    shocks = range(1 + n, m.shape[1])
    for c in shocks:
        m[out, c] = m[source, c]
    for j in range(n):
        # State j raises the claim's growth directly, through the states that follow it, and
        # through the variances that it sets. Its loading is the present value of that.
        drift = m[source, 1 + j] + valuation * m[VALUATION, 1 + j]
        for i in range(j):
            drift += m[out, 1 + i] * m[STATES + i, 1 + j]
        for c in shocks:
            if m[STATES + n + j, c] != 0:
                drift += half * m[out, c] * m[out, c] * m[STATES + n + j, c]
        loading = k * drift * reciprocal(1 - k * m[STATES + j, 1 + j])
        m[out, 1 + j] = loading
        for c in shocks:
            if m[STATES + j, c] != 0:
                m[out, c] += loading * m[STATES + j, c]
    variance = 0 * half
    for c in shocks:
        variance += m[out, c] * m[out, c] * m[VARIANCE, c]
    m[out, 0] = m[source, 0] + half * variance
    return m[out, 0]


@in_place
def _gap(m: Array, n: int, equation: Equation, y: float, k: float) -> float:
    """How far `y = ln k` exceeds what the equation asks, with no valuation shock."""
    return y - equation.base - equation.scale * adjusted_growth(m, n, equation, k, 0.0)


@in_place
def _bracket(m: Array, n: int, equation: Equation) -> tuple[float, float, float, float]:
    """Two values of `ln k` around the gap's lowest root, and the gaps there; NaN without one.

    If risk raises `ln k`, no root lies below the riskless value, and the scan from there is fine
    enough to see the gap's humps. Where the highest is below zero at the scanned points, its top
    is sought before giving up. If risk lowers `ln k` the gap only rises, and long strides serve.
    """
    first = 0
    stride = _STRIDE
    if equation.scale * equation.risk >= 0:
        riskless = equation.base + equation.scale * m[equation.source, 0]
        first = max(np.searchsorted(_LOG_KAPPA, riskless) - 1, 0)
        stride = 1
    low = f_low = math.nan
    best = 0
    top = -math.inf
    for at in range(first, len(_Z) + stride - 1, stride):
        i = min(at, len(_Z) - 1)
        f_high = _gap(m, n, equation, _LOG_KAPPA[i], _KAPPA[i])
        if f_high > 0:
            return low, f_low, _LOG_KAPPA[i], f_high
        if f_high > top:
            best = i
            top = f_high
        low = _LOG_KAPPA[i]
        f_low = f_high
    if 0 < best < len(_Z) - 1:
        low = left = _LOG_KAPPA[best - 1]
        right = _LOG_KAPPA[best + 1]
        f_low = _gap(m, n, equation, low, _KAPPA[best - 1])
        for _ in range(14):
            high = -math.sqrt(left * right)
            f_high = _gap(m, n, equation, high, math.exp(high))
            further = high * (1 - 1e-5)
            if f_high > 0:
                return low, f_low, high, f_high
            if _gap(m, n, equation, further, math.exp(further)) > f_high:
                left = high
            else:
                right = high
    return math.nan, math.nan, math.nan, math.nan


@in_place
def _lowest_root(m: Array, n: int, equation: Equation) -> float:
    """The lowest `ln k` that solves the equation, by Anderson and Bjorck's false position."""
    far, f_far, y, gap = _bracket(m, n, equation)
    if not f_far <= 0:
        return math.nan
    for _ in range(100):
        step = gap * (y - far) / (gap - f_far)
        if abs(step) <= 1e-9 * abs(y):
            return y - step
        f_next = _gap(m, n, equation, y - step, math.exp(y - step))
        if (f_next > 0) == (gap > 0):
            f_far *= 1 - f_next / gap if abs(f_next) < abs(gap) else 0.5
        else:
            far = y
            f_far = gap
        y = y - step
        gap = f_next
    return y


@in_place
def _growth_at(m: Array, n: int, equation: Equation, h: Any) -> Any:
    """The adjusted growth at `ln k = base + scale * h`, which a solution makes equal to `h`."""
    rise = equation.scale * h
    k = exp(equation.base + rise)
    valuation = 0 * h
    if equation.out == WEALTH and _has_valuation(m, n):
        # (k - omega) / (r k), where omega is delta in the revised form and zero in the original.
        if m[REVISED, 0].real == 0:
            valuation = reciprocal(equation.scale)
        elif abs(rise.real) < 3e-3:
            valuation = h * (
                1 - rise * (1 / 2 - rise * (1 / 6 - rise * (1 / 24 - rise * (1 / 120))))
            )
        else:
            valuation = (1 - exp(-rise)) * reciprocal(equation.scale)
    return adjusted_growth(m, n, equation, k, valuation)


@in_place
def _has_valuation(m: Array, n: int) -> bool:
    found = False
    for j in range(n):
        found |= m[VALUATION, 1 + j].real != 0
    return found


@in_place
def _continued_root(m: Array, n: int, equation: Equation, y: float) -> float:
    """Wealth's `h` under valuation risk, by the secant method from the root `y` without it.

    Near `psi = 1` the equation gains far roots with no economic meaning, so the lowest will not do.
    """
    if not math.isnan(y):
        h = adjusted_growth(m, n, equation, math.exp(y), 0.0)
    elif equation.risk * equation.scale < 0:
        # Valuation risk then lowers the price, which may make it finite.
        h = (_LOG_KAPPA[-1] - equation.base) / equation.scale
    else:
        return math.nan
    gap = h - _growth_at(m, n, equation, h)
    step = math.copysign(1e-8, equation.scale)
    for _ in range(60):
        while equation.base + equation.scale * (h - step) >= 0 and abs(step) > 1e-20:
            step /= 2
        moved = h - step - _growth_at(m, n, equation, h - step)
        slope = (gap - moved) / step
        if not slope > 0:
            break
        h = h - step
        gap = moved
        step = moved / slope
        if abs(step) <= 1e-9 * abs(h) + 1e-14:
            return h - step
    return math.nan


@in_place
def _ratio_at(m: Array, n: int, equation: Equation, h: float) -> Ratio:
    """The ratio at the real root `h`, with its derivative; leaves the exposures there in `m`."""
    root = h + 0 * equation.base
    wanted = _growth_at(m, n, equation, root)
    if wanted.imag != 0:
        # The imaginary part of `h - growth(h)` is linear in that of `h`, and must vanish.
        nudge = wanted - wanted.real
        slope = 1 - (_growth_at(m, n, equation, root + nudge) - wanted).imag / nudge.imag
        root += nudge * (1 / slope)
        _growth_at(m, n, equation, root)
    return _ratio_of(equation.base + equation.scale * root)


@in_place
def _ratio_of(y: Any) -> Ratio:
    """The ratio whose `ln kappa1` is `y`."""
    k = exp(y)
    log_rest = log(-math.expm1(y.real) - (k - k.real))
    return Ratio(y - log_rest, -log_rest - k * (y - log_rest), k)


@in_place
def _price_bills(m: Array, n: int) -> None:
    """From wealth's exposures, the log kernel and the risk-free rate."""
    inverse = reciprocal(m[PSI, 0])
    c = inverse - m[GAMMA, 0]
    omega = m[REVISED, 0] * m[DELTA, 0]
    # The linear terms: `-g'/psi + a - omega a'`, and `c` times the shocks to wealth.
    for column in range(m.shape[1]):
        value = -inverse * m[G, column]
        for j in range(n):
            value -= omega * m[VALUATION, 1 + j] * m[STATES + j, column]
        m[LOG_KERNEL, column] = value + (
            m[VALUATION, column] if column <= n else c * m[WEALTH, column]
        )
    m[LOG_KERNEL, 0] += log(m[DELTA, 0])
    # The Jensen terms: of the mean variances in column 0, and of their slopes in the others.
    for column in range(1 + n):
        variances = STATES + n + column - 1 if column else VARIANCE
        of_wealth = of_kernel = 0 * c
        for k in range(1 + n, m.shape[1]):
            of_wealth += m[WEALTH, k] * m[WEALTH, k] * m[variances, k]
            of_kernel += m[LOG_KERNEL, k] * m[LOG_KERNEL, k] * m[variances, k]
        m[LOG_KERNEL, column] -= 0.5 * c * (1 - m[GAMMA, 0]) * of_wealth
        m[RF, column] = -m[LOG_KERNEL, column] - 0.5 * of_kernel


@compiled
def rates_at(matrices: Array, n: int, y: float) -> Array:
    """Each mean risk-free rate if `ln kappa1` were `y` and wealth bore no valuation risk."""
    rates = np.empty(len(matrices))
    for b in range(len(matrices)):
        m = matrices[b]
        adjusted_growth(m, n, wealth_equation(m), math.exp(y), 0.0)
        _price_bills(m, n)
        rates[b] = m[RF, 0]
    return rates


def existence(m: Array, n: int) -> float:
    """`LogLinear.existence`, which is wealth's equation at `kappa1 = 1`."""
    equation = wealth_equation(m)
    weight = 0.0 if m[REVISED, 0] or not equation.scale else 1 / equation.scale
    with np.errstate(over="ignore"):
        growth = adjusted_growth(m.copy(), n, equation, 1.0, weight)
        return float(np.exp(equation.base + equation.scale * growth))


@in_place
def _wealth_root(real: Array, n: int) -> float:
    """Wealth's `h` in a filled matrix of real numbers; NaN without a price."""
    if not (real[PSI, 0] > 1e-100 and real[DELTA, 0] > 0):
        return math.nan
    equation = wealth_equation(real)
    y = _lowest_root(real, n, equation)
    if _has_valuation(real, n):
        h = _continued_root(real, n, equation, y)
    elif abs(equation.scale) > 1e-3:
        h = (y - equation.base) / equation.scale
    else:
        h = adjusted_growth(real, n, equation, math.exp(y), 0.0)
    return h if equation.base + equation.scale * h < 0 else math.nan


@in_place
def _price_wealth(m: Array, n: int, wealth: Ratio) -> None:
    """Given wealth's ratio and exposures, write the log kernel and the risk-free rate."""
    m[LAST_WEALTH, 0] = wealth.mean
    for j in range(n):
        m[LAST_WEALTH, 1 + j] = m[WEALTH, 1 + j] * reciprocal(wealth.kappa1)
    _price_bills(m, n)


@in_place
def _price_claim(m: Array, n: int, rows: ClaimRows, ratio: Ratio) -> None:
    """Given a dividend claim's ratio and exposures, write its prices."""
    # `gain` is `kappa1 zm'`, so the return is `gain - zm + gd'` up to its constant.
    over = reciprocal(ratio.kappa1)
    for column in range(1, m.shape[1]):
        gain = 0 * over
        for j in range(n):
            gain += m[rows.claim, 1 + j] * m[STATES + j, column]
        m[rows.zm, column] = gain * over
        if column <= n:
            m[rows.last_zm, column] = m[rows.claim, column] * over
        m[rows.rm, column] = gain - m[rows.last_zm, column] + m[rows.gd, column]
    m[rows.zm, 0] = m[rows.last_zm, 0] = ratio.mean
    m[rows.rm, 0] = ratio.kappa0 + (ratio.kappa1 - 1) * ratio.mean + m[rows.gd, 0]
    for column in range(m.shape[1]):
        m[rows.excess, column] = m[rows.rm, column] - m[RF, column]


@in_place
def _keep(ratio: Ratio, out: Array) -> bool:
    """Copy a ratio into `out`; false if there is no price."""
    for i, value in enumerate(ratio):
        out[i] = value
    return not math.isnan(ratio.mean.real)


@in_place
def _are_equal(first: Array, second: Array) -> bool:
    for row in range(len(first)):
        for column in range(first.shape[1]):
            if first[row, column] != second[row, column]:
                return False
    return True


@inlined
def solve_matrices(matrices: Array, usable: Array, n: int, portfolios: int) -> Array:
    """Complete the `usable` matrices, and mark as unusable those in which a claim has no price.

    The claims are wealth, the market and the first `portfolios`. Returns an array (batch, claim,
    field of `Ratio`).
    """
    ratios = np.full((len(matrices), 2 + portfolios, 3), math.nan, matrices.dtype)
    reals = np.ascontiguousarray(matrices.real)
    roots = np.empty(2 + portfolios)
    # The rows of one complex-step Jacobian have the same real parts, and so the same roots.
    repeated = False
    for b in range(len(matrices)):
        m = matrices[b]
        real = reals[b]
        known = repeated
        repeated = b + 1 < len(reals) and _are_equal(real, reals[b + 1])
        if not known:
            roots[0] = _wealth_root(real, n) if usable[b] else math.nan
        usable[b] = not math.isnan(roots[0])
        if usable[b]:
            wealth = _ratio_at(m, n, wealth_equation(m), roots[0])
            _price_wealth(m, n, wealth)
            usable[b] = _keep(wealth, ratios[b, 0])
        for number in range(1, 2 + portfolios if usable[b] else 0):
            rows = portfolio_rows(n, number - 2) if number > 1 else MARKET_ROWS
            for column in range(m.shape[1]):
                m[rows.payoff, column] = m[LOG_KERNEL, column] + m[rows.gd, column]
                real[rows.payoff, column] = m[rows.payoff, column].real
            if not known:
                roots[number] = _lowest_root(real, n, claim_equation(real, rows))
            if math.isnan(roots[number]):
                usable[b] = False
                continue
            ratio = _ratio_at(m, n, claim_equation(m, rows), roots[number])
            _price_claim(m, n, rows, ratio)
            usable[b] &= _keep(ratio, ratios[b, number])
        # Without wealth's price no claim's root was sought.
        repeated &= not math.isnan(ratios[b, 0, 0].real)
    return ratios


@compiled
def next_root(m: Array, n: int, equation: Equation, lowest: float) -> float:
    """A ratio just above a second root of the equation, or NaN; `m` is left as it was."""
    scratch = m.copy()
    for i in range(len(_Z)):
        if _Z[i] > lowest and _gap(scratch, n, equation, _LOG_KAPPA[i], _KAPPA[i]) < 0:
            return _Z[i]
    return math.nan
