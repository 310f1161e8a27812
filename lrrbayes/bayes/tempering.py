"""Sequential Monte Carlo, for criteria with several modes, ridges or walls.

A population drawn from the prior is led to the posterior through rising powers of the potential
(Del Moral, Doucet and Jasra 2006), so each mode keeps its share of the mass. PyMC's own evaluates
one particle a call; here a whole population is one batch.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from lrrbayes._typing import Array
from lrrbayes.bayes.modes import SCORE_LIMIT
from lrrbayes.bayes.target import Target
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.errors import EstimationError
from lrrbayes.problem.scores import from_scores

_FEWEST_PARTICLES = 400
# Each rise in the power keeps this share of the population effective.
_KEPT = 0.7
_PRIOR_BATCHES = 200
_LOG_TINY = -745.0


class _Population:
    """Particles in the priors' normal scores, with their potentials."""

    def __init__(self, target: Target, count: int, rng: np.random.Generator) -> None:
        self.target, self.rng = target, rng
        z, levels = np.empty((0, len(target.parameters))), np.empty(0)
        for _ in range(_PRIOR_BATCHES):
            fresh = rng.standard_normal((count, z.shape[1]))
            found = self.potential(fresh)
            solvable = found > -np.inf
            z, levels = np.vstack([z, fresh[solvable]]), np.r_[levels, found[solvable]]
            if len(z) >= count:
                self.z, self.levels = z[:count], levels[:count]
                return
        raise EstimationError(
            f"the model has a solution for under 1 in {_PRIOR_BATCHES} draws from the priors; "
            "move the priors, or use another sampler"
        )

    def potential(self, z: Array) -> Array:
        scores = np.clip(z, -SCORE_LIMIT, SCORE_LIMIT)
        return self.target.log_density(from_scores(self.target.parameters, scores))

    def raise_power(self, power: float) -> float:
        """Resample for the highest next power that leaves enough effective particles."""
        count = len(self.z)

        def spare(log_rise: float) -> float:
            return 1 / np.sum(softmax(np.exp(log_rise) * self.levels) ** 2) - _KEPT * count

        rest = np.log(1 - power)
        rise = 1 - power if spare(rest) >= 0 else np.exp(brentq(spare, _LOG_TINY, rest, xtol=1e-3))
        marks = (self.rng.random() + np.arange(count)) / count
        picks = np.searchsorted(np.cumsum(softmax(rise * self.levels))[:-1], marks)
        picks = self.rng.permutation(picks)
        self.z, self.levels = self.z[picks], self.levels[picks]
        return 1.0 if rise >= 1 - power else power + rise

    def sweep(self, power: float) -> Array:
        """Offer every particle a move; returns which took it.

        Each half moves along differences within the other (ter Braak 2006), in a random subset of
        the parameters. Strides have many lengths, and a whole one can jump between modes.
        """
        rng, (count, size) = self.rng, self.z.shape
        accepted, half = np.zeros(count, dtype=bool), count // 2
        for moving, guides in (np.split(np.arange(count), [half])[::order] for order in (1, -1)):
            n, z = len(moving), self.z[moving]
            gap = self.z[rng.choice(guides, n)] - self.z[rng.choice(guides, n)]
            chosen = rng.random((n, size)) < rng.choice([0.0, 0.3, 1.0], (n, 1))
            chosen[np.arange(n), rng.integers(size, size=n)] = True
            stride = np.exp(rng.normal(0, 0.7, n)) / np.sqrt(chosen.sum(axis=1))
            stride[rng.random(n) < 0.1] = 1.0
            trial = z + chosen * stride[:, None] * gap
            levels = self.potential(trial)
            odds = power * (levels - self.levels[moving])
            odds += (sum_of_squares(z) - sum_of_squares(trial)) / 2
            take = np.log(rng.random(n)) < odds
            self.z[moving[take]], self.levels[moving[take]] = trial[take], levels[take]
            accepted[moving] = take
        return accepted


def sample_smc(
    target: Target,
    chains: int,
    draws: int,
    tune: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """An independent population for each chain: draws (chain, draw, parameter), and statistics.

    It makes a quarter of `tune` sweeps at each power, and twice as many at the last.
    """
    z, levels, rates, stages = [], [], [], np.zeros((chains, draws), dtype=int)
    for chain in range(chains):
        population, power = _Population(target, max(draws, _FEWEST_PARTICLES), rng), 0.0
        while power < 1:
            power = population.raise_power(power)
            taken = [population.sweep(power) for _ in range(tune // (4 if power < 1 else 2))]
            stages[chain] += 1
        z.append(population.z[:draws])
        levels.append(population.levels[:draws] - sum_of_squares(z[-1]) / 2)
        rates.append(np.mean(taken, axis=0)[:draws])
        tick()
    statistics = {
        "lp": np.array(levels),
        "acceptance_rate": np.array(rates),
        "stages": stages,
        "diverging": np.zeros((chains, draws), dtype=bool),
    }
    return from_scores(target.parameters, np.array(z)), statistics
