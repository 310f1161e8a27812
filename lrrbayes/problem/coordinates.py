"""Unbounded coordinates for a step's free parameters, and derivatives with respect to them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from lrrbayes.core.closures import closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.problem.derivatives import complex_step, differences
from lrrbayes.problem.parameter import Parameter

# How far the optimiser may go towards a bound, in logs or log odds. exp(-16) is 1e-7: as good as on
# the bound, yet far enough from it for differences.
_REACH = 16.0
# The step of a central difference in a coordinate. Near the cube root of the machine's precision,
# it balances rounding error against curvature.
_DIFFERENCE_STEP = 1e-5


class _HasParameters(Protocol):
    @property
    def parameters(self) -> Sequence[Parameter]: ...


def unbound(x: Array, lower: Array, upper: Array) -> Array:
    """Log odds between two bounds, the log distance from one, or `x` itself."""
    has_lower = np.isfinite(lower)
    has_upper = np.isfinite(upper)
    with np.errstate(all="ignore"):
        logs = np.where(has_lower, np.log(x - lower), 0) - np.where(has_upper, np.log(upper - x), 0)
    return np.where(has_lower | has_upper, logs, x)


@compiled
def _bound(
    u: Array, centre: Array, spread: Array, lower: Array, upper: Array, template: Array
) -> Array:
    """The inverse of `unbound` on scaled coordinates, filling the gaps (NaN) in `template`."""
    theta = np.empty((len(u), len(template)))
    for row in range(len(u)):
        i = 0
        for column, value in enumerate(template):
            if math.isnan(value):
                value = centre[i] + spread[i] * u[row, i]
                if math.isfinite(lower[i] - upper[i]):
                    value = lower[i] + (upper[i] - lower[i]) / (1 + math.exp(-value))
                elif math.isfinite(lower[i]):
                    value = lower[i] + math.exp(value)
                elif math.isfinite(upper[i]):
                    value = upper[i] - math.exp(-value)
                i += 1
            theta[row, column] = value
    return theta


@closure
class Transform(NamedTuple):
    """From coordinates to parameter vectors, for kernels. See `Coordinates`."""

    centre: Array
    spread: Array
    lower: Array
    upper: Array
    template: Array
    columns: Array

    def __call__(self, u: Array) -> Array:
        return _bound(u, self.centre, self.spread, self.lower, self.upper, self.template)


@compiled
def coordinate_slopes(transform: Transform, theta: Array) -> Array:
    """The derivative of each free parameter in its coordinate, at the rows of `theta`."""
    _, spread, lower, upper, _, columns = transform
    out = np.empty((len(theta), len(columns)))
    for row in range(len(theta)):
        for i in range(len(columns)):
            x = theta[row, columns[i]]
            above = x - lower[i] if math.isfinite(lower[i]) else 1.0
            below = upper[i] - x if math.isfinite(upper[i]) else 1.0
            width = upper[i] - lower[i] if math.isfinite(upper[i] - lower[i]) else 1.0
            out[row, i] = spread[i] * above * below / width
    return out


def bound(r: Array, lower: Array, upper: Array) -> Array:
    """*Batched.* The inverse of `unbound`."""
    rows = np.ascontiguousarray(r, dtype=float)
    size = len(lower)
    ends = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
    return _bound(rows, np.zeros(size), np.ones(size), *ends, np.full(size, np.nan))


@dataclass(frozen=True)
class Rescaled(Parameter):
    """A parameter whose coordinate follows the criterion rather than its prior.

    Attributes:
        frame: The coordinate's centre and spread, in the terms of `unbound`, and the spread in
            the parameter's units. With None the prior's still serve.
        origin: Where a search starts, in place of `start`, which also sets a stand-in prior.
    """

    frame: tuple[float, float, float] | None = None
    origin: float | None = None

    @classmethod
    def of(cls, p: Parameter, value: float, scale: float, resume: bool) -> Parameter:
        """`p` around `value`, where a change of `scale` is substantial; NaN if that is unknown.

        The search starts at `value` if it is to `resume`.
        """
        frame, origin = (p.frame, p.origin) if isinstance(p, cls) else (None, p.start)
        if 0 < scale < math.inf:
            margin = min(scale, (p.upper - p.lower) / 2)
            centre = min(max(value, p.lower + margin), p.upper - margin)
            slope = 1 / (1 / (centre - p.lower) + 1 / (p.upper - centre) or 1)
            spread = 3 * scale / slope
            spread = min(spread, 1.5) if math.isfinite(min(-p.lower, p.upper)) else spread
            middle = float(unbound(np.array(centre), np.array(p.lower), np.array(p.upper)))
            frame = (middle, spread, spread * slope)
            origin = centre if origin is None else origin
        elif not resume:
            if p.prior is not None or origin is not None:
                return p
            origin = value
        return cls(**_fields_of(p), frame=frame, origin=value if resume else origin)


def _fields_of(p: Parameter) -> dict:
    return {f.name: getattr(p, f.name) for f in fields(Parameter)}


def as_declared(p: Parameter) -> Parameter:
    """`p` with the coordinate that its prior gives it."""
    return Parameter(**_fields_of(p)) if isinstance(p, Rescaled) else p


@lru_cache(maxsize=1024)
def _location_and_spread(p: Parameter) -> tuple[float, float, float]:
    """The prior's centre and spread without bounds, and its spread in the parameter's units."""
    if isinstance(p, Rescaled):
        return p.frame or _location_and_spread(as_declared(p))
    quantiles = p.from_score(np.array([-1.0, 0.0, 1.0]))
    low, middle, high = unbound(quantiles, np.array(p.lower), np.array(p.upper))
    return float(middle), float(high - low) / 2, float(np.ptp(quantiles)) / 2


class Coordinates:
    """Maps between the parameters and `u`, in which bounds vanish and priors have unit spread.

    `u` has a column for each free parameter; `theta` has one for every parameter.
    """

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.free = [p for p in parameters if p.fixed is None]
        self.columns = np.flatnonzero([p.fixed is None for p in parameters])
        self.template = np.array([p.fixed for p in parameters], dtype=float)
        self.lower = np.array([p.lower for p in self.free], dtype=float)
        self.upper = np.array([p.upper for p in self.free], dtype=float)
        table = np.array([_location_and_spread(p) for p in self.free]).reshape(-1, 3)
        self._centre, self._spread, self.widths = np.array(table.T, order="C")
        bounded = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.limit = np.where(bounded, _REACH / self._spread, np.inf)
        self.transform = Transform(
            self._centre, self._spread, self.lower, self.upper, self.template, self.columns
        )

    @classmethod
    def of_step(cls, step: _HasParameters, theta: Array) -> "Coordinates":
        """Those of a step's own parameters, with the earlier ones held as in its `theta`."""
        earlier = theta[: len(theta) - len(step.parameters)]
        return cls([*(Parameter("", fixed=float(value)) for value in earlier), *step.parameters])

    def to_u(self, theta: Array) -> Array:
        """The coordinates of parameter vectors, moved just inside any bound they touch."""
        raw = unbound(theta[..., self.columns], self.lower, self.upper)
        return np.clip((raw - self._centre) / self._spread, -self.limit, self.limit)

    def to_theta(self, u: Array) -> Array:
        """The parameter vectors at coordinates `u`."""
        rows = np.ascontiguousarray(np.atleast_2d(u), dtype=float)
        theta = self.transform(rows)
        return theta if u.ndim == 2 else theta[0]

    def fill(self, free_values: Array) -> Array:
        """Parameter vectors from the values of the free parameters."""
        theta = np.empty((*free_values.shape[:-1], len(self.template)))
        theta[...] = self.template
        theta[..., self.columns] = free_values
        return theta

    def slopes(self, theta: Array) -> Array:
        """The derivative of each free parameter with respect to its coordinate."""
        found = coordinate_slopes(self.transform, np.array(theta, float, order="C", ndmin=2))
        return found if theta.ndim == 2 else found[0]

    def difference_steps(self, theta: Array, factor: float = 1.0) -> Array:
        """*Batched.* Steps for central differences in the free parameters, times `factor`."""
        # At a bound the coordinates' slopes vanish, and such steps would be rounding error.
        least = 1e-8 * np.maximum(self.widths, 1e-2 * np.abs(theta[:, self.columns]))
        return np.maximum(_DIFFERENCE_STEP * self.slopes(theta) * factor, least)

    def jacobian(
        self,
        function: Callable[[Array], Array],
        theta: Array,
        analytic: bool,
        values: Array | None = None,
        steps: Array | None = None,
    ) -> Array:
        """The (batch, outputs, free parameters) Jacobian of a batched function of `theta`.

        Given the function's `values`, differences are one-sided: cheaper and less exact.
        """
        with np.errstate(all="ignore"):
            if analytic:
                return complex_step(function, theta, self.columns)
            if steps is None:
                steps = self.difference_steps(theta, 1 if values is None else 0.01)
            x = theta[:, self.columns]
            if (x - steps <= self.lower).any() or (x + steps >= self.upper).any():
                steps = np.where(x + steps >= self.upper, -steps, steps)
                values = function(theta) if values is None else values
            return differences(function, theta, self.columns, steps, values)
