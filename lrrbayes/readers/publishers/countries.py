"""Readers of output per head by country: Maddison, Barro-Ursua, and wide or long tables."""

import re

import numpy as np
import pandas as pd

from lrrbayes.errors import DataError
from lrrbayes.readers.files.layout import Cells, header_with, key, table_under
from lrrbayes.readers.files.numbers import is_number, text_of
from lrrbayes.readers.files.sheets import Sheet
from lrrbayes.readers.publishers.contents import PublishedFile

# Barro and Ursua's 42 countries, as they and Maddison 2013 spell them.
_NAMES = """ARG Argentina; AUS Australia; AUT Austria; BEL Belgium; BRA Brazil; CAN Canada;
CHE Switzerland; CHL Chile; CHN China; COL Colombia; DEU Germany; DNK Denmark; EGY Egypt; ESP Spain;
FIN Finland; FRA France; GBR United Kingdom, UK, England/GB/UK; GRC Greece; IND India;
ISL Iceland; IDN Indonesia, Indonesia (Java before 1880); ITA Italy, (Centre-North) Italy;
JPN Japan; KOR Korea, S. Korea, South Korea; LKA Sri Lanka; MEX Mexico; MYS Malaysia; NOR Norway;
PER Peru; NLD Netherlands, Holland/Netherlands; NZL New Zealand, N. Zealand; PHL Philippines;
PRT Portugal; RUS Russia; SGP Singapore; SWE Sweden; TUR Turkey, Byzantium/Ottoman Empire/Turkey;
TWN Taiwan; URY Uruguay; USA United States; VEN Venezuela;
ZAF South Africa, S. Africa, Cape Colony/South Africa"""
_CODES = {
    key(name): entry.strip()[:3]
    for entry in _NAMES.split(";")
    for name in entry.strip()[4:].split(",")
}
COUNTRY_KEYS = ("countrycode", "iso", "iso3", "isocode", "country", "countryname", "entity")
# GDP per head, as Maddison and as Jorda, Schularick and Taylor call it.
_GDP_KEYS = ("gdppc", "rgdpmad")
# The headers of Maddison 2013's regional totals.
_REGION = re.compile(r"\d+ .*|Total .*|W\. Offshoots|L\. America|Asia")


def read_maddison(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """The long form of 2020 and later, or the wide form of 2013 without its regional totals."""
    for sheet in sheets:
        header = header_with(sheet, ("countrycode", "year", "gdppc"))
        if header is not None:
            return PublishedFile(file, "Maddison Project", panel=long(table_under(sheet, header)))
    for sheet in sheets:
        header = header_with(sheet, ("austria", "belgium", "12weurope"))
        if header is not None:
            # Turkey's name sits one row above the others.
            names = zip(sheet.rows[header], [*sheet.rows[header - 1], *[None] * 999], strict=False)
            sheet.rows[header] = ["year", *[text_of(name) or up for name, up in names][1:]]
            panel = wide(table_under(sheet, header), 0)
            countries = [name for name in panel.columns if not _REGION.fullmatch(name)]
            return PublishedFile(file, "Maddison Project 2013", panel=panel[countries])
    return None


def read_barro_ursua(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """The sheet of GDP if there is one, else of consumption: names, then a row of codes."""
    found = [
        (sheet, i - 1)
        for sheet in sheets
        for i, row in enumerate(sheet.head[:10])
        if i and row and re.match(r"indexes\d{4}100", key(row[0]))
    ]
    if not found:
        return None
    sheet, header = min(found, key=lambda item: key(item[0].name) != "gdp")
    return PublishedFile(file, "Barro and Ursua", panel=wide(table_under(sheet, header), 0))


def wide(cells: Cells, year_column: int) -> pd.DataFrame:
    """A table of years by country."""
    years = _years(cells, year_column)
    if years.has_duplicates:
        at = int(years.duplicated().argmax())
        remedy = "keep one row or, in a long table, head the countries' column `country`"
        raise DataError(f"{cells.where(year_column)(at)}: duplicate year {years[at]}; {remedy}")
    columns = {}
    for i, header in enumerate(cells.headers):
        if i == year_column or not (header or any(map(is_number, cells.columns[i]))):
            continue
        name = _CODES.get(key(header), header)
        if not name or name in columns:
            fault = f"a second column for {name}" if name else "numbers under no header"
            raise DataError(f"{cells.where(i)(0)}: {fault}; give each column its own name")
        columns[name] = _levels(cells, i)
    return _every_year(pd.DataFrame(columns, index=years))


def long(cells: Cells, column: str | None = None) -> pd.DataFrame:
    """A table with a row for each country and year; `column` holds the levels."""
    country = cells.find(*COUNTRY_KEYS) or 0
    year = cells.find("year") or 0
    numeric = [h for i, h in enumerate(cells.headers) if h and cells.is_numeric(i)]
    offered = {key(h): h for h in numeric if key(h) not in ("year", *COUNTRY_KEYS)}
    only = list(offered) if len(offered) == 1 else []
    level = cells.find(*([key(column)] if column else [*_GDP_KEYS, *only]))
    if level is None:
        raise DataError(
            f"{cells.origin}: name the column of levels per head, as read_panel(path, column=NAME);"
            f" those with numbers are: {', '.join(list(offered.values())[:12]) or 'none'}"
        )
    names = [_CODES.get(key(cell), text_of(cell)) for cell in cells.columns[country]]
    index = pd.MultiIndex.from_arrays([_years(cells, year), names])
    if "" in names:
        raise DataError(f"{cells.where(country)(names.index(''))}: no country; name it in each row")
    if index.has_duplicates:
        at = int(index.duplicated().argmax())
        raise DataError(f"{cells.where(year)(at)}: {index[at][1]} has this year twice; keep one")
    # Maddison's release of 2020 has two zeros for unknown values.
    return _every_year(pd.Series(_levels(cells, level, unknown=0), index).unstack())


def _years(cells: Cells, column: int) -> pd.Index:
    years = cells.numbers(column)
    wrong = ~((years == np.round(years)) & (years >= 1) & (years <= 9999))
    if wrong.any():
        at = int(wrong.argmax())
        text = text_of(cells.columns[column][at])
        raise DataError(f"{cells.where(column)(at)}: {text!r} is not a year; write it as 1950")
    return pd.Index(years.astype(int))


def _levels(cells: Cells, column: int, unknown: float = np.nan) -> np.ndarray:
    levels = cells.numbers(column)
    levels[levels == unknown] = np.nan
    if (levels <= 0).any():
        at = int((levels <= 0).argmax())
        raise DataError(
            f"{cells.where(column)(at)}: {levels[at]:.6g} is not a positive level; supply levels, "
            "not growth rates, and leave unknown values empty"
        )
    return levels


def _every_year(panel: pd.DataFrame) -> pd.DataFrame:
    """The panel with a row for each year, so that a difference of rows is one year's change."""
    years = pd.RangeIndex(panel.index.min(), panel.index.max() + 1, name="year")
    return panel.reindex(years).dropna(axis=1, how="all")
