"""What the exact engine asks of an economy: means, and weighted sums of autocovariances."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing, at_period_lags

Pair = tuple[str, str]
GG, DG, DD = GROWTH_PAIRS = (("g", "g"), ("gd", "g"), ("gd", "gd"))


class Feature(NamedTuple):
    """`sum_h w(h) Cov(a[t+h], b[t])` for a pair of columns, over the lags from `first_lag` on."""

    pair: Pair
    first_lag: int
    weights: Array

    @property
    def lags(self) -> Array:
        """The lag of each weight."""
        return self.first_lag + np.arange(len(self.weights))


class MeanWeights(NamedTuple):
    """Columns' means: `constants + gains @ means`, plus Jensen's term of the series in `flows`."""

    constants: Array
    gains: Array
    flows: Array
    jensen: Array


def mean_covariance(pair: Pair, rows: int) -> Feature:
    """The covariance of two columns' means in a sample of `rows` rows."""
    return Feature(pair, 1 - rows, (1 - np.abs(np.arange(1 - rows, rows)) / rows) / rows)


def filter_pairs(pair: Pair, timing: Timing) -> Iterator[Feature]:
    """The features of decision-period series that add up to the covariance of two columns."""
    leading, lagging = (timing.observable(column).filters().items() for column in pair)
    for (a, lead), (b, base) in product(leading, lagging):
        yield Feature((a, b), 1 - len(lead), np.convolve(lead[::-1], base))


@dataclass(frozen=True, eq=False)
class Features:
    """The means of some columns of a table, and then some features.

    It is compared by identity, so an economy can keep what it has prepared for it.
    """

    timing: Timing
    means: tuple[str, ...]
    sums: tuple[Feature, ...] = ()

    @cached_property
    def series(self) -> tuple[str, ...]:
        """The decision-period series that these need."""
        columns = [*self.means, *(column for feature in self.sums for column in feature.pair)]
        filters = (self.timing.observable(column).filters() for column in dict.fromkeys(columns))
        return tuple(dict.fromkeys(name for names in filters for name in names))

    @cached_property
    def mean_weights(self) -> MeanWeights:
        """How the columns' means follow from those of the `series`."""
        observables = [self.timing.observable(column) for column in self.means]
        gains = np.zeros((len(observables), len(self.series)))
        for row, observable in zip(gains, observables, strict=True):
            for name, weights in observable.filters().items():
                row[self.series.index(name)] = weights.sum()
        flows = [self.series.index(x.flow if x.window > 1 else x.series) for x in observables]
        return MeanWeights(
            np.array([x.constant for x in observables], float),
            gains,
            np.array(flows, np.uint32),
            np.array([x.jensen_weights for x in observables], float),
        )

    def terms(self) -> Iterator[tuple[int, int, int, Array]]:
        """Each feature as a sum over decision-period lags that are not negative.

        A term is the feature's number, the places in `series` of the leading and the lagging
        series, and the weights on their covariance at the lags 0, 1, ...
        """
        periods = self.timing.per_row
        for number, feature in enumerate(self.sums):
            spaced = at_period_lags(feature.weights, periods)
            parts: dict[Pair, list[tuple[Array, Array]]] = {}
            for (a, b), first, taps in filter_pairs(feature.pair, self.timing):
                weights = np.convolve(spaced, taps)
                lags = feature.first_lag * periods + first + np.arange(len(weights))
                for pair, side in (((a, b), lags >= 0), ((b, a), lags < 0)):
                    if side.any():
                        parts.setdefault(pair, []).append((np.abs(lags[side]), weights[side]))
            for (a, b), pieces in parts.items():
                lags, weights = map(np.concatenate, zip(*pieces, strict=True))
                yield number, self.series.index(a), self.series.index(b), np.bincount(lags, weights)


class Autocovariances(ABC):
    """The means and autocovariances of an economy, without measurement error.

    Parameter vectors hold the parameters that were named to `BaseEconomy.autocovariances`.
    """

    @abstractmethod
    def features(self, features: Features) -> Batched:
        """The function that gives `features`."""

    @abstractmethod
    def lagged(self, p: Array, series: tuple[str, ...], longest: int) -> Array:
        """`Cov(a[t+k], b[t])` of decision-period series at one vector, as an array (k, a, b)."""

    def with_price_means(self, features: Features, rows: int) -> Batched:
        """`features`, then the (co)variances of the means of `rf` and `zm` over `rows` rows."""
        pairs = (("rf", "rf"), ("rf", "zm"), ("zm", "zm"))
        of_means = tuple(mean_covariance(pair, rows) for pair in pairs)
        return self.features(replace(features, sums=features.sums + of_means))
