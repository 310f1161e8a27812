"""Spreading a batch of compiled work over the cores.

The pieces depend on the batch alone, so the result does not depend on the number of cores.
"""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import joblib
import numpy as np

from lrrbayes.core.typing import Array


def usable_cores() -> int:
    """How many cores this process may use; the variable `LOKY_MAX_CPU_COUNT` limits them."""
    return int(joblib.cpu_count())


@lru_cache(maxsize=1)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """They are kept, as a new thread is slow to reach a core of its own. A fork has none."""
    return ThreadPoolExecutor(count)


def in_pieces(function: Callable[[slice], Array], count: int, most: int, threads: bool) -> Array:
    """The joined results of `function` on slices of `count` rows, with at `most` so many in each.

    With `threads`, the slices are shared among the cores.
    """
    if count <= most:
        return function(slice(None))
    size = -(-count // (2 * -(-count // (2 * most))))
    pieces = [slice(start, start + size) for start in range(0, count, size)]
    if not threads or (cores := usable_cores()) == 1:
        return np.concatenate([function(piece) for piece in pieces])
    waiting, done = enumerate(pieces), dict[int, Array]()

    def work() -> None:
        for number, piece in waiting:
            done[number] = function(piece)

    helpers = [_helpers(cores - 1, os.getpid()).submit(work) for _ in range(cores - 1)]
    try:
        work()
    finally:
        deque(waiting, 0)  # After an error, the other threads start nothing more.
    # One that has not started is not waited for, so calls may nest.
    for helper in (helper for helper in helpers if not helper.cancel()):
        helper.result()
    return np.concatenate([done[number] for number in range(len(pieces))])
