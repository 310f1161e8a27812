"""Converting a column from its declared units to logs and decimals per period."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.conventions import RATES, SERIES
from lrrbayes.errors import SettingsError, require_known

UNITS = ("log", "percent", "simple", "gross", "annualised", "level", "inverse")
# Each of these says how to take the logarithm, so a column can have only one.
_EXCLUSIVE = {"log", "simple", "gross", "level"}

Units = str | Mapping[str, str] | None


def units_option(name: str, words: Collection[str]) -> Option:
    """The option that declares these units for a column."""
    return Option("units", {name: "+".join(word for word in UNITS if word in words)})


def parse_units(units: Units, headers: Mapping[str, str]) -> dict[str, set[str]]:
    """The words declared for each series, which `units` may also call by its header.

    A bare string, or the key `all`, means the four rates.
    """
    given = {"all": units} if isinstance(units, str) else dict(units or {})
    for name, header in headers.items():
        if header in given and header not in headers and header != "all":
            if name in given:
                raise SettingsError(f"units are given for {name} and for {header}; keep one")
            given[name] = given.pop(header)
    shared = given.pop("all", None)
    require_known("column in the units", given, headers)
    if shared is not None:
        given = {name: shared for name in RATES if name in headers} | given
    return {name: _words(name, text) for name, text in given.items()}


def _words(name: str, text: str) -> set[str]:
    words = {word.strip().replace("ized", "ised") for word in str(text).lower().split("+")}
    require_known("unit", sorted(words), UNITS)
    given = Option("units", {name: text})
    if len(words & _EXCLUSIVE) > 1:
        raise SettingsError(Message(given, ": give one of log, simple, gross and level"))
    misplaced = words & (
        {"annualised", "simple", "gross"} if name == "zm" else {"level", "inverse"}
    )
    if name in SERIES and misplaced:
        raise SettingsError(Message(given, f": {min(misplaced)!r} does not apply to {name}"))
    return words


def to_log_decimal(values: NDArray, words: Collection[str], periods_per_year: int) -> NDArray:
    """Values in the declared units as logs and decimals per period; -inf where no log exists."""
    if "percent" in words:
        values = values / 100
    if "simple" in words:
        values = 1 + values
    if {"simple", "gross", "level"}.intersection(words):
        with np.errstate(divide="ignore"):
            values = np.log(np.maximum(values, 0))
    if "annualised" in words:
        values = values / periods_per_year
    return -values if "inverse" in words else values
