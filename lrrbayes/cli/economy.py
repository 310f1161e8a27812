"""The `solve`, `simulate` and `implications` commands."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lrrbayes.cli.common import (
    ASSETS_HELP,
    ECONOMY_HELP,
    Json,
    Level,
    Overwrite,
    Seed,
    Set,
    numbers,
    print_json,
    print_warnings,
)
from lrrbayes.cli.data import with_data
from lrrbayes.errors import NoSolutionError, SettingsError, StorageError

if TYPE_CHECKING:
    from lrrbayes.data.table import Data

Economy = Annotated[str, typer.Option(help=ECONOMY_HELP)]
Assets = Annotated[str | None, typer.Option(metavar="NAMES", help=ASSETS_HELP)]
Frequency = Annotated[str, typer.Option(help="The table's period: monthly, quarterly or annual.")]
Decisions = Annotated[str, typer.Option(help="The period to which the parameters refer.")]
PdBasis = Annotated[str, typer.Option(help="The dividends in zm: annual or period.")]
Dividends = Annotated[str, typer.Option(help="gd is growth of the flow, or of a trailing sum.")]
Global = Annotated[bool, typer.Option("--global", help="Solve without linearising.")]


def solve(
    changes: Set = None,
    economy: Economy = "bansal-yaron",
    frequency: Frequency = "monthly",
    decision_frequency: Decisions = "monthly",
    pd_basis: PdBasis = "annual",
    dividends: Dividends = "flow",
    as_json: Json = False,
    globally: Global = False,
    assets: Assets = None,
) -> None:
    """Solve an economy, from its paper's calibration."""
    from lrrbayes.implied import global_solution, solution

    params = numbers("--set", changes)
    timing: dict[str, Any] = {"decision_frequency": decision_frequency, "pd_basis": pd_basis}
    timing |= {"frequency": frequency, "dividends": dividends}
    table = f"a {frequency} table (pd_basis={pd_basis})"
    if globally and assets:
        raise SettingsError("the global solution prices the market alone; leave out --assets")
    exact = global_solution.solve_global(params, economy=economy) if globally else None
    record = {}
    texts = []
    try:
        solved = solution.solve(params, economy=economy, assets=assets)
    except NoSolutionError as error:
        if exact is None:
            raise
        if exact.status != "solved":
            raise NoSolutionError(f"{error}. {exact.warnings[0]}") from None
        print_warnings(["There is no log-linear solution, only a global one."])
    else:
        moments = solved.moments(**timing)
        print_warnings(solved.warnings)
        record = {**solved.to_dict(), "moments": moments.to_dict("index")}
        texts = [str(solved), f"Implied moments of {table}\n{_text(moments)}"]
    if exact is not None:
        print_warnings(exact.warnings)
        record["global"] = exact.to_dict()
        texts.append(str(replace(exact, warnings=[])))
        if exact.status == "solved":
            moments = exact.moments(**timing)
            record["global"]["moments"] = moments.to_dict("index")
            texts.append(f"Simulated moments of {table}, on the same shocks\n{_text(moments)}")
    if as_json:
        print_json(record)
    else:
        print("\n\n".join(texts))


def _text(moments: Any) -> str:
    return moments.to_string(float_format="{:.5g}".format)


def simulate(
    n: Annotated[int, typer.Option("--n", "-n", help="The number of rows.")] = 1000,
    out: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="The CSV file; standard output by default.")
    ] = None,
    changes: Set = None,
    economy: Economy = "bansal-yaron",
    frequency: Frequency = "monthly",
    decision_frequency: Decisions = "monthly",
    pd_basis: PdBasis = "annual",
    dividends: Dividends = "flow",
    seed: Seed = 0,
    overwrite: Overwrite = False,
    globally: Global = False,
    assets: Assets = None,
) -> None:
    """Simulate an economy into a table that fit reads back."""
    if out is not None and out.exists() and not overwrite:
        raise StorageError(f"{out} exists; choose another --out, or add --overwrite")
    from lrrbayes.implied import simulation

    data = simulation.simulate(
        n,
        numbers("--set", changes),
        economy=economy,
        seed=seed,
        frequency=frequency,
        decision_frequency=decision_frequency,
        pd_basis=pd_basis,
        dividends=dividends,
        assets=assets,
        solution="global" if globally else "log-linear",
    )
    print_warnings(data.warnings)
    if out is not None:
        data.to_csv(out)
        print(f"{data.source}: {n} {frequency} rows in {out}", file=sys.stderr)
    else:
        sys.stdout.write(data._csv())


@with_data
def implications(
    data: "Data",
    changes: Set = None,
    economy: Economy = "bansal-yaron",
    globally: Global = False,
    decision_frequency: Decisions = "monthly",
    samples: Annotated[int | None, typer.Option(help="How many; up to 1000 by default.")] = None,
    level: Level = 0.9,
    seed: Seed = 0,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX tables.")] = False,
    as_json: Json = False,
) -> None:
    """Set a calibration's moments, predictability, yields and premium beside the data's."""
    from lrrbayes.implied.implications import implications as tabulate

    tables = tabulate(
        data,
        numbers("--set", changes),
        economy=economy,
        solution="global" if globally else "log-linear",
        decision_frequency=decision_frequency,
        samples=samples,
        level=level,
        seed=seed,
    )
    print_warnings(tables.warnings)
    if as_json:
        print_json(tables.to_dict())
    else:
        print(tables.to_latex() if latex else replace(tables, warnings=[]))
