"""An affine economy's linear systems at a batch of parameter vectors, compiled."""

from typing import NamedTuple

import numpy as np

from lrrbayes.core.closures import closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.matrix import Program, empty_system, fill_matrices, write_system
from lrrbayes.economies.affine.solver import solve_matrices
from lrrbayes.statespace.system import LinearSystem

# This many matrices stay in a core's fastest cache.
_SOLVED_AT_ONCE = 8


@compiled
def _growth_systems(program: Program, rows: Array, theta: Array) -> LinearSystem:
    system = empty_system(program, len(rows), theta)
    matrices, usable = fill_matrices(program, theta)
    write_system(matrices, usable, rows, system, 0)
    return system


@closure
class GrowthSystems(NamedTuple):
    """Those of growth, in the matrix's `rows`, which need no solution."""

    program: Program
    rows: Array

    def __call__(self, theta: Array) -> LinearSystem:
        return _growth_systems(self.program, self.rows, np.ascontiguousarray(theta))


@compiled
def priced_systems(program: Program, rows: Array, theta: Array) -> LinearSystem:
    """Those of any series, in the matrix's `rows`."""
    system = empty_system(program, len(rows), theta)
    for first in range(0, len(theta), _SOLVED_AT_ONCE):
        matrices, usable = fill_matrices(program, theta[first : first + _SOLVED_AT_ONCE])
        solve_matrices(matrices, usable, program.n, program.priced)
        write_system(matrices, usable, rows, system, first)
    return system
