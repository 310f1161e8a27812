"""An economy whose continuation value is known in closed form, for checking the estimator."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import signal

from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_count, require_seed
from lrrbayes.estimators.sieve.kalman import Innovations

# Periods discarded, after which a state with persistence 0.995 has forgotten its start.
_BURN_IN = 2000


def simulate_economy(
    growth: Innovations,
    n: int,
    *,
    delta: float,
    gamma: float,
    exposures: Sequence[float] = (2.0, 4.0, 6.0),
    noise: float = 0.03,
    frequency: str = "quarterly",
    seed: int = 0,
) -> Data:
    """`n` periods of a Gaussian economy with `psi = 1`, in which every return is priced exactly.

    The columns are `g`, `rf`, a return `r1`, `r2`, ... for each exposure, the state `x`, and
    `log_value`, the true log ratio of continuation value to consumption.

    Args:
        growth: The process of consumption growth.
        n: The number of periods.
        delta: The discount factor.
        gamma: Risk aversion.
        exposures: Each log return's loading on the innovation to growth.
        noise: The standard deviation of each return's own, unpriced shock.
        frequency: What the table calls a period.
        seed: The same seed gives the same table.

    Returns:
        The table.

    Examples:
        >>> from lrrbayes.economies import sieve
        >>> growth = sieve.Innovations(mu=0.005, phi=0.8, gain=0.3, sigma=0.005)
        >>> len(sieve.simulate_economy(growth, 100, delta=0.99, gamma=10))
        100
    """
    total = _BURN_IN + require_count("n", n, 8, 2_000_000)
    if not np.isfinite([gamma, noise, *exposures]).all():
        raise SettingsError("gamma, noise and the exposures must be finite numbers")
    intercept, slope = growth.log_value(delta, gamma)
    rng = np.random.default_rng(require_seed(seed))
    shocks = growth.sigma * rng.standard_normal(total + 1)
    state = signal.lfilter([growth.gain], [1, -growth.phi], shocks)
    expected = growth.mu + growth.loading * state[:-1]
    state = state[1:]
    shocks = shocks[1:]
    # The log kernel loads on the innovation with minus `price`, and `ln E M = -rf`.
    price = 1 + (gamma - 1) * (1 + slope * growth.gain)
    variance = growth.sigma**2
    rf = -math.log(delta) + expected - (price - 0.5) * variance
    table = {"g": expected + shocks, "rf": rf}
    for i, exposure in enumerate(exposures, 1):
        premium = price * exposure * variance - (exposure**2 * variance + noise**2) / 2
        table[f"r{i}"] = rf + premium + exposure * shocks + noise * rng.standard_normal(total)
    frame = pd.DataFrame({**table, "x": state, "log_value": intercept + slope * state})
    return Data(frame.iloc[_BURN_IN:].reset_index(drop=True), frequency, source="simulated")
