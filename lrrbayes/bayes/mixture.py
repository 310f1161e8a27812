"""Mixtures of Student t laws, one for each of many problems: proposals that can jump anywhere."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from lrrbayes.core.jit import compiled
from lrrbayes.core.threads import in_pieces
from lrrbayes.core.typing import Array

_DF = 5.0
# A thread takes about so many points at a time.
_PIECE = 4000
_MOST_COMPONENTS, _POINTS_PER_DIMENSION, _ITERATIONS = 10, 8, 6


class Mixture(NamedTuple):
    """Arrays whose first two axes are the problem and the component.

    `root` is lower triangular, and `root @ root.T` is the inverse of the component's scale matrix.
    """

    log_weight: Array
    centre: Array
    root: Array

    @classmethod
    def joined(cls, parts: list[tuple[float, "Mixture"]]) -> "Mixture":
        """The mixture of mixtures, in about these shares. Any may be one for all the problems."""
        rows, weights = max(len(part.centre) for _, part in parts), []
        for share, part in parts:
            total = logsumexp(part.log_weight, axis=1, keepdims=True)
            weights.append(math.log(share) + part.log_weight - np.where(total > -np.inf, total, 0))
        arrays = (weights, [part.centre for _, part in parts], [part.root for _, part in parts])
        spread = ([np.broadcast_to(x, (rows, *x.shape[1:])) for x in xs] for xs in arrays)
        return cls(*(np.ascontiguousarray(np.concatenate(xs, axis=1)) for xs in spread))

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        """One component at zero, of unit scale."""
        return cls(np.zeros((1, 1)), np.zeros((1, 1, size)), np.eye(size)[None, None])

    def take(self, problems: Array | slice) -> "Mixture":
        """Those of some problems, which may repeat."""
        return Mixture(*(x[problems] for x in self))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """An array (problems, `count`, parameters)."""
        shape = (len(self.centre), count)
        noise = rng.standard_normal((*shape, self.centre.shape[2]))
        noise *= np.sqrt(_DF / rng.chisquare(_DF, (*shape, 1)))
        return _place(
            self, np.cumsum(softmax(self.log_weight, axis=1), 1), rng.random(shape), noise
        )

    def log_density(self, z: Array) -> Array:
        """At (problems, points, parameters), up to a constant for each problem."""
        whole, points = Mixture(*map(np.ascontiguousarray, self)), np.ascontiguousarray(z)

        def piece(cut: slice) -> Array:
            return _log_density(whole.take(cut), points[cut])

        return in_pieces(piece, len(z), max(1, _PIECE // max(1, z.shape[1])), threads=True)


@compiled
def _place(mixture: Mixture, edges: Array, uniforms: Array, z: Array) -> Array:
    """Turn standard draws `z` into those of the components that `uniforms` pick."""
    size = z.shape[2]
    for row in range(len(z)):
        for point in range(z.shape[1]):
            k = 0
            while k < edges.shape[1] - 1 and edges[row, k] < uniforms[row, point] * edges[row, -1]:
                k += 1
            for i in range(size - 1, -1, -1):
                for j in range(i + 1, size):
                    z[row, point, i] -= mixture.root[row, k, j, i] * z[row, point, j]
                z[row, point, i] /= mixture.root[row, k, i, i]
            for i in range(size):
                z[row, point, i] += mixture.centre[row, k, i]
    return z


@compiled
def _log_density(mixture: Mixture, z: Array) -> Array:
    log_weight, centre, root = mixture
    size, out = z.shape[2], np.zeros(z.shape[:2])
    gap, heights = np.empty(size), np.empty(centre.shape[1])
    for row in range(len(z)):
        for k in range(len(heights)):
            heights[k] = log_weight[row, k]
            for i in range(size):
                heights[k] += math.log(abs(root[row, k, i, i]))
        top = np.nanmax(heights)
        for k in range(len(heights)):
            if not log_weight[row, k] > -np.inf:
                continue
            height = math.exp(heights[k] - top)
            for point in range(z.shape[1]):
                distance = 0.0
                for i in range(size):
                    gap[i] = z[row, point, i] - centre[row, k, i]
                for j in range(size):
                    white = 0.0
                    for i in range(j, size):
                        white += gap[i] * root[row, k, i, j]
                    distance += white * white
                out[row, point] += height * math.sqrt(_DF / (_DF + distance)) ** (int(_DF) + size)
    return np.log(out)


def fit_normals(points: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """A normal mixture for the rows of `points`, by EM: its log weights, means and covariances."""
    count, size = points.shape
    components = int(np.clip(count // (_POINTS_PER_DIMENSION * (size + 1)), 1, _MOST_COMPONENTS))
    mean, overall = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
    factor = np.linalg.cholesky(overall + np.diag(1e-10 * np.diag(overall) + 1e-24))
    white = np.linalg.solve(factor, (points - mean).T).T
    # With each pair's product as a feature, both halves of an iteration are one matrix product.
    first, second = np.triu_indices(size + 1)
    ones = np.column_stack([np.ones(count), white])
    products = ones[:, first] * ones[:, second]
    seeds = white[rng.choice(count, components, replace=False)]
    shares = softmax(2 * white @ seeds.T - (seeds**2).sum(axis=1), axis=1)
    for iteration in range(_ITERATIONS if components > 1 else 1):
        sums = np.empty((components, size + 1, size + 1))
        sums[:, first, second] = sums[:, second, first] = shares.T @ products
        totals = sums[:, 0, 0] + 1e-9
        means = sums[:, 0, 1:] / totals[:, None]
        scatter = sums[:, 1:, 1:] - totals[:, None, None] * means[:, :, None] * means[:, None]
        # Small components lean on the others' mean covariance.
        lean = (size + 2) * (scatter.sum(axis=0) / count + 1e-8 * np.eye(size))
        covariances = (scatter + lean) / (totals + size + 2)[:, None, None]
        if iteration < _ITERATIONS - 1:
            centring = np.concatenate(
                [-means[:, :, None], np.broadcast_to(np.eye(size), scatter.shape)], 2
            )
            forms = centring.transpose(0, 2, 1) @ np.linalg.solve(covariances, centring)
            distances = products @ (forms[:, first, second] * np.where(first == second, 1, 2)).T
            heights = np.log(totals) - np.linalg.slogdet(covariances)[1] / 2
            shares = softmax(heights - distances / 2, axis=1)
    return np.log(totals), mean + means @ factor.T, factor @ covariances @ factor.T


def _precision_root(covariances: Array) -> Array:
    """Lower triangular roots of their inverses, even if repeated points made them singular."""
    try:
        return np.linalg.cholesky(np.linalg.inv(covariances))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariances)
        values = np.maximum(values, 1e-10 * np.abs(values).max())
        return np.linalg.cholesky(vectors / values[:, None] @ vectors.transpose(0, 2, 1))


def fit_given(points: Array, features: Array, wanted: Array, rng: np.random.Generator) -> Mixture:
    """The law of `points` given their `features`, at each row of features `wanted`."""
    known = features.shape[1]
    log_weight, means, covariances = fit_normals(np.hstack([features, points]), rng)
    inverse = np.linalg.inv(covariances[:, :known, :known])
    slopes = covariances[:, known:, :known] @ inverse
    rest = covariances[:, known:, known:] - slopes @ covariances[:, :known, known:]
    gaps = wanted - means[:, None, :known]
    distances = ((gaps @ inverse) * gaps).sum(axis=2).T
    heights = log_weight + np.linalg.slogdet(inverse)[1] / 2
    root = _precision_root(rest)
    return Mixture(
        heights - (_DF + known) / 2 * np.log1p(distances / _DF),
        (means[:, None, known:] + gaps @ slopes.transpose(0, 2, 1)).transpose(1, 0, 2),
        np.broadcast_to(root, (len(wanted), *root.shape)),
    )


def fit_each(populations: Array, rng: np.random.Generator) -> Mixture:
    """The law of each problem's points, from an array (problems, points, parameters)."""
    fits = [fit_given(z, z[:, :0], z[:1, :0], rng) for z in populations]
    return Mixture(*map(np.concatenate, zip(*fits, strict=True)))
