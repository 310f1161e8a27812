"""Readers of national accounts, prices and rates: FRED, BEA, and Lettau and Ludvigson's cay."""

import re

import numpy as np

from lrrbayes.core.messages import Message, message_of
from lrrbayes.data.periods import frequency_of
from lrrbayes.errors import DataError
from lrrbayes.readers.files.dates import to_periods
from lrrbayes.readers.files.layout import Cells, find_header, header_with, key, table_under
from lrrbayes.readers.files.numbers import Place, find_decimal_mark, text_of, to_numbers
from lrrbayes.readers.files.sheets import Sheet
from lrrbayes.readers.files.timeline import dated
from lrrbayes.readers.publishers.contents import PublishedFile

# Quantity: the factor that brings it to common units, and its FRED series.
_FRED = {
    "real nondurables": (1, "DNDGRA3Q086SBEA DNDGRA3M086SBEA DNDGRA3A086NBEA PCNDGC96 PCENDC96"),
    "real services": (1, "DSERRA3Q086SBEA DSERRA3M086SBEA DSERRA3A086NBEA PCESVC96 PCESC96"),
    "real nondurables per capita": (1, "A796RX0Q048SBEA A796RX0A048NBEA"),
    "real services per capita": (1, "A797RX0Q048SBEA A797RX0A048NBEA"),
    "nominal nondurables": (1000, "PCND PCNDA PCEND"),
    "nominal services": (1000, "PCESV PCESVA PCES"),
    "population": (1, "B230RC0Q173SBEA B230RC0A052NBEA POPTHM"),
    "cpi": (1, "CPIAUCSL CPIAUCNS"),
    "bill rate": (0.01, "TB3MS"),
}
_FRED_CODES = {
    code: (name, factor) for name, (factor, codes) in _FRED.items() for code in codes.split()
}
# ALFRED ends a header with the date of its release.
_VINTAGE = re.compile(r"_\d{8}$")
_BEA_CODES = {
    "DNDGRA": "real nondurables",
    "DSERRA": "real services",
    "DNDGRC": "nominal nondurables",
    "DSERRC": "nominal services",
    "B230RC": "population",
    "A796RX": "real nondurables per capita",
    "A797RX": "real services per capita",
}
# The NIPA tables that hold those series. A workbook's hundreds of other sheets are not opened.
_BEA_TABLES = re.compile("T(10103|10105|20100|20303|20305|20600|20803|20805|70100)")


def read_fred(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """A download of one or more series, headed `DATE` or `observation_date`.

    Each series has its own frequency. ALFRED's headers end in a vintage; the latest is taken.
    """
    source = PublishedFile(file, "FRED")
    for sheet in sheets:
        found = find_header(sheet, lambda cell: key(cell) in ("date", "observationdate"))
        if found is None:
            continue
        headers = [text_of(cell) for cell in sheet.head[found[0]] if text_of(cell)]
        coded = all(re.fullmatch("[A-Z][A-Z0-9_]{2,}", code) for code in headers[1:])
        known = any(_VINTAGE.sub("", code).upper() in _FRED_CODES for code in headers)
        if not known and not (coded and headers[0] in ("DATE", "observation_date")):
            continue
        _add_fred_table(source, table_under(sheet, found[0]))
    return source if source.series else None


def _add_fred_table(source: PublishedFile, cells: Cells) -> None:
    # FRED does not group thousands, so the only mark in a number is its decimal mark.
    commas = any("," in text_of(column[0]) for column in cells.columns)
    cells.usual_decimal = cells.usual_decimal or ("," if commas else ".")
    undated = []
    for column, header in sorted(enumerate(cells.headers), key=lambda h: _age(h[1])):
        code = _VINTAGE.sub("", header)
        if key(code) in ("", "date", "observationdate") or not cells.is_numeric(column):
            continue
        values = cells.numbers(column)
        # A quarterly series beside a monthly one is blank in two rows of three, so each is dated
        # by the rows in which it has values.
        known = np.flatnonzero(~np.isnan(values))
        try:
            index = dated(cells.take(known.tolist()))
        except DataError as error:
            if code.upper() in _FRED_CODES:
                raise
            undated.append(error)
            source.notes.append(Message(f"left out {header}: ", message_of(error)))
            continue
        name, factor = _FRED_CODES.get(code.upper(), (code.lower(), 1))
        source.add(name, values[known] * factor, index)
        source.codes.setdefault(name, code.upper())
        if code != header:  # Each vintage is also an instrument of its own.
            source.add(header.lower(), values[known], index)
        if name in ("cpi", "bill rate") and frequency_of(index) != "monthly":
            source.notes.append(
                f"{source.file}: {code} is taken as each period's last month, but FRED averages "
                "unless told otherwise; the monthly series is safer"
            )
    if undated and not source.series:
        raise undated[0]


def _age(header: str) -> int:
    """A sort key that puts the latest of ALFRED's vintages first."""
    return -int(header[-8:]) if _VINTAGE.search(header) else 0


def read_per_capita(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """BEA's real per-capita series under the headers `Nondurables` and `Services`."""
    for sheet in sheets:
        header = header_with(sheet, ("nondurables", "services"))
        if header is None:
            continue
        words = "".join(key(cell) for row in sheet.head[: header + 1] for cell in row)
        if "real" in words and "percapita" in words:
            cells = table_under(sheet, header)
            source = PublishedFile(file, "BEA per-capita series", rank=1)
            index = dated(cells)
            for name in ("nondurables", "services"):
                source.add_column(f"real {name} per capita", cells, name, index)
            return source
    return None


def read_bea(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """A NIPA section workbook, or one of its sheets: periods run across, series codes down."""
    named = [sheet for sheet in sheets if re.fullmatch(r"T\w{5,6}-[AQM]", sheet.name)]
    source = PublishedFile(file, "BEA NIPA", rank=-1)
    recognised = bool(named)
    for sheet in [s for s in named if _BEA_TABLES.match(s.name)] if named else sheets:
        header = header_with(sheet, ("line",))
        above = " ".join(text_of(cell) for row in sheet.head[: header or 0] for cell in row[:3])
        if header is not None and "Bureau of Economic Analysis" in above:
            recognised = True
            _add_bea_table(source, sheet, header, 1000 if "Billions of dollars" in above else 1)
    if recognised and not source.series:
        raise DataError(
            f"{file} is a BEA table without the coded series of consumption or population; "
            "download the workbook of NIPA section 2 (Section2All_xls.xlsx)"
        )
    return source if recognised else None


def _add_bea_table(source: PublishedFile, sheet: Sheet, header: int, to_millions: int) -> None:
    lines = [
        (number, row)
        for number, row in enumerate(sheet.rows, start=1)
        if len(row) > 3 and text_of(row[2]) in _BEA_CODES
    ]
    if not lines:
        return
    periods = [cell for cell in sheet.rows[header][3:] if text_of(cell)]
    columns = range(4, 4 + len(periods))
    index, _ = to_periods(periods, Place(f"{sheet.origin}, row {header + 1}", "column", columns))
    for number, row in lines:
        name = _BEA_CODES[text_of(row[2])]
        cells = [*row[3:], *[None] * len(index)][: len(index)]
        mark = find_decimal_mark(cells) or "."
        values = to_numbers(cells, mark, Place(f"{sheet.origin}, row {number}", "column", columns))
        source.add(name, values * (to_millions if name.startswith("nominal") else 1), index)


def read_cay(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """Lettau and Ludvigson's file, whose last header is the formula of cay."""
    for sheet in sheets:
        for header, row in enumerate(sheet.head):
            keys = [key(cell) for cell in row if key(cell)]
            cay = [k for k in keys if k.startswith("cay")]
            if len(cay) == 1 and ({"c", "y"} <= set(keys) or (len(keys) == 2 and keys[1] == "cay")):
                cells = table_under(sheet, header)
                source = PublishedFile(file, "Lettau and Ludvigson", by_default=("cay",))
                source.add_column("cay", cells, cay[0], dated(cells))
                return source
    return None
