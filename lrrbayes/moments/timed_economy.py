"""An economy as one step sees it: through a table's timing, and the parameters known so far."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.structure import Structure
from lrrbayes.economies.affine.system import System, fill, workspace


@dataclass(frozen=True)
class TimedEconomy:
    """`names` are the columns of the step's `theta`, and `zeros` those that are fixed at zero."""

    structure: Structure
    names: tuple[str, ...]
    timing: Timing
    zeros: frozenset[str] = frozenset()

    @cached_property
    def system(self) -> System:
        """Of every state that `names` cover."""
        return self.structure.system(self.names, self.structure.states_given(self.names))

    @cached_property
    def _moving(self) -> tuple[Array, System]:
        structure, columns = (
            self.structure,
            [i for i, k in enumerate(self.names) if k in self.zeros],
        )
        states = (s for s in structure.states_given(self.names) if structure.moves(s, self.zeros))
        return np.array(columns, int), structure.system(self.names, tuple(states))

    def system_at(self, theta: Array) -> System:
        """`system`, less the states that stand still while the `zeros` are zero: a quicker one."""
        columns, moving = self._moving
        return self.system if np.count_nonzero(theta.take(columns, 1)) else moving

    @cached_property
    def growth_system(self) -> System:
        """Of the states in expected growth, which are all that its second moments need."""
        return self.structure.system(self.names, self.structure.growth_states)

    def growth_matrix(self, p: Array) -> Array:
        """That system's matrix at one parameter vector; NaN without a stationary distribution."""
        theta = np.array(p, dtype=float, ndmin=2)
        m, registers = workspace(self.growth_system, theta)
        return m if fill(self.growth_system, theta, 0, m, registers) else m * np.nan

    def point(self, p: Array) -> Point:
        """The economy at one parameter vector."""
        return Point.of(self.structure, dict(zip(self.names, p, strict=False)))
