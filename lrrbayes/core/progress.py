"""Counting work for a progress callback, and showing it where the caller gives none."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import count

from lrrbayes.core.display import Lines, watched_display
from lrrbayes.core.typing import Progress

COMPILING = "Compiling (a first run takes a minute or so)"
# What a kernel that starts to compile tells: None outside `shown`.
_ON_COMPILE: ContextVar[Callable[[], None] | None] = ContextVar("on_compile", default=None)


def _silent(*_: object) -> None:
    pass


def counter(progress: Progress | None, stage: str, total: int) -> Callable[[], None]:
    """Start a stage, and return what to call after each of its `total` units."""
    if progress is None:
        return _silent
    done, stride = count(1), max(1, total // 100)
    progress(stage, 0, total)

    def tick() -> None:
        now = next(done)
        if now % stride == 0 or now == total:
            progress(stage, min(now, total), total)

    return tick


@contextmanager
def stage(progress: Progress | None, name: str) -> Iterator[None]:
    """A stage of one unit."""
    tick = counter(progress, name, 1)
    yield
    tick()


@contextmanager
def shown(progress: Progress | None = None, display: Lines | None = None) -> Iterator[Progress]:
    """The caller's `progress` if there is one; else `display`, or bars if somebody is watching.

    Only the outermost of several such blocks displays anything, and it shows compiling too.
    """
    if _ON_COMPILE.get() is not None:
        yield progress or _silent
        return
    display, compiled = None if progress else display or watched_display(), [0]

    def count_kernel() -> None:
        if display is not None:
            compiled[0] += 1
            display(COMPILING, compiled[0], 0)

    token = _ON_COMPILE.set(count_kernel)
    try:
        yield progress or display or _silent
    finally:
        _ON_COMPILE.reset(token)
        if display is not None:
            if compiled[0]:
                display(COMPILING, compiled[0], compiled[0])
            display.close()


def compiling() -> None:
    """Show that a kernel is about to be compiled: as a stage inside `shown`, else as a line."""
    (_ON_COMPILE.get() or _say_compiling)()


@cache
def _say_compiling() -> None:
    if watched_display() is not None:
        print(f"{COMPILING} ...", file=sys.stderr, flush=True)
