"""Nominal and annualised series, which show beside their bundled U.S. counterparts."""

from functools import cache

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.bundled import us_series
from lrrbayes.data.checks.reading import Corrections, TableReading, trailing_mean
from lrrbayes.data.conventions import RATES
from lrrbayes.data.findings import Finding
from lrrbayes.data.periods import PERIODS_PER_YEAR, aggregate, convert

# Sources differ from row to row, but agree in their means over this many years.
_SMOOTHING_YEARS = 4
# The shortest overlap that is compared: between two and three such means.
_MIN_YEARS = 10
# Another reading is believed only if it divides the distance from the U.S. series by this, for
# each thing that it changes.
_GAIN = 2
# Other sources of a U.S. series have more than this correlation with the bundled one. Other
# countries' series, even stock returns, seldom do.
_SAME_COUNTRY = 0.85


@cache
def _us_series(frequency: str) -> pd.DataFrame:
    """The bundled series with `inflation`, and the bill's `realised` real return."""
    realised = us_series(frequency, realised=True)["rf"]
    return us_series(frequency).assign(realised=realised)


def nominal_or_annualised(reading: TableReading) -> Corrections:
    """A series of the U.S. should match the real bundled one, per period."""
    index = reading.frame.index
    if not isinstance(index, pd.PeriodIndex):
        return
    frequency = "quarterly" if reading.per_year > 1 else "annual"
    per_year = PERIODS_PER_YEAR[frequency]
    names = list(filter(reading.has, RATES))
    ours = pd.DataFrame({name: aggregate(reading.frame[name], frequency, "sum") for name in names})
    us = _us_series(frequency)
    us = us[us.index.isin(ours.dropna().index)]
    if len(us) < _MIN_YEARS * per_year:
        return
    ours = ours.loc[us.index]
    of_the_us = _is_of_the_us(ours, us, per_year)
    for name in names:
        mistakes = _mistakes(ours[name], us, per_year, reading.per_year, of_the_us)
        problem = f"beside U.S. data, column {name!r} looks"
        if "annualised" in mistakes:
            option = reading.units(name, "annualised")
            reading = reading.with_columns(**{name: reading.frame[name] / reading.per_year})
            yield Finding("annualised", name, f"{problem} annualised", "pass ", option), reading
        if "nominal" in mistakes:
            prices = us["inflation"].reindex(
                convert(index, frequency), fill_value=us["inflation"].mean()
            )
            deflated = reading.frame[name] - prices.to_numpy() * per_year / reading.per_year
            reading = reading.with_columns(**{name: deflated})
            remedy = f"subtract {'expected ' if name == 'rf' else ''}log inflation from it"
            yield Finding("nominal", name, f"{problem} nominal", remedy), reading


def _is_of_the_us(ours: pd.DataFrame, us: pd.DataFrame, per_year: int) -> bool:
    """Whether some series' changes from year to year are those of its U.S. counterpart.

    Whole years hide the differences in timing between sources. For `rf` the counterpart is the
    nominal bill rate, on which all sources agree.
    """
    correlations = []
    for name in ours.columns:
        counterpart = us["realised"] + us["inflation"] if name == "rf" else us[name]
        years = np.array([trailing_mean(x.to_numpy(), per_year) for x in (ours[name], counterpart)])
        correlations.append(np.corrcoef(years[:, per_year:] - years[:, :-per_year])[0, 1])
    # Fisher's transformation of a chance correlation has a variance of about 1 / (years - 3).
    by_chance = np.tanh(5 / np.sqrt(len(us) / per_year - 3))
    return any(correlation > max(_SAME_COUNTRY, by_chance) for correlation in correlations)


def _mistakes(
    series: pd.Series, us: pd.DataFrame, per_year: int, rows_a_year: int, of_the_us: bool
) -> tuple[str, ...]:
    """Which of `annualised` and `nominal` bring a series closest to its U.S. counterpart."""
    x = series.to_numpy()
    inflation = us["inflation"].to_numpy()
    real = [us[series.name].to_numpy()]
    if series.name == "rf":
        real.append(us["realised"].to_numpy())
    nominal = [rate + inflation for rate in real]

    def moves_with(others: list[Array]) -> bool:
        correlations = np.corrcoef(np.diff([x, *others]))[0, 1:]
        return bool(correlations.max() > max(0.25, 6 / np.sqrt(len(x))))

    def distance(values: Array, others: list[Array]) -> float:
        gaps = (trailing_mean(values - other, _SMOOTHING_YEARS * per_year) for other in others)
        return min(float(np.linalg.norm(gap)) for gap in gaps)

    scores: dict[tuple[str, ...], float] = {(): distance(x, real)}
    related = moves_with(real + nominal)
    if related or of_the_us:
        scores["nominal",] = _GAIN * distance(x, nominal)
    # Dividing brings any two unrelated series closer, but all sources share the bill rate.
    if related or (of_the_us and series.name == "rf"):
        scores["annualised",] = _GAIN * distance(x / rows_a_year, real)
        scores["annualised", "nominal"] = _GAIN**2 * distance(x / rows_a_year, nominal)
    if moves_with([inflation]):  # That is evidence enough by itself.
        scores["nominal",] = distance(x, nominal)
    return min(scores, key=scores.__getitem__)
