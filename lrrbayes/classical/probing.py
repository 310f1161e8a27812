"""How far each parameter must move for the moments to notice, whatever anyone's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lrrbayes.classical.covariance import sampling_covariance
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.kernels import constant_columns

# Moments that come without contributions are treated as means of this many rows.
_NOMINAL_ROWS = 100
# A probe changes the moments by this much of one row's spread; a bounded moment can give that.
_NOTICEABLE = 0.1
_ROUNDS, _LEAP, _FARTHEST = 16, 1e4, 1e16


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
            rows, variances = len(series), np.where(constant_columns(series), 0, series.var(axis=0))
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
        """Once a step is `solved`, a moment without variance has no unit, and is ignored."""
        function = step.log_densities or step.errors
        with np.errstate(all="ignore"):
            values = function(theta[None])[0]
            if step.log_densities is not None:
                rows = len(values)
                units = np.full(rows, max(values.std(), 1.0) * np.sqrt(rows))
            else:
                spreads, rows = row_spreads(step, theta)
                units = np.where((spreads > 0) | (not solved), np.hypot(spreads, values), 0)
        return cls(function, space, theta, values, np.where(units > 0, units, np.inf), rows)

    def response(self, moves: Array) -> Array:
        """For each row of changes in the free parameters; NaN outside the bounds."""
        x = self.theta[self.space.columns] + moves
        inside = ((x > self.space.lower) & (x < self.space.upper) | (moves == 0)).all(axis=1)
        found = np.full((len(x), len(self.values)), np.nan)
        found[inside] = guarded(self.function, self.space.fill(x[inside]), len(self.values))
        with np.errstate(all="ignore"):
            return (found - self.values) / self.units

    def moves(self) -> tuple[Array, Array]:
        """For each free parameter, a signed move with a small response, and the parameter's scale:
        the move that would, at that rate, give a response of one. Both are NaN without any."""
        first = _NOTICEABLE * self.space.widths
        moves, sizes = self._seek(first, np.full(len(first), _NOTICEABLE))
        # Where the response levels off early, the scale is that of its rise.
        weak = (sizes < _NOTICEABLE / 3) & (sizes > 1e-6)
        if weak.any():
            again = self._seek(first, np.where(weak, sizes / 4, np.nan))[0]
            moves, sizes = np.where(weak, again, moves), np.where(weak, _NOTICEABLE, sizes)
        moves = np.where(sizes > 1e-6, moves, np.nan)
        with np.errstate(all="ignore"):
            scales = np.abs(moves) / np.minimum(sizes, 3 * _NOTICEABLE)
        return moves, np.maximum(scales, 1e-7 * np.abs(self.theta[self.space.columns]))

    def _seek(self, first: Array, target: Array) -> tuple[Array, Array]:
        """The moves whose responses came nearest to `target`, and the responses' sizes."""
        count, going = len(first), np.isfinite(target)
        length, low, high = first.copy(), np.zeros(count), np.full(count, np.inf)
        moves, sizes, gaps = np.full(count, np.nan), np.zeros(count), np.full(count, np.inf)
        for _ in range(_ROUNDS):
            if not going.any():
                break
            along, both = np.diag(length)[going], np.full((2, count), np.nan)
            with np.errstate(all="ignore"):
                found = np.linalg.norm(self.response(np.vstack([along, -along])), axis=1)
                both[:, going] = found.reshape(2, -1)
                size = np.nan_to_num(np.fmax(*both), nan=np.inf, posinf=np.inf)
                gap, ratio = np.abs(np.log(size / target)), target / size
            closer = going & (gap < gaps)
            moves[closer] = np.where(size == both[0], length, -length)[closer]
            sizes[closer], gaps[closer] = size[closer], gap[closer]
            low, high = np.where(size < target, length, low), np.where(size < target, high, length)
            going &= (gap > np.log(3)) & (high > 1.5 * low) & (length < _FARTHEST * first)
            length = length * np.clip(np.nan_to_num(ratio), 1 / _LEAP, _LEAP)
            halve = (low > 0) & (high < np.inf) & ((length < 1.5 * low) | (length > high / 1.5))
            length[halve] = np.sqrt(low[halve] * high[halve])
        return moves, sizes
