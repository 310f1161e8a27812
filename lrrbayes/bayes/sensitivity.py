"""How much a quasi-posterior owes to its priors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.bayes.diagnostics import quantiles
from lrrbayes.bayes.posterior import sample_posterior
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.core.typing import Progress
from lrrbayes.problem import Problem


def under_wider_priors(
    problem: Problem,
    posterior: Any,
    settings: SamplerSettings,
    seed: int,
    widen: float,
    level: float,
    progress: Progress,
) -> pd.DataFrame:
    """Sample again with wider priors, and set the result beside `posterior`.

    The samplers start from its draws. Reweighting those would be cheaper still, but cannot reach
    where they never went, nor renormalise the cut's conditionals.
    """
    free = (p for step in problem.steps for p in step.free)
    wider = problem.with_options(priors={p.name: p.effective_prior.widened(widen) for p in free})
    if settings.sampler == "nuts":
        settings = replace(settings, sampler="auto")  # PyMC lacks some of the widened priors.
    before = quantiles(posterior, level)

    def report(stage: str, done: int, total: int) -> None:
        progress(f"{stage}, under wider priors", done, total)

    solved = solve(wider)
    # What was not sampled keeps its estimate.
    draws, estimate = posterior.posterior, solved[-1].optimum.theta
    columns = [draws.get(p.name, x) for p, x in zip(problem.parameters, estimate, strict=True)]
    similar = np.dstack(np.broadcast_arrays(*columns))
    after = quantiles(sample_posterior(wider, solved, settings, seed, report, similar), level)
    shift = (after["median"] - before["median"]) / (before["upper"] - before["lower"])
    return before.join(after.add_prefix("wider_")).assign(shift=shift)
