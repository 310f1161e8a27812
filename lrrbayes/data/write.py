"""Tables as CSV text."""

import pandas as pd

from lrrbayes.data import limits
from lrrbayes.errors import DataError

# A spreadsheet runs a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(frame: pd.DataFrame, settings: dict[str, str]) -> str:
    """Dates, series and one constant column for each setting, within the limits of the reader."""
    for name in ("date", *settings):
        if name in frame.columns:
            raise DataError(f"a saved table reserves the column name {name!r}; rename that series")
    table = frame.assign(**settings).rename(columns=as_text)
    if isinstance(frame.index, pd.PeriodIndex):
        table.insert(0, "date", frame.index.astype(str))
    name = "the table would not read back: with its header, it"
    limits.require_shape(name, rows=len(table) + 1, columns=table.shape[1])
    # An undated row of empty cells would be skipped as a remark, so gaps are spelled out.
    empty = "NA" if "missing" in settings else ""
    text = table.to_csv(index=False, lineterminator="\n", na_rep=empty)
    limits.require_file_size(len(text.encode()), name)
    return text


def as_text(name: object) -> str:
    """A column name that a spreadsheet will not run as a formula."""
    text = str(name)
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
