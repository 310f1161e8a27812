"""Progress bars for a terminal and for Jupyter, and plain lines for a log."""

import html
import multiprocessing
import sys
import time
from typing import Any

# Jupyter's bars are redrawn at most once in so many seconds.
_REDRAW = 0.2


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
        self._transient, self._tasks = transient, dict[str, Any]()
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
    """The same in a cell's output, which is cleared at the end. It needs no widgets."""

    def __init__(self) -> None:
        self._rows: dict[str, str] = {}
        self._handle: Any = None
        self._drawn = 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        new, filled = stage not in self._rows, f' value="{done}" max="{total}"' if total else ""
        self._rows[stage] = f"<div><progress{filled}></progress> {html.escape(_label(stage))}</div>"
        if new or done == total or time.monotonic() > self._drawn + _REDRAW:
            self._show("".join(list(self._rows.values())))

    def _show(self, content: str) -> None:
        from IPython.display import display

        bundle, self._drawn = {"text/html": content, "text/plain": ""}, time.monotonic()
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
