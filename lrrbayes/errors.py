"""The errors that a user can cause and mend. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any


class LrrbayesError(Exception):
    """Base of every error that the command line prints as one line."""


class DataError(LrrbayesError, ValueError):
    """A table or file cannot be used as it is."""


class SettingsError(LrrbayesError, ValueError):
    """An option is unknown, out of range, or at odds with another."""


class NoSolutionError(LrrbayesError, ValueError):
    """The economy has no finite prices at these parameters."""


class EstimationError(LrrbayesError, RuntimeError):
    """An estimator or sampler could not produce a result."""


class StorageError(LrrbayesError, OSError):
    """Results cannot be written, or saved results cannot be read."""


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Raise a `SettingsError` for the first of `names` that is not among `known`."""
    choices = list(known)
    for name in names:
        if name not in choices:
            close = get_close_matches(str(name), choices, n=1)
            hint = f"did you mean {close[0]!r}? " if close else ""
            listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
            raise SettingsError(f"unknown {kind} {name!r}; {hint}choose from: {listed}")


def require_level(level: float) -> float:
    """`level`, if it is a probability for an interval."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise SettingsError(f"level must lie between 0 and 1, like 0.9; it is {level!r}")
    return level


def require_count(name: str, value: int, least: int, most: int) -> int:
    """`value`, if it is a whole number in the stated range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise SettingsError(
            f"{name} must be a whole number from {least:,} to {most:,}; it is {value!r}"
        )
    return int(value)


def require_mapping(name: str, values: Any) -> dict[str, Any]:
    """`values` as a dictionary, if it is one, a Series or None."""
    if not (values is None or hasattr(values, "items")):
        raise SettingsError(f"{name} must map names to values, not {values!r}")
    return {} if values is None else dict(values.items())


def require_seed(seed: int) -> int:
    """`seed`, if it can seed a generator."""
    return require_count("seed", seed, 0, 2**63 - 1)
