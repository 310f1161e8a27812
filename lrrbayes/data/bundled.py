"""The bundled files, and the U.S. series that follow from them before any check."""

from importlib.resources import files

import numpy as np
import pandas as pd

from lrrbayes.data import formulas
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.periods import PANDAS_CODES, PERIODS_PER_YEAR, Bound, Periods, excluded, within


def read_bundled(name: str) -> pd.DataFrame:
    """A file of the bundle, indexed by its first column."""
    with (files("lrrbayes.data") / "bundle" / name).open("rb") as stream:
        return pd.read_csv(stream, index_col=0)


def _levels(frequency: str) -> pd.DataFrame:
    levels = read_bundled(f"us_{frequency}_levels.csv")
    dates = pd.PeriodIndex(levels.index.astype(str), freq=PANDAS_CODES[frequency], name="date")
    return levels.set_axis(dates)


def us_series(
    frequency: str,
    start: Bound = None,
    end: Bound = None,
    realised: bool = False,
    exclude: Periods = None,
) -> pd.DataFrame:
    """The five series and `inflation`, unchecked. Excluded rows do not help to fit the rate."""
    per_year = PERIODS_PER_YEAR[frequency]
    levels = _levels(frequency)
    if frequency == "annual":
        earned = quoted = np.log1p(levels["bill_return"] / 100)
    else:
        quoted = formulas.bill_log_return(levels["tbill"] / 100, per_year)
        earned = quoted.shift()
    inflation = formulas.log_growth(levels["cpi"])
    market = formulas.market_from_levels(levels["price"], levels["dividend"], inflation, per_year)
    terms = formulas.real_rate_terms(earned, quoted, inflation, per_year, realised)
    frame = market.join(terms).assign(g=formulas.log_growth(levels["consumption"])).dropna()
    frame = frame[within(frame.index, start, end)]
    kept = formulas.with_rate(frame[~excluded(frame.index, exclude)])
    return kept[list(SERIES)].assign(inflation=inflation).reindex(frame.index)
