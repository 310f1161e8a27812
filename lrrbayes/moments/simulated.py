"""The simulated engine: tables at any parameters from one set of shocks (common random numbers)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.tables import SimulatedTable, TableShocks, draw_shocks, simulate_table
from lrrbayes.errors import NoSolutionError, SettingsError
from lrrbayes.moments.statistics import with_excess
from lrrbayes.statespace.features import Autocovariances, Features

# By default the engine simulates this many decision periods, and ten samples at least, which adds
# a tenth at most to the moments' variance.
_PERIODS = 100_000
_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class SimulatedEngine:
    """One history of about `length` decision periods, which is cut into samples of `rows` rows.

    The columns that are `measured` may have errors.
    """

    economy: BaseEconomy
    timing: Timing
    rows: int
    length: int | None
    seed: tuple[int, ...]
    measured: tuple[str, ...] = ("g",)

    @property
    def samples(self) -> int:
        """How many samples the history makes."""
        periods = self.rows * self.timing.per_row
        return -(-(self.length or max(_PERIODS, _SAMPLES * periods)) // periods)

    @cached_property
    def _shocks(self) -> TableShocks:
        rng = np.random.default_rng(self.seed)
        return draw_shocks(self.economy, self.samples * self.rows, self.timing, rng, self.measured)

    def table(self, names: tuple[str, ...], p: Array) -> SimulatedTable | None:
        """All the samples, end to end; None where the economy has no solution."""
        try:
            equilibrium = self.economy.solve(dict(zip(names, p, strict=False)))
        except (NoSolutionError, SettingsError):
            return None
        try:
            table = simulate_table(equilibrium, self._shocks, self.samples * self.rows, self.timing)
        except NoSolutionError:
            return None
        return table if all(np.isfinite(x[-1]) for x in table.columns.values()) else None


@dataclass(frozen=True)
class SimulatedAutocovariances(Autocovariances):
    """Those of the engine's history, for an economy without exact ones.

    They serve the moments' model-implied covariance, not the moments themselves.
    """

    engine: SimulatedEngine
    names: tuple[str, ...]

    def features(self, features: Features) -> Batched:
        terms = list(features.terms())
        longest = max((len(weights) for *_, weights in terms), default=1) - 1
        first = len(features.means)

        def function(theta: Array) -> Array:
            out = np.zeros((len(theta), first + len(features.sums)))
            for p, row in zip(theta, out, strict=True):
                if (table := self.engine.table(self.names, p)) is None:
                    row[:] = np.nan
                    continue
                row[:first] = [with_excess(table.columns)[name].mean() for name in features.means]
                covariances = _sample_covariances(table, features.series, longest)
                for number, a, b, weights in terms:
                    row[first + number] += weights @ covariances[: len(weights), a, b]
            return out

        return function

    def lagged(self, p: Array, series: tuple[str, ...], longest: int) -> Array:
        if (table := self.engine.table(self.names, p)) is None:
            return np.full((longest + 1, len(series), len(series)), np.nan)
        return _sample_covariances(table, series, longest)


def _sample_covariances(table: SimulatedTable, series: tuple[str, ...], longest: int) -> Array:
    known = with_excess(table.history.series)
    values = np.array([known[name] for name in series])
    periods = values.shape[1]
    size = next_fast_len(periods + longest, real=True)
    transform = rfft(values - values.mean(axis=1, keepdims=True), size)
    products = irfft(transform[:, None] * transform.conj(), size)
    return products[:, :, : longest + 1].transpose(2, 0, 1) / periods
