"""Results to strict JSON and back, without loss. Nothing in a file is ever run.

Whatever JSON lacks becomes an object with the key `$`, naming its kind. The fields of the result
classes are therefore part of the file format.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.data.table import EX_ANTE, Data
from lrrbayes.problem import Exhibit
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.estimate import Estimate, StepResult
from lrrbayes.results.fit import Fit
from lrrbayes.results.identification import Identification
from lrrbayes.results.profile import Profile

_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (Fit, Estimate, StepResult, Bootstrap, Identification, Profile, Exhibit, Data)
}
# Code, and what is stored apart.
_LEFT_OUT = ("problem", "posterior", "profile", "simulated_at", "_notation")


def _encode_index(index: pd.Index) -> dict[str, Any]:
    described: dict[str, Any] = {"$": "index", "names": list(index.names)}
    if isinstance(index, pd.PeriodIndex):
        return {**described, "frequency": index.freqstr, "values": index.asi8.tolist()}
    if isinstance(index, pd.DatetimeIndex):
        return {**described, "dates": True, "values": [x.isoformat() for x in index]}
    return {**described, "values": encode(index.tolist())}


def _decode_index(item: dict[str, Any]) -> pd.Index:
    names, values = item["names"], item["values"]
    if "frequency" in item:
        return pd.PeriodIndex.from_ordinals(values, freq=item["frequency"], name=names[0])
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(map(tuple, values), names=names)
    return (pd.DatetimeIndex if item.get("dates") else pd.Index)(values, name=names[0])


def encode(value: Any) -> Any:
    """JSON values from which `decode` restores `value`."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"$": "float", "value": str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.generic | np.ndarray):
        return encode(value.tolist())
    if isinstance(value, list | tuple):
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
            kept = (f.name for f in fields(kind) if f.name not in _LEFT_OUT)
            if kind is Data and value.risk_free == EX_ANTE:
                # So written, the table is one that every release of this format can open.
                kept = (key for key in kept if key != "risk_free")
            return {"$": name, **{key: encode(getattr(value, key)) for key in kept}}
    return str(value)


def decode(item: dict[str, Any]) -> Any:
    """An `object_hook` for `json.loads`."""
    kind = item.pop("$", None)
    if kind is None:
        return item
    if kind == "float":
        return float(item["value"])
    if kind == "pairs":
        return dict(item["pairs"])
    if kind == "index":
        return _decode_index(item)
    if kind == "series":
        return pd.Series(item["values"], item["index"], name=item["name"])
    if kind == "frame":
        frame = pd.DataFrame(dict(enumerate(item["values"])), item["index"])
        return frame.set_axis(item["columns"], axis=1)
    if kind == "Data":
        item["warnings"] = tuple(item["warnings"])
    return _CLASSES[kind](**item)
