"""An economy's numbers at one parameter vector: a small matrix, filled by a compiled program.

A row of the matrix is an affine form: column 0 is its constant, the next `n` columns are its
loadings on the states at the start of a period, and the rest are those on the period's shocks.
The program is plain data, so a new economy compiles nothing and travels to workers.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.expressions import Formula

# A decision period's growth of consumption and dividends, risk-free rate and excess return, and
# the log price-dividend ratio at its end.
G, GD, RF, EXCESS, ZM = range(5)
# The valuation shock, and the shocks' mean variances.
VALUATION, VARIANCE = 5, 6
# Written by `equilibrium.solve`, and described there.
LOG_KERNEL, WEALTH, PAYOFF, CLAIM = range(7, 11)
# Single numbers, in column 0. `REVISED` is one under the revised form of valuation risk.
DELTA, GAMMA, PSI, REVISED, LEVEL_ERROR = range(11, 16)
# From here, three blocks of `n` rows: the states at the period's end; the slopes of the shocks'
# variances in each state; and the states' stationary covariance.
STATES = 16

_STORE, _ADD, _MULTIPLY, _RECIPROCAL, _SQRT, _EXP, _LOG = range(7)
_CODES = {"add": _ADD, "multiply": _MULTIPLY, "reciprocal": _RECIPROCAL}
_CODES |= {"sqrt": _SQRT, "exp": _EXP, "log": _LOG}


class System(NamedTuple):
    """The program from a parameter vector to the matrix.

    Attributes:
        program: Rows of an operation and three indices.
        registers: Room for the parameters, then the constants and intermediate results.
        width: The number of parameters.
        n, shocks: The numbers of states and shocks. A state follows only itself and later ones,
            and a shock's variance follows a later state than any that the shock moves.
    """

    program: Array
    registers: Array
    width: int
    n: int
    shocks: int


def assemble(
    cells: Mapping[tuple[int, int], Formula], names: Sequence[str], n: int, shocks: int
) -> System:
    """The system that puts each formula in its cell, from parameters in the order of `names`."""
    places: dict[Formula, int] = {name: i for i, name in enumerate(names)}
    registers, program = [0.0] * len(names), []

    def place(formula: Formula) -> int:
        if formula not in places:
            if isinstance(formula, tuple):
                operands = [place(operand) for operand in formula[1:]]
                program.append((_CODES[formula[0]], len(registers), operands[0], operands[-1]))
            places[formula] = len(registers)
            registers.append(formula if isinstance(formula, float) else 0.0)
        return places[formula]

    for (row, column), formula in cells.items():
        source = place(formula)
        program.append((_STORE, row, source, column))
    return System(np.array(program, np.uint32), np.array(registers), len(names), n, shocks)


@compiled
def workspace(system: System, theta: Array) -> tuple[Array, Array]:
    """An empty matrix and registers, for a batch of parameter vectors like `theta`."""
    if theta.shape[1] < system.width:
        raise ValueError("theta has too few columns for this step")
    shape = (STATES + 3 * system.n, 1 + system.n + system.shocks)
    return np.zeros(shape, theta.dtype), system.registers.astype(theta.dtype)


@in_place
def fill(system: System, theta: Array, row: int, m: Array, registers: Array) -> bool:
    """Fill `m` at one row of `theta`; false if the states have no stationary distribution."""
    program, n = system.program, system.n
    for i in range(system.width):
        registers[i] = theta[row, i]
    for i in range(len(program)):
        code, target, a = program[i, 0], program[i, 1], registers[program[i, 2]]
        if code == _STORE:
            m[target, program[i, 3]] = a
        elif code == _MULTIPLY:
            registers[target] = a * registers[program[i, 3]]
        elif code == _ADD:
            registers[target] = a + registers[program[i, 3]]
        elif code == _RECIPROCAL:
            registers[target] = reciprocal(a)
        else:
            registers[target] = sqrt(a) if code == _SQRT else exp(a) if code == _EXP else log(a)
    for j in range(n):
        if not abs(m[STATES + j, 1 + j].real) < 1:
            return False
    for k in range(1 + n, m.shape[1]):
        if not 0 <= m[VARIANCE, k].real < math.inf:
            return False
    _add_covariance(m, n)
    return True


@in_place
def _add_covariance(m: Array, n: int) -> None:
    """Solve `S = F S F' + C V C'`, from the last state back, as `F` is triangular."""
    block = STATES + 2 * n
    for j in range(n - 1, -1, -1):
        for l in range(n - 1, j - 1, -1):
            total = 0 * m[0, 0]
            for k in range(1 + n, m.shape[1]):
                total += m[STATES + j, k] * m[STATES + l, k] * m[VARIANCE, k]
            for a in range(j, n):
                if m[STATES + j, 1 + a] != 0:
                    for b in range(l + (a == j), n):
                        total += m[STATES + j, 1 + a] * m[STATES + l, 1 + b] * m[block + a, 1 + b]
            first, second = m[STATES + j, 1 + j], m[STATES + l, 1 + l]
            total *= reciprocal(1 - first + first * (1 - second))
            m[block + j, 1 + l] = m[block + l, 1 + j] = total
