"""The columns of a user's table: which is which series, and their numbers."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option, message_of
from lrrbayes.core.typing import Array
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import row_name
from lrrbayes.data.units import to_log_decimal, units_option
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.readers.files.layout import Cells, key
from lrrbayes.readers.files.numbers import has_percent_signs, is_number, text_of

# The usual headers of each series, as keys.
_ALIASES = {
    "g": "dc gc cg δc deltac dlogc dlnc dcons consgrowth consumptiongrowth",
    "gd": "dd δd deltad dlogd dlnd ddiv divgrowth dividendgrowth",
    "rm": "rmkt rmarket logrm mktret marketret marketreturn",
    "rf": "rfree logrf riskfree riskfreerate",
    "zm": "pd logpd lnpd lpd pdratio logpdratio logpricedividend logpricedividendratio",
}
_SERIES_OF = {alias: name for name, text in _ALIASES.items() for alias in (name, *text.split())}
# What French, CRSP and statistical packages write for a missing value.
_MISSING_CODES = (-99.99, -999, -9999)
# A header may end in its units, as `Rf (log)` does.
_UNIT_SUFFIX = re.compile(r"\s*[(\[](%|percent|log|real|decimal|[ ,])+[)\]]$", re.IGNORECASE)


def series_of(header: object) -> str | None:
    """The series that a header usually means."""
    return _SERIES_OF.get(key(_UNIT_SUFFIX.sub("", text_of(header))))


def locate(cells: Cells, header: str, option: str) -> int:
    """The column that the user means by `header`: an exact match, else one apart from case."""
    for same in (lambda h: h == header, lambda h: key(h) == key(header) != ""):
        found = [i for i, candidate in enumerate(cells.headers) if same(candidate)]
        if len(found) > 1:
            raise DataError(f"{cells.origin} has several columns {header!r}; rename all but one")
        if found:
            return found[0]
    require_known("column", [header], filter(None, cells.headers))
    raise SettingsError(Message(Option(option), " needs a column's name"))


def dropped_columns(cells: Cells, name: str) -> list[int]:
    """The columns to leave out for `name`, which is a header or a series."""
    found = [i for i, header in enumerate(cells.headers) if header == name]
    found = found or [i for i, h in enumerate(cells.headers) if series_of(h) == name]
    return found or [locate(cells, name, "drop")]


def _assign(cells: Cells, mapping: Mapping[str, str], skip: Collection[int]) -> dict[str, int]:
    """The column of each series: the five in their order, then the others under their headers."""
    for name, header in mapping.items():
        if header in _ALIASES and header not in cells.headers and name in cells.headers:
            option = Option("columns", {header: name})
            raise SettingsError(Message("the series' name comes first: pass ", option))
    chosen = {name: locate(cells, header, "columns") for name, header in mapping.items()}
    if len(set(chosen.values())) < len(chosen):
        raise SettingsError(
            Message(Option("columns"), " gives one column two names; use each column once")
        )
    free = [i for i in range(len(cells.headers)) if i not in skip and i not in chosen.values()]
    for name in (name for name in _ALIASES if name not in chosen):
        found = [i for i in free if series_of(cells.headers[i]) == name]
        found = [i for i in found if cells.headers[i].lower() == name] or found
        if len(found) > 1:
            first, second = (cells.headers[i] for i in found[:2])
            problem = f"{cells.origin}: columns {first!r} and {second!r} could both be {name}"
            if first == second:
                raise DataError(f"{problem}; rename one")
            raise DataError(Message(problem, "; pass ", Option("columns", {name: first})))
        if found:
            chosen[name] = found[0]
    explicit = set(chosen)
    for i in (i for i in free if i not in chosen.values() and cells.headers[i]):
        header = cells.headers[i]
        if header in explicit:
            other = cells.headers[chosen[header]]
            if other != header:
                cells.notes.append(f"column {header!r} was left out: {other!r} takes its name")
                continue
        if chosen.setdefault(header, i) != i:
            raise DataError(f"{cells.origin} has several columns {header!r}; rename all but one")
    return {name: chosen[name] for name in _ALIASES if name in chosen} | chosen


def series_columns(cells: Cells, mapping: Mapping[str, str], skip: set[int]) -> dict[str, int]:
    """The column of each series; text columns are left out with a note."""
    series = _assign(cells, mapping, skip)
    if not set(series) & set(SERIES):
        found = ", ".join(map(repr, list(series)[:12]))
        problem = f"{cells.origin} has no column named g, gd, rm, rf or zm (found: {found})"
        raise DataError(Message(problem, "; name them, as in ", Option("columns", {"g": "HEADER"})))
    left_out = []
    for i in (i for i, header in enumerate(cells.headers) if not header and i not in skip):
        numeric = [at for at, cell in enumerate(cells.columns[i]) if is_number(cell)]
        if numeric:
            raise DataError(
                f"{cells.where(i)(numeric[0])}: a number under no header; name that column, or "
                "look for a stray separator in that row"
            )
        left_out.append(f"number {i + 1}")
    for name, i in list(series.items()):
        if not (name in SERIES or name in mapping or cells.is_numeric(i)):
            left_out.append(repr(name))
            del series[name]
    if left_out:
        cells.notes.append(f"left out columns that hold no numbers: {', '.join(left_out)}")
    return series


def read_column(
    cells: Cells, column: int, name: str, units: set[str], per_year: int, faults: list[Finding]
) -> Array | None:
    """A column in logs and decimals per period; or None, with the reason added to `faults`."""
    try:
        raw = cells.numbers(column)
    except DataError as error:
        faults.append(Finding("not-a-number", name, message_of(error), fatal=True))
        return None
    if name in SERIES and np.isnan(raw).all():
        problem = f"{cells.origin}: column {name!r} has no values"
        remedy = (
            "fill it in (a formula needs its workbook saved by a spreadsheet program), or pass "
        )
        faults.append(Finding("empty", name, problem, remedy, Option("drop", [name]), fatal=True))
        return None
    if "percent" in units and has_percent_signs(cells.columns[column]):
        units = units - {"percent"}
    values = to_log_decimal(raw, units, per_year)
    if np.isinf(values).any():
        at = int(np.isinf(values).argmax())
        place = cells.where(column)(at)
        problem = Message(
            f"{place}: {raw[at]:.6g} has no logarithm under ", units_option(name, units)
        )
        remedy = "correct the value or the units"
        faults.append(Finding("no-logarithm", name, problem, remedy, fatal=True))
        return None
    return values


def note_further_columns(cells: Cells, frame: pd.DataFrame, declared: dict[str, set[str]]) -> None:
    """Note the columns beyond the five series that have gaps, or were left unconverted."""
    further = [name for name in frame.columns if name not in SERIES]
    for name in further:
        for what, found in (
            ("missing values", frame[name].isna().to_numpy()),
            ("what may be missing-value codes", frame[name].isin(_MISSING_CODES).to_numpy()),
        ):
            if found.any():
                first = row_name(frame.index, cells.rows, int(found.argmax()))
                cells.notes.append(f"column {name!r} has {what} ({found.sum()}), first in {first}")
    unconverted = [name for name in further if name not in declared]
    if unconverted and any(declared.get(name, {"log"}) != {"log"} for name in ("g", "rm")):
        listed = ", ".join(unconverted[:5]) + (" and others" if len(unconverted) > 5 else "")
        note = f" does not name {listed}, which stay as they are"
        cells.notes.append(Message(Option("units"), note))
