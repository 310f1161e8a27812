"""NUTS, by nutpie, on a step's PyMC model, without recompiling for new data.

A model's log density is its priors' plus its potential. The first part depends only on the priors'
families, so it is compiled once a process; the potential is already compiled code and joins it by
the chain rule.
"""

import ctypes
import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import cycle
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.replace import graph_replace

from lrrbayes._typing import Array
from lrrbayes.bayes.model import PriorShape, build_model, has_jumps, prior_model, split_priors
from lrrbayes.bayes.target import Target
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter
from lrrbayes.problem.coordinates import unbound
from lrrbayes.problem.scores import from_scores

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@lru_cache(maxsize=32)
def _compiled_priors(shapes: tuple[PriorShape, ...]) -> Callable[[Array, Array], tuple[Array]]:
    """From the transformed variables and the priors' arguments to four rows: the values, their
    slopes, and the gradient and (repeated) value of the log prior."""
    u, arguments = pt.dvector("u"), pt.dvector("arguments")
    model = prior_model(shapes, arguments)
    values, log_prior = pt.stack(model.replace_rvs_by_values(model.free_RVs)), model.varlogp
    slopes, gradient = (
        pt.stack(pytensor.grad(y, model.value_vars)) for y in (values.sum(), log_prior)
    )
    table = pt.stack([values, slopes, gradient, pt.stack([log_prior] * len(shapes))])
    table = graph_replace(table, {v: u[i] for i, v in enumerate(model.value_vars)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        function = pm.compile([u, arguments], table, mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn  # Skips PyTensor's checks, and shares no storage between calls.


def _priors(parameters: Sequence[Parameter]) -> Callable[[Array], Array]:
    shapes, arguments = split_priors(parameters)
    compiled = _compiled_priors(shapes)
    compiled(np.zeros(len(shapes)), arguments)  # Numba compiles here, not in the sampler's thread.
    return lambda u: compiled(u, arguments)[0]


def log_density_function(model: pm.Model) -> Callable[[Array], tuple[float, Array]]:
    """The log density of a step's model, and its gradient, in its transformed variables."""
    target: Target = model.potentials[0].owner.op.target
    priors = _priors(target.parameters)

    def log_density(u: Array) -> tuple[float, Array]:
        table = priors(u)
        value, gradient = target.value_and_gradient(table[0])
        return value + table[3, 0], table[2] + table[1] * gradient

    return log_density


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
    log_density, priors = log_density_function(model), _priors(parameters)
    lower, upper = np.array([p.support for p in parameters]).T
    # With an upper bound alone, PyMC's transform falls as the parameter rises.
    signs = np.where(np.isinf(lower) & np.isfinite(upper), -1, 1)

    def transformed(z: Array) -> Array:
        return signs * unbound(from_scores(parameters, z), lower, upper)

    middle, sd = starts.mean(axis=0), np.sqrt(np.diag(covariance))
    slopes = (transformed(middle + sd) - transformed(middle - sd)) / (2 * sd)
    centre, rotation = transformed(middle), slopes[:, None] * np.linalg.cholesky(covariance)
    waiting = cycle(np.linalg.solve(rotation, (transformed(starts) - centre).T).T.copy())

    def rotated(v: Array) -> tuple[float, Array]:
        value, gradient = log_density(centre + rotation.dot(v))
        return value, gradient.dot(rotation)

    def expand(v: Array) -> dict[str, Array]:
        tick()
        return {"x": priors(centre + rotation.dot(v))[0].copy()}

    def next_start(_: int) -> Array:
        # Python would otherwise build and discard its state for nutpie's thread at every call,
        # which costs more than the call. Holding one reference keeps it, at about 20 kB a run.
        ctypes.pythonapi.PyGILState_Ensure()
        return next(waiting)

    compiled = from_pyfunc(
        size,
        lambda: rotated,
        lambda *_: expand,
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=next_start,
    )
    trace = _run(compiled, len(starts), draws, tune, target_accept, seed)
    statistics = {new: np.asarray(trace.sample_stats[old]) for old, new in _STATISTICS.items()}
    return np.asarray(trace.posterior["x"]), statistics


def _run(compiled: Any, chains: int, draws: int, tune: int, target_accept: float, seed: int) -> Any:
    newer = "adaptation" in inspect.signature(nutpie.sample).parameters
    low_rank = {"adaptation": "low_rank"} if newer else {"low_rank_modified_mass_matrix": True}
    # Blocking, nutpie would swallow Ctrl-C and return a partial trace.
    running = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=1,  # The chains share Python's lock, and take their starts in order.
        seed=seed,
        save_warmup=False,
        progress_bar=False,
        blocking=False,
        target_accept=target_accept,
        **low_rank,
    )
    try:
        return running.wait()
    except BaseException:
        running.cancel()
        raise
