"""Counting work for a progress callback, and showing it where the caller gives none."""

import html
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import count
from typing import Any

from lrrbayes.core.typing import Progress

COMPILING = "Compiling (a first run takes a minute or so)"
# Seconds between redraws in Jupyter, where each is a message to the browser.
_REDRAW_SECONDS = 0.2
# Called when Numba starts to compile a function; None outside `shown`.
_ON_COMPILE: ContextVar[Callable[[], None] | None] = ContextVar("on_compile", default=None)


class Lines:
    """A line on standard error as each stage starts."""

    def __init__(self) -> None:
        self._stages: set[str] = set()

    def __call__(self, stage: str, done: int, total: int) -> None:
        if stage not in self._stages:
            self._stages.add(stage)
            print(f"{_label(stage)} ...", file=sys.stderr, flush=True)

    def close(self) -> None:
        """End the display."""


class TerminalBars(Lines):
    """A bar for each stage. A total of zero is an unknown one."""

    def __init__(self, transient: bool) -> None:
        self._transient = transient
        self._tasks: dict[str, Any] = {}
        self._bars: Any = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self._bars is None:
            from rich import progress
            from rich.console import Console

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=self._transient,
                redirect_stdout=False,
            )
            self._bars.start()
        if stage not in self._tasks:
            self._tasks[stage] = self._bars.add_task(_label(stage), total=total or None)
        self._bars.update(self._tasks[stage], completed=done, total=total or None)

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()


class NotebookBars(Lines):
    """A bar for each stage in a cell's output, which is cleared at the end. It needs no widgets."""

    def __init__(self) -> None:
        self._rows: dict[str, str] = {}
        self._handle: Any = None
        self._drawn = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        new = stage not in self._rows
        filled = f' value="{done}" max="{total}"' if total else ""
        self._rows[stage] = f"<div><progress{filled}></progress> {html.escape(_label(stage))}</div>"
        if new or done == total or time.monotonic() > self._drawn + _REDRAW_SECONDS:
            self._show("".join(list(self._rows.values())))

    def _show(self, content: str) -> None:
        from IPython.display import display

        bundle = {"text/html": content, "text/plain": ""}
        self._drawn = time.monotonic()
        if self._handle is None:
            self._handle = display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)

    def close(self) -> None:
        if self._handle is not None:
            self._show("")


def _label(stage: str) -> str:
    return stage[:1].upper() + stage[1:]


def watched_display(transient: bool = True) -> Lines | None:
    """Bars, if somebody is watching this process in Jupyter or at a terminal."""
    if multiprocessing.parent_process() is not None:
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookBars()
    return TerminalBars(transient) if getattr(sys.stderr, "isatty", bool)() else None


def _silent(*_: object) -> None:
    pass


def counter(progress: Progress | None, stage: str, total: int) -> Callable[[], None]:
    """Start a stage, and return what to call after each of its `total` units."""
    if progress is None:
        return _silent
    done = count(1)
    stride = max(1, total // 100)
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
    display = None if progress else display or watched_display()
    compiled = 0

    def count_compilation() -> None:
        nonlocal compiled
        if display is not None:
            compiled += 1
            display(COMPILING, compiled, 0)

    token = _ON_COMPILE.set(count_compilation)
    try:
        yield progress or display or _silent
    finally:
        _ON_COMPILE.reset(token)
        if display is not None:
            if compiled:
                display(COMPILING, compiled, compiled)
            display.close()


def compiling() -> None:
    """Show that a function is about to be compiled: as a stage inside `shown`, else as a line."""
    (_ON_COMPILE.get() or _say_compiling)()


@cache
def _say_compiling() -> None:
    if watched_display() is not None:
        print(f"{COMPILING} ...", file=sys.stderr, flush=True)
