"""Draws of one target, by the sampler that suits it: NUTS, Metropolis or sequential Monte Carlo."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lrrbayes.bayes.diagnostics import MOST_DIVERGENT, MOST_R_HAT, worst_r_hat
from lrrbayes.bayes.draws import Draws
from lrrbayes.bayes.metropolis import sample_metropolis
from lrrbayes.bayes.modes import starting_points
from lrrbayes.bayes.moves import Particles
from lrrbayes.bayes.multimodality import label_modes, masses_agree, masses_by_chain
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.tempering import Populations, population_size, tempered_from_prior
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.core.progress import counter, stage
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged

# Chains of this many draws are meant to be final, so a high R-hat is no mere noise.
_LONG = 1000
# Long chains that run again are this many times longer, and are thinned.
_THINNING = 3
# More divergences than this share have causes that smaller steps do not mend.
_HOPELESS = 0.1
# A second run of NUTS rejects this many times less often.
_CAUTION = 5


def chain_sampler(target: Target, settings: SamplerSettings) -> str:
    """The Markov chain that the settings ask for, or that suits the target."""
    if settings.sampler in ("nuts", "metropolis"):
        return settings.sampler
    in_pymc = all(p.effective_prior.spread == 1 for p in target.parameters)
    return "nuts" if target.analytic and in_pymc else "metropolis"


def run_chains(
    target: Target,
    settings: SamplerSettings,
    starts: Array,
    covariance: Array,
    tune: int,
    draws: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """A chain from each row of the scores `starts`: draws (chain, draw, parameter), statistics.

    `covariance` is a guess at the scores'.
    """
    if chain_sampler(target, settings) == "metropolis":
        return sample_metropolis(target, starts, covariance, draws, tune, rng, TUNING, tick)
    from lrrbayes.bayes.nuts import sample_nuts

    seed = int(rng.integers(2**63))
    return sample_nuts(target, starts, covariance, draws, tune, settings.target_accept, seed, tick)


def _worth_retrying(values: Array, statistics: dict[str, Array]) -> bool:
    """Whether a chain seems to have caught in a narrow place, which smaller steps would mend."""
    divergent = statistics["diverging"].mean()
    chains, draws = values.shape[:2]
    unmixed = chains > 1 and draws >= _LONG and worst_r_hat(values) > MOST_R_HAT
    return bool(divergent < _HOPELESS and (unmixed or divergent >= MOST_DIVERGENT / 2))


def rounds_of(settings: SamplerSettings) -> int:
    """The rounds of moves that sequential Monte Carlo makes at each power."""
    return max(1, settings.tune // TUNING.tune_per_round)


def populations_of(
    target: Target, settings: SamplerSettings, rng: np.random.Generator
) -> Populations:
    """An independent population for each chain, led from the prior to the target."""
    shape = (settings.chains, population_size(settings.draws, TUNING), len(target.parameters))
    return tempered_from_prior(target.potentials, shape, rounds_of(settings), rng, TUNING)


def settled_draws(target: Target, populations: Populations, settings: SamplerSettings) -> Draws:
    """Move the populations until they stop drifting and agree on each mode's mass, or warn."""
    particles = populations.particles

    def agree() -> bool:
        return masses_agree(label_modes(particles.z))

    drift, _ = populations.settle(max(TUNING.settling_rounds, rounds_of(settings)), agree)
    warnings = []
    if not agree():
        masses = masses_by_chain(label_modes(particles.z))
        worst = masses[:, np.ptp(masses, axis=0).argmax()]
        text = (
            "The independent populations disagree on a mode's mass, which runs from "
            f"{worst.min():.0%} to {worst.max():.0%} among them. Medians and intervals may change "
            "with the seed; raise draws and tune."
        )
        warnings.append(tagged("unmixed chains", text))
    elif not drift.within_noise:
        text = (
            "The populations had not settled: in their last moves the share of draws below a "
            f"quantile changed by up to {100 * drift.size:.0f} percentage points; raise tune."
        )
        warnings.append(tagged("unmixed chains", text))
    # Copies of a particle are neighbours, so the kept ones are spread over the population.
    chains, count = particles.z.shape[:2]
    kept = np.arange(settings.draws) * count // settings.draws
    statistics = {
        "lp": particles.log_density()[:, kept],
        "acceptance_rate": populations.acceptance[:, kept],
        "stages": np.tile(populations.stages[:, None], settings.draws),
        "diverging": np.zeros((chains, settings.draws), dtype=bool),
    }
    names = [p.name for p in target.parameters]
    theta = target.theta(particles.z[:, kept])
    return Draws(theta, names, statistics, replace(settings, sampler="smc"), warnings)


def _spread_over(similar: Array, chains: int, count: int) -> Array:
    """For each of the `chains`, `count` draws evenly from one of `similar`'s."""
    draws = np.arange(count) * similar.shape[1] // count
    return similar[np.arange(chains) % len(similar)][:, draws]


def first_draws(
    target: Target,
    settings: SamplerSettings,
    rng: np.random.Generator,
    progress: Progress | None,
    similar: Array | None = None,
) -> Draws:
    """`similar` has any draws of a similar posterior to start from, as (chain, draw, parameter)."""
    name = "Sampling " + " and ".join(c.step.name for c in target.criteria)
    near = None if similar is None else target.scores(similar)
    rugged = settings.sampler == "auto" and any(c.step.rugged for c in target.criteria)
    if rugged or settings.sampler == "smc":
        with stage(progress, name):
            if near is None:
                populations = populations_of(target, settings, rng)
            else:
                z = _spread_over(near, settings.chains, population_size(settings.draws, TUNING))
                populations = Populations(Particles.of(target.potentials, z), rng, TUNING)
            draws = settled_draws(target, populations, settings)
            return replace(draws, log_evidence=populations.log_evidence) if near is None else draws

    used = replace(settings, sampler=chain_sampler(target, settings))
    starts, covariance = starting_points(target, used.chains, rng)
    if near is not None:
        starts = _spread_over(near, used.chains, 1)[:, 0]

    def run(name: str, thinning: int) -> tuple[Array, dict[str, Array]]:
        draws = thinning * used.draws
        tick = counter(progress, name, used.chains * (used.tune + draws))
        values, statistics = run_chains(
            target, used, starts, covariance, used.tune, draws, rng, tick
        )
        return values[:, ::thinning], {key: x[:, ::thinning] for key, x in statistics.items()}

    values, statistics = run(name, 1)
    if used.sampler == "nuts" and _worth_retrying(values, statistics):
        used = replace(used, target_accept=1 - (1 - used.target_accept) / _CAUTION)
        thinning = _THINNING if used.draws >= _LONG else 1
        values, statistics = run(f"{name} again, with smaller steps", thinning)
    return Draws(target.space.fill(values), [p.name for p in target.parameters], statistics, used)
