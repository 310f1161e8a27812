"""Giving the search the parameters' own scales, where the priors do not.

A search works in coordinates that a parameter's prior sets (`problem/coordinates.py`). A parameter
without a prior gets them from the moments before the search. Afterwards, any parameter gets new
ones if its coordinates stopped the search short, or would spoil its derivatives.
"""

from collections.abc import Sequence

import numpy as np

from lrrbayes.classical.assumptions import needs_probe
from lrrbayes.classical.bounds import far_bounds
from lrrbayes.classical.probing import Probe, guarded, row_spreads
from lrrbayes.classical.search import Search
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.coordinates import Rescaled
from lrrbayes.problem.scores import prior_median

# The orders of magnitude that are tried for a parameter without a prior, the ordinary ones first.
_DECADES = 10.0 ** np.array(sorted(range(-16, 17), key=abs))
# The share of a sum of squares, and the amount of deviance, that a search may leave ungained.
# Either is about a tenth of a standard error in the estimate.
_GAIN = 1e-3
_DEVIANCE_GAIN = 1e-2
# Difference steps must lie between these shares of a parameter's scale. Shorter ones are rounding
# error, and longer ones measure curvature.
_FINEST = 1e-10
_COARSEST = 3e-3
# A search that runs to a bound should end within this share of the scale from it, so that the
# other estimates are those on the bound.
_NEAR_BOUND = 1e-6


def implausibility(step: Step, theta: Array) -> Array:
    """*Batched.* A measure of misfit that needs neither weights nor units.

    Wild parameters can give small t statistics through one huge row, so the largest row's share
    of the squares counts too.
    """

    def one(rows: Array) -> Array:
        if not step.moments:
            return -step.objective.log_density(rows)[:, None]
        errors = step.errors(rows)
        if not np.isfinite(errors).all():
            return np.full((1, 1), np.nan)
        if not callable(step.contributions):
            spreads = row_spreads(step, rows[0])[0]
            sizes = np.log1p((errors / np.where(spreads > 0, spreads, np.inf)) ** 2)
            return sizes.sum(axis=1, keepdims=True)
        series = step.series(rows[0])
        squares = (series - series.mean(axis=0) + errors) ** 2
        shares = (len(series) * errors**2 + squares.max(axis=0)) / squares.sum(axis=0)
        return np.nan_to_num(shares, nan=1.0).sum(axis=1, keepdims=True)

    costs = np.array([guarded(one, row[None], 1)[0, 0] for row in theta])
    return np.where(np.isfinite(costs), costs, np.inf)


def with_own_scales(step: Step, earlier: Array) -> Step:
    """`step`, with scales measured near the start, where they are far from the stand-in priors'.

    Real priors are doubted too, unless the step has exact derivatives or guesses.
    """
    loose = np.array([p.prior is None for p in step.free], dtype=bool)
    doubted = np.array([np.isinf(p.upper - p.lower) for p in step.free], dtype=bool)
    doubted &= not step.analytic and step.guesses is None
    if not (loose | doubted).any():
        return step
    search = Search.of(step.pilot or step, earlier)
    cheap = search.step
    space = search.space
    if (x := _plausible_point(search, loose, doubted)) is None:
        return step
    probe = Probe.at(cheap, space, space.fill(x), solved=False)
    scales = probe.scales
    if np.isnan(scales[loose]).any():
        # One parameter at zero can switch another off.
        moved = space.fill(x + np.nan_to_num(probe.moves))
        if np.isfinite(implausibility(cheap, moved[None])[0]):
            again = Probe.at(cheap, space, moved, solved=False).scales
            scales = np.where(np.isnan(scales), again, scales)
    # A narrow coordinate slows the search at once; a wide one only when it is far too wide.
    ratios = scales / space.widths
    misled = loose & ((ratios > 10) | (ratios < 1e-2))
    misled |= doubted & ((ratios > 1e3) | (ratios < 1e-3))
    return rescaled(step, x, np.where(misled, scales, np.nan), resume=False)


def _plausible_point(search: Search, loose: Array, doubted: Array) -> Array | None:
    """Free values at which the moments exist: the starts given, and for the other `loose`
    parameters the order of magnitude that fits best. The `doubted` join those if need be."""
    step = search.step
    space = search.space
    x = np.array([prior_median(p) if p.start is None else p.start for p in space.free])
    unstarted = np.array([p.start is None for p in space.free])
    has_lower = np.isfinite(space.lower)
    has_upper = np.isfinite(space.upper)
    sizes = np.where(has_upper, space.upper - _DECADES[:, None], _DECADES[:, None])
    sizes = np.where(has_lower, space.lower + _DECADES[:, None], sizes)
    sizes = np.where((sizes > space.lower) & (sizes < space.upper), sizes, x)

    def best(points: Array) -> tuple[Array, float]:
        """The first of those that fit about best, so ordinary sizes should come first."""
        costs = implausibility(step, space.fill(points))
        row = int(np.argmax(costs <= costs.min() + 0.02))
        return points[row], costs[row]

    scanned = loose & (has_lower != has_upper)
    cost = best(x[None])[1]
    if cost == np.inf:
        found, cost = best(space.to_theta(search.candidates(2)[1])[:, space.columns])
        scanned = loose if cost < np.inf else loose | doubted
        x, cost = best(np.vstack([found, np.where(scanned & unstarted, sizes, x)]))
    if cost == np.inf:
        return None
    for column in np.flatnonzero(scanned & unstarted):
        points = np.tile(x, (1 + len(sizes), 1))
        points[1:, column] = sizes[:, column]
        x = best(points)[0]
    return x


def rescaled(step: Step, x: Array, scales: Array, resume: bool) -> Step:
    """`step` with its free parameters centred at `x`, where they have a scale."""
    found = {
        p.name: (value, scale)
        for p, value, scale in zip(step.free, x.tolist(), scales.tolist(), strict=True)
    }

    def changed(parameters: Sequence[Parameter]) -> list[Parameter]:
        return [
            Rescaled.of(p, *found[p.name], resume) if p.name in found else p for p in parameters
        ]

    return step.changed(parameters=changed(step.parameters))


def better_point(solved: SolvedStep) -> Array | None:
    """The step's free values at a clearly lower criterion, if the linearisation points to one
    that the search's coordinates could not reach."""
    step = solved.step
    found = solved.optimum
    own = solved.own_space
    x = found.theta[own.columns]

    def newton_step(moving: Array | None) -> Array:
        linear = solved.linear
        return step.objective.newton_step(linear.errors, linear.own, found.root, moving)

    everything = newton_step(np.ones(len(x), dtype=bool))
    interior = newton_step(np.isnan(far_bounds(own, found.theta)))
    moves = np.vstack([everything, interior, np.diag(newton_step(None))])
    moves = moves[(np.abs(moves) > 1e-4 * solved.std_errors).any(axis=1)]
    if not len(moves) or step.smooth is False:
        return None
    points = np.vstack([x + moves, x + moves / 10])
    points = np.clip(
        points, own.lower + 1e-3 * _gap(x, own.lower), own.upper - 1e-3 * _gap(x, own.upper)
    )
    costs = guarded(lambda theta: found.cost(theta)[:, None], own.fill(points), 1)[:, 0]
    best = int(np.argmin(np.nan_to_num(costs, nan=np.inf, posinf=np.inf)))
    enough = step.objective.margin(found.criterion, share=_GAIN, absolute=_DEVIANCE_GAIN)
    return points[best] if costs[best] < found.criterion - enough else None


def _gap(x: Array, bound: Array) -> Array:
    return np.where(np.isfinite(bound), np.abs(x - bound), 0)


def with_mended_scales(solved: SolvedStep) -> Step | None:
    """The step with new coordinates, if those that it was solved in did not suit."""
    step = solved.step
    # An exact pilot has led a costly step to its minimum, in coordinates that suit both.
    led = not step.analytic and step.pilot is not None and step.pilot.analytic
    if led or not step.free:
        return None
    own = solved.own_space
    theta = solved.optimum.theta
    x = theta[own.columns]
    if (better := better_point(solved)) is not None:
        scales = Probe.at(step, own, own.fill(better)).scales
        room = np.minimum(better - own.lower, own.upper - better)
        scales = np.where(np.isnan(scales) & (room < np.inf), room, scales)
        return rescaled(step, better, np.maximum(scales, np.abs(better - x) / 30), resume=True)
    if not needs_probe(solved):
        return None
    scales = solved.probe.scales
    bounds = far_bounds(own, theta)
    steps = own.difference_steps(theta[None])[0]
    unfit = (steps > _COARSEST * scales) | (steps < _FINEST * scales) & np.isnan(bounds)
    unfit &= not step.analytic and step.smooth is not False
    # Scales measured at a poor start can leave the search crawling along a curved valley.
    unfit |= np.array([p.prior is None for p in own.free]) & (not solved.optimum.converged)
    distance = np.abs(x - bounds)
    unfit |= (distance > _NEAR_BOUND * scales) & (distance < np.inf)
    return rescaled(step, x, np.where(unfit, scales, np.nan), resume=True) if unfit.any() else None
