"""The law of motion of the states that move, and the moments of normal laws like it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.paths import variance_floors
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import GD, STATES, VARIANCE, G


@dataclass(frozen=True, eq=False)
class Law:
    """Next period's states, `g` and `gd`, in that order, given today's states.

    Attributes:
        index: The places among the point's states of those that move; variance states first.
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
    def of(cls, point: Point) -> "Law":
        """Without the states that nothing moves."""
        m, n = point.matrix, len(point.states)
        own, slopes = m[STATES : STATES + n], m[STATES + n : STATES + 2 * n, 1 + n :]
        moving: list[int] = []
        for j in reversed(range(n)):
            alive = (m[VARIANCE, 1 + n :] > 0) | slopes[moving].any(axis=0)
            if own[j, 1 + n :][alive].any() or own[j, 1:][moving].any():
                moving.append(j)
        index = np.array(sorted(moving, key=lambda j: not slopes[j].any()), int)
        rows, (low, high) = m[[*(STATES + index), G, GD]], variance_floors(m, n)[:2]
        variance = np.column_stack([m[VARIANCE, 1 + n :], slopes[index].T])
        drift = rows[:, [0, *(1 + index)]]
        return cls(index, drift, rows[:, 1 + n :], variance, low[index], high[index])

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
