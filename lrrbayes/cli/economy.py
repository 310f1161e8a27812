"""The `solve` and `simulate` commands."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lrrbayes.cli.common import (
    ECONOMY_HELP,
    Json,
    Overwrite,
    Seed,
    Set,
    numbers,
    print_json,
    print_warnings,
)
from lrrbayes.errors import StorageError

Economy = Annotated[str, typer.Option(help=ECONOMY_HELP)]
Frequency = Annotated[str, typer.Option(help="The table's period: monthly, quarterly or annual.")]
Decisions = Annotated[str, typer.Option(help="The period to which the parameters refer.")]
PdBasis = Annotated[str, typer.Option(help="The dividends in zm: annual or period.")]
Dividends = Annotated[str, typer.Option(help="gd is growth of the flow, or of a trailing sum.")]


def solve(
    changes: Set = None,
    economy: Economy = "bansal-yaron",
    frequency: Frequency = "monthly",
    decision_frequency: Decisions = "monthly",
    pd_basis: PdBasis = "annual",
    dividends: Dividends = "flow",
    as_json: Json = False,
) -> None:
    """Solve a long-run risk economy, from its paper's calibration."""
    from lrrbayes.economies.longrun import solution

    solved = solution.solve(numbers("--set", changes), economy=economy)
    moments = solved.moments(
        frequency, decision_frequency=decision_frequency, pd_basis=pd_basis, dividends=dividends
    )
    print_warnings(solved.warnings)
    if as_json:
        print_json({**solved.to_dict(), "moments": moments.to_dict("index")})
        return
    print(solved)
    print(f"\nImplied moments of a {frequency} table (pd_basis={pd_basis})")
    print(moments.to_string(float_format="{:.5g}".format))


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
) -> None:
    """Simulate a long-run risk economy into a table that fit reads back."""
    if out is not None and out.exists() and not overwrite:
        raise StorageError(f"{out} exists; choose another --out, or add --overwrite")
    from lrrbayes.economies.longrun import simulation

    data = simulation.simulate(
        n,
        numbers("--set", changes),
        economy=economy,
        seed=seed,
        frequency=frequency,
        decision_frequency=decision_frequency,
        pd_basis=pd_basis,
        dividends=dividends,
    )
    print_warnings(data.warnings)
    if out is not None:
        data.to_csv(out)
        print(f"{data.source}: {n} {frequency} rows in {out}", file=sys.stderr)
    else:
        sys.stdout.write(data._csv())
