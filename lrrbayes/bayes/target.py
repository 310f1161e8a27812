"""What a Markov chain samples: some free parameters, under one or more steps' potentials."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.bayes.criterion import Criterion
from lrrbayes.bayes.moves import as_potentials
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import Coordinates
from lrrbayes.problem.derivatives import COMPLEX_STEP
from lrrbayes.problem.scores import SCORE_LIMIT, from_scores, to_scores


@compiled
def _displaced_at(x: Array, displaced: Array, columns: Array) -> Array:
    theta = displaced.copy()
    for row in range(len(theta)):
        for i in range(len(x)):
            theta[row, columns[i]] += x[i]
    return theta


@compiled
def _parts(values: Array) -> tuple[float, Array]:
    solvable, gradient = values[0].real > -np.inf, np.zeros(len(values))
    for i in range(len(values) * solvable):
        gradient[i] = values[i].imag / COMPLEX_STEP
    return values[0].real if solvable else -np.inf, gradient


@closure
class _ComplexStep(NamedTuple):
    """A batched `potential` and its gradient; row `i` of `displaced` moves free parameter `i`."""

    potential: Callable[[Array], Array]
    displaced: Array
    columns: Array

    def __call__(self, x: Array) -> tuple[float, Array]:
        return _parts(call(self.potential, _displaced_at(x, self.displaced, self.columns)))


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
        self.smooth = all(c.step.smooth is not False for c in criteria)
        count, columns = len(self.parameters), self.space.columns
        self._displaced = np.tile(np.nan_to_num(self.space.template), (count, 1)).astype(complex)
        self._displaced[np.arange(count), columns] += 1j * COMPLEX_STEP
        self._shifts: list[Array | None] = [None] * len(criteria)
        if self._conditional:
            self._shifts[0] = self.criteria[0].shift(self.space.template[None])

    @property
    def compiled(self) -> Any:
        """`value_and_gradient` as a compiled closure, if the criterion is one; otherwise None."""
        potential = self.criteria[0].compiled if len(self.criteria) == 1 else None
        return potential and _ComplexStep(potential, self._displaced, self.space.columns)

    def _each(self, theta: Array) -> Array:
        """The potentials, as (row, step). Each step's moments are evaluated once."""

        def piece(cut: slice) -> Array:
            known: dict[str, Array] = {}
            columns = []
            for c, fixed in zip(self.criteria, self._shifts, strict=True):
                own = theta[cut, : c.width]
                shift = c.shift(own, known) if fixed is None else fixed
                column, known[c.step.name] = c.evaluate(own, shift)
                columns.append(column)
            return np.column_stack(columns)

        return self.criteria[-1].in_pieces(piece, len(theta))

    def _log_density(self, theta: Array) -> Array:
        return self._each(theta).sum(axis=1)

    def theta(self, z: Array) -> Array:
        """The parameter vectors at scores `z`."""
        scores = np.clip(z, -SCORE_LIMIT, SCORE_LIMIT)
        return self.space.fill(from_scores(self.parameters, scores) if self.parameters else z)

    def scores(self, theta: Array) -> Array:
        """The inverse of `theta`."""
        return to_scores(self.parameters, theta[..., self.space.columns])

    def potentials(self, z: Array, held: int = 0) -> Array:
        """What `Particles` needs at scores `z`; the first `held` steps are not tempered."""
        each = self._each(self.theta(z.reshape(-1, z.shape[-1])))
        both = as_potentials(each[:, :held].sum(axis=1), each[:, held:].sum(axis=1))
        return both.reshape(*z.shape[:-1], 2)

    def log_density(self, x: Array) -> Array:
        """*Batched.* The potential at the free values `x`; minus infinity without a solution."""
        values = self._log_density(self.space.fill(x))
        return np.where(np.isfinite(values), values, -np.inf)

    def residuals(self, x: Array) -> Array:
        """*Batched.* See `Criterion.residuals`."""
        theta, parts = self.space.fill(x), []
        for c, known in zip(self.criteria, self._shifts, strict=True):
            own, rough = theta[:, : c.width], c.rough
            parts.append(rough.residuals(own, rough.shift(own) if known is None else known))
        return np.hstack(parts)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """The potential and its gradient at one point."""
        space = self.space
        if self.analytic:
            return _ComplexStep(self._log_density, self._displaced, space.columns)(x)
        theta = space.fill(x[None])
        value = self._log_density(theta)[0]
        slopes = space.jacobian(lambda t: self._log_density(t)[:, None], theta, False)
        return (value, slopes[0, 0]) if value > -np.inf else (-np.inf, np.zeros(len(x)))
