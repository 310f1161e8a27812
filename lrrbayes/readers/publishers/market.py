"""Readers of stock-market files: Goyal and Welch, Shiller, and CRSP exports."""

import numpy as np
import pandas as pd

from lrrbayes.errors import DataError
from lrrbayes.readers.files.layout import Cells, header_with, key, table_under
from lrrbayes.readers.files.sheets import Sheet
from lrrbayes.readers.files.timeline import dated
from lrrbayes.readers.publishers.contents import PublishedFile

# Goyal and Welch's columns that can be instruments, and their spreads as differences.
_PREDICTORS = ("bm", "tbl", "aaa", "baa", "lty", "cay", "ntis", "eqis", "svar", "csp", "ik")
_SPREADS = {"tms": ("lty", "tbl"), "dfy": ("baa", "aaa")}
# CRSP's codes for a missing return.
_CRSP_MISSING = (-44, -55, -66, -77, -88, -99)


def read_goyal_welch(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """The predictor workbook, or one of its sheets as CSV. Everything is in decimals."""
    source = PublishedFile(file, "Goyal and Welch", rank=1)
    for sheet in sheets:
        header = header_with(sheet, ("d12", "tbl", "rfree", "infl"))
        if header is None:
            continue
        cells = table_under(sheet, header)
        index = dated(cells)
        for total, ex_dividend in (("crspspvw", "crspspvwx"), ("ret", "retx")):
            _add_returns(source, cells, index, total, ex_dividend)
        source.add_column("bill rate", cells, "tbl", index)
        source.add_column("inflation", cells, "infl", index)
        found = {
            name: pd.Series(cells.numbers(column), index)
            for name in _PREDICTORS
            if (column := cells.find(name)) is not None
        }
        for name, (long, short) in _SPREADS.items():
            if long in found and short in found:
                found[name] = found[long] - found[short]
        for name, values in found.items():
            source.add(name, values, index)
    return source if source.series else None


def read_shiller(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """`ie_data.xls`: monthly average prices, and dividends interpolated from yearly totals."""
    for sheet in sheets:
        header = header_with(sheet, ("date", "p", "d", "e", "cpi"))
        if header is not None:
            cells = table_under(sheet, header)
            source = PublishedFile(file, "Shiller", rank=2)
            index = dated(cells)
            for name, column in (("price", "p"), ("twelve-month dividend", "d"), ("cpi", "cpi")):
                source.add_column(name, cells, column, index)
            return source
    return None


def read_crsp(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """An index export with a date, `vwretd` and `vwretx`, in decimals."""
    for sheet in sheets:
        header = header_with(sheet, ("vwretd",))
        if header is None:
            continue
        if "vwretx" not in map(key, sheet.head[header]):
            raise DataError(f"{file} has vwretd but no vwretx; export both, to get dividends")
        cells = table_under(sheet, header)
        source = PublishedFile(file, "CRSP")
        _add_returns(source, cells, dated(cells), "vwretd", "vwretx")
        return source
    return None


def _add_returns(
    source: PublishedFile, cells: Cells, index: pd.PeriodIndex, total: str, ex_dividend: str
) -> None:
    returns = []
    for header in (total, ex_dividend):
        if (column := cells.find(header)) is None:
            return
        values = cells.numbers(column)
        returns.append(pd.Series(values, index).mask(np.isin(values, _CRSP_MISSING)))
        if returns[-1].isna().all():
            name = cells.headers[column]
            raise DataError(f"{cells.origin}: column {name!r} has no values; download it again")
    if (returns[0] - returns[1]).mean() <= 0:
        raise DataError(
            f"{cells.origin}: {total} does not exceed {ex_dividend}, so dividends would not be "
            "positive; check that the columns are not swapped"
        )
    for name, series in zip(("", " without dividends"), returns, strict=True):
        source.add(f"market return{name}", series, series.index)
