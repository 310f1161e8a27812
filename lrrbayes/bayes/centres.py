"""The weighted points at which a step is linearised."""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array

# The matrices of a linearisation that a criterion uses.
_AVERAGED = ("covariance", "cross", "inherited", "earlier", "response")


class Centres(NamedTuple):
    """A step linearised at several points, the heaviest first, with weights that sum to one.

    What is measured at the highest mode alone would jump when another mode overtook it. A mean
    over the modes, weighted by their masses, moves smoothly with the data.
    """

    weights: Array
    steps: tuple[SolvedStep, ...]

    @classmethod
    def at(cls, one: SolvedStep) -> "Centres":
        """A single point."""
        return cls(np.ones(1), (one,))

    def mean(self, measure: Callable[[SolvedStep], Any]) -> Array:
        """Of a number or an array that is measured at each point."""
        return np.tensordot(self.weights, [measure(one) for one in self.steps], axes=1)

    @property
    def solved(self) -> SolvedStep:
        """The step at the heaviest point, with the means of the covariances and slopes."""
        first = self.steps[0]
        means: dict[str, Any] = {
            name: self.mean(attrgetter(f"linear.{name}")) for name in _AVERAGED
        }
        estimates = self.mean(attrgetter("linear.carried.covariance"))
        carried = replace(first.linear.carried, covariance=estimates)
        return replace(first, linear=replace(first.linear, carried=carried, **means))
