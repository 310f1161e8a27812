"""Metropolis moves for many particles at once, in the priors' normal scores.

Particles are arrays (problems, particles, parameters). The prior is standard normal there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrrbayes.bayes.mixture import Mixture
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.core.typing import Array


@dataclass
class Particles:
    """Points, and two potentials at each: one that always counts in full, and one that is tempered.

    Attributes:
        evaluate: From points to those potentials, along a last axis; minus infinity without a
            solution.
        z, levels: The points and their potentials.
    """

    evaluate: Callable[[Array], Array]
    z: Array
    levels: Array

    def log_density(self, power: Array | float = 1.0) -> Array:
        """The log posterior, with the tempered potential times `power`."""
        with np.errstate(invalid="ignore"):
            potential = self.levels[..., 0] + power * self.levels[..., 1]
        return np.where(np.isnan(potential), -np.inf, potential) - sum_of_squares(self.z) / 2

    def at(self, z: Array) -> "Particles":
        """Other points of the same problems."""
        return Particles(self.evaluate, z, self.evaluate(z))

    def __getitem__(self, which: slice) -> "Particles":
        """A view of some particles of each problem."""
        return Particles(self.evaluate, self.z[:, which], self.levels[:, which])

    def offer(self, trial: "Particles", log_odds: Array, rng: np.random.Generator) -> Array:
        """Move each particle to its `trial` with these odds. Returns which moved."""
        taken = -rng.standard_exponential(log_odds.shape) < log_odds
        self.z[taken], self.levels[taken] = trial.z[taken], trial.levels[taken]
        return taken

    def step(self, by: Array, power: Array | float, rng: np.random.Generator) -> Array:
        """Offer each particle a step from a symmetric law."""
        trial = self.at(self.z + by)
        with np.errstate(invalid="ignore"):
            return self.offer(trial, trial.log_density(power) - self.log_density(power), rng)

    def jump(
        self, mixture: Mixture, tries: int, power: Array | float, rng: np.random.Generator
    ) -> Array:
        """Offer each particle so many draws from `mixture`, in turn. Counts those taken."""
        count = self.z.shape[1]
        trials = self.at(mixture.draw(count * tries, rng))
        proposed = mixture.log_density(np.concatenate([self.z, trials.z], axis=1))
        with np.errstate(invalid="ignore"):
            weight, taken = self.log_density(power) - proposed[:, :count], np.zeros(1, int)
            weights = trials.log_density(power) - proposed[:, count:]
            for turn in (slice(i * count, (i + 1) * count) for i in range(tries)):
                moved = self.offer(trials[turn], weights[:, turn] - weight, rng)
                weight, taken = np.where(moved, weights[:, turn], weight), taken + moved
        return taken


def differential_steps(guides: Array, count: int, rng: np.random.Generator) -> Array:
    """For each problem, `count` steps along differences between its `guides` (ter Braak 2006).

    Each is in a random subset of the parameters. Strides have many lengths, and a whole one can
    jump between modes. The guides must not include the particles that move.
    """
    rows, available, size = guides.shape
    shape, owner = (rows, count), np.arange(rows)[:, None]
    first, second = rng.integers(available, size=(2, *shape))
    chosen = rng.random((*shape, size)) < rng.choice([0.0, 0.3, 1.0, 1.0], (*shape, 1))
    chosen[owner, np.arange(count), rng.integers(size, size=shape)] = True
    stride = np.exp(rng.normal(-0.3, 0.8, shape)) / np.sqrt(chosen.sum(axis=2))
    stride[rng.random(shape) < 0.1] = 1.0
    return chosen * stride[:, :, None] * (guides[owner, first] - guides[owner, second])
