"""An affine economy's linear systems at a batch of parameter vectors, compiled."""

from typing import NamedTuple

import numpy as np

from lrrbayes.core.closures import closure
from lrrbayes.core.jit import inlined
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.matrix import Program, empty_system, fill_matrices, write_system
from lrrbayes.economies.affine.solver import solve_matrices
from lrrbayes.statespace.system import LinearSystem

# This many matrices stay in a core's own cache.
_SOLVED_AT_ONCE = 32


@inlined
def _growth_systems(program: Program, rows: Array, theta: Array) -> LinearSystem:
    system = empty_system(program, len(rows), theta)
    matrices, usable = fill_matrices(program, theta)
    # For a literal zero, Numba would compile one more version.
    write_system(matrices, usable, rows, system, np.intp(0))
    return system


@closure
class GrowthSystems(NamedTuple):
    """Those of growth, in the matrix's `rows`, which need no solution."""

    program: Program
    rows: Array

    def __call__(self, theta: Array) -> LinearSystem:
        return _growth_systems(self.program, self.rows, np.ascontiguousarray(theta))


@inlined
def _priced_systems(systems: "PricedSystems", theta: Array) -> LinearSystem:
    if theta.shape[1] < systems.whole[0].width:
        raise ValueError("theta has too few columns for this step")
    still = True
    for b in range(len(theta)):
        for column in systems.at_zero:
            still &= theta[b, column] == 0
    program, rows = systems.moving if still else systems.whole
    system = empty_system(program, len(rows), theta)
    for first in range(0, len(theta), _SOLVED_AT_ONCE):
        matrices, usable = fill_matrices(program, theta[first : first + _SOLVED_AT_ONCE])
        solve_matrices(matrices, usable, program.n, program.priced)
        write_system(matrices, usable, rows, system, first)
    return system


@closure
class PricedSystems(NamedTuple):
    """Those of any series.

    Attributes:
        whole: The program, and the series' rows in its matrix.
        moving: The same without the states that stand still, which is quicker.
        at_zero: The columns of `theta` that must be zero for those to stand still.
    """

    whole: tuple[Program, Array]
    moving: tuple[Program, Array]
    at_zero: Array

    def __call__(self, theta: Array) -> LinearSystem:
        return _priced_systems(self, np.ascontiguousarray(theta))
