"""Run a problem's steps in order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from lrrbayes.classical.assumptions import (
    has_jumps,
    require_complete_rows,
    require_repeatable,
    wrong_derivatives,
)
from lrrbayes.classical.sandwich import inheriting_covariance, linearise
from lrrbayes.classical.scaling import better_point, rescaled, with_mended_scales, with_own_scales
from lrrbayes.classical.search import Search, WeightedObjective
from lrrbayes.classical.solved import SolvedStep, carried_by
from lrrbayes.classical.weighting import optimum
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError
from lrrbayes.problem import Problem, Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.problem import why_unsolved
from lrrbayes.problem.scores import prior_median
from lrrbayes.problem.tables import columns_with_gaps
from lrrbayes.problem.weights import scheme_of

# How often a search may be resumed in better coordinates. Once is nearly always enough; the limit
# only ends a search that runs off without a minimum.
_RESCALINGS = 7
# How often a search may restart from a lower point. One that needs more has not converged.
_RESTARTS = 4
# A point is clearly lower than the estimate if it gains this much on a chi-square scale, which is
# a move of a fifth of a standard error. Jumps alone can give a gain of about one.
_GAIN = 0.05
_GAIN_WITH_JUMPS = 1.0

# From a solved step, another `theta` at which its criterion may be lower.
Proposal = Callable[[SolvedStep], Array]


def solve(problem: Problem, propose: Proposal | None = None) -> list[SolvedStep]:
    """Estimate each step given the earlier ones.

    While the point that `propose` returns is clearly better than a step's estimate, the search
    restarts from there. Its last call for a step is on the solution that is returned.
    """
    solved: list[SolvedStep] = []
    for step in problem.steps:
        try:
            one = first = _solve_step(step, solved, problem.options.starts)
        except EstimationError as error:
            _blame_missing_values(error, step, solved, problem.data)
            _blame_model(error, step, solved, problem)
            raise
        if propose is not None and step.free:
            one = _restarted(first, solved, propose)
        if one is not first:
            note = (
                f"Step {step.name!r}: the starts led to a local minimum, with a criterion of "
                f"{first.optimum.criterion:.5g}. The estimate is a lower one, at "
                f"{one.optimum.criterion:.5g}, which profiling the criterion found."
            )
            one = replace(one, notes=(*first.notes, note))
        solved.append(one)
    return solved


def _blame_missing_values(
    error: EstimationError, step: Step, earlier: Sequence[SolvedStep], data: object
) -> None:
    """Raise a better error if a search failed through gaps in the data, or may have."""
    require_complete_rows(step, _values_of(earlier))
    if isinstance(data, pd.DataFrame) and (columns := columns_with_gaps(data)):
        names = ", ".join(map(repr, columns))
        raise EstimationError(f"{error}. The table has missing values in {names}") from None


def _blame_model(
    error: EstimationError, step: Step, earlier: Sequence[SolvedStep], problem: Problem
) -> None:
    """Raise a better error if the model can say what it lacks at the centre of the priors."""
    names = (p.name for one in earlier for p in one.step.parameters)
    values = dict(zip(names, map(float, _values_of(earlier)), strict=True))
    values |= {p.name: prior_median(p) if p.fixed is None else p.fixed for p in step.parameters}
    if reason := why_unsolved(problem, values):
        raise EstimationError(f"{error}. At the centre of the priors, {reason}") from None


def _solve_step(step: Step, earlier: Sequence[SolvedStep], starts: int) -> SolvedStep:
    """Estimate one step, with the optimiser that its objective calls for (`Search.of`).

    Two things about a user's function can be tested only at an estimate: whether its exact
    derivatives are right, and whether it jumps. The step is estimated anew if either test fails.
    """
    estimate = partial(_estimate, earlier=earlier, starts=starts)
    step = with_own_scales(step, _values_of(earlier))
    solved, notes = _with_right_derivatives(step, estimate)
    if step.smooth is None and step.moments and has_jumps(solved):
        solved = estimate(solved.step.changed(smooth=False, analytic=False))
        if not has_jumps(solved):  # Far from the minimum, a steep function looks like a jump.
            x = solved.optimum.theta[solved.own_space.columns]
            resumed = rescaled(solved.step, x, solved.probe.scales, resume=True)
            solved = estimate(resumed.changed(smooth=None))
    return replace(_with_pilot(solved), notes=notes)


def _with_right_derivatives(
    step: Step, estimate: Callable[[Step], SolvedStep]
) -> tuple[SolvedStep, tuple[str, ...]]:
    """The estimate; by differences, with a note, if the step is wrongly marked `analytic`."""
    if not step.analytic:
        return estimate(step), ()
    try:
        solved = estimate(step)
    except TypeError as error:
        reason = f"it refuses complex input ({error})"
    else:
        if not (names := wrong_derivatives(solved)):
            return solved, ()
        reason = f"its derivative in {', '.join(names)} is wrong"
    note = (
        f"Step {step.name!r} is marked analytic=True, but {reason}, so differences were used. "
        "abs, max, comparisons and casts to float break the complex step."
    )
    return estimate(step.changed(analytic=False)), (note,)


def _estimate(step: Step, earlier: Sequence[SolvedStep], starts: int) -> SolvedStep:
    """Search and linearise, in coordinates that suit the parameters' scales at the estimate."""

    def search(step: Step) -> SolvedStep:
        parameters = [p for one in earlier for p in one.step.parameters]
        space = Coordinates([*parameters, *step.parameters])
        before = carried_by(earlier)
        inheriting = partial(inheriting_covariance, step, space, before)
        found = optimum(step, _values_of(earlier), starts, inheriting)
        linear = linearise(step, space, found.theta, found.root, before)
        return SolvedStep(step, space, found, linear)

    solved = search(step)
    require_repeatable(solved)
    for _ in range(_RESCALINGS):
        if (mended := with_mended_scales(solved)) is None:
            return solved
        solved = search(mended)
    return solved if solved.bounds or better_point(solved) is None else solved.unconverged()


def _values_of(earlier: Sequence[SolvedStep]) -> Array:
    return earlier[-1].optimum.theta if earlier else np.empty(0)


def _with_pilot(solved: SolvedStep) -> SolvedStep:
    """Give moments that jump their linearisation as a pilot, for the samplers' proposals."""
    if solved.step.smooth is False and solved.step.moments:
        pilot = solved.smooth_substitute(solved.linearised_errors)
        return replace(solved, step=replace(solved.step, pilot=pilot))
    return solved


def _restarted(solved: SolvedStep, earlier: Sequence[SolvedStep], propose: Proposal) -> SolvedStep:
    """The lowest minimum that the proposals lead to."""
    for remaining in range(_RESTARTS, -1, -1):
        theta = propose(solved)
        target = solved.optimum.criterion - _clear_gain(solved)
        if not solved.optimum.cost(theta[None])[0] < target:
            break
        if not remaining:
            return solved.unconverged()
        if not (resumed := _resumed(solved, earlier, theta)).optimum.criterion < target:
            break  # Iterated weights have led back.
        solved = resumed
    return solved


def _clear_gain(solved: SolvedStep) -> float:
    """How far below the estimate's criterion a point must be to count as lower."""
    step = solved.step
    if step.smooth is False and step.moments:
        return _GAIN_WITH_JUMPS * solved.cost_unit
    # Under given weights the unit may be that of one noisy moment, which is matched.
    margin = step.objective.margin(solved.optimum.criterion, share=0.01, absolute=_GAIN)
    return min(_GAIN * solved.cost_unit, margin + 1e-6 * solved.typical_cost)


def _resumed(solved: SolvedStep, earlier: Sequence[SolvedStep], theta: Array) -> SolvedStep:
    """The minimum near `theta`, under the same weights unless they follow the estimate."""
    step = solved.step
    old = solved.optimum
    search = Search.of(step, _values_of(earlier))
    space = search.space
    if step.moments and scheme_of(step) in ("iterated", "continuous"):
        scales = np.full(len(step.free), np.nan)
        return _solve_step(rescaled(step, theta[space.columns], scales, resume=True), earlier, 0)
    criterion = WeightedObjective(step.objective, old.root)
    end = search.descend(criterion, space.to_u(theta[None]), 1e-6)
    if step.analytic or step.pilot is None:
        end = search.polish(criterion, end)
    found = replace(
        old,
        theta=space.to_theta(end.u[0]),
        criterion=float(end.cost[0]),
        converged=bool(end.converged[0]),
        on_edge=bool(end.blocked[0]),
        ends=np.vstack([old.ends, space.to_theta(end.u)]),
        end_costs=np.r_[old.end_costs, end.cost],
        end_converged=np.r_[old.end_converged, end.converged],
    )
    linear = linearise(step, solved.space, found.theta, found.root, carried_by(earlier))
    return _with_pilot(SolvedStep(step, solved.space, found, linear))
