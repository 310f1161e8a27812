"""From a solved problem to draws of the quasi-posterior, from the cut to the joint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lrrbayes.bayes.audit import Audit
from lrrbayes.bayes.centring import with_feedback
from lrrbayes.bayes.conditional import Conditionals
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.cut import STAGES, draw_conditionals
from lrrbayes.bayes.diagnostics import MOST_DIVERGENT, MOST_R_HAT, worst_r_hat
from lrrbayes.bayes.metropolis import sample_metropolis
from lrrbayes.bayes.modes import starting_points
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import FEWEST_PARTICLES, Populations, from_prior
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged
from lrrbayes.errors import EstimationError, SettingsError
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.scores import to_scores

_NESTED_TUNE, _NESTED_DRAWS = 120, 10
_TUNE_PER_ROUND = 50
# Chains of so many draws are meant to be final. If they run again, one draw in so many is kept.
_LONG, _THINNING = 1000, 3


@dataclass
class Draws:
    """Every parameter's draws, (chain, draw, parameter), with statistics by (chain, draw),
    and the settings that were in the end used."""

    theta: Array
    sampled: list[str]
    statistics: dict[str, Array]
    settings: SamplerSettings
    warnings: list[str] = field(default_factory=list)
    audits: dict[str, Audit] = field(default_factory=dict)


def _chain_sampler(target: Target, settings: SamplerSettings) -> str:
    """The Markov chain that the settings ask for, or that suits the target."""
    if settings.sampler in ("nuts", "metropolis"):
        return settings.sampler
    in_pymc = all(p.effective_prior.spread == 1 for p in target.parameters)
    return "nuts" if target.analytic and in_pymc else "metropolis"


def _chains(
    target: Target,
    settings: SamplerSettings,
    starts: Array,
    covariance: Array,
    tune: int,
    draws: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    if _chain_sampler(target, settings) == "metropolis":
        return sample_metropolis(target, starts, covariance, draws, tune, rng, tick)
    from lrrbayes.bayes.nuts import sample_nuts

    seed = int(rng.integers(2**63))
    return sample_nuts(target, starts, covariance, draws, tune, settings.target_accept, seed, tick)


def _worth_retrying(values: Array, statistics: dict[str, Array]) -> bool:
    """Whether a chain seems to have caught in a narrow place, which smaller steps would mend.

    Many divergences have other causes, and in short chains a high R-hat is noise.
    """
    divergent, (chains, draws) = statistics["diverging"].mean(), values.shape[:2]
    unmixed = chains > 1 and draws >= _LONG and worst_r_hat(values) > MOST_R_HAT
    return bool(divergent < 0.1 and (unmixed or divergent >= MOST_DIVERGENT / 2))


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
    criteria: Sequence[Criterion], settings: SamplerSettings, seed: int, progress: Progress | None
) -> Draws:
    """Sample the first step, with any feedback, then each later step given every draw."""
    first, streams = (
        _active(criteria)[-(settings.posterior == "plug-in")],
        _streams(len(criteria), seed),
    )
    if settings.feedback and first + 1 < len(criteria):
        return next(draw_path(criteria, settings, [settings.feedback], seed, progress))
    draws = _first_draws(_target(criteria, first, first + 1), settings, streams[first], progress)
    for criterion, rng in zip(criteria[first + 1 :], streams[first + 1 :], strict=True):
        _extend(draws, criterion, settings, rng, progress)
    return draws


def _feeding_back(criteria: Sequence[Criterion], settings: SamplerSettings, power: float) -> Target:
    """The joint posterior of the free steps, with the later ones' potentials times `power`."""
    first, joint = _active(criteria)[0], with_feedback(criteria, settings, 1.0)
    later = [replace(c, power=c.power * power) for c in joint[first + 1 :]]
    return _target([*joint[: first + 1], *later], first, None)


def joint_populations(
    criteria: Sequence[Criterion], settings: SamplerSettings, cut: Array, rng: np.random.Generator
) -> tuple[Target, Populations]:
    """Populations that start at the first step's draws `cut`, and take up the later potentials."""
    target, own = _feeding_back(criteria, settings, 1.0), criteria[_active(criteria)[0]].step.free
    known = to_scores(own, cut[:, :, target.space.columns[: len(own)]])
    count = max(settings.draws, FEWEST_PARTICLES)
    known = known[:, np.arange(count) * known.shape[1] // count]
    more = len(target.parameters) - len(own)
    return target, Populations(from_prior(partial(target.levels, held=1), known, more, rng), rng)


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
    first, streams = _active(criteria)[0], _streams(len(criteria) + 2, seed)
    rng, cheap = streams[-1], _target(criteria, first, None).analytic
    tempered = settings.sampler == "smc" or (settings.sampler == "auto" and cheap)
    if tempered:
        if cut is None:
            alone = _target(criteria, first, first + 1)
            cut = _first_draws(alone, settings, streams[first], progress).theta
        target, populations = joint_populations(criteria, settings, cut, rng)
    for feedback in feedbacks:
        if tempered:
            tick = counter(progress, f"Sampling with a feedback of {feedback:g}", 1)
            populations.temper_to(feedback, rounds_of(settings))
            tick()
            draws = _from_populations(target, populations, settings)
        else:
            draws = _first_draws(
                _feeding_back(criteria, settings, feedback), settings, rng, progress
            )
        if feedback < 1:
            draws.theta = draws.theta[:, :, : criteria[first].width]
            draws.sampled = [p.name for p in criteria[first].step.free]
            for criterion in with_feedback(criteria, settings, feedback)[first + 1 :]:
                _extend(draws, criterion, settings, rng, progress)
        yield draws


def rounds_of(settings: SamplerSettings) -> int:
    """The rounds of moves that sequential Monte Carlo makes at each power."""
    return max(1, settings.tune // _TUNE_PER_ROUND)


def populations_of(
    target: Target, settings: SamplerSettings, rng: np.random.Generator
) -> Populations:
    """An independent population for each chain, led from the prior to the target."""
    nothing = np.empty((settings.chains, max(settings.draws, FEWEST_PARTICLES), 0))
    populations = Populations(from_prior(target.levels, nothing, len(target.parameters), rng), rng)
    populations.temper_to(1.0, rounds_of(settings))
    return populations


def _from_populations(target: Target, populations: Populations, settings: SamplerSettings) -> Draws:
    # Copies of a particle are neighbours, so the kept ones are spread over the population.
    chains, count = populations.particles.z.shape[:2]
    kept, particles = np.arange(settings.draws) * count // settings.draws, populations.particles
    statistics = {
        "lp": particles.log_density(populations.power[:, None])[:, kept],
        "acceptance_rate": populations.acceptance[:, kept],
        "stages": np.tile(populations.stages[:, None], settings.draws),
        "diverging": np.zeros((chains, settings.draws), dtype=bool),
    }
    theta = target.theta(particles.z[:, kept])
    names = [p.name for p in target.parameters]
    return Draws(theta, names, statistics, replace(settings, sampler="smc"))


def _first_draws(
    target: Target, settings: SamplerSettings, rng: np.random.Generator, progress: Progress | None
) -> Draws:
    stage = "Sampling " + " and ".join(c.step.name for c in target.criteria)
    rugged = settings.sampler == "auto" and any(c.step.rugged for c in target.criteria)
    if rugged or settings.sampler == "smc":
        tick = counter(progress, stage, 1)
        populations = populations_of(target, settings, rng)
        tick()
        return _from_populations(target, populations, settings)
    used = replace(settings, sampler=_chain_sampler(target, settings))
    start = starting_points(target, used.chains, rng)

    def run(name: str, thinning: int) -> tuple[Array, dict[str, Array]]:
        count = thinning * used.draws
        tick = counter(progress, name, used.chains * (used.tune + count))
        values, statistics = _chains(target, used, *start, used.tune, count, rng, tick)
        return values[:, ::thinning], {key: x[:, ::thinning] for key, x in statistics.items()}

    values, statistics = run(stage, 1)
    if used.sampler == "nuts" and _worth_retrying(values, statistics):
        used = replace(used, target_accept=1 - (1 - used.target_accept) / 5)
        thinning = _THINNING if used.draws >= _LONG else 1
        values, statistics = run(f"{stage} again, with smaller steps", thinning)
    return Draws(target.space.fill(values), [p.name for p in target.parameters], statistics, used)


def _extend(
    draws: Draws,
    criterion: Criterion,
    settings: SamplerSettings,
    rng: np.random.Generator,
    progress: Progress | None,
) -> None:
    step, shape = criterion.step, draws.theta.shape[:2]
    earlier, stage = draws.theta.reshape(-1, draws.theta.shape[2]), f"Sampling {step.name}"
    if not step.free:
        values = earlier[:, :0]
    elif settings.conditional == "nested":
        tick = counter(progress, stage, len(earlier))
        values, diverging = _nested(criterion, earlier, settings, rng, tick)
        draws.statistics["diverging"] = draws.statistics["diverging"] | diverging.reshape(shape)
    else:
        made = draw_conditionals(criterion, earlier, rng, counter(progress, stage, STAGES))
        values, draws.audits[step.name] = made.values, made.audit
        draws.statistics[f"{step.name}_importance_ess"] = made.jumps.reshape(shape).astype(float)
        draws.statistics[f"{step.name}_by_ensemble"] = made.jumps.reshape(shape) == 0
        draws.warnings += made.audit.warnings(step.name)
    theta = np.hstack([earlier, Coordinates(step.parameters).fill(values)])
    solvable = np.isfinite(theta).all(axis=1)
    if not solvable.any():
        raise EstimationError(f"step {step.name!r} has no solution at any draw; widen its priors")
    if not solvable.all():
        valid = np.flatnonzero(solvable)
        theta = theta[valid[np.maximum(np.cumsum(solvable) - 1, 0)]]
        draws.warnings.append(
            tagged(
                "unsolved draws",
                f"Step {step.name!r} had no solution for {np.sum(~solvable)} of {len(solvable)} "
                "earlier draws; each was replaced by a neighbouring draw.",
            )
        )
    draws.theta = theta.reshape(*shape, -1)
    draws.sampled += [p.name for p in step.free]


def _nested(
    criterion: Criterion,
    earlier: Array,
    settings: SamplerSettings,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, Array]:
    """The last draw of a short chain for each row of `earlier`, and whether it diverged."""
    values = np.full((len(earlier), len(criterion.step.free)), np.nan)
    diverging = np.zeros(len(earlier), dtype=bool)
    modes = Conditionals(criterion.rough, earlier).modes_from_guesses()
    for row in np.flatnonzero(np.isfinite(modes.log_mass).any(axis=1)):
        target = Target([criterion], earlier[row])
        gumbel = rng.gumbel(size=modes.log_mass.shape[1])
        pick = int(np.argmax(modes.log_mass[row] + gumbel))
        spread = np.linalg.inv(modes.root[row, pick].T)
        start = modes.z[row, pick][None], spread @ spread.T
        shape = (_NESTED_TUNE, _NESTED_DRAWS)
        chain, statistics = _chains(target, settings, *start, *shape, rng, lambda: None)
        values[row], diverging[row] = chain[0, -1], statistics["diverging"][0, -1]
        tick()
    return values, diverging
