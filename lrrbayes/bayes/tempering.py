"""Sequential Monte Carlo, for criteria with several modes, ridges or walls.

A population is led to the posterior through rising powers of the potential (Del Moral, Doucet and
Jasra 2006), so each mode keeps its share of the mass. PyMC's own evaluates one particle a call;
here all the particles of all the populations are one batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from lrrbayes.bayes.mixture import fit_each
from lrrbayes.bayes.moves import Particles, differential_steps
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError

FEWEST_PARTICLES, FEWEST_SOLVABLE = 400, 20
# Each rise in the power keeps this share of the population effective.
_KEPT = 0.6
_PRIOR_BATCHES = 200
# A round of moves is so many steps, then as many jumps.
ROUND = 4


def from_prior(
    evaluate: Callable[[Array], Array], known: Array, size: int, rng: np.random.Generator
) -> Particles:
    """Particles whose first parameters are `known`, with `size` more drawn from the prior.

    These are drawn again while the model has no solution, up to a limit.
    """
    shape = (*known.shape[:2], size)
    particles = Particles(evaluate, known, known).at(np.dstack([known, rng.standard_normal(shape)]))
    for batch in range(_PRIOR_BATCHES):
        void = particles.log_density() == -np.inf
        most = void.sum(axis=1).max()
        if most <= void.shape[1] * batch // _PRIOR_BATCHES:
            break
        owner, again = np.arange(len(void))[:, None], np.argsort(~void, axis=1)[:, :most]
        z = particles.z[owner, again]
        z[:, :, known.shape[2] :] = rng.standard_normal((len(z), most, size))
        fresh, empty = particles.at(z), void[owner, again]
        at = (np.broadcast_to(owner, again.shape)[empty], again[empty])
        particles.z[at], particles.levels[at] = z[empty], fresh.levels[empty]
    return particles


class Populations:
    """Independent populations, each with its own power of the tempered potential.

    Attributes:
        log_evidence: The log mean of that power of the likelihood under the starting law.
        stages: How often each population's power has risen.
        acceptance: The share of its last moves that each particle took.
    """

    def __init__(self, particles: Particles, rng: np.random.Generator) -> None:
        self.particles, self.rng = particles, rng
        solvable = particles.log_density() > -np.inf
        if (solvable.sum(axis=1) < FEWEST_SOLVABLE).any():
            raise EstimationError(
                "the model has a solution for hardly any draws from the priors; move the priors, "
                "or use another sampler"
            )
        self.power, self.log_evidence = np.zeros((2, len(solvable)))
        self.stages, self.acceptance = np.zeros(len(solvable), int), np.zeros(solvable.shape)
        self._resample(np.where(solvable, 0.0, -np.inf))

    def _resample(self, log_weights: Array) -> None:
        particles, count = self.particles, log_weights.shape[1]
        for row, weights in enumerate(softmax(log_weights, axis=1)):
            edges = np.cumsum(weights)
            picks = np.searchsorted(
                edges, (self.rng.random() + np.arange(count)) / count * edges[-1]
            )
            particles.z[row], particles.levels[row] = (
                particles.z[row, picks],
                particles.levels[row, picks],
            )

    def _raise_power(self, goal: float) -> None:
        """Resample for the highest next power that leaves enough effective particles."""
        levels, rest = self.particles.levels[:, :, 1], goal - self.power
        low, high = np.full(len(rest), -700.0), np.zeros(len(rest))

        def enough(log_share: Array) -> Array:
            weights = softmax((rest * np.exp(log_share))[:, None] * levels, axis=1)
            return 1 / (weights**2).sum(axis=1) >= _KEPT * levels.shape[1]

        done = enough(high)
        for _ in range(14):
            middle = (low + high) / 2
            low, high = np.where(enough(middle), [middle, high], [low, middle])
        rise = np.where(done, rest, rest * np.exp(low))
        self.log_evidence += logsumexp(rise[:, None] * levels, axis=1) - np.log(levels.shape[1])
        self.power, self.stages = np.where(done, goal, self.power + rise), self.stages + (rise > 0)
        self._resample(rise[:, None] * levels)

    def move(self, rounds: int) -> None:
        """Move each half of each population with proposals made from the other half.

        Resampling keeps the order, so copies of a particle are in the same half.
        """
        particles, rng, power = self.particles, self.rng, self.power[:, None]
        half, taken = particles.z.shape[1] // 2, np.zeros(self.acceptance.shape)
        for own, other in ((slice(half), slice(half, None))[::order] for order in (1, -1)):
            moving, guides = particles[own], particles.z[:, other]
            mixture = fit_each(guides, rng)
            for _ in range(rounds):
                for _ in range(ROUND):
                    by = differential_steps(guides, moving.z.shape[1], rng)
                    taken[:, own] += moving.step(by, power, rng)
                taken[:, own] += moving.jump(mixture, ROUND, power, rng)
        self.acceptance = taken / (2 * ROUND * rounds)

    def temper_to(self, goal: float, rounds: int) -> None:
        """Raise the power to `goal`, with so many rounds of moves at each, and more at the last."""
        while (self.power < goal).any():
            self._raise_power(goal)
            self.move(rounds)
        for _ in range(2):
            self.move(rounds)
