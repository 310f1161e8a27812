"""Impulse responses of a linear system, and its forecast errors by shock."""

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.statespace.system import LinearSystem


def impulse_responses(system: LinearSystem, horizon: int) -> Array:
    """(batch, period, shock, series): responses to one sd, from impact to `horizon` periods on.

    A shock's sd is that at its mean variance.
    """
    sds = np.sqrt(system.V[:, None, :, 0])
    responses = [system.D * sds]
    states = system.C * sds
    for _ in range(horizon):
        responses.append(system.H @ states)
        states = system.F @ states
    return np.transpose(responses, (1, 0, 3, 2))


def variance_shares(responses: Array) -> Array:
    """From `impulse_responses`, each shock's share of the forecast variance at each horizon.

    They are NaN where a series is known in advance.
    """
    variances = np.cumsum(responses**2, axis=1)
    with np.errstate(invalid="ignore"):
        return variances / variances.sum(axis=2, keepdims=True)
