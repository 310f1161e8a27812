"""The main entry points."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes._progress import shown
from lrrbayes._typing import Progress
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.sensitivity import moment_changes
from lrrbayes.classical.solve import solve
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.methods import make_problem
from lrrbayes.replication.collection import load_montecarlo
from lrrbayes.replication.journal import RECORDS_FILE, SETTINGS_FILE
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit
from lrrbayes.results.folder import FILES
from lrrbayes.results.storage import load_fit
from lrrbayes.stages import Stages


def estimate(data: Any, method: str | None = None, **options: Any) -> Estimate:
    """Estimate a model classically, with sandwich standard errors. No start values are needed.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default.
        **options: The method's own options, and those of `Problem.with_options`.
    """
    problem = make_problem(data, method, **options)
    return Estimate.of(problem, solve(problem))


def sample(
    data: Any,
    method: str | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Any:
    """Sample the quasi-posterior; by default the cut, with 4 chains of 1000 draws.

    Returns what ArviZ takes: `InferenceData` with ArviZ 0.23, a `DataTree` with ArviZ 1. Its
    `posterior.attrs["warnings"]` is a JSON list of what to distrust.

    Args:
        data, method: As in `estimate`.
        seed: The same seed gives the same draws.
        progress: Called with a stage's name, the units done and the units in all. By default
            a terminal or Jupyter shows bars.
        **options: Those of `estimate`, `priors` among them, and the sampler's: `draws`, `tune`,
            `chains`, `posterior`, `feedback`, `misfit`, `conditional`, `sampler`, `target_accept`,
            `learning_rate`, `widen_for_misfit` and `correlated_steps` (docs/posterior.md).
    """
    from lrrbayes.bayes.posterior import sample_posterior

    settings, seed = SamplerSettings.take_from(options), require_seed(seed)
    problem = make_problem(data, method, **options)
    with shown(progress) as report:
        return sample_posterior(problem, solve(problem), settings, seed, report)


def fit(
    data: Any,
    method: str | None = None,
    *,
    seed: int = 0,
    bootstrap: int | Mapping[str, Any] = 200,
    sample: bool = True,
    checks: bool = True,
    feedback_path: bool = False,
    level: float = 0.9,
    title: str = "",
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Fit:
    """Estimate, bootstrap and sample a model, ready to be compared, saved and reported.

    Args:
        data, method, seed, progress: As in `sample`.
        bootstrap: The number of replications, zero for none, or a dictionary with any of
            `replications`, `kind` and `block_length`.
        sample: Whether to sample the quasi-posterior.
        checks: Whether to profile the criterion, adopting any lower minimum, and to study
            identification and, unless Metropolis runs, prior sensitivity.
        feedback_path: Whether to add a shorter run of `feedback_path` to the exhibits.
        level: The intervals' probability.
        title: The report's heading.
        workers: Processes for the bootstrap; all cores by default.
        **options: Those of `estimate` and `sample`.
    """
    settings, seed = SamplerSettings.take_from(options), require_seed(seed)
    level, problem = require_level(level), make_problem(data, method, **options)
    resampling = bootstrap if isinstance(bootstrap, Mapping) else {"replications": bootstrap}
    with shown(progress) as report:
        return Stages(
            problem=problem,
            settings=settings,
            seed=seed,
            resampling=None if bootstrap == 0 else resampling,
            sample=sample,
            checks=checks,
            feedback_path=feedback_path,
            level=level,
            title=title,
            workers=workers,
            progress=report,
        ).run()


def load(folder: str | PathLike[str]) -> Any:
    """Open the `Fit` saved in `folder`, or the `MonteCarlo` study that was given it as `out`.

    A built-in method's problem is set up again, so a fit's estimate can be bootstrapped anew.
    """
    path = Path(folder).expanduser()
    if path.is_file() and path.name not in (*FILES, SETTINGS_FILE, RECORDS_FILE):
        return load_fit(path)
    home = path.parent if path.is_file() else path
    if (home / SETTINGS_FILE).is_file() and not (home / "results.json").exists():
        return load_montecarlo(home)
    return load_fit(home / "results.json")


def prior_sensitivity(
    data: Any,
    method: str | None = None,
    *,
    widen: float = 2.0,
    level: float = 0.9,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Sample twice, the second time with every prior `widen` times as wide, and compare.

    By parameter: `median`, `lower` and `upper`; the same with the prefix `wider_`; and `shift`,
    the median's move as a share of the first interval's width. The other arguments are `sample`'s.
    """
    from lrrbayes.bayes.posterior import sample_posterior
    from lrrbayes.bayes.sensitivity import under_wider_priors

    if not widen > 0:
        raise SettingsError(f"widen must be a positive factor, not {widen!r}")
    settings, seed = SamplerSettings.take_from(options), require_seed(seed)
    problem, level = make_problem(data, method, **options), require_level(level)
    with shown() as report:
        posterior = sample_posterior(problem, solve(problem), settings, seed, report)
        return under_wider_priors(problem, posterior, settings, seed, widen, level, report)


def pymc_model(
    data: Any,
    method: str | None = None,
    *,
    step: str | None = None,
    given: Mapping[str, float] | None = None,
    **options: Any,
) -> Any:
    """One step's `pm.Model`: its priors, and its criterion as a potential.

    Args:
        data, method, **options: As in `sample`.
        step: The step's name; the first by default.
        given: Values of earlier steps' parameters; their posterior modes by default.
    """
    from lrrbayes.bayes.user import step_model

    settings = SamplerSettings.take_from(options)
    return step_model(make_problem(data, method, **options), settings, step, given or {})


def add_potential(
    data: Any,
    variables: Mapping[str, Any],
    method: str | None = None,
    *,
    step: str | None = None,
    **options: Any,
) -> Any:
    """Add one step's potential to your own `pm.Model`, inside its `with` block.

    Args:
        data, method, **options: As in `sample`.
        variables: A PyMC variable or a number for each of the step's free parameters, and of
            earlier steps'. Where an earlier one is a variable this step's moments feed back on it.
        step: The step's name; the first by default.
    """
    from lrrbayes.bayes.user import step_potential

    settings = SamplerSettings.take_from(options)
    return step_potential(make_problem(data, method, **options), settings, step, variables)


def moment_sensitivity(
    data: Any,
    params: Mapping[str, float],
    method: str | None = None,
    *,
    change: float = -0.1,
    **options: Any,
) -> pd.DataFrame:
    """Each implied moment's relative change when one parameter changes by the share `change`.

    These are Grammig and Schaub's Tables 4 and 5. `params` needs a value for every free parameter.
    NaN means that the model then has no solution.
    """
    problem = make_problem(data, method, **options).with_options(fixed=params)
    if missing := [p.name for p in problem.parameters if p.fixed is None]:
        raise SettingsError(f"params needs values for: {', '.join(missing)}")
    return moment_changes(problem, np.array([p.fixed for p in problem.parameters]), change)
