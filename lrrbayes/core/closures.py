"""Kernels bound to their data, which other kernels can call.

Numba cannot keep on disk a kernel that takes a function. So a *closure* is a named tuple of data,
whose class says which kernel it runs: the caller is compiled, and cached, once for each class.
A calculation made of closures runs from end to end without Python's lock.
"""

from types import FunctionType
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from lrrbayes.core.jit import compiled, inlined
from lrrbayes.core.typing import Array

T = TypeVar("T", bound=type)


def closure(cls: T) -> T:
    """Let kernels `call` a named tuple class's `__call__(self, x)`.

    That may `call` its own fields, and nothing else. From Python it stays Python, so a field may
    hold any function.
    """
    cls.is_closure = True  # type: ignore[attr-defined]
    return cls


def is_compiled(function: Any) -> bool:
    """Whether `function` is a closure that holds no Python function."""
    return hasattr(function, "is_closure") and all(is_compiled(x) for x in function if callable(x))


def runnable(kernel: Any, *functions: Any) -> Any:
    """A `kernel` that will `call` these functions: as plain Python, unless all are compiled."""
    return kernel if all(map(is_compiled, functions)) else kernel.py_func


@compiled
def in_memory(value: Any) -> Array:
    """A tuple of closures and numbers, as a C function would find it behind a pointer.

    The arrays inside are not copied, so `value` must outlive the result.
    """
    words = np.zeros(_words_for(value), np.int64)
    _write(words, value)
    return words


@intrinsic
def _words_for(_, value):  # type: ignore[no-untyped-def]
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        size = context.get_abi_sizeof(context.get_data_type(value))
        return context.get_constant(types.intp, size // 8 + 1)

    return types.intp(value), generate


@intrinsic
def _write(_, words, value):  # type: ignore[no-untyped-def]
    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        def borrowed(kind: Any, part: Any) -> Any:
            """With arrays that own nothing, as Numba's own hold on them ends with this call."""
            if isinstance(kind, types.BaseTuple):
                parts = [borrowed(k, builder.extract_value(part, i)) for i, k in enumerate(kind)]
                return context.make_tuple(builder, kind, parts)
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, part)
                array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
                return array._getvalue()
            return part

        start = context.make_array(words)(context, builder, arguments[0]).data
        place = builder.bitcast(start, context.get_data_type(value).as_pointer())
        context.pack_value(builder, value, borrowed(value, arguments[1]), place)

    return types.void(words, value), generate


def call(function: Any, x: Any) -> Any:
    """`function(x)`, in a form that a kernel can use on a closure."""
    return function(x)


@overload(call, strict=False, jit_options={"error_model": "numpy"})
def _compiled_call(function: Any, x: Any) -> Any:
    return _method_of(function)


def _method_of(kind: Any) -> Any:
    """The `__call__` of a type of closure. If one field is a closure, its code is taken in."""
    method = kind.instance_class.__call__
    inner = [x for x in kind if hasattr(getattr(x, "instance_class", None), "is_closure")]
    return calling(method, inner[0]) if len(inner) == 1 else method


def calling(function: Any, kind: Any) -> Any:
    """A copy of `function` in which `call` stands for the code of one type of closure.

    That code is then compiled as a part of it. As a kernel of its own, each level of closures would
    have everything below it optimised again.
    """
    names = function.__globals__ | {"call": inlined(_method_of(kind))}
    return FunctionType(function.__code__, names)
