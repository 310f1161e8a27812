"""The J test of each step: how much its moments add to the least efficient criterion.

`Q_k` is the efficient criterion of the moments of steps 1 to `k`, and `J_k` is the least `Q_k` less
the least `Q_(k-1)` (Eichenbaum, Hansen and Singleton 1988). Each least value is found by a search
over the parameters of all those steps, within their bounds. A linearisation at the estimate would
not do: it misleads where an earlier step is weakly identified or on a bound, and it can remove
misfit through impossible parameters. A step's errors are regressed on the earlier estimates' error,
not on every earlier moment, which a short sample could not bear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from lrrbayes.classical.covariance import stretches_per_moment
from lrrbayes.classical.least_squares import sum_of_squares
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.sandwich import Carried, Linearisation, bounded_slopes, decompose, linearise
from lrrbayes.classical.search import Search, WeightedObjective
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.batched import Batched, beside
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.joining import joint_guesses, later_parameters
from lrrbayes.problem.step import uses_rows

# The linearised minimum stands if the criterion agrees with it to within this, a rounding of J.
_AGREEMENT = 0.01
# A p-value below this may come from a local minimum. It is believed only after a wider search,
# from half a step's usual number of starts. Above it, a lower J would change no verdict.
_LOW_P_VALUE = 0.2
_STARTS = 4
# The independent stretches of rows that a kernel needs for each moment. With fewer, J rejects a
# true model far too often (docs/accuracy.md).
FEW_STRETCHES = 5.0
# How often the model's covariance is taken again at the minimum, after an estimate with fixed
# weights. J seldom changes by one after the second time.
_RETAKES = 3
# The least share of a moment's variance that the earlier steps' errors leave unexplained, which
# keeps the whitener finite when they explain all of it.
_UNEXPLAINED = 1e-8


class JTest(NamedTuple):
    """A step's test. With `df` zero there is nothing to test, and `p_value` is NaN.

    `theta` has the parameters of the steps so far at which the criterion is least.
    """

    statistic: float
    df: int
    p_value: float
    theta: Array

    @classmethod
    def of(cls, statistic: float, df: int, theta: Array) -> "JTest":
        """The test whose statistic is chi-square under the model."""
        if df <= 0:
            return cls(0.0, 0, np.nan, theta)
        return cls(statistic, df, float(chdtrc(df, max(statistic, 0.0))), theta)


@dataclass(frozen=True)
class _Block:
    """One step's part of the criterion.

    Attributes:
        step: With the moments that are tested, in a form that is cheap to evaluate.
        theta: Where its covariance is taken.
        observed, implied: Its moments and their batched function, whose difference is its errors.
            Those of a likelihood are its linearised mean score.
        linear: At `theta`, under efficient weights.
        regression: Of the errors on the error of the earlier steps' estimates.
        whitener: Of what that regression leaves.
        floor: Each moment's variance that is an allowance for approximation, not sampling error.
    """

    step: Step
    theta: Array
    observed: Array
    implied: Batched
    linear: Linearisation
    regression: Array
    whitener: Array
    floor: Array

    @property
    def slopes(self) -> Array:
        return np.hstack([self.linear.earlier, self.linear.own])


class _Minimum(NamedTuple):
    """The least criterion of some steps, and the last of those steps' test."""

    value: float
    test: JTest

    @property
    def theta(self) -> Array:
        return self.test.theta


_NO_STEPS = _Minimum(0.0, JTest.of(0.0, 0, np.empty(0)))


def j_tests(solved: Sequence[SolvedStep]) -> list[JTest]:
    """The test of each step."""
    testable = [len(one.step.moments) > one.linear.rank for one in solved]
    tests = [_NO_STEPS.test] * len(solved)
    blocks = list[_Block]()
    before = _NO_STEPS
    for k, one in enumerate(solved[: len(np.trim_zeros(testable, "b"))]):
        step = _tested(one)
        fixed = step.fixed_weights() is not None
        block = _block(one, step, one.optimum.theta, blocks)
        # An efficiently weighted first step has had a wide search already.
        least = _least([*blocks, block], before, search_widely=k > 0 or fixed)
        # Fixed weights can give an estimate so poor that the model's covariance is far off there.
        for _ in range(_RETAKES * (fixed and _is_modelled(step) and testable[k])):
            last = least
            block = _block(one, step, least.theta, blocks)
            least = _least([*blocks, block], before, search_widely=True)
            if abs(least.value - last.value) < 1:
                break
        blocks = [*blocks, block]
        before = least
        if testable[k] and any(s.bounds and _is_modelled(s.step) for s in solved[:k]):
            least = _retaken(solved, blocks, least.theta)
        tests[k] = least.test if testable[k] else tests[k]
    return tests


def _is_modelled(step: Step) -> bool:
    return bool(step.moments) and not uses_rows(step)


def _retaken(solved: Sequence[SolvedStep], blocks: Sequence[_Block], theta: Array) -> _Minimum:
    """The last block's test with all covariances taken at `theta`, which fits every step.

    At an earlier estimate on a bound the model degenerates, and so does its covariance. `theta`
    may be in another basin than that estimate, so each search starts from both.
    """
    again = list[_Block]()
    least = _NO_STEPS
    for one, block in zip(solved, blocks, strict=False):
        again.append(_block(one, block.step, theta[: len(block.theta)], again))
        least = _least(again, least, search_widely=False, also=one.optimum.theta)
    return least


def _tested(solved: SolvedStep) -> Step:
    """The step without the moments that repeat others, and with the model's covariance where a
    kernel has too few rows."""
    step = _with_test_covariance(_cheap(solved))
    if step.model_covariance and stretches_per_moment(step, solved.optimum.theta) < FEW_STRETCHES:
        step = replace(step, covariance="model")
    return step.without([*step.redundant, *(names[0] for names in step.identities)])


def _with_test_covariance(step: Step) -> Step:
    if not (step.test_covariance or step.parts):
        return step
    parts = [_with_test_covariance(part) for part in step.parts]
    return replace(
        step, model_covariance=step.test_covariance or step.model_covariance, parts=parts
    )


def _cheap(solved: SolvedStep) -> Step:
    """A step that simulates or jumps, continued from its estimate by its exact pilot, or else by
    its slopes."""
    step = solved.step
    linear = solved.linear
    centre = solved.optimum.theta
    if step.analytic or not step.moments or (step.pilot is None and step.inflation == 1):
        return step
    pilot = step.pilot if step.pilot and step.pilot.analytic else None
    shared = [name for name in step.moments if pilot and name in pilot.moments]
    here = [step.moments.index(name) for name in shared]
    there = [pilot.moments.index(name) for name in shared] if pilot else []
    offset = linear.errors[here] - pilot.errors(centre[None])[0, there] if pilot else 0.0

    def continued(theta: Array) -> Array:
        errors = solved.linearised_errors(theta)
        if pilot is not None:
            errors[:, here] = pilot.errors(theta)[:, there] + offset
        return errors

    return solved.smooth_substitute(continued)


def _block(solved: SolvedStep, step: Step, theta: Array, others: Sequence[_Block]) -> _Block:
    """The block of a tested `step` at `theta`, after the `others`."""
    linear = solved.linear
    before = others[-1].linear.carried if others else Carried(np.empty((0, 0)))
    likelihood = step.objective.is_likelihood
    if not likelihood:
        linear = linearise(step, solved.space, theta, None, before)
    elif len(before.covariance):
        linear = linearise(step, solved.space, theta, solved.optimum.root, before)
    spectrum = linear.spectrum
    earlier = Spectrum.of(before.covariance).whitener()
    root = spectrum.vectors.T @ spectrum.whitener()
    explained = root @ linear.cross @ earlier.T
    values, vectors = np.linalg.eigh(np.eye(len(root)) - explained @ explained.T)
    floor = np.zeros(len(linear.errors)) if step.floor is None else step.floor**2
    return _Block(
        step,
        theta,
        np.zeros(len(linear.errors)) if likelihood else step.observed,
        (lambda theta: -solved.linearised_errors(theta)) if likelihood else step.implied,
        linear,
        linear.cross @ earlier.T @ earlier,
        (vectors / np.sqrt(np.maximum(values, _UNEXPLAINED))).T @ root,
        np.where(linear.limits, 0.0, floor),
    )


def _whitener(blocks: Sequence[_Block]) -> Array:
    """What turns the steps' errors, one above the other, into independent standard normals."""
    sizes = [len(block.observed) for block in blocks]
    errors = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
    parts = [blocks[0].whitener @ errors[0]]
    unexplained = errors[0]
    estimation_errors = []
    for previous, block, own in zip(blocks, blocks[1:], errors[1:], strict=False):
        estimation_errors.append(previous.linear.response @ unexplained)
        earlier = np.vstack(estimation_errors)
        parts.append(block.whitener @ (own - block.regression @ earlier))
        unexplained = own - block.linear.earlier @ earlier
    return np.vstack(parts)


def _joined(blocks: Sequence[_Block]) -> Step:
    """One step with all the parameters and moments."""
    steps = [block.step for block in blocks]
    observed = np.concatenate([block.observed for block in blocks])
    return Step(
        steps[-1].name,
        [p for step in steps for p in step.parameters],
        [str(i) for i in range(len(observed))],
        observed,
        beside([block.implied for block in blocks], later_parameters(steps)),
        np.empty((0, len(observed))),
        analytic=all(step.analytic or not step.moments for step in steps),
        guesses=joint_guesses(steps),
    )


def _degrees(blocks: Sequence[_Block], slopes: Array) -> int:
    """The last block's degrees of freedom, where the whitened errors have these `slopes`.

    A direction counts by the share of its variance that is sampling error.
    """
    floor = block_diag(*((b.whitener * b.floor) @ b.whitener.T for b in blocks))
    count = -int(blocks[-1].linear.limits.sum())
    allowed = 0.0
    for sign, rows in ((1, len(slopes)), (-1, len(slopes) - len(blocks[-1].whitener))):
        if not rows:
            break
        fitted = decompose(slopes[:rows])[0]
        part = floor[:rows, :rows]
        count += sign * (rows - fitted.shape[1])
        allowed += sign * (np.trace(part) - np.trace(fitted.T @ part @ fitted))
    return max(count - round(max(allowed, 0.0)), min(count, 1))


def _least(
    blocks: Sequence[_Block], before: _Minimum, search_widely: bool, also: Array | None = None
) -> _Minimum:
    """The least criterion of `blocks`, given that of all but the last. `also` is one more start."""
    joined = _joined(blocks)
    centre = blocks[-1].theta
    first = len(blocks) == 1
    space = Coordinates(joined.parameters)
    criterion = WeightedObjective(joined.objective, _whitener(blocks))
    least = _linearised(blocks, criterion, space, before.value) if also is None else None
    if least is not None and (first or not (search_widely and least.test.p_value < _LOW_P_VALUE)):
        return least

    search = Search.of(joined, np.empty(0))
    earlier = before.value
    points = [centre] if first else [centre, np.r_[before.theta, centre[len(before.theta) :]]]
    start = space.to_u(np.array(points if also is None else [*points, also]))
    for starts in (0, _STARTS) if space.free else (0,):
        start = search.screen(criterion, starts, start) if starts else start
        found = search.descend(criterion, start, 1e-4)
        start = found.u[[np.argmin(found.cost)]]
        value = float(found.cost.min())
        theta = space.to_theta(start)
        rows = sum(len(block.whitener) for block in blocks[:-1])
        earlier = min(earlier, float(sum_of_squares(criterion.residuals(theta)[0, :rows])))
        slopes = bounded_slopes(space.jacobian(criterion.residuals, theta, joined.analytic)[0])
        test = JTest.of(value - earlier, _degrees(blocks, slopes), theta[0])
        if not (search_widely and test.p_value < _LOW_P_VALUE):
            break
    return _Minimum(value, test)


def _linearised(
    blocks: Sequence[_Block], criterion: WeightedObjective, space: Coordinates, before: float
) -> _Minimum | None:
    """The least criterion by one Gauss-Newton step, if the criterion itself bears that out."""
    centre = blocks[-1].theta
    count = len(space.free)
    if any(not np.array_equal(b.theta, centre[: len(b.theta)]) for b in blocks):
        return None
    errors = criterion.root @ np.concatenate([block.linear.errors for block in blocks])
    padded = [
        np.hstack([b.slopes, np.zeros((len(b.slopes), count - b.slopes.shape[1]))]) for b in blocks
    ]
    slopes = criterion.root @ np.vstack(padded)
    change = decompose(slopes)[1] @ errors
    value = float(sum_of_squares(errors - slopes @ change))
    theta = centre
    if sum_of_squares(errors) > value + _AGREEMENT:
        moved = centre[space.columns] + change
        theta = space.fill(moved)
        inside = ((space.lower < moved) & (moved < space.upper)).all()
        if not (inside and abs(criterion.cost(theta[None])[0] - value) < _AGREEMENT):
            return None
    return _Minimum(value, JTest.of(max(value - before, 0.0), _degrees(blocks, slopes), theta))
