"""NUTS, by nutpie, on a step's PyMC model, without recompiling for new data.

A model's log density is its priors' plus its potential, which are joined by the chain rule. Where
the step's moments are compiled, so is the whole, and the chains run side by side.
"""

import inspect
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pymc as pm
from nutpie.compiled_pyfunc import from_pyfunc

from lrrbayes._closures import call, closure, is_compiled, of_a_vector
from lrrbayes._threads import usable_cores
from lrrbayes._typing import Array
from lrrbayes.bayes.model import build_model, has_jumps
from lrrbayes.bayes.priors import GRADIENT, LOG_PRIOR, SLOPES, VALUES, prior_table
from lrrbayes.bayes.target import Target
from lrrbayes.errors import SettingsError
from lrrbayes.problem.coordinates import unbound
from lrrbayes.problem.scores import from_scores

Density = Callable[[Array], tuple[float, Array]]
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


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
    density = LogDensity.of(model, centre, rotation)
    log_density, priors = of_a_vector(density), density.priors
    priors(centre)  # Numba compiles here, not in the sampler's threads.

    def expand(v: Array) -> dict[str, Array]:
        tick()
        return {"x": priors(centre + rotation.dot(v))[VALUES]}

    def chain(start: Array, own_seed: np.integer) -> Any:
        compiled = from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: expand,
            [np.dtype(float)],
            [(size,)],
            ["x"],
            make_initial_point_fn=lambda _: np.linalg.solve(rotation, transformed(start) - centre),
        )
        return _started(compiled, draws, tune, target_accept, int(own_seed))

    seeds = np.random.default_rng(seed).integers(2**63, size=len(starts))
    at_once = usable_cores() if is_compiled(density) else 1
    traces = list(_finished(map(chain, starts, seeds), at_once))
    statistics = {
        new: np.concatenate([trace.sample_stats[old] for trace in traces])
        for old, new in _STATISTICS.items()
    }
    return np.concatenate([trace.posterior["x"] for trace in traces]), statistics


def _started(compiled: Any, draws: int, tune: int, target_accept: float, seed: int) -> Any:
    """One chain, running. Each is a run of its own, so that it keeps its start on any core."""
    newer = "adaptation" in inspect.signature(nutpie.sample).parameters
    low_rank = {"adaptation": "low_rank"} if newer else {"low_rank_modified_mass_matrix": True}
    # Blocking, nutpie would swallow Ctrl-C and return a partial trace.
    return nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=1,
        cores=1,
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        target_accept=target_accept,
        **low_rank,
    )


def _finished(chains: Iterable[Any], at_once: int) -> Iterator[Any]:
    """The traces of `chains`, which start as they are asked for."""
    running: deque[Any] = deque()
    try:
        for chain in chains:
            running.append(chain)
            if len(running) == at_once:
                yield running[0].wait()
                running.popleft()
        while running:
            yield running[0].wait()
            running.popleft()
    except BaseException:
        for chain in running:
            chain.cancel()
        raise
