"""The posterior of a likelihood: its evidence, and how far a wrong model makes it too narrow.

The posterior's own sandwich is the infinitesimal jackknife (Giordano and Broderick 2023): the sum
over observations of the outer product of `Cov(parameters, the observation's log density)`. It needs
no Hessian, so it serves where the maximum is on a bound or on the edge of the solvable region.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.draws import Draws
from lrrbayes.bayes.evidence import pooled, standard_error
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.problem import Step
from lrrbayes.problem.scores import to_scores

# Draws whose log densities are used. Their noise adds about 1% for every ten parameters.
_DRAWS = 1000
# The most log densities that are held at once.
_CELLS = 2_000_000
# With variances this many times too small, a 90% interval covers 82% of the time.
_TOO_NARROW = 1.5


def variance_ratio(step: Step, theta: Array) -> float:
    """The sandwich's variance over that of a true model, as a mean over the informed directions.

    `theta` has a row for each draw of a one-step posterior. With `S` their covariance in normal
    scores, where the prior's is the identity, a true model's sandwich is `S - S S`.
    """
    theta = theta[:: -(-len(theta) // _DRAWS)]
    free = [i for i, p in enumerate(step.parameters) if p.fixed is None]
    z = to_scores(step.free, theta[:, free])
    z = z - z.mean(axis=0)
    covariance = z.T @ z / len(z)
    observations = step.objective.outputs(theta[:1]).size
    pieces = np.array_split(np.arange(len(z)), -(-len(z) * observations // _CELLS))
    sums = [z[rows].T @ step.objective.outputs(theta[rows]) for rows in pieces]
    influence = np.sum(sums, axis=0) / len(z)
    influence -= influence.mean(axis=1, keepdims=True)
    informed = np.clip(1 - np.linalg.eigvalsh(covariance), 0, None).sum()
    found = np.trace(np.linalg.pinv(covariance, hermitian=True) @ influence @ influence.T)
    return float(found / informed) if informed > 0 else 1.0


def draw_likelihood(
    criterion: Criterion,
    settings: SamplerSettings,
    draw: Callable[[Sequence[Criterion]], Draws],
) -> tuple[Criterion, Draws, dict[str, float]]:
    """The criterion that was sampled, its draws, and figures to record.

    Under `misfit="step"` it is sampled again, divided by the `variance_ratio`.
    """
    draws = draw([criterion])
    if settings.learning_rate != 1:
        return criterion, draws, {}
    ratio = variance_ratio(criterion.step, draws.theta.reshape(-1, draws.theta.shape[2]))
    figures = {"variance_ratio": ratio}
    if (logs := draws.log_evidence) is not None:
        figures["log_evidence"] = pooled(logs)
        if len(logs) > 1:
            figures["log_evidence_error"] = standard_error(logs)
    said = f"The sandwich's variances are on average {ratio:.1f} times those of a true model"
    if settings.misfit == "step" and ratio > 1:
        criterion = replace(criterion, power=1 / ratio)
        draws = draw([criterion])
        draws.warnings.append(tagged("widened", f"{said}, so the posterior is widened as much."))
    elif ratio > _TOO_NARROW:
        text = f"{said}, so the posterior is too narrow; misfit='step' widens it as much."
        draws.warnings.append(tagged("narrow posterior", text))
    return criterion, draws, figures
