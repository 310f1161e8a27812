"""What the log-linear kernel implies for real bonds, and for the sources of the equity premium.

Each function takes the solved matrices of many points, stacked, and a vector of states for each.
"""

from collections.abc import Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.system import EXCESS, LOG_KERNEL, STATES, VARIANCE


def _variances(m: Array, n: int) -> Array:
    """(point, constant and states, shock)."""
    return m[:, [VARIANCE, *range(STATES + n, STATES + 2 * n)], 1 + n :]


def real_yields(m: Array, states: Array, maturities: Sequence[int]) -> Array:
    """(maturity, point): log yields a period. A bond's log price is `p = ln E exp(m' + p')`."""
    n, yields = states.shape[1], {}
    variances, price = _variances(m, n), np.zeros((len(m), 1 + n))
    for periods in range(1, max(maturities) + 1):
        payoff = m[:, LOG_KERNEL] + np.einsum("pj,pjc->pc", price[:, 1:], m[:, STATES : STATES + n])
        payoff[:, 0] += price[:, 0]
        price = payoff[:, : 1 + n] + np.einsum("pk,pjk->pj", payoff[:, 1 + n :] ** 2, variances) / 2
        yields[periods] = -(price[:, 0] + (price[:, 1:] * states).sum(axis=1)) / periods
    return np.array([yields[periods] for periods in maturities])


def premium_by_shock(m: Array, states: Array) -> Array:
    """(shock, point): the parts of `-Cov(m', rm')`, which is `E(rm' - rf) + Var(rm') / 2`."""
    n = states.shape[1]
    slopes = _variances(m, n)
    variances = slopes[:, 0] + np.einsum("pj,pjk->pk", states, slopes[:, 1:])
    return (0.0 - m[:, LOG_KERNEL, 1 + n :] * m[:, EXCESS, 1 + n :] * variances).T
