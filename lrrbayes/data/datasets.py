"""The bundled tables. The stock-market series are third-party data, outside the licence."""

from importlib.resources import files

import numpy as np
import pandas as pd

from lrrbayes.data import formulas
from lrrbayes.data.checks import checked
from lrrbayes.data.periods import PERIODS_PER_YEAR, Bound, within
from lrrbayes.data.table import EX_ANTE, REALISED, SERIES, Data

__all__ = ["gdp_per_capita", "us_annual", "us_quarterly"]


def us_quarterly(
    start: Bound = "1947Q2", end: Bound = "2019Q4", *, risk_free: str = EX_ANTE
) -> Data:
    """U.S. quarterly data, available from 1947Q2 to 2022Q3.

    Args:
        start: The first period.
        end: The last period. The default stops before 2020, which doubles the volatility of
            consumption growth.
        risk_free: `ex-ante` is the real rate fitted on the chosen span; `realised` is the bill's
            realised real return.

    Returns:
        The table. Its `gd` is the growth of a trailing twelve-month sum.

    Examples:
        >>> import lrrbayes as lb
        >>> list(lb.datasets.us_quarterly().frame)[:5]
        ['g', 'gd', 'rm', 'rf', 'zm']
    """
    return _table("quarterly", "trailing", start, end, risk_free)


def us_annual(start: Bound = "1931", end: Bound = "2019", *, risk_free: str = EX_ANTE) -> Data:
    """U.S. annual data, available from 1931 to 2021.

    Args:
        start: The first period.
        end: The last period.
        risk_free: `ex-ante` is the real rate fitted on the chosen span, from the previous year's
            bill return and inflation. `realised` is the bill's realised real return, from 1930.

    Returns:
        The table.

    Examples:
        >>> import lrrbayes as lb
        >>> len(lb.datasets.us_annual(start=1950))
        70
    """
    return _table("annual", "flow", start, end, risk_free)


def gdp_per_capita() -> pd.DataFrame:
    """Real GDP per capita in 2011 dollars.

    From the Maddison Project Database 2023; cite Bolt and van Zanden (2024).

    Returns:
        The years 1900-2022 by 35 ISO country codes. Gaps are NaN.

    Examples:
        >>> import lrrbayes as lb
        >>> lb.datasets.gdp_per_capita().shape
        (123, 35)
    """
    return _bundled("gdp_per_capita.csv").astype(float)


def _bundled(name: str) -> pd.DataFrame:
    with (files("lrrbayes.data") / "bundle" / name).open("rb") as stream:
        return pd.read_csv(stream, index_col=0)


def _levels(name: str, code: str) -> pd.DataFrame:
    levels = _bundled(name)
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
    per_year, inflation = PERIODS_PER_YEAR[frequency], formulas.log_growth(levels["cpi"])
    market = formulas.market_from_levels(levels["price"], levels["dividend"], inflation, per_year)
    terms = formulas.real_rate_terms(earned, quoted, inflation, per_year, realised)
    frame = market.join(terms).assign(g=formulas.log_growth(levels["consumption"])).dropna()
    frame = frame[within(frame.index, start, end)]
    return formulas.with_rate(frame)[list(SERIES)].assign(inflation=inflation)


def _table(frequency: str, dividends: str, start: Bound, end: Bound, risk_free: str) -> Data:
    frame = us_series(frequency, start, end, risk_free == REALISED)[list(SERIES)]
    source = f"bundled U.S. {frequency} data"
    return checked(Data(frame, frequency, "annual", dividends, source, risk_free=risk_free))
