"""The state of many Markov chains, and the Metropolis moves that every particle sampler is made of.

Parameters are the priors' normal scores, so the prior is standard normal and there are no bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lrrbayes.bayes.mixture import Mixture
from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.threads import on_all_cores
from lrrbayes.core.typing import Array

# From points to two potentials along a last axis: one that always counts in full, and one that is
# tempered. They are minus infinity where the model has no solution.
Potentials = Callable[[Array], Array]
# The sd of a step's log length. Lengths vary because a posterior's width does, from place to place.
_LENGTH_SPREAD = 0.7


def as_potentials(held: Array | float, tempered: Array) -> Array:
    """The two potentials along a last axis, with minus infinity for what is not finite."""
    both = np.stack(np.broadcast_arrays(held, tempered), axis=-1)
    return np.where(np.isfinite(both), both, -np.inf)


@dataclass
class Particles:
    """Points `z`, as (group, particle, parameter), and the `potentials` that `evaluate` gave there.

    Each group has its own `power` on the tempered potential, as (group, 1).
    """

    evaluate: Potentials
    z: Array
    potentials: Array
    power: Array

    @classmethod
    def of(cls, evaluate: Potentials, z: Array, power: float = 1.0) -> "Particles":
        """Those at the points `z`."""
        return cls(evaluate, z, evaluate(z), np.full((len(z), 1), power))

    def at(self, z: Array) -> "Particles":
        """The same chains at other points."""
        return Particles(self.evaluate, z, self.evaluate(z), self.power)

    @property
    def solvable(self) -> Array:
        """Whether the model has a solution at each point."""
        return (self.potentials[..., 0] > -np.inf) & (self.potentials[..., 1] > -np.inf)

    def log_density(self) -> Array:
        """The tempered log posterior, up to a constant."""
        tempered = self.power * np.where(self.solvable, self.potentials[..., 1], 0)
        log_prior = -np.einsum("gni,gni->gn", self.z, self.z) / 2
        return np.where(self.solvable, log_prior + self.potentials[..., 0] + tempered, -np.inf)

    def offer(self, trial: "Particles", correction: Array, rng: np.random.Generator) -> Array:
        """Move each particle to its `trial` by Metropolis's rule. Returns which moved.

        `correction` is the log odds of proposing the way back, against the way there.
        """
        with np.errstate(invalid="ignore"):
            log_odds = trial.log_density() - self.log_density() + correction
        taken = -rng.standard_exponential(log_odds.shape) < log_odds
        self.z[taken] = trial.z[taken]
        self.potentials[taken] = trial.potentials[taken]
        return taken


class Mover:
    """Moves particles by jumps to independent points and by local steps, both from mixtures.

    Attributes:
        step_length: Of each group's local steps, from 0 to 1. It adapts while `adapting`.
        jumps_taken: How many jumps each particle has taken.
        waiting: How many jumps each has been offered since the last that it took, plus one.
        acceptance: The share of the last call's moves that each took.
    """

    def __init__(self, particles: Particles, rng: np.random.Generator, tuning: Tuning) -> None:
        self.particles = particles
        self.rng = rng
        self.tuning = tuning
        self.step_length = np.full((len(particles.z), 1), 0.5)
        self.adapting = True
        self.jumps_taken = np.zeros(particles.z.shape[:2], int)
        self.waiting = np.ones(particles.z.shape[:2], int)
        self.acceptance = np.zeros(particles.z.shape[:2])

    def move(self, mixtures: Sequence[Mixture], jumps: int, steps: int) -> None:
        """Offer each particle `jumps` jumps and then `steps` steps.

        The particles, in order, are shared equally among the `mixtures`.
        """
        particles = self.particles
        shape = particles.z.shape[:2]
        streams = self.rng.spawn(len(mixtures))

        def shared(x: Array) -> Array:
            return x.reshape(len(mixtures), -1, *x.shape[2:])

        def jump(k: int) -> Array:
            return mixtures[k].draw(streams[k])

        def step(k: int) -> Array:
            return mixtures[k].draw_near(shared(particles.z)[k], shared(lengths)[k], streams[k])

        def offer(trial: Particles, there: Array) -> Array:
            # Both kinds of move are reversible under the mixture, so they have the same correction.
            taken = particles.offer(trial, here - there, self.rng)
            here[taken] = there[taken]
            self.acceptance += taken / (jumps + steps)
            return taken

        each = zip(mixtures, shared(particles.z), strict=True)
        here = np.reshape([mixture.log_density(z) for mixture, z in each], shape)
        self.acceptance = np.zeros(shape)
        # Jumps do not depend on where the particles are, so they are all evaluated as one batch.
        for trial, there in self._trials(mixtures, jump, jumps):
            taken = offer(trial, there)
            self.jumps_taken += taken
            self.waiting = np.where(taken, 1, self.waiting + 1)
        for _ in range(steps):
            lengths = np.minimum(self.step_length * self.rng.lognormal(0, _LENGTH_SPREAD, shape), 1)
            taken = offer(*self._trials(mixtures, step, 1)[0])
            if self.adapting:
                self._adapt(taken)

    def _trials(
        self, mixtures: Sequence[Mixture], draw: Callable[[int], Array], count: int
    ) -> list[tuple[Particles, Array]]:
        """`count` trials for each particle, with the mixtures' log densities there.

        `draw(k)` gives a point for each particle of mixture `k`.
        """
        if not count:
            return []
        particles = self.particles

        def proposals(k: int) -> tuple[list[Array], list[Array]]:
            points = [draw(k) for _ in range(count)]
            return points, [mixtures[k].log_density(z) for z in points]

        points, densities = zip(*on_all_cores(proposals, range(len(mixtures))), strict=True)
        z = np.stack(points, axis=1).reshape(count, *particles.z.shape)
        there = np.stack(densities, axis=1).reshape(z.shape[:3])
        potentials = particles.evaluate(np.concatenate(z)).reshape(*there.shape, 2)
        return [
            (replace(particles, z=z[i], potentials=potentials[i]), there[i]) for i in range(count)
        ]

    def _adapt(self, taken: Array) -> None:
        """Suit the steps to the particles that seldom jump, as those depend on them."""
        share = np.average(taken, axis=1, weights=self.waiting, keepdims=True)
        factor = np.exp(share - self.tuning.step_acceptance)
        self.step_length = np.minimum(self.step_length * factor, 1)
