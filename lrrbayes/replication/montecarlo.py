"""Monte Carlo studies of an estimator's accuracy and its intervals' coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from os import PathLike
from typing import Any, Unpack

from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.typing import Progress
from lrrbayes.errors import SettingsError, require_count, require_known, require_level
from lrrbayes.keywords import (
    BootstrapSettings,
    Dividends,
    Frequency,
    Inference,
    Method,
    MethodOptions,
    PdBasis,
    SamplerOptions,
    TableSource,
)
from lrrbayes.problem import Problem
from lrrbayes.problem.options import plain
from lrrbayes.replication.bootstrap import check_settings, choose_kind
from lrrbayes.replication.collection import STAGE, collect
from lrrbayes.replication.design import make_design
from lrrbayes.replication.engine import MAX_REPLICATIONS, repeat
from lrrbayes.replication.identity import conventions_of, fingerprint
from lrrbayes.replication.inference import Replication
from lrrbayes.replication.journal import FINGERPRINT, FIRST_STEP, NOTES, stored_settings
from lrrbayes.replication.resuming import moment_rule, with_stored_priors, with_stored_rule
from lrrbayes.results.fit import INFERENCES
from lrrbayes.results.montecarlo import MonteCarlo


def montecarlo(
    model: Problem | Method | None = None,
    replications: int = 200,
    *,
    n: int | None = None,
    params: Mapping[str, float] | None = None,
    inference: Inference | Sequence[Inference] = "sandwich",
    level: float = 0.9,
    data: TableSource | None = None,
    frequency: Frequency | None = None,
    pd_basis: PdBasis | None = None,
    dividends: Dividends | None = None,
    bootstrap: BootstrapSettings | None = None,
    sampler: SamplerOptions | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    **options: Unpack[MethodOptions],
) -> MonteCarlo:
    """Simulate many tables at known parameters, and estimate each one. The truth is no start.

    Args:
        model: A method's name (`gmm-smm` by default), or a `Problem` that can simulate.
        replications: How many tables.
        n: The rows in each: 1000, or as many as the given table has.
        params: True values. The rest are the economy's calibration, stochastic volatility included,
            for the long-run risk methods; and the estimate on the given table for any other model.
            They may differ from values that the estimator fixes.
        inference: Any of `sandwich`, `profile`, `bootstrap` and `posterior`.
        level: The intervals' nominal coverage.
        data: With a method's name, a table whose layout the simulated ones take.
        frequency: Without a table, the period of the simulated rows; see `simulate`.
        pd_basis: Without a table, as in `simulate`.
        dividends: Without a table, as in `simulate`.
        bootstrap: `replications`, `kind` and `block_length` for each table's bootstrap.
        sampler: Options of `sample`, such as `draws`, `chains` and `tune`.
        seed: The same seed gives the same tables, for any workers and kinds of inference.
        workers: How many processes; all usable cores by default.
        progress: Called with a stage's name, the replications done and their number.
        out: A folder that stores each finished replication. The same call resumes from it, and one
            with more replications extends it.
        scheduler: The address of a `dask.distributed` scheduler to run on.
        **options: The method's own options, and those of `Problem.with_options`.

    Returns:
        Every replication's estimates and intervals. Print it for bias, RMSE and coverage, or call
        its `to_frame`, `plot` or `to_latex`.

    Examples:
        >>> import lrrbayes as lb
        >>> study = lb.montecarlo("gmm-smm", 2, n=500, params={"gamma": 8}, workers=1)
        >>> study.replications, float(study.truth["gamma"])
        (2, 8.0)
    """
    require_count("replications", replications, 1, MAX_REPLICATIONS)
    level = float(require_level(level))
    kinds = _kinds(inference)
    resampling = _settings_of("bootstrap", bootstrap, "bootstrap" in kinds)
    sampling = _settings_of("sampler", sampler, "posterior" in kinds)
    stored = stored_settings(out)
    if "posterior" in kinds:
        require_known("sampler setting", sampling, asdict(SamplerSettings()))
        sampling = SamplerSettings(**with_stored_rule(sampling, stored)).to_dict()
    conventions = {"frequency": frequency, "pd_basis": pd_basis, "dividends": dividends}
    asked = make_design(model, data, n, params, conventions, dict(options))
    problem, notes = with_stored_priors(asked.problem, stored)
    design = replace(asked, problem=problem)
    trial = design.trial()
    if "bootstrap" in kinds:
        check_settings(trial, resampling, workers)
        resampling["kind"] = choose_kind(
            trial, resampling.get("kind"), resampling.get("block_length")
        )
        resampling.setdefault("replications", 200)

    names = [p.name for step in trial.steps for p in step.free]
    settings = {
        **asked.problem.describe(),
        "n": design.n,
        **conventions_of(trial),
        "truth": design.truth,
        FIRST_STEP: [p.name for p in trial.steps[0].free],
        "inference": kinds,
        "level": level,
        "bootstrap": plain(resampling),
        "sampler": plain(sampling),
        **moment_rule(sampling, out, replications),
    }
    notes += design.warnings
    records = repeat(
        Replication(design, names, kinds, level, resampling, sampling),
        replications,
        seed=seed,
        stage=STAGE,
        settings=lambda: {**settings, FINGERPRINT: fingerprint(trial, design.truth), NOTES: notes},
        workers=workers,
        progress=progress,
        out=out,
        scheduler=scheduler,
        warn=notes.extend,
    )
    return collect(dict(enumerate(records)), names, settings, int(seed), notes)


def _kinds(inference: str | Sequence[str]) -> list[str]:
    asked = [inference] if isinstance(inference, str) else inference
    if not (isinstance(asked, Sequence | set) and asked):
        raise SettingsError(f"inference must name one or more of: {', '.join(INFERENCES)}")
    require_known("kind of inference", asked, INFERENCES)
    return [kind for kind in INFERENCES if kind in asked]


def _settings_of(name: str, given: Mapping[str, Any] | None, used: bool) -> dict[str, Any]:
    if not (given is None or isinstance(given, Mapping)):
        raise SettingsError(f"{name} must be a dictionary of settings, not {given!r}")
    if given and not used:
        kind = "posterior" if name == "sampler" else name
        raise SettingsError(f"{name} settings would do nothing; add {kind} to the inference")
    return dict(given or {})
