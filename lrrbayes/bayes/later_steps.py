"""Adding a later step's draws to those of the steps before it."""

from collections.abc import Callable

import numpy as np

from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.cut import STAGES, draw_conditionals
from lrrbayes.bayes.draws import Draws
from lrrbayes.bayes.first_step import run_chains
from lrrbayes.bayes.modes import modes_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged
from lrrbayes.errors import EstimationError
from lrrbayes.problem.coordinates import Coordinates

# The length of each nested chain, which starts at a mode and with its curvature.
_NESTED_TUNE = 120
_NESTED_DRAWS = 10


def extend(
    draws: Draws,
    criterion: Criterion,
    settings: SamplerSettings,
    rng: np.random.Generator,
    progress: Progress | None,
    similar: Array | None = None,
) -> None:
    """Draw the step's parameters given each of `draws`, and add them to it.

    `similar` has any draws from a similar posterior to start from, as (chain, draw, parameter).
    """
    step = criterion.step
    shape = draws.theta.shape[:2]
    earlier = draws.theta.reshape(-1, draws.theta.shape[2])
    stage = f"Sampling {step.name}"
    if not step.free:
        values = earlier[:, :0]
    elif settings.conditional == "nested":
        tick = counter(progress, stage, len(earlier))
        values, diverging = _nested(criterion, earlier, settings, rng, tick)
        draws.statistics["diverging"] = draws.statistics["diverging"] | diverging.reshape(shape)
    else:
        rows = None if similar is None else similar.reshape(-1, similar.shape[2])
        tick = counter(progress, stage, STAGES)
        made = draw_conditionals(criterion, earlier, rng, TUNING, tick, rows)
        values = made.values
        draws.audits[step.name] = made.audit
        draws.warnings += made.audit.warnings(step.name)
        draws.statistics[f"{step.name}_importance_ess"] = made.jumps.reshape(shape).astype(float)
        draws.statistics[f"{step.name}_by_ensemble"] = made.jumps.reshape(shape) == 0
        for p, again in zip(step.free, made.repeated.T, strict=True):
            draws.repeated[p.name] = again.reshape(shape)
    draws.theta = np.hstack([earlier, Coordinates(step.parameters).fill(values)]).reshape(
        *shape, -1
    )
    draws.sampled += [p.name for p in step.free]
    _replace_unsolved(draws, step.name)


def _replace_unsolved(draws: Draws, step: str) -> None:
    """Put the last draw that has a solution in the place of each that has none."""
    theta = draws.theta.reshape(-1, draws.theta.shape[2])
    solvable = np.isfinite(theta).all(axis=1)
    if solvable.all():
        return
    if not solvable.any():
        raise EstimationError(f"step {step!r} has no solution at any draw; widen its priors")
    latest = np.flatnonzero(solvable)[np.maximum(np.cumsum(solvable) - 1, 0)]
    draws.theta = theta[latest].reshape(draws.theta.shape)
    for again in draws.repeated.values():
        again[~solvable.reshape(again.shape)] = np.nan
    text = (
        f"Step {step!r} had no solution for {np.sum(~solvable)} of {len(theta)} earlier draws; "
        "each was replaced by a neighbouring draw."
    )
    draws.warnings.append(tagged("unsolved draws", text))


def _nested(
    criterion: Criterion,
    earlier: Array,
    settings: SamplerSettings,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, Array]:
    """The last draw of a short chain for each row of `earlier`, and whether it diverged.

    Each chain starts at a mode, chosen by its approximate mass.
    """
    values = np.full((len(earlier), len(criterion.step.free)), np.nan)
    diverging = np.zeros(len(earlier), dtype=bool)
    for row, given in enumerate(earlier):
        tick()
        target = Target([criterion], given)
        try:
            modes = modes_of(target)
        except EstimationError:
            continue
        chosen = np.argmax(modes.log_mass + rng.gumbel(size=len(modes.log_mass)))
        spread = np.linalg.inv(modes.root[chosen].T)
        start = modes.z[chosen][None], spread @ spread.T
        length = _NESTED_TUNE, _NESTED_DRAWS
        chain, statistics = run_chains(target, settings, *start, *length, rng, lambda: None)
        values[row] = chain[0, -1]
        diverging[row] = statistics["diverging"][0, -1]
    return values, diverging
