"""Numbers and names as text."""

import math
from collections.abc import Iterable, Sequence

# Follows an estimate that ran to a bound.
ON_BOUND = "(bound)"
# The names that a sentence lists before it counts the rest.
_MOST_NAMED = 5


def number(value: float, digits: int = 3) -> str:
    """`value` to this many significant digits, however small; a dash if it is missing."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    if 1e-4 <= abs(value) < 1e6:
        magnitude = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
        return f"{value:.{max(0, digits - 1 - magnitude)}f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def digits_for(centre: float, widths: Iterable[float], asked: int | None = None) -> int:
    """Enough digits to show two of the narrowest width: 0.99812 when it is 0.001.

    If some are `asked` for, there are more only where an interval would look like a point.
    """
    usable = [width for width in widths if 0 < width < math.inf]
    if not usable or not 0 < abs(centre) < math.inf:
        return asked or 4
    fewest = math.ceil(math.log10(abs(centre) / min(usable)))
    return max(asked, min(8, fewest)) if asked else min(8, max(3, fewest + 2))


def bracketed(lower: str, upper: str) -> str:
    """`[lower, upper]` from the ends as text; a dash if either is missing."""
    return "-" if "-" in (lower, upper) else f"[{lower}, {upper}]"


def interval(lower: float, upper: float, digits: int = 3) -> str:
    """`[lower, upper]` from numbers."""
    return bracketed(number(lower, digits), number(upper, digits))


def percent(level: float) -> str:
    """0.9 as `90%`."""
    return f"{100 * level:g}%"


def listed(items: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some_of(items: Sequence[str]) -> str:
    """`a, b and c`, but a long list ends in `and 7 more`."""
    rest = len(items) - _MOST_NAMED
    return listed([*items[:_MOST_NAMED], f"{rest} more"] if rest > 1 else items)
