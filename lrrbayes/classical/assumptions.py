"""Tests of what the search took for granted: that a step's functions repeat themselves, that their
complex-step derivatives are right, and that they have no jumps."""

from typing import TYPE_CHECKING

import numpy as np

from lrrbayes.classical.bounds import far_bounds
from lrrbayes.classical.probing import Probe, guarded
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.derivatives import complex_step

if TYPE_CHECKING:
    from lrrbayes.classical.solve import SolvedStep

# In standard errors: what two calls may differ by, and the smallest jump that counts.
_REPEATS, _JUMP = 1e-4, 1e-6
# A jump changes the moments this many times faster than they change on average.
_STEEP = 5.0
# An uneven cut, so that equal jumps on its two sides cannot cancel.
_CUT = 0.45


def _standard_errors(solved: "SolvedStep") -> Array:
    errors = np.sqrt(np.abs(np.diag(solved.linear.covariance)))
    return np.where(errors > 0, errors, np.inf)


def require_repeatable(solved: "SolvedStep") -> None:
    """Refuse a step whose functions give two answers at one point."""
    step, theta = solved.step, solved.optimum.theta[None]
    if step.log_densities is None:
        seen = solved.linear.errors
        gaps = np.abs(step.errors(theta)[0] - seen)
        differ = gaps > _REPEATS * np.sqrt(np.abs(np.diag(solved.linear.covariance))) + 1e-9 * (
            np.abs(seen) + np.abs(step.observed)
        )
        what = f"the moment {step.moments[int(differ.argmax())]!r}" if differ.any() else ""
    else:
        first, second = (solved.optimum.objective(theta)[0] for _ in range(2))
        what = "the likelihood" if abs(first - second) > _REPEATS + 1e-9 * abs(first) else ""
    if what:
        raise SettingsError(
            f"step {step.name!r}: two calls at the same parameters give different values of "
            f"{what}. Draw random numbers once, outside the function, or from a generator that is "
            "seeded anew in each call; a simulator must use only the `rng` that it is given"
        )


def wrong_derivatives(solved: "SolvedStep") -> list[str]:
    """The parameters in which differences contradict the complex step.

    Differences are believed only where two lengths of step agree with each other.
    """
    step, space, theta = solved.step, solved.space, solved.optimum.theta[None]
    if step.log_densities is None:
        function, units = step.implied, _standard_errors(solved)
        exact = np.hstack([solved.linear.earlier, solved.linear.own])
    else:
        function = step.log_densities
        with np.errstate(all="ignore"):
            exact = np.nan_to_num(complex_step(function, theta, space.columns)[0])
        units = np.full(len(exact), 1.0)
    values = guarded(function, theta, len(units))
    steps = space.difference_steps(theta)

    def changes(factor: float) -> Array:
        slopes = space.jacobian(function, theta, False, values, factor * steps)[0]
        return slopes * steps / units[:, None]

    def size(matrix: Array) -> Array:
        return np.linalg.norm(matrix, axis=0)

    with np.errstate(all="ignore"):
        short, rounding = changes(1), 1e-12 * np.linalg.norm(values[0] / units)
        gap = size(short - exact * steps / units[:, None])
        wrong = (gap > 0.01 * size(short)) & (gap > rounding)
        wrong &= np.isnan(far_bounds(space, theta[0]))  # No step is short enough there.
        if wrong.any():
            # Where a root is about to vanish the true slope is infinite, and so is the gap.
            wrong &= size(changes(10) - short) <= 0.05 * np.minimum(gap, size(short))
    return [p.name for p, out in zip(space.free, wrong, strict=True) if out]


def has_jumps(probe: Probe, moves: Array) -> bool:
    """Whether the moments jump on a short path from the estimate, along all of `moves` at once.

    The path is cut in two again and again, keeping the more crooked piece. A smooth piece soon
    becomes straight; a piece with a jump never does.
    """
    known = np.isfinite(moves)
    if not known.any():
        return False
    x, root_n = probe.theta[probe.space.columns], np.sqrt(probe.rows)
    path = np.where(known, moves, 0) * (1 - 0.3 * (np.arange(len(x)) * 0.618 % 1))
    least = _JUMP + 1e-14 * root_n * np.abs(x[known] / moves[known]).max()

    def at(*shares: float) -> Array:
        return root_n * probe.response(np.outer(shares, path))

    for _ in range(6):
        # Stay clear of where the model has no solution, or a penalty stands in for one.
        end = at(1.0)[0]
        if (total := float(np.linalg.norm(end))) < root_n * len(x):
            break
        path = path / 2
    else:
        return False
    pieces = [(0.0, 1.0, 0 * end, end)]
    for _ in range(60):
        cuts = [a + _CUT * (b - a) for a, b, _, _ in pieces]
        values = at(*cuts)
        chords = np.array([left + _CUT * (right - left) for _, _, left, right in pieces])
        bends = np.nan_to_num(np.linalg.norm(values - chords, axis=1))
        worst = int(np.argmax(bends))
        a, b, left, right = pieces[worst]
        if bends[worst] < least:
            return False
        if b - a < 0.02 and bends[worst] > _STEEP * (b - a) * max(total, 1.0):
            return True
        pieces = [(a, cuts[worst], left, values[worst]), (cuts[worst], b, values[worst], right)]
    return False
