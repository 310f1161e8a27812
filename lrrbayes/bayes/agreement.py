"""Whether two sets of paired draws follow the same law."""

from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array

# The quantiles at which draws are counted.
_LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
# A gap of this many standard errors arises by chance in about one comparison in a hundred.
_STANDARD_ERRORS = 3.7
# A smaller gap would not change a reported interval, however many draws establish it.
_NEGLIGIBLE = 0.01


class Gap(NamedTuple):
    """The largest difference between two sets' shares of draws below a quantile.

    Attributes:
        size: That difference.
        within_noise: Whether chance would explain every such difference.
    """

    size: float
    within_noise: bool

    @classmethod
    def between(cls, first: Array, second: Array) -> "Gap":
        """Each has a row for each pair and a column for each variable. Pairs with NaN are left out.

        If the two follow one law, a pair that straddles a quantile is as likely to do so one way as
        the other (McNemar's test).
        """
        usable = ~np.isnan(first + second).any(axis=1)
        if not usable.any():
            return cls(0.0, True)
        first, second = first[usable], second[usable]
        edges = np.quantile(np.vstack([first, second]), _LEVELS, axis=0)[:, None]
        below, also_below = first <= edges, second <= edges
        excess = np.abs(below.sum(axis=1) - also_below.sum(axis=1))
        noise = _STANDARD_ERRORS * np.sqrt((below != also_below).sum(axis=1))
        allowed = np.maximum(noise, _NEGLIGIBLE * len(first))
        return cls(float(excess.max() / len(first)), bool((excess <= allowed).all()))
