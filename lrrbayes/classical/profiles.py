"""A criterion's profiles: its least value as each parameter in turn is held on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Protocol

import numpy as np
import pandas as pd

from lrrbayes.classical.bounds import FAR
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates, Rescaled

# The first grid: nine points across 99.7% of the prior, and points at these multiples of the
# standard error, which bracket the usual critical values.
_PRIOR_SCORES = np.linspace(-3, 3, 9)
_STANDARD_ERRORS = np.array([0.7, 1.5, 2.5, 4, 7])
# Points are added where the root of the test statistic is between the normal quantiles of a 45%
# and a 99.5% interval, which covers the levels in use.
_LOWEST = 0.6
_HIGHEST = 2.81
# The most that the root may change between two points there; it is nearly linear over that much.
_COARSEST = 0.9
# The rounds of refinement. Each halves a gap, so four narrow it sixteenfold.
_ROUNDS = 4

# A search to run: the row to start from, the parameter to hold, and its value.
Visit = tuple[int, int, float]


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

    def take(self, rows: Array) -> "Profiles":
        """These points alone."""
        return Profiles(*(column[rows] for column in vars(self).values()))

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
    refit: Refit,
    space: Coordinates,
    estimate: Array,
    errors: Array,
    scales: Array,
    known: Profiles | None = None,
) -> Profiles:
    """Profile each free parameter of `space`, outwards from `estimate`.

    The standard `errors` set the grid, which is refined where the rise over `scales` is near a
    critical value. It crosses each prior, to find any other minima. Where those are `known`, as
    points that the profiles cannot lie above, each side stops once it is clearly rejected.
    """
    count = len(space.free)
    centres = estimate[space.columns]
    tried: set[tuple[bytes, int, float]] = set()

    def visit(found: Profiles, wanted: Sequence[Visit]) -> Profiles:
        """`found`, with those of the `wanted` searches that have not been run."""
        new = {(found.theta[row].tobytes(), held, x): (row, held, x) for row, held, x in wanted}
        searches = [search for key, search in new.items() if key not in tried]
        if not searches:
            return found
        tried.update(new)
        rows, held, values = map(np.array, zip(*searches, strict=True))
        return found.merged(Profiles(held, values, *refit(found.theta[rows], held, values)))

    theta = np.tile(estimate, (count, 1))
    held = np.arange(count)
    found = Profiles(held, centres, theta, np.zeros(count))
    grids = map(grid, space.free, centres, errors)
    sides = [s for x, g in zip(centres, grids, strict=True) for s in (g[g > x], g[g < x][::-1])]
    if known is not None:
        sides = [_thinned(side, x) for side, x in zip(sides, centres.repeat(2), strict=True)]
    # All sides move outwards together, each from where its last search ended.
    theta = theta.repeat(2, axis=0)
    held = held.repeat(2)
    going = np.ones(2 * count, dtype=bool)
    for k in range(max(map(len, sides))):
        if not len(rows := np.flatnonzero(going & [k < len(side) for side in sides])):
            break
        values = np.array([sides[row][k] for row in rows])
        more = Profiles(held[rows], values, *refit(theta[rows], held[rows], values))
        solvable = np.isfinite(more.rise)
        theta[rows[solvable]] = more.theta[solvable]
        found = found.merged(more)
        going[rows] = (known is None) | (more.statistic(scales) < _HIGHEST**2)
    if known is not None:
        for index, scale in enumerate(scales):
            own = known.take(known.held == index)
            found = found.merged(own.take(_below(found, index, scale, own.value, own.rise)))
    for _ in range(_ROUNDS):
        wanted = _further_points(found, space, scales) + _borrowed(found, space, scales)
        found = visit(found, wanted + _doubtful(found, scales))
    for _ in range(_ROUNDS if known is None else 0):
        found = visit(found, _doubtful(found, scales))
    return _within_reach(found, space, estimate)


def grid(p: Parameter, estimate: float, error: float) -> Array:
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
        last = kept[-1]
        gap = abs(value - kept[-1])
        if gap > 0.4 * min(abs(last - estimate), abs(last)):
            kept.append(value)
    return np.array(kept[1:])


def _further_points(found: Profiles, space: Coordinates, scales: Array) -> list[Visit]:
    """Values beyond the grid, and between two points of it, where an interval may end."""
    rows = np.arange(len(found.held))
    roots = np.sqrt(found.statistic(scales))
    u = space.to_u(found.theta)[rows, found.held]
    wanted = []
    for index, limit in enumerate(space.limit):
        own = rows[found.held == index]
        points = []
        for end, sign in ((own[0], -1), (own[-1], 1)):
            if roots[end] < _HIGHEST and sign * u[end] < 0.999 * limit:
                points.append((end, np.clip(u[end] + sign * max(abs(u[end]), 1), -limit, limit)))
        for a, b in pairwise(own):
            low, high = sorted((roots[a], roots[b]))
            gap = u[b] - u[a]
            if low < _HIGHEST and high > _LOWEST and high - low > _COARSEST / max(1, gap**2):
                # Next to a bound the gap is long, and the change is at its inner end.
                middle = u[a] + min(gap / 2, 1) if u[a] > -u[b] else u[b] - min(gap / 2, 1)
                points.append((a if roots[a] < roots[b] else b, middle))
        for row, coordinate in points:
            theta = space.to_theta(np.full(len(space.free), coordinate))
            wanted.append((row, index, theta[space.columns[index]]))
    return wanted


def _doubtful(found: Profiles, scales: Array) -> list[Visit]:
    """Searches that may have stuck, to be tried again from a neighbour: those that end above
    both neighbours, and those that jump to rejection."""
    roots = np.sqrt(found.statistic(scales))
    wanted = []
    for row, held in enumerate(found.held):
        near = [i for i in (row - 1, row + 1) if 0 <= i < len(roots) and found.held[i] == held]
        if len(near) < 2 or not roots[row] > roots[near].max() + 0.01:
            near = [i for i in near if roots[i] < _HIGHEST < roots[row] - _COARSEST]
        wanted += [(i, held, found.value[row]) for i in near]
    return wanted


def _below(found: Profiles, index: int, scale: float, values: Array, rises: Array) -> Array:
    """Which points are clearly below one parameter's profile, and might not be rejected."""
    own = found.take(found.held == index)
    roots, drawn = (np.sqrt(np.clip(x / scale, 0, 100)) for x in (rises, own.rise))
    return (roots < _HIGHEST) & (roots < np.interp(values, own.value, drawn) - _COARSEST / 3)


def _borrowed(found: Profiles, space: Coordinates, scales: Array) -> list[Visit]:
    """Searches from the points of one parameter's profile that lie below another's.

    The lowest and the highest such value are taken, as the interval's ends depend on them.
    """
    wanted = []
    for index, column in enumerate(space.columns):
        values = found.theta[:, column]
        if len(rows := np.flatnonzero(_below(found, index, scales[index], values, found.rise))):
            ends = rows[values[rows].argmin()], rows[values[rows].argmax()]
            wanted += [(row, index, values[row]) for row in ends]
    return wanted


def _within_reach(found: Profiles, space: Coordinates, estimate: Array) -> Profiles:
    """`found`, less the points far out on a ridge that rise only because another parameter has
    come to the end of its coordinate."""
    shares = np.abs(space.to_u(found.theta)) / space.limit
    rows = np.arange(len(found.held))
    far = shares[rows, found.held] > FAR
    stopped = shares > 0.999
    stopped[rows, found.held] = False
    stopped &= np.abs(space.to_u(estimate)) < FAR * space.limit
    return found.take(~(far & stopped.any(axis=1) & (found.rise > 0)))


def accepted(s: pd.Series, critical: float, lower: float, upper: float) -> list[list[float]]:
    """The intervals in which a statistic `s`, indexed by value, is below `critical`.

    Ends are interpolated. One that reaches the last value runs on to the bound.
    """
    values = s.index.to_numpy()
    gap = np.sqrt(np.maximum(s.to_numpy() - s.min(), 0))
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
