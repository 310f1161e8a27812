"""Nominal and annualised series, which show beside their bundled U.S. counterparts."""

from functools import cache

import numpy as np
import pandas as pd

from lrrbayes.data.bundled import us_series
from lrrbayes.data.checks.reading import Corrections, TableReading, trailing_mean
from lrrbayes.data.conventions import RATES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import PERIODS_PER_YEAR, aggregate, convert

# Sources differ from row to row, but agree in their means over this many years.
_SMOOTHING_YEARS = 4
# The shortest overlap that is compared: about four such means.
_MIN_YEARS = 15
# Another reading is believed only if it divides the distance from the U.S. series by this.
_GAIN = 2

_us_series = cache(us_series)


def nominal_or_annualised(reading: TableReading) -> Corrections:
    """A series that moves with its U.S. counterpart should match the real one, per period."""
    index = reading.frame.index
    if not isinstance(index, pd.PeriodIndex):
        return
    k = reading.per_year
    frequency = "quarterly" if k > 1 else "annual"
    per_year = PERIODS_PER_YEAR[frequency]
    us = _us_series(frequency)
    for name in filter(reading.has, RATES):
        ours = aggregate(reading.frame[name], frequency, "sum").reindex(us.index)
        x, real, inflation = np.array([ours, us[name], us["inflation"]])[:, ours.notna()]
        if len(x) < _MIN_YEARS * per_year:
            continue
        correlations = np.corrcoef(np.diff([x, real, real + inflation, inflation]))[0, 1:]
        like_real, like_nominal, like_prices = correlations > max(0.25, 6 / np.sqrt(len(x)))
        miss, annualised, nominal = (
            np.linalg.norm(trailing_mean(gap, _SMOOTHING_YEARS * per_year))
            for gap in (x - real, x / k - real, x - real - inflation)
        )
        problem = f"beside U.S. data, column {name!r} looks"
        if like_real and _GAIN * annualised < min(miss, _GAIN * nominal):
            option = reading.units(name, "annualised")
            reading = reading.with_columns(**{name: reading.frame[name] / k})
            yield Finding("annualised", name, f"{problem} annualised", "pass ", option), reading
        elif nominal < miss and (
            like_prices or ((like_real or like_nominal) and _GAIN * nominal < miss)
        ):
            prices = us["inflation"].reindex(convert(index, frequency)).fillna(inflation.mean())
            deflated = reading.frame[name] - prices.to_numpy() * per_year / k
            reading = reading.with_columns(**{name: deflated})
            remedy = "subtract log inflation from it"
            yield Finding("nominal", name, f"{problem} nominal", remedy), reading
