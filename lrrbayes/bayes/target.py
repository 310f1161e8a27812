"""What a Markov chain samples: some free parameters, under one or more steps' potentials."""

from collections.abc import Sequence

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.derivatives import COMPLEX_STEP


class Target:
    """The potentials of consecutive steps as a function of those steps' free parameters.

    `earlier` holds the values of all the parameters before them; with None, those are free too.
    """

    def __init__(self, criteria: Sequence[Criterion], earlier: Array | None) -> None:
        self.criteria = tuple(criteria)
        before = [p for c in criteria[0].earlier for p in c.step.parameters]
        if earlier is not None:
            before = [Parameter("", fixed=float(value)) for value in earlier]
        self.space = Coordinates([*before, *(p for c in criteria for p in c.step.parameters)])
        self.parameters = tuple(self.space.free)
        self.earlier = self.space.template[: len(before)]
        self._conditional = not np.isnan(self.earlier).any()
        involved = criteria if self._conditional else (*criteria[0].earlier, *criteria)
        self.analytic = all(c.step.analytic for c in involved)
        count, columns = len(self.parameters), self.space.columns
        self._displaced = np.tile(np.nan_to_num(self.space.template), (count, 1)).astype(complex)
        self._displaced[np.arange(count), columns] += 1j * COMPLEX_STEP
        if self._conditional:
            self._shift = self.criteria[0].shift(self.space.template[None])

    def _each(self, theta: Array) -> list[tuple[Criterion, Array, Array]]:
        parts = []
        for c in self.criteria:
            own = theta[:, : len(c.solved.optimum.theta)]
            first = self._conditional and c is self.criteria[0]
            parts.append((c, own, self._shift.repeat(len(own), 0) if first else c.shift(own)))
        return parts

    def _log_density(self, theta: Array) -> Array:
        return np.sum([c.log_density(own, shift) for c, own, shift in self._each(theta)], axis=0)

    def log_density(self, x: Array) -> Array:
        """*Batched.* The potential at the free values `x`; minus infinity without a solution."""
        values = self._log_density(self.space.fill(x))
        return np.where(np.isfinite(values), values, -np.inf)

    def residuals(self, x: Array) -> Array:
        """*Batched.* See `Criterion.residuals`."""
        parts = self._each(self.space.fill(x))
        return np.hstack([c.residuals(own, shift, rough=True) for c, own, shift in parts])

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """The potential and its gradient at one point."""
        if self.analytic and self._conditional and len(self.criteria) == 1:
            displaced = self._displaced.copy()
            displaced.real[:, self.space.columns] = x
            value, gradient = self.criteria[0].value_and_gradient(displaced, self._shift)
        else:
            theta = self.space.fill(x[None])
            value = self._log_density(theta)[0]
            slopes = self.space.jacobian(
                lambda rows: self._log_density(rows)[:, None], theta, self.analytic
            )
            gradient = slopes[0, 0]
        return (value, gradient) if value > -np.inf else (-np.inf, np.zeros(len(x)))
