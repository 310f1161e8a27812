"""A step's criterion as a potential in a PyMC model."""

import io
import pickle
import warnings
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.extending import is_jitted
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from lrrbayes.bayes.target import Target


class _KernelsByName(cloudpickle.Pickler):
    """Numba would send a kernel's source, which a spawned worker cannot always compile again."""

    def reducer_override(self, obj: Any) -> Any:
        if (
            is_jitted(obj)
            and obj.__module__.startswith("lrrbayes.")
            and "<" not in obj.__qualname__
        ):
            return resolve_name, (f"{obj.__module__}:{obj.__qualname__}",)
        return super().reducer_override(obj)


class _Packed:
    """Pickles as its content does under `_KernelsByName`."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        _KernelsByName(stream := io.BytesIO()).dump(self.content)
        return pickle.loads, (stream.getvalue(),)


class PythonOp(Op):
    """An operation on one vector, whose `perform` calls code that is compiled already."""


@numba_funcify.register(PythonOp)
def _called_from_numba(op: PythonOp, node: Apply, **options: Any) -> Any:
    """PyTensor's own call of `perform`, without its warning that this may be slow."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return numba_funcify.dispatch(object)(op, node=node, **options)


class CriterionOp(PythonOp):
    """A target's potential and its gradient, as functions of the vector of free parameters."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def __reduce__(self) -> tuple[Any, tuple[Any]]:
        return type(self), (_Packed(self.target),)

    def make_node(self, x: Any) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x)], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        value, gradient = self.target.value_and_gradient(np.asarray(inputs[0], dtype=float))
        outputs[0][0], outputs[1][0] = np.asarray(value, dtype=float), gradient

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any) -> list[Any]:
        return [weights[0] * outputs[1]]

    if not hasattr(Op, "pullback"):
        L_op = pullback  # Its name before PyTensor 3.


class JumpyCriterionOp(CriterionOp):
    """The same without a gradient, so that PyMC picks a sampler and an optimiser that need none."""

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        x = np.asarray(inputs[0], dtype=float)
        outputs[0][0], outputs[1][0] = np.asarray(self.target.log_density(x[None])[0]), 0 * x

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], weights: Any) -> list[Any]:
        return [grad_not_implemented(self, 0, inputs[0], "the moments are not smooth")]

    if not hasattr(Op, "pullback"):
        L_op = pullback


def add_potential(target: Target, variables: Sequence[Any], name: str) -> Any:
    """Add the target's potential at `variables` to the PyMC model in context."""
    x = pt.stack([pt.cast(pt.as_tensor_variable(v), "float64") for v in variables])
    return pm.Potential(name, (CriterionOp if target.smooth else JumpyCriterionOp)(target)(x)[0])
