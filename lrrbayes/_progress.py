"""Counting work for a progress callback."""

from collections.abc import Callable
from itertools import count

from lrrbayes._typing import Progress


def counter(progress: Progress | None, stage: str, total: int) -> Callable[[], None]:
    """Start a stage, and return what to call after each of its `total` units."""
    if progress is None:
        return lambda: None
    done, stride = count(1), max(1, total // 100)
    progress(stage, 0, total)

    def tick() -> None:
        now = next(done)
        if now % stride == 0 or now == total:
            progress(stage, min(now, total), total)

    return tick
