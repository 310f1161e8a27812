"""A marginal likelihood from posterior particles, by Meng and Wong's (1996) bridge sampling.

Tempering gives an estimate too, but one that is too low unless the particles mix well at every
power. This one needs them to have mixed only at the last.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from lrrbayes.bayes.tempering import REDRAWS, Populations
from lrrbayes.core.typing import Array

# The rounds of moves whose particles, and as many proposals, enter the estimate.
_ROUNDS = 3


def log_marginals(populations: Populations) -> Array:
    """Each population's estimate, under the prior cut to where the model has a solution."""
    at_particles, at_proposals = np.concatenate(
        [_log_ratios(populations) for _ in range(_ROUNDS)], axis=2
    )
    logs = [_bridged(*pair) for pair in zip(at_particles, at_proposals, strict=True)]
    return np.array(logs) - np.log(_solvable_shares(populations))


def _log_ratios(populations: Populations) -> Array:
    """Of the prior times the likelihood to a proposal's density: at particles, and at proposals.

    A particle's proposal was fitted to other particles, or the ratio would be too low at it.
    """
    mixtures = populations.mixtures()
    populations.move(mixtures, populations.tuning.jumps, populations.tuning.steps)
    particles = populations.particles
    groups, count, size = particles.z.shape
    drawn = [mixture.draw(populations.rng) for mixture in mixtures]
    ratios = []
    for points in (particles, particles.at(np.reshape(drawn, particles.z.shape))):
        shares = zip(mixtures, points.z.reshape(len(mixtures), -1, size), strict=True)
        proposal = [mixture.log_density(z) + mixture.log_constant for mixture, z in shares]
        ratios.append(points.log_density() - np.reshape(proposal, (groups, count)))
    return np.array(ratios) - size * math.log(2 * math.pi) / 2


def _bridged(at_particles: Array, at_proposals: Array) -> float:
    """The log marginal at which each sample is taken for the other equally often."""

    def excess(log_marginal: float) -> float:
        return expit(at_proposals - log_marginal).mean() - expit(log_marginal - at_particles).mean()

    # Beyond this distance from every ratio, one of the two means is zero to rounding error.
    margin = -math.log(np.finfo(float).eps)
    highest = max(at_particles.max(), at_proposals.max())
    return float(brentq(excess, at_particles.min() - margin, highest + margin))


def _solvable_shares(populations: Populations) -> Array:
    """Of the prior, from each population's own draws: enough to fill it, as at its start."""
    particles = populations.particles
    groups, count, _ = particles.z.shape
    found = np.zeros(groups)
    drawn = 0
    while found.min() < count and drawn < REDRAWS * count:
        found += particles.at(populations.rng.normal(size=particles.z.shape)).solvable.sum(axis=1)
        drawn += count
    return found / drawn
