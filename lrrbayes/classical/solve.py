"""Run a problem's steps in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.classical.assumptions import has_jumps, require_repeatable, wrong_derivatives
from lrrbayes.classical.bounds import reached_bounds
from lrrbayes.classical.probing import Probe
from lrrbayes.classical.sandwich import Carried, Linearisation, linearise
from lrrbayes.classical.scaling import better_point, rescaled, with_mended_scales, with_own_scales
from lrrbayes.classical.weighting import Optimum, optimum
from lrrbayes.problem import Parameter, Problem, Step
from lrrbayes.problem.coordinates import Coordinates

_ATTEMPTS = 8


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


def solve(problem: Problem) -> list[SolvedStep]:
    """Estimate each step given the earlier ones."""
    solved: list[SolvedStep] = []
    for step in problem.steps:
        solved.append(_solve_step(step, solved, problem.options.starts))
    return solved


def _solve_step(step: Step, earlier: Sequence[SolvedStep], starts: int) -> SolvedStep:
    """Search, test what the search assumed, and search again until the tests pass."""
    parameters = [p for one in earlier for p in one.step.parameters]
    theta = earlier[-1].optimum.theta if earlier else np.empty(0)
    before = earlier[-1].linear.carried if earlier else Carried(np.empty((0, 0)))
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
    if solved.step.smooth is False and solved.step.moments:
        solved = replace(solved, step=replace(solved.step, pilot=_tangent(solved)))
    return replace(solved, notes=tuple(notes))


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
