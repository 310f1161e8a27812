"""The moment matches that estimate the preferences: MAD, JPM and the disaster-free baseline."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.estimators.disasters.expectations import DisasterEconomy
from lrrbayes.estimators.disasters.returns import Market
from lrrbayes.problem import Parameter, Prior, Step
from lrrbayes.problem.derivatives import COMPLEX_STEP

Matches = Literal["mad", "jpm", "jpm-unconditional"]


def preferences(risk_free: bool, spread: float, highest: float) -> list[Parameter]:
    """`delta`, with a prior `spread` in logs, and `gamma`, most likely between 1 and `highest`."""
    discount_prior = Prior("LogNormal", mu=0, sigma=spread)
    return [
        Parameter(
            "delta",
            0,
            prior=discount_prior,
            fixed=None if risk_free else 1.0,
            label="discount factor",
        ),
        Parameter("gamma", 0, prior=Prior.between(1, highest), label="risk aversion"),
    ]


def moment_names(market: Market, risk_free: bool) -> list[str]:
    """The bill's condition, if it is used, and each excess return's."""
    excess = [f"{name} - rf" for name in market.assets]
    return ["rf", *excess] if risk_free else excess


def bill_and_excess(payoffs: Array) -> Array:
    """From `[1, bill, assets...]` along the last axis to `[bill, excess returns...]`."""
    return np.concatenate([payoffs[..., 1:2], payoffs[..., 2:] - payoffs[..., 1:2]], axis=-1)


def euler_errors(delta: Array, discounted: Array) -> Array:
    """Price less cost of the bill and each excess return, from the means of `G^-gamma X`."""
    errors = delta * bill_and_excess(discounted)
    errors[..., 0] -= 1
    return errors


def period_shares(market: Market, gamma: Array, means: Array) -> Array:
    """Each regular period's share of `means`, (..., periods, payoffs).

    A period counts once as it was and once with a disaster added to it. Both are in
    proportion to its discounted payoff, so the shares are those payoffs scaled to the mean.
    """
    scale = means / market.discounted(gamma)
    return market.discounts(gamma)[..., None] * market.payoffs * scale[..., None, :]


@dataclass(frozen=True, eq=False)
class PricingMoments:
    """One set of matches. `theta` is the four step-one parameters, `delta` and `gamma`."""

    economy: DisasterEconomy
    matches: Matches
    risk_free: bool

    def _targets(self) -> Array:
        """By period, the part of the matches that is data alone."""
        targets = bill_and_excess(self.economy.market.payoffs)
        targets[:, 0] = 1 / targets[:, 0]
        return np.zeros_like(targets) if self.matches == "mad" else targets

    def _powers(self, theta: Array) -> Array:
        """The powers of `1 / G` to average with: gamma, and zero too for JPM's covariance."""
        return theta[:, 5:6] * np.array([1.0] if self.matches == "mad" else [1.0, 0.0])

    def _means(self, theta: Array) -> Array:
        means = self.economy.discounted(theta[:, :4], self._powers(theta))
        if self.matches == "jpm-unconditional":
            # The same as lowering the sample's mean returns by the expected loss in disasters.
            means[:, 1] = self.economy.market.payoffs.mean(axis=0)
        return means

    def _implied(self, theta: Array, means: Array) -> Array:
        p = theta[:, 3:4]
        delta = theta[:, 4:5]
        discounted = means[:, 0]
        if self.matches == "mad":
            return -euler_errors(delta, discounted) / (1 - p)  # 2.12, with its terms collected.
        # 2.18, with the mean of the discount factor matched exactly.
        implied = bill_and_excess(means[:, 1] - discounted / discounted[:, :1])
        implied[:, :1] = delta * discounted[:, :1]
        return implied

    def _used(self, columns: Array) -> Array:
        return columns if self.risk_free else columns[..., 1:]

    @property
    def observed(self) -> Array:
        """The sample's side of the matches."""
        return self._used(self._targets().mean(axis=0))

    def implied(self, theta: Array) -> Array:
        """*Batched.* The model's side."""
        return self._used(self._implied(theta, self._means(theta)))

    def contributions(self, theta: Array) -> Array:
        """Each period's influence on `observed - implied`, through both sides."""
        powers = self._powers(theta[None])
        means = self._means(theta[None])
        shares = period_shares(self.economy.market, powers[0], means[0]).swapaxes(0, 1)
        moved = self._implied(theta[None], means + 1j * COMPLEX_STEP * (shares - means))
        return self._used(self._targets() - moved.imag / COMPLEX_STEP)

    def guesses(self, risk: Array) -> Array:
        """Risk aversions around the tail exponent, each with the `delta` that prices the bill."""
        gamma = risk[0] * np.array([0.3, 0.6, 0.75, 0.85, 0.92, 0.97, 0.99, 1.1, 1.4, 2.0])
        bill = self.economy.discounted(risk[None, :4], gamma[None])[0, :, 1]
        return np.c_[1 / bill, gamma][np.isfinite(bill)]

    def step(self, parameters: list[Parameter]) -> Step:
        """Step two, with the paper's identity weights."""
        return Step(
            "preferences",
            parameters,
            moment_names(self.economy.market, self.risk_free),
            self.observed,
            self.implied,
            self.contributions,
            weighting="identity",
            guesses=self.guesses,
            independent=True,
        )


def baseline_step(market: Market, risk_free: bool) -> Step:
    """Hansen and Singleton's conditions without disasters (2.9 and 2.10)."""
    used = slice(0 if risk_free else 1, None)

    def implied(theta: Array) -> Array:
        blocks = np.array_split(theta, 1 + len(theta) * len(market.growth) // 1_000_000)
        errors = [euler_errors(b[:, :1], market.discounted(b[:, 1])) for b in blocks if len(b)]
        return -np.vstack(errors)[:, used]

    def contributions(theta: Array) -> Array:
        return euler_errors(theta[0], market.discounts(theta[1:]).T * market.payoffs)[:, used]

    names = moment_names(market, risk_free)
    return Step(
        "preferences",
        # Wide enough for the equity premium puzzle to show.
        preferences(risk_free, spread=0.5, highest=500),
        names,
        np.zeros(len(names)),
        implied,
        contributions,
        weighting="identity",
        analytic=True,
    )
