"""A log-linear solution under Epstein-Zin preferences, in the symbols of docs/economies.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.statespace.system import LinearSystem

# No log price ratio is sought above this, where 1 - kappa1 is near rounding error.
HIGHEST_RATIO = 22.0


class Claim(NamedTuple):
    """The price of wealth or of dividends.

    Attributes:
        mean: The mean log ratio of price to one period's payment.
        kappa0, kappa1: Campbell and Shiller's constants.
        growth: The risk-adjusted mean growth: `h` for wealth.
        on_states: `B` for wealth, and `kappa1 A` for dividends.
        on_shocks: `Q` for wealth, and `R` for dividends.
    """

    mean: float
    kappa0: float
    kappa1: float
    growth: float
    on_states: Array
    on_shocks: Array


@dataclass(frozen=True, eq=False)
class LogLinear:
    """An economy at one parameter vector, with whichever log-linear prices exist.

    Attributes:
        states: Their names.
        growth: The system of `g` and `gd`, without a batch's axis.
        delta, gamma, psi: The preferences.
        valuation: One for the state that shifts time preference, and zero for the others.
        omega: The weight of next period's valuation shock: `delta`, or zero in the original form.
        existence: Borovicka and Stachurski's (2020) `delta M^(1 - 1/psi)`. Utility exists if it is
            below one. It takes in the original form of valuation risk, but not the revised form,
            whose discount factor is not lognormal.
        wealth, market: The claims to consumption and to dividends.
        kernel: The system of the log pricing kernel and the risk-free rate, if wealth has a price.
    """

    states: tuple[str, ...]
    growth: LinearSystem
    delta: float
    gamma: float
    psi: float
    valuation: Array
    omega: float
    existence: float
    wealth: Claim | None
    market: Claim | None
    kernel: LinearSystem | None

    @property
    def price_loadings(self) -> Array:
        """Of the log price-dividend ratio on the states."""
        assert self.market is not None
        return self.market.on_states / self.market.kappa1

    @property
    def wealth_loadings(self) -> Array:
        """Of the log wealth-consumption ratio on the states."""
        assert self.wealth is not None
        total = (1 - 1 / self.psi) * self.wealth.on_states + self.omega * self.valuation
        return total / self.wealth.kappa1

    @property
    def existence_is_decisive(self) -> bool:
        """Whether `existence` takes in all that moves."""
        return not (self.omega and self.valuation @ np.diag(self.growth.S))

    @property
    def lacks_utility(self) -> bool:
        """Whether `existence` shows that utility does not exist."""
        return self.existence >= 1 and (self.existence_is_decisive or self.wealth is None)

    def variance_mean(self, state: str) -> float:
        """The mean of the variance from which `state` is the deviation; zero if it is none."""
        if state in self.states:
            slopes = self.growth.V[:, 1 + self.states.index(state)]
            for k in np.flatnonzero(slopes):
                return float(self.growth.V[k, 0] / slopes[k])
        return 0.0
