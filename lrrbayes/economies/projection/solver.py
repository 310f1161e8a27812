"""From the log-linear solution to the global one, on ever finer grids."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.economies.base import Equilibrium
from lrrbayes.economies.log_linear import LogLinear
from lrrbayes.economies.projection.euler import (
    EulerEquations,
    InfinitePrice,
    Preferences,
    newton,
)
from lrrbayes.economies.projection.grid import Grid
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
from lrrbayes.economies.projection.prices import GlobalPrices, euler_errors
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
from lrrbayes.economies.projection.transition import Transition
from lrrbayes.errors import SettingsError

# A fourth state would need more polynomials than a dense Newton step can take.
MAX_STATES = 3
# The grids tried; ten refinements reach the limits on their size.
_ATTEMPTS = 10
# How many of them may fail before the search gives up.
_FAILURES = 3


def _tilts(linear: LogLinear, preferences: Preferences) -> Array:
    """How the log-linear prices of wealth and dividends, or else a bill, reweigh the shocks."""
    assert linear.wealth is not None and linear.kernel is not None
    of_claim = linear.kernel.D[0] if linear.market is None else linear.market.on_shocks
    return np.array([preferences.risk * linear.wealth.on_shocks, of_claim])


def _log_linear(linear: LogLinear, law: Transition, p: Preferences, states: Array) -> Array:
    """`y` and `zm`. Without a log-linear price of dividends, that of wealth stands in."""
    assert linear.wealth is not None
    slopes = (linear.wealth.on_states[law.index] - p.excess * p.valuation) / p.k
    y = states @ slopes
    if linear.market is None:
        return np.array([y, p.wealth_ratio(y, states @ p.valuation)])
    return np.array([y, linear.market.mean + states @ linear.price_loadings[law.index]])


class _Attempt(NamedTuple):
    """One grid's status and prices, and the mean and sd of the states that weigh on each ratio."""

    status: str
    prices: GlobalPrices | None = None
    means: Array = np.zeros(0)
    sds: Array = np.zeros(0)


def _attempt(law: Transition, p: Preferences, grid: Grid, counts: Array, start: Array) -> _Attempt:
    ahead = Quadrature(law, grid, grid.nodes, counts)
    equations = EulerEquations(p, ahead, grid.nodes)
    status = NO_UTILITY
    try:
        wealth = newton(equations.wealth, ahead, grid, grid.fit(start[0]), p.z_bar, p.r)
        if wealth is None:
            return _Attempt(NOT_CONVERGED)
        kernel = equations.log_kernel(wealth.function)
        status = NO_PRICE
        market = newton(equations.dividends(kernel), ahead, grid, grid.fit(start[1]), 0.0, 1.0)
    except InfinitePrice:
        return _Attempt(status)
    if market is None:
        return _Attempt(NOT_CONVERGED)
    influence = np.array([wealth.influence, market.influence])
    means = influence @ grid.nodes
    sds = np.sqrt(np.maximum(influence @ grid.nodes**2 - means**2, 0))
    functions = (wealth.function, market.function, grid.fit(equations.rate(kernel)))
    return _Attempt(SOLVED, GlobalPrices(law, p, grid, functions), means, sds)


def _start(
    linear: LogLinear, law: Transition, p: Preferences, grid: Grid, known: GlobalPrices | None
) -> Array:
    """`y` and `zm` at the nodes: log-linear, or `known` with log-linear slopes outside its box."""
    start = _log_linear(linear, law, p, grid.nodes)
    if known is None:
        return start
    near = np.clip(grid.nodes, *known.grid.box)
    return start + known.grid.at(known.functions[:2], near) - _log_linear(linear, law, p, near)


def _refine(linear: LogLinear, law: Transition, value: float) -> Outcome:
    """Try ever finer grids, on a box that follows the states which weigh on prices."""
    p = Preferences.of(linear, law)
    tilts = _tilts(linear, p)
    centres = np.array([law.tilted_mean(tilt) for tilt in tilts])
    box = box_around(law, centres, AROUND_TILTED * np.array([law.spread(x) for x in centres]))
    sizes = np.where((box == [law.low, law.high]).any(axis=0), 16, 7)
    best = Outcome(NOT_CONVERGED, value)
    least = math.inf
    known = None
    failures = []
    for _ in range(_ATTEMPTS):
        grid = make_grid(law, box, sizes)
        counts = node_counts(law, grid, tilts)
        start = _start(linear, law, p, grid, known)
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
            box = np.clip(1.25 * box, law.low, law.high)
            sizes = finer
            continue
        known = prices
        errors = euler_errors(prices, counts)
        error = float(np.max([*errors.values()]))
        # As a box holds the origin, a larger one has ends of larger size.
        needed, ample = (
            box_around(law, means, reach * sds) for reach in (AROUND_TILTED - 0.5, AROUND_MEAN)
        )
        short = np.abs(needed) > np.abs(box)
        if error < least and not short.any():
            best = Outcome(SOLVED, value, "", prices, errors)
            least = error
        # An error in the Euler equation compounds over as many periods as the price ratio.
        goal = np.clip(1e-3 * np.exp(-prices.at(np.zeros((1, law.n)))[:2].max()), 1e-10, TARGET)
        if least < goal or (np.array_equal(finer, sizes) and not short.any()):
            break
        if (moved := short | (np.abs(box) > 2 * np.abs(ample))).any():
            box = np.where(moved, ample, box)
        sizes = sizes if error < goal else finer
    return best if least < TOLERATED else replace(best, status=NOT_CONVERGED, prices=None)


def solve_globally(equilibrium: Equilibrium) -> Outcome:
    """The global solution, from an equilibrium with whichever log-linear prices exist."""
    linear = equilibrium.log_linear
    if linear is None:
        raise SettingsError(
            f"the prices of the economy {equilibrium.economy.name!r} are not log-linear, so there "
            "is no other, global solution; use its own"
        )
    law = Transition.of(linear.growth)
    value = linear.existence
    if law.n > MAX_STATES:
        moving = ", ".join(linear.states[j] for j in sorted(law.index))
        raise SettingsError(
            f"the global solution takes up to {MAX_STATES} moving states, and this economy has "
            f"{law.n} ({moving}); set one's shocks to zero"
        )
    if linear.lacks_utility:
        outcome = Outcome(NO_UTILITY, value)
    elif linear.wealth is None:
        reason = "there is no log-linear wealth-consumption ratio to start from"
        return Outcome(NOT_CONVERGED, value, reason)
    else:
        with np.errstate(all="ignore"):
            outcome = _refine(linear, law, value)
        if outcome.status == NO_UTILITY and linear.existence_is_decisive:
            outcome = Outcome(NOT_CONVERGED, value)
    return replace(outcome, reason=reason_for(outcome, linear))
