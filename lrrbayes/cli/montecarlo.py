"""The `montecarlo` command."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from lrrbayes.cli.common import (
    Chains,
    DrawCount,
    Json,
    Level,
    Seed,
    Set,
    Tune,
    Workers,
    as_flag,
    given,
    numbers,
    print_json,
    print_warnings,
    progress_display,
    with_estimator,
)
from lrrbayes.errors import require_known

if TYPE_CHECKING:
    from lrrbayes.results.montecarlo import MonteCarlo


def _table(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel="The tables")


@with_estimator
def montecarlo(
    options: dict[str, Any],
    replications: Annotated[int, typer.Option(help="How many tables to simulate.")] = 200,
    n: Annotated[int | None, _table("N", "Rows in each (1000, or --like's).", "--n", "-n")] = None,
    changes: Set = None,
    frequency: Annotated[str | None, _table("F", "monthly (default), quarterly or annual.")] = None,
    pd_basis: Annotated[str | None, _table("B", "annual (default) or period.")] = None,
    dividends: Annotated[str | None, _table("D", "flow (default) or trailing.")] = None,
    like: Annotated[
        str | None, _table("DATA", "Take the layout of a table: a file, or a bundled one.")
    ] = None,
    inference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KINDS",
            help="sandwich (default), profile, bootstrap or posterior; join several with commas.",
        ),
    ] = None,
    level: Level = 0.9,
    rule: Annotated[
        str | None,
        typer.Option(
            help="Also print the estimates' mean, sd and quantiles under a rule for dropping "
            "replications: all, papers, interior, grammig-schaub or grammig-kuechlin."
        ),
    ] = None,
    bootstrap: Annotated[
        int | None, typer.Option(help="Bootstrap replications for each table (200).")
    ] = None,
    bootstrap_kind: Annotated[str | None, typer.Option(help="parametric or block.")] = None,
    draws: DrawCount = None,
    chains: Chains = None,
    tune: Tune = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Store each replication here; the same command resumes."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure an estimator's bias, RMSE and coverage on simulated tables."""
    from lrrbayes.bayes.settings import SamplerSettings
    from lrrbayes.data.table import with_spelling
    from lrrbayes.methods import options_of
    from lrrbayes.problem import Options
    from lrrbayes.readers.named import open_table
    from lrrbayes.replication import montecarlo as study
    from lrrbayes.results.montecarlo import RULES

    require_known("rule", [rule or "all"], RULES)
    method = options.pop("method")
    sampler = given(draws=draws, chains=chains, tune=tune)
    sampler |= {key: options.pop(key) for key in asdict(SamplerSettings()) if key in options}
    require_known(f"option of {method}", options, [*options_of(method), *Options.names()])
    kinds: Any = [kind.strip() for item in inference or ["sandwich"] for kind in item.split(",")]
    tables = given(frequency=frequency, pd_basis=pd_basis, dividends=dividends)
    if like is not None:
        tables = {"data": with_spelling(open_table(like, **tables), as_flag)}
    resampling: Any = given(replications=bootstrap, kind=bootstrap_kind)
    with progress_display() as progress:
        result = study.montecarlo(
            method,
            replications,
            n=n,
            params=numbers("--set", changes),
            inference=kinds,
            level=level,
            bootstrap=resampling,
            sampler=cast(Any, sampler),
            seed=seed,
            workers=workers,
            progress=progress,
            out=out,
            scheduler=scheduler,
            **tables,
            **options,
        )
    show(result, out, rule, as_json)


def show(result: "MonteCarlo", out: Path | None, rule: str | None, as_json: bool) -> None:
    """Print a study's summary, and write its tables and figure in `out`."""
    print_warnings(result.warnings)
    if as_json:
        print_json(result.to_dict(rule))
    else:
        print(result.summary(rule, warnings=False))
    if out is not None:
        from lrrbayes.report.montecarlo import write_results

        write_results(result, out, rule)
        print(f"Tables and densities: {out}", file=sys.stderr)
