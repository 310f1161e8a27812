"""The linear system that an economy may offer."""

from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array


class LinearSystem(NamedTuple):
    """States `s` of mean zero and series `y`, driven by independent normal shocks `e`:

        s' = F s + C e'        y' = d + H s + D e'        Var(e') = V [1, s]

    Each array has a batch of parameter vectors on its first axis, unless it came from `one`. The
    series are those that were asked for, in that order. A vector without a solution has NaN in `d`.

    Attributes:
        F: (state, state), upper triangular.
        C: (state, shock).
        d: (series,).
        H: (series, state).
        D: (series, shock).
        V: (shock, 1 + state). A shock's variance follows one state at most.
        S: (state, state), the states' stationary covariance.
    """

    F: Array
    C: Array
    d: Array
    H: Array
    D: Array
    V: Array
    S: Array

    def one(self, index: int = 0) -> "LinearSystem":
        """The system of one parameter vector, without the batch's axis."""
        return LinearSystem(*(array[index] for array in self))


def state_limits(system: LinearSystem) -> tuple[Array, Array]:
    """The least and the greatest value of each state at which no variance is negative."""
    levels = system.V[..., :1]
    slopes = system.V[..., 1:]
    zeros = -levels / np.where(slopes == 0, 1, slopes)
    low = np.where(slopes > 0, zeros, -np.inf).max(axis=-2, initial=-np.inf)
    high = np.where(slopes < 0, zeros, np.inf).min(axis=-2, initial=np.inf)
    return low, high
