"""A PyMC model's priors as a compiled function, which serves any data and any prior's arguments.

PyTensor has no public way to reach the Numba function that it compiles, which is needed to run it
without Python's lock. This module alone uses the private one, `vm.jit_fn`, as nutpie does. If that
is gone, the priors are called through PyTensor and the chains take turns.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from llvmlite import ir
from numba.extending import intrinsic, overload
from pytensor.graph.replace import graph_replace

from lrrbayes.bayes.model import PriorShape, prior_model, split_priors
from lrrbayes.core.closures import closure
from lrrbayes.core.jit import compiled, compiled_for_c
from lrrbayes.core.typing import Array
from lrrbayes.problem import Parameter

# The table's rows: the parameters, their slopes in the transformed variables, and the gradient and
# (repeated) value of the log prior.
VALUES, SLOPES, GRADIENT, LOG_PRIOR = range(4)
_VERSIONS = pm.__version__, pytensor.__version__


@intrinsic
def _call_address(_, address, first, second, third):  # type: ignore[no-untyped-def]
    """Call a C function of three arrays' data."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        pairs = zip(signature.args[1:], arguments[1:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in pairs]
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), data)

    return numba.void(address, first, second, third), generate


@compiled
def _table(u: Array, address: int, arguments: Array) -> Array:
    table = np.empty((4, len(u)))
    _call_address(address, u.copy(), arguments, table)
    return table


@closure
class _CompiledPriors(NamedTuple):
    """The table at the transformed variables, by the C function at `address`."""

    address: int
    arguments: Array

    def __call__(self, u: Array) -> Array:
        return _table(u, self.address, self.arguments)


@lru_cache(maxsize=32)
def _pytensor_function(shapes: tuple[PriorShape, ...]) -> Any:
    u, arguments = pt.dvector("u"), pt.dvector("arguments")
    model = prior_model(shapes, arguments)
    values, log_prior = pt.stack(model.replace_rvs_by_values(model.free_RVs)), model.varlogp
    slopes, gradient = (
        pt.stack(pytensor.grad(y, model.value_vars)) for y in (values.sum(), log_prior)
    )
    table = pt.stack([values, slopes, gradient, pt.stack([log_prior] * len(shapes))])
    table = graph_replace(table, {v: u[i] for i, v in enumerate(model.value_vars)})
    with warnings.catch_warnings(action="ignore"):
        return pm.compile([u, arguments], table, mode="NUMBA", on_unused_input="ignore")


@lru_cache(maxsize=32)
def _c_function(shapes: tuple[PriorShape, ...]) -> Any:
    """It is kept on disk, and PyMC's graph is built only if it is not found there."""
    size, count = len(shapes), sum(len(shape.arguments) for shape in shapes)

    def from_pymc(u: Array, arguments: Array) -> Any: ...

    @overload(from_pymc, strict=False)
    def _(u: Array, arguments: Array) -> Any:
        jitted = _pytensor_function(shapes).vm.jit_fn
        return lambda u, arguments: jitted(u, arguments)[0]

    def write(u: Any, arguments: Any, out: Any) -> None:
        table = from_pymc(numba.carray(u, size), numba.carray(arguments, count))
        for row in range(4):
            for column in range(size):
                out[row * size + column] = table[row, column]

    signature = numba.void(*[numba.types.CPointer(numba.float64)] * 3)
    try:
        with warnings.catch_warnings(action="ignore"):
            return compiled_for_c(write, signature, repr((shapes, _VERSIONS)))
    except (AttributeError, numba.TypingError):
        return None


def prior_table(parameters: Sequence[Parameter]) -> Callable[[Array], Array]:
    """From the model's transformed variables to the table."""
    shapes, arguments = split_priors(parameters)
    if (function := _c_function(shapes)) is None:
        return lambda u: _pytensor_function(shapes)(u, arguments)
    return _CompiledPriors(function.address, arguments)  # type: ignore[return-value]
