"""Sequential Monte Carlo, for criteria with several modes, ridges or walls.

A population is led to the posterior through rising powers of the potential (Del Moral, Doucet and
Jasra 2006), so each mode keeps its share of the mass. PyMC's own evaluates one particle a call;
here all the particles of all the populations are one batch.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from lrrbayes.bayes.ensemble import Ensemble, systematic_sample
from lrrbayes.bayes.moves import Particles, Potentials
from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError

# A population with fewer solvable particles cannot learn its proposals.
_FEWEST_SOLVABLE = 20
# How often, at most, a particle without a solution is drawn again.
REDRAWS = 200
# The log of the least rise in a power, near that of the least positive number.
_LEAST_LOG_RISE = -700.0


def from_prior(
    evaluate: Potentials, known: Array, size: int, rng: np.random.Generator
) -> Particles:
    """Particles whose first parameters are `known`, with `size` more drawn from the prior.

    One without a solution is replaced by a new draw, with the `known` part of a random neighbour.
    """
    groups, count = known.shape[:2]
    particles = Particles.of(evaluate, np.dstack([known, rng.normal(size=(groups, count, size))]))
    for attempt in range(REDRAWS):
        group, particle = np.nonzero(~particles.solvable)
        # The longer it takes, the more may be left without a solution.
        if len(group) <= groups * count * attempt // REDRAWS:
            break
        neighbours = known[group, rng.integers(count, size=len(group))]
        z = np.hstack([neighbours, rng.normal(size=(len(group), size))])
        particles.z[group, particle] = z
        particles.potentials[group, particle] = evaluate(z[None])[0]
    particles.power[:] = 0
    return particles


def _next_rise(potentials: Array, most: float, kept_share: float) -> float:
    """The rise in the power, up to `most`, whose weights leave this share of the particles."""

    def excess(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * potentials)
        return 1 / (weights @ weights) - kept_share * len(weights)

    if most <= 0 or excess(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(excess, _LEAST_LOG_RISE, np.log(most), xtol=1e-3)))


class Populations(Ensemble):
    """Independent populations, each with its own power of the tempered potential.

    Attributes:
        log_evidence: The log mean of that power of the likelihood under the starting law.
        stages: How often each population's power has risen.
    """

    def __init__(self, particles: Particles, rng: np.random.Generator, tuning: Tuning) -> None:
        super().__init__(particles, rng, tuning)
        if (particles.solvable.sum(axis=1) < _FEWEST_SOLVABLE).any():
            raise EstimationError(
                "the model has a solution for hardly any draws from the priors; move the priors, "
                "or use another sampler"
            )
        self.log_evidence = np.zeros(len(particles.z))
        self.stages = np.zeros(len(particles.z), int)
        for group, solvable in enumerate(particles.solvable):
            self._resample(group, solvable)

    def _resample(self, group: int, weights: Array) -> None:
        """The order is kept, so that copies of a particle fall in the same half."""
        chosen = systematic_sample(weights, len(weights), self.rng)
        for array in (self.particles.z, self.particles.potentials):
            array[group] = array[group, chosen]
        self.waiting[group] = 1
        self.forget()

    def _raise_power(self, group: int, goal: float) -> None:
        power, potentials = self.particles.power[group], self.particles.potentials[group, :, 1]
        rest = goal - power[0]
        rise = _next_rise(potentials, rest, self.tuning.kept_share)
        power[0] = goal if rise == rest else power[0] + rise
        self.log_evidence[group] += logsumexp(rise * potentials) - np.log(len(potentials))
        self.stages[group] += 1
        self._resample(group, softmax(rise * potentials))

    def temper_to(self, goal: float, rounds: int) -> None:
        """Raise the powers to `goal`, with `rounds` rounds of moves at each."""
        while len(behind := np.flatnonzero(self.particles.power < goal)):
            for group in behind:
                self._raise_power(int(group), goal)
            self.run(rounds)


def population_size(draws: int, tuning: Tuning) -> int:
    """An even number of particles, from which `draws` can be taken."""
    return 2 * -(-max(draws, tuning.fewest_particles) // 2)


def tempered_from_prior(
    evaluate: Potentials,
    shape: tuple[int, int, int],
    rounds: int,
    rng: np.random.Generator,
    tuning: Tuning,
) -> Populations:
    """Populations led from the prior to power one. `shape` is (population, particle, parameter)."""
    nothing = np.empty((*shape[:2], 0))
    populations = Populations(from_prior(evaluate, nothing, shape[2], rng), rng, tuning)
    populations.temper_to(1.0, rounds)
    return populations
