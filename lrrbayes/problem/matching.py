"""Which cluster or date each row of a step's contributions belongs to.

A user's function may drop, sort or sum the table's rows. Its result's index, if it has one, says
where they came from. Otherwise only a few orders are likely. They are told apart by nudging the
numbers of one group in the table, and seeing which rows of the result move.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.problem.rows import RowGroups, in_time_order
from lrrbayes.problem.tables import copy_of, frame_of, like

# The relative size of a nudge: far above rounding error, and too small to change a sort.
_NUDGE = 1e-7
# The groups that are nudged, as shares of their number. They avoid the ends, which lags may cost,
# and the middle, which a reversal leaves in place.
_NUDGED = (0.23, 0.58, 0.81)
# A group's own rows must take this share of the response. Lags pass some of it to other rows, while
# a wrong order leaves them about one part in the number of groups.
_OWN_SHARE = 0.2


def groups_of_rows(rows: Callable[[Any], Any], data: Any, groups: RowGroups) -> Array | None:
    """The group of each row of `rows(data)`; None if that cannot be told, or need not be."""
    frame = frame_of(data)
    found = rows(data)
    labelled = _by_labels(found, frame, groups)
    if labelled is not None:
        return labelled
    if groups.ordered and in_time_order(groups):
        return None  # A time series' rows are taken as they come.
    orders = _likely_orders(found, frame, groups)
    if len(orders) == 1 and len(found) == groups.size < len(frame):
        return orders[0]
    responses = _responses(rows, found, data, groups) if orders else {}
    if not responses:
        return orders[0] if orders else None
    shares = [
        np.mean([response[order == group].sum() for group, response in responses.items()])
        for order in orders
    ]
    if max(shares) < _OWN_SHARE:
        return None
    return next(x for x, share in zip(orders, shares, strict=True) if share > max(shares) / 2)


def _by_labels(found: Any, frame: pd.DataFrame, groups: RowGroups) -> Array | None:
    """The groups by the result's index, where it names them or the table's rows."""
    if not isinstance(found, pd.DataFrame | pd.Series):
        return None
    index = found.index
    names = [field.name for field in groups.fields]
    if all(name is not None and index.names.count(name) == 1 for name in names):
        known = pd.MultiIndex.from_arrays([field.labels(frame) for field in groups.fields])
        first = ~known.duplicated()
        asked = pd.MultiIndex.from_arrays([index.get_level_values(name) for name in names])
        if ((rows := known[first].get_indexer(asked)) >= 0).all():
            return groups.numbers[first][rows]
    # Grouping puts its keys before the table's own index.
    if (keys := index.nlevels - frame.index.nlevels) > 0:
        index = index.droplevel(list(range(keys)))
    if _is_fresh(index) or not frame.index.is_unique or not index.is_unique:
        return None
    if index.nlevels != frame.index.nlevels or (keys == 0 and index.names != frame.index.names):
        return None
    rows = frame.index.get_indexer(index)
    # Whole numbers may have been given afresh before some rows were dropped, so they are tested.
    certain = index.dtype.kind not in "iu" or (groups.ordered and in_time_order(groups))
    return groups.numbers[rows] if certain and (rows >= 0).all() else None


def _is_fresh(index: pd.Index) -> bool:
    """Whether the rows are numbered from zero, which says nothing of where they came from."""
    return index.equals(pd.RangeIndex(len(index)))


def _likely_orders(found: Any, frame: pd.DataFrame, groups: RowGroups) -> list[Array]:
    """The groups under each likely order of the result's rows, the likeliest first."""
    numbers = groups.numbers
    if len(found) == groups.size < len(frame):
        return [np.arange(len(found))]
    first_seen = pd.factorize(numbers)[0]
    by_label = pd.factorize(groups.fields[0].labels(frame), sort=True)[0]
    orders = [numbers, *(numbers[np.argsort(key)] for key in (numbers, by_label, first_seen))]
    index = found.index if isinstance(found, pd.DataFrame | pd.Series) else None
    labels = None if index is None else index.get_level_values(-1)
    if labels is None or labels.dtype.kind not in "iu":
        return orders if len(found) == len(frame) else []
    # The result's whole numbers may be the table's own labels, or positions in any of the orders.
    positions = labels.to_numpy()
    usable = labels.is_unique and positions.min() >= 0 and positions.max() < len(frame)
    dropped_unseen = _is_fresh(labels) and len(found) < len(frame)
    likely = [order[positions] for order in orders] if usable and not dropped_unseen else []
    if frame.index.is_unique and frame.index.nlevels == 1:
        rows = frame.index.get_indexer(labels)
        if (rows >= 0).all() and not dropped_unseen:
            likely.insert(1 if likely and _is_fresh(labels) else 0, numbers[rows])
    return likely + (orders if len(found) == len(frame) else [])


def _responses(
    rows: Callable[[Any], Any], found: Any, data: Any, groups: RowGroups
) -> dict[int, Array]:
    """For a few groups, each row's share of the squared response to a nudge of that group.

    Nothing is learnt from a function that does not respond, or that cannot take the nudge.
    """
    frame = frame_of(data)
    before = np.asarray(found, dtype=float).reshape(len(found), -1)
    spreads = np.nan_to_num(before).std(axis=0)
    labelling = [field.position for field in groups.fields if not field.in_index]
    numeric = [i for i, x in enumerate(frame.dtypes) if x.kind in "iuf" and i not in labelling]
    values = {i: frame.iloc[:, i].to_numpy(dtype=float, na_value=np.nan) for i in numeric}
    # Whole numbers may be keys, which a nudge would spoil.
    measured = [i for i in numeric if np.nan_to_num(values[i] % 1).any()]
    responses = {}
    for group in sorted({int(share * groups.size) for share in _NUDGED}):
        nudged = copy_of(frame)
        for i in measured or numeric:
            nudged.isetitem(i, values[i] * (1 + _NUDGE * (groups.numbers == group)))
        try:
            after = np.asarray(rows(like(data, nudged)), dtype=float).reshape(before.shape)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            continue
        changes = np.nan_to_num(after - before) / np.where(spreads > 0, spreads, np.inf)
        squares = (changes**2).sum(axis=1)
        if squares.any():
            responses[group] = squares / squares.sum()
    return responses
