"""Opening a file, whose format its content tells, as sheets of cells."""

import gzip
import io
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.data import limits
from lrrbayes.errors import DataError, LrrbayesError, require_known
from lrrbayes.readers.files import text

FilePath = str | PathLike[str]
Row = Sequence[Any]
# A header is sought in this many rows, which is several times any publisher's preamble.
HEAD_ROWS = 100
# Stata files before version 13 start with a format number, then a byte order and a one.
_OLD_STATA = (b"\x01\x01", b"\x02\x01")


@dataclass
class Sheet:
    """A grid of cells, read when first asked for. Row i of the file is `rows[i - 1]`.

    Attributes:
        name: The sheet's name in its workbook, or empty.
        origin: The file and sheet, for messages.
        source: Yields the rows.
        decimal: The decimal mark to assume when no cell shows it, if the format implies one.
        guessed_encoding: The text encoding, if the file did not settle it.
        frame: The table itself, in formats that have typed columns.
    """

    name: str
    origin: str
    source: Callable[[], Iterator[Row]]
    decimal: str | None = "."
    guessed_encoding: str | None = None
    frame: pd.DataFrame | None = None

    @cached_property
    def head(self) -> list[Row]:
        """The first rows: enough to recognise a layout."""
        return self._read(HEAD_ROWS)

    @cached_property
    def rows(self) -> list[Row]:
        """Every row."""
        return self._read(None)

    def _read(self, count: int | None) -> list[Row]:
        rows = []
        cells = 0
        with _reading(self.origin):
            for row in islice(self.source(), count):
                rows.append(row)
                cells += len(row)
                limits.require_shape(self.origin, rows=len(rows), cells=cells)
        limits.require_shape(self.origin, columns=max(map(len, rows), default=0))
        return rows


def open_sheets(
    path: FilePath, *, sheet: str | None = None, encoding: str | None = None
) -> list[Sheet]:
    """The sheets of a text, Excel, Stata or Parquet file, plain, zipped or gzipped."""
    file = Path(path).expanduser()
    if "://" in str(path):
        raise DataError(f"{path} is an address; download the file and give its path")
    try:
        limits.require_file_size(file.stat().st_size, file.name)
        with file.open("rb") as stream:
            raw = stream.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        reason = (error.strerror or "unreadable").lower()
        raise DataError(f"cannot read {path}: {reason}; check the path") from None
    limits.require_file_size(len(raw), file.name)
    with _reading(file.name):
        sheets = _sheets(raw, file.name, encoding, packed=False)
    if sheet is None:
        return sheets
    if not any(s.name for s in sheets):
        raise DataError(Message(f"{file.name} is not a workbook; leave out ", Option("sheet")))
    require_known("sheet", [sheet], [s.name for s in sheets])
    return [s for s in sheets if s.name == sheet]


def frame_sheet(frame: pd.DataFrame, origin: str) -> Sheet:
    """A DataFrame as a sheet whose first row is the header."""
    limits.require_shape(origin, rows=len(frame), columns=frame.shape[1])

    def rows() -> Iterator[Row]:
        yield list(frame.columns)
        yield from frame.itertuples(index=False)

    return Sheet("", origin, rows, frame=frame)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Report any failure of a format's library as a damaged file, and mute its style warnings."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except LrrbayesError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise DataError(
            f"{name} is damaged, encrypted or in an unsupported format ({cause}); download it "
            "again or save it as CSV"
        ) from error


def _sheets(raw: bytes, name: str, encoding: str | None, *, packed: bool) -> list[Sheet]:
    if not raw.strip():
        raise DataError(f"{name} is empty; check the download or the path")
    if raw.startswith(b"\x1f\x8b") and not packed:
        with gzip.open(io.BytesIO(raw)) as stream:
            size = 0
            while chunk := stream.read(2**22):
                limits.require_unpacked_size(size := size + len(chunk), name)
        return _sheets(gzip.decompress(raw), name, encoding, packed=True)
    if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip(raw, name, encoding, packed=packed)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        return _xls(raw, name)
    if raw.startswith(b"PAR1"):
        return [frame_sheet(_parquet(raw, name), name)]
    if raw.startswith(b"<stata_dta>") or (raw[0] in range(104, 116) and raw[1:3] in _OLD_STATA):
        return [frame_sheet(pd.read_stata(io.BytesIO(raw), convert_categoricals=False), name)]
    decoded, guessed = text.decode(raw, name, encoding)
    rows, separator = text.split(decoded, name)
    return [Sheet("", name, lambda: iter(rows), "." if separator == "," else None, guessed)]


def _zip(raw: bytes, name: str, encoding: str | None, *, packed: bool) -> list[Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.require_unpacked_size(sum(member.file_size for member in archive.infolist()), name)
    members = archive.namelist()
    if "[Content_Types].xml" in members:
        return _xlsx(raw, name)
    if "mimetype" in members:
        raise DataError(f"{name} is an OpenDocument file; save it as .xlsx or CSV")
    tables = [
        member
        for member in members
        if not member.endswith("/") and not Path(member).name.lower().startswith((".", "readme"))
    ]
    if len(tables) != 1 or packed:
        raise DataError(f"{name} is not an archive of one table; unpack it and name the table")
    return _sheets(archive.read(tables[0]), name, encoding, packed=True)


def _xlsx(raw: bytes, name: str) -> list[Sheet]:
    import openpyxl

    def rows(page: Any) -> Iterator[Row]:
        page.reset_dimensions()  # The recorded extent is often wrong.
        return page.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    return [
        Sheet(page.title, f"{name}, sheet {page.title!r}", partial(rows, page), decimal=None)
        for page in book.worksheets
    ]


def _xls(raw: bytes, name: str) -> list[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), on_demand=True)

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(title: str) -> Iterator[Row]:
        return ([value(cell) for cell in row] for row in book.sheet_by_name(title).get_rows())

    return [
        Sheet(title, f"{name}, sheet {title!r}", partial(rows, title), decimal=None)
        for title in book.sheet_names()
    ]


def _parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(io.BytesIO(raw))
    limits.require_shape(name, rows=about.num_rows, columns=about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    limits.require_unpacked_size(sum(group.total_byte_size for group in groups), name)
    return pd.read_parquet(io.BytesIO(raw))
