"""The errors that a user can cause and mend. Each message names the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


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
