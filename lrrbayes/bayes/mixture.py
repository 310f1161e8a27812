"""Proposals from a mixture of Student t laws that is fitted to particles.

A particle may have features: the earlier parameters that its posterior is conditioned on. The
mixture is then fitted to features and parameters together, and conditioned on each one's features.
"""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.bayes.tuning import Tuning
from lrrbayes.core.typing import Array

# Tails this heavy cover what a fit has missed, and waste few proposals.
_DF = 5.0
# More components than this many for each dimension only cost time.
_PER_DIMENSION = 3
# A proposal need not be a converged fit, and each round makes a new one.
_EM_ITERATIONS = 5
# A component's covariance is shrunk towards the components' mean, which counts as this many points.
# More would fatten the components on thin ridges.
_SHRINKAGE = 0.3
# The least variance, as a share of the points' own. It keeps repeated points from being singular.
_JITTER = 1e-9
# The log of a share that is as good as zero.
_LEAST_LOG = -60.0


class Normals(NamedTuple):
    """A normal mixture, with its components along the first axis."""

    log_weight: Array
    mean: Array
    covariance: Array


def _exp(logs: Array) -> Array:
    """For weights: in single precision, which is several times faster, and never subnormal."""
    return np.exp(np.maximum(logs, _LEAST_LOG, dtype=np.float32))


def _shares(logs: Array) -> Array:
    """The softmax of each column."""
    weights = _exp(logs - logs.max(axis=0))
    return weights / weights.sum(axis=0)


def _seeded_shares(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Which of `count` seeds is nearest each point, as (seed, point).

    The seeds favour far points (k-means++), so that a small mode gets one of its own.
    """
    columns = np.ascontiguousarray(points.T)
    squares = np.einsum("in,in->n", columns, columns)
    nearest = np.zeros(len(points), int)
    gaps = np.full(len(points), np.inf)
    for number in range(count):
        odds = np.cumsum(gaps + _JITTER if number else np.ones(len(points)))
        seed = np.searchsorted(odds, rng.random() * odds[-1])
        distances = np.abs(squares + squares[seed] - 2 * points[seed] @ columns)
        nearest[distances < gaps] = number
        gaps = np.minimum(gaps, distances)
    return (nearest == np.arange(count)[:, None]).astype(float)


def fit_normals(points: Array, known: int, tuning: Tuning, rng: np.random.Generator) -> Normals:
    """Fit the rows of `points` by expectation-maximisation. The first `known` are features."""
    count, size = points.shape
    components = count // (tuning.points_per_dimension * (size + 1))
    components = int(np.clip(components, 1, min(tuning.components, _PER_DIMENSION * size)))
    middle = points.mean(axis=0)
    scale = points.std(axis=0) + _JITTER
    unit = (points - middle) / scale
    # Modes lie apart in the parameters, so in seeding all the features count as one of those.
    emphasis = np.where(np.arange(size) < known, max(known, 1) ** -0.5, 1)
    shares = _seeded_shares(unit * emphasis, components, rng)
    # With the product of each pair of columns at hand, each half of an iteration is one product.
    first, second = np.triu_indices(size + 1)
    columns = np.vstack([np.ones(count), unit.T])
    products = np.empty((len(first), count))
    for i, block in enumerate(np.split(products, np.flatnonzero(first == second)[1:])):
        np.multiply(columns[i], columns[i:], out=block)
    sums = np.empty((components, size + 1, size + 1))
    identity = np.broadcast_to(np.eye(size), (components, size, size))
    for left in reversed(range(_EM_ITERATIONS if components > 1 else 1)):
        sums[:, first, second] = sums[:, second, first] = shares @ products.T
        totals = sums[:, 0, 0] + _JITTER
        means = sums[:, 0, 1:] / totals[:, None]
        scatter = sums[:, 1:, 1:] - totals[:, None, None] * means[:, :, None] * means[:, None]
        shrunk = scatter + _SHRINKAGE * scatter.sum(axis=0) / count
        covariances = shrunk / (totals + _SHRINKAGE)[:, None, None] + _JITTER * identity
        if left:
            centring = np.concatenate([-means[:, :, None], identity], axis=2)
            forms = centring.transpose(0, 2, 1) @ np.linalg.solve(covariances, centring)
            distances = (forms[:, first, second] * np.where(first == second, 1, 2)) @ products
            heights = np.log(totals) - np.linalg.slogdet(covariances)[1] / 2
            shares = _shares(heights[:, None] - distances / 2)
    return Normals(np.log(totals), middle + means * scale, covariances * np.outer(scale, scale))


class Mixture:
    """A proposal for each of some particles. They share their components' shapes.

    Points are arrays (particle, parameter) of the priors' normal scores. The last component is the
    prior's.
    """

    def __init__(self, fitted: Normals, features: Array, tuning: Tuning) -> None:
        """The law of the last variables of `fitted`, given that the first are `features`."""
        count, known = features.shape
        size = fitted.mean.shape[1] - known
        # In a Cholesky factor, the last block is that of the conditional covariance.
        whole = np.linalg.cholesky(fitted.covariance)
        of_features = whole[:, :known, :known]
        white = np.linalg.inv(of_features) @ (features.T - fitted.mean[:, :known, None])
        centre = fitted.mean[:, known:, None] + whole[:, known:, :known] @ white
        log_weight = (fitted.log_weight - _log_determinant(of_features))[:, None]
        log_weight = log_weight - (_DF + known) / 2 * np.log1p((white**2).sum(axis=1) / _DF)
        weight = _shares(log_weight) * (1 - tuning.prior_share)
        weight = np.vstack([weight, np.full(count, tuning.prior_share)])

        self._edges = np.cumsum(weight, axis=0)
        self._centre = np.concatenate([centre, np.zeros((1, size, count))])
        self._factor = np.concatenate([whole[:, known:, known:], np.eye(size)[None]])
        self._whitener = np.linalg.inv(self._factor)
        self._white_centre = self._whitener @ self._centre
        self._peak = (np.log(weight) - _log_determinant(self._factor)[:, None]).astype(np.float32)

    @classmethod
    def normal(cls, mean: Array, covariance: Array, count: int, tuning: Tuning) -> "Mixture":
        """For `count` particles without features, one component of this centre and shape."""
        fitted = Normals(np.zeros(1), mean[None], covariance[None])
        return cls(fitted, np.empty((count, 0)), tuning)

    def _distances(self, z: Array) -> Array:
        """The squared distances from the centres, as (component, particle)."""
        white = self._whitener.reshape(-1, z.shape[1]) @ z.T
        white = white.reshape(self._centre.shape)
        white -= self._white_centre
        return np.einsum("kin,kin->kn", white, white)

    def _log_parts(self, distances: Array) -> Array:
        falls = np.log(1 + distances.astype(np.float32) / _DF)
        return self._peak - (_DF + self._centre.shape[1]) / 2 * falls

    @property
    def log_constant(self) -> float:
        """What `log_density` lacks of a normalised density."""
        half = self._centre.shape[1] / 2
        return math.lgamma(_DF / 2 + half) - math.lgamma(_DF / 2) - half * math.log(_DF * math.pi)

    def log_density(self, z: Array) -> Array:
        """Up to a constant."""
        parts = self._log_parts(self._distances(z))
        top = parts.max(axis=0)
        return top + np.log(_exp(parts - top).sum(axis=0))

    def _around(self, which: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The centre of each particle's component `which`, and normal noise of that one's shape."""
        centre = self._centre[which, :, np.arange(len(which))]
        factors = self._factor.take(which, axis=0)
        return centre, np.einsum("nij,nj->ni", factors, rng.standard_normal(centre.shape))

    def draw(self, rng: np.random.Generator) -> Array:
        """An independent point for each particle."""
        centre, noise = self._around(_choose(self._edges, rng), rng)
        return centre + noise * np.sqrt(_DF / rng.chisquare(_DF, (len(noise), 1)))

    def draw_near(self, z: Array, length: Array, rng: np.random.Generator) -> Array:
        """A point near each of `z`, by a move that is reversible under the mixture.

        A t mixture is a mixture of normals over components and variances. The move draws those
        given `z`, then takes an autoregressive step within that normal (Tran, Pitt and Kohn 2016).
        A `length` of one forgets `z`.
        """
        distances = self._distances(z)
        which = _choose(np.cumsum(_shares(self._log_parts(distances)), axis=0), rng)
        centre, noise = self._around(which, rng)
        own = distances[which, np.arange(len(z))]
        variance = (_DF + own) / rng.chisquare(_DF + z.shape[1], len(z))
        kept = np.sqrt(1 - length**2)[:, None] * (z - centre)
        return centre + kept + (length * np.sqrt(variance))[:, None] * noise


def _log_determinant(triangular: Array) -> Array:
    return np.log(np.einsum("kii->ki", triangular)).sum(axis=1)


def _choose(edges: Array, rng: np.random.Generator) -> Array:
    """A row for each column of these cumulative probabilities."""
    return (edges[:-1] < rng.random(edges.shape[1])).sum(axis=0)
