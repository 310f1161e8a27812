"""An estimator's settings, its two kinds of data, and the steps that follow from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import NoSolutionError
from lrrbayes.estimators.disasters import expectations
from lrrbayes.estimators.disasters.histories import Histories
from lrrbayes.estimators.disasters.likelihood import SIZE_NAMES, disaster_step, law_at
from lrrbayes.estimators.disasters.moments import Matches, PricingMoments, preferences
from lrrbayes.estimators.disasters.returns import Dependence, Market
from lrrbayes.problem import Step
from lrrbayes.readers.disasters import Disasters, compounded, with_sizes

NAMES = (*SIZE_NAMES, "disaster_probability", "delta", "gamma")
Engine = Literal["exact", "simulated"]


def vector(values: Mapping[str, float] | Mapping[str, Array]) -> Array:
    """Named values as `theta`."""
    return np.stack([values[name] for name in NAMES], axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Data):
    """A table of regular periods, with the panel's disasters.

    `stream` joins the simulation's seed. It differs between bootstrap samples, so that their
    spread includes the simulation's error.
    """

    disasters: Disasters = field(kw_only=True)
    stream: int = field(default=0, kw_only=True)

    @classmethod
    def of(cls, data: Data, disasters: Disasters) -> "Sample":
        """The table `data` with these `disasters`."""
        table = {f.name: getattr(data, f.name) for f in fields(Data)}
        return cls(**table, disasters=disasters)

    def take(self, rows: NDArray[np.intp]) -> "Sample":
        """A bootstrap sample: these rows, and country-years resampled with the rows as the seed."""
        rng = np.random.default_rng(np.asarray(rows).tolist())
        found = self.disasters
        sizes = rng.choice(found.sizes, rng.binomial(found.country_years, found.probability()))
        return _redrawn(Sample.of(super().take(rows), found), sizes, rng)


def _redrawn(sample: Sample, sizes: Array, rng: np.random.Generator) -> Sample:
    stream = int(rng.integers(1, 2**62))
    return replace(sample, disasters=with_sizes(sample.disasters, sizes), stream=stream)


@dataclass(frozen=True, kw_only=True)
class DisasterSpec:
    """The options of `methods`, checked. `kinks` bounds the kink, in every resample alike."""

    matches: Matches | Literal["ahb"]
    assets: tuple[str, ...]
    risk_free: bool
    dependence: Dependence
    cap: float
    kinks: tuple[float, float]
    engine: Engine
    length: int
    seed: int
    count: int = 1

    def economy(self, sample: Sample) -> expectations.DisasterEconomy:
        """The expectations, by the chosen engine."""
        market = Market.of(sample, self.assets)
        found = sample.disasters
        if self.engine == "exact":
            return expectations.exact(market, self.dependence, found.threshold, self.cap)
        count = max(1, round(self.length * found.probability(sample.periods_per_year)))
        seed = (self.seed, sample.stream)
        return expectations.simulated(
            market, self.dependence, found.threshold, self.cap, count, seed
        )

    def pricing(self, sample: Sample) -> PricingMoments:
        """The matches; for the alternative histories, those that their GMM tends to."""
        matches = "mad" if self.matches == "ahb" else self.matches
        return PricingMoments(self.economy(sample), matches, self.risk_free)

    def histories(self, sample: Sample) -> Histories:
        """The alternative histories."""
        return Histories(
            Market.of(sample, self.assets),
            self.dependence,
            sample.disasters.threshold,
            self.cap,
            self.risk_free,
            self.count,
            self.length,
            sample.disasters.probability(sample.periods_per_year),
            (self.seed, sample.stream),
        )

    def steps(self, sample: Sample) -> list[Step]:
        """The disaster risk from the panel, then the preferences from the table."""
        per_year = sample.periods_per_year
        first = disaster_step(sample.disasters, per_year, self.cap, self.kinks)
        second = self.histories(sample) if self.matches == "ahb" else self.pricing(sample)
        return [first, second.step(preferences(self.risk_free, 0.5 / per_year, highest=50))]

    def simulate(
        self, values: Mapping[str, float], sample: Sample, n: int, rng: np.random.Generator
    ) -> Sample:
        """`n` regular periods and a panel, from an economy with exactly these parameters.

        The periods are independent draws from the table, with each return scaled by the constant
        that makes its Euler equation hold.
        """
        theta = vector(values)
        found = sample.disasters
        means = self.economy(sample).discounted(theta[None, :4], theta[None, 5:])[0, 0]
        if not np.isfinite(means).all():
            raise NoSolutionError(
                f"prices are infinite with gamma = {theta[5]:g} and tail_exponent = "
                f"{theta[0]:g}; lower gamma, or set a cap on the size of disasters"
            )
        logs = sample.columns("g", "rf", *self.assets) - np.log(np.r_[1, theta[4] * means[1:]])
        frame = pd.DataFrame(logs[rng.integers(len(logs), size=n)], None, ["g", "rf", *self.assets])
        count = rng.binomial(found.country_years, compounded(theta[3], sample.periods_per_year))
        sizes = law_at(theta, found.threshold, self.cap).sample(int(count), rng)
        return _redrawn(replace(sample, frame=frame, warnings=()), sizes, rng)

    def derived(
        self, threshold: float, per_year: int, values: Mapping[str, Array]
    ) -> dict[str, Array]:
        """What the report shows beside the parameters."""
        law = law_at(vector(values), threshold, self.cap)
        derived = {
            "annual_disaster_probability": compounded(values["disaster_probability"], per_year),
            "mean_disaster_size": law.mean()[..., 0],
            "tail_exponent_less_gamma": values["tail_exponent"] - values["gamma"],
        }
        return derived | ({"annual_delta": values["delta"] ** per_year} if self.risk_free else {})
