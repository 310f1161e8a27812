"""The statistics that papers on long-run risk tabulate, for many samples at once.

A series is an array (sample, row), and a statistic has a value for each sample. Where a series is
constant, its autocorrelation and the regressions on it are NaN.
"""

from collections.abc import Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS, GROWTH, Columns

_PREDICTED = (EXCESS, *GROWTH)
# In years: Beeler and Campbell's (2012) horizons, and Bansal and Yaron's (2004) for the ratios.
_HORIZONS = (1, 3, 5)
_RATIO_HORIZONS = (2, 5, 10)
# The years of past growth that stand for the state of the cycle: a recession, and a whole cycle.
_PAST_HORIZONS = (1, 5)


def growth_of(columns: Columns) -> Array:
    """`g` and `gd`, along a new first axis."""
    return np.array([columns[name] for name in GROWTH])


def with_excess(columns: Columns) -> dict[str, Array]:
    """The columns, and the excess return if they give it."""
    known = dict(columns)
    if "rm" in known and "rf" in known:
        known[EXCESS] = known["rm"] - known["rf"]
    return known


def named_series(columns: Columns) -> dict[str, Array]:
    """Those of `g`, `gd`, `rm-rf`, `rf` and `zm` that a table's columns give."""
    known = with_excess(columns)
    return {name: known[name] for name in (*GROWTH, EXCESS, "rf", "zm") if name in known}


def stacked(tables: Sequence[Columns]) -> dict[str, Array]:
    """Tables of one length as columns that are arrays (sample, row)."""
    return {name: np.array([table[name] for table in tables]) for name in tables[0]}


def _covariance(a: Array, b: Array) -> Array:
    # Less its first value, a constant series is zero without rounding error.
    a, b = a - a[:, :1], b - b[:, :1]
    return ((a * b).sum(axis=1) - a.sum(axis=1) * b.mean(axis=1)) / (a.shape[1] - 1)


def _regression(y: Array, x: Array) -> tuple[Array, Array]:
    """The slope and the correlation."""
    across = _covariance(y, x)
    of_x = _covariance(x, x)
    with np.errstate(invalid="ignore"):
        return across / of_x, across / np.sqrt(of_x * _covariance(y, y))


def _sums(y: Array, span: int) -> Array:
    """Of each `span` consecutive rows, up to a constant."""
    totals = np.cumsum(y - y[:, :1], axis=1)
    return totals[:, span - 1 :] - np.pad(totals[:, :-span], ((0, 0), (1, 0)))


def _spans(years: tuple[int, ...], y: Array, per_year: int) -> dict[str, int]:
    """In rows, by label, the horizons that fit three times in the sample."""
    return {f"{k}y": k * per_year for k in years if 3 * k * per_year <= y.shape[1]}


def moments(series: Columns, per_year: int) -> dict[str, Array]:
    """Means and sds in percent a year, `zm`'s in logs; and autocorrelations at one row."""
    found = {}
    for name, y in series.items():
        mean, sd = (1.0, 1.0) if name == "zm" else (100 * per_year, 100 * per_year**0.5)
        found[f"mean {name}"] = mean * y.mean(axis=1)
        found[f"sd {name}"] = sd * np.sqrt(_covariance(y, y))
        found[f"autocorrelation {name}"] = _regression(y[:, 1:], y[:, :-1])[1]
    return found


def predictability(series: Columns, per_year: int) -> dict[str, Array]:
    """Beeler and Campbell's (2012) regressions of the next years' sums on `zm`; R2 in percent."""
    found: dict[str, Array] = {}
    for name in (name for name in _PREDICTED if name in series and "zm" in series):
        y = series[name]
        slopes = {}
        fits = {}
        for label, span in _spans(_HORIZONS, y, per_year).items():
            slope, correlation = _regression(_sums(y[:, 1:], span), series["zm"][:, :-span])
            slopes[f"slope {name}, {label}"] = slope
            fits[f"R2 {name}, {label}"] = 100 * correlation**2
        found |= slopes | fits
    return found


def variance_ratios(series: Columns, per_year: int) -> dict[str, Array]:
    """The variance of a sum over `k` years, over `k` times that of a sum over one."""
    found = {}
    for name in (name for name in _PREDICTED if name in series):
        y = series[name]
        for label, span in _spans(_RATIO_HORIZONS, y, per_year).items():
            long, short = _sums(y, span), _sums(y, per_year)
            with np.errstate(invalid="ignore"):
                ratio = _covariance(long, long) / _covariance(short, short)
            found[f"ratio {name}, {label}"] = ratio * per_year / span
    return found


def cyclicality(series: Columns, per_year: int) -> dict[str, Array]:
    """Correlations of the next year's excess return with past growth, and of its size with `zm`."""
    if EXCESS not in series or "zm" not in series:
        return {}
    # Column `t` of each sum starts at row `t`.
    ahead = _sums(series[EXCESS], per_year)
    found = {}
    for label, span in _spans(_PAST_HORIZONS, series["g"], per_year).items():
        past = _sums(series["g"][:, :-per_year], span)
        found[f"correlation {EXCESS}, past g, {label}"] = _regression(ahead[:, span:], past)[1]
    size = np.abs(ahead - ahead.mean(axis=1, keepdims=True))[:, 1:]
    found[f"correlation |{EXCESS}|, zm"] = _regression(size, series["zm"][:, :-per_year])[1]
    return found
