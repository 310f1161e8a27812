"""The weighted points at which a step is linearised."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array


class Centres(NamedTuple):
    """A step linearised at several points, the heaviest first, with weights that sum to one.

    What is measured at the highest mode alone would jump when another mode overtook it. A mean
    over the modes, weighted by their masses, moves smoothly with the data.
    `parents` numbers, for each point, the centre of the step before at which it was found.
    """

    weights: Array
    steps: tuple[SolvedStep, ...]
    parents: tuple[int, ...]

    @classmethod
    def at(cls, one: SolvedStep) -> "Centres":
        """A single point, found at the heaviest centre of any step before."""
        return cls(np.ones(1), (one,), (0,))

    def mean(self, measure: Callable[[SolvedStep], Any]) -> Array:
        """Of a number or an array that is measured at each point."""
        return np.tensordot(self.weights, [measure(one) for one in self.steps], axes=1)

    @property
    def solved(self) -> SolvedStep:
        """The step at the heaviest point, with the mean covariances of its moments."""
        first = self.steps[0]
        linear = replace(
            first.linear,
            covariance=self.mean(attrgetter("linear.covariance")),
            inherited=self.mean(attrgetter("linear.inherited")),
        )
        return replace(first, linear=linear)
