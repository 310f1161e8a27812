"""Simulated states and growth of a linear system, with each variance floored at zero."""

import math

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.statespace.system import LinearSystem


@compiled
def stationary_states(covariance: Array, draws: Array) -> Array:
    """Normal states from standard normal draws, by Cholesky's factor from the last state back."""
    rest = covariance.copy()
    states = np.zeros(len(draws))
    for j in range(len(draws) - 1, -1, -1):
        if rest[j, j] > 0:
            sd = math.sqrt(rest[j, j])
            for i in range(j + 1):
                states[i] += rest[j, i] / sd * draws[j]
            for i in range(j):
                for l in range(j):
                    rest[i, l] -= rest[j, i] / sd * (rest[j, l] / sd)
    return states


@compiled
def run_system(
    system: LinearSystem, low: Array, high: Array, first: Array, shocks: Array
) -> tuple[Array, Array, float]:
    """The series and the states, and the share of periods in which a state is at a limit.

    `system` has no batch's axis. The states start at `first`, and stay between `low` and `high`.
    """
    F, C, d, H, D, V, _ = system
    n, count = C.shape
    periods = len(shocks)
    series = np.empty((len(d), periods))
    states = np.empty((n, periods + 1))
    now = first.copy()
    scaled = np.empty(count)
    floored = 0
    for t in range(periods + 1):
        binds = False
        for j in range(n):
            binds |= not low[j] < now[j] < high[j]
            states[j, t] = min(max(now[j], low[j]), high[j])
        floored += binds
        if t == periods:
            break
        for k in range(count):
            variance = V[k, 0]
            for j in range(n):
                variance += V[k, 1 + j] * states[j, t]
            scaled[k] = math.sqrt(max(variance, 0.0)) * shocks[t, k]
        for y in range(len(d)):
            total = d[y]
            for j in range(n):
                total += H[y, j] * states[j, t]
            for k in range(count):
                total += D[y, k] * scaled[k]
            series[y, t] = total
        for i in range(n):
            total = 0.0
            for j in range(i, n):
                total += F[i, j] * states[j, t]
            for k in range(count):
                total += C[i, k] * scaled[k]
            now[i] = total
    return series, states, floored / (periods + 1)
