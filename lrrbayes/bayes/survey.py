"""The modes of thousands of conditionals, from a thorough search of a few.

Those few are searched from many starts. Their modes fall into families, each of which moves
smoothly with the earlier parameters. A regression then tells every other conditional where to look
for its member of each family, which finds even a mode too narrow for any random draw to hit.
"""

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.mixture import Mixture
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import spread_scores

# One conditional is surveyed for so many, within these limits.
_PER_SURVEYED, _SURVEYED = 20, (40, 120)
# Each is searched from so many of the step's guesses, of a spread over the prior, and of hints.
_GUESSES, _SPREAD, _HINTS = 16, 8, 4
# Also from the best points that have one score this far up, or down.
_PIN = 2.5
# Then from so many of the others' modes that hold this share of their conditional's mass.
_SHARED, _LEADING = 10, 0.1
# A mode whose log mass is within this of its conditional's best shows where its family lies. The
# family may hold most of the mass in conditionals that were not surveyed.
_INSTRUCTIVE = 25.0
_MOST_FAMILIES, _NEIGHBOURS = 8, 4
# A family is followed if, on average, it adds this share of mass further than so many standard
# deviations from the others' modes. Masses are raised to a power, so that near misses count.
_NEGLIGIBLE, _COVERED, _FLATTENING = 0.01, 3.0, 0.4


def _search(conditionals: Conditionals, starts: Array) -> Mixture:
    modes = conditionals.modes(starts)
    return Mixture(modes.log_mass, modes.z, modes.root)


def _shares(modes: Mixture, power: float = 1.0) -> Array:
    """Each mode's share of its conditional's masses to a `power`; zero where there is none."""
    found = np.isfinite(modes.log_weight).any(axis=1, keepdims=True)
    return found * softmax(np.where(found, power * modes.log_weight, 0), axis=1)


def _farthest(points: Array, chosen: list[int], count: int) -> Array:
    """The indices `chosen`, and up to `count` those of the points furthest from all before."""
    scaled = points / (points.std(axis=0) + 1e-12)
    gaps = np.min([sum_of_squares(scaled - scaled[i]) for i in chosen], axis=0)
    while len(chosen) < count:
        chosen = [*chosen, int(gaps.argmax())]
        gaps = np.minimum(gaps, sum_of_squares(scaled - scaled[chosen[-1]]))
    return np.array(chosen)


def _thoroughly(some: Conditionals, hints: Array, rng: np.random.Generator) -> Mixture:
    count, size = len(some.earlier), len(some.parameters)

    def picked(points: Array, many: int) -> Array:
        orders = rng.permuted(np.tile(np.arange(len(points)), (count, 1)), axis=1)
        return points[orders[:, :many]]

    own = (some.guesses(row) for row in some.earlier)
    many = min(_GUESSES, len(some.guesses()))
    guesses = np.array([np.resize(rng.permutation(points), (many, size)) for points in own])
    spread = picked(1.5 * spread_scores(size, 64), _SPREAD)
    starts = np.concatenate([guesses, spread, picked(hints, _HINTS), _far_out(some, rng)], axis=1)
    found = _search(some, np.concatenate([some.solvable_start(starts), starts], axis=1))
    # A family that one lucky start has found becomes known in the other conditionals too.
    leading = found.centre[_shares(found) > _LEADING]
    if not len(leading):
        return found
    shared = np.tile(leading[_farthest(leading, [0], 1 + _SHARED)[1:]], (count, 1, 1))
    best = np.argsort(-found.log_weight, axis=1, kind="stable")[:, :_MOST_FAMILIES, None]
    return _search(some, np.concatenate([np.take_along_axis(found.centre, best, 1), shared], 1))


def _far_out(some: Conditionals, rng: np.random.Generator) -> Array:
    """Starts that lead to modes in each tail of each parameter's prior.

    A thin mode out there draws few free starts, as they slide away before they reach its ridge. So
    the other parameters are fitted first. Where a moment may be missed a search stalls on giving
    it up, so half of them go by way of the quadratic potential.
    """
    alone = np.where(np.eye(len(some.parameters)), _PIN, np.nan)
    pins, plain = np.vstack([alone, -alone]), some.under(some.criterion.quadratic)
    others = rng.standard_normal((2, len(some.earlier), *pins.shape))
    first, second = np.where(np.isnan(pins), others, pins)
    by_quadratic = plain.modes(plain.modes(first, pins).z)
    return np.concatenate([by_quadratic.z, some.modes(second, pins).z], axis=1)


def _predicted(z: Array, known: Array, wanted: Array) -> Array:
    """For each row of features `wanted`, points near the family that is at `z` for those `known`.

    They are a weak ridge regression's, the nearest members moved along it, and those members.
    """
    centre, spread = known.mean(axis=0), wanted.std(axis=0) + 1e-12
    known, wanted = (known - centre) / spread, (wanted - centre) / spread
    normal = known.T @ known + 0.05 * np.eye(known.shape[1])
    slopes = np.linalg.solve(normal, known.T @ (z - z.mean(axis=0)))
    distances = (known**2).sum(axis=1) - 2 * wanted @ known.T
    near = np.argsort(distances, axis=1)[:, np.arange(_NEIGHBOURS) % len(z)]
    moved = z[near] + (wanted[:, None] - known[near]) @ slopes
    return np.concatenate([(z.mean(axis=0) + wanted @ slopes)[:, None], moved, z[near]], axis=1)


def _spread_out(features: Array, count: int, rng: np.random.Generator) -> Array:
    """So many rows: half at random, and half far from those, where other families may lead."""
    distinct = np.unique(features, axis=0, return_index=True)[1] if features.size else np.arange(1)
    rows = rng.choice(distinct, count // 2, replace=len(distinct) < count // 2)
    return _farthest(features, list(rows), count)


def _needed(modes: Mixture) -> list[int]:
    """The families, one to a column of `modes`, that each add mass beyond the reach of the last."""
    gaps = modes.centre[:, None] - modes.centre[:, :, None]
    reaches = sum_of_squares(gaps @ modes.root) < _COVERED**2
    reaches &= np.isfinite(modes.log_weight)[:, :, None]
    left, chosen = _shares(modes, _FLATTENING), list[int]()
    while True:
        gains = (reaches * left[:, None]).sum(axis=2).mean(axis=0)
        if chosen and gains.max() < _NEGLIGIBLE:
            return chosen
        chosen.append(int(gains.argmax()))
        left = left * ~reaches[:, chosen[-1]]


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
    rows = _spread_out(features, int(np.clip(len(features) // _PER_SURVEYED, *_SURVEYED)), rng)
    some = conditionals.take(rows)
    found = _thoroughly(some, hints, rng)
    shares = _shares(found)
    owner, which = np.nonzero(shares > np.exp(-_INSTRUCTIVE))
    if not len(owner):
        pool = np.tile(conditionals.guesses(), (len(features), 1, 1))
        return _search(conditionals, conditionals.solvable_start(pool))
    z, labels = found.centre[owner, which], _families(found.centre[owner, which], rng)
    order = np.argsort(-np.bincount(labels, shares[owner, which]))[: len(set(labels))]
    known = features[rows[owner]]
    pools = np.array([_predicted(z[labels == k], known[labels == k], features) for k in order])

    def from_pools(these: Conditionals, pools: Array) -> Mixture:
        # Beside a thin ridge, the highest point might be one that gives up the ridge's moment.
        plain = these.under(these.criterion.quadratic)
        points = [plain.solvable_start(pools[0]), *(plain.best_of(pool).z for pool in pools[1:])]
        return _search(these, np.concatenate(points, axis=1))

    return from_pools(conditionals, pools[_needed(from_pools(some, pools[:, rows]))])
