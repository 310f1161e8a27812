"""Run a problem's steps in order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lrrbayes.classical.assumptions import has_jumps, require_repeatable, wrong_derivatives
from lrrbayes.classical.bounds import reached_bounds
from lrrbayes.classical.least_squares import Minima
from lrrbayes.classical.probing import Probe
from lrrbayes.classical.sandwich import Carried, Linearisation, linearise
from lrrbayes.classical.scaling import better_point, rescaled, with_mended_scales, with_own_scales
from lrrbayes.classical.search import Search
from lrrbayes.classical.weighting import Optimum, optimum
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter, Problem, Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.weights import scheme_of

_ATTEMPTS = 8
_ADOPTIONS = 4
# A point is clearly lower than the estimate if it gains this much on a chi-square scale.
_GAIN, _GAIN_WITH_JUMPS = 0.05, 1.0


@dataclass(frozen=True)
class SolvedStep:
    """A step with its estimate and its linearisation there.

    `step` is the problem's, with what the search learnt: its parameters' scales, and whether it is
    `analytic` and `smooth`. `notes` tell the user of that. `space` and `optimum.theta` cover the
    parameters of the earlier steps and this one.
    """

    step: Step
    space: Coordinates
    optimum: Optimum
    linear: Linearisation
    notes: tuple[str, ...] = ()

    @cached_property
    def bounds(self) -> dict[str, float]:
        """By name, the bounds that this step's parameters ran to, some perhaps infinite."""
        return reached_bounds(self)


def solve(problem: Problem, rival: Callable[[SolvedStep], Array] | None = None) -> list[SolvedStep]:
    """Estimate each step given the earlier ones.

    `rival` proposes another `theta` for a solved step. While that is clearly better, the search
    goes on from there. Its last call for a step is on the solution that is returned.
    """
    solved: list[SolvedStep] = []
    for step in problem.steps:
        one = first = _solve_step(step, solved, problem.options.starts)
        if rival is not None and step.free:
            one = _best_of(first, solved, rival)
        if one is not first:
            note = (
                f"Step {step.name!r}: the starts led to a local minimum, with a criterion of "
                f"{first.optimum.criterion:.5g}. The estimate is a lower one, at "
                f"{one.optimum.criterion:.5g}, which profiling the criterion found."
            )
            one = replace(one, notes=(*first.notes, note))
        solved.append(one)
    return solved


def _best_of(
    solved: SolvedStep, earlier: Sequence[SolvedStep], rival: Callable[[SolvedStep], Array]
) -> SolvedStep:
    for remaining in range(_ADOPTIONS, -1, -1):
        theta, target = rival(solved), solved.optimum.criterion - _clear_gain(solved)
        if not solved.optimum.objective(theta[None])[0] < target:
            break
        if not remaining:
            return replace(solved, optimum=replace(solved.optimum, converged=False))
        if not (resumed := _resumed(solved, earlier, theta)).optimum.criterion < target:
            break  # Iterated weights have led back.
        solved = resumed
    return solved


def typical_cost(solved: SolvedStep) -> float:
    """The criterion's mean at the truth: under efficient weights, the number of moments."""
    root = solved.optimum.root
    return float(np.trace(root @ solved.linear.covariance @ root.T))


def _clear_gain(solved: SolvedStep) -> float:
    step = solved.step
    if step.log_densities is not None:
        return _GAIN
    typical = typical_cost(solved)
    if step.smooth is False:
        return _GAIN_WITH_JUMPS * typical / len(step.moments)
    # Under given weights the typical cost may be that of one noisy moment, which is matched.
    return min(
        _GAIN * typical / len(step.moments), 0.01 * solved.optimum.criterion + 1e-6 * typical
    )


def _resumed(solved: SolvedStep, earlier: Sequence[SolvedStep], theta: Array) -> SolvedStep:
    """The minimum near `theta`, under the same weights unless they follow the estimate."""
    step, old = solved.step, solved.optimum
    search = Search.of(step, theta[: len(theta) - len(step.parameters)])
    space = search.space
    if step.moments and scheme_of(step) in ("iterated", "continuous"):
        scales = np.full(len(step.free), np.nan)
        return _solve_step(rescaled(step, theta[space.columns], scales, resume=True), earlier, 0)
    end = descend_from(search, old.root, space.to_u(theta[None]), 1e-6)
    if step.moments and (step.analytic or step.pilot is None):
        end = search.polish(search.weighted(old.root), end, step.analytic)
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


def descend_from(search: Search, root: Array, starts: Array, tolerance: float) -> Minima:
    """Minimise the deviance, or the criterion with weights `root.T @ root`, from each start."""
    if search.step.log_densities is not None:
        return search.maximise_likelihood(0, starts)
    return search.descend(search.weighted(root), starts, tolerance, search.step.analytic)


def carried_by(earlier: Sequence[SolvedStep]) -> Carried:
    """The estimates of the `earlier` steps, of which there may be none."""
    return earlier[-1].linear.carried if earlier else Carried(np.empty((0, 0)))


def _solve_step(step: Step, earlier: Sequence[SolvedStep], starts: int) -> SolvedStep:
    """Search, test what the search assumed, and search again until the tests pass."""
    parameters = [p for one in earlier for p in one.step.parameters]
    theta = earlier[-1].optimum.theta if earlier else np.empty(0)
    before = carried_by(earlier)
    step, notes, doubts = with_own_scales(step, theta), list[str](), step.smooth is None
    for attempt in range(_ATTEMPTS):
        try:
            solved = _attempt(step, parameters, theta, before, starts)
        except TypeError as error:
            if not step.analytic or attempt:
                raise
            step = _not_analytic(step, f"it refuses complex input ({error})", notes)
            continue
        if (revised := _revised(solved, notes, doubts)) is None:
            break
        doubts = doubts and not (step.smooth is False and revised.smooth is None)
        step = revised
    else:
        if (
            not solved.bounds
            and better_point(solved, Coordinates.of_step(step, solved.optimum.theta)) is not None
        ):
            solved = replace(solved, optimum=replace(solved.optimum, converged=False))
    return replace(_with_pilot(solved), notes=tuple(notes))


def _with_pilot(solved: SolvedStep) -> SolvedStep:
    if solved.step.smooth is False and solved.step.moments:
        return replace(solved, step=replace(solved.step, pilot=_tangent(solved)))
    return solved


def _attempt(
    step: Step, parameters: Sequence[Parameter], theta: Array, before: Carried, starts: int
) -> SolvedStep:
    space = Coordinates([*parameters, *step.parameters])
    linearised = partial(linearise, step, space, before=before)
    found = optimum(step, theta, starts, linearised)
    return SolvedStep(step, space, found, linearised(found.theta, found.root))


def _not_analytic(step: Step, reason: str, notes: list[str]) -> Step:
    notes.append(
        f"Step {step.name!r} is marked analytic=True, but {reason}, so differences were used. "
        "abs, max, comparisons and casts to float break the complex step."
    )
    return step.changed(analytic=False)


def _revised(solved: SolvedStep, notes: list[str], doubts: bool) -> Step | None:
    """The step as it should be solved again; None if the solution stands.

    Jumps that were found at a poor estimate are looked for again at this one, if it `doubts` them.
    """
    step, theta = solved.step, solved.optimum.theta
    require_repeatable(solved)
    if step.analytic and solved.space.free and (names := wrong_derivatives(solved)):
        return _not_analytic(step, f"its derivative in {', '.join(names)} is wrong", notes)
    # An exact pilot has led a costly step to its minimum, in coordinates that suit both.
    led = not step.analytic and step.pilot is not None and step.pilot.analytic
    if not step.free or (led and step.smooth is not None):
        return None
    own, scales = Coordinates.of_step(step, theta), None
    exact = step.analytic and solved.linear.own.any(axis=0).all()
    if not exact or (solved.bounds and any(p.prior is None for p in step.free)):
        # A pilot that simulates too has the same scales and jumps, and costs less.
        alike = step.pilot is not None and step.pilot.inflation > step.inflation > 1
        probe = Probe.at(step.pilot if step.pilot and alike else step, own, theta)
        moves, scales = probe.moves()
        if step.smooth is None and step.moments and has_jumps(probe, moves):
            return step.changed(smooth=False, analytic=False)
        if step.smooth is False and doubts and not has_jumps(probe, moves):
            return rescaled(step, theta[own.columns], scales, resume=True).changed(smooth=None)
    return None if led else with_mended_scales(solved, own, scales)


def _tangent(solved: SolvedStep) -> Step:
    """The step's linearisation, as a smooth pilot: samplers find modes and proposals with it."""
    step, linear, columns = solved.step, solved.linear, solved.space.columns
    slopes, centre = np.hstack([linear.earlier, linear.own]), solved.optimum.theta[columns]

    def implied(theta: Array) -> Array:
        return step.observed - linear.errors + (theta[:, columns] - centre) @ slopes.T

    return replace(step, implied=implied, analytic=True, smooth=True, pilot=None)
