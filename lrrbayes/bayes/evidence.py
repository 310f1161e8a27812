"""Which of several models the same moments favour, under the same weights."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, softmax

from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.first_step import populations_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Progress
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Problem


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
    made: list[Criterion] = []
    for mine, theirs in zip(own, shared, strict=True):
        scales = None if mine.scales is None else theirs.scales
        made.append(replace(theirs, solved=mine.solved, scales=scales, earlier=tuple(made)))
    return made


def _weigh(made: Sequence[Criterion], settings: SamplerSettings, seed: int) -> dict[str, float]:
    target = Target(made, np.empty(0))
    constant = sum(len(c.law.whitener) * c.log_constant for c in made if c.step.moments)
    if target.parameters:
        populations = populations_of(target, settings, np.random.default_rng(seed))
        each, z = (
            populations.log_evidence,
            populations.particles.z.reshape(-1, len(target.parameters)),
        )
    else:
        z = np.empty((1, 0))
        each = np.repeat(target.log_density(z), settings.chains)
    # Each population's estimate of the marginal likelihood is unbiased; its log is not.
    found = {"log_marginal": constant + logsumexp(each) - np.log(len(each))}
    found["mc_error"] = each.std(ddof=1) / np.sqrt(len(each))
    theta = target.theta(z)
    for c in (c for c in made if c.step.moments):
        white = c.errors(theta[:, : c.width]) @ c.law.whitener.T
        df = np.linalg.matrix_rank(
            c.law.whitener / np.abs(c.law.whitener).max(axis=1, keepdims=True).clip(1e-300)
        )
        found[f"p_value {c.step.name}"] = stats.chi2.sf((white**2).sum(axis=1), df).mean()
    return found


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
    tick, rows = counter(progress, "Weighing the economies", len(made)), {}
    for name, own in made.items():
        rows[name] = _weigh(_under_weights(own, richest), settings, seed)
        tick()
    table = pd.DataFrame(rows).T.rename_axis("economy")
    table.insert(2, "probability", softmax(table["log_marginal"].to_numpy()))
    return table
