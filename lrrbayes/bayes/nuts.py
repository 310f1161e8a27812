"""NUTS, by nutpie, on a step's PyMC model, without recompiling for new data.

A model's log density is its priors' plus its potential, which are joined by the chain rule. Where
the step's moments are compiled, so is the whole, and the chains run side by side.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from lrrbayes.bayes.chains import Density, run_chains
from lrrbayes.bayes.model import build_model, has_jumps
from lrrbayes.bayes.priors import GRADIENT, LOG_PRIOR, SLOPES, VALUES, prior_table
from lrrbayes.bayes.target import Target
from lrrbayes.core.closures import call, closure
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.coordinates import bound, unbound
from lrrbayes.problem.scores import from_scores


@closure
class LogDensity(NamedTuple):
    """A model's log density and gradient, at the transformed variables `centre + rotation @ v`."""

    priors: Callable[[Array], Array]
    potential: Density
    centre: Array
    rotation: Array

    def __call__(self, v: Array) -> tuple[float, Array]:
        table = call(self.priors, self.centre + np.dot(self.rotation, v))
        value, gradient = call(self.potential, table[VALUES])
        gradient = table[GRADIENT] + table[SLOPES] * gradient
        return value + table[LOG_PRIOR, 0], np.dot(gradient, self.rotation)

    @classmethod
    def of(cls, model: pm.Model, centre: Array, rotation: Array) -> "LogDensity":
        """For a step's model."""
        target: Target = model.potentials[0].owner.op.target
        potential = target.compiled or target.value_and_gradient
        return cls(prior_table(target.parameters), potential, centre, rotation)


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

    The sampler works in the model's transformed variables, rotated and scaled by `covariance`
    (also in scores), so that it has little left to learn while tuning.
    """
    if has_jumps(target):
        raise SettingsError("NUTS needs smooth moments, and these jump; leave the sampler out")
    parameters, size = target.parameters, len(target.parameters)
    model = build_model(target, from_scores(parameters, starts[0]))
    lower, upper = np.array([p.support for p in parameters]).T
    # With an upper bound alone, PyMC's transform falls as the parameter rises.
    signs = np.where(np.isinf(lower) & np.isfinite(upper), -1, 1)

    def transformed(z: Array) -> Array:
        return signs * unbound(from_scores(parameters, z), lower, upper)

    middle, sd = starts.mean(axis=0), np.sqrt(np.diag(covariance))
    slopes = (transformed(middle + sd) - transformed(middle - sd)) / (2 * sd)
    centre, rotation = transformed(middle), slopes[:, None] * np.linalg.cholesky(covariance)
    density: Any = LogDensity.of(model, centre, rotation)
    density.priors(centre)  # Numba compiles here, not in the sampler's threads.
    points = np.linalg.solve(rotation, (transformed(starts) - centre).T).T
    seeds = np.random.default_rng(seed).integers(2**63, size=len(starts)).tolist()
    settings = {"draws": draws, "tune": tune, "target_accept": target_accept}
    v, statistics = run_chains(density, points, seeds, settings, tick)
    values = bound(signs * (centre + v.reshape(-1, size) @ rotation.T), lower, upper)
    return values.reshape(v.shape), statistics
