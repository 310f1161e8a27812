"""The solver's workspace: a small matrix for each parameter vector, filled by a compiled program.

A row of the matrix is an affine form: column 0 is its constant, the next `n` columns are its
loadings on the states at the start of a period, and the rest are those on the period's shocks.
The program is plain data, so a new economy compiles nothing and travels to workers.
Outside this package the matrix is seen only as a `LinearSystem` or a `LogLinear` solution.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lrrbayes.core.jit import compiled, exp, in_place, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.data.assets import MARKET, series_of
from lrrbayes.economies.affine.expressions import Formula
from lrrbayes.statespace.system import LinearSystem

# A decision period's growth of consumption and dividends.
G, GD = range(2)
# The valuation shock, and the shocks' mean variances.
VALUATION, VARIANCE = range(2, 4)
# Single numbers, in column 0. `REVISED` is one under the revised form of valuation risk.
DELTA, GAMMA, PSI, REVISED = range(4, 8)
# The solver's intermediate results, which `solver.py` describes.
LOG_KERNEL, WEALTH, PAYOFF, CLAIM = range(8, 12)
# Its prices: the risk-free rate, the return and the excess return over a period, and the log
# price-dividend ratio at the period's end and at its start.
RF, RM, EXCESS, ZM, LAST_ZM = range(12, 17)
# The series `wealth` of `Economy.linear_systems`.
LAST_WEALTH = 17
# From here, three blocks of `n` rows: the states at the period's end; the slopes of the shocks'
# variances in each state; and the states' stationary covariance. Then come the `ClaimRows` of each
# portfolio in the program.
STATES = 18


class ClaimRows(NamedTuple):
    """The rows of a claim to dividends, which hold what the market's rows of these names do."""

    gd: int
    payoff: int
    claim: int
    rm: int
    excess: int
    zm: int
    last_zm: int


MARKET_ROWS = ClaimRows(GD, PAYOFF, CLAIM, RM, EXCESS, ZM, LAST_ZM)
_ROWS_PER_CLAIM = len(MARKET_ROWS)


@in_place
def portfolio_rows(n: int, number: int) -> ClaimRows:
    """Those of a program's portfolio, in a matrix of `n` states."""
    first = STATES + 3 * n + _ROWS_PER_CLAIM * number
    return ClaimRows(first, first + 1, first + 2, first + 3, first + 4, first + 5, first + 6)


def claim_series(asset: str, rows: ClaimRows = MARKET_ROWS) -> dict[str, int]:
    """By name, the rows of an asset's series."""
    kinds = {"gd": rows.gd, "rm": rows.rm, "rm-rf": rows.excess}
    kinds |= {"zm": rows.zm, "last zm": rows.last_zm}
    return {series_of(asset, kind): row for kind, row in kinds.items()}


SERIES = {"g": G, "rf": RF, "m": LOG_KERNEL, "wealth": LAST_WEALTH} | claim_series(MARKET)

_STORE, _ADD, _MULTIPLY, _RECIPROCAL, _SQRT, _EXP, _LOG = range(7)
_CODES = {"add": _ADD, "multiply": _MULTIPLY, "reciprocal": _RECIPROCAL}
_CODES |= {"sqrt": _SQRT, "exp": _EXP, "log": _LOG}


class Program(NamedTuple):
    """The steps from a parameter vector to the matrix.

    Attributes:
        operations: Rows of an operation and three indices.
        registers: Room for the parameters, then the constants and intermediate results.
        width: The number of parameters.
        n, shocks: The numbers of states and shocks. A state follows only itself and later ones,
            and a shock's variance follows a later state than any that the shock moves.
        portfolios, priced: The number of claims beside the market, and how many of them, from the
            first on, are to be priced.
    """

    operations: Array
    registers: Array
    width: int
    n: int
    shocks: int
    portfolios: int
    priced: int


def assemble(
    cells: Mapping[tuple[int, int], Formula], names: Sequence[str], *sizes: int
) -> Program:
    """The program that puts each formula in its cell, from parameters in the order of `names`.

    `sizes` are its attributes from `n` on.
    """
    places: dict[Formula, int] = {name: i for i, name in enumerate(names)}
    registers = [0.0] * len(names)
    operations = []

    def place(formula: Formula) -> int:
        if formula not in places:
            if isinstance(formula, tuple):
                operands = [place(operand) for operand in formula[1:]]
                operations.append((_CODES[formula[0]], len(registers), operands[0], operands[-1]))
            places[formula] = len(registers)
            registers.append(formula if isinstance(formula, float) else 0.0)
        return places[formula]

    for (row, column), formula in cells.items():
        source = place(formula)
        operations.append((_STORE, row, source, column))
    return Program(np.array(operations, np.uint32), np.array(registers), len(names), *sizes)


@compiled
def fill_matrices(program: Program, theta: Array) -> tuple[Array, Array]:
    """The matrix at each row of `theta`, and whether its states have a stationary distribution."""
    if theta.shape[1] < program.width:
        raise ValueError("theta has too few columns for this step")
    rows = STATES + 3 * program.n + _ROWS_PER_CLAIM * program.portfolios
    shape = (len(theta), rows, 1 + program.n + program.shocks)
    matrices = np.zeros(shape, theta.dtype)
    usable = np.empty(len(theta), np.bool_)
    registers = np.empty(len(program.registers), theta.dtype)
    for i in range(len(registers)):
        registers[i] = program.registers[i]
    for b in range(len(theta)):
        for i in range(program.width):
            registers[i] = theta[b, i]
        _run(program.operations, registers, matrices[b])
        usable[b] = _is_stationary(matrices[b], program.n)
        if usable[b]:
            _add_covariance(matrices[b], program.n)
    return matrices, usable


@in_place
def _run(operations: Array, registers: Array, m: Array) -> None:
    for i in range(len(operations)):
        code = operations[i, 0]
        target = operations[i, 1]
        a = registers[operations[i, 2]]
        if code == _STORE:
            m[target, operations[i, 3]] = a
        elif code == _MULTIPLY:
            registers[target] = a * registers[operations[i, 3]]
        elif code == _ADD:
            registers[target] = a + registers[operations[i, 3]]
        elif code == _RECIPROCAL:
            registers[target] = reciprocal(a)
        else:
            registers[target] = sqrt(a) if code == _SQRT else exp(a) if code == _EXP else log(a)


@in_place
def _is_stationary(m: Array, n: int) -> bool:
    stationary = True
    for j in range(n):
        stationary &= abs(m[STATES + j, 1 + j].real) < 1
    for k in range(1 + n, m.shape[1]):
        stationary &= 0 <= m[VARIANCE, k].real < math.inf
    return stationary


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


@compiled
def empty_system(program: Program, series: int, theta: Array) -> LinearSystem:
    """Room for the systems of this many series, at the rows of `theta`."""
    batch = len(theta)
    n = program.n
    shocks = program.shocks
    return LinearSystem(
        np.empty((batch, n, n), theta.dtype),
        np.empty((batch, n, shocks), theta.dtype),
        np.empty((batch, series), theta.dtype),
        np.empty((batch, series, n), theta.dtype),
        np.empty((batch, series, shocks), theta.dtype),
        np.empty((batch, shocks, 1 + n), theta.dtype),
        np.empty((batch, n, n), theta.dtype),
    )


@in_place
def write_system(
    matrices: Array, usable: Array, rows: Array, system: LinearSystem, first: int
) -> None:
    """Write the series in these `rows` of the matrices into `system`, from its entry `first` on."""
    F, C, d, H, D, V, S = system
    n, shocks = C.shape[1:]
    for offset in range(len(matrices)):
        m = matrices[offset]
        b = first + offset
        for y in range(len(rows)):
            d[b, y] = m[rows[y], 0] if usable[offset] else math.nan
            for j in range(n):
                H[b, y, j] = m[rows[y], 1 + j]
            for k in range(shocks):
                D[b, y, k] = m[rows[y], 1 + n + k]
        for k in range(shocks):
            V[b, k, 0] = m[VARIANCE, 1 + n + k]
        for i in range(n):
            for j in range(n):
                F[b, i, j] = m[STATES + i, 1 + j]
                S[b, i, j] = m[STATES + 2 * n + i, 1 + j]
            for k in range(shocks):
                C[b, i, k] = m[STATES + i, 1 + n + k]
                V[b, k, 1 + i] = m[STATES + n + i, 1 + n + k]


def rows_of(series: Sequence[str], n: int = 0, assets: Sequence[str] = ()) -> Array:
    """The rows of the named series, in a matrix of `n` states that has these portfolios."""
    rows = dict(SERIES)
    for number, asset in enumerate(assets):
        rows |= claim_series(asset, portfolio_rows(n, number))
    return np.array([rows[name] for name in series], np.uint32)
