"""Grammig and Schaub's (2014) macro moments: raw means, squares and lagged products (34-35)."""

from functools import lru_cache

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.moments.bartlett import bartlett_covariance
from lrrbayes.moments.moment_set import MomentSet
from lrrbayes.moments.statistics import growth_of
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.volatility import measure_volatility
from lrrbayes.statespace.features import DD, DG, GG, Feature, Features, Pair
from lrrbayes.statespace.fourth_moments import even_moments

# Their Table 6: the longest lags of g on g, gd on gd and gd on g, by the number of moments.
LAG_SETS = {
    7: (2, 0, 0),
    15: (5, 5, 0),
    20: (5, 5, 5),
    35: (10, 10, 10),
    87: (36, 36, 10),
    113: (36, 36, 36),
    149: (48, 48, 48),
    185: (60, 60, 60),
}
# Twenty years of months, and four times their longest.
MAX_LAG = 240

Products = tuple[tuple[Pair, int], ...]
# The products in their Table 1, Panel A, as (pair, lag).
AD_HOC: Products = ((GG, 0), (DD, 0), (GG, 1), (GG, 2))


def longest_set(n: int) -> int:
    """The largest of `LAG_SETS` with no more than half as many moments as `n` rows."""
    return max(size for size in LAG_SETS if size <= max(n // 2, 7))


def products_for(lags: int | tuple[int, int, int]) -> Products:
    """The products of one of `LAG_SETS`, or of any three longest lags."""
    if isinstance(lags, int):
        if lags not in LAG_SETS:
            raise SettingsError(
                f"lags = {lags} is not one of the moment sets {', '.join(map(str, LAG_SETS))}; "
                "for your own, give three longest lags, like [12, 12, 6]"
            )
        lags = LAG_SETS[lags]
    if not all(0 <= lag <= MAX_LAG for lag in lags):
        raise SettingsError(f"each of lags must be from 0 to {MAX_LAG}; they are {lags}")
    longest = zip((GG, DD, DG), lags, strict=True)
    lagged = [(pair, lag) for pair, most in longest for lag in range(1, most + 1)]
    return ((GG, 0), (DD, 0), (DG, 0), *lagged)


@lru_cache(maxsize=16)
def _features(products: Products, timing: Timing) -> Features:
    return Features(timing, GROWTH, tuple(Feature(*product, np.ones(1)) for product in products))


def _name(pair: Pair, lag: int) -> str:
    lead, base = pair
    if lag == 0:
        return f"mean {lead}^2" if lead == base else f"mean {lead}*{base}"
    return f"mean {lead}(+{lag})*{base}"


def _statistics(samples: Columns, products: Products) -> Array:
    y = {name: samples[name][0] for name in GROWTH}
    n = len(y["g"])
    means = [y[name].mean() for name in GROWTH]
    return np.array(means + [y[a][h:] @ y[b][: n - h] / (n - h) for (a, b), h in products])


def lag_moments(columns: Columns, economy: TimedEconomy, products: Products) -> MomentSet:
    """The means of `g` and `gd`, and of the given products."""
    n = len(columns["g"])
    longest = max(lag for _, lag in products)
    if n < 2 * longest + 2:
        raise DataError(f"{n} rows are too few for lags up to {longest}; choose shorter lags")
    features = _features(products, economy.timing)
    moments = economy.features(features)
    lead, base = np.array([[GROWTH.index(name) for name in pair] for pair, _ in products]).T
    volatility = measure_volatility(columns, economy.timing.rows_per_year)

    def exact(theta: Array) -> Array:
        values = moments(theta)
        values[:, 2:] += values[:, lead] * values[:, base]
        return values

    def covariance(theta: Array) -> Array:
        means, values = np.split(moments(theta[None])[0], [2])
        centred = bartlett_covariance(theta, economy, n, features.sums, values, volatility)
        rows = 2 + np.arange(len(products))
        to_raw = np.eye(len(centred))
        to_raw[rows, lead] += means[base]
        to_raw[rows, base] += means[lead]
        return to_raw @ centred @ to_raw.T

    by_row = [columns[a][longest:] * columns[b][longest - h : n - h] for (a, b), h in products]
    return MomentSet(
        ["mean g", "mean gd", *(_name(*product) for product in products)],
        lambda samples: _statistics(samples, products),
        np.column_stack([*growth_of(columns)[:, longest:], *by_row]),
        exact,
        model_covariance=covariance,
    )


def fourth_moments(columns: Columns, economy: TimedEconomy) -> MomentSet:
    """The means of `g^4` and `gd^4`; exact if growth is normal given its variances."""
    systems = economy.linear_systems(GROWTH, volatility=True)
    filters = [economy.timing.filter(name) for name in GROWTH]

    def exact(theta: Array) -> Array:
        assert systems is not None
        system = systems(theta)
        found = []
        for series, name in enumerate(GROWTH):
            unit = economy.timing.observable(name).error_autocovariances(np.array(0))
            noise = unit * economy.error_sds(theta, name) ** 2
            found.append(even_moments(system, series, filters[series], noise)[:, 1])
        return np.column_stack(found)

    def sample(samples: Columns) -> Array:
        return np.square(np.square(growth_of(samples))).mean(axis=(1, 2))

    closed = systems is not None and economy.economy.conditionally_normal
    names = ["mean g^4", "mean gd^4"]
    return MomentSet(names, sample, growth_of(columns).T ** 4, exact if closed else None)
