"""Reading a panel of output or consumption per head, years by country."""

from pathlib import Path

import pandas as pd

from lrrbayes.errors import DataError, require_known
from lrrbayes.readers.files.layout import header_with, key, table_under
from lrrbayes.readers.files.numbers import DECIMAL_MARKS, is_number, text_of
from lrrbayes.readers.files.sheets import FilePath, Sheet, frame_sheet, open_sheets
from lrrbayes.readers.publishers import countries


def read_panel(
    path: FilePath | pd.DataFrame,
    *,
    column: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a panel of countries' output or consumption, for the disaster methods.

    Args:
        path: A file or a DataFrame: the Maddison Project's workbooks (without regional totals),
            Barro and Ursua's, a wide table with years down its first column, or a long one with a
            row for each country and year, such as Jorda, Schularick and Taylor's.
        column: In a long table, the levels; by default GDP per head, or the only numbers. Jorda,
            Schularick and Taylor's consumption is `rconsbarro`. A zero counts as missing.
        sheet: The workbook's sheet; in Barro and Ursua's, that of GDP by default.
        decimal: As in `read_data`.
        encoding: As in `read_data`.

    Returns:
        Levels per head, with a row for every year and a column for each country; NaN where unknown.
        Barro and Ursua's 42 countries get their ISO codes; other columns keep the file's names.

    Examples:
        >>> import lrrbayes as lb
        >>> lb.datasets.gdp_per_capita()[["USA", "FRA"]].to_csv("panel.csv")
        >>> list(lb.read_panel("panel.csv"))
        ['USA', 'FRA']
    """
    require_known("decimal", [decimal] if decimal else [], DECIMAL_MARKS)
    if isinstance(path, pd.DataFrame):
        name = "the DataFrame"
        sheets = [frame_sheet(path, name)]
    else:
        sheets = open_sheets(path, sheet=sheet, encoding=encoding)
        name = Path(path).name
    for read in (countries.read_maddison, countries.read_barro_ursua):
        source = None if column else read(sheets, name)
        if source is not None and source.panel is not None:
            return source.panel
    tables = [(page, header) for page in sheets if (header := _header(page)) is not None]
    keys = {page.name: [key(cell) for cell in page.head[header]] for page, header in tables}
    tables = [t for t in tables if set(keys[t[0].name]) & set(countries.COUNTRY_KEYS)] or tables
    if len(tables) > 1:
        listed = ", ".join(repr(page.name) for page, _ in tables)
        raise DataError(f"{name} has tables in sheets {listed}; keep one, or name the sheet")
    for page, header in tables:
        year = keys[page.name].index("year") if "year" in keys[page.name] else None
        cells = table_under(page, header, year=year)
        cells.decimal = DECIMAL_MARKS.get(decimal or "")
        if None not in (cells.find("year"), cells.find(*countries.COUNTRY_KEYS)):
            panel = countries.long(cells, column)
        elif column:
            raise DataError(f"{name} has no columns `country` and `year`; leave out `column`")
        else:
            panel = countries.wide(cells, cells.find("year", "date") or 0)
        if not panel.empty:
            return panel
    raise DataError(
        f"{name} is not a panel; supply a Maddison or Barro-Ursua workbook, or a table with a "
        "column `year` and either one column a country, or columns `country` and `value`"
    )


def _header(sheet: Sheet) -> int | None:
    """The row that names `year`, or else the last row of text before the numbers."""
    if (header := header_with(sheet, ("year",))) is not None:
        return header
    for i, row in enumerate(sheet.head):
        if any(map(is_number, row)):
            return header
        if any(map(text_of, row)):
            header = i
    return None
