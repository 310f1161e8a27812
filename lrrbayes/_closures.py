"""Kernels bound to their data, which other kernels can call.

Numba cannot keep on disk a kernel that takes a function. So a *closure* is a named tuple of data,
whose class says which kernel it runs: the caller is compiled, and cached, once for each class.
A calculation made of closures runs from end to end without Python's lock.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from numba import float64, typeof
from numba.extending import overload

from lrrbayes._numerics import compiled
from lrrbayes._typing import Array

T = TypeVar("T", bound=type)


def closure(cls: T) -> T:
    """Let kernels `call` a named tuple class's `__call__(self, x)`, which must `call` its fields.

    From Python it stays Python, so a field may hold any function.
    """
    cls.kernel = staticmethod(compiled(cls.__call__))  # type: ignore[attr-defined]
    return cls


def is_compiled(function: Any) -> bool:
    """Whether `function` is a closure that holds no Python function."""
    return hasattr(function, "kernel") and all(is_compiled(x) for x in function if callable(x))


def of_a_vector(function: Any) -> Callable[[Array], Any]:
    """`function`, compiled if it can be, for contiguous real vectors alone.

    No Python code then runs, which in a foreign thread costs more than most kernels do.
    """
    if not is_compiled(function):
        return function
    return partial(function.kernel.compile((typeof(function), float64[::1])), function)


def call(function: Any, x: Any) -> Any:
    """`function(x)`, in a form that a kernel can use on a closure."""
    return function(x)


@overload(call, strict=False, jit_options={"error_model": "numpy"})
def _compiled_call(function: Any, x: Any) -> Any:
    return function.instance_class.__call__
