"""The four components of a step: its match, their uncertainty, its weights and its search hints.

Each of `Step`'s keywords belongs to one component, under the same name, and `Step` documents them.
A component can `take` some of the moments and `stack` itself on others, so a new keyword is taught
both in one place.

In `stack`, `later[i]` is how many of the last columns of `theta` block `i` does not take.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.scores import prior_median

if TYPE_CHECKING:
    from lrrbayes.problem.step import Step

Function = Callable[[Array], Array]


def leading(theta: Array, later: int) -> Array:
    """`theta` without its last `later` columns."""
    return theta[..., : theta.shape[-1] - later]


def side_by_side(series: Sequence[Array]) -> Array:
    """Series that end in the same period, over the periods that all of them cover."""
    common = min(map(len, series))
    return np.hstack([block[len(block) - common :] for block in series])


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix is symmetric and positive semidefinite, whatever its rows' units."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    unit = matrix / np.outer(*[np.where(root > 0, root, 1)] * 2)
    return np.allclose(unit, unit.T, atol=1e-6) and bool(np.linalg.eigvalsh(unit)[0] >= -1e-8)


@dataclass(frozen=True, eq=False)
class Match:
    """What is matched: moments, or a likelihood."""

    moments: Sequence[str]
    observed: Array
    implied: Function
    contributions: Array | Function | None
    log_densities: Function | None
    analytic: bool

    def series(self, theta: Array) -> Array:
        """The contributions at `theta`; no rows if there are none."""
        given = self.contributions
        if given is None:
            return np.empty((0, len(self.moments)))
        return given(theta) if callable(given) else given

    def take(self, keep: Array) -> "Match":
        """The moments numbered `keep`."""
        given = self.contributions
        return replace(
            self,
            moments=[self.moments[i] for i in keep],
            observed=self.observed[keep],
            implied=lambda theta: self.implied(theta)[:, keep],
            contributions=(lambda theta: self.series(theta)[:, keep])
            if callable(given)
            else (None if given is None else given[:, keep]),
        )

    @classmethod
    def stack(cls, blocks: Sequence["Match"], later: Sequence[int]) -> "Match":
        """All the blocks' moments. A block without contributions gets zeros beside the others'."""
        pairs = list(zip(blocks, later, strict=True))

        def series(theta: Array) -> Array:
            found = [block.series(leading(theta, n)) for block, n in pairs]
            rows = max(map(len, found))
            return side_by_side([x if len(x) else np.zeros((rows, x.shape[1])) for x in found])

        contributions: Array | Function | None = None
        if any(callable(block.contributions) for block in blocks):
            contributions = series
        elif any(block.contributions is not None for block in blocks):
            contributions = series(np.empty(max(later)))
        return cls(
            [name for block in blocks for name in block.moments],
            np.concatenate([block.observed for block in blocks]),
            lambda theta: np.hstack([block.implied(leading(theta, n)) for block, n in pairs]),
            contributions,
            None,
            all(block.analytic for block in blocks),
        )


@compiled
def _columns(table: Array, keep: Array) -> Array:
    """`table[:, keep]`, which Numba is slow to compile and to run."""
    out = np.empty((len(table), len(keep)), table.dtype)
    for row in range(len(table)):
        for i in range(len(keep)):
            out[row, i] = table[row, keep[i]]
    return out


@closure
class _KeptScaled(NamedTuple):
    scaled: Callable[[Array], tuple[Array, Array]]
    keep: Array

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        values, scales = call(self.scaled, theta)
        return _columns(values, self.keep), _columns(scales, self.keep)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How the moments' covariance is found, and what is added to it."""

    covariance: str
    bandwidth: float | None
    prewhiten: bool
    clusters: Array | None
    centred: bool
    model_covariance: Function | None
    test_covariance: Function | None
    model_only: bool
    scaled: Callable[[Array], tuple[Array, Array]] | None
    floor: Array | None
    redundant: Sequence[str]
    identities: Sequence[Sequence[str]]
    inflation: float
    independent: bool
    parts: Sequence["Step"]

    @property
    def in_blocks(self) -> bool:
        """Whether each of `parts` supplies its own block of the covariance."""
        return self.covariance == "model" and bool(self.parts)

    @property
    def from_rows(self) -> bool:
        """Whether the covariance is estimated from the contributions."""
        return self.covariance not in ("model", "bootstrap")

    def take(self, keep: Array, dropped: Sequence[str]) -> "Uncertainty":
        """That of the moments numbered `keep`; the others are named in `dropped`."""
        block, scaled = np.ix_(keep, keep), self.scaled

        def kept(covariance: Function | None) -> Function | None:
            return None if covariance is None else lambda theta: covariance(theta)[block]

        return replace(
            self,
            model_covariance=kept(self.model_covariance),
            test_covariance=kept(self.test_covariance),
            scaled=None if scaled is None else _KeptScaled(scaled, keep),  # type: ignore[arg-type]
            floor=None if self.floor is None else self.floor[keep],
            identities=[names for names in self.identities if not set(names) & set(dropped)],
            parts=[part.without(dropped) for part in self.parts],
        )

    @classmethod
    def stack(cls, parts: Sequence["Step"], later: Sequence[int]) -> "Uncertainty":
        """One estimator if the parts use the same one on the same rows, give or take the tenth that
        lags may cost; otherwise each keeps its own block."""
        first = parts[0].uncertainty
        estimators = {
            (s.covariance, s.bandwidth, s.prewhiten, s.centred, s.inflation) for s in parts
        }
        labels: list[Any] = [s.clusters for s in parts]
        alike = len(estimators) == 1 and first.from_rows
        alike = alike and all(np.array_equal(labels[0], x) for x in labels)
        rows = [len(s.contributions) for s in parts if isinstance(s.contributions, np.ndarray)]
        alike = alike and min(rows, default=0) >= 0.9 * max(rows, default=0)
        return cls(
            first.covariance if alike else "model",
            first.bandwidth,
            alike and first.prewhiten,
            next((x for x in labels if x is not None), None),
            first.centred or not alike,
            None,
            None,
            any(s.model_only for s in parts),
            _stacked_scales(parts, later),
            np.concatenate([0 * s.observed if s.floor is None else s.floor for s in parts]),
            [name for s in parts for name in s.redundant],
            [names for s in parts for names in s.identities],
            max(s.inflation for s in parts),
            first.independent,
            parts,
        )


def _stacked_scales(
    parts: Sequence["Step"], later: Sequence[int]
) -> Callable[[Array], tuple[Array, Array]] | None:
    """`scaled` for all parts, if some have it and the others' scales are constants."""
    plain = [s for s in parts if s.scaled is None]
    if len(plain) == len(parts) or not all(isinstance(s.contributions, np.ndarray) for s in plain):
        return None
    series = {s: s.series(np.empty(0)) for s in plain}
    constant = {s: x.std(axis=0) / np.sqrt(len(x)) for s, x in series.items()}

    def one(part: "Step", theta: Array) -> tuple[Array, Array]:
        if part.scaled is not None:
            return part.scaled(theta)
        scales = np.where(constant[part] > 0, constant[part], 1.0)
        return part.implied(theta), np.tile(scales, (len(theta), 1))

    def scaled(theta: Array) -> tuple[Array, Array]:
        found = [one(part, leading(theta, n)) for part, n in zip(parts, later, strict=True)]
        return np.hstack([x for x, _ in found]), np.hstack([x for _, x in found])

    return scaled


@dataclass(frozen=True, eq=False)
class Weights:
    """The weighting: a scheme's name or a matrix, and the matrices offered by name."""

    weighting: str | Array
    named_weights: Mapping[str, Array]

    def matrix(self, size: int, step: str) -> Array | None:
        """The weighting matrix, if it is one that does not depend on an estimate."""
        given = self.weighting
        if isinstance(given, str):
            return np.eye(size) if given == "identity" else self.named_weights.get(given)
        matrix = np.diag(given) if np.ndim(given) == 1 else np.asarray(given)
        if matrix.shape != (size, size):
            raise SettingsError(
                f"step {step!r} has {size} moments, but its weights have shape {matrix.shape}"
            )
        if not is_semidefinite(matrix):
            raise SettingsError(
                f"the weights of step {step!r} must be symmetric and positive semidefinite"
            )
        return matrix

    def take(self, keep: Array) -> "Weights":
        """Those of the moments numbered `keep`."""

        def kept(weights: Any) -> Array:
            return np.asarray(weights)[np.ix_(*[keep] * np.ndim(weights))]

        given = self.weighting
        named = {name: kept(matrix) for name, matrix in self.named_weights.items()}
        return Weights(given if isinstance(given, str) else kept(given), named)

    @classmethod
    def stack(cls, parts: Sequence["Step"]) -> "Weights":
        """The parts' common scheme, or else their fixed matrices, or else efficient weights."""
        shared = set.intersection(*(set(s.named_weights) for s in parts))
        named = {name: block_diag(*(s.named_weights[name] for s in parts)) for name in shared}
        schemes = {s.weighting if isinstance(s.weighting, str) else None for s in parts}
        if len(schemes) == 1 and None not in schemes:
            return cls(parts[0].weighting, named)
        fixed = [s.fixed_weights() for s in parts]
        return cls("efficient" if any(x is None for x in fixed) else block_diag(*fixed), named)


@dataclass(frozen=True, eq=False)
class Hints:
    """What helps the search and the samplers, without changing the estimator."""

    guesses: Function | None
    pilot: "Step | None"
    stall: float
    rugged: bool
    smooth: bool | None
    thread_safe: bool

    def take(self, dropped: Sequence[str]) -> "Hints":
        """These hints for a step without the moments named in `dropped`."""
        return replace(self, pilot=self.pilot and self.pilot.without(dropped))

    @classmethod
    def stack(cls, parts: Sequence["Step"], pilot: "Step | None") -> "Hints":
        """Hints for all parts' parameters."""

        def guesses(earlier: Array) -> Array:
            """Each part's guesses, given each of the earlier parts'."""
            rows = earlier[None]
            for part in (part for part in parts if part.parameters):
                centre = [prior_median(p) if p.fixed is None else p.fixed for p in part.parameters]
                extended = []
                for row in rows:
                    own = np.atleast_2d(centre if part.guesses is None else part.guesses(row))
                    extended += [np.r_[row, x] for x in np.where(np.isnan(own), centre, own)]
                rows = np.array(extended)
            return rows[:, len(earlier) :]

        smooth = {s.smooth for s in parts}
        return cls(
            guesses if any(s.guesses for s in parts) else None,
            pilot,
            max(s.stall for s in parts),
            any(s.rugged for s in parts),
            False if False in smooth else (None if None in smooth else True),
            all(s.thread_safe for s in parts),
        )
