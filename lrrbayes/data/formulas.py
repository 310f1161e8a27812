"""From published levels and returns to the model's series.

Every argument is indexed by consecutive periods; a value that cannot be computed is NaN.
"""

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.errors import DataError

# The mean term of a three-month bill. Its discount rate is quoted for a year of 360 days.
_BILL_DAYS = 365.25 / 4
# The real rate's forecast has three coefficients, which fewer rows would nearly fit exactly.
_MIN_FORECAST_ROWS = 8


def log_growth(level: pd.Series) -> pd.Series:
    """Log growth from the previous period."""
    return np.log(level).diff()


def deflate(log_nominal: pd.Series, inflation: pd.Series) -> pd.Series:
    """A real log return or growth rate, given log inflation over the same period."""
    return log_nominal - inflation


def share_weighted_growth(quantities: pd.DataFrame, spending: pd.DataFrame) -> pd.Series:
    """Log growth of a Tornqvist index: components weighted by their mean spending shares.

    Chained-dollar components do not add, so their sum is not the real aggregate.
    """
    shares = spending.div(spending.sum(axis=1, skipna=False), axis=0)
    weights = (shares + shares.shift()) / 2
    return (weights * np.log(quantities).diff()).sum(axis=1, skipna=False)


def price_and_dividend(total: pd.Series, ex_dividend: pd.Series) -> tuple[pd.Series, pd.Series]:
    """A price index and the dividends paid on it, from simple returns with and without them.

    Across a missing return the index changes its base, but the dividend there is missing too, and
    so is every ratio that spans it.
    """
    price = (1 + ex_dividend.fillna(0)).cumprod()
    return price, (total - ex_dividend) * price.shift(fill_value=1)


def log_return(price: pd.Series, dividend: pd.Series) -> pd.Series:
    """The log return from end-of-period prices and the dividends paid in each period."""
    return np.log((price + dividend) / price.shift())


def log_price_dividend(price: pd.Series, dividend: pd.Series) -> pd.Series:
    """The log price-dividend ratio."""
    return np.log(price / dividend)


def market_from_levels(
    price: pd.Series, year_dividend: pd.Series, inflation: pd.Series, periods_per_year: int
) -> pd.DataFrame:
    """`gd`, `rm` and `zm` from a price and its trailing twelve-month dividend, both nominal."""
    return pd.DataFrame(
        {
            "gd": deflate(log_growth(year_dividend), inflation),
            "rm": deflate(log_return(price, year_dividend / periods_per_year), inflation),
            "zm": log_price_dividend(price, year_dividend),
        }
    )


def bill_log_return(discount_rate: pd.Series, periods_per_year: int) -> pd.Series:
    """The log return per period on a three-month bill quoted at a decimal discount rate."""
    return -np.log1p(-discount_rate * _BILL_DAYS / 360) * 4 / periods_per_year


def real_rate_terms(
    earned: pd.Series,
    quoted: pd.Series,
    inflation: pd.Series,
    periods_per_year: int,
    realised: bool = False,
) -> pd.DataFrame:
    """The ex-post real rate of each period beside its predictors, known when the period starts.

    Args:
        earned: The nominal log return on bills over the period.
        quoted: The nominal log rate per period that is known at the period's end.
        inflation: Log inflation over the period.
        periods_per_year: The number of periods over which past inflation is averaged.
        realised: Whether that rate is wanted as it is. It then stands alone, as `rf`.
    """
    if realised:
        return deflate(earned, inflation).to_frame("rf")
    return pd.DataFrame(
        {
            "ex_post": deflate(earned, inflation),
            "bill": quoted.shift(),
            "past_inflation": inflation.rolling(periods_per_year).mean().shift(),
        }
    )


def with_rate(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame`, with the ex-ante `rf` if it holds the terms of that forecast."""
    return frame.assign(rf=ex_ante_rate(frame)) if "ex_post" in frame.columns else frame


def ex_ante_rate(terms: pd.DataFrame) -> pd.Series:
    """The least-squares forecast of the ex-post real rate, fitted on the rows of `terms`.

    As in Grammig and Kuechlin's section 5, after Beeler and Campbell (2012).
    """
    if len(terms) < _MIN_FORECAST_ROWS:
        problem = (
            f"the sample is too short: {len(terms)} periods, and the ex-ante real rate needs "
            f"{_MIN_FORECAST_ROWS}"
        )
        raise DataError(Message(problem, "; widen ", Option("start"), " and ", Option("end")))
    predictors = np.column_stack([np.ones(len(terms)), terms["bill"], terms["past_inflation"]])
    slopes = np.linalg.lstsq(predictors, terms["ex_post"].to_numpy(), rcond=None)[0]
    return pd.Series(predictors @ slopes, index=terms.index)
