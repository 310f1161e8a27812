"""The modes of thousands of conditionals, from a thorough search of a few.

Those few are searched from many starts. Their modes fall into families, each of which moves
smoothly with the earlier parameters. A regression then tells every other conditional where to look
for its member of each family, which finds even a mode too narrow for any random draw to hit.
"""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from lrrbayes._typing import Array
from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.mixture import Mixture
from lrrbayes.problem.scores import spread_scores

# One conditional is surveyed for so many, within these limits.
_PER_SURVEYED, _SURVEYED = 40, (16, 96)
# Each is searched from so many of the step's guesses, of a spread over the prior, and of hints.
_GUESSES, _SPREAD, _HINTS = 12, 8, 8
# A mode counts if it has this share of its conditional's mass; a family, if it adds as much.
_NEGLIGIBLE = 0.003
_MOST_FAMILIES = 6


def _search(conditionals: Conditionals, starts: Array) -> Mixture:
    modes = conditionals.modes(starts)
    return Mixture(modes.log_mass, modes.z, modes.root)


def _shares(modes: Mixture) -> Array:
    """Each mode's share of its conditional's mass; zero where there is none."""
    found = np.isfinite(modes.log_weight).any(axis=1, keepdims=True)
    return found * softmax(np.where(found, modes.log_weight, 0), axis=1)


def _thoroughly(some: Conditionals, hints: Array, rng: np.random.Generator) -> Mixture:
    count, size = len(some.earlier), len(some.parameters)

    def picked(points: Array, many: int) -> Array:
        orders = rng.permuted(np.tile(np.arange(len(points)), (count, 1)), axis=1)
        return points[orders[:, :many]]

    own = (some.guesses(row) for row in some.earlier)
    many = min(_GUESSES, len(some.guesses()))
    guesses = np.array([np.resize(rng.permutation(points), (many, size)) for points in own])
    spread = picked(1.5 * spread_scores(size, 64), _SPREAD)
    starts = np.concatenate([guesses, spread, picked(hints, _HINTS)], axis=1)
    return _search(some, np.concatenate([some.solvable_start(starts), starts], axis=1))


def _predicted(z: Array, known: Array, wanted: Array) -> Array:
    """For each row of features `wanted`, points near the family that is at `z` for those `known`.

    They are a weak ridge regression's, the nearest member moved along it, and that member.
    """
    centre, spread = known.mean(axis=0), wanted.std(axis=0) + 1e-12
    known, wanted = (known - centre) / spread, (wanted - centre) / spread
    normal = known.T @ known + 0.05 * np.eye(known.shape[1])
    slopes = np.linalg.solve(normal, known.T @ (z - z.mean(axis=0)))
    distances = (known**2).sum(axis=1) - 2 * wanted @ known.T
    near = distances.argmin(axis=1)
    moved = z[near] + (wanted - known[near]) @ slopes
    return np.stack([z.mean(axis=0) + wanted @ slopes, moved, z[near]], axis=1)


def _families(z: Array, rng: np.random.Generator) -> Array:
    """A label for each mode, from seeds that lie far apart, so that a rare family has its own."""
    scaled, seeds = z / (z.std(axis=0) + 1e-12), [int(rng.integers(len(z)))]
    for _ in range(_MOST_FAMILIES - 1):
        gaps = ((scaled[:, None] - scaled[seeds]) ** 2).sum(axis=2).min(axis=1)
        seeds += [int(rng.choice(len(z), p=gaps / gaps.sum()))] if gaps.sum() > 1e-9 else []
    return kmeans2(scaled, scaled[seeds], minit="matrix", check_finite=False)[1]


def surveyed_modes(
    conditionals: Conditionals, features: Array, hints: Array, rng: np.random.Generator
) -> Mixture:
    """Each conditional's Laplace approximations at its modes.

    `features` are what the conditionals depend on, and `hints` are points where some have mass.
    """
    distinct = np.unique(features, axis=0, return_index=True)[1] if features.size else np.arange(1)
    count = int(np.clip(len(features) // _PER_SURVEYED, *_SURVEYED))
    rows = rng.choice(distinct, count, replace=len(distinct) < count)
    some = conditionals.take(rows)
    found = _thoroughly(some, hints, rng)
    shares = _shares(found)
    owner, which = np.nonzero(shares > _NEGLIGIBLE)
    if not len(owner):
        pool = np.tile(conditionals.guesses(), (len(features), 1, 1))
        return _search(conditionals, conditionals.solvable_start(pool))
    z, labels = found.centre[owner, which], _families(found.centre[owner, which], rng)
    order = np.argsort(-np.bincount(labels, shares[owner, which]))[: len(set(labels))]
    known = features[rows[owner]]
    pools = np.array([_predicted(z[labels == k], known[labels == k], features) for k in order])

    def from_pools(these: Conditionals, pools: Array) -> Mixture:
        points = [these.solvable_start(pools[0]), *(these.best_of(pool).z for pool in pools[1:])]
        return _search(these, np.concatenate(points, axis=1))

    # Several families may lead to one mode, of which only the first has any mass.
    needed = _shares(from_pools(some, pools[:, rows])).mean(axis=0) >= _NEGLIGIBLE
    needed[0] = True
    return from_pools(conditionals, pools[needed])
