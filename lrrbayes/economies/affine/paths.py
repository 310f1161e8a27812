"""Simulated paths, with stochastic volatility and exact time aggregation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.structure import Structure
from lrrbayes.economies.affine.system import GD, LEVEL_ERROR, RF, STATES, VARIANCE, G
from lrrbayes.errors import require_seed

MAX_DECISION_PERIODS = 20_000_000
# The states start from their stationary law; these periods let the floor and the sums settle.
BURN_IN = 120
_LONGEST_RUN_IN = 12_000
_OFTEN = 0.01
# From a path's states to its log price-dividend ratios and risk-free rates.
Pricing = Callable[[Array], Array]


class Shocks(NamedTuple):
    """Standard normal draws: a row for each decision period, and errors in each row's level."""

    periods: Array
    levels: Array


class Path(NamedTuple):
    """The states, (state, period), from before the first period to the end of the last; growth
    in each period; and the share of periods in which a variance sits on its floor."""

    states: Array
    g: Array
    gd: Array
    floored: float


def generator_of(seed: Any) -> np.random.Generator:
    """The generator that `seed` is, or seeds."""
    is_one = isinstance(seed, np.random.Generator)
    return seed if is_one else np.random.default_rng(require_seed(seed))


def draw_shocks(
    rng: np.random.Generator, structure: Structure, rows: int, timing: Timing, errors: bool = False
) -> Shocks:
    """Enough for `rows` rows; with `errors`, also those of measured consumption."""
    count = max(len(structure.shocks), len(structure.states))
    periods = rng.standard_normal((1 + BURN_IN + rows * timing.per_row, count))
    return Shocks(periods, rng.standard_normal(rows + 1 if errors else 0))


@compiled
def _first_states(m: Array, n: int, draws: Array) -> Array:
    """A draw from the stationary normal law, by Cholesky's factor from the last state back."""
    rest, states = m[STATES + 2 * n :, 1 : 1 + n].copy(), np.zeros(n)
    for j in range(n - 1, -1, -1):
        if rest[j, j] > 0:
            factor = rest[j] / math.sqrt(rest[j, j])
            for i in range(j + 1):
                states[i] += factor[i] * draws[j]
                for l in range(j):
                    rest[i, l] -= factor[i] * factor[l]
    return states


@compiled
def variance_floors(m: Array, n: int) -> tuple[Array, Array, Array, Array]:
    """The least and greatest value of each state at which no variance is negative; and for each
    shock, the state that sets its variance, and with what slope."""
    count = m.shape[1] - 1 - n
    low, high = np.full(n, -np.inf), np.full(n, np.inf)
    setter, slope = np.zeros(count, np.int64), np.zeros(count)
    for j in range(n):
        for k in range(count):
            if m[STATES + n + j, 1 + n + k] != 0:
                setter[k], slope[k] = j, m[STATES + n + j, 1 + n + k]
                edge = -m[VARIANCE, 1 + n + k] / slope[k]
                low[j], high[j] = (
                    (max(low[j], edge), high[j]) if slope[k] > 0 else (low[j], min(high[j], edge))
                )
    return low, high, setter, slope


@compiled
def _run(m: Array, n: int, shocks: Array, draws: Array) -> tuple[Array, Array, Array, float]:
    count, periods = m.shape[1] - 1 - n, len(shocks) - 1
    low, high, setter, slope = variance_floors(m, n)
    path, known = np.empty((2 + n, periods + 1)), np.ones(m.shape[1])
    now, floored = _first_states(m, n, draws), 0
    for t in range(periods + 1):
        binds = False
        for j in range(n):
            binds |= not low[j] < now[j] < high[j]
            path[2 + j, t] = known[1 + j] = min(max(now[j], low[j]), high[j])
        floored += binds
        if t == periods:
            break
        for k in range(count):
            variance = m[VARIANCE, 1 + n + k] + (slope[k] * known[1 + setter[k]] if n else 0.0)
            known[1 + n + k] = math.sqrt(max(variance, 0.0)) * shocks[t + 1, k]
        for i in range(2 + n):
            row, total = (G, GD)[i] if i < 2 else STATES + i - 2, 0.0
            for c in range(len(known)):
                total += m[row, c] * known[c]
            if i < 2:
                path[i, t] = total
            else:
                now[i - 2] = total
    return path[2:], path[0, :-1], path[1, :-1], floored / (periods + 1)


def run(point: Point, shocks: Shocks) -> Path:
    """The path that `shocks` give, with each variance floored at zero."""
    draws = shocks.periods[0, point.structure.first_shocks(point.states)]
    return Path(*_run(point.matrix, len(point.states), shocks.periods, draws))


def settled_run(
    point: Point, rows: int, timing: Timing, rng: np.random.Generator
) -> tuple[Path, Shocks]:
    """A path of `rows` rows, run in for long enough that a floor has shaped the states' law."""
    m, n = point.matrix, len(point.states)
    low, high = variance_floors(m, n)[:2]
    near = np.minimum(-low, high) < 3 * np.sqrt(point.state_variances)
    persistence = np.abs(np.diag(m[STATES : STATES + n, 1:])[near]).max(initial=0)
    extra = int(min(2 / (1 - persistence), _LONGEST_RUN_IN)) // timing.per_row
    shocks = draw_shocks(rng, point.structure, rows + extra, timing, bool(m[LEVEL_ERROR, 0]))
    path, skip = run(point, shocks), extra * timing.per_row
    kept = Path(path.states[:, skip:], path.g[skip:], path.gd[skip:], path.floored)
    return kept, Shocks(shocks.periods[skip:], shocks.levels[extra:])


@compiled
def _log_sums(growth: Array, per_row: int, window: int) -> Array:
    """At each row's end, the log of the last `window` flows' sum over the last flow."""
    sums = np.zeros(len(growth) // per_row)
    if window > 1:
        shrink = np.exp(-growth)
        for row in range(window // per_row, len(sums)):
            end, total = (row + 1) * per_row - 1, 1.0
            for back in range(window - 2, -1, -1):
                total = 1 + shrink[end - back] * total
            sums[row] = math.log(total)
    return sums


@compiled
def _row_sums(values: Array, per_row: int) -> Array:
    if per_row == 1:
        return values
    sums = np.zeros(len(values) // per_row)
    for row in range(len(sums)):
        for t in range(row * per_row, (row + 1) * per_row):
            sums[row] += values[t]
    return sums


def table_series(
    point: Point, path: Path, shocks: Shocks, timing: Timing, pricing: Pricing | None = None
) -> Array:
    """The series `g gd rm rf zm` as rows; `g` and `gd` alone if `point` has no prices.

    Growth is that of sums over the row, returns add up, and `zm` is the last price over summed
    dividends (Grammig and Kuechlin, A-13 to A-16). With `pricing`, prices are not the log-linear
    ones, and returns are exact.
    """
    per_row, skip, m = timing.per_row, BURN_IN // timing.per_row, point.matrix

    def aggregated(growth: Array, window: int) -> Array:
        if window == 1:
            return growth[skip:]
        sums = _log_sums(growth, per_row, window)
        return _row_sums(growth, per_row)[skip:] + sums[skip:] - sums[skip - 1 : -1]

    series = [aggregated(path.g, per_row), aggregated(path.gd, timing.growth_window)]
    if m[LEVEL_ERROR, 0]:
        series[0] = series[0] + m[LEVEL_ERROR, 0] * np.diff(shocks.levels)
    if pricing is not None:
        zm, rf = pricing(path.states)
        rm = np.logaddexp(0, zm[1:]) - zm[:-1] + path.gd
    elif point.market is not None:
        zm = point.market.mean + point.price_loadings @ path.states
        rm = point.market.kappa0 + point.market.kappa1 * zm[1:] - zm[:-1] + path.gd
        rf = m[RF, 0] + point.loadings(RF) @ path.states
    else:
        return np.array(series)
    ratio = zm[per_row::per_row] - _log_sums(path.gd, per_row, timing.price_window)
    series += [
        _row_sums(rm, per_row)[skip:],
        _row_sums(rf[:-1].copy(), per_row)[skip:],
        ratio[skip:],
    ]
    return np.array(series)


def floor_warning(share: float) -> list[str]:
    """A warning if the floor binds often enough to change the model."""
    text = (
        f"The variance is floored at zero in {share:.1%} of periods. The solution ignores the "
        "floor, so simulated and exact moments differ; lower sigma_w or nu."
    )
    return [tagged("variance floor", text)] if share > _OFTEN else []
