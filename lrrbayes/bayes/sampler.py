"""From a solved problem to draws of the cut, joint or plug-in quasi-posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from lrrbayes._progress import counter
from lrrbayes._typing import Array, Progress
from lrrbayes.bayes.conditional import Conditionals, draw_conditionals
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.diagnostics import MOST_DIVERGENT, MOST_R_HAT, worst_r_hat
from lrrbayes.bayes.metropolis import sample_metropolis
from lrrbayes.bayes.modes import starting_points
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import sample_smc
from lrrbayes.errors import EstimationError, SettingsError
from lrrbayes.problem.coordinates import Coordinates

_NESTED_TUNE, _NESTED_DRAWS = 120, 10


@dataclass
class Draws:
    """Every parameter's draws, (chain, draw, parameter), with statistics by (chain, draw),
    and the settings that were in the end used."""

    theta: Array
    sampled: list[str]
    statistics: dict[str, Array]
    settings: SamplerSettings
    warnings: list[str] = field(default_factory=list)


def _chain_sampler(target: Target, settings: SamplerSettings) -> str:
    """The Markov chain that the settings ask for, or that suits the target."""
    if settings.sampler in ("nuts", "metropolis"):
        return settings.sampler
    return "nuts" if target.analytic else "metropolis"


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
    unmixed = chains > 1 and draws >= 1000 and worst_r_hat(values) > MOST_R_HAT
    return bool(divergent < 0.1 and (unmixed or divergent >= MOST_DIVERGENT / 2))


def draw(
    criteria: Sequence[Criterion], settings: SamplerSettings, seed: int, progress: Progress | None
) -> Draws:
    """Sample the first step, then each later step given every draw."""
    active = [i for i, c in enumerate(criteria) if c.step.free]
    if not active:
        raise SettingsError("every parameter is fixed, so there is nothing to sample")
    first = active[-1] if settings.posterior == "plug-in" else active[0]
    end = len(criteria) if settings.posterior == "joint" else first + 1
    earlier = criteria[first - 1].solved.optimum.theta if first else np.empty(0)
    target = Target(criteria[first:end], earlier)
    # One stream a step, so that no step's draws depend on a later step.
    streams = [np.random.default_rng([seed, i]) for i in range(len(criteria))]
    draws = _first_draws(target, settings, streams[first], progress)
    for criterion, rng in zip(criteria[end:], streams[end:], strict=True):
        _extend(draws, criterion, settings, rng, progress)
    return draws


def _first_draws(
    target: Target, settings: SamplerSettings, rng: np.random.Generator, progress: Progress | None
) -> Draws:
    stage = "Sampling " + " and ".join(c.step.name for c in target.criteria)
    rugged = settings.sampler == "auto" and any(c.step.rugged for c in target.criteria)
    if rugged or settings.sampler == "smc":
        used, tick = replace(settings, sampler="smc"), counter(progress, stage, settings.chains)
        values, statistics = sample_smc(target, used.chains, used.draws, used.tune, rng, tick)
    else:
        used = replace(settings, sampler=_chain_sampler(target, settings))
        total = used.chains * (used.tune + used.draws)
        tick = counter(progress, stage, total)
        run = (*starting_points(target, used.chains, rng), used.tune, used.draws, rng)
        values, statistics = _chains(target, used, *run, tick)
        if used.sampler == "nuts" and _worth_retrying(values, statistics):
            used = replace(used, target_accept=1 - (1 - used.target_accept) / 5)
            tick = counter(progress, f"{stage} again, with smaller steps", total)
            values, statistics = _chains(target, used, *run, tick)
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
        report = progress or (lambda *_: None)
        report(stage, 0, len(earlier))
        made = draw_conditionals(criterion, earlier, rng)
        report(stage, len(earlier), len(earlier))
        values = made.values
        draws.statistics[f"{step.name}_importance_ess"] = made.ess.reshape(shape)
        draws.statistics[f"{step.name}_by_ensemble"] = made.by_ensemble.reshape(shape)
    theta = np.hstack([earlier, Coordinates(step.parameters).fill(values)])
    solvable = np.isfinite(theta).all(axis=1)
    if not solvable.any():
        raise EstimationError(f"step {step.name!r} has no solution at any draw; widen its priors")
    if not solvable.all():
        valid = np.flatnonzero(solvable)
        theta = theta[valid[np.maximum(np.cumsum(solvable) - 1, 0)]]
        draws.warnings.append(
            f"Step {step.name!r} had no solution for {np.sum(~solvable)} of {len(solvable)} "
            "earlier draws; each was replaced by a neighbouring draw."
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
    conditionals = Conditionals(criterion, earlier)
    modes = conditionals.modes(conditionals.starts(), np.arange(len(earlier)))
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
