"""A step as a PyMC model: its priors, and its criterion as a potential."""

import io
import pickle
from collections.abc import Sequence
from itertools import count
from pkgutil import resolve_name
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numba.extending import is_jitted
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from lrrbayes.bayes.target import Target
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter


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


class CriterionOp(Op):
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


def has_jumps(target: Target) -> bool:
    """Whether any of the target's steps is not smooth."""
    return any(c.step.smooth is False for c in target.criteria)


def add_potential(target: Target, variables: Sequence[Any], name: str) -> Any:
    """Add the target's potential at `variables` to the PyMC model in context."""
    x = pt.stack([pt.cast(pt.as_tensor_variable(v), "float64") for v in variables])
    return pm.Potential(
        name, (JumpyCriterionOp if has_jumps(target) else CriterionOp)(target)(x)[0]
    )


class PriorShape(NamedTuple):
    """All of a prior that shapes the model's graph: everything but its arguments' values."""

    name: str
    family: str
    arguments: tuple[str, ...]
    support: tuple[float, float]


def split_priors(parameters: Sequence[Parameter]) -> tuple[tuple[PriorShape, ...], Array]:
    """The parameters' prior shapes, and all their arguments' values in order."""
    for p in (p for p in parameters if p.effective_prior.spread != 1):
        raise SettingsError(f"PyMC has no {p.effective_prior}; sample {p.name} with sampler='smc'")
    priors = [(p, dict(p.effective_prior.arguments)) for p in parameters]
    shapes = (PriorShape(p.name, p.effective_prior.family, tuple(a), p.support) for p, a in priors)
    return tuple(shapes), np.array([value for _, given in priors for value in given.values()])


def prior_model(shapes: Sequence[PriorShape], values: Any) -> pm.Model:
    """A model of the priors alone; `values` is a vector of numbers, or a symbolic one.

    A prior that is cut by its parameter's bounds is not renormalised, which sampling ignores.
    """
    position = count()
    with pm.Model(model=None) as model:
        for shape in shapes:
            lower, upper = (bound if np.isfinite(bound) else None for bound in shape.support)
            bounded = lower is not None or upper is not None
            interval = pm.distributions.transforms.Interval(lower, upper) if bounded else None
            arguments = {key: values[next(position)] for key in shape.arguments}
            getattr(pm, shape.family)(shape.name, **arguments, default_transform=interval)
    return model


def build_model(target: Target, start: Array) -> pm.Model:
    """The model of a target, with `start` as its initial point."""
    with prior_model(*split_priors(target.parameters)) as model:
        for variable, value in zip(model.free_RVs, start, strict=True):
            model.set_initval(variable, np.float64(value))
        add_potential(target, model.free_RVs, "criterion")
    return model
