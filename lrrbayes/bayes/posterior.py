"""The quasi-posterior as an ArviZ object."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrrbayes._version import __version__
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.compat import BY_DRAW, from_groups, require_names
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.diagnostics import prior_warnings, sampler_warnings
from lrrbayes.bayes.likelihood import draw_likelihood
from lrrbayes.bayes.mode_summary import labelled_draws, mode_warnings
from lrrbayes.bayes.multimodality import label_modes
from lrrbayes.bayes.pointwise import describe_misses, missed_moments, moment_groups
from lrrbayes.bayes.sampler import draw
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged, tags_of
from lrrbayes.problem import Problem
from lrrbayes.problem.scores import to_scores

_NOTICEABLY_WIDER = 1.5
_GIVEN_EARLIER = (
    " A true model can miss moments at the values that the earlier step favours; see whether "
    "feedback=1 names them too."
)
_KIND_WARNINGS = {
    "joint": tagged(
        "feedback",
        "This is the joint quasi-posterior: later steps' moments feed back into earlier "
        "parameters, so a misfit in one step distorts them all.",
    ),
    "plug-in": tagged(
        "plug-in",
        "This is the plug-in quasi-posterior: it takes the earlier steps' estimates as "
        "known, so its intervals are far too narrow.",
    ),
}


def _kind_warnings(settings: SamplerSettings) -> list[str]:
    if settings.posterior == "cut" and settings.feedback:
        return [
            tagged(
                "feedback",
                f"With a feedback of {settings.feedback:g}, later steps' moments move the first "
                "step's parameters, so a misfit in one step distorts them all.",
            )
        ]
    return [_KIND_WARNINGS[settings.posterior]] if settings.posterior != "cut" else []


def _misfit_warnings(made: Sequence[Criterion], posterior: Any, feedback: float) -> list[str]:
    notes = [
        tagged(
            "widened",
            f"Step {c.step.name!r}: because of the misfit, the quasi-posterior takes the moments' "
            f"variances to be {c.misfit:.1f} times their estimates (J over its degrees of "
            "freedom).",
            c.step.name,
        )
        for c in made
        if c.misfit >= _NOTICEABLY_WIDER
    ]
    cut = {c.step.name for c in made if feedback < 1 and any(e.step.free for e in c.earlier)}
    for step, table in missed_moments(posterior, 0.9).groupby("step"):
        if said := describe_misses(table, _with_errors):
            text = (
                f"Step {step!r}: the model {said}. The quasi-posterior gives a missed moment "
                "little weight, and rests on the others."
            )
            text += _GIVEN_EARLIER * (step in cut)
            notes.append(tagged("missed moments", text, step))
    return notes


def _with_errors(missed: pd.DataFrame) -> str:
    return ", ".join(
        f"{moment!r} (probability {row['probability']:.2f}; the data are "
        f"{abs(row['median']):.1f} standard errors {'above' if row['median'] > 0 else 'below'})"
        for (_, moment), row in missed.iterrows()
    )


def _check_names(problem: Problem, theta: Array) -> None:
    """Refuse, before the sampling, any name that would fail after it."""
    require_names("parameter", [p.name for step in problem.steps for p in step.free])
    # A step's name is only ever the start of a variable's.
    require_names("step's variable", [f"{step.name}_moments" for step in problem.steps])
    if problem.derived is not None:
        values = {p.name: theta[i : i + 1] for i, p in enumerate(problem.parameters)}
        with np.errstate(all="ignore"):
            require_names("derived quantity", problem.derived(values))


def sample_posterior(
    problem: Problem,
    solved: Sequence[SolvedStep],
    settings: SamplerSettings,
    seed: int,
    progress: Progress | None = None,
    similar: Array | None = None,
) -> Any:
    """Sample, and collect the groups `posterior`, `sample_stats`, `prior`, `log_prior`,
    `derived`, `repeated` and those of `moment_groups`.

    Settings, tuning, audits and warnings are JSON in the posterior group's attributes. `similar`
    has any draws from a similar posterior to start from, as (chain, draw, parameter).
    """
    _check_names(problem, solved[-1].optimum.theta)
    made = criteria(solved, settings)
    run = partial(draw, settings=settings, seed=seed, progress=progress, similar=similar)
    figures: dict[str, float] = {}
    if len(made) == 1 and made[0].step.objective.is_likelihood:
        criterion, draws, figures = draw_likelihood(made[0], settings, run)
        made = [criterion]
    else:
        draws = run(made)
    shape, rng = draws.theta.shape[:2], np.random.default_rng([seed, len(made)])
    coords: dict[str, Any] = dict(zip(BY_DRAW, map(np.arange, shape), strict=True))
    sampled = {p.name: (i, p) for i, p in enumerate(problem.parameters) if p.name in draws.sampled}

    def by_draw(arrays: dict[str, Array]) -> xr.Dataset:
        return xr.Dataset({name: (BY_DRAW, values) for name, values in arrays.items()}, coords)

    groups = {
        "posterior": by_draw({k: draws.theta[:, :, i].copy() for k, (i, _) in sampled.items()}),
        "sample_stats": by_draw(draws.statistics),
        "prior": by_draw(
            {k: p.from_score(rng.normal(size=shape)) for k, (_, p) in sampled.items()}
        ),
    }
    groups["log_prior"] = by_draw(
        {k: p.log_prior(draws.theta[:, :, i]) for k, (i, p) in sampled.items()}
    )
    if draws.repeated:
        groups["repeated"] = by_draw(draws.repeated)
    if problem.derived is not None:
        columns = draws.theta.reshape(-1, draws.theta.shape[2]).T
        with np.errstate(all="ignore"):
            derived = problem.derived(
                dict(zip([p.name for p in problem.parameters], columns, strict=True))
            )
        groups["derived"] = by_draw({k: np.reshape(v, shape) for k, v in derived.items()})
    groups |= moment_groups(made, draws.theta, coords, rng)
    parameters = [p for _, p in sampled.values()]
    scores = to_scores(parameters, draws.theta[:, :, [i for i, _ in sampled.values()]])
    groups["sample_stats"]["mode"] = (BY_DRAW, label_modes(scores))

    posterior = from_groups(groups)
    warnings = [*draws.warnings, *sampler_warnings(posterior)]
    warnings += mode_warnings(*labelled_draws(posterior, derived=False))
    warnings += _kind_warnings(settings) + _misfit_warnings(made, posterior, settings.feedback)
    warnings += prior_warnings(posterior, problem.parameters)
    record = {
        **asdict(draws.settings),
        **figures,
        "seed": seed,
        "misfit_rule": settings.misfit,
        "misfit": {c.step.name: c.misfit for c in made},
        "priors": {name: repr(p.effective_prior) for name, (_, p) in sampled.items()},
    }
    groups["posterior"].attrs.update(
        **figures,
        inference_library="lrrbayes",
        inference_library_version=__version__,
        problem=json.dumps(problem.describe()),
        settings=json.dumps(record, default=float),
        tuning=json.dumps(asdict(TUNING)),
        audits=json.dumps({name: asdict(audit) for name, audit in draws.audits.items()}),
        warnings=json.dumps(warnings),
        warning_tags=json.dumps(tags_of(warnings)),
    )
    return from_groups(groups)
