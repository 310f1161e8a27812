"""A gradient-free sampler, for criteria that are costly or not smooth.

Moves alternate between a random walk and an independent Student t proposal, both fitted to the
tuning draws and then frozen. For a few parameters this needs several times fewer evaluations than
PyMC's differential evolution, and it evaluates all chains in one batch.
"""

from collections.abc import Callable

import numpy as np

from lrrbayes.bayes.target import Target
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import from_scores

MOVES_PER_DRAW = 8
_DF = 5.0
_WINDOW = 25


def sample_metropolis(
    target: Target,
    starts: Array,
    covariance: Array,
    draws: int,
    tune: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """A chain from each row of the scores `starts`: draws (chain, draw, parameter), statistics."""
    chains, size = starts.shape

    def log_density(z: Array) -> Array:
        return target.log_density(from_scores(target.parameters, z)) - sum_of_squares(z) / 2

    def log_proposal(z: Array) -> Array:
        distance = sum_of_squares(np.linalg.solve(root, (z - centre).T).T)
        return -(_DF + size) / 2 * np.log1p(distance / _DF)

    z, current = starts.copy(), log_density(starts)
    centre, root = starts.mean(axis=0), np.linalg.cholesky(covariance)
    stride = np.full(chains, 2.4 / np.sqrt(size))
    path = np.empty((chains, tune + draws, size))
    levels, accepted = np.empty((chains, tune + draws)), np.zeros((chains, tune + draws))
    for draw in range(tune + draws):
        for move in range(MOVES_PER_DRAW):
            noise = rng.standard_normal((chains, size)) @ root.T
            if move % 2:
                trial = centre + noise * np.sqrt(_DF / rng.chisquare(_DF, (chains, 1)))
                correction = log_proposal(z) - log_proposal(trial)
            else:
                # Strides of many lengths, for posteriors whose width varies from place to place.
                lengths = stride * np.exp(0.7 * rng.standard_normal(chains))
                trial, correction = z + lengths[:, None] * noise, np.zeros(chains)
            proposed = log_density(trial)
            with np.errstate(invalid="ignore"):
                accept = np.log(rng.random(chains)) < proposed - current + correction
            z[accept], current[accept] = trial[accept], proposed[accept]
            accepted[:, draw] += accept / MOVES_PER_DRAW
            if draw < tune and not move % 2:
                stride *= np.exp((accept - 0.3) / np.sqrt(10 + 4 * draw))
        path[:, draw], levels[:, draw] = z, current
        if draw < tune and (draw + 1) % _WINDOW == 0:
            recent = path[:, draw // 3 : draw + 1].reshape(-1, size)
            centre, weight = recent.mean(axis=0), len(recent) / (len(recent) + 5 * size)
            seen = np.atleast_2d(np.cov(recent.T))
            root = np.linalg.cholesky(weight * seen + (1 - weight) * root @ root.T)
        for _ in range(chains):
            tick()
    statistics = {
        "lp": levels[:, tune:],
        "acceptance_rate": accepted[:, tune:],
        "diverging": np.zeros((chains, draws), dtype=bool),
    }
    return from_scores(target.parameters, path[:, tune:]), statistics
