"""Writing a table as CSV."""

import secrets
from pathlib import Path

import pandas as pd

from lrrbayes.errors import DataError, StorageError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(frame: pd.DataFrame, settings: dict[str, str], path: Path) -> None:
    """Write dates, series and one constant column for each setting, replacing `path` atomically."""
    for name in ("date", *settings):
        if name in frame.columns:
            raise DataError(f"a saved table reserves the column name {name!r}; rename that series")
    table = frame.assign(**settings).rename(columns=as_text)
    if isinstance(frame.index, pd.PeriodIndex):
        table.insert(0, "date", frame.index.astype(str))
    if path.is_dir():
        raise StorageError(f"cannot write {path}: it is a folder; name a file")
    scratch = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            table.to_csv(scratch, index=False, lineterminator="\n")
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(f"cannot write {path}: {error.strerror}; choose another path") from error


def as_text(name: object) -> str:
    """A column name that a spreadsheet will not run as a formula."""
    text = str(name)
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
