"""A step's estimate, and its first-order behaviour there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lrrbayes.classical.bounds import reached_bounds
from lrrbayes.classical.probing import Probe
from lrrbayes.classical.sandwich import Carried, Linearisation
from lrrbayes.core.typing import Array
from lrrbayes.problem import Step
from lrrbayes.problem.coordinates import Coordinates


@dataclass(frozen=True)
class Optimum:
    """A step's estimate and how it was found.

    Attributes:
        theta: The earlier steps' values, then this step's.
        root: The final weights, as `W = root.T @ root`; empty for a likelihood.
        criterion: `e' W e`, or minus twice the log-likelihood.
        converged: Whether the last search settled.
        on_edge: Whether it ended at the edge of the region where the model has a solution.
        settled: Whether iterated weights stopped changing.
        ends: Where each start ended, as parameter vectors.
        end_costs: The criterion there, under the weights of that search.
        end_converged: Whether that search settled.
        no_solution: How many trial points had no solution.
        cost: *Batched.* The criterion that was minimised.
    """

    theta: Array
    root: Array
    criterion: float
    converged: bool
    on_edge: bool
    settled: bool
    ends: Array
    end_costs: Array
    end_converged: Array
    no_solution: int
    cost: Callable[[Array], Array]


@dataclass(frozen=True)
class SolvedStep:
    """A step with its estimate and its linearisation there.

    `step` is the problem's, with what the search learnt: its parameters' scales, and whether it is
    `analytic` and `smooth`. `notes` tell the user of that. `space` and `optimum.theta` cover the
    parameters of the earlier steps and this one.
    """

    step: Step
    space: Coordinates
    optimum: Optimum
    linear: Linearisation
    notes: tuple[str, ...] = ()

    @cached_property
    def own_space(self) -> Coordinates:
        """The coordinates of this step's parameters, with the earlier ones at their estimates."""
        return Coordinates.of_step(self.step, self.optimum.theta)

    @cached_property
    def bounds(self) -> dict[str, float]:
        """By name, the bounds that this step's parameters ran to, some perhaps infinite."""
        found = self.optimum
        return reached_bounds(self.step, self.space, found.theta, found.root, self.linear)

    @cached_property
    def probe(self) -> Probe:
        """The step's response to its parameters around the estimate."""
        step = self.step
        # A pilot that simulates too has the same scales and jumps, and costs less.
        if step.pilot is not None and step.pilot.inflation > step.inflation > 1:
            step = step.pilot
        return Probe.at(step, self.own_space, self.optimum.theta)

    @property
    def std_errors(self) -> Array:
        """The sandwich standard errors of this step's free parameters."""
        variances = np.diag(self.linear.carried.covariance)
        return np.sqrt(np.abs(variances[len(variances) - len(self.step.free) :]))

    @property
    def cost_unit(self) -> float:
        """The change in the criterion that counts as one on a chi-square scale."""
        return self.step.objective.cost_unit(self.optimum.root, self.linear.covariance)

    @property
    def typical_cost(self) -> float:
        """The mean of `e' W e` at the truth: under efficient weights, the number of moments."""
        return self.cost_unit * len(self.step.moments)

    def unconverged(self) -> "SolvedStep":
        """This solution, marked as one that a search left unfinished."""
        return replace(self, optimum=replace(self.optimum, converged=False))

    def linearised_errors(self, theta: Array) -> Array:
        """*Batched.* The moment errors, or the mean score, to first order around the estimate."""
        change = (theta - self.optimum.theta)[:, self.space.columns]
        return self.linear.errors - change @ np.hstack([self.linear.earlier, self.linear.own]).T

    def smooth_substitute(self, errors: Callable[[Array], Array]) -> Step:
        """The step with `errors`, which must accept complex input, as its moment errors."""
        step = self.step
        return replace(
            step,
            implied=lambda theta: step.observed - errors(theta),
            analytic=True,
            smooth=True,
            pilot=None,
        )


def carried_by(earlier: Sequence[SolvedStep]) -> Carried:
    """The sampling error of the `earlier` steps' estimates, of which there may be none."""
    return earlier[-1].linear.carried if earlier else Carried(np.empty((0, 0)))
