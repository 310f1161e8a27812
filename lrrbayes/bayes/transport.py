"""Coordinates in which a posterior is nearly standard normal, for samplers with default settings.

Patience, given risk aversion and the elasticity of substitution, lies on a thin curved ridge, often
against the wall beyond which prices are infinite. No mass matrix straightens that. So each
parameter, without its bounds, is written as

    mean(earlier parameters) + spread(earlier parameters) * shape(v)

with the three functions fitted to draws, and the most tightly held parameter last (a triangular
transport map). Against a wall, this is instead about the log of the last one's distance from it.
The map is one to one, so it leaves the posterior as it is: a poor fit costs only speed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from lrrbayes.core.jit import compiled, exp, in_place, log, reciprocal, sqrt
from lrrbayes.core.typing import Array
from lrrbayes.problem.derivatives import COMPLEX_STEP

# A further term must remove this share of the variance that is left, or it fits noise.
_USEFUL = 0.02
# The most terms; later ones add nothing that NUTS notices.
_MOST_TERMS = 10
# A shape is linear between these normal scores, with its corners rounded over this width.
_KNOTS, _ROUNDING = np.arange(-2.5, 2.6, 0.5), 0.15
# A wall matters if this share of the draws lie within a conditional standard deviation of it.
_PRESSED = 0.02


class Regressors(NamedTuple):
    """Functions of the earlier parameters' unbounded values.

    They are a constant and each value itself; for a positive parameter, whose value is its log,
    the parameter and its inverse; then smooth steps at ten of each one's quantiles.
    """

    centres: Array
    bounded: Array
    steps: Array
    widths: Array

    @classmethod
    def of(cls, earlier: Array, bounded: Sequence[bool]) -> "Regressors":
        """For draws with a row for each parameter."""
        steps = np.array([np.quantile(x, np.linspace(0.05, 0.95, 10)) for x in earlier])
        flags = np.array(bounded, dtype=bool)
        return cls(earlier.mean(axis=1), flags, steps.reshape(-1, 10), earlier.std(axis=1) / 4)

    @property
    def smooth(self) -> int:
        """How many come before the steps."""
        return 1 + len(self.centres) + 2 * int(self.bounded.sum())

    def at(self, earlier: Array) -> Array:
        """A row for each feature, and a column for each of `earlier`'s."""
        return np.array([_features(x, *self) for x in earlier.T.astype(complex, order="C")]).real.T


@compiled
def _features(earlier: Array, centres: Array, bounded: Array, steps: Array, widths: Array) -> Array:
    found = np.ones(1 + len(earlier) + 2 * bounded.sum() + steps.size, np.complex128)
    at = 1 + len(earlier)
    for i in range(len(earlier)):
        found[1 + i] = earlier[i] - centres[i]
        if bounded[i]:
            found[at], found[at + 1] = exp(found[1 + i]) - 1, exp(-found[1 + i]) - 1
            at += 2
    for i in range(len(earlier)):
        for step in steps[i]:
            x = (earlier[i] - step) * (1 / widths[i])
            found[at] = x * reciprocal(sqrt(1 + x * x))
            at += 1
    return found


@dataclass(frozen=True, eq=False)
class Surface:
    """A sum of products of two features, each pair given by its numbers."""

    pairs: Sequence[tuple[int, int]]
    sizes: Array

    def at(self, features: Array) -> Array:
        """Its heights."""
        return self.sizes @ _columns(features, self.pairs).T

    @classmethod
    def fitted(cls, values: Array, features: Array, pairs: Sequence[tuple[int, int]]) -> "Surface":
        """By least squares; `features` has a row for each."""
        columns = _columns(features, pairs)
        norms = np.linalg.norm(columns, axis=0) + 1e-300
        return cls(pairs, np.linalg.lstsq(columns / norms, values, rcond=1e-10)[0] / norms)

    @classmethod
    def selected(
        cls, values: Array, features: Array, first: int, options: Sequence[tuple[int, int]]
    ) -> "Surface":
        """The `first` features, and those `options` that improve the fit most, one at a time."""
        pairs, candidates = [(0, i) for i in range(first)], _columns(features, options)
        for _ in range(_MOST_TERMS):
            basis = np.linalg.qr(_columns(features, pairs))[0]
            left, new = (x - basis @ (basis.T @ x) for x in (values, candidates))
            sizes = (new**2).sum(axis=0) + 1e-12 * (candidates**2).sum(axis=0)
            shares = (left @ new) ** 2 / (sizes * (left @ left) + 1e-300)
            if not shares.max() > _USEFUL:
                break
            pairs.append(options[int(shares.argmax())])
        return cls.fitted(values, features, pairs)


def _columns(features: Array, pairs: Sequence[tuple[int, int]]) -> Array:
    return np.array([features[i] * features[j] for i, j in pairs]).T


def _shape_of(values: Array) -> tuple[float, Array]:
    """The level and slopes of a rising function that gives a standard normal the values' quantiles.

    Slopes are limited: a gap between modes would otherwise become a cliff.
    """
    slopes = np.diff(np.quantile(values, ndtr(_KNOTS))) / np.diff(_KNOTS)
    slopes = np.clip(slopes, np.median(slopes) / 6, 3 * np.median(slopes))
    return float(np.median(values) - _shape(0j, 0.0, slopes)[0].real), slopes


@compiled
def _shape(v: Any, level: float, slopes: Array) -> tuple[Any, Any]:
    """Such a function's value and derivative."""
    value, slope = level + slopes[0] * v, slopes[0] + 0j
    for j in range(1, len(slopes)):
        x, turn = (v - _KNOTS[j]) * (1 / _ROUNDING), slopes[j] - slopes[j - 1]
        corner = _softplus(x)
        value, slope = value + turn * _ROUNDING * corner, slope + turn * exp(x - corner)
    return value, slope


@in_place
def _softplus(x: Any) -> Any:
    return x + log(1 + exp(-x)) if x.real > 0 else log(1 + exp(x))


@dataclass(frozen=True, eq=False)
class Wall:
    """Where the model stops having a solution, as the last parameter moves to one `side`.

    It is the nearer of two surfaces: each price has its own. `blur` is the error of their fit.
    """

    side: int
    surfaces: Sequence[Surface]
    blur: float

    def at(self, features: Array) -> Array:
        """The last parameter's unbounded value there, times `side`."""
        return np.min([surface.at(features) for surface in self.surfaces], axis=0)

    def log_distance(self, own: Array, features: Array) -> Array:
        """The log of `own`'s distance from it, but for a constant, and defined beyond it too."""
        return np.arcsinh((self.at(features) - self.side * own) / self.blur)

    @classmethod
    def found(
        cls,
        own: Array,
        earlier: Array,
        features: Regressors,
        spread: float,
        solvable: Callable[[Array], Array],
    ) -> "Wall | None":
        """The wall that the draws press against, if any; `solvable` takes points as columns."""
        lost = {k: 1 - solvable(np.vstack([earlier, own + k * spread])).mean() for k in (1, -1)}
        side = max(lost, key=lambda k: lost[k])
        if lost[side] < _PRESSED:
            return None
        # Points beyond the draws too, so that the fit holds wherever a chain may go.
        earlier = np.hstack([earlier, earlier + 0.4 * (earlier - features.centres[:, None])])
        inner, outer = (np.tile(own + side * k * spread, 2) for k in (-30, 30))
        known = solvable(np.vstack([earlier, inner])) & ~solvable(np.vstack([earlier, outer]))
        earlier, inner, outer = earlier[:, known], inner[known], outer[known]
        if known.mean() < 0.5:
            return None
        for _ in range(24):
            middle = (inner + outer) / 2
            inside = solvable(np.vstack([earlier, middle]))
            inner, outer = np.where(inside, [middle, outer], [inner, middle])
        table = features.at(earlier)
        pairs, heights = (
            list(combinations_with_replacement(range(features.smooth), 2)),
            side * inner,
        )

        def fit(groups: Sequence[Array]) -> "Wall":
            surfaces = [Surface.fitted(heights[g], table[:, g], pairs) for g in groups]
            misses = np.abs(cls(side, surfaces, 0).at(table) - heights)
            return cls(side, surfaces, max(float(np.quantile(misses, 0.9)), 1e-3 * spread))

        walls = [fit([heights < np.inf])]
        for r, share in product(earlier, (0.25, 0.75)):
            group = r < np.quantile(r, share)
            for _ in range(8):
                if min(group.sum(), (~group).sum()) < 3 * len(pairs):
                    break
                walls.append(fit([group, ~group]))
                group = np.less(*(surface.at(table) for surface in walls[-1].surfaces))
        return min(walls, key=lambda wall: wall.blur)


@dataclass(frozen=True, eq=False)
class Conditional:
    """The map between `v` and one parameter's unbounded value `r`, given the earlier ones."""

    features: Regressors
    wall: Wall | None
    mean: Surface
    log_spread: Surface
    shape: tuple[float, Array]

    @classmethod
    def fitted(
        cls,
        own: Array,
        earlier: Array,
        bounded: Sequence[bool],
        solvable: Callable[[Array], Array] | None,
    ) -> "Conditional":
        """From draws of `r`; `earlier` has a row for each parameter. See `Wall.found`."""
        features, linear = Regressors.of(earlier, bounded), 1 + len(earlier)
        table = features.at(earlier)
        singles = [(0, i) for i in range(len(table))]
        options = [*singles, *combinations_with_replacement(range(1, features.smooth), 2)]
        mean, wall = Surface.selected(own, table, linear, options), None
        if solvable is not None:
            wall = Wall.found(own, earlier, features, float(np.std(own - mean.at(table))), solvable)
        # Bounded features alone, where a wild extrapolation would be exponentiated.
        steps = [(0, 0), *singles[features.smooth :]]
        if wall is not None:
            own = wall.log_distance(own, table)
            mean = Surface.selected(own, table, 1, steps)
        residuals = own - mean.at(table)
        sizes = np.log(np.abs(residuals) + 0.2 * np.median(np.abs(residuals)))
        log_spread = Surface.selected(sizes, table, 1, steps)
        return cls(
            features, wall, mean, log_spread, _shape_of(residuals / np.exp(log_spread.at(table)))
        )

    @cached_property
    def _arguments(self) -> tuple[Any, ...]:
        """Everything about the map, as `_unbounded` takes it."""
        wall = self.wall or Wall(0, (), 0.0)
        surfaces = [self.mean, self.log_spread, *wall.surfaces]
        terms = np.array([(k, *pair) for k, one in enumerate(surfaces) for pair in one.pairs])
        sizes = np.concatenate([one.sizes for one in surfaces])
        return (*self.features, terms, sizes, *self.shape, wall.side, wall.blur)

    def unbounded(self, x: Array) -> tuple[Array, Array]:
        """`r` and the log of `|dr/dv|`, and their Jacobian; `x` is the earlier values, then `v`."""
        return _unbounded(x, *self._arguments)

    def standardised(self, x: Array) -> float:
        """`v`, from the earlier values and then `r`."""
        features, r, (level, slopes) = self.features.at(x[:-1, None]), x[-1:], self.shape
        with np.errstate(all="ignore"):
            r = r if self.wall is None else self.wall.log_distance(r, features)
            shaped = (r - self.mean.at(features)) / np.exp(self.log_spread.at(features))
        goal = float(np.nan_to_num(shaped[0], nan=1e12, posinf=1e12, neginf=-1e12))

        def gap(v: float) -> float:
            return _shape(complex(v), level, slopes)[0].real - goal

        reach = 1 + 2 * abs(gap(0.0)) / slopes.min()
        return brentq(gap, -reach, reach, maxiter=500)


@compiled
def _unbounded(
    x: Array,
    centres: Array,
    bounded: Array,
    steps: Array,
    widths: Array,
    terms: Array,
    sizes: Array,
    level: float,
    slopes: Array,
    side: int,
    blur: float,
) -> tuple[Array, Array]:
    """Compiled, and not a PyTensor graph, which would take a minute to compile for each table."""
    values, jacobian = np.empty(2), np.empty((2, len(x)))
    for column in range(len(x)):
        moved = x.astype(np.complex128)
        moved[column] += 1j * COMPLEX_STEP
        features = _features(moved[:-1], centres, bounded, steps, widths)
        heights = np.zeros(terms[-1, 0] + 1, np.complex128)
        for k in range(len(terms)):
            heights[terms[k, 0]] += sizes[k] * features[terms[k, 1]] * features[terms[k, 2]]
        shaped, slope = _shape(moved[-1], level, slopes)
        r, log_slope = heights[0] + exp(heights[1]) * shaped, heights[1] + log(slope)
        if side:
            wall = heights[2] if heights[2].real < heights[-1].real else heights[-1]
            log_slope += np.log(blur / 2) + _softplus(2 * r) - r
            r = side * (wall - blur / 2 * (exp(r) - exp(-r)))
        values[0], values[1] = r.real, log_slope.real
        jacobian[0, column], jacobian[1, column] = r.imag, log_slope.imag
    return values, jacobian / COMPLEX_STEP


def fit_transport(
    draws: Array, scores: Array, bounded: Sequence[bool], solvable: Callable[[Array], Array] | None
) -> dict[int, Conditional]:
    """By parameter number, in the map's order: its conditional given those before it.

    `draws` are unbounded values, one row a draw, and `scores` the same as the priors' scores.
    `solvable` tells for such rows whether the model has a solution.
    """
    tightness = np.diag(np.linalg.pinv(np.atleast_2d(np.cov(scores.T)), hermitian=True))
    order, found = np.argsort(tightness).tolist(), {}
    for i, k in enumerate(order):
        test = None
        if solvable is not None and k == order[-1]:
            test = lambda columns: solvable(columns[np.argsort(order)].T)  # noqa: E731
        flags = [bounded[j] for j in order[:i]]
        found[k] = Conditional.fitted(draws[:, k], draws.T[order[:i]], flags, test)
    return found
