"""How large an input may be. The largest publisher's file is 4 MB, and 22 MB unpacked."""

from lrrbayes.errors import DataError

# Far above any real table, and low enough that reading one fits in a laptop's memory.
MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000


def require_file_size(size: int, name: str) -> None:
    """Refuse a file of more than `MAX_FILE_BYTES`."""
    _require(size > MAX_FILE_BYTES, name, f"is larger than {MAX_FILE_BYTES >> 20} MB")


def require_unpacked_size(size: int, name: str) -> None:
    """Refuse an archive that unpacks to more than `MAX_UNPACKED_BYTES`."""
    _require(size > MAX_UNPACKED_BYTES, name, f"unpacks to over {MAX_UNPACKED_BYTES >> 20} MB")


def require_shape(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a table with too many rows, columns or cells."""
    _require(rows > MAX_ROWS, name, f"has more than {MAX_ROWS:,} rows")
    _require(columns > MAX_COLUMNS, name, f"has more than {MAX_COLUMNS:,} columns")
    _require(max(cells, rows * columns) > MAX_CELLS, name, f"has more than {MAX_CELLS:,} cells")


def _require(exceeded: bool, name: str, how: str) -> None:
    if exceeded:
        raise DataError(f"{name} {how}, the limit; save only the rows and columns that you need")
