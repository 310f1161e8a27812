"""Running nutpie's chains on a log density.

nutpie's public entry takes a Python function, and chains that share Python's lock are no faster
than one. A compiled density goes instead by the entry that nutpie keeps for PyMC's models, as a
pair of C functions. This module alone uses it, and returns to the public one if it has changed.
It saves a fifth of a fit's time, and is why nutpie's version is capped.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numba
import numpy as np
import nutpie
from numba import types
from nutpie.compiled_pyfunc import from_pyfunc

from lrrbayes.core.closures import call, in_memory, is_compiled
from lrrbayes.core.jit import compiled_for_c
from lrrbayes.core.threads import usable_cores
from lrrbayes.core.typing import Array
from lrrbayes.errors import EstimationError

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
# The code by which nutpie takes a point for a divergence, and goes on.
_NOT_FINITE = 4
_POLL_SECONDS = 0.01


def _evaluate(size: int, point: Any, gradient: Any, value: Any, state: Any) -> int:
    """`state` points to the count of draws made, the density, and a flag for its failure."""
    try:
        value[0], slopes = call(state[0][1], numba.carray(point, size))
    except Exception:
        # Left to itself, Numba would print the exception and return zero, which means success.
        # nutpie's own code for a failure makes it panic, so the caller is left to stop the run.
        state[0][2][0] = True
        return _NOT_FINITE
    total = value[0]
    for i in range(len(slopes)):
        gradient[i] = slopes[i]
        total += slopes[i]
    return 0 if np.isfinite(total) else _NOT_FINITE


def _keep(size: int, _: int, point: Any, kept: Any, count: Any) -> int:
    for i in range(size):
        kept[i] = point[i]
    count[0] += 1
    return 0


@lru_cache(maxsize=8)
def _c_functions(state: Any) -> tuple[Any, Any]:
    size, numbers, pointer = types.uint64, types.CPointer(types.float64), types.CPointer
    return (
        compiled_for_c(_evaluate, types.int64(size, numbers, numbers, numbers, pointer(state))),
        compiled_for_c(_keep, types.int64(size, size, numbers, numbers, pointer(types.int64))),
    )


def _native_model(density: Density, start: Array, failed: Array) -> tuple[Any, Array]:
    """nutpie's model, and an array whose first number counts its draws."""
    from nutpie.compile_pymc import CompiledPyMCModel

    state, size = (0, density, failed), len(start)
    (evaluate, keep), memory = _c_functions(numba.typeof(state)), in_memory(state)
    known = {
        "compiled_logp_func": evaluate,
        "compiled_expand_func": keep,
        "initial_point_func": lambda _: start,
        "logp_func": density,  # This keeps its arrays alive.
        "user_data": memory,
        "n_expanded": size,
        "shape_info": (["v"], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"v": (size,)},
        "_coords": {},
    }
    arguments = {field.name: known.get(field.name) for field in fields(CompiledPyMCModel)}
    return CompiledPyMCModel(**arguments), memory


def _python_model(density: Density, start: Array) -> tuple[Any, Array]:
    size, count = len(start), np.zeros(1, int)

    def keep(v: Array) -> dict[str, Array]:
        count[0] += 1
        return {"v": v.copy()}

    kept = ([np.dtype(float)], [(size,)], ["v"])
    first = {"make_initial_point_fn": lambda _: start}
    return from_pyfunc(size, lambda: density, lambda *_: keep, *kept, **first), count


class _Chain:
    """One chain, running. Each is a run of its own, so that it keeps its start on any core."""

    def __init__(self, density: Density, start: Array, settings: Mapping[str, Any]) -> None:
        start, self.native = np.ascontiguousarray(start), False
        self.failed = np.zeros(1, bool)
        if is_compiled(density):
            with suppress(ImportError, AttributeError, TypeError):
                self._start(*_native_model(density, start, self.failed), settings)
                self.native = True
        if not self.native:
            self._start(*_python_model(density, start), settings)

    def _start(self, model: Any, count: Array, settings: Mapping[str, Any]) -> None:
        newer = "adaptation" in inspect.signature(nutpie.sample).parameters
        low_rank = {"adaptation": "low_rank"} if newer else {"low_rank_modified_mass_matrix": True}
        # Blocking, nutpie would swallow Ctrl-C and return a partial trace.
        alone = {"chains": 1, "cores": 1, "blocking": False, "progress_bar": False}
        self.run = nutpie.sample(model, return_raw_trace=True, **alone, **low_rank, **settings)
        self.count = count

    def result(self) -> dict[str, Array] | None:
        """The draws `v` and their statistics, tuning included; None if they are not yet done."""
        try:
            [draws], [statistics] = self.run.wait(timeout=_POLL_SECONDS).get_arrow_trace()
        except TimeoutError:
            return None
        columns = {new: statistics.column(old).to_pylist() for old, new in _STATISTICS.items()}
        columns["v"] = draws.column("v").to_pylist()
        return {name: np.array(values) for name, values in columns.items()}


def run_chains(
    density: Density,
    starts: Array,
    seeds: Sequence[int],
    settings: Mapping[str, Any],
    tick: Callable[[], None],
) -> tuple[Array, dict[str, Array]]:
    """Draws (chain, draw, variable) and their statistics; `settings` are nutpie's.

    `tick` is called for each draw, tuning included.
    """
    chains, results, told = list[_Chain](), dict[int, dict[str, Array]](), 0
    try:
        while len(results) < len(starts):
            at_once = usable_cores() if chains and chains[0].native else 1
            if (k := len(chains)) < min(len(starts), len(results) + at_once):
                chains.append(_Chain(density, starts[k], {**settings, "seed": seeds[k]}))
                continue
            for k in set(range(len(chains))) - set(results):
                if (result := chains[k].result()) is not None:
                    results[k] = result
            if any(chain.failed[0] for chain in chains):
                raise EstimationError("the step's compiled moments raised an exception in NUTS")
            for _ in range(sum(int(chain.count[0]) for chain in chains) - told):
                told += 1
                tick()
    except BaseException:
        for k in set(range(len(chains))) - set(results):
            chains[k].run.cancel()
        raise
    ordered, tune = [results[k] for k in range(len(starts))], settings["tune"]
    kept = {key: np.array([one[key][tune:] for one in ordered]) for key in ordered[0]}
    return kept.pop("v"), kept
