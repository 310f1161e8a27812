"""One bootstrap replication, as a problem's `paper_tables` sees it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Replay(NamedTuple):
    """A replication that gave an estimate.

    Attributes:
        values: Every parameter's value.
        j_statistics: By step.
        table: Draws the replication's table again; None unless the model simulated it.
    """

    values: Mapping[str, float]
    j_statistics: Mapping[str, float]
    table: Callable[[], Any] | None
