"""The options that apply to any problem, and how they change its steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lrrbayes._typing import Array
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.prior import Prior
from lrrbayes.problem.step import Step

_PER_STEP = ("weighting", "covariance", "bandwidth", "prewhiten")


@dataclass(frozen=True, eq=False)
class Options:
    """Changes to a problem's defaults.

    `weighting`, `covariance`, `bandwidth` and `prewhiten` (see `Step`) take one value for all
    steps, or a dictionary by step name.

    Attributes:
        fixed: Values at which to hold parameters.
        free: Parameters to estimate although the model fixes them by default.
        bounds: `(lower, upper)` by parameter.
        priors: A `Prior`, or its text, by parameter.
        start: Starts to try beside the automatic ones.
        starts: How many automatic starts to optimise from. Zero uses `start` alone.
        drop: Moments to leave out.
        one_step: Estimate all parameters at once from all moments.
    """

    fixed: Mapping[str, float] = field(default_factory=dict)
    free: Sequence[str] = ()
    bounds: Mapping[str, Sequence[float]] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    starts: int = 8
    drop: Sequence[str] = ()
    one_step: bool = False
    weighting: Any = None
    covariance: Any = None
    bandwidth: Any = None
    prewhiten: Any = None

    def __post_init__(self) -> None:
        readers: dict[str, Any] = {
            "fixed": float,
            "start": float,
            "bounds": _pair,
            "priors": Prior.parse,
        }
        for key, read in readers.items():
            given = getattr(self, key)
            try:
                object.__setattr__(self, key, {k: read(v) for k, v in given.items()})
            except SettingsError:
                raise
            except (AttributeError, TypeError, ValueError):
                each = {"bounds": "[lower, upper]", "priors": "a prior"}.get(key, "a number")
                raise SettingsError(
                    f"{key} must map each parameter's name to {each}, not {given!r}"
                ) from None
        for key in ("free", "drop"):
            given = getattr(self, key)
            if not isinstance(given, Sequence):
                raise SettingsError(f"{key} must be a list of names, not {given!r}")
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(given))
        if not (isinstance(self.starts, int) and 0 <= self.starts <= 1000):
            raise SettingsError(f"starts must be a whole number to 1000, not {self.starts!r}")
        if not isinstance(self.one_step, bool):
            raise SettingsError(f"one_step must be true or false, not {self.one_step!r}")

    @classmethod
    def names(cls) -> list[str]:
        """The options' names."""
        return [f.name for f in fields(cls)]

    def updated(self, **changes: Any) -> "Options":
        """These options with `changes`; those given by parameter are merged."""
        require_known("option", changes, self.names())
        for key in ("fixed", "bounds", "priors", "start"):
            if key in changes and hasattr(changes[key], "items"):
                changes[key] = {**getattr(self, key), **dict(changes[key].items())}
        return replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The options that are set, as JSON values."""
        values = {key: plain(getattr(self, key)) for key in self.names()}
        return {key: value for key, value in values.items() if value not in (None, {}, [])}

    def apply(self, steps: Sequence[Step]) -> tuple[Step, ...]:
        """The steps as these options change them."""
        names = [p.name for step in steps for p in step.parameters]
        if len(set(names)) < len(names) or len({step.name for step in steps}) < len(steps):
            raise SettingsError("two parameters, or two steps, have the same name")
        named = [*self.fixed, *self.free, *self.bounds, *self.priors, *self.start]
        require_known("parameter", named, names)
        require_known("moment", self.drop, [name for step in steps for name in step.moments])
        steps = [step.without(self.drop) for step in steps]
        if self.one_step:
            steps = [join(steps)]
        for key in _PER_STEP:
            if isinstance(getattr(self, key), Mapping):
                require_known("step", getattr(self, key), [step.name for step in steps])
        changed = tuple(self._change(step) for step in steps)
        for step in changed:
            if step.log_densities is None and len(step.moments) < len(step.free):
                raise SettingsError(
                    f"step {step.name!r} has {len(step.moments)} moments for {len(step.free)} "
                    "parameters; add moments or fix parameters"
                )
        return changed

    def _change(self, step: Step) -> Step:
        changes: dict[str, Any] = {"parameters": [self._parameter(p) for p in step.parameters]}
        for key in _PER_STEP:
            value = getattr(self, key)
            value = value.get(step.name) if isinstance(value, Mapping) else value
            if key == "weighting" and value is not None and not isinstance(value, str):
                try:
                    value = np.asarray(value, dtype=float)
                except (TypeError, ValueError):
                    raise SettingsError("weighting must be a name or a matrix") from None
            if value is not None:
                changes[key] = value
        pilot = step.pilot
        if pilot is not None:
            alike = pilot.moments == step.moments
            pilot = replace(pilot, **(changes if alike else {"parameters": changes["parameters"]}))
        return replace(step, pilot=pilot, **changes)

    def _parameter(self, p: Parameter) -> Parameter:
        if p.name not in {*self.fixed, *self.free, *self.bounds, *self.priors, *self.start}:
            return p
        lower, upper = self.bounds.get(p.name, (p.lower, p.upper))
        start = p.start if p.start is not None and lower < p.start < upper else None
        return Parameter(
            p.name,
            lower,
            upper,
            prior=self.priors.get(p.name, p.prior),
            start=self.start.get(p.name, start),
            fixed=self.fixed.get(p.name, None if p.name in self.free else p.fixed),
        )


def _pair(bounds: Sequence[float]) -> tuple[float, float]:
    lower, upper = bounds
    return float(lower), float(upper)


def plain(value: Any) -> Any:
    """A setting as JSON values. Infinities become text, which `float` reads back."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def join(steps: Sequence[Step]) -> Step:
    """One step with the parameters and moments of all."""
    if len(steps) == 1:
        return steps[0]
    if any(step.log_densities or step.independent for step in steps):
        raise SettingsError("one_step needs steps that all match moments of the same data")
    ends = np.cumsum([len(step.parameters) for step in steps])
    parts = list(zip(steps, ends, strict=True))

    def contributions(theta: Array) -> Array:
        series = [step.series(theta[:end]) for step, end in parts]
        common = min(map(len, series))
        return np.hstack([block[-common:] for block in series])

    shared = set.intersection(*(set(step.named_weights) for step in steps))
    piloted = any(step.pilot for step in steps)
    return Step(
        "joint",
        [p for step in steps for p in step.parameters],
        [name for step in steps for name in step.moments],
        np.concatenate([step.observed for step in steps]),
        lambda theta: np.hstack([step.implied(theta[:, :end]) for step, end in parts]),
        contributions,
        floor=np.concatenate([0 * s.observed if s.floor is None else s.floor for s in steps]),
        redundant=[name for step in steps for name in step.redundant],
        inflation=max(step.inflation for step in steps),
        named_weights={k: block_diag(*(s.named_weights[k] for s in steps)) for k in shared},
        analytic=all(step.analytic for step in steps),
        pilot=join([step.pilot or step for step in steps]) if piloted else None,
    )
