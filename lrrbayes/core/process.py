"""Settings for a process that is ours alone: the command's, or a worker's."""

import _thread
import atexit
import gc
import sys
import threading
from typing import Any


def collect_garbage_rarely() -> None:
    """Raise the garbage collector's thresholds.

    Imports and compilation make millions of lasting objects, and would spend a quarter of their
    time scanning them.
    """
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def repeat_lost_interrupts() -> None:
    """Raise again a Ctrl-C that Python drops in a callback from C, as often while compiling."""
    usual = sys.unraisablehook

    def hook(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            usual(lost)

    sys.unraisablehook = hook
