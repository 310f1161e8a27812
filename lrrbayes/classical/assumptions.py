"""Tests of what a search takes for granted: that a step's rows are complete, and that its functions
repeat themselves, have right complex-step derivatives and have no jumps."""

from contextlib import suppress

import numpy as np

from lrrbayes.classical.bounds import far_bounds
from lrrbayes.classical.sandwich import bounded_slopes
from lrrbayes.classical.search import Search
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.problem import Step

# Two calls may differ by this many standard errors: more than a solver's tolerance gives, and far
# less than fresh random numbers do.
_REPEATS = 1e-4
# The smallest jump that counts, in standard errors. Smaller ones do not disturb differences.
_JUMP = 1e-6
# A jump changes the moments at least this many times faster than they change on average; a kink
# changes them about as fast.
_STEEP = 5.0
# Where a path is cut: unevenly, so that equal jumps on the two sides cannot cancel.
_CUT = 0.45


def needs_probe(solved: SolvedStep) -> bool:
    """Whether jumps or poor scales may have misled the search, which exact slopes rule out."""
    exact = solved.step.analytic and solved.linear.own.any(axis=0).all()
    return not exact or (bool(solved.bounds) and any(p.prior is None for p in solved.step.free))


def require_complete_rows(step: Step, earlier: Array) -> None:
    """Refuse a step that has some rows missing at every start, and others present."""
    search = Search.of(step, earlier)
    space = search.space
    points = space.to_theta(np.vstack(search.candidates(1))) if space.free else space.template[None]
    gaps = []
    for theta in points:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            gaps.append(np.isnan(step.objective.series(theta)))
    if len({x.shape for x in gaps}) != 1:
        return
    for column, missing in enumerate(np.all(gaps, axis=0).T):
        if missing.any() and not missing.all():
            raise DataError(
                f"{step.objective.describe(column)} is missing in row {missing.argmax() + 1} of "
                f"{len(missing)}, and in {missing.sum()} rows in all, at every start tried; leave "
                "out the rows that lags or gaps in the table cost, as with .dropna()"
            )


def require_repeatable(solved: SolvedStep) -> None:
    """Refuse a step whose functions give two answers at one point."""
    objective = solved.step.objective
    with np.errstate(all="ignore"):
        first, second = (objective.outputs(solved.optimum.theta[None])[0].copy() for _ in range(2))
    errors = objective.output_errors(solved.linear.covariance, len(first))
    differ = np.abs(second - first) > _REPEATS * errors + 1e-9 * np.abs(first)
    if differ.any():
        raise SettingsError(
            f"step {solved.step.name!r}: two calls at the same parameters give different values of "
            f"{objective.describe(int(differ.argmax()))}. Draw random numbers once, outside the "
            "function, or from a generator that is seeded anew in each call; a simulator must use "
            "only the `rng` that it is given"
        )


def wrong_derivatives(solved: SolvedStep) -> list[str]:
    """The parameters in which differences contradict the complex step.

    Differences are believed only where two lengths of step agree with each other.
    """
    space = solved.space
    if not space.free:
        return []
    theta = solved.optimum.theta[None]
    function = solved.step.objective.outputs
    with np.errstate(all="ignore"):
        values = function(theta)
    exact = bounded_slopes(space.jacobian(function, theta, True)[0])
    units = solved.step.objective.output_errors(solved.linear.covariance, len(exact))
    units = np.where(units > 0, units, np.inf)
    steps = space.difference_steps(theta)

    def changes(factor: float) -> Array:
        slopes = space.jacobian(function, theta, False, values, factor * steps)[0]
        return slopes * steps / units[:, None]

    def size(matrix: Array) -> Array:
        return np.linalg.norm(matrix, axis=0)

    with np.errstate(all="ignore"):
        short = changes(1)
        rounding = 1e-12 * np.linalg.norm(values[0] / units)
        gap = size(short - exact * steps / units[:, None])
        wrong = (gap > 0.01 * size(short)) & (gap > rounding)
        wrong &= np.isnan(far_bounds(space, theta[0]))  # No step is short enough there.
        if wrong.any():
            # Where a root is about to vanish the true slope is infinite, and so is the gap.
            wrong &= size(changes(10) - short) <= 0.05 * np.minimum(gap, size(short))
    return [p.name for p, out in zip(space.free, wrong, strict=True) if out]


def has_jumps(solved: SolvedStep) -> bool:
    """Whether the moments jump on a short path from the estimate, along which all parameters move.

    The path is cut in two again and again, keeping the more crooked piece. A smooth piece soon
    becomes straight; a piece with a jump never does.
    """
    if not (solved.step.free and needs_probe(solved)):
        return False
    probe = solved.probe
    moves = probe.moves
    known = np.isfinite(moves)
    if not known.any():
        return False
    x = probe.theta[probe.space.columns]
    root_n = np.sqrt(probe.rows)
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
