"""An economy as one step sees it: through a table's timing, and the parameters known so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lrrbayes.core.batched import Batched, linked
from lrrbayes.core.closures import call, closure
from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS, Timing
from lrrbayes.economies.base import BaseEconomy, Systems
from lrrbayes.errors import SettingsError
from lrrbayes.moments.simulated import SimulatedAutocovariances, SimulatedEngine
from lrrbayes.statespace.features import (
    Autocovariances,
    Feature,
    Features,
    Pair,
    filter_pairs,
)


@compiled
def _add_error(values: Array, theta: Array, column: int, loadings: Array) -> Array:
    for b in range(len(values)):
        for i in range(len(loadings)):
            values[b, i] += loadings[i] * (theta[b, column] * theta[b, column])
    return values


@closure
class _WithError(NamedTuple):
    """`function`, plus `loadings` times the square of the parameter in `column`."""

    function: Batched
    column: int
    loadings: Array

    def __call__(self, theta: Array) -> Array:
        rows = np.ascontiguousarray(theta)
        return _add_error(call(self.function, rows), rows, self.column, self.loadings)


@dataclass(frozen=True)
class TimedEconomy:
    """The moments of a table's columns, measurement errors included.

    Attributes:
        economy, timing: The economy, and how the table observes it.
        names: The columns of the step's `theta`.
        zeros: Those of them that are fixed at zero.
        engine: The simulated engine, if the step uses it.
    """

    economy: BaseEconomy
    names: tuple[str, ...]
    timing: Timing
    zeros: frozenset[str] = frozenset()
    engine: SimulatedEngine | None = None

    @cached_property
    def _autocovariances(self) -> Autocovariances:
        if (exact := self.economy.autocovariances(self.names, self.zeros)) is not None:
            return exact
        if self.engine is None:
            raise SettingsError(
                f"the economy {self.economy.name!r} has no exact moments; set engine='simulated'"
            )
        return SimulatedAutocovariances(self.engine, self.names)

    @property
    def is_exact(self) -> bool:
        """Whether the means and autocovariances are exact, and can be differentiated."""
        return not isinstance(self._autocovariances, SimulatedAutocovariances)

    def _error_of(self, column: str) -> str:
        """The parameter that is the sd of a column's error. That of `rf` is in `rm-rf` too."""
        source = "rf" if column == EXCESS else column
        return self.economy.error_of(source, self.timing.frequency, self.names)

    def _error_loadings(self, sums: Sequence[Feature]) -> dict[int, Array]:
        """By an error's column in `theta`, what a unit of its variance adds to each feature."""
        found: dict[int, Array] = {}
        for i, feature in enumerate(sums):
            column, other = feature.pair
            if column == other and (error := self._error_of(column)):
                observable = self.timing.observable(column)
                loadings = found.setdefault(self.names.index(error), np.zeros(len(sums)))
                loadings[i] = feature.weights @ observable.error_autocovariances(feature.lags)
        return found

    def _with_errors(self, function: Batched, features: Features) -> Batched:
        if any(name not in self.economy.names for name in self.names):
            for column, loadings in self._error_loadings(features.sums).items():
                padded = np.pad(loadings, (len(features.means), 0))
                function = cast(Batched, _WithError(function, column, padded))
        return function

    def features(self, features: Features) -> Batched:
        """The function that gives `features`."""
        return self._with_errors(self._autocovariances.features(features), features)

    def linked(self, function: Any, outputs: int) -> Batched:
        """A closure over this economy's functions, in the form that is quickest to call."""
        return linked(function, len(self.names), outputs)

    def with_price_means(self, features: Features, rows: int) -> Batched:
        """As in `Autocovariances`."""
        return self._with_errors(self._autocovariances.with_price_means(features, rows), features)

    def autocovariances(self, p: Array, pairs: Sequence[Pair], lags: Array) -> list[Array]:
        """For each pair of columns, `Cov(a[t+h], b[t])` at each lag `h`, from the definition."""
        p = np.asarray(p, dtype=float)
        parts = [list(filter_pairs(pair, self.timing)) for pair in pairs]
        flat = [part for own in parts for part in own]
        series = tuple(dict.fromkeys(name for part in flat for name in part.pair))
        periods = lags[:, None] * self.timing.per_row
        longest = int(np.abs(periods).max() + max(np.abs(part.lags).max() for part in flat))
        lagged = self._autocovariances.lagged(p, series, longest)
        found = []
        for pair, own in zip(pairs, parts, strict=True):
            total = np.zeros(len(lags))
            for part in own:
                a, b = map(series.index, part.pair)
                both_sides = np.r_[lagged[:0:-1, b, a], lagged[:, a, b]]
                total += both_sides[longest + periods + part.lags] @ part.weights
            if pair[0] == pair[1]:
                unit = self.timing.observable(pair[0]).error_autocovariances(lags)
                total += unit * self.error_sds(p[None], pair[0])[0] ** 2
            found.append(total)
        return found

    def error_sds(self, theta: Array, column: str) -> Array:
        """*Batched.* The sd of a column's measurement error, which is zero unless it is named."""
        if name := self._error_of(column):
            return theta[:, self.names.index(name)]
        return np.zeros(len(theta), theta.dtype)

    def linear_systems(
        self, series: tuple[str, ...], *, volatility: bool = False
    ) -> Systems | None:
        """As in `BaseEconomy`."""
        return self.economy.linear_systems(self.names, series, self.zeros, volatility=volatility)
