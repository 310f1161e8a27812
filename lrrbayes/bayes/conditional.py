"""A later step's posterior given each draw of the earlier steps' parameters."""

import numpy as np

from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.modes import find_modes
from lrrbayes.bayes.moves import as_potentials
from lrrbayes.core.typing import Array
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import SCORE_LIMIT, from_scores, to_scores

# An estimate on a bound has an infinite score, so it is brought in to this one.
_FARTHEST_START = 4.0
# A search ends when a step gains less than this share of the criterion. It only guides proposals.
_TOLERANCE = 1e-3
# A mode with less than this log share of its row's mass shows nothing that matters in other rows.
_LIGHTEST = 6.0
# The score at which a search holds a parameter; the prior has half a percent beyond it.
_TAIL = 2.5
# Straying from there by one costs as much as a moment that is this many standard errors off.
_STIFFNESS = 10.0
# This many points from a mode's normal approximation show its shape.
_PER_MODE = 8


class Conditionals:
    """A step's posterior given each row of `earlier`, in its priors' normal scores."""

    def __init__(self, criterion: Criterion, earlier: Array, shift: Array | None = None) -> None:
        self.criterion = criterion
        self.earlier = earlier
        self.space = Coordinates(criterion.step.parameters)
        self.parameters = self.space.free
        self.shift = criterion.shift(earlier) if shift is None else shift
        before = [p for c in criterion.followed for p in c.step.parameters]
        self._varying = {i: p for i, p in enumerate(before) if p.fixed is None}

    def take(self, rows: Array) -> "Conditionals":
        """Those of some rows, which may repeat."""
        return Conditionals(self.criterion, self.earlier[rows], self.shift[rows])

    @property
    def rough(self) -> "Conditionals":
        """The same rows under the step's cheap pilot, if it has one."""
        return Conditionals(self.criterion.rough, self.earlier, self.shift)

    def potentials(self, z: Array) -> Array:
        """What `Particles` needs, at points for each row in turn, in groups of any size."""
        points = z.reshape(-1, z.shape[-1])

        def potential(cut: slice) -> Array:
            rows = np.arange(*cut.indices(len(points))) % len(self.earlier)
            theta = self.theta(points[cut], rows)
            return self.criterion.evaluate(theta, self.shift.take(rows, axis=0))[0]

        found = self.criterion.in_pieces(potential, len(points))
        return as_potentials(0.0, found.reshape(z.shape[:-1]))

    def theta(self, z: Array, rows: Array) -> Array:
        """All the parameters so far, with the step's own at the scores `z`, for these `rows`."""
        own = from_scores(self.parameters, np.clip(z, -SCORE_LIMIT, SCORE_LIMIT))
        return np.hstack([self.earlier.take(rows, axis=0), self.space.fill(own)])

    def features(self, theta: Array) -> Array:
        """The scores of the free earlier parameters, in rows of `theta`."""
        columns = [p.to_score(theta[:, i]) for i, p in self._varying.items()]
        return np.column_stack([theta[:, :0], *columns])

    def scores(self, theta: Array) -> Array:
        """The scores of the step's own free parameters, in rows of `theta`."""
        return to_scores(self.parameters, theta[:, self.earlier.shape[1] + self.space.columns])

    def points(self, theta: Array) -> Array:
        """The features and then the scores, in rows of `theta`."""
        return np.hstack([self.features(theta), self.scores(theta)])

    def at_centre(self) -> Array:
        """The scores of the point at which the step is linearised, once for each row."""
        centre = self.scores(self.criterion.solved.optimum.theta[None])
        return np.clip(centre, -_FARTHEST_START, _FARTHEST_START).repeat(len(self.earlier), axis=0)

    def near_modes(self, rng: np.random.Generator) -> Array:
        """Rows of all the parameters: a few around each mode that searches of the rows find.

        Each search first holds one parameter out in a tail of its prior. A free search would slide
        away from a thin mode there, before the other parameters had found its ridge.
        """
        size = len(self.parameters)
        tails = _TAIL * np.vstack([np.eye(size), -np.eye(size)])

        def free(z: Array, rows: Array, _: Array) -> Array:
            def piece(cut: slice) -> Array:
                own = rows[cut]
                return self.criterion.residuals(self.theta(z[cut], own), self.shift[own])

            return self.criterion.in_pieces(piece, len(z))

        def held(z: Array, rows: Array, which: Array) -> Array:
            off = ((z - tails[which]) * np.sign(tails[which])).sum(axis=1)
            return np.column_stack([free(z, rows, which), _STIFFNESS * off])

        starts = np.where(tails == 0, rng.normal(size=(len(self.earlier), *tails.shape)), tails)
        modes = find_modes(free, find_modes(held, starts, _TOLERANCE).z, _TOLERANCE)
        best = modes.log_mass.max(axis=1, keepdims=True)
        rows, which = np.nonzero(modes.log_mass > best - _LIGHTEST)
        noise = rng.normal(size=(len(rows), size, _PER_MODE))
        spread = np.linalg.solve(modes.root[rows, which].transpose(0, 2, 1), noise)
        z = modes.z[rows, which, None] + spread.transpose(0, 2, 1)
        return self.theta(z.reshape(-1, size), rows.repeat(_PER_MODE))
