"""Results to strict JSON and back, without loss. Nothing in a file is ever run.

Whatever JSON lacks becomes an object whose key `$` names a builder, and whose other keys are that
builder's arguments. The fields of the result classes are therefore part of the file format. An
object of any other type, in a user's table, is saved as its text.
"""

import datetime
import math
from collections.abc import Callable
from dataclasses import fields
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.classical.predictions import Predictions
from lrrbayes.core.warnings import Tagged, tagged
from lrrbayes.data.table import Data
from lrrbayes.problem import Exhibit, Parameter, Prior
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.estimate import Estimate, StepResult
from lrrbayes.results.fit import Fit
from lrrbayes.results.identification import Identification
from lrrbayes.results.notation import Notation
from lrrbayes.results.profile import Profile
from lrrbayes.results.race import Race
from lrrbayes.results.robustness import Robustness
from lrrbayes.storage import pandas_types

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
        Parameter,
        Predictions,
        Profile,
        Race,
        Robustness,
        StepResult,
    )
}
# A problem is code, and is set up again. The posterior has a file of its own. A fit gives its
# exhibits their notation.
_LEFT_OUT = {("Estimate", "problem"), ("Fit", "posterior"), ("Exhibit", "_notation")}
# The types that their own text restores.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "complex": (complex, complex),
    "decimal": (Decimal, Decimal),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "array": lambda values, dtype, shape: np.array(values, dtype).reshape(shape),
    "pairs": lambda pairs: dict(pairs),
    "prior": lambda family, spread, arguments: Prior(family, spread=spread, **arguments),
    "python time": lambda value: (
        value.to_pydatetime() if isinstance(value, pd.Timestamp) else value.to_pytimedelta()
    ),
    "tuple": lambda items: tuple(items),
    "warning": tagged,
    **pandas_types.BUILDERS,
    **_CLASSES,
}


def encode(value: Any) -> Any:
    """JSON values from which `decode` restores `value`."""
    if isinstance(value, np.generic):
        value = pd.Index([value])[0] if value.dtype.kind in "mM" else value.item()
    if value is None or (isinstance(value, str | int) and not isinstance(value, Tagged)):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) and key != "$" for key in value):
        return {key: encode(item) for key, item in value.items()}
    parts = pandas_types.take_apart(value) or _take_apart(value)
    return str(value) if parts is None else {"$": parts[0], **encode(parts[1])}


def _take_apart(value: Any) -> pandas_types.Parts | None:
    if isinstance(value, Tagged):
        tags = {"kind": value.kind, "step": value.step, "about": list(value.about)}
        return "warning", {"text": str(value), **tags}
    if isinstance(value, tuple):
        return "tuple", {"items": list(value)}
    if isinstance(value, dict):
        return "pairs", {"pairs": [list(pair) for pair in value.items()]}
    if isinstance(value, np.ndarray):
        dtype = value.dtype.descr if value.dtype.names else value.dtype.str
        return "array", {"values": value.tolist(), "dtype": dtype, "shape": list(value.shape)}
    if isinstance(value, datetime.datetime):
        return "python time", {"value": pd.Timestamp(value)}
    if isinstance(value, datetime.timedelta):
        return "python time", {"value": pd.Timedelta(value)}
    if isinstance(value, Prior):
        arguments = dict(value.arguments)
        return "prior", {"family": value.family, "spread": value.spread, "arguments": arguments}
    for name, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return name, {"value": str(value)}
    for name, kind in _CLASSES.items():
        if isinstance(value, kind):
            kept = (f.name for f in fields(kind) if (name, f.name) not in _LEFT_OUT)
            return name, {key: getattr(value, key) for key in kept}
    return None


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    parts = {key: decode(part) for key, part in value.items()}
    kind = parts.pop("$", None)
    if kind is None:
        return parts
    return _AS_TEXT[kind][1](parts["value"]) if kind in _AS_TEXT else _BUILDERS[kind](**parts)
