"""The alternative histories bootstrap (section 2.3.4): GMM on each of many simulated histories."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import stats

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.estimators.disasters.likelihood import law_at
from lrrbayes.estimators.disasters.moments import bill_and_excess, euler_errors, period_shares
from lrrbayes.estimators.disasters.returns import Dependence, DisasterShocks, Market
from lrrbayes.problem import Parameter, Step

# The upper end of the search for gamma, far above any estimate that has a meaning.
_MAX_GAMMA = 1000.0
# The search also stops where the worst period alone makes the mean of `G^-gamma` this large.
# Beyond it that period decides everything, and the criterion is flat.
_MAX_MEAN = 1000.0
# The gap, in logs, between the disaster probabilities at which histories are drawn. It is of the
# order of that probability's standard error, so the interpolation smooths over whole disasters.
_LOG_SPACING = 0.15


@compiled
def _accumulate(
    growth: Array, payoffs: Array, weights: Array, gamma: float, lowest: float, sums: Array
) -> None:
    """Add `w G^-gamma X` and its derivative in gamma, over `G^-gamma` at the lowest growth."""
    for t in range(len(growth)):
        if weights[t] > 0:
            discount = weights[t] * math.exp(-gamma * (growth[t] - lowest))
            for i in range(payoffs.shape[1]):
                sums[0, i] += discount * payoffs[t, i]
                sums[1, i] -= discount * payoffs[t, i] * growth[t]


@compiled
def _gmm(
    growth: Array,
    payoffs: Array,
    weights: Array,
    disaster_growth: Array,
    disaster_payoffs: Array,
    risk_free: bool,
    sums: Array,
) -> tuple[float, bool]:
    """One history's `gamma` under identity weights (2.33), and whether it is inside its bounds.

    `sums` receives the means of `G^-gamma X` there, and their slopes.

    With `delta` concentrated out the criterion rises with the squared excess returns' prices,
    each over the bill's. Gauss-Newton steps, kept inside a bracket, climb from 2 to the
    first minimum. This runs for hundreds of histories at each parameter vector, which is why it
    is compiled and does not call SciPy.
    """
    ones = np.ones(len(disaster_growth))
    lowest = growth.min()
    for value in disaster_growth:
        lowest = min(lowest, value)
    periods = weights.sum() + len(ones)
    highest = min(_MAX_GAMMA, math.log(_MAX_MEAN * periods) / max(-lowest, 1e-300))
    low = 0.0
    high = highest
    gamma = min(2.0, highest / 2)
    for iteration in range(200):
        sums[:] = 0.0
        _accumulate(growth, payoffs, weights, gamma, lowest, sums)
        _accumulate(disaster_growth, disaster_payoffs, ones, gamma, lowest, sums)
        slope = 0.0
        curvature = 1e-300
        for i in range(2, payoffs.shape[1]):
            error = (sums[0, i] - sums[0, 1]) / sums[0, 1]
            change = (sums[1, i] - sums[1, 1] - risk_free * error * sums[1, 1]) / sums[0, 1]
            slope += error * change
            curvature += change**2
        low, high = (gamma, high) if slope < 0 else (low, gamma)
        trial = min(gamma - slope / curvature, 1.3 * gamma + 0.5)
        if abs(trial - gamma) < 1e-10 * gamma or high - low < 1e-10 * max(high, 1.0):
            break
        if not low < trial < high or (iteration > 40 and high < highest):
            trial = (low + high) / 2
        gamma = trial
    sums *= math.exp(-gamma * lowest) / periods
    return gamma, 1e-6 < gamma < highest * (1 - 1e-6)


@compiled
def _each_history(
    growth: Array,
    payoffs: Array,
    weights: Array,
    disaster_growth: Array,
    disaster_payoffs: Array,
    counts: Array,
    risk_free: bool,
) -> tuple[Array, Array, Array]:
    """`_gmm` on each history. History `h` has `counts[h]` disasters: every `len(counts)`-th."""
    size = len(counts)
    gamma = np.empty(size)
    sums = np.empty((size, 2, payoffs.shape[1]))
    inside = np.empty(size, dtype=np.bool_)
    for h in range(size):
        own = np.arange(counts[h]) * size + h
        gamma[h], inside[h] = _gmm(
            growth,
            payoffs,
            weights[h],
            disaster_growth[own],
            disaster_payoffs[own],
            risk_free,
            sums[h],
        )
    return gamma, inside, sums


@dataclass(frozen=True)
class HistoryEstimates:
    """By history: the estimates, and the means of `G^-gamma X` there with their slopes."""

    delta: Array
    gamma: Array
    inside: Array
    means: Array
    slopes: Array
    risk_free: bool

    @property
    def errors(self) -> Array:
        """The pricing errors of the conditions in use."""
        return euler_errors(self.delta[:, None], self.means)[:, 0 if self.risk_free else 1 :]

    @property
    def unsolved(self) -> Array:
        """Which histories stop at a bound of `gamma`, or fail to price their only asset.

        GMM has no linear approximation there.
        """
        missed = (self.means.shape[1] == 3) & ~(np.abs(self.errors[:, -1]) < 1e-7)
        return missed | ~self.inside


@dataclass(eq=False)
class Histories:
    """`count` histories of `length` periods, whose random numbers serve any disaster risk.

    A history is the number of times it repeats each regular period, and its disasters. `anchor`
    is the panel's disaster probability.
    """

    market: Market
    dependence: Dependence
    threshold: float
    cap: float
    risk_free: bool
    count: int
    length: int
    anchor: float
    seed: Sequence[int]

    def __post_init__(self) -> None:
        rng = np.random.default_rng([*self.seed, 1])
        periods = len(self.market.growth)
        self._ranks = rng.random(self.count)
        repeats = rng.multinomial(self.length, [1 / periods] * periods, self.count)
        self._shares = repeats / self.length
        self._shocks = DisasterShocks.of(self.market, self.dependence, 0, self.seed)
        self._counts = lru_cache(maxsize=64)(self._disaster_counts)
        self._mean = lru_cache(maxsize=50_000)(self._mean_estimate)

    def _disaster_counts(self, probability: float) -> Array:
        return stats.binom.ppf(self._ranks, self.length, min(probability, 1)).astype(np.int64)

    def ensembles(self, sizes: Array, probabilities: Sequence[float]) -> list[HistoryEstimates]:
        """Estimate on every history, for one size distribution and each probability."""
        market = self.market
        needed = self.count * int(self._counts(max(probabilities)).max())
        if needed > len(self._shocks.rows):
            self._shocks = DisasterShocks.of(market, self.dependence, needed, self.seed)
        disasters = self._shocks.outcomes(law_at(sizes, self.threshold, self.cap), needed)
        found = []
        for probability in probabilities:
            counts = self._counts(probability)
            weights = self._shares * (self.length - counts)[:, None]
            gamma, inside, sums = _each_history(
                market.growth, market.payoffs, weights, *disasters, counts, self.risk_free
            )
            delta = np.ones(self.count)
            if self.risk_free:
                delta = sums[:, 0, 1] / (bill_and_excess(sums[:, 0]) ** 2).sum(axis=1)
            found.append(
                HistoryEstimates(delta, gamma, inside, sums[:, 0], sums[:, 1], self.risk_free)
            )
        return found

    def ensemble(self, risk: Array) -> HistoryEstimates:
        """Estimate on every history, at the four step-one parameters."""
        with np.errstate(all="ignore"):
            return self.ensembles(risk[:3], [float(risk[3])])[0]

    def _mean_estimate(self, *risk: float) -> Array:
        # Disasters come in whole numbers, so the mean jumps as the probability moves. Interpolating
        # between probabilities spaced around the panel's own gives it a derivative.
        position = math.log(max(risk[3], 1e-300) / self.anchor) / _LOG_SPACING
        below = math.floor(position)
        nodes = [self.anchor * math.exp(_LOG_SPACING * node) for node in (below, below + 1)]
        with np.errstate(all="ignore"):
            pair = self.ensembles(np.array(risk[:3]), nodes)
        low, high = (np.array([e.delta.mean(), e.gamma.mean()]) for e in pair)
        return low + (position - below) * (high - low)

    def mean(self, risk: Array) -> Array:
        """The mean `delta` and `gamma` over histories (2.34)."""
        return self._mean(*risk[:4].tolist())

    def influence(self, risk: Array) -> Array:
        """Each regular period's influence on the free means: the average of its GMM influences."""
        found = self.ensemble(risk)
        used = slice(0 if self.risk_free else 1, None)
        usable = np.flatnonzero(~found.unsolved)
        total = np.zeros((len(self.market.growth), 2))[:, used]
        for h in usable:
            delta = found.delta[h]
            means = found.means[h]
            slopes = bill_and_excess(np.array([means, delta * found.slopes[h]]))[used, used]
            shares = period_shares(self.market, found.gamma[h, None], means[None])[0]
            total -= euler_errors(delta, shares)[:, used] @ np.linalg.pinv(slopes)
        return total / max(len(usable), 1)

    def step(self, parameters: list[Parameter]) -> Step:
        """Step two: each preference parameter equals its mean over the histories."""
        used = slice(0 if self.risk_free else 1, None)
        names = ["delta over histories", "gamma over histories"][used]

        def implied(theta: Array) -> Array:
            distinct, which = np.unique(theta[:, :4], axis=0, return_inverse=True)
            means = np.array([self.mean(risk) for risk in distinct])
            return (theta[:, 4:] - means[which.ravel()])[:, used]

        influence = lru_cache(maxsize=2)(lambda *risk: self.influence(np.array(risk)))
        return Step(
            "preferences",
            parameters,
            names,
            np.zeros(len(names)),
            implied,
            lambda theta: influence(*theta[:4]),
            weighting="identity",
            guesses=self.mean,
            independent=True,
        )
