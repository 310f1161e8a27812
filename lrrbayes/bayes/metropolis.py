"""A gradient-free sampler, for criteria that are costly or not smooth.

A few chains take jumps and local steps from one Student t law, which is fitted to the tuning draws
and then frozen. All the chains are evaluated in one batch.
"""

from collections.abc import Callable

import numpy as np

from lrrbayes.bayes.mixture import Mixture
from lrrbayes.bayes.moves import Mover, Particles
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import from_scores

# While tuning, the law is fitted again after this many draws.
_WINDOW = 25
# Its last covariance counts in that fit as this many draws for each parameter.
_INERTIA = 5


def sample_metropolis(
    target: Target,
    starts: Array,
    covariance: Array,
    draws: int,
    tune: int,
    rng: np.random.Generator,
    tuning: Tuning,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """A chain from each row of the scores `starts`: draws (chain, draw, parameter), statistics."""
    chains, size = starts.shape
    mover = Mover(Particles.of(target.potentials, starts[None].copy()), rng, tuning)
    proposal = Mixture.normal(starts.mean(axis=0), covariance, chains, tuning)
    path = np.empty((chains, tune + draws, size))
    log_density = np.empty((chains, tune + draws))
    acceptance = np.empty((chains, tune + draws))
    for draw in range(tune + draws):
        mover.adapting = draw < tune
        mover.move([proposal], tuning.moves_per_draw // 2, tuning.moves_per_draw // 2)
        path[:, draw] = mover.particles.z[0]
        log_density[:, draw] = mover.particles.log_density()[0]
        acceptance[:, draw] = mover.acceptance[0]
        if draw < tune and (draw + 1) % _WINDOW == 0:
            # The first third may still remember the start.
            recent = path[:, draw // 3 : draw + 1].reshape(-1, size)
            weight = len(recent) / (len(recent) + _INERTIA * size)
            covariance = weight * np.cov(recent.T) + (1 - weight) * covariance
            proposal = Mixture.normal(recent.mean(axis=0), covariance, chains, tuning)
        for _ in range(chains):
            tick()
    statistics = {
        "lp": log_density[:, tune:],
        "acceptance_rate": acceptance[:, tune:],
        "diverging": np.zeros((chains, draws), dtype=bool),
    }
    return from_scores(target.parameters, path[:, tune:]), statistics
