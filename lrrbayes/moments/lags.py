"""Grammig and Schaub's (2014) macro moments: raw means, squares and lagged products (34-35)."""

from functools import lru_cache

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.moments.bartlett import bartlett_covariance
from lrrbayes.moments.moment_set import MomentSet
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.volatility import measure_volatility
from lrrbayes.statespace.autocovariance import (
    DD,
    DG,
    GG,
    Feature,
    Pair,
    Table,
    growth_features,
    tabulate,
)
from lrrbayes.statespace.fourth_moments import growth_fourth_moments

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


def _features(products: Products) -> list[Feature]:
    return [Feature(pair, lag, np.ones(1)) for pair, lag in products]


@lru_cache(maxsize=16)
def _table(products: Products, timing: Timing) -> Table:
    return tabulate(_features(products), timing)


def _name(pair: Pair, lag: int) -> str:
    lead, base = pair
    if lag == 0:
        return f"mean {lead}^2" if lead == base else f"mean {lead}*{base}"
    return f"mean {lead}(+{lag})*{base}"


def lag_moments(growth: Array, economy: TimedEconomy, products: Products) -> MomentSet:
    """The means of `g` and `gd`, and of the given products."""
    n, longest = growth.shape[1], max(lag for _, lag in products)
    if n < 2 * longest + 2:
        raise DataError(f"{n} rows are too few for lags up to {longest}; choose shorter lags")
    timing, system = economy.timing, economy.growth_system
    table = _table(products, timing)
    lead, base = (np.array([pair for pair, _ in products]) == "gd").astype(int).T
    terms = list(zip(lead, base, (lag for _, lag in products), strict=True))
    volatility = measure_volatility(growth, timing.per_year // timing.per_row)

    def sample(series: Array) -> Array:
        y = series[:2, 0]
        rows = y.shape[1]
        return np.r_[
            y.mean(axis=1), [y[a, h:] @ y[b, : rows - h] / (rows - h) for a, b, h in terms]
        ]

    def exact(theta: Array) -> Array:
        values = growth_features(np.ascontiguousarray(theta), system, table)
        means = timing.per_row * values[:, :2]
        return np.hstack([means, values[:, 2:] + means[:, lead] * means[:, base]])

    def covariance(theta: Array) -> Array:
        means, values = np.split(growth_features(theta[None], system, table)[0], [2])
        centred = bartlett_covariance(theta, economy, n, _features(products), values, volatility)
        to_raw, rows = np.eye(len(centred)), 2 + np.arange(len(products))
        means = timing.per_row * means
        to_raw[rows, lead] += means[base]
        to_raw[rows, base] += means[lead]
        return to_raw @ centred @ to_raw.T

    columns = [growth[a, longest:] * growth[b, longest - h : n - h] for a, b, h in terms]
    return MomentSet(
        ["mean g", "mean gd", *(_name(*product) for product in products)],
        sample,
        np.column_stack([*growth[:, longest:], *columns]),
        exact,
        model_covariance=covariance,
    )


def fourth_moments(growth: Array, economy: TimedEconomy) -> MomentSet:
    """The means of `g^4` and `gd^4`; exact if growth is normal given its variances."""
    filters = economy.timing.filter("g"), economy.timing.filter("gd")

    def exact(theta: Array) -> Array:
        return growth_fourth_moments(np.ascontiguousarray(theta), economy.system, *filters)

    def sample(series: Array) -> Array:
        return np.square(np.square(series[:2])).mean(axis=(1, 2))

    closed = economy.structure.conditionally_normal
    return MomentSet(["mean g^4", "mean gd^4"], sample, growth.T**4, exact if closed else None)
