"""Joining steps into one, to estimate all their parameters at once."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from lrrbayes._typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.scores import prior_median
from lrrbayes.problem.step import Step


def _guesses(steps: Sequence[Step]) -> Array:
    """Each step's guesses, given each of the earlier steps'."""
    rows = np.empty((1, 0))
    for step in steps:
        centre = [prior_median(p) if p.fixed is None else p.fixed for p in step.parameters]
        extended = []
        for row in rows:
            own = np.atleast_2d(centre if step.guesses is None else step.guesses(row))
            extended += [np.r_[row, guess] for guess in np.where(np.isnan(own), centre, own)]
        rows = np.array(extended)
    return rows


def join(steps: Sequence[Step]) -> Step:
    """One step with the parameters and moments of all."""
    if len(steps) == 1:
        return steps[0]
    if any(step.log_densities or step.independent for step in steps):
        raise SettingsError("one_step needs steps that all match moments of the same data")
    ends = np.cumsum([len(step.parameters) for step in steps])
    parts = list(zip(steps, ends, strict=True))

    def contributions(theta: Array) -> Array:
        series = [step.series(theta[:end]) for step, end in parts]
        common = min(map(len, series))
        return np.hstack([block[-common:] for block in series])

    shared = set.intersection(*(set(step.named_weights) for step in steps))
    kernels = {(step.covariance, step.bandwidth, step.prewhiten) for step in steps}
    alike = len(kernels) == 1
    piloted = any(step.pilot for step in steps)
    return Step(
        "joint",
        [p for step in steps for p in step.parameters],
        [name for step in steps for name in step.moments],
        np.concatenate([step.observed for step in steps]),
        lambda theta: np.hstack([step.implied(theta[:, :end]) for step, end in parts]),
        contributions,
        covariance=kernels.pop()[0] if alike else "model",
        bandwidth=steps[0].bandwidth,
        prewhiten=alike and steps[0].prewhiten,
        model_only=any(step.model_only for step in steps),
        guesses=lambda _: _guesses(steps),
        parts=steps,
        rugged=any(step.rugged for step in steps),
        floor=np.concatenate([0 * s.observed if s.floor is None else s.floor for s in steps]),
        redundant=[name for step in steps for name in step.redundant],
        inflation=max(step.inflation for step in steps),
        named_weights={k: block_diag(*(s.named_weights[k] for s in steps)) for k in shared},
        analytic=all(step.analytic for step in steps),
        pilot=join([step.pilot or step for step in steps]) if piloted else None,
    )
