"""Resampling a table by whole clusters, or by blocks of consecutive dates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.blocks import circular_rows
from lrrbayes.problem.rows import RowGroups
from lrrbayes.problem.tables import frame_of, like

# On a table that holds each row twice, a function's results may change by this share of their size,
# as degrees of freedom and a lag across the join move them a little.
_DOUBLING_TOLERANCE = 0.05
# The same for its number of rows. One lag within groups of 25 rows changes that by this share.
_ROW_TOLERANCE = 0.02


class Digest(NamedTuple):
    """What a user's function makes of a table: some `values`, their `sizes`, and its `rows`."""

    values: Array
    sizes: Array
    rows: int = 0


@dataclass(frozen=True, eq=False)
class GroupResampler:
    """Draws tables of whole groups: single clusters, or circular blocks of `length` periods.

    A function that groups or sorts by the labels needs a group that is drawn twice to have two
    labels. One that reads their values, as for a policy that starts in some year, needs them as
    they were. `of` tries the function to find which.

    Attributes:
        relabel: Whether the groups drawn take the table's labels in turn.
        conflict: If the function needs both kinds of label, words that say so.
    """

    data: Any
    groups: RowGroups
    length: int
    relabel: bool
    conflict: str | None = None

    @classmethod
    def of(
        cls, data: Any, groups: RowGroups, length: int, digest: Callable[[Any], Digest]
    ) -> "GroupResampler":
        """The resampler that suits the function whose results `digest` sums up."""
        frame = frame_of(data)
        original = digest(data)

        def attempt(table: pd.DataFrame) -> Digest | None:
            try:
                found = digest(like(data, table))
            except Exception:  # Any failure of the user's code shows that it needs the labels.
                return None
            return found if found.values.shape == original.values.shape else None

        if _is_unchanged(attempt(_with_other_labels(frame, groups)), original):
            return cls(data, groups, length, True)
        doubled = _taken(frame, groups, np.tile(np.arange(len(frame)), 2))
        if _is_doubled(attempt(doubled), original):
            return cls(data, groups, length, False)
        conflict = (
            f"Your function reads the labels in {groups.describe()}, and also groups or sorts by "
            "them, so it merges the copies of a group that is drawn twice. Put the values that it "
            "reads in another column; the labels can then be renumbered."
        )
        return cls(data, groups, length, False, conflict)

    @cached_property
    def _members(self) -> list[Array]:
        numbers = self.groups.numbers
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def __call__(self, rng: np.random.Generator) -> Any:
        frame = frame_of(self.data)
        members = self._members
        drawn = [members[i] for i in circular_rows(len(members), self.length, rng)]
        table = _taken(frame, self.groups, np.concatenate(drawn))
        if self.relabel:
            donors = np.repeat([rows[0] for rows in members], [len(rows) for rows in drawn])
            for field in self.groups.fields:
                table = field.replaced(table, field.labels(frame)[donors])
        return like(self.data, table)


def _taken(frame: pd.DataFrame, groups: RowGroups, rows: Array) -> pd.DataFrame:
    """Those rows, numbered afresh unless the index says something about them."""
    table = frame.take(rows)
    named = any(frame.index.names) and (groups.repeat or frame.index.nlevels > 1)
    if named or any(field.in_index for field in groups.fields):
        return table
    return table.reset_index(drop=True)


def _with_other_labels(frame: pd.DataFrame, groups: RowGroups) -> pd.DataFrame:
    """The same groups under labels of other values. Periods keep their order; clusters do not."""
    for field in groups.fields:
        ranks = pd.factorize(field.labels(frame), sort=True)[0]
        if groups.ordered and len(groups.fields) == 1 and groups.repeat:
            ranks = groups.numbers
        # Any numbers will do that are far from the usual labels, and not evenly spaced.
        labels = 100_003 + (ranks if groups.ordered else ranks.max() - ranks) ** 2
        frame = field.replaced(frame, pd.Index(labels))
    return frame


def _is_unchanged(found: Digest | None, original: Digest) -> bool:
    if found is None or found.rows != original.rows:
        return False
    return bool((np.abs(found.values - original.values) <= 1e-8 * original.sizes).all())


def _is_doubled(found: Digest | None, original: Digest) -> bool:
    """Whether doubling the table gave twice the rows, and the same means or twice the sums."""
    if found is None or abs(found.rows - 2 * original.rows) > _ROW_TOLERANCE * found.rows:
        return False
    gaps = np.abs(found.values - original.values)
    if not original.rows:
        gaps = np.minimum(gaps, np.abs(found.values / 2 - original.values))
    return bool((gaps <= _DOUBLING_TOLERANCE * original.sizes).all())
