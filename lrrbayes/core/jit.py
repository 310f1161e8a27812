"""Compiling with Numba, and elementary functions for differentiating by the complex step.

The imaginary part is infinitesimal, so first order is exact and far cheaper than the general
complex functions. On real arguments these are the ordinary functions.
"""

import math
from collections.abc import Callable
from typing import Any

from numba import njit, types
from numba.core.ccallback import CFunc
from numba.extending import overload, register_jitable

from lrrbayes.core.jit_cache import DiskCache


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile `function` on first use, and keep it on disk. It divides by zero as NumPy does."""
    dispatcher = njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = DiskCache(function)
    return dispatcher


def in_place(function: Callable[..., Any]) -> Any:
    """`compiled`, for a function that neither makes nor returns an array.

    Numba then keeps no count of the references to its arrays, which saves time in short loops.
    """
    return compiled(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """`compiled`, for a short function that joins large ones.

    It becomes part of a kernel that calls it, so those are not optimised once more for its sake.
    """
    return compiled(function, inline="always")


def compiled_for_c(function: Callable[..., Any], signature: Any, variant: str = "") -> Any:
    """Compile `function` as a C function, which has an `address`, and keep it on disk."""
    made = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    made._cache = DiskCache(function, variant)
    made.compile()
    return made


def _with_slope(value: Callable[[float], float], slope: Callable[[float, float], float]) -> Any:
    """`value`, extended to complex arguments by its derivative `slope(x, value(x))`."""
    compiled_slope = njit(error_model="numpy", inline="always")(slope)

    def function(x: Any) -> Any:
        y = value(x.real)
        return complex(y, x.imag * slope(x.real, y)) if isinstance(x, complex) else y

    def implementation(x):  # type: ignore[no-untyped-def]  # Numba compares the bare signatures.
        def with_derivative(x):  # type: ignore[no-untyped-def]
            y = value(x.real)
            return complex(y, x.imag * compiled_slope(x.real, y) if x.imag else 0.0)

        return with_derivative if isinstance(x, types.Complex) else lambda x: value(x)

    overload(function, jit_options={"error_model": "numpy"})(implementation)
    return function


exp = _with_slope(math.exp, lambda x, y: y)
log = _with_slope(math.log, lambda x, y: 1 / x)
sqrt = _with_slope(math.sqrt, lambda x, y: 0.5 / y)
# Through the logarithm it is three times as quick, and as exact but for a relative error near zero.
atanh = _with_slope(
    register_jitable(error_model="numpy")(lambda x: 0.5 * math.log((1 + x) / (1 - x))),
    lambda x, y: 1 / ((1 - x) * (1 + x)),
)


@in_place
def reciprocal(z: Any) -> Any:
    """`1 / z` for an infinitesimal imaginary part, without the cost of complex division."""
    inverse = 1 / z.real
    return z.conjugate() * inverse * inverse
