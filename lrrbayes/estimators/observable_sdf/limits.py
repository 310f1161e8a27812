"""Soft limits that keep a search among economies that make sense.

No moment of Constantinides and Ghosh's involves the level of prices, so an infinite price ratio
can serve the kernel as a free intercept; nor does any keep the Gaussian variance positive. Each
limit is a moment that is zero within its range and grows with the excess beyond it.
"""

import math
from typing import Any

import numpy as np

from lrrbayes.core.jit import compiled, in_place, log
from lrrbayes.core.typing import Array

NAMES = ("limit z_bar", "limit zm_bar", "limit mean_rf", "limit sigma_w")
# The limits' standard deviations. The price ratios are steep in delta, so theirs are wider.
SOFTNESS = (0.5, 0.3, 0.2, 0.1)
# The width over which a limit's corner is rounded, which keeps the criterion smooth.
_ROUNDING = 0.2
# The three ranges, which `MEANINGS` puts in words. Each lies far beyond any published calibration.
_YEARS_OF_WEALTH = 1000.0
_PRICE_FACTOR = 3.0
_YEARLY_RATE_GAP = 0.04
MEANINGS = (
    f"wealth exceeds {_YEARS_OF_WEALTH:.0f} years of consumption",
    f"the mean price-dividend ratio is a factor of {_PRICE_FACTOR:.0f} from the sample's",
    f"the mean risk-free rate is {_YEARLY_RATE_GAP:.0%} a year from the sample's",
    "the variance's standard deviation exceeds its mean",
)


@in_place
def _ramp(excess: Any) -> Any:
    """Zero, then nearly `excess`, without a kink on which a search would stall."""
    return excess * excess / (excess + _ROUNDING) if excess.real > 0 else 0.0


@in_place
def _size(gap: Any) -> Any:
    return gap if gap.real > 0 else -gap


@compiled
def excess(levels: Array, mean_zm: float, mean_rf: float, per_year: int) -> Array:
    """*Batched.* How far the inversion's `levels` pass each limit, as a share or in logs."""
    out = np.empty_like(levels)
    for row in range(len(levels)):
        z_bar = levels[row, 0]
        zm_bar = levels[row, 1]
        rate = levels[row, 2]
        out[row, 0] = _ramp(z_bar - math.log(_YEARS_OF_WEALTH * per_year))
        out[row, 1] = _ramp(_size(zm_bar - mean_zm) - math.log(_PRICE_FACTOR))
        out[row, 2] = _ramp(_size(rate - mean_rf) * per_year / _YEARLY_RATE_GAP - 1)
        out[row, 3] = _ramp(log(levels[row, 3]))
    return out
