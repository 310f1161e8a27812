"""The check of the fast cut: a few of its conditionals, computed again at far greater cost.

Sequential Monte Carlo from the prior finds each one's modes. Importance sampling, from a mixture
fitted to those particles and from the fast sampler's own proposal, then weighs them exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.mixture import Mixture, fit_each
from lrrbayes.bayes.tempering import FEWEST_SOLVABLE, Populations, from_prior
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged

_PARTICLES, _PROPOSALS = 240, 4000
# The reference's quantiles at which the draws are counted.
_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# A share may be off by this many of the check's own standard errors.
_ERRORS = 3.5


@dataclass(frozen=True)
class Exploration:
    """Sequential Monte Carlo from the prior: `z` has a population for each of `rows`."""

    rows: Array
    z: Array

    @classmethod
    def of(cls, conditionals: Conditionals, count: int, rng: np.random.Generator) -> "Exploration":
        """Of `count` random rows, less those at which the model hardly ever has a solution."""
        available, size = len(conditionals.earlier), len(conditionals.parameters)
        rows = rng.choice(available, count, replace=available < count)
        nothing = np.empty((count, _PARTICLES, 0))
        particles = from_prior(conditionals.take(rows).levels, nothing, size, rng)
        usable = (particles.log_density() > -np.inf).sum(axis=1) >= FEWEST_SOLVABLE
        rows, z = rows[usable], particles.z[usable]
        if len(rows):
            populations = Populations(conditionals.take(rows).particles(z), rng)
            populations.temper_to(1.0, 1)
            z = populations.particles.z
        return cls(rows, z)


def reference_sample(
    conditionals: Conditionals, explored: Exploration, proposal: Mixture, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points and their weights for each explored row; `proposal` is the fast sampler's there."""
    prior = Mixture.standard(explored.z.shape[2])
    mixture = Mixture.joined([(0.5, fit_each(explored.z, rng)), (0.4, proposal), (0.1, prior)])
    points = conditionals.take(explored.rows).particles(mixture.draw(_PROPOSALS, rng))
    return points.z, softmax(points.log_density() - mixture.log_density(points.z), axis=1)


@dataclass(frozen=True)
class Audit:
    """How the fast sampler's draws fall in the reference's distributions.

    Attributes:
        conditionals, draws: How many conditionals were checked, and with how many draws in all.
        coverage: By parameter, the share of those draws inside the reference's 90% interval.
        worst_gap: The largest gap between a quantile's level and the share of draws below it.
        passed: Whether every such gap is within the check's own noise.
        attempts: How often the sampler was checked; it works harder after a failure.
    """

    conditionals: int
    draws: int
    coverage: dict[str, float]
    worst_gap: float
    passed: bool
    attempts: int

    @classmethod
    def of(
        cls, z: Array, points: Array, weights: Array, names: list[str], attempts: int
    ) -> "Audit":
        """`z` has several independent draws for each row of the reference's weighted `points`."""
        spread = np.broadcast_to(weights[:, :, None], points.shape)
        quantiles = np.quantile(points, _LEVELS, axis=1, weights=spread, method="inverted_cdf")
        below, draws = (z < quantiles[:, :, None]).mean(axis=(1, 2)), z[:, :, 0].size
        noise = _LEVELS * (1 - _LEVELS) * (1 / draws + (weights**2).sum() / len(weights) ** 2)
        gaps = np.abs(below - _LEVELS[:, None])
        passed = (gaps <= _ERRORS * np.sqrt(noise)[:, None]).all()
        coverage = dict(zip(names, (below[-1] - below[0]).round(3).tolist(), strict=True))
        return cls(len(z), draws, coverage, round(float(gaps.max()), 3), bool(passed), attempts)

    @classmethod
    def impossible(cls) -> "Audit":
        """That of a step whose reference could not start."""
        return cls(0, 0, {}, 1.0, False, 1)

    def warnings(self, step: str) -> list[str]:
        """What to say if it failed."""
        if self.passed:
            return []
        found = (
            f"its draws fall below a quantile of the reference up to {100 * self.worst_gap:.0f} "
            "percentage points too often or too seldom"
            if self.conditionals
            else "the priors reach too few solutions for the reference to start"
        )
        return [
            tagged(
                "failed audit",
                f"Step {step!r}: the conditional sampler failed its audit; {found}. Do not rely on "
                "this step's intervals; narrow its priors, or fix a weakly identified parameter.",
                step,
            )
        ]
