"""Reading a user's table."""

from dataclasses import replace
from typing import Any

import pandas as pd

from lrrbayes.data import datasets
from lrrbayes.data.checks import checked
from lrrbayes.data.periods import frequency_of
from lrrbayes.data.table import SETTINGS, Data
from lrrbayes.errors import DataError


def read_data(source: Any, *, start: Any = None, end: Any = None, **options: Any) -> Data:
    """A checked table from a CSV file, a DataFrame or another `Data`."""
    given = {name: options[name] for name in SETTINGS if options.get(name)}
    if isinstance(source, Data):
        return replace(source, **given).between(start, end)
    named = not isinstance(source, pd.DataFrame)
    frame = pd.read_csv(source, float_precision="round_trip") if named else source.copy()
    given = {name: frame.pop(name).iloc[0] for name in SETTINGS if name in frame} | given
    if "date" in frame:
        frame.index = pd.PeriodIndex([pd.Period(str(d)) for d in frame.pop("date")], name="date")
    if isinstance(frame.index, pd.PeriodIndex):
        given.setdefault("frequency", frequency_of(frame.index))
    if "frequency" not in given:
        raise DataError("the table has no date column; pass --frequency")
    frame = frame.select_dtypes("number").rename(
        columns={old: new for new, old in (options.get("columns") or {}).items()}
    )
    return checked(Data(frame, source=str(source) if named else "", **given).between(start, end))


def open_table(source: Any = None, **options: Any) -> Data:
    """A bundled table by name (`us-quarterly`, the default, or `us-annual`), or a file."""
    bundled = {None: datasets.us_quarterly, "us-quarterly": datasets.us_quarterly}
    load = (bundled | {"us-annual": datasets.us_annual}).get(source)
    if load is None:
        return read_data(source, **options)
    bounds = {side: options.pop(side, None) for side in ("start", "end")}
    return read_data(load(**{k: v for k, v in bounds.items() if v is not None}), **options)
