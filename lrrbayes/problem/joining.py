"""Making one step of several: blocks of moments for the same parameters, or consecutive steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lrrbayes.errors import SettingsError
from lrrbayes.problem.components import Hints, Match, Uncertainty, Weights
from lrrbayes.problem.step import Step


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
    if any(step.log_densities or step.independent for step in steps):
        raise SettingsError("one_step needs steps that all match moments of the same data")
    # Scales that follow one step's parameters would mislead the first estimate of the others'.
    settings: dict[str, Any] = {"weighting": "efficient", "scaled": None}
    joint = _combined("joint", steps)
    return replace(joint, pilot=joint.pilot and replace(joint.pilot, **settings), **settings)


def _combined(name: str, parts: Sequence[Step]) -> Step:
    """Each part takes the parameters of those before it, and its own."""
    if any(part.log_densities for part in parts):
        raise SettingsError("a likelihood cannot be stacked with moments; make it its own step")
    later = [sum(len(s.parameters) for s in parts[i + 1 :]) for i in range(len(parts))]
    piloted = any(part.pilot for part in parts)
    return Step.of(
        name,
        [p for part in parts for p in part.parameters],
        Match.stack([part.match for part in parts], later),
        Uncertainty.stack(parts, later),
        Weights.stack(parts),
        Hints.stack(parts, _combined(name, [s.pilot or s for s in parts]) if piloted else None),
    )
