"""From the log-linear solution to the global one, on ever finer grids."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import CLAIM, LOG_KERNEL, WEALTH
from lrrbayes.economies.projection.euler import (
    EulerEquations,
    InfinitePrice,
    Preferences,
    newton,
)
from lrrbayes.economies.projection.existence import existence, is_decisive, lacks_utility
from lrrbayes.economies.projection.grid import Grid
from lrrbayes.economies.projection.law import Law
from lrrbayes.economies.projection.outcome import (
    NO_PRICE,
    NO_UTILITY,
    NOT_CONVERGED,
    SOLVED,
    TARGET,
    TOLERATED,
    Outcome,
    reason_for,
)
from lrrbayes.economies.projection.prices import Prices, euler_errors
from lrrbayes.economies.projection.quadrature import Quadrature
from lrrbayes.economies.projection.sizing import (
    AROUND_MEAN,
    AROUND_TILTED,
    MOST_NUMBERS,
    box_around,
    finer_sizes,
    make_grid,
    memory,
    node_counts,
)
from lrrbayes.errors import SettingsError

MAX_STATES = 3
# Limits on the grids tried, and on how many of them may fail.
_ATTEMPTS, _FAILURES = 10, 3


def _tilts(point: Point, preferences: Preferences) -> Array:
    """How the log-linear prices of wealth and dividends, or else a bill, reweigh the shocks."""
    shocks, priced = point.matrix[:, 1 + len(point.states) :], point.market is not None
    return np.array([preferences.risk * shocks[WEALTH], shocks[CLAIM if priced else LOG_KERNEL]])


def _log_linear(point: Point, law: Law, p: Preferences, states: Array) -> Array:
    """`y` and `zm`. Without a log-linear price of dividends, that of wealth stands in."""
    slopes = (point.loadings(WEALTH)[law.index] - p.excess * p.valuation) / p.k
    y = states @ slopes
    if point.market is None:
        return np.array([y, p.wealth_ratio(y, states @ p.valuation)])
    return np.array([y, point.market.mean + states @ point.price_loadings[law.index]])


class _Attempt(NamedTuple):
    """One grid's status and prices, and the mean and sd of the states that weigh on each ratio."""

    status: str
    prices: Prices | None = None
    means: Array = np.zeros(0)
    sds: Array = np.zeros(0)


def _attempt(law: Law, p: Preferences, grid: Grid, counts: Array, start: Array) -> _Attempt:
    ahead = Quadrature(law, grid, grid.nodes, counts)
    equations, status = EulerEquations(p, ahead, grid.nodes), NO_UTILITY
    try:
        wealth = newton(equations.wealth, ahead, grid, grid.fit(start[0]), p.z_bar, p.r)
        if wealth is None:
            return _Attempt(NOT_CONVERGED)
        kernel, status = equations.log_kernel(wealth.function), NO_PRICE
        market = newton(equations.dividends(kernel), ahead, grid, grid.fit(start[1]), 0.0, 1.0)
    except InfinitePrice:
        return _Attempt(status)
    if market is None:
        return _Attempt(NOT_CONVERGED)
    influence = np.array([wealth.influence, market.influence])
    means = influence @ grid.nodes
    sds = np.sqrt(np.maximum(influence @ grid.nodes**2 - means**2, 0))
    functions = (wealth.function, market.function, grid.fit(equations.rate(kernel)))
    return _Attempt(SOLVED, Prices(law, p, grid, functions), means, sds)


def _start(point: Point, law: Law, p: Preferences, grid: Grid, known: Prices | None) -> Array:
    """`y` and `zm` at the nodes: log-linear, or `known` with log-linear slopes outside its box."""
    start = _log_linear(point, law, p, grid.nodes)
    if known is None:
        return start
    near = np.clip(grid.nodes, *known.grid.box)
    return start + known.grid.at(known.functions[:2], near) - _log_linear(point, law, p, near)


def _refine(point: Point, law: Law, value: float) -> Outcome:
    """Try ever finer grids, on a box that follows the states which weigh on prices."""
    p = Preferences.of(point, law)
    tilts = _tilts(point, p)
    centres = np.array([law.tilted_mean(tilt) for tilt in tilts])
    box = box_around(law, centres, AROUND_TILTED * np.array([law.spread(x) for x in centres]))
    sizes = np.where((box == [law.low, law.high]).any(axis=0), 16, 7)
    best, least, known, failures = Outcome(NOT_CONVERGED, value), math.inf, None, []
    for _ in range(_ATTEMPTS):
        grid = make_grid(law, box, sizes)
        counts, start = node_counts(law, grid, tilts), _start(point, law, p, grid, known)
        if memory(law, sizes, counts) > MOST_NUMBERS:
            break
        status, prices, means, sds = _attempt(law, p, grid, counts, start)
        finer = finer_sizes(sizes, np.ones(law.n) if prices is None else prices.tails())
        if prices is None:
            if status != NOT_CONVERGED and status in failures and least > TOLERATED:
                return Outcome(status, value)
            failures.append(status)
            if len(failures) == _FAILURES:
                break
            # A box that is too narrow lets the polynomials run wild just outside it.
            box, sizes = np.clip(1.25 * box, law.low, law.high), finer
            continue
        known, errors = prices, euler_errors(prices, counts)
        error = float(np.max([*errors.values()]))
        # As a box holds the origin, a larger one has ends of larger size.
        needed, ample = (
            box_around(law, means, reach * sds) for reach in (AROUND_TILTED - 0.5, AROUND_MEAN)
        )
        short = np.abs(needed) > np.abs(box)
        if error < least and not short.any():
            best, least = Outcome(SOLVED, value, "", prices, errors), error
        # An error in the Euler equation compounds over as many periods as the price ratio.
        goal = np.clip(1e-3 * np.exp(-prices.at(np.zeros((1, law.n)))[:2].max()), 1e-10, TARGET)
        if least < goal or (np.array_equal(finer, sizes) and not short.any()):
            break
        if (moved := short | (np.abs(box) > 2 * np.abs(ample))).any():
            box = np.where(moved, ample, box)
        sizes = sizes if error < goal else finer
    return best if least < TOLERATED else replace(best, status=NOT_CONVERGED, prices=None)


def solve_globally(point: Point) -> Outcome:
    """The global solution at a point from `Point.attempt`, or why there is none."""
    law, value = Law.of(point), existence(point)
    if law.n > MAX_STATES:
        moving = ", ".join(point.states[j] for j in sorted(law.index))
        raise SettingsError(
            f"the global solution takes up to {MAX_STATES} moving states, and this economy has "
            f"{law.n} ({moving}); set one's shocks to zero"
        )
    if lacks_utility(point):
        outcome = Outcome(NO_UTILITY, value)
    elif point.wealth is None:
        reason = "there is no log-linear wealth-consumption ratio to start from"
        return Outcome(NOT_CONVERGED, value, reason)
    else:
        with np.errstate(all="ignore"):
            outcome = _refine(point, law, value)
        if outcome.status == NO_UTILITY and is_decisive(point):
            outcome = Outcome(NOT_CONVERGED, value)
    return replace(outcome, reason=reason_for(outcome, point))
