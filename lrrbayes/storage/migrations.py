"""Bringing the JSON of a saved fit from an earlier format to the present one.

A new field with a default needs no migration. To rename, move or remove one, append a function to
`_MIGRATIONS`, which raises the format's version. Migrations work on the JSON before it is decoded,
so they depend on no result's class.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd

from lrrbayes.storage.codec import decode, encode

Json = dict[str, Any]


def _index_of_1(item: Json) -> pd.Index:
    names = item["names"]
    values = decode(item["values"])
    if "frequency" in item:
        return pd.PeriodIndex.from_ordinals(values, freq=item["frequency"], name=names[0])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(map(tuple, values), names=names)
    if item.get("dates"):
        # Times kept their offsets but not their zone. With summer time the offsets differ.
        offsets = {time.utcoffset() for time in map(pd.Timestamp, values) if time is not pd.NaT}
        return pd.to_datetime(values, format="ISO8601", utc=len(offsets) > 1).rename(names[0])
    return pd.Index(values, name=names[0])


def _with_typed_indexes(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_typed_indexes(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("$") == "index":
        return encode(_index_of_1(value))
    return {key: _with_typed_indexes(item) for key, item in value.items()}


def _from_1(record: Json) -> None:
    """Format 1 kept the profile, the notation and the warnings' kinds beside the state.

    Releases before 0.3 saved none of them. No release of that format saved dtypes.
    """
    state = _with_typed_indexes({**record["state"], "profile": record.get("profile")})
    record["state"] = state
    if state["bootstrap"]:
        state["bootstrap"]["simulated_at"] = record.get("simulated_at", {})
    if isinstance(state["data"], dict) and state["data"].get("$") == "Data":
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
