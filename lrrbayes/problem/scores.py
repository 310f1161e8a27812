"""Parameters as their priors' normal scores, in which every prior is standard normal."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from lrrbayes.core.typing import Array
from lrrbayes.problem.parameter import Parameter

# The largest normal score in use: the tail probability underflows a little beyond it.
SCORE_LIMIT = 35.0


def from_scores(parameters: Sequence[Parameter], z: Array) -> Array:
    """Parameter values from their scores, which lie along the last axis."""
    return np.stack([p.from_score(z[..., i]) for i, p in enumerate(parameters)], axis=-1)


def to_scores(parameters: Sequence[Parameter], x: Array) -> Array:
    """The inverse of `from_scores`."""
    return np.stack([p.to_score(x[..., i]) for i, p in enumerate(parameters)], axis=-1)


def spread_scores(size: int, count: int) -> Array:
    """Scores spread evenly over the prior, its centre first. Fixed, so a search needs no seed."""
    scores = ndtri(qmc.Halton(size, scramble=True, seed=0).random(count))
    scores[0] = 0
    return scores


def prior_median(p: Parameter) -> float:
    """The value whose score is zero."""
    return float(p.from_score(np.zeros(1))[0])
