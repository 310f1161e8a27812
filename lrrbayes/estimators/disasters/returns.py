"""Returns in regular periods, and the ways to carry them into a disaster (section 2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import log_ndtr

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError
from lrrbayes.estimators.disasters.power_law import DoublePowerLaw
from lrrbayes.estimators.disasters.quadrature import LOG_SURVIVAL, WEIGHTS

Dependence = Literal["tail-corr", "emp-corr", "zero-corr", "g-draw", "g-draw-printed"] | float
SCHEMES: tuple[Dependence, ...] = ("g-draw", "tail-corr", "emp-corr", "zero-corr")
GAUSSIAN = ("g-draw", "g-draw-printed")
# The copula's correlation under `tail-corr`, as in the paper.
TAIL_CORRELATION = 0.99
# Disasters times assets held at once; the working arrays then stay under a gigabyte.
MAX_DRAWS = 5_000_000


@dataclass(frozen=True, eq=False)
class Market:
    """The regular periods.

    Attributes:
        assets: The test assets' names.
        growth: Log consumption growth.
        payoffs: A column of ones, the bill's gross return, then each asset's.
    """

    assets: tuple[str, ...]
    growth: Array
    payoffs: Array

    @classmethod
    def of(cls, data: Data, assets: Sequence[str]) -> "Market":
        """The market in a table of logs."""
        logs = data.columns("g", "rf", *assets)
        return cls(tuple(assets), logs[:, 0], np.c_[np.ones(len(logs)), np.exp(logs[:, 1:])])

    @property
    def returns(self) -> Array:
        """The assets' gross returns."""
        return self.payoffs[:, 2:]

    def discounts(self, gamma: Array) -> Array:
        """`G^-gamma` in each period, along a new last axis."""
        return np.exp(-gamma[..., None] * self.growth)

    def discounted(self, gamma: Array) -> Array:
        """The sample means of `G^-gamma` times each payoff, along a new last axis."""
        flat = self.discounts(gamma.ravel()) @ self.payoffs / len(self.growth)
        return flat.reshape(*gamma.shape, -1)

    def correlations(self, dependence: Dependence) -> Array:
        """Each asset's copula correlation; for `g-draw`, the correlation of logs (2.28)."""
        if dependence not in ("emp-corr", *GAUSSIAN):
            named: dict[Dependence, float] = {"tail-corr": TAIL_CORRELATION, "zero-corr": 0.0}
            return np.full(len(self.assets), named.get(dependence, dependence))
        both = np.c_[np.exp(self.growth), self.returns]
        with np.errstate(invalid="ignore", divide="ignore"):
            matrix = np.corrcoef((np.log(both) if dependence in GAUSSIAN else both).T)
        return np.nan_to_num(matrix[0, 1:])


@dataclass(frozen=True)
class Gaussian:
    """G-Draw: a disaster's log return is `intercept + slope * log growth + noise * N(0, 1)`."""

    intercept: Array
    slope: Array
    noise: Array

    @classmethod
    def of(
        cls, market: Market, law: DoublePowerLaw, correlations: Array, printed: bool
    ) -> "Gaussian":
        """Equations 2.26 to 2.32: with the usual conditional normal, or with 2.27 as `printed`."""
        depths = law.depth_at(LOG_SURVIVAL)
        depth = (depths @ WEIGHTS)[..., None]
        growth_variance = market.growth.var() + ((depths - depth) ** 2 @ WEIGHTS)[..., None]
        mean = market.returns.mean(axis=0)
        variance = np.log1p(market.returns.var(axis=0) / mean**2)
        centre = np.log(law.moment(-1.0) * mean) - variance / 2
        slope = correlations * np.sqrt(variance * growth_variance ** (1 if printed else -1))
        noise = np.sqrt((growth_variance if printed else variance) * (1 - correlations**2))
        return cls(centre - slope * (market.growth.mean() - depth), slope, noise)


@dataclass(frozen=True, eq=False)
class DisasterShocks:
    """The random numbers behind some disasters, which serve for any size distribution.

    Attributes:
        rows: The regular period that each disaster strikes.
        scores: Standard normals: consumption's, then one for each asset.
    """

    market: Market
    dependence: Dependence
    rows: Array
    scores: Array

    @classmethod
    def of(
        cls, market: Market, dependence: Dependence, count: int, seed: Sequence[int]
    ) -> "DisasterShocks":
        """`count` disasters. A longer draw with the same seed starts with the same ones."""
        if count * len(market.assets) > MAX_DRAWS:
            raise SettingsError(
                f"the simulation needs {count:,} disasters for each of {len(market.assets)} "
                f"assets, and the limit is {MAX_DRAWS:,} in all; simulate fewer periods"
            )
        rows, consumption, assets = np.random.default_rng(seed).spawn(3)
        scores = [
            consumption.standard_normal(count),
            assets.standard_normal((count, len(market.assets))),
        ]
        picked = rows.integers(len(market.growth), size=count)
        return cls(market, dependence, picked, np.column_stack(scores))

    @cached_property
    def _log_survival(self) -> Array:
        """Log survival probabilities of consumption's fall and, by a copula, the assets' (2.24)."""
        own = self.scores[:, :1]
        if self.dependence in GAUSSIAN:
            return log_ndtr(-own)
        rho = self.market.correlations(self.dependence)
        return log_ndtr(-np.c_[own, rho * own + np.sqrt(1 - rho**2) * self.scores[:, 1:]])

    def outcomes(self, law: DoublePowerLaw, count: int | None = None) -> tuple[Array, Array]:
        """Log growth and payoffs in the first `count` disasters. The bill is unharmed."""
        market = self.market
        rows = self.rows[:count]
        depths = law.depth_at(self._log_survival[:count])
        growth = market.growth[rows] - depths[:, 0]
        payoffs = market.payoffs[rows]
        if self.dependence in GAUSSIAN:
            correlations = market.correlations(self.dependence)
            line = Gaussian.of(market, law, correlations, self.dependence == "g-draw-printed")
            noise = line.noise * self.scores[:count, 1:]
            payoffs[:, 2:] = np.exp(line.intercept + line.slope * growth[:, None] + noise)
        else:
            payoffs[:, 2:] *= np.exp(-depths[:, 1:])
        return growth, payoffs
