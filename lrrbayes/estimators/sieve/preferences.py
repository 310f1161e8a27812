"""What recursive utility implies, given the path of `w`, the log of value over consumption.

`theta` is `(delta, gamma, psi)`. A path has one more element than `growth`: its initial value.
"""

import math

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array


@compiled
def consumption_share(theta: Array, w: float) -> float:
    """Consumption over wealth, `(1 - delta) v^(1 / psi - 1)`."""
    return (1 - theta[0]) * math.exp((1 / theta[2] - 1) * w)


@compiled
def surprises(theta: Array, w: Array, growth: Array) -> Array:
    """The log of each period's continuation value over its certainty equivalent a period before.

    The utility recursion gives that certainty equivalent from `w`. It is NaN where `w` implies
    less wealth than one period's consumption.
    """
    e = 1 - 1 / theta[2]
    odds = (1 - theta[0]) / theta[0]
    out = np.empty(len(growth))
    for t in range(len(growth)):
        gap = odds * w[t] if e == 0 else math.log1p(-odds * math.expm1(-e * w[t])) / e
        out[t] = w[t + 1] + growth[t] - w[t] - gap
    return out


@compiled
def pricing_kernel(theta: Array, surprise: Array, growth: Array) -> Array:
    """`M = delta exp(-g / psi + (1 / psi - gamma) surprise)`, positive by construction."""
    out = np.empty(len(growth))
    for t in range(len(growth)):
        out[t] = theta[0] * math.exp((surprise[t] - growth[t]) / theta[2] - theta[1] * surprise[t])
    return out


def recursion_errors(theta: Array, surprise: Array) -> Array:
    """Errors whose mean is zero if the certainty equivalent is the one the data deliver.

    They are the pricing errors of the return on wealth over `1 - gamma`; without the divisor
    they would vanish for any function at `gamma = 1`.
    """
    power = 1 - theta[1]
    return surprise if power == 0 else np.expm1(power * surprise) / power


def wealth(theta: Array, w: Array, growth: Array) -> tuple[Array, Array]:
    """The log wealth-consumption ratio, and the log return `W[t] / (W[t-1] - C[t-1])`."""
    share = np.array([consumption_share(theta, value) for value in w])
    ratio = -np.log(share)
    return ratio, growth + np.diff(ratio) - np.log1p(-share[:-1])
