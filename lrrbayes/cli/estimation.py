"""The `fit`, `estimate` and `run` commands."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lrrbayes.cli.common import (
    Chains,
    Digits,
    DrawCount,
    Json,
    Level,
    Overwrite,
    Seed,
    Tune,
    Workers,
    given,
    print_json,
    print_warnings,
    progress_display,
    with_estimator,
)
from lrrbayes.cli.data import with_data
from lrrbayes.errors import SettingsError, StorageError

if TYPE_CHECKING:
    from lrrbayes.data.table import Data
    from lrrbayes.results.fit import Fit
    from lrrbayes.results.race import Race

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]


def _print_concerns(warnings: list[str]) -> None:
    """Print the things to distrust on standard error, after the result."""
    from lrrbayes.report.concerns import concerns_text

    sys.stdout.flush()
    if warnings:
        width = min(shutil.get_terminal_size().columns, 120) if sys.stderr.isatty() else None
        print(f"\n{concerns_text(warnings, width)}", file=sys.stderr)


def _finish(result: "Fit | Race", out: Path, *, overwrite: bool, as_json: bool) -> None:
    from lrrbayes.report.findings import fit_text
    from lrrbayes.results.race import Race

    if as_json:
        print_json(result.to_dict())
    elif isinstance(result, Race):
        print(result.summary(warnings=False))
    else:
        print(fit_text(result, warnings=False))
    _print_concerns(result.warnings)
    print("Writing the report ...", file=sys.stderr, flush=True)
    try:
        result.save(out, overwrite=overwrite)
    except StorageError as error:
        if spare := _save_elsewhere(result):
            raise StorageError(f"{error}. The results are in {spare} instead; move them") from None
        raise
    print(f"Report: {out / 'report.html'}", file=sys.stderr)


def _save_elsewhere(result: "Fit | Race") -> str | None:
    """A new temporary folder that holds `result`, which would be lost when the command ends."""
    folder = None
    try:
        result.save(folder := tempfile.mkdtemp(prefix="lrrbayes-"))
    except OSError:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)
        return None
    return folder


@with_data
@with_estimator
def fit(
    data: "Data",
    options: dict[str, Any],
    out: Out,
    seed: Seed = 0,
    draws: DrawCount = None,
    chains: Chains = None,
    tune: Tune = None,
    posterior: Annotated[str | None, typer.Option(help="cut (default), joint or plug-in.")] = None,
    bootstrap: Annotated[int, typer.Option(help="Bootstrap replications; 0 for none.")] = 200,
    bootstrap_kind: Annotated[str | None, typer.Option(help="parametric or block.")] = None,
    checks: Annotated[
        bool, typer.Option(help="Run the identification and prior sensitivity checks.")
    ] = True,
    level: Level = 0.9,
    workers: Workers = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Estimate, bootstrap and sample a model, and write a report."""
    from lrrbayes import api
    from lrrbayes.storage.folder import require_writable

    require_writable(out, overwrite)
    own = given(draws=draws, chains=chains, tune=tune, posterior=posterior)
    own |= {"seed": seed, "checks": checks, "level": level, "workers": workers}
    own["bootstrap"] = bootstrap and given(replications=bootstrap, kind=bootstrap_kind)
    with progress_display() as progress:
        result = api.fit(data, **{**own, **options, "progress": progress})
    _finish(result, out, overwrite=overwrite, as_json=as_json)


@with_data
@with_estimator
def estimate(
    data: "Data",
    options: dict[str, Any],
    level: Level = 0.9,
    seed: Annotated[
        int | None, typer.Option(help="The seed of a method's simulated moments, if it has any.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print a LaTeX table.")] = False,
    digits: Digits = None,
    as_json: Json = False,
) -> None:
    """Estimate a model classically, with sandwich standard errors."""
    from lrrbayes import api
    from lrrbayes.errors import require_level
    from lrrbayes.methods import options_of

    require_level(level)
    if digits and not latex:
        raise SettingsError("--digits is for the LaTeX table; add --latex")
    if seed is not None and "simulation_seed" in options_of(options["method"]):
        options.setdefault("simulation_seed", seed)
    result = api.estimate(data, **options)
    if as_json:
        print_json(result.to_dict())
    elif latex:
        print(result.to_latex(level, digits=digits))
    else:
        print(result.summary(level, warnings=False))
    _print_concerns(result.warnings)


def run(
    study: Annotated[Path, typer.Argument(help="A study file, such as those in models/.")],
    out: Out,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table to use in place of the study's.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="A seed in place of the study's.")] = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run a study file: data, method and settings in one place."""
    from lrrbayes.storage.folder import require_writable
    from lrrbayes.study import Study

    plan = Study.read(study, data=data, seed=seed)
    if not plan.model_fields_set - {"seed"}:
        print_warnings([f"{study} names no method, data or options, so the defaults are run."])
    if "montecarlo" in plan.run:
        from lrrbayes.cli.montecarlo import show

        with progress_display() as progress:
            outcome = plan.run_montecarlo(out, workers, progress)
        show(outcome, out, plan.montecarlo.get("rule"), as_json)
        return
    require_writable(out, overwrite)
    with progress_display() as progress:
        result = plan.run_race(progress) if "race" in plan.run else plan.run_fit(workers, progress)
    _finish(result, out, overwrite=overwrite, as_json=as_json)
