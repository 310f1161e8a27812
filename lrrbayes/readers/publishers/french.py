"""Reader of Kenneth French's files: a preamble, then stacked tables in percent."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from lrrbayes.data.periods import frequency_of, regular
from lrrbayes.errors import DataError
from lrrbayes.readers.files.layout import table_under
from lrrbayes.readers.files.numbers import is_number, text_of
from lrrbayes.readers.files.sheets import Row, Sheet
from lrrbayes.readers.files.timeline import dated
from lrrbayes.readers.publishers.contents import PublishedFile

# The library's codes for a missing return.
_MISSING = (-99.99, -999)
# Words of a file's preamble, and the prefix that they give its portfolios' names.
_SORTS = {"size portfolios": "size", "formed on be/me": "bm", "industry portfolios": "ind"}


def read_french(sheets: list[Sheet], file: str) -> PublishedFile | None:
    """The file's first table: monthly factors, or value-weighted monthly portfolio returns."""
    sheet = sheets[0]
    header = next((i for i, row in enumerate(sheet.head) if _is_header(row)), None)
    lines = [" ".join(filter(None, map(text_of, row))) for row in sheet.head[: header or 0]]
    preamble = " ".join(" ".join(lines).lower().split())
    vintage = re.search(r"using the (\d{6}) crsp database", preamble)
    if header is None or vintage is None:
        return None
    filled = [i for i in range(header + 1, len(sheet.rows)) if any(map(text_of, sheet.rows[i]))]
    stop = next((i for i in filled if not is_number(sheet.rows[i][0])), None)
    cells = table_under(sheet, header, stop)
    index = dated(cells, 0)
    values = {
        name: cells.numbers(i) for i, name in enumerate(cells.headers) if i and cells.is_numeric(i)
    }
    table = pd.DataFrame(values, index).replace(list(_MISSING), np.nan).apply(regular) / 100
    source = PublishedFile(file, "Kenneth French", rank=3, vintage=vintage[1])
    table = table.rename(columns=_plain)
    if {"mkt_rf", "rf"} <= set(table.columns):
        source.add("bill return", table["rf"], table.index)
        source.portfolios = pd.DataFrame({"mkt": table["mkt_rf"] + table["rf"]})
        return source
    title = next((line for line in reversed(lines) if line), "")
    if not re.search("value weight.*returns", title.lower()) or frequency_of(index) != "monthly":
        raise DataError(
            f"{file} does not start with value-weighted monthly returns but with {title[:60]!r}; "
            "download a monthly portfolio file or the three factors"
        )
    source.portfolios = _named(table, preamble, file)
    return source


def _is_header(row: Row) -> bool:
    return len(row) > 1 and not text_of(row[0]) and bool(text_of(row[1]))


def _named(table: pd.DataFrame, preamble: str, file: str) -> pd.DataFrame:
    """Plain column names. Of a sort into terciles, quintiles and deciles, the deciles."""
    prefix = next((short for words, short in _SORTS.items() if words in preamble), "")
    if len(table.columns) >= 10 and list(table.columns[[-10, -1]]) == ["lo_10", "hi_10"]:
        # By position: spreadsheets have turned `Dec 2` into `2-Dec` in the published files.
        sort = re.sub("(?i)portfolios_formed_on|_wout_div|_csv", "", Path(file).stem)
        prefix = prefix or _plain(sort)
        return table.iloc[:, -10:].set_axis([f"{prefix}_{i}" for i in range(1, 11)], axis=1)
    prefix = prefix or f"p{len(table.columns)}"
    return table.add_prefix(f"{prefix}_")


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")
