"""The `data` commands, and the reading options that every command with a table shares."""

import functools
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lrrbayes.cli.common import Json, as_flag, flags_for, pairs, print_json, print_warnings
from lrrbayes.errors import DataError, SettingsError, StorageError

if TYPE_CHECKING:
    from lrrbayes.data.table import Data
    from lrrbayes.readers.publishers.contents import PublishedFile

app = typer.Typer(help="Describe a table, or build one from publishers' files.")


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the table")


def _read(
    table: Annotated[
        str | None,
        typer.Argument(
            metavar="DATA",
            help="A CSV, TSV, Excel, Stata or Parquet table, or the bundled us-quarterly "
            "(the default), us-annual, us-monthly or us-monthly-quarter-ends.",
        ),
    ] = None,
    frequency: Annotated[
        str | None,
        _option("--frequency", "F", "monthly, quarterly or annual; needed if there are no dates."),
    ] = None,
    pd_basis: Annotated[
        str | None,
        _option("--pd-basis", "B", "The dividends in zm: annual (the default) or period."),
    ] = None,
    dividends: Annotated[
        str | None,
        _option("--dividends", "D", "gd is growth of the flow (the default) or a trailing sum."),
    ] = None,
    risk_free: Annotated[
        str | None,
        _option("--risk-free", "R", "rf is ex-ante (the default), or the bill's realised return."),
    ] = None,
    start: Annotated[str | None, _option("--start", "PERIOD", "First period, as 1947Q2.")] = None,
    end: Annotated[str | None, _option("--end", "PERIOD", "Last period, as 2019Q4.")] = None,
    missing: Annotated[
        str | None,
        _option("--missing", "WHAT", "keep accepts empty cells and absent periods, as gaps."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        _option("--exclude", "PERIODS", "Leave these empty, as 2020Q1:2021Q2. Repeatable."),
    ] = None,
    join: Annotated[
        list[str] | None,
        _option("--join", "TABLE", "A later table, of any frequency, to join. Repeatable."),
    ] = None,
    join_at: Annotated[
        list[str] | None,
        _option("--join-at", "PERIOD", "Where each --join takes over, if the tables overlap."),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option("--column", "NAME=HEADER", "Which column holds a series, as g=dcons. Repeatable."),
    ] = None,
    drop: Annotated[
        list[str] | None, _option("--drop", "HEADER", "A column to leave out. Repeatable.")
    ] = None,
    units: Annotated[
        list[str] | None,
        _option(
            "--units",
            "NAME=UNITS",
            "log, percent, simple, gross, annualised, level or inverse, as rf=percent+annualised. "
            "Without NAME=, for g, gd, rm and rf. Repeatable.",
        ),
    ] = None,
    date_order: Annotated[
        str | None, _option("--date-order", "ORDER", "dmy or mdy, for dates like 01/04/1947.")
    ] = None,
    duplicates: Annotated[
        str | None, _option("--duplicates", "WHICH", "Keep a repeated period's first or last row.")
    ] = None,
    decimal: Annotated[
        str | None, _option("--decimal", "MARK", "point or comma, for numbers like 1,234.")
    ] = None,
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The text encoding, as cp1252.")
    ] = None,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
) -> "Data":
    """The table that the reading options describe."""
    from lrrbayes.data.table import with_spelling
    from lrrbayes.readers.named import open_table

    if join or join_at:
        tables = _spans([table, *(join or [])], join_at or [], start, end)
        read = functools.partial(_joined, tables)
    else:
        read = functools.partial(open_table, table)
    data = read(
        frequency=frequency,
        pd_basis=pd_basis,
        dividends=dividends,
        risk_free=risk_free,
        start=start,
        end=end,
        missing=missing,
        exclude=exclude or None,
        columns=pairs("--column", column or []),
        drop=drop or (),
        units=pairs("--units", [item if "=" in item else f"all={item}" for item in units or []]),
        date_order=date_order,
        duplicates=duplicates,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    return with_spelling(data, as_flag)


def _joined(tables: list[dict[str, Any]], **options: Any) -> "Data":
    """`open_joined`, with the remedy for an overlap that the command line has."""
    from lrrbayes.data.findings import Finding
    from lrrbayes.readers.named import open_joined

    try:
        return open_joined(tables, **options)
    except DataError as error:
        finding = error.args[0]
        if isinstance(finding, Finding) and finding.code == "tables-overlap":
            remedy = "say where the later one takes over, as in --join-at 1960"
            raise DataError(f"{finding.parts[0]}; {remedy}") from None
        raise


def _spans(
    sources: list[str | None], changes: list[str], start: str | None, end: str | None
) -> list[dict[str, Any]]:
    """Tables to join, oldest first, each with its share of the periods from `start` to `end`."""
    from lrrbayes.data.periods import from_months, months_named

    tables: list[dict[str, Any]] = [{"source": source} for source in sources]
    if changes and len(changes) != len(tables) - 1:
        raise SettingsError("give one --join-at for each --join, or none")
    for (earlier, later), period in zip(pairwise(tables), changes, strict=False):
        first, _ = months_named(period, "join_at")
        earlier["end"] = str(from_months([first - 1], "monthly")[0])
        later["start"] = period
    tables[0]["start"] = start
    tables[-1]["end"] = end
    return tables


# Replaces a command's `data` parameter by an optional DATA argument and the reading options.
with_data = flags_for("data", _read)


def _or_published(command: Callable[..., None]) -> Callable[..., None]:
    """Let `describe` show a publisher's file, which the other commands refuse."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        from lrrbayes.readers.publishers import PublishedFileError

        try:
            command(**arguments)
        except PublishedFileError as error:
            if error.source is None or arguments["plot"]:
                raise
            _show_published(error.source, arguments["as_json"])

    return wrapper


@app.command()
@_or_published
@with_data
def describe(
    data: "Data",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the series in a PNG, PDF or SVG file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what was read from a table or a publisher's file: span, means and deviations."""
    if plot is not None:
        from lrrbayes.report.canvas import save_figure

        save_figure(data.plot()[0].figure, plot)
    _show(data, as_json)


@app.command()
def build(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Files from BEA, FRED, Goyal-Welch, Shiller, CRSP, French or Lettau-Ludvigson.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="TABLE", help="The CSV file to write.")],
    frequency: Annotated[str, typer.Option(help="monthly, quarterly or annual.")] = "quarterly",
    start: Annotated[str | None, typer.Option(help="First period, as 1947Q2.")] = None,
    end: Annotated[str | None, typer.Option(help="Last period, as 2014Q4.")] = None,
    pd_basis: Annotated[
        str, typer.Option(help="The dividends in zm: annual or period.")
    ] = "annual",
    dividends: Annotated[
        str, typer.Option(help="trailing averages gd over a year, removing seasons; flow does not.")
    ] = "trailing",
    consumption: Annotated[
        str, typer.Option(help="shares weights the parts by spending; sum adds chained dollars.")
    ] = "shares",
    risk_free: Annotated[
        str, typer.Option(help="ex-ante forecasts the bill's real return; realised is that return.")
    ] = "ex-ante",
    deflator: Annotated[
        str, typer.Option(help="cpi, or consumption for the prices of nondurables and services.")
    ] = "cpi",
    instrument: Annotated[
        list[str] | None,
        typer.Option(help="A Goyal-Welch predictor or FRED series to add. Repeatable."),
    ] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Write the table even if it lacks some series.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace TABLE if it exists.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Build a table from publishers' files, and say which file supplied what."""
    from lrrbayes.data.table import with_spelling
    from lrrbayes.readers.build import build_data

    out = out.expanduser()
    if out.suffix.lower() in (".xlsx", ".xls", ".dta", ".parquet", ".tsv", ".zip", ".gz"):
        raise SettingsError(f"the table is written as CSV; pass --out {out.with_suffix('.csv')}")
    if out.resolve() in [file.expanduser().resolve() for file in files]:
        raise StorageError(f"--out {out} is one of the input files; choose another name")
    if out.is_file() and out.stat().st_size and not overwrite:
        raise StorageError(f"{out} exists; choose another --out, or pass --overwrite")
    data = build_data(
        files,
        frequency=frequency,
        start=start,
        end=end,
        pd_basis=pd_basis,
        dividends=dividends,
        consumption=consumption,
        instruments=instrument or (),
        partial=partial,
        risk_free=risk_free,
        deflator=deflator,
    )
    data.to_csv(out)
    if not as_json:
        typer.echo(f"{data.source}\n")
    _show(with_spelling(data, as_flag), as_json, supplied=data.source.splitlines())
    typer.echo(f"wrote {out}", err=True)


def _show_published(source: "PublishedFile", as_json: bool) -> None:
    import pandas as pd

    from lrrbayes.data.periods import coverage

    series = {
        name: {"span": coverage(s), "n": int(s.count()), "mean": s.mean(), "sd": s.std()}
        for name, s in source.contents().items()
    }
    table = pd.DataFrame.from_dict(series, orient="index")
    if as_json:
        print_json({"n": int(table["n"].max()), "publisher": source.publisher, "series": series})
    else:
        typer.echo(f"{source.file}: {source.publisher}")
        typer.echo(table.to_string(float_format="{:.4g}".format))


def _show(data: "Data", as_json: bool, **further: Any) -> None:
    from lrrbayes.data.table import SERIES

    print_warnings(data.warnings)
    if as_json:
        print_json(_summary(data) | further)
        return
    typer.echo(f"{data._heading()}\n{data.describe().to_string(float_format='{:.4g}'.format)}")
    if absent := [name for name in SERIES if name not in data.frame]:
        typer.echo(f"No {', '.join(absent)}; name a column with --column {absent[0]}=HEADER.")


def _summary(data: "Data") -> dict[str, Any]:
    index = data.frame.index
    dated = index.dtype.kind != "i"
    start = str(index[0]) if dated else None
    end = str(index[-1]) if dated else None
    if data.parts:
        whole = {"n": len(data), "start": start, "end": end, "warnings": data.warnings}
        return whole | {"parts": [_summary(part) for part in data.parts]}
    return {
        "n": len(data),
        "frequency": data.frequency,
        "start": start,
        "end": end,
        "pd_basis": data.pd_basis,
        "dividends": data.dividends,
        "risk_free": data.risk_free,
        "series": data.describe().to_dict("index"),
        "warnings": data.warnings,
    }
