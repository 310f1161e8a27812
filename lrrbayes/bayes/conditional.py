"""A later step's posterior given each draw of the earlier steps' parameters."""

import numpy as np

from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.modes import Modes, find_modes
from lrrbayes.bayes.moves import Particles
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.core.typing import Array
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import SCORE_LIMIT, from_scores, spread_scores, to_scores

# A search for a mode ends at so small a gain. It only centres proposals, which are then corrected.
_ROUGH = 0.03
# A pinned score that is one off costs as much as a moment that is so many standard errors off.
_STIFFNESS = 10.0


class Conditionals:
    """A step's posterior given each row of `earlier`, in its priors' normal scores."""

    def __init__(self, criterion: Criterion, earlier: Array, shift: Array | None = None) -> None:
        self.criterion, self.earlier = criterion, earlier
        self.space = Coordinates(criterion.step.parameters)
        self.parameters = self.space.free
        self.shift = criterion.shift(earlier) if shift is None else shift

    def take(self, rows: Array) -> "Conditionals":
        """Those of some rows, which may repeat."""
        return Conditionals(self.criterion, self.earlier[rows], self.shift[rows])

    def under(self, criterion: Criterion) -> "Conditionals":
        """The same rows under a variant of the criterion."""
        return Conditionals(criterion, self.earlier, self.shift)

    def _theta(self, z: Array, rows: Array) -> Array:
        own = self.space.fill(from_scores(self.parameters, np.clip(z, -SCORE_LIMIT, SCORE_LIMIT)))
        return np.hstack([self.earlier[rows], own])

    def levels(self, z: Array) -> Array:
        """The potentials that `Particles` needs, at (rows, points, parameters)."""
        flat, owners = z.reshape(-1, z.shape[2]), np.arange(len(z)).repeat(z.shape[1])

        def potential(cut: slice) -> Array:
            theta = self._theta(flat[cut], owners[cut])
            return self.criterion.log_density(theta, self.shift[owners[cut]])

        levels = np.zeros((len(flat), 2))
        levels[:, 1] = self.criterion.in_pieces(potential, len(flat))
        return np.where(np.isfinite(levels), levels, -np.inf).reshape(*z.shape[:2], 2)

    def particles(self, z: Array) -> Particles:
        """At (rows, points, parameters)."""
        return Particles(self.levels, z, self.levels(z))

    def modes(self, starts: Array, pins: Array | None = None) -> Modes:
        """Each row's modes, from its `starts`.

        `pins` has a row for each start: any score in it that is not NaN is drawn to that value.
        """

        def residuals(z: Array, rows: Array, which: Array) -> Array:
            def piece(cut: slice) -> Array:
                theta = self._theta(z[cut], rows[cut])
                return self.criterion.residuals(theta, self.shift[rows[cut]])

            found = self.criterion.in_pieces(piece, len(z))
            if pins is None:
                return found
            return np.hstack([found, _STIFFNESS * np.nan_to_num(z - pins[which])])

        # The search's tolerance is a share of the criterion, which misfit can make large.
        centre = self.criterion.solved.optimum.theta[None]
        usual = sum_of_squares(self.criterion.residuals(centre, self.criterion.shift(centre)))[0]
        law, tolerance = self.criterion.law, _ROUGH / np.clip(usual, 10, 1000)
        plateaus = self.criterion.power * law.plateaus if law.chance.any() else np.empty(0)
        return find_modes(residuals, starts, tolerance, plateaus)

    def best_of(self, pool: Array) -> Particles:
        """For each row, the highest of its points."""
        tried = self.particles(pool)
        best = np.arange(len(pool)), tried.log_density().argmax(axis=1)
        return Particles(self.levels, tried.z[best][:, None], tried.levels[best][:, None])

    def guesses(self, given: Array | None = None) -> Array:
        """The estimate, and the step's guesses `given` the earlier values, or else beside it."""
        step, theta = self.criterion.step, self.criterion.solved.optimum.theta
        earlier, own = np.split(theta, [self.earlier.shape[1]])
        earlier = earlier if given is None else given
        points = own[None] if step.guesses is None else np.vstack([own, step.guesses(earlier)])
        return np.clip(
            np.nan_to_num(to_scores(self.parameters, points[:, self.space.columns])), -8, 8
        )

    def solvable_start(self, pool: Array) -> Array:
        """For each row, the best of its `pool`, or failing that of a wide spread over the prior."""
        best, size = self.best_of(pool), pool.shape[2]
        for wider in (self.guesses(), *np.split(2 * spread_scores(size, 512), [32, 128])):
            if (void := best.log_density()[:, 0] == -np.inf).any():
                found = self.take(void).best_of(np.tile(wider, (void.sum(), 1, 1)))
                best.z[void], best.levels[void] = found.z, found.levels
        return best.z

    def modes_from_guesses(self) -> Modes:
        """Each row's modes, from the best few of the guesses and of a spread over the prior."""
        pool = np.vstack([self.guesses(), spread_scores(len(self.parameters), 32)])
        pool = np.tile(pool, (len(self.earlier), 1, 1))
        best = np.argsort(-self.particles(pool).log_density(), axis=1, kind="stable")[:, 1:8, None]
        others = np.take_along_axis(pool, best, axis=1)
        return self.modes(np.concatenate([self.solvable_start(pool), others], axis=1))
