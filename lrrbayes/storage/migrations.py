"""Bringing the JSON of a saved fit from an earlier format to the present one.

A new field with a default needs no migration. To rename, move or remove one, append a function to
`_MIGRATIONS`, which raises the format's version. Migrations work on the JSON before it is decoded,
so they depend on no class.
"""

from collections.abc import Callable
from typing import Any

Json = dict[str, Any]


def _from_1(record: Json) -> None:
    """Format 1 kept the profile, the notation and the warnings' kinds beside the state.

    Releases before 0.3 saved none of them.
    """
    state = record["state"]
    state["profile"] = record.get("profile")
    if state["bootstrap"]:
        state["bootstrap"]["simulated_at"] = record.get("simulated_at", {})
    if state["data"]["$"] == "Data":
        state["data"]["warnings"] = {"$": "tuple", "items": state["data"]["warnings"]}
    if "presentation" not in record:
        return
    tags = record["presentation"]["warnings"]
    for part in filter(None, (state["estimate"], state["bootstrap"], state["profile"])):
        part["_notation"] = {"$": "Notation", **record["presentation"]["notation"]}
        part["warnings"] = [
            {"$": "warning", "text": text, **tags[text]} if text in tags else text
            for text in part["warnings"]
        ]


# The first takes format 1 to format 2, and so on.
_MIGRATIONS: list[Callable[[Json], None]] = [_from_1]
FORMAT_VERSION = len(_MIGRATIONS) + 1


def migrate(record: Json) -> None:
    """Change the contents of a `results.json`, in place, to the present format."""
    for version in range(record["format_version"], FORMAT_VERSION):
        _MIGRATIONS[version - 1](record)
