"""Each parameter's scale: how far it must move to change the moments, in whatever units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrrbayes.classical.covariance import sampling_covariance
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.hac import constant_columns

# Moments that come without contributions are treated as means of this many rows: a usual sample.
_NOMINAL_ROWS = 100
# A probe changes the moments by this much of one row's spread, which even a bounded moment can.
_NOTICEABLE = 0.1
# The search for such a move multiplies it by at most `_LEAP` a round, up to `_FARTHEST` times the
# first move: the range of a double's digits. That takes four rounds, and the rest can bisect.
_LEAP = 1e4
_FARTHEST = 1e16
_ROUNDS = 16


def guarded(function: Callable[[Array], Array], theta: Array, size: int) -> Array:
    """A batched function at points so wild that a user's code may raise; NaN where it does."""
    try:
        with np.errstate(all="ignore"):
            return function(theta) if len(theta) else np.empty((0, size))
    except (ArithmeticError, ValueError):
        if len(theta) == 1:
            return np.full((1, size), np.nan)
        return np.vstack([guarded(function, row[None], size) for row in theta])


def row_spreads(step: Step, theta: Array) -> tuple[Array, int]:
    """The standard deviation of one row of each moment, with its floor; and the number of rows."""
    if step.contributions is None:
        rows = _NOMINAL_ROWS
        variances = rows * np.diag(sampling_covariance(step, theta))
    else:
        with np.errstate(all="ignore"):
            series = step.series(theta)
            rows = len(series)
            variances = np.where(constant_columns(series), 0, series.var(axis=0))
    return np.sqrt(variances + (0 if step.floor is None else rows * step.floor**2)), rows


@dataclass(frozen=True)
class Probe:
    """A step's response around `theta`: the change in its moments, or in its log densities, in
    units of one row's spread. A response of `rows ** -0.5` is about one standard error."""

    function: Callable[[Array], Array]
    space: Coordinates
    theta: Array
    values: Array
    units: Array
    rows: int

    @classmethod
    def at(cls, step: Step, space: Coordinates, theta: Array, solved: bool = True) -> "Probe":
        """The probe at `theta`. Once a step is `solved`, moments without variance are ignored."""
        likelihood = step.objective.is_likelihood
        function = step.objective.outputs if likelihood else step.errors
        with np.errstate(all="ignore"):
            values = function(theta[None])[0]
            if likelihood:
                rows = len(values)
                units = np.full(rows, max(values.std(), 1.0) * np.sqrt(rows))
            else:
                spreads, rows = row_spreads(step, theta)
                units = np.where((spreads > 0) | (not solved), np.hypot(spreads, values), 0)
        return cls(function, space, theta, values, np.where(units > 0, units, np.inf), rows)

    def response(self, moves: Array) -> Array:
        """The response to each row of changes in the free parameters; NaN outside the bounds."""
        x = self.theta[self.space.columns] + moves
        inside = ((x > self.space.lower) & (x < self.space.upper) | (moves == 0)).all(axis=1)
        found = np.full((len(x), len(self.values)), np.nan)
        found[inside] = guarded(self.function, self.space.fill(x[inside]), len(self.values))
        with np.errstate(all="ignore"):
            return (found - self.values) / self.units

    @property
    def moves(self) -> Array:
        """For each free parameter, a signed move with a small response; NaN if none has any."""
        return self._moves_and_scales[0]

    @property
    def scales(self) -> Array:
        """For each free parameter, the move that would give a response of one at that rate."""
        return self._moves_and_scales[1]

    @cached_property
    def _moves_and_scales(self) -> tuple[Array, Array]:
        first = _NOTICEABLE * self.space.widths
        moves, sizes = self._seek(first, np.full(len(first), _NOTICEABLE))
        # Where the response levels off early, the scale is that of its rise.
        weak = (sizes < _NOTICEABLE / 3) & (sizes > 1e-6)
        if weak.any():
            again = self._seek(first, np.where(weak, sizes / 4, np.nan))[0]
            moves = np.where(weak, again, moves)
            sizes = np.where(weak, _NOTICEABLE, sizes)
        moves = np.where(sizes > 1e-6, moves, np.nan)
        with np.errstate(all="ignore"):
            scales = np.abs(moves) / np.minimum(sizes, 3 * _NOTICEABLE)
        return moves, np.maximum(scales, 1e-7 * np.abs(self.theta[self.space.columns]))

    def _seek(self, first: Array, target: Array) -> tuple[Array, Array]:
        """The moves whose responses came nearest to `target`, and the responses' sizes."""
        count = len(first)
        going = np.isfinite(target)
        length = first.copy()
        low = np.zeros(count)
        high = np.full(count, np.inf)
        moves = np.full(count, np.nan)
        sizes = np.zeros(count)
        gaps = np.full(count, np.inf)
        for _ in range(_ROUNDS):
            if not going.any():
                break
            along = np.diag(length)[going]
            both = np.full((2, count), np.nan)
            with np.errstate(all="ignore"):
                found = np.linalg.norm(self.response(np.vstack([along, -along])), axis=1)
                both[:, going] = found.reshape(2, -1)
                size = np.nan_to_num(np.fmax(*both), nan=np.inf, posinf=np.inf)
                gap = np.abs(np.log(size / target))
                ratio = target / size
            closer = going & (gap < gaps)
            moves[closer] = np.where(size == both[0], length, -length)[closer]
            sizes[closer] = size[closer]
            gaps[closer] = gap[closer]
            low = np.where(size < target, length, low)
            high = np.where(size < target, high, length)
            going &= (gap > np.log(3)) & (high > 1.5 * low) & (length < _FARTHEST * first)
            length = length * np.clip(np.nan_to_num(ratio), 1 / _LEAP, _LEAP)
            halve = (low > 0) & (high < np.inf) & ((length < 1.5 * low) | (length > high / 1.5))
            length[halve] = np.sqrt(low[halve] * high[halve])
        return moves, sizes
