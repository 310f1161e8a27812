"""`E[G^-gamma X]` for each payoff `X` in the economy with disasters: by quadrature or simulation.

Regular periods are draws from the sample, so their share is a sample mean and needs no draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.estimators.disasters.likelihood import law_at
from lrrbayes.estimators.disasters.quadrature import LOG_SURVIVAL, LOG_WEIGHTS, conditional_mean
from lrrbayes.estimators.disasters.returns import (
    GAUSSIAN,
    Dependence,
    DisasterShocks,
    Gaussian,
    Market,
)

# From step-one parameters (batch, 4), risk aversions (batch, k) and the regular means
# (batch, k, payoffs), to the means in a disaster (batch, k, payoffs).
InDisaster = Callable[[Array, Array, Array], Array]
# How many numbers a working array holds: small enough to stay in the processor's cache.
_BLOCK = 200_000


@dataclass(frozen=True, eq=False)
class DisasterEconomy:
    """Regular periods, and with some probability a disaster."""

    market: Market
    in_disaster: InDisaster

    def discounted(self, risk: Array, gamma: Array) -> Array:
        """The means, (batch, k, payoffs), for rows of step-one parameters and `k` risk aversions.

        NaN where they are infinite.
        """
        rows = max(1, _BLOCK // (len(self.market.growth) * gamma.shape[1]))
        means = np.empty((*gamma.shape, self.market.payoffs.shape[1]))
        with np.errstate(all="ignore"):
            for start in range(0, len(gamma), rows):
                block = slice(start, start + rows)
                regular = self.market.discounted(gamma[block])
                p = risk[block, 3, None, None]
                disaster = self.in_disaster(risk[block], gamma[block], regular)
                means[block] = (1 - p) * regular + p * disaster
        return np.where(np.isfinite(means).all(axis=2, keepdims=True), means, np.nan)


def exact(market: Market, dependence: Dependence, threshold: float, cap: float) -> DisasterEconomy:
    """The limit of an endless simulation: closed forms, and quadrature for the copula."""
    correlations = market.correlations(dependence)

    def gaussian(risk: Array, gamma: Array, regular: Array) -> Array:
        law = law_at(risk, threshold, cap)
        line = Gaussian.of(market, law, correlations, dependence == "g-draw-printed")
        means = regular * law.moment(gamma)[..., None]
        level = np.exp(line.intercept + line.noise**2 / 2)
        for i in range(len(correlations)):
            net = gamma - line.slope[:, i, None]
            growth = market.discounts(net).mean(axis=2)
            means[..., 2 + i] = level[:, i, None] * law.moment(net) * growth
        return means

    if dependence in GAUSSIAN:
        return DisasterEconomy(market, gaussian)
    distinct, which = np.unique(correlations, return_inverse=True)
    smoothers = np.hstack([conditional_mean(rho) for rho in distinct])

    def copula(risk: Array, gamma: Array, regular: Array) -> Array:
        law = law_at(risk, threshold, cap)
        depths = law.depth_at(LOG_SURVIVAL)
        moment = law.moment(gamma)[..., None]
        # The share of an asset's value that survives, given the size of consumption's disaster.
        kept = (np.exp(-depths) @ smoothers).reshape(len(risk), len(distinct), -1).swapaxes(1, 2)
        weights = np.exp(gamma[..., None] * depths[:, None, :] + LOG_WEIGHTS)
        # `E z^gamma` is known exactly, so whatever the nodes miss of it goes to the last node.
        joint = weights @ kept + (moment - weights.sum(axis=2, keepdims=True)) * kept[:, -1:]
        return regular * np.concatenate([moment, moment, joint[..., which]], axis=2)

    return DisasterEconomy(market, copula)


def simulated(
    market: Market,
    dependence: Dependence,
    threshold: float,
    cap: float,
    count: int,
    seed: Sequence[int],
) -> DisasterEconomy:
    """The paper's way: means over `count` simulated disasters, with common random numbers."""
    shocks = DisasterShocks.of(market, dependence, count, seed)

    @lru_cache(maxsize=1)
    def outcomes(*sizes: float) -> tuple[Array, Array, Array]:
        growth, payoffs = shocks.outcomes(law_at(np.array(sizes), threshold, cap))
        return growth, payoffs, payoffs.mean(axis=0)

    def averages(risk: Array, gamma: Array, regular: Array) -> Array:
        means = np.empty_like(regular)
        for row in np.lexsort(risk[:, :3].T):
            growth, payoffs, plain = outcomes(*risk[row, :3])
            for k, power in enumerate(gamma[row]):
                means[row, k] = np.exp(-power * growth) @ payoffs / count if power else plain
        return means

    return DisasterEconomy(market, averages)
