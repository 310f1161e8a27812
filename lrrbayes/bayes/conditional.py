"""The fast cut: one draw of a later step's parameters for each draw of the earlier steps'.

Each conditional posterior is sampled, and so normalised, on its own, and nothing flows back. All
are treated at once: find the modes, propose from Student t mixtures around them, and resample by
importance weight. A conditional with too few effective proposals is searched again from more
starts and given more proposals. If that fails too, as when its mass is pressed against the edge
of the solvable region, an ensemble of Metropolis chains samples it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from lrrbayes._typing import Array
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.modes import SCORE_LIMIT, Modes, find_modes, log_determinant
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import from_scores, spread_scores, to_scores

_DF = 6.0
# Proposals for each conditional in the two rounds, and the effective number that is enough.
_PROPOSALS, _ENOUGH = (24, 96), 8.0
_SURVEY, _MOST_STARTS, _TOLERABLE_MISS = 96, 8, 0.01
_WALKERS, _SWEEPS = 12, 150
_BATCH = 100_000
# The modes only centre proposals, whose weights correct them.
_ROUGH = 2e-3


@dataclass(frozen=True)
class ConditionalDraws:
    """One draw for each conditional, and how well it was made.

    Attributes:
        values: The free parameters; NaN where no value gave the model a solution.
        ess: The effective number of proposals behind each draw.
        by_ensemble: Whether that was too few, so that the draw is from Metropolis chains.
    """

    values: Array
    ess: Array
    by_ensemble: Array


class Conditionals:
    """A step's posterior given each row of `earlier`, in its priors' normal scores."""

    def __init__(self, criterion: Criterion, earlier: Array) -> None:
        self.criterion, self.earlier = criterion, earlier
        self.space = Coordinates(criterion.step.parameters)
        self.parameters, self.shift = self.space.free, criterion.shift(earlier)

    def _theta(self, z: Array, rows: Array) -> Array:
        own = self.space.fill(from_scores(self.parameters, np.clip(z, -SCORE_LIMIT, SCORE_LIMIT)))
        return np.hstack([self.earlier[rows], own])

    def residuals(self, z: Array, rows: Array) -> Array:
        """Of the points `z`, each under the conditional in `rows`."""
        return self.criterion.residuals(self._theta(z, rows), self.shift[rows], rough=True)

    def _each(self, function: Callable[[Array, Array], Array], z: Array, rows: Array) -> Array:
        """A function of points, on an array (rows, points, parameters), in batches."""
        flat, owners = z.reshape(-1, z.shape[2]), rows.repeat(z.shape[1])
        cuts = [slice(start, start + _BATCH) for start in range(0, len(flat), _BATCH)]
        return np.concatenate([function(flat[c], owners[c]) for c in cuts]).reshape(z.shape[:2])

    def log_density(self, z: Array, rows: Array) -> Array:
        """The log posterior, up to a constant for each row, at (rows, points, parameters)."""
        values = self._each(
            lambda z, rows: self.criterion.log_density(self._theta(z, rows), self.shift[rows]),
            z,
            rows,
        )
        return np.where(np.isfinite(values), values, -np.inf) - sum_of_squares(z) / 2

    def _ranked(self, pool: Array, rows: Array) -> tuple[Array, Array]:
        costs = self._each(lambda z, r: sum_of_squares(self.residuals(z, r)), pool, rows)
        order = np.argsort(costs + sum_of_squares(pool), axis=1, kind="stable")[:, :_MOST_STARTS]
        return np.take_along_axis(pool, order[:, :, None], axis=1), np.isfinite(costs.min(axis=1))

    def starts(self) -> Array:
        """For each conditional, the best of the step's guesses or of a spread over the prior."""
        rows, size = np.arange(len(self.earlier)), len(self.parameters)
        solved, columns = self.criterion.solved, self.space.columns
        estimate = to_scores(self.parameters, solved.optimum.theta[self.earlier.shape[1] + columns])
        guess = self.criterion.step.guesses
        common = np.vstack([np.clip(estimate, -4, 4), spread_scores(size, 7 if guess else 16)])
        pool = np.broadcast_to(common, (len(rows), *common.shape))
        if guess is not None:
            guessed = np.array([np.atleast_2d(guess(row))[:, columns] for row in self.earlier])
            scores = np.nan_to_num(to_scores(self.parameters, guessed))
            pool = np.concatenate([np.clip(scores, -8, 8), pool], axis=1)
        best, solvable = self._ranked(pool, rows)
        if not solvable.all():
            wide = np.broadcast_to(2 * spread_scores(size, 512), ((~solvable).sum(), 512, size))
            best[~solvable] = self._ranked(wide, rows[~solvable])[0]
        return best

    def modes(self, starts: Array, rows: Array) -> Modes:
        """The modes of the conditionals in `rows`, from their `starts`."""
        return find_modes(lambda z, i: self.residuals(z, rows[i]), starts[rows], _ROUGH)

    def starts_needed(self, starts: Array) -> int:
        """How many starts find 99% of the mass that all of them do, judged on a subsample."""
        modes = self.modes(starts, np.unique(np.linspace(0, len(starts) - 1, _SURVEY).astype(int)))
        log_mass = modes.log_mass[np.isfinite(modes.log_mass[:, 0]) & ~modes.blocked[:, 0]]
        shares = softmax(log_mass, axis=1).mean(axis=0) if len(log_mass) else np.ones(1)
        return int(np.argmax(1 - np.cumsum(shares) < _TOLERABLE_MISS)) + 1


def _propose(modes: Modes, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points (rows, count, parameters) from each row's mixture, and their log densities."""
    rows, components, size = modes.z.shape
    weights = softmax(modes.log_mass, axis=1)
    picks = (rng.random((rows, count, 1)) > np.cumsum(weights, axis=1)[:, None, :-1]).sum(axis=2)
    noise = rng.standard_normal((rows, count, size))
    noise *= np.sqrt(_DF / rng.chisquare(_DF, (rows, count, 1)))
    z, log_q = np.empty_like(noise), np.full((rows, count), -np.inf)
    for k in range(components):
        drawn = modes.z[:, k, None] + noise @ np.linalg.inv(modes.root[:, k])
        z = np.where((picks == k)[:, :, None], drawn, z)
    with np.errstate(divide="ignore"):
        constants = np.log(weights) + log_determinant(modes.root)
    for k in range(components):
        distance = sum_of_squares((z - modes.z[:, k, None]) @ modes.root[:, k])
        own = constants[:, k, None] - (_DF + size) / 2 * np.log1p(distance / _DF)
        log_q = np.logaddexp(log_q, own)
    return z, log_q


def _ensemble(
    conditionals: Conditionals, z: Array, levels: Array, rows: Array, rng: np.random.Generator
) -> Array:
    """A draw from differential evolution chains (ter Braak 2006) started at the best of `z`."""
    best = np.argsort(-levels, axis=1)[:, :_WALKERS]
    z, levels = np.take_along_axis(z, best[:, :, None], 1), np.take_along_axis(levels, best, 1)
    half, owner = _WALKERS // 2, np.arange(len(rows))[:, None]
    for sweep in range(2 * _SWEEPS):
        moving, others = np.arange(half) + half * (sweep % 2), half * (1 - sweep % 2)
        first = rng.integers(half, size=(len(rows), half))
        second = (first + rng.integers(1, half, size=first.shape)) % half
        stride = np.exp(rng.normal(-0.2, 0.6, (*first.shape, 1)))
        trial = z[:, moving] + stride * (z[owner, others + first] - z[owner, others + second])
        proposed = conditionals.log_density(trial, rows)
        with np.errstate(invalid="ignore"):
            accept = np.log(rng.random(first.shape)) < proposed - levels[:, moving]
        z[:, moving] = np.where(accept[:, :, None], trial, z[:, moving])
        levels[:, moving] = np.where(accept, proposed, levels[:, moving])
    # A walker far below the rest is stranded, not sampling.
    settled = levels > levels.max(axis=1, keepdims=True) - 10 - z.shape[2]
    return z[owner[:, 0], np.argmax(settled * (1 + rng.random(levels.shape)), axis=1)]


def draw_conditionals(
    criterion: Criterion, earlier: Array, rng: np.random.Generator
) -> ConditionalDraws:
    """Draw the step's free parameters once for each row of `earlier`."""
    conditionals = Conditionals(criterion, earlier)
    starts, rows = conditionals.starts(), np.arange(len(earlier))
    chosen, ess = np.full(starts[:, 0].shape, np.nan), np.zeros(len(earlier))
    by_ensemble = np.zeros(len(earlier), dtype=bool)
    rounds = zip(_PROPOSALS, (conditionals.starts_needed(starts), _MOST_STARTS), strict=True)
    for count, tries in rounds:
        modes = conditionals.modes(starts[:, :tries], rows)
        solvable = np.isfinite(modes.log_mass).any(axis=1)
        rows, modes = rows[solvable], modes[solvable]
        if not len(rows):
            break
        z, log_q = _propose(modes, count, rng)
        levels = conditionals.log_density(z, rows)
        found = np.isfinite(levels.max(axis=1))
        weights = softmax(np.where(found[:, None], levels - log_q, 0), axis=1)
        pick = (rng.random((len(rows), 1)) > np.cumsum(weights, axis=1)[:, :-1]).sum(axis=1)
        chosen[rows[found]] = z[np.arange(len(rows)), pick][found]
        ess[rows[found]] = 1 / (weights[found] ** 2).sum(axis=1)
        poor = ess[rows] < _ENOUGH
        rows = rows[poor]
        if not len(rows):
            break
    else:
        rows, poor = rows[found[poor]], poor & found
        if len(rows):
            chosen[rows] = _ensemble(conditionals, z[poor], levels[poor], rows, rng)
            by_ensemble[rows] = True
    return ConditionalDraws(from_scores(conditionals.parameters, chosen), ess, by_ensemble)
