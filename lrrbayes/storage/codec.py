"""Results to strict JSON and back, without loss. Nothing in a file is ever run.

Whatever JSON lacks becomes an object with the key `$`, naming its kind. The fields of the result
classes are therefore part of the file format.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.warnings import Tagged, tagged
from lrrbayes.data.table import Data
from lrrbayes.problem import Exhibit
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.estimate import Estimate, StepResult
from lrrbayes.results.fit import Fit
from lrrbayes.results.identification import Identification
from lrrbayes.results.notation import Notation
from lrrbayes.results.profile import Profile

# The dataclasses that are saved, with all their fields. A new field needs only a default.
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        Bootstrap,
        Data,
        Estimate,
        Exhibit,
        Fit,
        Identification,
        Notation,
        Profile,
        StepResult,
    )
}
# A problem is code, and is set up again. The posterior has a file of its own.
_LEFT_OUT = {("Estimate", "problem"), ("Fit", "posterior")}


def _encode_index(index: pd.Index) -> dict[str, Any]:
    described: dict[str, Any] = {"$": "index", "names": list(index.names)}
    if isinstance(index, pd.PeriodIndex):
        return {**described, "frequency": index.freqstr, "values": index.asi8.tolist()}
    if isinstance(index, pd.DatetimeIndex):
        return {**described, "dates": True, "values": [x.isoformat() for x in index]}
    return {**described, "values": encode(index.tolist())}


def _decode_index(item: dict[str, Any]) -> pd.Index:
    names = item["names"]
    values = item["values"]
    if "frequency" in item:
        return pd.PeriodIndex.from_ordinals(values, freq=item["frequency"], name=names[0])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(map(tuple, values), names=names)
    return (pd.DatetimeIndex if item.get("dates") else pd.Index)(values, name=names[0])


def encode(value: Any) -> Any:
    """JSON values from which `decode` restores `value`."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"$": "float", "value": str(value)}
    if isinstance(value, Tagged):
        tags = {"kind": value.kind, "step": value.step, "about": list(value.about)}
        return {"$": "warning", "text": str(value), **tags}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return encode(value.tolist())
    if isinstance(value, tuple):
        return {"$": "tuple", "items": encode(list(value))}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        if "$" in value:
            return {"$": "pairs", "pairs": encode(list(value.items()))}
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, pd.Series):
        parts = {"name": value.name, "values": value.tolist()}
        return {"$": "series", "index": _encode_index(value.index), **encode(parts)}
    if isinstance(value, pd.DataFrame):
        axes = {"index": _encode_index(value.index), "columns": _encode_index(value.columns)}
        return {"$": "frame", **axes, "values": [encode(x.tolist()) for _, x in value.items()]}
    for name, kind in _CLASSES.items():
        if isinstance(value, kind):
            kept = (f.name for f in fields(kind) if (name, f.name) not in _LEFT_OUT)
            return {"$": name, **{key: encode(getattr(value, key)) for key in kept}}
    return str(value)


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    item = {key: decode(part) for key, part in value.items()}
    kind = item.pop("$", None)
    if kind is None:
        return item
    if kind == "float":
        return float(item["value"])
    if kind == "warning":
        return tagged(**item)
    if kind == "tuple":
        return tuple(item["items"])
    if kind == "pairs":
        return dict(item["pairs"])
    if kind == "index":
        return _decode_index(item)
    if kind == "series":
        return pd.Series(item["values"], item["index"], name=item["name"])
    if kind == "frame":
        frame = pd.DataFrame(dict(enumerate(item["values"])), item["index"])
        return frame.set_axis(item["columns"], axis=1)
    return _CLASSES[kind](**item)
