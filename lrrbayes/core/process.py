"""Settings for a process that is ours alone: the command's, or a worker's."""

import _thread
import atexit
import gc
import sys
import threading
from typing import Any


def collect_garbage_rarely() -> None:
    """Imports and compilation make millions of lasting objects, which Python would keep scanning.

    That is a quarter of their time.
    """
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def repeat_lost_interrupts() -> None:
    """Python drops a Ctrl-C that lands in a callback from C, as it often does while compiling."""
    usual = sys.unraisablehook

    def hook(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            usual(lost)

    sys.unraisablehook = hook
