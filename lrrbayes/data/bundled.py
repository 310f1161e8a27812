"""The bundled files, and the U.S. series that follow from them before any check."""

from importlib.resources import files

import numpy as np
import pandas as pd

from lrrbayes.data import formulas
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.periods import PERIODS_PER_YEAR, Bound, within


def read_bundled(name: str) -> pd.DataFrame:
    """A file of the bundle, indexed by its first column."""
    with (files("lrrbayes.data") / "bundle" / name).open("rb") as stream:
        return pd.read_csv(stream, index_col=0)


def _levels(name: str, code: str) -> pd.DataFrame:
    levels = read_bundled(name)
    return levels.set_axis(pd.PeriodIndex(levels.index.astype(str), freq=code, name="date"))


def us_series(
    frequency: str, start: Bound = None, end: Bound = None, realised: bool = False
) -> pd.DataFrame:
    """The five series and `inflation`, unchecked."""
    if frequency == "annual":
        levels = _levels("us_annual_levels.csv", "Y")
        earned = quoted = np.log1p(levels["bill_return"] / 100)
    else:
        levels = _levels("us_quarterly_levels.csv", "Q")
        quoted = formulas.bill_log_return(levels["tbill"] / 100, 4)
        earned = quoted.shift()
    per_year = PERIODS_PER_YEAR[frequency]
    inflation = formulas.log_growth(levels["cpi"])
    market = formulas.market_from_levels(levels["price"], levels["dividend"], inflation, per_year)
    terms = formulas.real_rate_terms(earned, quoted, inflation, per_year, realised)
    frame = market.join(terms).assign(g=formulas.log_growth(levels["consumption"])).dropna()
    frame = frame[within(frame.index, start, end)]
    return formulas.with_rate(frame)[list(SERIES)].assign(inflation=inflation)
