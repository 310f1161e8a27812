"""Settings for a process that is ours alone: the command's, or a worker's."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """Imports and compilation make millions of lasting objects, which Python would keep scanning.

    That is a quarter of their time.
    """
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)
