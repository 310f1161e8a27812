"""Spreading a batch of compiled work over the cores.

The pieces depend on the batch alone, so the result does not depend on the number of cores.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np

from lrrbayes._typing import Array


def usable_cores() -> int:
    """How many cores this process may use; the variable `LOKY_MAX_CPU_COUNT` limits them."""
    return int(joblib.cpu_count())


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
    with ThreadPoolExecutor(cores) as pool:
        return np.concatenate(list(pool.map(function, pieces)))
