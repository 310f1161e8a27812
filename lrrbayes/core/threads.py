"""Spreading a batch of compiled work over the cores.

The pieces depend on the batch alone, so the result does not depend on the number of cores.
"""

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from lrrbayes.core.typing import Array

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    """How many cores this process may use; the variable `LOKY_MAX_CPU_COUNT` limits them."""
    return _cores(os.environ.get("LOKY_MAX_CPU_COUNT"), os.getpid())


@lru_cache(maxsize=1)
def _cores(limit: str | None, process: int) -> int:
    """Counting reads several files, so it is redone only for another `limit` or `process`."""
    return int(joblib.cpu_count())


@lru_cache(maxsize=1)
def _library_pools(modules: int) -> ThreadpoolController:
    """The libraries' thread pools. The search is slow, so it is redone only if `modules` grows."""
    return ThreadpoolController()


def one_library_thread() -> AbstractContextManager[Any]:
    """A block in which BLAS starts no threads of its own.

    They would change the order of sums, and so the last digits. On small matrices they also spin
    while they wait, and take the cores from our own threads.
    """
    return _library_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pool(count: int, process: int) -> ThreadPoolExecutor:
    """A pool that is reused, as a new thread is slow to reach a core of its own.

    `process` is part of the cache's key because a forked process inherits no threads.
    """
    return ThreadPoolExecutor(count)


def in_pieces(function: Callable[[slice], Array], count: int, most: int, threads: bool) -> Array:
    """`function` on slices of `count` rows, concatenated; no slice is longer than `most`.

    With `threads`, the slices are shared among the cores.
    """
    if count <= most:
        return function(slice(None))
    # An even number of slices, so that two cores finish together.
    slices = 2 * math.ceil(count / (2 * most))
    size = math.ceil(count / slices)
    pieces = [slice(start, start + size) for start in range(0, count, size)]
    return np.concatenate(on_all_cores(function, pieces) if threads else [*map(function, pieces)])


def on_all_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. It must spend its time outside Python's lock."""
    helpers = usable_cores() - 1
    waiting = enumerate(items)
    done: dict[int, Result] = {}

    def work() -> None:
        for number, item in waiting:
            done[number] = function(item)

    needed = min(helpers, len(items) - 1)
    futures = [_thread_pool(helpers, os.getpid()).submit(work) for _ in range(needed)]
    try:
        work()
    finally:
        deque(waiting, 0)  # After an error, the other threads start nothing more.
    # One that has not started is not waited for, so calls may nest.
    for future in futures:
        if not future.cancel():
            future.result()
    return [done[number] for number in range(len(items))]
