"""Tables as CSV text."""

import pandas as pd

from lrrbayes.errors import DataError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(frame: pd.DataFrame, settings: dict[str, str]) -> str:
    """Dates, series and one constant column for each setting."""
    for name in ("date", *settings):
        if name in frame.columns:
            raise DataError(f"a saved table reserves the column name {name!r}; rename that series")
    table = frame.assign(**settings).rename(columns=as_text)
    if isinstance(frame.index, pd.PeriodIndex):
        table.insert(0, "date", frame.index.astype(str))
    return table.to_csv(index=False, lineterminator="\n")


def as_text(name: object) -> str:
    """A column name that a spreadsheet will not run as a formula."""
    text = str(name)
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
