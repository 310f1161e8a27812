"""What the samplers return."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lrrbayes.bayes.audit import Audit
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.typing import Array
from lrrbayes.problem import Problem


@dataclass
class Draws:
    """The draws of the steps so far, and how they were made.

    Attributes:
        theta: Every parameter's draws, as (chain, draw, parameter).
        sampled: The names of those that were sampled.
        statistics: The samplers' own, each as (chain, draw).
        settings: Those that were in the end used.
        warnings: What to distrust.
        audits: By later step.
        repeated: By parameter of a later step, the second run's draws; NaN where it made none.
        log_evidence: By population, if the first step was tempered from its prior.
    """

    theta: Array
    sampled: list[str]
    statistics: dict[str, Array]
    settings: SamplerSettings
    warnings: list[str] = field(default_factory=list)
    audits: dict[str, Audit] = field(default_factory=dict)
    repeated: dict[str, Array] = field(default_factory=dict)
    log_evidence: Array | None = None


def quantities_at(problem: Problem, theta: Array) -> pd.DataFrame:
    """The free parameters and the derived quantities, at draws (chain, draw, parameter)."""
    columns = theta.reshape(-1, theta.shape[-1]).T
    values = {p.name: x for p, x in zip(problem.parameters, columns, strict=True)}
    free = {p.name: values[p.name] for p in problem.parameters if p.fixed is None}
    with np.errstate(all="ignore"):
        derived = {} if problem.derived is None else problem.derived(values)
    return pd.DataFrame({**derived, **free})[list({**free, **derived})]
