"""The quasi-posterior as an ArviZ object."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from lrrbayes._typing import Array, Progress
from lrrbayes._version import __version__
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.compat import from_groups
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.diagnostics import prior_warnings, sampler_warnings
from lrrbayes.bayes.sampler import draw
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Problem

_BY_DRAW = ("chain", "draw")
_NOTICEABLY_WIDER = 1.5
_KIND_WARNINGS = {
    "joint": "This is the joint quasi-posterior: later steps' moments feed back into earlier "
    "parameters, so a misfit in one step distorts them all.",
    "plug-in": "This is the plug-in quasi-posterior: it takes the earlier steps' estimates as "
    "known, so its intervals are far too narrow.",
}


def _predictive(criterion: Criterion, theta: Array, rng: np.random.Generator) -> Array:
    """The moments that a new sample would show: the implied ones, plus sampling error."""
    step, solved = criterion.step, criterion.solved
    theta = theta[:, : len(solved.optimum.theta)]
    noise = rng.standard_normal((len(theta), len(step.moments)))
    noise = noise @ Spectrum.of(solved.linear.covariance).root().T
    if criterion.scales is None or step.scaled is None:
        return step.observed - step.errors(theta) + noise
    values, scales = step.scaled(theta)
    return values + noise * scales / criterion.scales


def sample_posterior(
    problem: Problem,
    solved: Sequence[SolvedStep],
    settings: SamplerSettings,
    seed: int,
    progress: Progress | None = None,
) -> Any:
    """Sample, and collect the groups `posterior`, `sample_stats`, `prior`, `derived`,
    `posterior_predictive` and `observed_data`.

    Settings and warnings are JSON in the posterior group's attributes.
    """
    for p in (p for step in problem.steps for p in step.free if p.name in _BY_DRAW):
        raise SettingsError(f"ArviZ keeps the name {p.name!r} for itself; rename that parameter")
    made = criteria(solved, settings)
    draws = draw(made, settings, seed, progress)
    shape, rng = draws.theta.shape[:2], np.random.default_rng([seed, len(made)])
    coords: dict[str, Any] = dict(zip(_BY_DRAW, map(np.arange, shape), strict=True))
    sampled = {p.name: (i, p) for i, p in enumerate(problem.parameters) if p.name in draws.sampled}

    def by_draw(arrays: dict[str, Array]) -> xr.Dataset:
        return xr.Dataset({name: (_BY_DRAW, values) for name, values in arrays.items()}, coords)

    groups = {
        "posterior": by_draw({k: draws.theta[:, :, i].copy() for k, (i, _) in sampled.items()}),
        "sample_stats": by_draw(draws.statistics),
        "prior": by_draw(
            {k: p.from_score(rng.normal(size=shape)) for k, (_, p) in sampled.items()}
        ),
    }
    if problem.derived is not None:
        columns = draws.theta.reshape(-1, draws.theta.shape[2]).T
        with np.errstate(all="ignore"):
            derived = problem.derived(
                dict(zip([p.name for p in problem.parameters], columns, strict=True))
            )
        groups["derived"] = by_draw({k: np.reshape(v, shape) for k, v in derived.items()})
    predicted, observed, labels = {}, {}, {}
    for criterion in made:
        if criterion.step.moments:
            name, axis = f"{criterion.step.name}_moments", f"{criterion.step.name}_moment"
            values = _predictive(criterion, draws.theta.reshape(-1, draws.theta.shape[2]), rng)
            predicted[name] = ((*_BY_DRAW, axis), values.reshape(*shape, -1))
            observed[name], labels[axis] = (
                (axis, criterion.step.observed),
                list(criterion.step.moments),
            )
    if predicted:
        groups["posterior_predictive"] = xr.Dataset(predicted, {**coords, **labels})
        groups["observed_data"] = xr.Dataset(observed, labels)

    posterior = from_groups(groups)
    warnings = [*draws.warnings, *sampler_warnings(posterior)]
    warnings += [_KIND_WARNINGS[settings.posterior]] if settings.posterior != "cut" else []
    warnings += [
        f"Step {c.step.name!r}: because of the misfit, the quasi-posterior takes the moments' "
        f"variances to be {c.misfit:.1f} times their estimates (J over its degrees of freedom)."
        for c in made
        if c.misfit >= _NOTICEABLY_WIDER
    ]
    warnings += prior_warnings(posterior, problem.parameters)
    record = {
        **asdict(draws.settings),
        "seed": seed,
        "misfit": {c.step.name: c.misfit for c in made},
        "priors": {name: repr(p.effective_prior) for name, (_, p) in sampled.items()},
    }
    groups["posterior"].attrs.update(
        inference_library="lrrbayes",
        inference_library_version=__version__,
        problem=json.dumps(problem.describe()),
        settings=json.dumps(record, default=float),
        warnings=json.dumps(warnings),
    )
    return from_groups(groups)
