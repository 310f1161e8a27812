"""Making one step of several: blocks of moments for the same parameters, or consecutive steps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lrrbayes.core.batched import beside
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.objectives import Function
from lrrbayes.problem.scores import prior_median
from lrrbayes.problem.step import Step, uses_rows

# Samples count as the same if their lengths differ by at most this share, which lags may cost.
LOST_TO_LAGS = 0.1

# The most guesses that are extended by a later part's. A thousand of each would make a million.
_MOST_EXTENDED = 64


def stack(blocks: Sequence[Step], **changes: Any) -> Step:
    """One step with the moments of all `blocks`, which are steps with the same parameters.

    Each block keeps its own covariance, model-implied or not; the contributions give the
    correlations between blocks. The name and guesses are the first block's. `changes` are
    keywords of `Step`, as in `Step.changed`.
    """
    first, *others = blocks

    def bare(block: Step) -> Step:
        return replace(block, parameters=(), pilot=block.pilot and bare(block.pilot))

    step = _combined(first.name, [first, *map(bare, others)]) if others else first
    return step.changed(**changes)


def join(steps: Sequence[Step]) -> Step:
    """One efficiently weighted step with the parameters and moments of consecutive steps."""
    if len(steps) == 1:
        return steps[0]
    if any(step.objective.is_likelihood or step.independent for step in steps):
        raise SettingsError("one_step needs steps that all match moments of the same data")
    # Scales that follow one step's parameters would mislead the first estimate of the others'.
    settings: dict[str, Any] = {"weighting": "efficient", "scaled": None}
    joint = _combined("joint", steps)
    return replace(joint, pilot=joint.pilot and replace(joint.pilot, **settings), **settings)


def later_parameters(parts: Sequence[Step]) -> list[int]:
    """For each part, how many last columns of `theta` belong to the parts after it."""
    return [sum(len(later.parameters) for later in parts[k + 1 :]) for k in range(len(parts))]


def with_arguments(parts: Sequence[Step], theta: Array) -> list[tuple[Step, Array]]:
    """Each part with the columns of `theta` that it takes: all but the later parts' parameters."""
    each = zip(parts, later_parameters(parts), strict=True)
    return [(part, theta[..., : theta.shape[-1] - later]) for part, later in each]


def side_by_side(series: Sequence[Array]) -> Array:
    """Series that end in the same period, over the periods that all of them cover."""
    common = min(map(len, series))
    return np.hstack([block[len(block) - common :] for block in series])


def joint_guesses(parts: Sequence[Step]) -> Function | None:
    """`Step.guesses` for all parts' parameters: each part's, given each of the earlier parts'."""

    def guesses(earlier: Array) -> Array:
        rows = earlier[None]
        for part in (part for part in parts if part.parameters):
            centre = [prior_median(p) if p.fixed is None else p.fixed for p in part.parameters]
            extended = []
            for row in rows[:_MOST_EXTENDED]:
                own = np.atleast_2d(centre if part.guesses is None else part.guesses(row))
                own = np.where(np.isnan(own), centre, own)
                extended.append(np.hstack([np.tile(row, (len(own), 1)), own]))
            rows = np.vstack(extended)
        return rows[:, len(earlier) :]

    return guesses if any(part.guesses for part in parts) else None


def _combined(name: str, parts: Sequence[Step]) -> Step:
    """One step with all the parts' moments and parameters."""
    if any(part.objective.is_likelihood for part in parts):
        raise SettingsError("a likelihood cannot be stacked with moments; make it its own step")
    pilot = None
    if any(part.pilot for part in parts):
        pilot = _combined(name, [part.pilot or part for part in parts])
    smooth = {part.smooth for part in parts}
    return Step(
        name,
        [p for part in parts for p in part.parameters],
        [moment for part in parts for moment in part.moments],
        np.concatenate([part.observed for part in parts]),
        beside([part.implied for part in parts], later_parameters(parts)),
        _contributions(parts),
        **_covariance_settings(parts),
        **_weight_settings(parts),
        model_only=any(part.model_only for part in parts),
        scaled=_scaled(parts),
        floor=np.concatenate([0 * s.observed if s.floor is None else s.floor for s in parts]),
        redundant=[moment for part in parts for moment in part.redundant],
        identities=[group for part in parts for group in part.identities],
        inflation=max(part.inflation for part in parts),
        independent=parts[0].independent,
        parts=parts,
        analytic=all(part.analytic for part in parts),
        guesses=joint_guesses(parts),
        pilot=pilot,
        stall=max(part.stall for part in parts),
        rugged=any(part.rugged for part in parts),
        smooth=False if False in smooth else (None if None in smooth else True),
        thread_safe=all(part.thread_safe for part in parts),
    )


def _contributions(parts: Sequence[Step]) -> Array | Function | None:
    """All the parts' contributions. A part that has none gets zeros beside the others'."""

    def series(theta: Array) -> Array:
        found = [part.series(own) for part, own in with_arguments(parts, theta)]
        rows = max(map(len, found))
        return side_by_side([x if len(x) else np.zeros((rows, x.shape[1])) for x in found])

    if any(callable(part.contributions) for part in parts):
        return series
    if any(part.contributions is not None for part in parts):
        return series(np.empty(0))
    return None


def _covariance_settings(parts: Sequence[Step]) -> dict[str, Any]:
    """One estimator if all parts use it on the same rows; otherwise each keeps its own block."""
    first = parts[0]
    estimators = {(s.covariance, s.bandwidth, s.prewhiten, s.centred, s.inflation) for s in parts}
    labels: list[Any] = [part.clusters for part in parts]
    rows = [len(s.contributions) for s in parts if isinstance(s.contributions, np.ndarray)]
    alike = (
        len(estimators) == 1
        and uses_rows(first)
        and all(np.array_equal(labels[0], x) for x in labels)
        and min(rows, default=0) >= (1 - LOST_TO_LAGS) * max(rows, default=0)
    )
    return {
        "covariance": first.covariance if alike else "model",
        "bandwidth": first.bandwidth,
        "prewhiten": alike and first.prewhiten,
        "clusters": next((x for x in labels if x is not None), None),
        "centred": first.centred or not alike,
    }


def _weight_settings(parts: Sequence[Step]) -> dict[str, Any]:
    """The parts' common scheme, or else their fixed matrices, or else efficient weights."""
    shared = set.intersection(*(set(part.named_weights) for part in parts))
    named = {name: block_diag(*(part.named_weights[name] for part in parts)) for name in shared}
    schemes = {part.weighting if isinstance(part.weighting, str) else None for part in parts}
    weighting = parts[0].weighting
    if len(schemes) > 1 or None in schemes:
        fixed = [part.fixed_weights() for part in parts]
        weighting = "efficient" if any(x is None for x in fixed) else block_diag(*fixed)
    return {"weighting": weighting, "named_weights": named}


def _scaled(parts: Sequence[Step]) -> Callable[[Array], tuple[Array, Array]] | None:
    """`Step.scaled` for all parts, if some have it and the others' scales are constants."""
    plain = [part for part in parts if part.scaled is None]
    if len(plain) == len(parts) or not all(isinstance(s.contributions, np.ndarray) for s in plain):
        return None
    series = {part: part.series(np.empty(0)) for part in plain}
    constant = {part: x.std(axis=0) / np.sqrt(len(x)) for part, x in series.items()}

    def of_part(part: Step, theta: Array) -> tuple[Array, Array]:
        if part.scaled is not None:
            return part.scaled(theta)
        scales = np.where(constant[part] > 0, constant[part], 1.0)
        return part.implied(theta), np.tile(scales, (len(theta), 1))

    def scaled(theta: Array) -> tuple[Array, Array]:
        found = [of_part(part, own) for part, own in with_arguments(parts, theta)]
        return np.hstack([x for x, _ in found]), np.hstack([x for _, x in found])

    return scaled
