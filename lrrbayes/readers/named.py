"""Tables as the command line and study files name them: bundled ones, files, and lists of both."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lrrbayes.data import datasets
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError
from lrrbayes.readers.files.sheets import FilePath
from lrrbayes.readers.table import read_data

BUNDLED: dict[str, Callable[..., Data]] = {
    "us-quarterly": datasets.us_quarterly,
    "us-annual": datasets.us_annual,
    "us-monthly": datasets.us_monthly,
    "us-monthly-quarter-ends": partial(datasets.us_monthly, quarter_ends=True),
}
# The options that choose periods.
_SPAN = ("start", "end", "exclude")


def open_table(source: FilePath | None = None, **options: Any) -> Data:
    """One of `BUNDLED` or a file, with the options of `read_data`.

    No source means the bundled table of the frequency asked for, or else the quarterly one.
    """
    if source is None:
        source = f"us-{options.get('frequency')}"
        source = source if source in BUNDLED else "us-quarterly"
    if not isinstance(source, str) or source not in BUNDLED:
        meant = Path(str(source)).name.lower().replace("_", "-")
        if meant in BUNDLED and not Path(source).expanduser().exists():
            raise DataError(f"there is no file {source}; the bundled table is called {meant}")
        return read_data(source, **options)
    own = {name: options.pop(name, None) for name in (*_SPAN, "risk_free")}
    data = BUNDLED[source](**{name: value for name, value in own.items() if value is not None})
    return read_data(data, **options)


def open_joined(tables: Sequence[Mapping[str, Any]], **options: Any) -> Data:
    """The join of several tables, each given by its arguments of `open_table`.

    Of the `options`, those that choose periods apply to the whole, and the others to each table
    that does not have its own.
    """
    span = {name: options.pop(name, None) for name in _SPAN}
    return read_data([open_table(**{**options, **table}) for table in tables], **span)
