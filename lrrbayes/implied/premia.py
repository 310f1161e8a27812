"""What a linear pricing kernel implies for single payments, and for the equity premium's sources.

Each function takes a batch of systems, and a vector of states for each.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS
from lrrbayes.economies.base import TermStructure
from lrrbayes.statespace.system import LinearSystem

KERNEL_SERIES = ("m", EXCESS)
STRIP_SERIES = ("m", "gd")


def single_payments(system: LinearSystem, leverage: float) -> Iterator[tuple[Array, Array, Array]]:
    """For the maturities 1, 2, ..., a payment whose growth is `leverage` times that of dividends.

    The systems are of `STRIP_SERIES`. The log price over today's payment solves
    `p = ln E exp(m' + leverage gd' + p')`. This gives its constant, its slopes on the states, and
    the loadings of its return on the shocks.
    """
    weights = np.array([1.0, leverage])
    constant = np.zeros(len(system.d))
    slopes = np.zeros_like(system.H[:, 0])
    while True:
        loadings = leverage * system.D[:, 1] + np.einsum("bj,bjk->bk", slopes, system.C)
        jensen = np.einsum("bk,bkj->bj", (system.D[:, 0] + loadings) ** 2, system.V) / 2
        constant = constant + system.d @ weights + jensen[:, 0]
        slopes = weights @ system.H + np.einsum("bi,bij->bj", slopes, system.F) + jensen[:, 1:]
        yield constant, slopes, loadings


def _shock_variances(system: LinearSystem, states: Array) -> Array:
    return system.V[:, :, 0] + np.einsum("bj,bkj->bk", states, system.V[:, :, 1:])


def term_structure(system: LinearSystem, states: Array, maturities: Sequence[int]) -> TermStructure:
    """Of systems of `STRIP_SERIES`, as arrays (maturity, batch)."""
    variances = _shock_variances(system, states)
    payments = zip(single_payments(system, 0.0), single_payments(system, 1.0), strict=True)
    rows = []
    for periods in range(1, max(maturities) + 1):
        (constant, slopes, _), (_, _, loadings) = next(payments)
        if periods in maturities:
            log_yield = -(constant + (slopes * states).sum(axis=1)) / periods
            premium = 0.0 - (system.D[:, 0] * loadings * variances).sum(axis=1)
            rows.append((log_yield, premium, (loadings**2 * variances).sum(axis=1)))
    return TermStructure(*np.array(rows).swapaxes(0, 1))


def premium_by_shock(system: LinearSystem, states: Array) -> Array:
    """(shock, batch): the parts of `-Cov(m', rm')`, which is `E(rm' - rf) + Var(rm') / 2`.

    The systems are of `KERNEL_SERIES`.
    """
    variances = _shock_variances(system, states)
    return (0.0 - system.D[:, 0] * system.D[:, 1] * variances).T
