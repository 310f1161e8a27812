"""Confidence sets that survive weak identification.

Stock and Wright's (2000) S statistic is the criterion with efficient weights taken at the value
under test. With the step's other parameters re-estimated it is chi-square with `m - p + 1` degrees
of freedom however weakly the tested one is identified, provided that those others are not weak.
In a later step its covariance includes the earlier steps' error.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import stats

from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.classical.least_squares import minimise
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.profile_search import ProfileSearch
from lrrbayes.classical.profiles import Profiles, Visit
from lrrbayes.classical.sandwich import Carried, bounded_slopes, linearise, total_covariance
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem.step import uses_rows

# Where S is this many times its critical value, no other weights could bring it below.
_HOPELESS = 20.0
# Up to this many times its critical value, S is minimised with continuously updated weights.
# Updating them in turn with the parameters can leave it a good part too high.
_NEAR = 2.0
# That costs a covariance for each parameter at each iteration, so it is done only in a step with at
# most this many. With a dozen it would take minutes.
_MOST_UPDATED = 4
# The end of an interval is found once S is within this share of the critical value.
_PRECISION = 0.01
# The grid is refined in the angle `arctan((x - estimate) / standard error)`, in which a linear
# model's S is smooth out to infinity. The root of S is taken to change at most this fast with the
# angle; at the estimate it changes at a rate of one.
_STEEPEST = 2.0
# A gap narrower than this angle, a 64th of the whole range, is not searched for a further interval.
_NARROWEST = np.pi / 64
# An open side is followed to this many standard errors, where S is as at infinity to a thousandth.
_FARTHEST = 1e3
# The rounds of refinement. Three reach the farthest point, and an end seldom needs more than four.
_ROUNDS = 10


def s_profiles(
    solved: SolvedStep, before: Carried, points: Profiles, critical: float
) -> tuple[Profiles, Array]:
    """`points` and as many more as fix where S crosses `critical`; and S at each.

    S is infinite where the model has no solution. `before` is the earlier steps' error.
    """
    search = ProfileSearch(solved)
    space = search.space
    estimates = solved.optimum.theta[space.columns]
    errors = np.where(solved.std_errors > 0, solved.std_errors, np.inf)
    scales = [min(errors[i], np.ptp(points.value[points.held == i])) for i in range(len(errors))]
    ends = space.to_theta(np.outer([-1, 1], space.limit))[:, space.columns]

    # `found` has S in place of the rise, and is sorted in step with `points`.
    found = _least_s(solved, before, points, critical)
    theta, held, values = _other_minima(solved, points)
    for _ in range(_ROUNDS):
        wanted: list[Visit] = []
        for index, scale in enumerate(scales):
            rows = np.flatnonzero(found.held == index)
            curve = _Curve(found.value[rows], found.rise[rows], estimates[index], scale or 1.0)
            lowest, highest = ends[:, index]
            if not _is_minimised(solved):
                # An upper bound on S must not close a side that is open at the end of the grid.
                lowest = curve.values[0] if curve.s[0] <= critical else lowest
                highest = curve.values[-1] if curve.s[-1] <= critical else highest
            further = curve.further_values(critical, lowest, highest)
            wanted += [(rows[row], index, x) for row, x in further]
        theta = np.vstack([theta, found.theta[[row for row, _, _ in wanted]]])
        held = np.r_[held, [index for _, index, _ in wanted]].astype(int)
        values = np.r_[values, [x for _, _, x in wanted]]
        if not len(held):
            break
        more = Profiles(held, values, *search(theta, held, values))
        points = points.merged(more)
        found = found.merged(_least_s(solved, before, more, critical))
        theta, held, values = (x[:0] for x in (theta, held, values))
    return points, found.rise


def _other_minima(solved: SolvedStep, points: Profiles) -> tuple[Array, Array, Array]:
    """Searches from where the starts ended apart, as the arguments of a `Refit`."""
    columns = solved.own_space.columns
    distinct = [solved.optimum.theta]
    for theta in solved.optimum.ends[solved.optimum.end_converged]:
        if all((np.abs(theta - other)[columns] > solved.std_errors).any() for other in distinct):
            distinct.append(theta)
    theta = np.repeat(distinct, len(columns), axis=0)[len(columns) :]
    held = np.resize(np.arange(len(columns)), len(theta))
    values = theta[np.arange(len(theta)), columns[held]]
    # Beyond the grid, a start has run off to a bound or along a plateau.
    grids = (points.value[points.held == index] for index in held)
    inside = np.array([x.min() < v < x.max() for x, v in zip(grids, values, strict=True)], bool)
    return theta[inside], held[inside], values[inside]


class _Curve:
    """One parameter's S statistics `s` at `values`, which are in rising order."""

    def __init__(self, values: Array, s: Array, centre: float, scale: float) -> None:
        self.values = values
        self.s = s
        self.centre = centre
        self.scale = scale
        self.angles = np.arctan((values - centre) / scale)

    def further_values(
        self, critical: float, lowest: float, highest: float
    ) -> list[tuple[int, float]]:
        """Where S should be found next, each with the point to start that search from."""
        wanted = self._beyond(0, lowest, critical) + self._beyond(
            len(self.s) - 1, highest, critical
        )
        for a, b in pairwise(range(len(self.s))):
            if (share := self._cut(a, b, critical)) is not None:
                angle = self.angles[a] + share * (self.angles[b] - self.angles[a])
                x = self.centre + self.scale * np.tan(angle)
                if self.values[a] < x < self.values[b]:
                    wanted.append((a if self.s[a] < self.s[b] else b, x))
        return wanted + self._dips(critical)

    def _beyond(self, end: int, limit: float, critical: float) -> list[tuple[int, float]]:
        """A value further towards `limit` than the point `end`, while S may yet cross there."""
        last = self.values[end]
        distance = abs(last - self.centre)
        room = abs(limit - last)
        outwards = limit < last if end == 0 else limit > last
        if not (outwards and room > self.scale / _FARTHEST and distance < _FARTHEST * self.scale):
            return []
        if not self.s[end] < _NEAR * critical:
            return []
        return [
            (end, last + np.sign(limit - last) * min(9 * max(distance, self.scale), 0.9 * room))
        ]

    def _cut(self, a: int, b: int, critical: float) -> float | None:
        """At what share of their angle to cut between two neighbours; None if there is no need."""
        width = self.angles[b] - self.angles[a]
        left, right = np.sqrt(self.s[[a, b]]) - np.sqrt(critical)
        if (left <= 0) == (right <= 0):
            may_cross = abs(left) + abs(right) < _STEEPEST * width
            return 0.5 if may_cross and width > _NARROWEST else None
        if np.isinf(left - right):  # The model has no solution on one side.
            return 0.5 if width > _NARROWEST / 8 else None
        gaps = np.abs(self.s[[a, b]] / critical - 1)
        # A line through two points is good near one of them, unless the other is far from it.
        distances = np.hypot(self.values[[a, b]] - self.centre, self.scale)
        close = width < 3 * _NARROWEST and distances.max() < 1.5 * distances.min()
        if gaps.min() < _PRECISION and close:
            return None
        if self.values[b] - self.values[a] < _PRECISION * distances.min():
            return None  # S jumps here, as the other parameters pass to another minimum.
        share = left / (left - right)
        return float(np.clip(share, 0.01, 0.99)) if gaps.min() >= _PRECISION else 0.5

    def _dips(self, critical: float) -> list[tuple[int, float]]:
        """The vertex of the parabola through each local minimum that may reach `critical`."""
        wanted = []
        for row in range(1, len(self.s) - 1):
            x = self.values[row - 1 : row + 2] - self.values[row]
            s = self.s[row - 1 : row + 2]
            if not (np.isfinite(s).all() and critical < s[1] < min(s[0], s[2])):
                continue
            left, right = np.diff(s) / np.diff(x)
            curvature = (right - left) / (x[2] - x[0])
            move = (x[2] - right / curvature) / 2
            fall = curvature * move**2
            if fall > max(_PRECISION * critical, (s[1] - critical) / 10):
                wanted.append((row, self.values[row] + move))
        return wanted


def _least_s(solved: SolvedStep, before: Carried, points: Profiles, critical: float) -> Profiles:
    """`points` with the other parameters where S is least, and S as their rise.

    The weights and those parameters are first updated in turn, which is cheap.
    """
    search = ProfileSearch(solved)
    theta = points.theta.copy()
    best = points.theta.copy()
    least = np.full(len(theta), np.inf)
    rows = np.flatnonzero(np.isfinite(points.rise))
    others = len(search.space.free) > 1
    for remaining in (2, 1, 0):
        roots = _efficient_roots(solved, before, theta[rows])
        now = np.where(_is_usable(solved, roots), search.costs(theta[rows], roots), np.inf)
        with np.errstate(invalid="ignore"):
            going = (now < _HOPELESS * critical) & ~(np.abs(now - least[rows]) < 0.02 * now)
        lower = rows[now < least[rows]]
        best[lower] = theta[lower]
        least[rows] = np.minimum(least[rows], now)
        rows = rows[going]
        if not (remaining and len(rows) and others):
            break
        theta[rows] = search.descend(theta[rows], points.held[rows], roots[going])[0]
    near = (least > (1 - _PRECISION) * critical) & (least < critical * _NEAR)
    if others and near.any() and _is_minimised(solved) and callable(solved.step.contributions):
        updated = _continuously_updated(solved, before, best[near], points.held[near])
        least[near] = np.minimum(least[near], updated)
    return replace(points, theta=best, rise=least)


def _is_minimised(solved: SolvedStep) -> bool:
    """Whether S is the least over the other parameters, rather than an upper bound on that."""
    step = solved.step
    return len(step.free) == 1 or (len(step.free) <= _MOST_UPDATED and step.smooth is not False)


def _is_usable(solved: SolvedStep, roots: Array) -> Array:
    """Which weights see every moment: one may stop varying, as an indicator does far out."""
    varying = np.diag(solved.linear.covariance) > 0
    return np.all(roots[:, :, varying].any(axis=1), axis=1)


def _continuously_updated(solved: SolvedStep, before: Carried, theta: Array, held: Array) -> Array:
    """The least S from each row of `theta`, with weights that move with the other parameters."""
    search = ProfileSearch(solved)
    space = search.space
    values = search.values(theta, held)

    def residuals(u: Array, rows: Array) -> Array:
        points = search.with_held(space.to_theta(u), held[rows], values[rows])
        roots = _efficient_roots(solved, before, points)
        whitened = (roots @ solved.step.errors(points)[:, :, None])[:, :, 0]
        return np.where(_is_usable(solved, roots)[:, None], whitened, np.nan)

    def jacobian(u: Array, rows: Array, known: Array) -> Array:
        slopes = np.zeros((*known.shape, u.shape[1]))
        steps = space.difference_steps(space.to_theta(u), 0.1) / space.slopes(space.to_theta(u))
        for column, unit in enumerate(np.eye(u.shape[1])):
            if not (free := held[rows] != column).any():
                continue
            step = steps[free][:, [column]]
            change = residuals(u[free] + step * unit, rows[free]) - known[free]
            slopes[free, :, column] = change / step
        return slopes

    with np.errstate(all="ignore"):
        return minimise(
            residuals, jacobian, space.to_u(theta), space.limit, _PRECISION / 5, 10
        ).cost


def _efficient_roots(solved: SolvedStep, before: Carried, theta: Array) -> Array:
    """*Batched.* The roots of the inverse `total` covariance; zero where there is none."""
    step = solved.step
    linear = solved.linear
    count = len(before.covariance)
    same_rows = not callable(step.contributions) and step.smooth is not False
    constant = same_rows and uses_rows(step) and step.centred and not step.parts

    def total(point: Array) -> Array:
        own = linear.covariance if constant else with_floor(step, sampling_covariance(step, point))
        if not count:
            return own
        if not (same_rows and np.array_equal(own, linear.covariance)):
            return linearise(step, solved.space, point, solved.optimum.root, before).total
        slopes = solved.space.jacobian(step.implied, point[None], step.analytic)[0, :, :count]
        return total_covariance(own, linear.cross, bounded_slopes(slopes), before.covariance)

    roots = np.zeros((len(theta), *linear.total.shape))
    for row, point in enumerate(theta):
        try:
            roots[row] = Spectrum.of(total(point)).whitener()
        except (EstimationError, np.linalg.LinAlgError):
            continue
    return roots


def critical_value(solved: SolvedStep, level: float) -> float:
    """The S statistic's critical value in this step."""
    df = Spectrum.of(solved.linear.covariance).rank - len(solved.step.free) + 1
    return float(stats.chi2.ppf(level, max(df, 1)))
