"""Groups of a table's rows that are independent of each other."""

from typing import Any

import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError, require_known


def cluster_numbers(table: Any, column: Any) -> Array:
    """Each row's cluster, numbered from zero. `column` may also name a level of the index."""
    if not isinstance(column, str | int):
        raise SettingsError("clusters must name one column of the table, like clusters='firm'")
    frame = table.frame if isinstance(table, Data) else pd.DataFrame(table)
    if column in frame.columns:
        labels = frame[column]
    else:
        levels = [name for name in frame.index.names if isinstance(name, str)]
        require_known("column of clusters", [str(column)], [*map(str, frame.columns), *levels])
        labels = frame.index.get_level_values(column)
    numbers, distinct = pd.factorize(labels)
    if (numbers < 0).any():
        raise DataError(f"row {numbers.argmin() + 1} has no {column!r}; every row needs a cluster")
    if len(distinct) < 2:
        raise DataError(f"the column {column!r} makes one cluster; there must be several")
    return numbers
