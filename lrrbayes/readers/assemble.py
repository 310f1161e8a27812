"""Making the model's series from the quantities that publishers supply."""

import re

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.data import formulas
from lrrbayes.data.periods import aggregate, frequency_of
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.readers.inputs import Inputs
from lrrbayes.readers.publishers.contents import PublishedFile
from lrrbayes.readers.vintages import Segment

_PARTS = ("nondurables", "services")


class MissingQuantity(Exception):
    """No file supplies a quantity. The text says which, and where it is published."""


def consumption_growth(inputs: Inputs, method: str) -> pd.Series:
    """Growth of real nondurables and services per head, weighted by `shares` or as their `sum`."""
    people = inputs.best("population", lags=1)
    real = {part: _real_part(inputs, part, people is not None) for part in _PARTS}
    totals = [part for part in _PARTS if real[part].name == f"real {part}"]
    spending = {part: o for part in _PARTS if (o := inputs.best(f"nominal {part}", lags=1))}
    quantities = pd.DataFrame(real)
    if people and totals:
        heads = inputs.take(people).reindex(quantities.index)
        quantities[totals] = quantities[totals].div(heads, axis=0)
    if not totals and (method == "sum" or not spending):
        if method == "shares":
            inputs.notes.append(
                "g is the growth of a sum of chained dollars, which do not add exactly, and not "
                "at all across base years; add FRED's PCND and PCESV to weight by spending shares"
            )
        return formulas.log_growth(quantities.sum(axis=1, skipna=False))
    if len(spending) < len(_PARTS):
        raise MissingQuantity(
            "nominal nondurables and services, as weights (FRED's PCND and PCESV)"
        )
    dollars = pd.DataFrame({part: inputs.take(found) for part, found in spending.items()})
    dollars = dollars.reindex(quantities.index)
    if method == "shares":
        return formulas.share_weighted_growth(quantities, dollars)
    yearly = pd.DataFrame(real).groupby(quantities.index.year).mean()
    base_years = yearly.index[(yearly - 100).abs().lt(0.05).all(axis=1)]
    if base_years.empty:
        raise SettingsError(
            Message(
                Option("consumption", "sum"),
                " needs both parts as quantity indexes with one base year, or both in chained "
                "dollars per head; use BEA's section 2 workbook, or leave the option out",
            )
        )
    base = dollars[dollars.index.year == base_years[0]].mean()
    return formulas.log_growth((quantities * base).sum(axis=1, skipna=False))


def _real_part(inputs: Inputs, part: str, with_population: bool) -> pd.Series:
    """Real nondurables or services, per head or in total; the series' name says which."""
    names = [f"real {part} per capita", *([f"real {part}"] if with_population else [])]
    if found := inputs.best(*names, lags=1):
        return inputs.take(found)
    if inputs.best(f"real {part}"):
        raise MissingQuantity(
            "population (BEA's NIPA section 2 workbook, or FRED's B230RC0Q173SBEA)"
        )
    code = "A796RX0Q048SBEA" if part == "nondurables" else "A797RX0Q048SBEA"
    other = f", or FRED's {code}" if inputs.frequency != "monthly" else ""
    raise MissingQuantity(f"{inputs.frequency} real {part} (BEA's NIPA section 2 workbook{other})")


def inflation(inputs: Inputs) -> pd.Series:
    """Log growth of the consumer price index, from each period's last month, or of the deflator."""
    if inputs.deflator == "consumption":
        return _consumption_inflation(inputs)
    found = inputs.best("cpi", "inflation", lags=inputs.per_year + 1)
    if found is None:
        raise MissingQuantity("consumer prices (Goyal-Welch, Shiller, or FRED's CPIAUCSL)")
    return (formulas.log_growth if found.published.name == "cpi" else np.log1p)(inputs.take(found))


def _consumption_inflation(inputs: Inputs) -> pd.Series:
    """The growth of spending per head on nondurables and services, less its real part."""
    candidates = [
        inputs.best(name, lags=1) for name in ("population", *map("nominal {}".format, _PARTS))
    ]
    if not all(candidates):
        raise MissingQuantity(
            "nominal nondurables, nominal services and population for the consumption deflator "
            "(BEA's NIPA section 2 workbook, or FRED's PCND, PCESV and B230RC0Q173SBEA)"
        )
    people, nondurables, services = (inputs.take(found) for found in candidates if found)
    nominal = formulas.log_growth((nondurables + services) / people)
    return nominal - consumption_growth(inputs, "shares")


def market(inputs: Inputs, pd_basis: str, dividends: str) -> pd.DataFrame:
    """`gd`, `rm` and `zm`, from returns with and without dividends or from Shiller's levels."""
    found = inputs.best("market return", "price", lags=inputs.per_year)
    from_levels = found is not None and found.published.name == "price"
    partner = "twelve-month dividend" if from_levels else "market return without dividends"
    other = found and inputs.best(partner, beside=found)
    if found is None or other is None:
        raise MissingQuantity(
            "market returns and dividends (Goyal-Welch, a CRSP export, or Shiller)"
        )
    first = inputs.take(found)
    second = inputs.take(other)
    if found.reinvests:
        inputs.notes.append(
            f"{found.source.file} has {frequency_of(found.published.index)} returns, in which "
            "dividends are reinvested to the period's end, so gd and zm take in part of the "
            "market's return; supply monthly returns, which give cash dividends"
        )
    if not from_levels:
        return _equity(inputs, found.published, other.published, pd_basis, dividends)
    if inputs.per_year > 1 and (pd_basis, dividends) != ("annual", "trailing"):
        problem = f"{found.source.file} has only twelve-month dividends; leave out "
        options = Message(Option("dividends", "flow"), " and ", Option("pd_basis", "period"))
        raise SettingsError(Message(problem, options, ", or supply Goyal-Welch or CRSP returns"))
    inputs.notes.append(
        f"{found.source.file}: prices are monthly averages, which smooths rm and makes it "
        "autocorrelated; Goyal-Welch and CRSP have month-end returns"
    )
    return formulas.market_from_levels(first, second, inflation(inputs), inputs.per_year)


def _equity(
    inputs: Inputs, total: pd.Series, ex_dividend: pd.Series, pd_basis: str, dividends: str
) -> pd.DataFrame:
    """`gd`, `rm` and `zm` from returns. Dividends are summed within a period, not reinvested."""
    per_year = inputs.per_year
    price, paid = formulas.price_and_dividend(total, ex_dividend)
    price = aggregate(price, inputs.frequency, "last")
    paid = aggregate(paid, inputs.frequency, "sum")
    year = paid.rolling(per_year).sum()
    year = year.where(year > 0)
    paid = paid.where(paid > 0)
    growth = formulas.deflate(formulas.log_growth(paid), inflation(inputs))
    return pd.DataFrame(
        {
            "gd": growth.rolling(per_year).mean() if dividends == "trailing" else growth,
            "rm": _real_return(inputs, total),
            "zm": formulas.log_price_dividend(price, year if pd_basis == "annual" else paid),
        }
    )


def _real_return(inputs: Inputs, simple: pd.Series) -> pd.Series:
    nominal = np.log1p(aggregate(simple, inputs.frequency, "compound"))
    return formulas.deflate(nominal, inflation(inputs))


def real_rate_terms(inputs: Inputs, realised: bool) -> pd.DataFrame:
    """The ex-post real return on bills and, unless it is wanted as it is, its predictors."""
    found = inputs.best("bill rate", "bill return", lags=1)
    if found is None:
        raise MissingQuantity("a bill rate (Goyal-Welch, FRED's TB3MS, or French's factors)")
    values = inputs.take(found)
    published = found.published
    if published.name == "bill return":
        earned = np.log1p(values)
        quoted = aggregate(np.log1p(published), inputs.frequency, "last")
    else:
        quoted = formulas.bill_log_return(values, inputs.per_year)
        earned = quoted.shift()
        if inputs.frequency == "annual" and frequency_of(published.index) != "annual":
            rolled = formulas.bill_log_return(aggregate(published, "quarterly", "last"), 4)
            earned = aggregate(rolled.shift(), "annual", "sum")
    prices = inflation(inputs)
    earned = earned.reindex(prices.index)
    quoted = quoted.reindex(prices.index)
    return formulas.real_rate_terms(earned, quoted, prices, inputs.per_year, realised)


def portfolios(inputs: Inputs, pd_basis: str, dividends: str) -> dict[str, pd.Series]:
    """Log real returns; for a file given with and without dividends, `_gd` and `_zm` as well."""
    groups: dict[tuple[str, ...], list[tuple[PublishedFile, pd.DataFrame]]] = {}
    for source in inputs.sources:
        if source.portfolios is not None and inputs.fits(source.portfolios):
            groups.setdefault(tuple(source.portfolios), []).append((source, source.portfolios))
    columns: dict[str, pd.Series] = {}
    for names, group in groups.items():
        (source, total), *rest = _with_dividends_first(group)
        label = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        if clash := set(names) & set(columns):
            raise DataError(f"{source.file} repeats the portfolio {min(clash)}; leave one file out")
        inputs.record(label, Segment(source, total.iloc[:, -1]))
        columns |= {name: _real_return(inputs, total[name]) for name in names}
        for partner, ex_dividend in rest:
            inputs.record(f"{label} without dividends", Segment(partner, ex_dividend.iloc[:, -1]))
            for name in (name for name in names if ex_dividend[name].notna().any()):
                series = _equity(inputs, total[name], ex_dividend[name], pd_basis, dividends)
                columns |= {f"{name}_{part}": series[part] for part in ("gd", "zm")}
    return columns


def _with_dividends_first(
    group: list[tuple[PublishedFile, pd.DataFrame]],
) -> list[tuple[PublishedFile, pd.DataFrame]]:
    """French's files do not say whether they include dividends, but a pair shows it."""
    files = " and ".join(source.file for source, _ in group)
    if len(group) == 1:
        if re.search("w(ith)?out.?div", files, flags=re.IGNORECASE):
            raise DataError(f"{files} has returns without dividends; add the file that has them")
        return group
    if len(group) == 2 and group[0][0].vintage == group[1][0].vintage:
        gap = (group[0][1] - group[1][1]).to_numpy()
        above = (gap > 0).sum()
        below = (gap < 0).sum()
        if min(above, below) < 0.01 * max(above, below):
            return group if above > below else group[::-1]
    raise DataError(
        f"{files} hold the same portfolios, but are not one release with and without dividends; "
        "give one file, or download the pair on the same day"
    )
