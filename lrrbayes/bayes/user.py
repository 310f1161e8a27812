"""A step's model or potential, for users who work in PyMC themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.model import add_potential
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.bayes.variables import add_variables
from lrrbayes.classical.solve import solve
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.problem import Problem


def _criterion(problem: Problem, settings: SamplerSettings, step: str | None) -> Criterion:
    names = [one.name for one in problem.steps]
    require_known("step", [step or names[0]], names)
    criterion = criteria(solve(problem), settings)[names.index(step or names[0])]
    if not criterion.step.free:
        raise SettingsError(f"step {criterion.step.name!r} has no free parameter")
    return criterion


def step_model(
    problem: Problem, settings: SamplerSettings, step: str | None, given: Mapping[str, float]
) -> pm.Model:
    """See `lrrbayes.pymc_model`."""
    criterion = _criterion(problem, settings, step)
    theta = criterion.solved.optimum.theta
    names = [p.name for c in criterion.earlier for p in c.step.parameters]
    require_known("earlier parameter", given.keys(), names)
    target = Target([criterion], np.array([given.get(k, theta[i]) for i, k in enumerate(names)]))
    for name in (p.name for p in target.parameters):
        if not name or "/" in name or name.startswith("::") or name.endswith("::"):
            raise SettingsError(f"PyMC cannot call a variable {name!r}; rename that parameter")
    with pm.Model(model=None) as model:
        add_potential(target, add_variables(target), "criterion")
    return model


def step_potential(
    problem: Problem, settings: SamplerSettings, step: str | None, variables: Mapping[str, Any]
) -> Any:
    """See `lrrbayes.add_potential`."""
    if pm.Model.get_context(error_if_none=False) is None:
        raise SettingsError("call add_potential inside a `with pm.Model():` block")
    criterion = _criterion(problem, settings, step)
    target = Target([criterion], None)
    names = [p.name for p in target.parameters]
    require_known(
        "free parameter", variables, [p.name for p in problem.parameters if p.fixed is None]
    )
    if missing := [name for name in names if name not in variables]:
        raise SettingsError(f"variables needs a variable or a number for: {', '.join(missing)}")
    return add_potential(target, [variables[k] for k in names], f"{criterion.step.name}_criterion")
