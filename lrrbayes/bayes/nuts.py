"""NUTS, by PyMC's nutpie, without compiling anything for new data or new priors.

The log density is the priors' plus the potential, which are joined by the chain rule. Where
the step's moments are compiled, so is the whole, and the chains run side by side.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.bayes.chains import Density, run_chains
from lrrbayes.bayes.priors import GRADIENT, LOG_PRIOR, SLOPES, VALUES, Priors, prior_table
from lrrbayes.bayes.target import Target
from lrrbayes.core.closures import call, closure
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.coordinates import bound, unbound
from lrrbayes.problem.scores import from_scores


@closure
class LogDensity(NamedTuple):
    """The log posterior and its gradient, at the unbounded variables `centre + rotation @ v`."""

    priors: Priors
    potential: Density
    centre: Array
    rotation: Array

    def __call__(self, v: Array) -> tuple[float, Array]:
        table = prior_table(self.priors, self.centre + np.dot(self.rotation, v))
        value, gradient = call(self.potential, table[VALUES])
        gradient = table[GRADIENT] + table[SLOPES] * gradient
        return value + table[LOG_PRIOR].sum(), np.dot(gradient, self.rotation)

    @classmethod
    def of(cls, target: Target, centre: Array, rotation: Array) -> "LogDensity":
        """That of the target's free parameters."""
        potential = target.compiled or target.value_and_gradient
        return cls(Priors.of(target.parameters), potential, centre, rotation)


def sample_nuts(
    target: Target,
    starts: Array,
    covariance: Array,
    draws: int,
    tune: int,
    target_accept: float,
    seed: int,
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """A chain from each row of the scores `starts`: draws (chain, draw, parameter), statistics.

    The sampler works in the unbounded variables, rotated and scaled by `covariance`
    (also in scores), so that it has little left to learn while tuning.
    """
    if not target.smooth:
        raise SettingsError("NUTS needs smooth moments, and these jump; leave the sampler out")
    parameters, size = target.parameters, len(target.parameters)
    lower, upper = np.array([p.support for p in parameters]).T

    def unbounded(z: Array) -> Array:
        return unbound(from_scores(parameters, z), lower, upper)

    middle, sd = starts.mean(axis=0), np.sqrt(np.diag(covariance))
    slopes = (unbounded(middle + sd) - unbounded(middle - sd)) / (2 * sd)
    centre, rotation = unbounded(middle), slopes[:, None] * np.linalg.cholesky(covariance)
    density: Any = LogDensity.of(target, centre, rotation)
    prior_table(density.priors, centre)  # Numba compiles here, not in the sampler's threads.
    points = np.linalg.solve(rotation, (unbounded(starts) - centre).T).T
    seeds = np.random.default_rng(seed).integers(2**63, size=len(starts)).tolist()
    settings = {"draws": draws, "tune": tune, "target_accept": target_accept}
    v, statistics = run_chains(density, points, seeds, settings, tick)
    values = bound(centre + v.reshape(-1, size) @ rotation.T, lower, upper)
    return values.reshape(v.shape), statistics
