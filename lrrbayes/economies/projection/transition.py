"""The law of motion of the states that move, and the moments of normal laws like it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from lrrbayes.core.typing import Array
from lrrbayes.statespace.system import LinearSystem, state_limits


@dataclass(frozen=True, eq=False)
class Transition:
    """Next period's states, `g` and `gd`, in that order, given today's states.

    Attributes:
        index: The places among the system's states of those that move; variance states first.
        drift: The means, as a constant and a loading on each state.
        exposure: The loadings on the shocks.
        variance: The shocks' variances, in the form of `drift`.
        low, high: Where each state is held, so that no variance is negative.
    """

    index: Array
    drift: Array
    exposure: Array
    variance: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, growth: LinearSystem) -> "Transition":
        """From the system of `g` and `gd`, without the states that nothing moves."""
        F, C, d, H, D, V, _ = growth
        slopes = V[:, 1:].T
        moving: list[int] = []
        for j in reversed(range(len(F))):
            alive = (V[:, 0] > 0) | slopes[moving].any(axis=0)
            if C[j, alive].any() or F[j, moving].any():
                moving.append(j)
        index = np.array(sorted(moving, key=lambda j: not slopes[j].any()), int)
        constants = np.r_[np.zeros(len(index)), d]
        drift = np.column_stack([constants, np.vstack([F[index], H])[:, index]])
        low, high = state_limits(growth)
        variance = V[:, [0, *(1 + index)]]
        return cls(index, drift, np.vstack([C[index], D]), variance, low[index], high[index])

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.index)

    def variances(self, states: Array) -> Array:
        """The shocks' variances at each row of `states`."""
        return np.maximum(self.variance[:, 0] + states @ self.variance[:, 1:].T, 0)

    def covariance(self, variances: Array) -> Array:
        """The states' stationary covariance, were the shocks' variances always these."""
        exposure = self.exposure[: self.n]
        shocks = (exposure * variances) @ exposure.T
        return solve_discrete_lyapunov(self.drift[: self.n, 1:], shocks) if self.n else shocks

    def spread(self, centre: Array) -> Array:
        """The states' stationary sds, with each variance two of its sds above that at `centre`."""
        sds = np.zeros(self.n)
        for _ in range(self.n):
            variances = self.variances(centre) + 2 * np.abs(self.variance[:, 1:]) @ sds
            sds = np.sqrt(np.maximum(np.diag(self.covariance(variances)), 0))
        return sds

    def tilted_mean(self, tilt: Array) -> Array:
        """The states' mean once the shocks' density is multiplied by `exp(tilt . shocks)`."""
        push = (self.exposure[: self.n] * tilt) @ self.variance
        mean = np.linalg.solve(np.eye(self.n) - self.drift[: self.n, 1:] - push[:, 1:], push[:, 0])
        return np.clip(mean, self.low, self.high)
