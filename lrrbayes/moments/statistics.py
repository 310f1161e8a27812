"""The statistics that papers on long-run risk tabulate, for many samples at once.

A series is an array (sample, row), and a statistic has a value for each sample. Where a series is
constant, its autocorrelation and the regressions on it are NaN.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lrrbayes.core.typing import Array

Series = Mapping[str, Array]
_PREDICTED, _HORIZONS, _RATIO_HORIZONS = ("rm-rf", "g", "gd"), (1, 3, 5), (2, 5, 10)


def named_series(columns: Mapping[str, Any]) -> dict[str, Array]:
    """Those of `g`, `gd`, `rm-rf`, `rf` and `zm` that a table's columns give."""
    known = dict(columns)
    if "rm" in known and "rf" in known:
        known["rm-rf"] = known["rm"] - known["rf"]
    return {name: known[name] for name in ("g", "gd", "rm-rf", "rf", "zm") if name in known}


def _covariance(a: Array, b: Array) -> Array:
    # Less its first value, a constant series is zero without rounding error.
    a, b = a - a[:, :1], b - b[:, :1]
    return ((a * b).sum(axis=1) - a.sum(axis=1) * b.mean(axis=1)) / (a.shape[1] - 1)


def _regression(y: Array, x: Array) -> tuple[Array, Array]:
    """The slope and the correlation."""
    across, of_x = _covariance(y, x), _covariance(x, x)
    with np.errstate(invalid="ignore"):
        return across / of_x, across / np.sqrt(of_x * _covariance(y, y))


def _sums(y: Array, span: int) -> Array:
    """Of each `span` consecutive rows, up to a constant."""
    totals = np.cumsum(y - y[:, :1], axis=1)
    return totals[:, span - 1 :] - np.pad(totals[:, :-span], ((0, 0), (1, 0)))


def _spans(years: tuple[int, ...], y: Array, per_year: int) -> dict[str, int]:
    """In rows, by label, the horizons that fit three times in the sample."""
    return {f"{k}y": k * per_year for k in years if 3 * k * per_year <= y.shape[1]}


def moments(series: Series, per_year: int) -> dict[str, Array]:
    """Means and sds in percent a year, `zm`'s in logs; and autocorrelations at one row."""
    found = {}
    for name, y in series.items():
        mean, sd = (1.0, 1.0) if name == "zm" else (100 * per_year, 100 * per_year**0.5)
        found[f"mean {name}"] = mean * y.mean(axis=1)
        found[f"sd {name}"] = sd * np.sqrt(_covariance(y, y))
        found[f"autocorrelation {name}"] = _regression(y[:, 1:], y[:, :-1])[1]
    return found


def predictability(series: Series, per_year: int) -> dict[str, Array]:
    """Beeler and Campbell's (2012) regressions of the next years' sums on `zm`; R2 in percent."""
    found: dict[str, Array] = {}
    for name in (name for name in _PREDICTED if name in series and "zm" in series):
        y, slopes, fits = series[name], {}, {}
        for label, span in _spans(_HORIZONS, y, per_year).items():
            slope, correlation = _regression(_sums(y[:, 1:], span), series["zm"][:, :-span])
            slopes[f"slope {name}, {label}"], fits[f"R2 {name}, {label}"] = (
                slope,
                100 * correlation**2,
            )
        found |= slopes | fits
    return found


def variance_ratios(series: Series, per_year: int) -> dict[str, Array]:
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
