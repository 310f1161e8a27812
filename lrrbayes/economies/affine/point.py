"""An economy at one parameter vector, solved if the vector has preferences."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.economies.affine import equilibrium as eq
from lrrbayes.economies.affine import system as rows
from lrrbayes.economies.affine.equilibrium import Ratio
from lrrbayes.economies.affine.structure import Structure
from lrrbayes.errors import NoSolutionError, SettingsError


@dataclass(frozen=True, eq=False)
class Point:
    """The filled matrix of `states`, with the price ratios of wealth and dividends, if priced."""

    structure: Structure
    states: tuple[str, ...]
    matrix: Array
    wealth: Ratio | None
    market: Ratio | None

    @classmethod
    def attempt(cls, structure: Structure, values: Mapping[str, float]) -> "Point":
        """The part of the economy that `values` cover, with whichever ratios exist."""
        states = structure.states_given(values)
        system = structure.system(tuple(values), states, every_shock=True)
        theta = np.array([list(values.values())], dtype=float)
        m, registers = rows.workspace(system, theta)
        if not (rows.fill(system, theta, 0, m, registers) and np.isfinite(m).all()):
            raise SettingsError(_why_not_stationary(structure, states, m))
        if "delta" not in values:
            return cls(structure, states, m, None, None)
        wealth, market = (None if math.isnan(x.mean) else x for x in eq.solve(m, system.n))
        return cls(structure, states, m, wealth, market)

    @classmethod
    def of(cls, structure: Structure, values: Mapping[str, float]) -> "Point":
        """The same, but with preferences a missing ratio is an error that names it."""
        point = cls.attempt(structure, values)
        if "delta" not in values:
            return point
        if point.wealth is None:
            original = structure.valuation and not structure.revised
            raise NoSolutionError(
                "the model has no solution: no finite wealth-consumption ratio (z_bar) exists at "
                "these parameters; lower delta, or move psi "
                + ("away from 1" if original else "towards 1")
                + (", or make the valuation shock smaller" if structure.valuation else "")
            )
        if point.market is None:
            raise NoSolutionError(
                "the model has no solution: no finite price-dividend ratio (zm_bar) exists, as "
                "dividends grow faster than they are discounted; lower mean dividend growth or "
                "delta, or raise gamma"
            )
        return point

    def loadings(self, row: int) -> Array:
        """A row's loadings on the states."""
        return self.matrix[row, 1 : 1 + len(self.states)]

    @property
    def price_loadings(self) -> Array:
        """Of the log price-dividend ratio."""
        assert self.market is not None
        return self.loadings(rows.CLAIM) / self.market.kappa1

    @property
    def wealth_loadings(self) -> Array:
        """Of the log wealth-consumption ratio."""
        assert self.wealth is not None
        m = self.matrix
        shift = m[rows.REVISED, 0] * m[rows.DELTA, 0] * self.loadings(rows.VALUATION)
        return ((1 - 1 / m[rows.PSI, 0]) * self.loadings(rows.WEALTH) + shift) / self.wealth.kappa1

    @property
    def state_variances(self) -> Array:
        """The states' stationary variances."""
        return np.diag(self.matrix[rows.STATES + 2 * len(self.states) :, 1:])

    def variance_mean(self, state: str) -> float:
        """The mean of the variance from which `state` is the deviation; zero if it is none."""
        n = len(self.states)
        if state in self.states:
            slopes = self.matrix[rows.STATES + n + self.states.index(state)]
            for k in np.flatnonzero(slopes):
                return float(self.matrix[rows.VARIANCE, k] / slopes[k])
        return 0.0

    def second_roots(self) -> list[str]:
        """A warning for each linearisation point that has a second, higher solution."""
        if self.wealth is None or self.market is None:
            return []
        m, n = self.matrix, len(self.states)
        cases = {
            "z_bar": (self.wealth.mean, eq.wealth_equation(m)),
            "zm_bar": (self.market.mean, eq.claim_equation(m)),
        }
        if self.structure.valuation:
            del cases["z_bar"]  # Its root is continued from the economy without the shock.
        return [
            tagged(
                "second solution",
                f"The model has a second solution for {name}, below {beyond:.2f}; "
                f"the lower price, {lowest:.4f}, is used.",
            )
            for name, (lowest, equation) in cases.items()
            if not math.isnan(beyond := eq.next_root(m, n, equation, lowest))
        ]


def _why_not_stationary(structure: Structure, states: tuple[str, ...], m: Array) -> str:
    for j, state in enumerate(states):
        value, formula = m[rows.STATES + j, 1 + j], structure.persistence(state)
        if not abs(value) < 1:
            name = formula if isinstance(formula, str) else f"the persistence of {state!r}"
            return f"{name} must lie strictly between -1 and 1, not {value:g}"
    for shock, value in zip(structure.shocks, m[rows.VARIANCE, 1 + len(states) :], strict=True):
        if value < 0:
            return f"the mean variance of the shock {shock!r} is negative at these parameters"
    return "a coefficient of the economy's equations is not finite at these parameters"
