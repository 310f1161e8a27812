"""Decoding a text file and splitting it into cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from lrrbayes.core.messages import Message, Option
from lrrbayes.data import limits
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.readers.files.numbers import is_number

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Of separators that fit equally well the first wins, so those that can occur in a cell come last.
_SEPARATORS = ("\t", ";", "|", ",", " ")
# The separator and the encoding are guessed from this much text: some hundreds of rows.
_SAMPLE_CHARACTERS = 50_000


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the name of its encoding if that had to be guessed."""
    guessed = None
    encoding = encoding or _marked_encoding(raw)
    if encoding is None:
        try:
            raw.decode(encoding := "utf-8")
        except UnicodeDecodeError:
            encoding = guessed = _legacy_encoding(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        given = Option("encoding", encoding)
        raise SettingsError(Message("unknown ", given, "; try utf-8 or cp1252")) from None
    except UnicodeError:
        problem = f"{name} is not {encoding} text; name its encoding with "
        raise DataError(Message(problem, Option("encoding"))) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text or text.lstrip().startswith(("<", "%PDF", "{")):
        raise DataError(
            f"{name} is not a table in CSV, TSV, Excel, Stata or Parquet form; if it is a web page "
            "or another format, download or save it as CSV"
        )
    return text, guessed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) and not head[1 - offset :: 2].count(0):
            return encoding
    return None


def _legacy_encoding(raw: bytes) -> str:
    """The likeliest code page, preferring Windows' Western one. Digits are the same in all."""
    from charset_normalizer import from_bytes

    lines = (line for line in io.BytesIO(raw) if not line.isascii())
    matches = from_bytes(b"".join(islice(lines, 200))[:_SAMPLE_CHARACTERS])
    names = [n for match in matches for n in match.could_be_from_charset if "utf" not in n]
    if names and "cp1252" not in names:
        return names[0]
    return "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"


def split(text: str, name: str) -> tuple[list[list[str]], str]:
    """One list of cells for each line, and the separator."""
    limits.require_shape(name, rows=max(text.count("\n"), text.count("\r")))
    text = re.sub("\r+\n|\r", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, flags=re.IGNORECASE):
        separator = declared[1]
        text = text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda s: _fit(text[:_SAMPLE_CHARACTERS], s))
    limits.require_shape(name, cells=text.count(separator))
    rows: list[list[str]] = []
    try:
        for line, row in _records(text, separator):
            if line > len(rows) + 1 and sum(cell.count("\n") for cell in row) > 20:
                raise csv.Error("a quotation mark is never closed")
            rows += [row] + [[] for _ in range(line - len(rows) - 1)]
    except csv.Error as error:
        raise DataError(f"{name}, row {len(rows) + 1}: {error}; correct that row") from None
    return rows, separator


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of the line on which it ends."""
    lines = (line.strip(" ") for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


def _fit(sample: str, separator: str) -> int:
    """How well a separator isolates numbers: those it finds, less the cells it leaves joined."""
    try:
        rows = [row for _, row in islice(_records(sample, separator), 200) if len(row) > 1]
    except csv.Error:
        return -len(sample)
    cells = [cell if separator == " " else cell.strip() for row in rows for cell in row]
    joined = sum(bool(re.search(r"[\t;|]|\d,$|\d +-?\d+[.,]", cell)) for cell in cells)
    fit = sum(map(is_number, cells)) - 2 * joined
    return fit if rows or separator == "," else -1
