"""The main entry points."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.sensitivity import moment_changes
from lrrbayes.classical.solve import solve
from lrrbayes.core.progress import shown
from lrrbayes.core.typing import Progress
from lrrbayes.errors import SettingsError, require_level, require_seed
from lrrbayes.keywords import (
    BootstrapSettings,
    EstimateOptions,
    Method,
    ProblemSource,
    SampleOptions,
)
from lrrbayes.methods import make_problem
from lrrbayes.replication.collection import load_montecarlo
from lrrbayes.replication.journal import RECORDS_FILE, SETTINGS_FILE
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit
from lrrbayes.results.montecarlo import MonteCarlo
from lrrbayes.results.race import Race
from lrrbayes.stages import Stages
from lrrbayes.storage.fits import load_fit
from lrrbayes.storage.folder import FILES


def estimate(
    data: ProblemSource, method: Method | None = None, **options: Unpack[EstimateOptions]
) -> Estimate:
    """Estimate a model classically, with sandwich standard errors. No start values are needed.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        **options: The method's own, such as `economy` and `decision_frequency`; those of any
            problem, such as `fixed`, `bounds`, `priors`, `drop`, `weighting` and `covariance` (see
            `Problem.with_options`); and the table's `frequency`, `pd_basis`, `dividends` and
            `risk_free` (see `read_data`).

    Returns:
        The estimates in `params`, with their errors, the steps' tests and `warnings`. Print it, or
        call its `summary`, `profile`, `bootstrap` or `to_latex`.

    Examples:
        >>> import lrrbayes as lb
        >>> result = lb.estimate(lb.datasets.us_annual(), fixed={"psi": 1.5})
        >>> list(result.steps), float(result.params["psi"])
        (['macro', 'preferences'], 1.5)
        >>> list(result.interval(0.95))
        ['lower', 'upper']
    """
    problem = make_problem(data, method, **options)
    return Estimate.of(problem, solve(problem))


def sample(
    data: ProblemSource,
    method: Method | None = None,
    *,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> Any:
    """Sample the quasi-posterior; by default the cut, with 4 chains of 1000 draws.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        seed: The same seed gives the same draws.
        progress: Called with a stage's name, the units done and the units in all. By default
            a terminal or Jupyter shows bars.
        **options: Those of `estimate`, `priors` among them, and the sampler's: `draws`, `tune`,
            `chains`, `posterior`, `feedback`, `misfit`, `conditional`, `sampler`, `target_accept`,
            `learning_rate`, `widen_for_misfit` and `correlated_steps` (docs/sampling.md).

    Returns:
        What ArviZ takes: `InferenceData` with ArviZ 0.23, a `DataTree` with ArviZ 1. Its
        `posterior.attrs["warnings"]` is a JSON list of what to distrust.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> lb.sample(problem, draws=100, chains=2).posterior["mu"].shape
        (2, 100)
    """
    from lrrbayes.bayes.posterior import sample_posterior

    (settings, rest) = SamplerSettings.split(options)
    seed = require_seed(seed)
    problem = make_problem(data, method, **rest)
    with shown(progress) as report:
        return sample_posterior(problem, solve(problem), settings, seed, report)


def fit(
    data: ProblemSource,
    method: Method | None = None,
    *,
    seed: int = 0,
    bootstrap: int | BootstrapSettings = 200,
    sample: bool = True,
    checks: bool = True,
    feedback_path: bool = False,
    robustness: bool = False,
    level: float = 0.9,
    title: str = "",
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[SampleOptions],
) -> Fit:
    """Estimate, bootstrap and sample a model, ready to be compared, saved and reported.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        seed: The same seed gives the same result.
        bootstrap: The number of replications, zero for none, or a dictionary with any of
            `replications`, `kind` and `block_length`.
        sample: Whether to sample the quasi-posterior.
        checks: Whether to profile the criterion, adopting any lower minimum, and to study
            identification and, unless Metropolis runs, prior sensitivity.
        feedback_path: Whether to add a shorter run of `feedback_path` to the exhibits.
        robustness: Whether to run `robustness`, and warn of each estimate that does not hold.
        level: The intervals' probability.
        title: The report's heading.
        workers: Processes for the bootstrap; all cores by default.
        progress: As in `sample`.
        **options: Those of `estimate` and `sample`.

    Returns:
        The estimate, each kind of interval, and the checks. Print it, or call its `compare`,
        `to_latex`, `report` or `save`.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> result = lb.fit(problem, draws=100, bootstrap=20, workers=1)
        >>> round(float(result.compare().loc["mu", "posterior_median"]), 2)
        0.02
        >>> result.report("report.html")
    """
    (settings, rest) = SamplerSettings.split(options)
    seed = require_seed(seed)
    level = require_level(level)
    problem = make_problem(data, method, **rest)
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
            robustness=robustness,
            level=level,
            title=title,
            workers=workers,
            progress=report,
        ).run()


def load(folder: str | PathLike[str]) -> Fit | MonteCarlo | Race:
    """Open the `Fit` or `Race` saved in `folder`, or the `MonteCarlo` study that had it as `out`.

    A built-in method's problem is set up again, with your own `Economy` if it had one, so a fit's
    estimate can be bootstrapped anew.

    Args:
        folder: The folder, or any of the files in it.

    Returns:
        The `Fit`, the `Race` or the `MonteCarlo` study.

    Raises:
        StorageError: The files are missing or damaged, or come from a later release.

    Examples:
        >>> import lrrbayes as lb
        >>> quick = lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False)
        >>> quick.save("results")
        >>> lb.load("results").estimate.n
        89
    """
    path = Path(folder).expanduser()
    if path.is_file() and path.name not in (*FILES, SETTINGS_FILE, RECORDS_FILE):
        return load_fit(path)
    home = path.parent if path.is_file() else path
    if (home / SETTINGS_FILE).is_file() and not (home / "results.json").exists():
        return load_montecarlo(home)
    return load_fit(home / "results.json")


def prior_sensitivity(
    data: ProblemSource,
    method: Method | None = None,
    *,
    widen: float = 2.0,
    level: float = 0.9,
    seed: int = 0,
    **options: Unpack[SampleOptions],
) -> pd.DataFrame:
    """Sample twice, the second time with wider priors, and compare.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        widen: How many times as wide every prior is in the second run.
        level: The intervals' probability.
        seed: The same seed gives the same result.
        **options: Those of `sample`.

    Returns:
        By parameter: `median`, `lower` and `upper`; the same with the prefix `wider_`; and `shift`,
        the median's move as a share of the first interval's width.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> bool(abs(lb.prior_sensitivity(problem, draws=200).loc["mu", "shift"]) < 0.2)
        True
    """
    from lrrbayes.bayes.posterior import sample_posterior
    from lrrbayes.bayes.sensitivity import under_wider_priors

    if not widen > 0:
        raise SettingsError(f"widen must be a positive factor, not {widen!r}")
    (settings, rest) = SamplerSettings.split(options)
    seed = require_seed(seed)
    problem = make_problem(data, method, **rest)
    level = require_level(level)
    with shown() as report:
        posterior = sample_posterior(problem, solve(problem), settings, seed, report)
        return under_wider_priors(problem, posterior, settings, seed, widen, level, report)


def pymc_model(
    data: ProblemSource,
    method: Method | None = None,
    *,
    step: str | None = None,
    given: Mapping[str, float] | None = None,
    **options: Unpack[SampleOptions],
) -> Any:
    """One step's `pm.Model`: its priors, and its criterion as a potential.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        step: The step's name; the first by default.
        given: Values of earlier steps' parameters; their posterior modes by default.
        **options: Those of `sample`.

    Returns:
        The model, for `pm.sample` or to extend.

    Examples:
        >>> import lrrbayes as lb
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> "mu" in lb.pymc_model(problem).named_vars
        True
    """
    from lrrbayes.bayes.user import step_model

    settings, rest = SamplerSettings.split(options)
    return step_model(make_problem(data, method, **rest), settings, step, given or {})


def add_potential(
    data: ProblemSource,
    variables: Mapping[str, Any],
    method: Method | None = None,
    *,
    step: str | None = None,
    **options: Unpack[SampleOptions],
) -> Any:
    """Add one step's potential to your own `pm.Model`, inside its `with` block.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        variables: A PyMC variable or a number for each of the step's free parameters, and of
            earlier steps'. Where an earlier one is a variable this step's moments feed back on it.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        step: The step's name; the first by default.
        **options: Those of `sample`.

    Returns:
        The `pm.Potential`.

    Examples:
        >>> import lrrbayes as lb
        >>> import pymc as pm
        >>> growth = lb.datasets.us_annual().frame[["g"]]
        >>> mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=0.1))
        >>> problem = lb.Problem.from_moments(lambda p, table: table - p["mu"], growth, [mean])
        >>> with pm.Model() as model:
        ...     potential = lb.add_potential(problem, {"mu": pm.Normal("mu", 0.02, 0.01)})
        >>> len(model.potentials)
        1
    """
    from lrrbayes.bayes.user import step_potential

    settings, rest = SamplerSettings.split(options)
    return step_potential(make_problem(data, method, **rest), settings, step, variables)


def moment_sensitivity(
    data: ProblemSource,
    params: Mapping[str, float],
    method: Method | None = None,
    *,
    change: float = -0.1,
    **options: Unpack[EstimateOptions],
) -> pd.DataFrame:
    """Each implied moment's relative change when one parameter changes.

    These are Grammig and Schaub's Tables 4 and 5.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        params: A value for every free parameter.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        change: The share by which each parameter changes in turn.
        **options: Those of `estimate`.

    Returns:
        The relative changes, by moment and parameter. NaN means that the model then has no
        solution.

    Examples:
        >>> import lrrbayes as lb
        >>> table = lb.moment_sensitivity(lb.simulate(1000), lb.solve().params)
        >>> round(float(table.loc["mean g", "mu_c"]), 2)
        -0.1
    """
    problem = make_problem(data, method, **options).with_options(fixed=params)
    if missing := [p.name for p in problem.parameters if p.fixed is None]:
        raise SettingsError(f"params needs values for: {', '.join(missing)}")
    return moment_changes(problem, np.array([p.fixed for p in problem.parameters]), change)
