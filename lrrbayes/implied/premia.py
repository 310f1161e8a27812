"""What a linear pricing kernel implies for real bonds, and for the sources of the equity premium.

Each function takes a batch of systems of `KERNEL_SERIES`, and a vector of states for each.
"""

from collections.abc import Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS
from lrrbayes.statespace.system import LinearSystem

KERNEL_SERIES = ("m", EXCESS)


def real_yields(system: LinearSystem, states: Array, maturities: Sequence[int]) -> Array:
    """(maturity, batch): log yields a period. A bond's log price is `p = ln E exp(m' + p')`."""
    constant = np.zeros(len(states))
    slopes = np.zeros_like(states)
    yields = {}
    for periods in range(1, max(maturities) + 1):
        exposure = system.D[:, 0] + np.einsum("bj,bjk->bk", slopes, system.C)
        jensen = np.einsum("bk,bkj->bj", exposure**2, system.V) / 2
        constant = constant + system.d[:, 0] + jensen[:, 0]
        slopes = system.H[:, 0] + np.einsum("bi,bij->bj", slopes, system.F) + jensen[:, 1:]
        yields[periods] = -(constant + (slopes * states).sum(axis=1)) / periods
    return np.array([yields[periods] for periods in maturities])


def premium_by_shock(system: LinearSystem, states: Array) -> Array:
    """(shock, batch): the parts of `-Cov(m', rm')`, which is `E(rm' - rf) + Var(rm') / 2`."""
    variances = system.V[:, :, 0] + np.einsum("bj,bkj->bk", states, system.V[:, :, 1:])
    return (0.0 - system.D[:, 0] * system.D[:, 1] * variances).T
