"""A criterion's profiles: its least value as each parameter in turn is held on a grid."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Protocol

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.classical.bounds import FAR
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates, Rescaled

_PRIOR_SCORES = np.linspace(-3, 3, 9)
_STANDARD_ERRORS = np.array([0.7, 1.5, 2.5, 4, 7])
# Points are added where the root of the test statistic is between the first two, and changes by
# more than the third. The second is the normal quantile of a 99.5% interval.
_LOWEST, _HIGHEST, _COARSEST = 0.6, 2.81, 0.9
_ROUNDS = 4


class Refit(Protocol):
    """From each row of `theta`, minimise a criterion with one parameter `held` at a new value."""

    def __call__(self, theta: Array, held: Array, values: Array, /) -> tuple[Array, Array]:
        """Where each search ends, and the criterion there less that at the estimate."""


@dataclass(frozen=True)
class Profiles:
    """One step's profiles. A row is a point, at which one free parameter, `held`, has a `value`.

    Attributes:
        theta: Where the search with that value ended.
        rise: The criterion there, less that at the estimate; infinite without a solution.
    """

    held: Array
    value: Array
    theta: Array
    rise: Array

    def merged(self, more: "Profiles") -> "Profiles":
        """All points, in order of `held` and `value`. Of two at one place the lower is kept."""
        columns = [np.concatenate([x, vars(more)[name]]) for name, x in vars(self).items()]
        held, value, _, rise = columns
        order = np.lexsort((rise, value, held))
        first = np.r_[True, (np.diff(held[order]) != 0) | (np.diff(value[order]) != 0)]
        return Profiles(*(column[order[first]] for column in columns))

    def statistic(self, scales: Array) -> Array:
        """The rise, over each parameter's scale. No point below the estimate is rejected."""
        with np.errstate(over="ignore"):
            return np.maximum(self.rise, 0) / scales[self.held]

    def curve(self, index: int, heights: Array) -> pd.Series:
        """The `heights` at one parameter's points, by `value`."""
        own = self.held == index
        return pd.Series(heights[own], pd.Index(self.value[own], name="value"))


def trace(
    refit: Refit, space: Coordinates, estimate: Array, errors: Array, scales: Array, whole: bool
) -> Profiles:
    """Profile each free parameter of `space`, outwards from `estimate`.

    The standard `errors` set the grid, which is refined where the rise over `scales` is near a
    critical value. Unless the `whole` of each prior is wanted, a side stops once far above those.
    """
    count, centres = len(space.free), estimate[space.columns]

    def visit(starts: Array, held: Array, values: Array) -> Profiles:
        return Profiles(held, values, *refit(starts, held, values))

    theta, held = np.tile(estimate, (count, 1)), np.arange(count)
    found, grids = (
        Profiles(held, centres, theta, np.zeros(count)),
        map(_grid, space.free, centres, errors),
    )
    sides = [s for x, g in zip(centres, grids, strict=True) for s in (g[g > x], g[g < x][::-1])]
    if not whole:
        sides = [_thinned(side, x) for side, x in zip(sides, centres.repeat(2), strict=True)]
    # All sides move outwards together, each from where its last search ended.
    theta, held, going = theta.repeat(2, axis=0), held.repeat(2), np.ones(2 * count, dtype=bool)
    for k in range(max(map(len, sides))):
        if not len(rows := np.flatnonzero(going & [k < len(side) for side in sides])):
            break
        more = visit(theta[rows], held[rows], np.array([sides[row][k] for row in rows]))
        solvable = np.isfinite(more.rise)
        theta[rows[solvable]], found = more.theta[solvable], found.merged(more)
        going[rows] = whole | (more.statistic(scales) < _HIGHEST**2)
    for round_ in range(_ROUNDS):
        wanted = _further_points(found, space, scales) + _doubtful(found, scales, round_ == 0)
        searches = [(row, found.held[row], value) for row, value in wanted]
        if not (searches := searches + _borrowed(found, space, scales)):
            break
        rows, held, values = map(np.array, zip(*searches, strict=True))
        found = found.merged(visit(found.theta[rows], held, values))
    return _within_reach(found, space, estimate)


def _grid(p: Parameter, estimate: float, error: float) -> Array:
    """Points across the prior, and near the estimate on the scale of its standard error."""
    near = estimate + error * np.r_[-_STANDARD_ERRORS, _STANDARD_ERRORS]
    wide = p.from_score(_PRIOR_SCORES)
    if isinstance(p, Rescaled) and p.frame is not None:
        wide = Coordinates([p]).to_theta(_PRIOR_SCORES[:, None])[:, 0]
    reach = np.ptp(np.r_[wide, estimate])
    near = near[(near > p.lower) & (near < p.upper) & (np.abs(near - estimate) < reach)]
    return np.unique(np.r_[near, wide])


def _thinned(side: Array, estimate: float) -> Array:
    """`side`, less the points that add little to the last one's distance or order of magnitude."""
    kept = [estimate]
    for value in side:
        last, gap = kept[-1], abs(value - kept[-1])
        if gap > 0.4 * min(abs(last - estimate), abs(last)):
            kept.append(value)
    return np.array(kept[1:])


def _further_points(found: Profiles, space: Coordinates, scales: Array) -> list[tuple[int, float]]:
    """Rows to start from, each with a value beyond the grid or between two points of it."""
    rows, roots = np.arange(len(found.held)), np.sqrt(found.statistic(scales))
    u, wanted = space.to_u(found.theta)[rows, found.held], []
    for index, limit in enumerate(space.limit):
        own, points = rows[found.held == index], []
        for end, sign in ((own[0], -1), (own[-1], 1)):
            if roots[end] < _HIGHEST and sign * u[end] < 0.999 * limit:
                points.append((end, np.clip(u[end] + sign * max(abs(u[end]), 1), -limit, limit)))
        for a, b in pairwise(own):
            (low, high), gap = sorted((roots[a], roots[b])), u[b] - u[a]
            if low < _HIGHEST and high > _LOWEST and high - low > _COARSEST / max(1, gap**2):
                # Next to a bound the gap is long, and the change is at its inner end.
                middle = u[a] + min(gap / 2, 1) if u[a] > -u[b] else u[b] - min(gap / 2, 1)
                points.append((a if roots[a] < roots[b] else b, middle))
        for row, coordinate in points:
            theta = space.to_theta(np.full(len(space.free), coordinate))
            wanted.append((row, theta[space.columns[index]]))
    return wanted


def _doubtful(found: Profiles, scales: Array, peaks: bool) -> list[tuple[int, float]]:
    """Searches that may have stuck, to be tried again from a neighbour: those that leap to
    rejection, and if asked the `peaks`, which are above both neighbours."""
    roots, wanted = np.sqrt(found.statistic(scales)), []
    for row, held in enumerate(found.held):
        near = [i for i in (row - 1, row + 1) if 0 <= i < len(roots) and found.held[i] == held]
        peak = peaks and len(near) == 2 and found.rise[row] > found.rise[near].max()
        leaps = [i for i in near if roots[i] < _HIGHEST < roots[row] - _COARSEST]
        wanted += [(i, found.value[row]) for i in (near if peak else leaps)]
    return wanted


def _borrowed(found: Profiles, space: Coordinates, scales: Array) -> list[tuple[int, int, float]]:
    """Rows of one parameter's profile that lie below another's, with that other and its value.

    The lowest and the highest such value are taken, as the interval's ends depend on them.
    """
    wanted = []
    for index, column in enumerate(space.columns):
        own, values = found.held == index, found.theta[:, column]
        roots = np.sqrt(np.clip(found.rise / scales[index], 0, 100))
        drawn = np.interp(values, found.value[own], roots[own])
        rows = np.flatnonzero((roots < _HIGHEST) & (roots < drawn - _COARSEST / 3))
        if len(rows):
            ends = {rows[values[rows].argmin()], rows[values[rows].argmax()]}
            wanted += [(row, index, values[row]) for row in sorted(ends)]
    return wanted


def _within_reach(found: Profiles, space: Coordinates, estimate: Array) -> Profiles:
    """`found`, less the points far out on a ridge that rise only because another parameter has
    come to the end of its coordinate."""
    shares, rows = np.abs(space.to_u(found.theta)) / space.limit, np.arange(len(found.held))
    far, stopped = shares[rows, found.held] > FAR, shares > 0.999
    stopped[rows, found.held] = False
    stopped &= np.abs(space.to_u(estimate)) < FAR * space.limit
    kept = ~(far & stopped.any(axis=1) & (found.rise > 0))
    return Profiles(*(column[kept] for column in vars(found).values()))


def accepted(s: pd.Series, critical: float, lower: float, upper: float) -> list[list[float]]:
    """The intervals in which a statistic `s`, indexed by value, is below `critical`.

    Ends are interpolated. One that reaches the last value runs on to the bound.
    """
    values, gap = s.index.to_numpy(), np.sqrt(np.maximum(s.to_numpy() - s.min(), 0))
    if not s.min() <= critical:
        return []
    limit = np.sqrt(critical - s.min())

    def crossing(inside: int, outside: int, bound: float) -> float:
        if not 0 <= outside < len(values):
            return bound
        share = (limit - gap[inside]) / (gap[outside] - gap[inside])
        return float(values[inside] + (share or 1) * (values[outside] - values[inside]))

    runs = (list(run) for kept, run in groupby(range(len(s)), lambda i: gap[i] <= limit) if kept)
    return [[crossing(r[0], r[0] - 1, lower), crossing(r[-1], r[-1] + 1, upper)] for r in runs]
