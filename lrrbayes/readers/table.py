"""Reading a user's table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from lrrbayes.core.messages import Message, Option, message_of
from lrrbayes.data.conventions import (
    DIVIDEND_BASES,
    EX_ANTE,
    KEEP,
    MISSING,
    PD_BASES,
    REFUSE,
    RISK_FREE_RATES,
    SERIES,
    SETTINGS,
)
from lrrbayes.data.findings import Finding
from lrrbayes.data.gaps import has_gaps, join
from lrrbayes.data.periods import PERIODS_PER_YEAR, Bound, Periods, frequency_of
from lrrbayes.data.table import Data, checked, narrowed
from lrrbayes.data.units import Units, parse_units
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.readers import rows
from lrrbayes.readers.columns import (
    dropped_columns,
    locate,
    note_further_columns,
    read_column,
    series_columns,
    series_of,
)
from lrrbayes.readers.files.dates import DATE_ORDERS
from lrrbayes.readers.files.layout import DATE_KEYS, Cells, find_header, key, table_under
from lrrbayes.readers.files.numbers import DECIMAL_MARKS, is_number, text_of
from lrrbayes.readers.files.sheets import FilePath, Sheet, frame_sheet, open_sheets
from lrrbayes.readers.files.timeline import timeline
from lrrbayes.readers.publishers import refuse_published

Source: TypeAlias = FilePath | pd.DataFrame | Data

_CHOICES = {
    "missing": MISSING,
    "frequency": PERIODS_PER_YEAR,
    "pd_basis": PD_BASES,
    "dividends": DIVIDEND_BASES,
    "risk_free": RISK_FREE_RATES,
    "date_order": DATE_ORDERS,
    "duplicates": rows.DUPLICATES,
    "decimal": (*DECIMAL_MARKS, *DECIMAL_MARKS.values()),
}


def read_data(
    source: Source | Sequence[Source],
    *,
    frequency: str | None = None,
    pd_basis: str | None = None,
    dividends: str | None = None,
    risk_free: str | None = None,
    columns: Mapping[str, str] | None = None,
    start: Bound = None,
    end: Bound = None,
    missing: str | None = None,
    exclude: Periods = None,
    units: Units = None,
    drop: Sequence[str] = (),
    date_order: str | None = None,
    duplicates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Data:
    """A checked table of `g`, `gd`, `rm`, `rf` and `zm`, or some of them, and any further series.

    A file's format is told from its content, and it may be zipped or gzipped. These need no option:

    - The usual headers, in any case and punctuation: `dc`, `gc`, `dlogc` or `consumption growth`
      for `g`; `dd`, `dlogd` or `dividend growth` for `gd`; `r_mkt`, `mkt_ret` or `market return`
      for `rm`; `rfree` or `risk-free rate` for `rf`; `pd`, `log_pd` or `ln_pd` for `zm`; and
      `year`, `quarter`, `month`, `period`, `yyyymm` or `observation_date` for `date`.
    - Any Unicode encoding or common code page, and commas, semicolons, tabs, bars or spaces as
      separators.
    - Decimal commas, thousands separators and percent signs: `0.5%` is 0.005.
    - A title above the header, blank rows, row numbers, and dated rows in any order. Remarks,
      totals and columns of text are left out, with a warning.
    - Dates such as `1947`, `1947Q2`, `Q2 1947`, `1947:2`, `19472`, `1947.25`, `1947-04`, `1947M4`,
      `194704`, `Apr 1947`, `1947-04-30` and `30/04/1947`, spreadsheet serial numbers, and a year
      and quarter in two columns. A day stands for the period that contains it. Of two readings,
      the one that makes the rows consecutive is used.

    Joined tables may come in any order, and any may lack a column. The time between two becomes
    empty rows at the higher frequency. Neighbours whose settings agree become one part, and a part
    that comes from a file needs 8 rows. Read a table by itself first to give it its own options.

    Args:
        source: A CSV, TSV, Excel, Stata or Parquet file, a DataFrame, or another `Data`. A list
            of these, of different periods and any frequencies, is joined; `start`, `end` and
            `exclude` then apply to the whole, and the other options to each.
        frequency: `monthly`, `quarterly` or `annual`. Needed only when there are no dates.
        pd_basis: Whether `zm` divides by a year's dividends (`annual`, the default) or the
            `period`'s.
        dividends: Whether `gd` is the growth of the period's `flow` (the default) or of a
            `trailing` twelve-month sum.
        risk_free: Whether `rf` is known at its period's start (`ex-ante`, the default) or is the
            bill's `realised` real return. It describes the column, and does not change it.
        columns: The header of each series that has no usual name, as `{"g": "cons", "date": "q"}`.
        start: The first period, as `"1947Q2"`.
        end: The last period.
        missing: `keep` accepts empty cells, and adds an empty row for each absent period. By
            default (`refuse`) these are errors, but a `Data` table, or a file that it wrote, keeps
            the gaps that it has.
        exclude: Periods to leave empty, as `["2020Q1:2021Q2", "1980"]`. A range includes its ends.
            Every row that shares a month with one is emptied, so `"2020"` empties four quarters.
            Those rows may be absent from the file, or hold anything.
        units: For columns that are not in logs and decimals per period, as `{"rf":
            "percent+annualised", "zm": "level"}`. The words are `percent`, `simple`, `gross`,
            `annualised`, `level` and `inverse`; `log` confirms a column as it is. A bare string
            applies to `g`, `gd`, `rm` and `rf`.
        drop: Columns to leave out.
        date_order: `dmy`, `mdy` or `ymd`, where the dates themselves do not tell.
        duplicates: Keep the `first` or `last` row of a repeated period.
        decimal: `point` or `comma`, where the numbers themselves do not tell.
        encoding: The text encoding, where it is neither Unicode nor detected rightly.
        sheet: The sheet, where several in a workbook hold a table.

    Returns:
        The table. Whatever was left out or looks suspect is in its `warnings`.

    Raises:
        DataError: The table is unusable or ambiguous. The message names each fault and its remedy.

    Examples:
        >>> import lrrbayes as lb
        >>> lb.datasets.us_annual().to_csv("annual.csv")
        >>> data = lb.read_data("annual.csv", start=1950)
        >>> len(data), data.frequency
        (70, 'annual')
    """
    given = {
        "frequency": frequency,
        "pd_basis": pd_basis,
        "dividends": dividends,
        "risk_free": risk_free,
    }
    options = given | {"date_order": date_order, "duplicates": duplicates, "decimal": decimal}
    options["missing"] = missing
    for option, value in options.items():
        require_known(option, [] if value is None else [value], _CHOICES[option])
    _require_shapes(columns, units, drop)
    mapping = dict(columns or {})
    drop = [drop] if isinstance(drop, str) else list(drop)
    if isinstance(source, list | tuple) or (isinstance(source, Data) and source.parts):
        options |= {"encoding": encoding, "sheet": sheet}
        tables = _read_each(source, drop, columns=columns, units=units, **options)
        return narrowed(join(tables), start, end, exclude)
    if isinstance(source, Data) and not (mapping or drop or units or missing == REFUSE):
        notes: list[str] = []
        settings = _settings(given, _stated_by(source), source.frame.index, "the table", notes)
        data = replace(source, **settings, warnings=(*source.warnings, *notes))
        return narrowed(data, start, end, exclude)

    cells, label = _cells(source, mapping, sheet, encoding)
    cells.decimal = DECIMAL_MARKS.get(decimal or "", decimal)
    skip = {i for header in drop for i in dropped_columns(cells, header)}
    cells.headers = ["(left out)" if i in skip else h for i, h in enumerate(cells.headers)]
    stated = _stated_in(cells, skip) | (_stated_by(source) if isinstance(source, Data) else {})
    date = locate(cells, mapping.pop("date"), "columns") if "date" in mapping else None
    index, date_columns = timeline(cells, date, date_order, frequency or stated.get("frequency"))
    settings = _settings(given, stated, index, cells.origin, cells.notes)
    if index is None:
        index = pd.RangeIndex(len(cells.rows))
    faults: list[Finding] = []
    positions = rows.ordered(cells, index, start, end, duplicates, faults)
    excused = rows.excluded_periods(cells, index[positions], exclude)
    positions = positions[~index[positions].isin(excused)]
    cells = cells.take(positions.tolist())

    series = series_columns(cells, mapping, skip | date_columns)
    headers = {name: cells.headers[i] for name, i in series.items()}
    declared = parse_units(units, headers)
    per_year = PERIODS_PER_YEAR[settings["frequency"]]
    values = {
        name: read_column(cells, i, name, declared.get(name, set()), per_year, faults)
        for name, i in series.items()
    }
    frame = pd.DataFrame({name: x for name, x in values.items() if x is not None}, index[positions])
    if (missing or stated.get("missing")) != KEEP:
        frame = rows.without_gaps(cells, frame, start, end, excused, faults)
        regular = not faults
    else:
        # A table that states its gaps has the rows that it means to.
        if "missing" not in stated:
            frame = rows.with_gaps(cells, frame, start, end, excused, faults)
        regular = True
    note_further_columns(cells, frame, declared)
    if regular:
        frame = rows.with_empty_rows(cells, frame, excused)
    if not isinstance(index, pd.PeriodIndex):
        frame = frame.reset_index(drop=True)
    confirmed = {name for name, words in declared.items() if words == {"log"}}
    if stated.get("units") == "log":
        confirmed |= set(SERIES)
    data = Data(frame, source=label, warnings=tuple(cells.notes), **settings)
    return checked(
        data, faults, rows=cells.rows, headers=headers, declared=declared, confirmed=confirmed
    )


def _read_each(sources: Sequence[Source] | Data, drop: list[str], **options: Any) -> list[Data]:
    """The tables to join. A column to drop may be absent from some of those already read."""
    given = [sources] if isinstance(sources, Data) else sources
    items = [part for item in given for part in (isinstance(item, Data) and item.parts) or [item]]
    if not items:
        raise DataError("the list of tables is empty; give one table or several")
    known = {name for item in items if isinstance(item, Data) for name in item.frame.columns}
    changes = drop or any(value not in (None, KEEP, {}) for value in options.values())
    tables = []
    for number, item in enumerate(items, 1):
        if isinstance(item, Data) and not changes:
            tables.append(item)
            continue
        absent = known.difference(item.frame.columns) if isinstance(item, Data) else set()
        try:
            tables.append(read_data(item, drop=[x for x in drop if x not in absent], **options))
        except (DataError, SettingsError) as error:
            error.args = (Message(f"table {number} of {len(items)}: ", message_of(error)),)
            raise
    return tables


def _require_shapes(columns: Any, units: Any, drop: Any) -> None:
    by_series = {} if isinstance(units, str) else units
    for name, value, example in (("columns", columns, "cons"), ("units", by_series, "percent")):
        try:
            set(dict(value or {}).values())  # Lists, unlike text, cannot be hashed.
        except (TypeError, ValueError):
            raise SettingsError(
                f"{name} must map each series to text, as g to {example!r}, not be {value!r}"
            ) from None
    if not isinstance(drop, Iterable):
        raise SettingsError(f"drop must be a list of headers, not {drop!r}")


def _cells(
    source: object, mapping: Mapping[str, str], sheet: str | None, encoding: str | None
) -> tuple[Cells, str]:
    """The source's table, and its name for reports."""
    if isinstance(source, Data):
        return table_under(frame_sheet(source.frame, "the table"), 0), source.source
    if isinstance(source, pd.DataFrame):
        return table_under(frame_sheet(source, "the DataFrame"), 0), "a DataFrame"
    if not isinstance(source, str | PathLike):
        raise DataError(f"data must be a path or a DataFrame, not a {type(source).__name__}")
    sheets = open_sheets(source, sheet=sheet, encoding=encoding)
    mapped = {key(header) for header in mapping.values()}

    def known(cell: object) -> bool:
        return isinstance(cell, str) and (bool(series_of(cell)) or key(cell) in mapped)

    found = [(page, *header) for page in sheets if (header := find_header(page, known))]
    most = max((count for *_, count in found), default=0)
    if most < 2 and not mapping:
        refuse_published(sheets, Path(source))
    if not found:
        raise DataError(_no_header(sheets, Path(source).name))
    best = [(page, row) for page, row, count in found if count == most]
    if len(best) > 1:
        listed = ", ".join(repr(page.name) for page, _ in best)
        problem = f"{Path(source).name} has tables in sheets {listed}"
        raise DataError(Message(problem, "; pass ", Option("sheet", "NAME")))
    cells = table_under(*best[0])
    for page in (page for page, _, count in found if 1 < count < most):
        note = f"read sheet {best[0][0].name!r}, not {page.name!r}; see "
        cells.notes.append(Message(note, Option("sheet")))
    return cells, Path(source).name


def _no_header(sheets: list[Sheet], name: str) -> str:
    dated = (row for page in sheets for row in page.head if set(map(key, row)) & set(DATE_KEYS))
    filled = (row for page in sheets for row in page.head if any(map(text_of, row)))
    row = next(dated, None) or next(filled, [])
    seen = ", ".join(repr(text_of(cell)[:30]) for cell in row[:12])
    return Message(
        f"{name} has no column named g, gd, rm, rf or zm (found: {seen or 'nothing'}); add a "
        "header row, or say which column is which, as in ",
        Option("columns", {"g": "HEADER"}),
    )


def _stated_by(data: Data) -> dict[str, str]:
    gaps = {"missing": KEEP} if has_gaps(data, SERIES) else {}
    return {name: getattr(data, name) for name in (*SETTINGS, "risk_free")} | gaps


def _stated_in(cells: Cells, skip: set[int]) -> dict[str, str]:
    """The settings that `Data.to_csv` writes as text columns, which are added to `skip`."""
    stated = {}
    for name in (*SETTINGS, "risk_free", "units", "missing"):
        column = cells.find(key(name))
        # A column of numbers is a series, however late they start: `risk_free` is a name of rf.
        if column is None or any(map(is_number, set(cells.columns[column]))):
            continue
        values = {text_of(cell).lower() for cell in set(cells.columns[column])} - {""}
        if name == "missing" and values != {KEEP}:
            continue  # A user's own remarks may have this header.
        choices = _CHOICES.get(name, ("log",))
        if len(values) != 1 or not values <= set(choices):
            problem = (
                f"{cells.origin}: column {name!r} holds {sorted(values)[:3]}, not one of "
                f"{', '.join(choices)} throughout"
            )
            raise DataError(Message(problem, "; correct it, or pass ", Option("drop", [name])))
        stated[name] = values.pop()
        skip.add(column)
    return stated


def _settings(
    given: Mapping[str, str | None],
    stated: Mapping[str, str],
    index: pd.Index | None,
    origin: str,
    notes: list[str],
) -> dict[str, Any]:
    """The table's conventions, from the options, the table and the defaults."""
    shown = frequency_of(index) if isinstance(index, pd.PeriodIndex) else None
    actual = shown or stated.get("frequency") or given["frequency"]
    if actual is None:
        raise DataError(
            Message(
                f"{origin} has no dates, so its frequency is unknown; pass ",
                Option("frequency", "monthly"),
                ", quarterly or annual, or name the date column with ",
                Option("columns", {"date": "HEADER"}),
            )
        )
    if given["frequency"] not in (None, actual):
        raise SettingsError(
            Message(
                Option("frequency", given["frequency"]),
                f" is given, but {origin} is {actual}; leave the option out, or make a table at "
                "that frequency with build_data or `lrrbayes data build`",
            )
        )
    if stated.get("frequency", actual) != actual:
        raise DataError(
            f"{origin} has {actual} dates, but its frequency column says {stated['frequency']}; "
            "correct one of them"
        )
    settings = {"frequency": actual}
    for name, default in (("pd_basis", "annual"), ("dividends", "flow"), ("risk_free", EX_ANTE)):
        settings[name] = given[name] or stated.get(name, default)
        if stated.get(name, settings[name]) != settings[name]:
            notes.append(f"{name}={given[name]!r} overrides {stated[name]!r}, stated by {origin}")
            if name == "risk_free":
                notes[-1] += (
                    ", but rf keeps its numbers; for the other rate, give risk_free to the bundled "
                    "table or to the build"
                )
    return settings
