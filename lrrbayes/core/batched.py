"""Batched functions that compiled code reaches through pointers, and how they are put together.

Numba compiles a kernel's callees into it again, which for a model's moments takes seconds. A
closure that is `linked` is compiled once instead, as a C function. The optimiser and NUTS then need
one version for every model, and run without Python.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from lrrbayes.core.closures import call, calling, closure, in_memory, is_compiled
from lrrbayes.core.jit import compiled, compiled_for_c
from lrrbayes.core.typing import Array

# From a parameter vector in each row, a row of numbers for each; NaN where there is no solution.
Batched = Callable[[Array], Array]
# The intermediate results of this many rows stay in a core's own cache.
_ROWS_AT_ONCE = 32


def _entry(
    function: Any, theta: Any, rows: int, width: int, keep: Any, count: int, out: Any, stride: int
) -> int:
    """Write the `count` outputs that `keep` numbers into `out`. An exception would return zero."""
    values = call(function[0], numba.carray(theta, (rows, width)))
    for row in range(rows):
        for i in range(count):
            out[row * stride + i] = values[row, keep[i]]
    return 1


def _form(value: Any) -> Any:
    """What decides the type that Numba gives a closure, which it takes far longer to tell."""
    if isinstance(value, tuple):
        return type(value), *map(_form, value)
    return (value.dtype, value.ndim, value.flags.num) if type(value) is np.ndarray else type(value)


@dataclass(frozen=True)
class _Kind:
    form: Any
    example: Batched = field(compare=False)


@cache
def _entries(kind: _Kind) -> list[Any]:
    """`_entry` for a kind of closure, in real and in complex numbers."""
    data = numba.typeof(kind.example)
    entry = calling(_entry, data)
    size = types.int64
    found = []
    for number in (types.float64, types.complex128):
        numbers = types.CPointer(number)
        arguments = (numbers, size, size, types.CPointer(size), size, numbers, size)
        found.append(compiled_for_c(entry, size(types.CPointer(data), *arguments)))
    return found


@intrinsic
def _enter(_, address, arguments):  # type: ignore[no-untyped-def]
    """Call the C function at `address`. Pointers among its `arguments` are given as integers."""

    def generate(context, builder, signature, values):  # type: ignore[no-untyped-def]
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(arguments))
        given = [builder.extract_value(values[1], i) for i in range(len(arguments))]
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.int64(address, arguments), generate


@compiled
def _evaluate(parts: Array, keep: Array, width: int, theta: Array) -> Array:
    if theta.shape[1] < width:
        raise ValueError("theta has too few columns for this step")
    out = np.empty((len(theta), len(keep)), theta.dtype)
    for row in range(0, len(theta), _ROWS_AT_ONCE):
        rows = min(_ROWS_AT_ONCE, len(theta) - row)
        first = 0
        for part in parts:
            count = part[3]
            source = (theta[row:].ctypes.data, rows, theta.shape[1])
            kept = (keep[first:].ctypes.data, count)
            target = (out[row, first:].ctypes.data, len(keep))
            address = part[0] if theta.itemsize == 8 else part[1]
            if not _enter(address, (part[2], *source, *kept, *target)):
                raise MemoryError("the compiled moments could not be evaluated")
            first += count
    return out


@closure
class Pointers(NamedTuple):
    """A `Linked` function as kernels call it. It is valid for as long as that one exists.

    Attributes:
        parts: A row for each closure: the addresses of its real entry, its complex entry and its
            data, and how many of `keep` are its own.
        keep: The outputs that are wanted of each closure in turn.
        width: The columns of `theta` that are needed.
    """

    parts: Array
    keep: Array
    width: int

    def __call__(self, theta: Array) -> Array:
        return _evaluate(self.parts, self.keep, self.width, np.ascontiguousarray(theta))


class _Part:
    """A closure, which is compiled when it is first needed."""

    def __init__(self, function: Batched) -> None:
        self.function = function
        # Made later, by two threads at once, one copy would be freed while in use.
        self._memory = in_memory(function)

    @cached_property
    def addresses(self) -> list[int]:
        entries = _entries(_Kind(_form(self.function), self.function))
        return [*(entry.address for entry in entries), self._memory.ctypes.data]

    def __reduce__(self) -> tuple[Any, ...]:
        """Addresses mean nothing in another process."""
        return _Part, (self.function,)


@dataclass(frozen=True, eq=False)
class Linked:
    """Chosen outputs of some closures, side by side. Each reads the first columns of `theta`."""

    parts: tuple[tuple[_Part, Array], ...]
    width: int

    @cached_property
    def pointers(self) -> Pointers:
        """The form for kernels."""
        table = [[*part.addresses, len(keep)] for part, keep in self.parts]
        keep = np.concatenate([keep for _, keep in self.parts])
        return Pointers(np.array(table, np.int64), keep.astype(np.int64), self.width)

    def __call__(self, theta: Array) -> Array:
        rows = np.ascontiguousarray(theta, complex if np.iscomplexobj(theta) else float)
        return _evaluate(*self.pointers, rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return Linked, (self.parts, self.width)


def linked(function: Batched, width: int, outputs: int) -> Batched:
    """A compiled closure of `width` columns and so many `outputs` as a `Linked` function.

    Any other function is returned as it is.
    """
    if not is_compiled(function):
        return function
    return Linked(((_Part(function), np.arange(outputs)),), width)


def selected(function: Batched, keep: Array) -> Batched:
    """The outputs of `function` that `keep` numbers."""
    if not isinstance(function, Linked):
        return lambda theta: function(theta)[:, keep]
    outputs = [(part, output) for part, own in function.parts for output in own]
    runs = groupby((outputs[i] for i in keep), key=itemgetter(0))
    parts = tuple((part, np.array([output for _, output in run])) for part, run in runs)
    return Linked(parts, function.width) if parts else lambda theta: theta[:, :0]


def beside(functions: Sequence[Batched], unread: Sequence[int]) -> Batched:
    """The outputs of all `functions`. Each is not given its number of `unread` last columns."""
    each = list(zip(functions, unread, strict=True))
    known = [(function, count) for function, count in each if isinstance(function, Linked)]
    if len(known) < len(each):
        return lambda theta: np.hstack([f(theta[:, : theta.shape[1] - n]) for f, n in each])
    parts = tuple(part for function, _ in known for part in function.parts)
    return Linked(parts, max(function.width + count for function, count in known))
