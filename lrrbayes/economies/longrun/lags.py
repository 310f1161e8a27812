"""Grammig and Schaub's (2014) macro moments: raw means, squares and lagged products (34-35)."""

from functools import lru_cache

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.economies.longrun.autocovariance import (
    DD,
    DG,
    GG,
    PAIRS,
    Feature,
    Table,
    evaluate,
    tabulate,
)
from lrrbayes.economies.longrun.bartlett import bartlett_covariance
from lrrbayes.economies.longrun.moment_set import MomentSet
from lrrbayes.economies.longrun.parameters import MU_C, MU_D
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.economies.longrun.volatility import measure_volatility
from lrrbayes.errors import DataError, SettingsError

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

Products = tuple[tuple[int, int], ...]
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


def _name(pair: int, lag: int) -> str:
    lead, base = PAIRS[pair]
    if lag == 0:
        return f"mean {lead}^2" if lead == base else f"mean {lead}*{base}"
    return f"mean {lead}(+{lag})*{base}"


def lag_moments(growth: Array, timing: Timing, products: Products) -> MomentSet:
    """The means of `g` and `gd`, and of the given products."""
    n, longest = growth.shape[1], max(lag for _, lag in products)
    if n < 2 * longest + 2:
        raise DataError(f"{n} rows are too few for lags up to {longest}; choose shorter lags")
    table = _table(products, timing)
    lead, base = (table.pairs > GG).astype(int), (table.pairs == DD).astype(int)
    terms = list(zip(lead, base, (lag for _, lag in products), strict=True))
    volatility = measure_volatility(growth, timing.per_year // timing.per_row)

    def sample(series: Array) -> Array:
        y = series[:2, 0]
        rows = y.shape[1]
        return np.r_[
            y.mean(axis=1), [y[a, h:] @ y[b, : rows - h] / (rows - h) for a, b, h in terms]
        ]

    def exact(theta: Array) -> Array:
        means = timing.per_row * theta[:, [MU_C, MU_D]]
        centred = evaluate(np.ascontiguousarray(theta), *table)
        return np.hstack([means, centred + means[:, lead] * means[:, base]])

    def covariance(theta: Array) -> Array:
        values = evaluate(theta[None], *table)[0]
        centred = bartlett_covariance(theta, timing, n, _features(products), values, volatility)
        to_raw, rows = np.eye(len(centred)), 2 + np.arange(len(products))
        means = timing.per_row * theta[[MU_C, MU_D]]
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
