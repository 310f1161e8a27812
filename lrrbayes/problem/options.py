"""The options that apply to any problem, and how they change its steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_count, require_known
from lrrbayes.problem.joining import join
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.prior import Prior
from lrrbayes.problem.rows import (
    RowGroups,
    cluster_groups,
    date_groups,
    holds_dates,
    in_time_order,
    sorted_by,
)
from lrrbayes.problem.step import COVARIANCES, KERNELS, Step, has_lags
from lrrbayes.problem.tables import frame_of
from lrrbayes.problem.weights import aligned, is_labelled, labelled

# The options that may differ between steps.
_PER_STEP = ("weighting", "covariance", "bandwidth", "prewhiten", "clusters", "centred")


@dataclass(frozen=True, eq=False)
class Options:
    """Changes to a problem's defaults.

    `weighting`, `covariance`, `bandwidth`, `prewhiten`, `centred` (see `Step`) and `clusters` take
    one value for all steps, or a dictionary by step name.

    Attributes:
        fixed: Values at which to hold parameters.
        free: Parameters to estimate although the model fixes them by default.
        bounds: `(lower, upper)` by parameter.
        priors: A `Prior`, or its text, by parameter.
        start: Starts to try beside the automatic ones.
        starts: How many automatic starts to optimise from. Zero uses `start` alone.
        drop: Moments to leave out.
        one_step: Estimate all parameters at once from all moments.
        clusters: The column of the table that names each row's cluster; with a kernel, its date.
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
    clusters: Any = None
    centred: Any = None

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
            if not isinstance(given, Iterable):
                raise SettingsError(f"{key} must be a list of names, not {given!r}")
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(given))
        object.__setattr__(self, "starts", require_count("starts", self.starts, 0, 1000))
        weighting = self.weighting
        if _by_step(weighting):
            weighting = {name: labelled(value) for name, value in weighting.items()}
        object.__setattr__(self, "weighting", labelled(weighting))
        if not isinstance(self.one_step, bool):
            raise SettingsError(f"one_step must be true or false, not {self.one_step!r}")

    @classmethod
    def names(cls) -> list[str]:
        """The options' names."""
        return [f.name for f in fields(cls)]

    def updated(self, **changes: Any) -> "Options":
        """These options with `changes`; those given by parameter are merged.

        The later option wins: `free` releases a parameter that was `fixed` before.
        """
        require_known("option", changes, self.names())
        freed = Options(free=changes.get("free", ())).free
        before = replace(self, fixed={k: x for k, x in self.fixed.items() if k not in freed})
        for key in ("fixed", "bounds", "priors", "start"):
            if key in changes and hasattr(changes[key], "items"):
                changes[key] = {**getattr(before, key), **dict(changes[key].items())}
        return replace(before, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The options that are set, as JSON values."""
        values = {key: plain(getattr(self, key)) for key in self.names()}
        return {key: value for key, value in values.items() if value not in (None, {}, [])}

    def apply(self, steps: Sequence[Step], table: Any = None) -> tuple[Step, ...]:
        """The steps as these options change them; `table` holds the column of `clusters`."""
        names = [p.name for step in steps for p in step.parameters]
        if len(set(names)) < len(names) or len({step.name for step in steps}) < len(steps):
            raise SettingsError("two parameters, or two steps, have the same name")
        named = [*self.fixed, *self.free, *self.bounds, *self.priors, *self.start]
        require_known("parameter", named, names)
        require_known("moment", self.drop, [name for step in steps for name in step.moments])
        if self.one_step:
            shared = {k: v for k in _PER_STEP[1:] if not _by_step(v := getattr(self, k))}
            parts = replace(self, **{**dict.fromkeys(_PER_STEP), **shared})
            undropped = [[name for step in steps for name in step.moments]]
            steps = [join([parts._change(step.without(self.drop), (), table) for step in steps])]
        else:
            undropped = [list(step.moments) for step in steps]
            steps = [step.without(self.drop) for step in steps]
        for key in _PER_STEP:
            if _by_step(getattr(self, key)):
                require_known("step", getattr(self, key), [step.name for step in steps])
        changed = tuple(self._change(s, m, table) for s, m in zip(steps, undropped, strict=True))
        for step in changed:
            if not step.objective.is_likelihood and len(step.moments) < len(step.free):
                raise SettingsError(
                    f"step {step.name!r} has {len(step.moments)} moments for {len(step.free)} "
                    "parameters; add moments or fix parameters"
                )
        return changed

    def order_warnings(self, steps: Sequence[Step], table: Any) -> list[str]:
        """A warning if rows are taken for a time series that, as they stand, are none."""
        for step in (s for s in steps if s.covariance in KERNELS):
            groups = asked_groups(self, step.name, table)
            if groups is not None and not holds_dates(groups, frame_of(table)):
                return [
                    f"The kernel takes the clusters in {groups.describe()} for consecutive "
                    "periods. If they are not, cluster by date, or leave out the kernel."
                ]
        unclustered = [s for s in steps if self.for_step(s.name, "clusters") is None]
        serial = [s for s in unclustered if any(map(has_lags, (s, *s.parts)))]
        if serial and (dates := date_groups(table)) is not None:
            return [] if in_time_order(dates) else [_date_warning(dates, serial)]
        unsaid = (s for s in steps if self.for_step(s.name, "covariance") is None)
        if not any(s.covariance in KERNELS and s.bandwidth is None for s in unsaid):
            return []
        if isinstance(table, Data) or (column := sorted_by(frame_of(table))) is None:
            return []
        return [
            f"The rows have no dates and are sorted by {column!r}, but the standard errors take "
            "them for a time series, and so depend on their order. For a cross-section give "
            "covariance='iid'; for a panel, clusters='COLUMN'; for a time series, 'bartlett'."
        ]

    def idle(self, steps: Sequence[Step]) -> list[str]:
        """A warning for each option that the changed `steps` could not use."""
        notes = []
        for step in steps:
            modelled = step.covariance == "model" and not step.parts
            asked = self.for_step(step.name, "covariance") or self.for_step(step.name, "clusters")
            if step.model_only and asked not in (None, "model"):
                notes.append(
                    f"Step {step.name!r} keeps its model-implied covariance: a kernel would "
                    "greatly understate that of its moments."
                )
            elif modelled and any(
                _by_step(x) and step.name in x for x in (self.bandwidth, self.prewhiten)
            ):
                notes.append(
                    f"Step {step.name!r} has a model-implied covariance, which bandwidth and "
                    "prewhiten do not change."
                )
            held = (p.name for p in step.parameters if p.fixed is not None)
            notes += [
                f"{name} is fixed by default, so its prior, bounds and start do nothing; add "
                f"free=[{name!r}] to estimate it."
                for name in held
                if name not in self.fixed and name in {*self.priors, *self.bounds, *self.start}
            ]
        return notes

    def for_step(self, name: str, key: str) -> Any:
        """The option `key` for the step called `name`; None if it is not set."""
        value = getattr(self, key)
        return value.get(name) if _by_step(value) else value

    def _change(self, step: Step, undropped: Sequence[str], table: Any) -> Step:
        changes: dict[str, Any] = {"parameters": [self.parameter(p) for p in step.parameters]}
        changes |= {key: x for key in _PER_STEP if (x := self.for_step(step.name, key)) is not None}
        if not isinstance(changes.get("weighting", ""), str):
            changes["weighting"] = aligned(changes["weighting"], step, undropped)
        if "clusters" in changes:
            groups = asked_groups(self, step.name, table)
            assert groups is not None
            changes["clusters"] = groups.numbers
            kernel = str(step.covariance) if step.covariance in KERNELS else "bartlett"
            changes.setdefault("covariance", kernel if groups.ordered else "clustered")
        if "covariance" in changes:
            require_known("covariance", [changes["covariance"]], COVARIANCES)
            if step.model_only and not _by_step(self.covariance):
                del changes["covariance"]
        step = step.changed(**changes)
        serial = changes.get("bandwidth") or changes.get("prewhiten")
        if serial and step.covariance in ("iid", "clustered"):
            raise SettingsError(
                f"the covariance of step {step.name!r} is {step.covariance}, which has no lags; "
                "leave out bandwidth and prewhiten"
            )
        return step

    def parameter(self, p: Parameter) -> Parameter:
        """`p` as these options change it."""
        if p.name not in {*self.fixed, *self.free, *self.bounds, *self.priors, *self.start}:
            return p
        lower, upper = self.bounds.get(p.name, (p.lower, p.upper))
        start = p.start if p.start is not None and lower < p.start < upper else None
        return replace(
            p,
            lower=lower,
            upper=upper,
            prior=self.priors.get(p.name, p.prior),
            start=self.start.get(p.name, start),
            fixed=self.fixed.get(p.name, None if p.name in self.free else p.fixed),
        )


def asks_for_kernel(options: Options, step: str) -> bool:
    """Whether the options name a kernel for the step, or give its lags."""
    covariance = options.for_step(step, "covariance")
    lags = options.for_step(step, "bandwidth") or options.for_step(step, "prewhiten")
    return covariance in KERNELS or (covariance is None and bool(lags))


def asked_groups(options: Options, step: str, table: Any) -> RowGroups | None:
    """The table's clusters, if the options give the step any. Under a kernel they are periods."""
    column = options.for_step(step, "clusters")
    return None if column is None else cluster_groups(table, column, asks_for_kernel(options, step))


def _date_warning(dates: RowGroups, steps: Sequence[Step]) -> str:
    """What the kernels of `steps` made of dates that repeat or are out of order."""
    where = f"The dates in {dates.describe()}"
    by_date = all(step.clusters is not None for step in steps)
    if dates.repeat and by_date:
        return (
            f"{where} repeat, so the rows are taken for a panel, and the kernel is applied to the "
            "sums by date (Driscoll and Kraay). To say so, give the dates' column as clusters, "
            "with covariance='bartlett'. Otherwise give other clusters, or covariance='iid'."
        )
    if dates.repeat:
        return (
            f"{where} repeat, but the standard errors take the rows for one time series, and may "
            "be far too small. For a panel give clusters='COLUMN', and a kernel too if it has many "
            "dates; for a cross-section, covariance='iid'."
        )
    if by_date:
        return (
            f"{where} are out of order. The kernel takes the moments in order of date, but any "
            "lags that your function takes may be wrong; sort the table by date."
        )
    return (
        f"{where} are out of order, but the standard errors take the moments' rows as they come, "
        "and may be far too small; sort the table by date."
    )


def _by_step(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_labelled(value)


def _pair(bounds: Sequence[float]) -> tuple[float, float]:
    lower, upper = bounds
    return float(-np.inf if lower is None else lower), float(np.inf if upper is None else upper)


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
