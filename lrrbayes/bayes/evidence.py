"""Which of several models the same moments favour, under the same weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, softmax

from lrrbayes.bayes.centring import criteria, with_feedback
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.first_step import populations_of
from lrrbayes.bayes.settings import MAX_CHAINS, SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Array, Progress
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Problem

# Each chain becomes this many independent populations. The spread of four is too often small by
# chance to serve as an error.
_POPULATIONS_PER_CHAIN = 3


def _require_same_moments(problems: Mapping[str, Problem]) -> None:
    (first, one), *others = problems.items()
    for name, other in others:
        same = len(one.steps) == len(other.steps) and all(
            a.moments == b.moments and np.allclose(a.observed, b.observed, rtol=1e-9, atol=0)
            for a, b in zip(one.steps, other.steps, strict=True)
        )
        if not same:
            raise SettingsError(
                f"{first!r} and {name!r} match different moments, so they cannot be compared; give "
                "them the same table, method and moment sets"
            )


def _under_weights(own: Sequence[Criterion], shared: Sequence[Criterion]) -> list[Criterion]:
    """One economy's criteria, with the covariances of the `shared` ones."""
    made: list[Criterion] = []
    for mine, theirs in zip(own, shared, strict=True):
        scales = None if mine.scales is None else theirs.scales
        made.append(replace(theirs, solved=mine.solved, scales=scales, earlier=tuple(made)))
    return made


def _sampled(
    made: Sequence[Criterion], settings: SamplerSettings, seed: int
) -> tuple[Array, Array]:
    """Each population's estimate of the log marginal likelihood, and all their draws."""
    target = Target(made, np.empty(0))
    constant = sum(len(c.law.whitener) * c.log_constant for c in made if c.step.moments)
    if not target.parameters:
        z = np.empty((1, 0))
        return constant + np.repeat(target.log_density(z), settings.chains), target.theta(z)
    populations = populations_of(target, settings, np.random.default_rng(seed))
    z = populations.particles.z.reshape(-1, len(target.parameters))
    return constant + populations.log_evidence, target.theta(z)


def pooled(logs: Array) -> float:
    """The log of the populations' mean marginal likelihood. Each is unbiased; its log is not."""
    return float(logsumexp(logs) - np.log(len(logs)))


def standard_error(logs: Array) -> float:
    """The jackknife's, of `pooled`. It is large when one population outweighs the others."""
    without_each = [pooled(np.delete(logs, i)) for i in range(len(logs))]
    return float(np.sqrt((len(logs) - 1) * np.var(without_each)))


def _p_value(criterion: Criterion, theta: Array) -> float:
    """The mean over draws of the errors' chi-square tail, under a normal law."""
    whitener = criterion.law.whitener
    white = criterion.errors(theta[:, : criterion.width]) @ whitener.T
    df = np.linalg.matrix_rank(whitener / np.abs(whitener).max(axis=0).clip(1e-300))
    return float(stats.chi2.sf((white**2).sum(axis=1), df).mean())


def _weigh(
    own: Sequence[Criterion], shared: Sequence[Criterion], settings: SamplerSettings, seed: int
) -> dict[str, float]:
    """One economy's row. Its p-values test it as stated, so their draws allow for no misfit."""
    many = replace(settings, chains=min(_POPULATIONS_PER_CHAIN * settings.chains, MAX_CHAINS))
    made = _under_weights(own, shared)
    logs, theta = _sampled(made, many, seed)
    row = {"log_marginal": pooled(logs), "mc_error": standard_error(logs)}
    if settings.misfit != "none":
        plain = replace(settings, misfit="none", widen_for_misfit=None, chains=2)
        made = _under_weights(own, with_feedback(shared, plain, 1.0))
        logs, theta = _sampled(made, plain, seed)
    row |= {f"p_value {c.step.name}": _p_value(c, theta) for c in made if c.step.moments}
    return row | {"log_marginal_none": pooled(logs)}


def compare_problems(
    problems: Mapping[str, Problem], settings: SamplerSettings, seed: int, progress: Progress | None
) -> pd.DataFrame:
    """See `lrrbayes.compare_economies`."""
    if len(problems) < 2 or settings.chains < 2:
        raise SettingsError("a comparison needs two economies, and two chains for its error")
    _require_same_moments(problems)
    # How the steps' errors are related is each model's own estimate, so it is left out.
    settings = replace(settings, posterior="joint", feedback=1.0, correlated_steps=False)
    made = {name: criteria(solve(problem), settings) for name, problem in problems.items()}
    richest = max(made.values(), key=lambda own: sum(len(c.step.free) for c in own))
    tick = counter(progress, "Weighing the economies", len(made))
    rows = {}
    for name, own in made.items():
        rows[name] = _weigh(own, richest, settings, seed)
        tick()
    table = pd.DataFrame(rows).T.rename_axis("economy")
    table.insert(2, "probability", softmax(table["log_marginal"].to_numpy()))
    return table
