"""Fixed nodes for expectations over a disaster's normal score.

The depth of a disaster has a continuous derivative in its score even at the kink, so the
trapezoid rule does well. The nodes reach sixty standard deviations, because `z^gamma` moves the
weight that far out when `gamma` is near the tail exponent.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, logsumexp

from lrrbayes.core.typing import Array

# Even steps in asinh(score / 3): dense near zero, and from -6 to 60 standard deviations.
_GRID = np.linspace(-1.45, 3.7, 80)
SCORES = 3 * np.sinh(_GRID)
LOG_SURVIVAL = log_ndtr(-SCORES)
_UNSCALED = np.log(np.cosh(_GRID)) - SCORES**2 / 2
LOG_WEIGHTS = _UNSCALED - logsumexp(_UNSCALED)
WEIGHTS = np.exp(LOG_WEIGHTS)


def conditional_mean(correlation: float) -> Array:
    """The matrix from `f` at the nodes to `E[f(y') | y]` there, for correlated normal scores."""
    noise, weights = hermegauss(48)
    points = correlation * SCORES[:, None] + np.sqrt(1 - correlation**2) * noise
    basis = CubicSpline(SCORES, np.eye(len(SCORES)))(np.clip(points, SCORES[0], SCORES[-1]))
    return np.einsum("jki,k->ij", basis, weights / weights.sum())
