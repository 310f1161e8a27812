"""The bundled tables. The stock-market series are third-party data, outside the licence."""

import pandas as pd

from lrrbayes.data.bundled import read_bundled, us_series
from lrrbayes.data.conventions import EX_ANTE, REALISED, SERIES
from lrrbayes.data.periods import Bound, Periods
from lrrbayes.data.table import Data, checked

__all__ = ["gdp_per_capita", "us_annual", "us_monthly", "us_quarterly"]

# The monthly series that rest on dividends, which are interpolated between quarters.
_FROM_DIVIDENDS = ["gd", "rm", "zm"]


def us_monthly(
    start: Bound = "1959-02",
    end: Bound = "2019-12",
    *,
    risk_free: str = EX_ANTE,
    exclude: Periods = None,
    quarter_ends: bool = False,
) -> Data:
    """U.S. monthly data, available from 1959-02 to 2021-07.

    Monthly consumption is measured with much error, so free `sigma_m` in a model of it.

    Args:
        start: The first period.
        end: The last period.
        risk_free: `ex-ante` is the real rate fitted on the chosen span; `realised` is the bill's
            realised real return.
        exclude: Periods to leave empty, as in `read_data`.
        quarter_ends: Whether to keep `gd`, `rm` and `zm` only in each quarter's last month, since
            dividends are interpolated in the other two. The values kept are still the month's.

    Returns:
        The table. Its `gd` is the growth of a trailing twelve-month sum.

    Examples:
        >>> import lrrbayes as lb
        >>> data = lb.datasets.us_monthly(start=1960, quarter_ends=True)
        >>> data.frame[["g", "zm"]].count().tolist()
        [720, 240]
    """
    frame = us_series("monthly", start, end, risk_free == REALISED, exclude)
    if quarter_ends:
        frame.loc[frame.index.month % 3 != 0, _FROM_DIVIDENDS] = float("nan")
    return _table(frame, "monthly", "trailing", risk_free)


def us_quarterly(
    start: Bound = "1947Q2",
    end: Bound = "2019Q4",
    *,
    risk_free: str = EX_ANTE,
    exclude: Periods = None,
) -> Data:
    """U.S. quarterly data, available from 1947Q2 to 2022Q3.

    Args:
        start: The first period.
        end: The last period. The default stops before 2020, which doubles the volatility of
            consumption growth.
        risk_free: `ex-ante` is the real rate fitted on the chosen span; `realised` is the bill's
            realised real return.
        exclude: Periods to leave empty, as in `read_data`.

    Returns:
        The table. Its `gd` is the growth of a trailing twelve-month sum.

    Examples:
        >>> import lrrbayes as lb
        >>> list(lb.datasets.us_quarterly().frame)[:5]
        ['g', 'gd', 'rm', 'rf', 'zm']
    """
    frame = us_series("quarterly", start, end, risk_free == REALISED, exclude)
    return _table(frame, "quarterly", "trailing", risk_free)


def us_annual(
    start: Bound = "1931", end: Bound = "2019", *, risk_free: str = EX_ANTE, exclude: Periods = None
) -> Data:
    """U.S. annual data, available from 1931 to 2021.

    Args:
        start: The first period.
        end: The last period.
        risk_free: `ex-ante` is the real rate fitted on the chosen span, from the previous year's
            bill return and inflation. `realised` is the bill's realised real return, from 1930.
        exclude: Periods to leave empty, as in `read_data`.

    Returns:
        The table.

    Examples:
        >>> import lrrbayes as lb
        >>> len(lb.datasets.us_annual(start=1950))
        70
    """
    frame = us_series("annual", start, end, risk_free == REALISED, exclude)
    return _table(frame, "annual", "flow", risk_free)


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
    return read_bundled("gdp_per_capita.csv").astype(float)


def _table(frame: pd.DataFrame, frequency: str, dividends: str, risk_free: str) -> Data:
    frame = frame[list(SERIES)]
    source = f"bundled U.S. {frequency} data"
    return checked(Data(frame, frequency, "annual", dividends, source, risk_free=risk_free))
