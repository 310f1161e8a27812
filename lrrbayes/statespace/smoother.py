"""The cells and states given the whole table (Durbin and Koopman 2012, sections 4.4 and 6.4)."""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.statespace.filter import Trace, empty_trace, run_filter, transitions_by_lane
from lrrbayes.statespace.layout import Layout
from lrrbayes.statespace.system import LinearSystem


class Smoothed(NamedTuple):
    """The normal law of each row's cells, less their constants, and of the states at its end.

    Attributes:
        means: (row, cell or state).
        covariances: (row, cell or state, cell or state).
        innovations: (row, column), each cell less its forecast from the earlier rows and columns,
            in standard deviations. NaN for an empty cell.
    """

    means: Array
    covariances: Array
    innovations: Array


@compiled
def _product(left: Array, right: Array) -> Array:
    """`left.T @ right`, skipping the zeros of `left`, which are most of it."""
    out = np.zeros((left.shape[1], right.shape[1]))
    for k in range(len(left)):
        for i in range(left.shape[1]):
            if left[k, i] != 0:
                for j in range(right.shape[1]):
                    out[i, j] += left[k, i] * right[k, j]
    return out


@compiled
def _backward(trace: Trace, layout: Layout, loading: Array) -> tuple[Array, Array]:
    rows, kept, size = trace.covariances.shape
    columns = layout.cells.shape[1]
    means = trace.means.copy()
    covariances = np.empty((rows, kept, kept))
    # The score and the information that the later cells hold about the vector.
    score = np.zeros((size, 1))
    information = np.zeros((size, size))
    for t in range(rows - 1, -1, -1):
        filtered = trace.covariances[t].T.copy()
        shift = _product(filtered, score)
        gained = _product(filtered, _product(information, filtered))
        for i in range(kept):
            means[t, i] += shift[i, 0]
            for j in range(kept):
                covariances[t, i, j] = filtered[i, j] - gained[i, j]
        for c in range(columns - 1, -1, -1):
            if math.isnan(trace.innovations[t, c]):
                continue
            update = np.zeros((size, size))
            for i in range(size):
                update[i, i] = 1
                update[i, c] -= trace.gains[t, c, i]
            score = _product(update, score)
            information = _product(update, _product(update, information).T.copy())
            score[c, 0] += trace.innovations[t, c] / trace.variances[t, c]
            information[c, c] += 1 / trace.variances[t, c]
        f = layout.forms[t]
        transition = np.zeros((size, size))
        for i in range(layout.sizes[f]):
            if layout.sources[f, i] < size:
                transition[i, layout.sources[f, i]] = 1
            for a in range(kept - columns):
                transition[i, columns + a] = loading[f, a, i]
        score = _product(transition, score)
        information = _product(transition, _product(transition, information).T.copy())
    return means, covariances


def smooth(system: LinearSystem, sds: Array, layout: Layout, index: int = 0) -> Smoothed | None:
    """For one of the batch; None if the table has no density there."""
    chosen = np.array([index], np.intp)
    law = transitions_by_lane(system, sds, chosen, layout)
    trace = empty_trace(system, layout, len(layout.cells))
    # Its lines run in Python, which spares compiling the filter into one more kernel.
    if not np.isfinite(run_filter.py_func(system, chosen, layout, law, trace)).all():
        return None
    means, covariances = _backward(trace, layout, law.loading[..., 0].copy())
    innovations = trace.innovations / np.sqrt(trace.variances)
    return Smoothed(means[layout.lead :], covariances[layout.lead :], innovations[layout.lead :])
