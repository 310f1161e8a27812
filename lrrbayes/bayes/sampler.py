"""From a solved problem to draws of the quasi-posterior, from the cut to the joint."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lrrbayes.bayes.centring import with_feedback
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.draws import Draws
from lrrbayes.bayes.first_step import first_draws, rounds_of, settled_draws
from lrrbayes.bayes.later_steps import extend
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import Populations, from_prior, population_size
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.core.progress import stage
from lrrbayes.core.typing import Array, Progress
from lrrbayes.errors import SettingsError
from lrrbayes.problem.scores import to_scores


def _streams(count: int, seed: int) -> list[np.random.Generator]:
    """One for each step, so that no step's draws depend on a later step."""
    return [np.random.default_rng([seed, i]) for i in range(count)]


def _active(criteria: Sequence[Criterion]) -> list[int]:
    active = [i for i, c in enumerate(criteria) if c.step.free]
    if not active:
        raise SettingsError("every parameter is fixed, so there is nothing to sample")
    return active


def _target(criteria: Sequence[Criterion], first: int, end: int | None) -> Target:
    earlier = criteria[first - 1].solved.optimum.theta if first else np.empty(0)
    return Target(criteria[first:end], earlier)


def draw(
    criteria: Sequence[Criterion],
    settings: SamplerSettings,
    seed: int,
    progress: Progress | None,
    similar: Array | None = None,
) -> Draws:
    """Sample the first step, with any feedback, then each later step given every draw.

    `similar` has any draws from a similar posterior to start from, as (chain, draw, parameter).
    """
    active = _active(criteria)
    first = active[-1] if settings.posterior == "plug-in" else active[0]
    streams = _streams(len(criteria), seed)
    if settings.feedback and first + 1 < len(criteria):
        if similar is None or settings.feedback < 1:
            return next(draw_path(criteria, settings, [settings.feedback], seed, progress))
        joint = _feeding_back(criteria, settings, 1.0)
        used = replace(settings, sampler="smc") if _tempers(joint, settings) else settings
        return first_draws(joint, used, streams[first], progress, similar)
    alone = _target(criteria, first, first + 1)
    draws = first_draws(alone, settings, streams[first], progress, similar)
    for criterion, rng in zip(criteria[first + 1 :], streams[first + 1 :], strict=True):
        extend(draws, criterion, settings, rng, progress, similar)
    return draws


def _feeding_back(criteria: Sequence[Criterion], settings: SamplerSettings, power: float) -> Target:
    """The joint posterior of the free steps, with the later ones' potentials times `power`."""
    first, joint = _active(criteria)[0], with_feedback(criteria, settings, 1.0)
    later = [replace(c, power=c.power * power) for c in joint[first + 1 :]]
    return _target([*joint[: first + 1], *later], first, None)


def _tempers(joint: Target, settings: SamplerSettings) -> bool:
    """Whether feedback is sampled by sequential Monte Carlo, which needs cheap moments."""
    return settings.sampler == "smc" or (settings.sampler == "auto" and joint.analytic)


def _from_first_step(
    joint: Target, cut: Array, settings: SamplerSettings, rng: np.random.Generator
) -> Populations:
    """Populations that start at the first step's draws, ready to take up the later potentials."""
    own = joint.criteria[0].step.free
    known = to_scores(own, cut[:, :, joint.space.columns[: len(own)]])
    count = population_size(settings.draws, TUNING)
    known = known[:, np.arange(count) * known.shape[1] // count]
    later = len(joint.parameters) - len(own)
    particles = from_prior(partial(joint.potentials, held=1), known, later, rng)
    return Populations(particles, rng, TUNING)


def draw_path(
    criteria: Sequence[Criterion],
    settings: SamplerSettings,
    feedbacks: Sequence[float],
    seed: int,
    progress: Progress | None,
    cut: Array | None = None,
) -> Iterator[Draws]:
    """Draws at each of the rising, positive `feedbacks` (Carmona and Nicholls 2020).

    The first step's parameters come from the joint posterior with the later potentials raised to
    that power; the later steps are then drawn afresh. `cut` has any draws already made without
    feedback, (chain, draw, parameter).
    """
    first = _active(criteria)[0]
    streams = _streams(len(criteria) + 2, seed)
    rng = streams[-1]
    joint = _feeding_back(criteria, settings, 1.0)
    populations = None
    if _tempers(joint, settings):
        if cut is None:
            alone = _target(criteria, first, first + 1)
            cut = first_draws(alone, settings, streams[first], progress).theta
        populations = _from_first_step(joint, cut, settings, rng)
    for feedback in feedbacks:
        if populations is None:
            draws = first_draws(
                _feeding_back(criteria, settings, feedback), settings, rng, progress
            )
        else:
            with stage(progress, f"Sampling with a feedback of {feedback:g}"):
                populations.temper_to(feedback, rounds_of(settings))
                draws = settled_draws(joint, populations, settings)
        if feedback < 1:
            tempered = draws.theta
            draws.theta = tempered[:, :, : criteria[first].width]
            draws.sampled = [p.name for p in criteria[first].step.free]
            for criterion in with_feedback(criteria, settings, feedback)[first + 1 :]:
                extend(draws, criterion, settings, rng, progress, tempered)
        yield draws
