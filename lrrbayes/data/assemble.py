"""Making the model's series from the quantities that publishers supply."""

import re

import numpy as np
import pandas as pd

from lrrbayes.data import formulas
from lrrbayes.data.periods import frequency_of
from lrrbayes.data.publishers.source import Source, aggregate
from lrrbayes.data.supply import Supply
from lrrbayes.errors import DataError, SettingsError

_PARTS = ("nondurables", "services")


class Missing(Exception):
    """No file supplies a quantity. The text says which, and where it is published."""


def consumption_growth(supply: Supply, method: str) -> pd.Series:
    """Growth of real nondurables and services per head, weighted by `shares` or as their `sum`."""
    people = supply.best("population", lags=1)
    real = {part: _real_part(supply, part, people is not None) for part in _PARTS}
    totals = [part for part in _PARTS if real[part].name == f"real {part}"]
    spending = {part: o for part in _PARTS if (o := supply.best(f"nominal {part}", lags=1))}
    quantities = pd.DataFrame(real)
    if people and totals:
        heads = supply.take(people).reindex(quantities.index)
        quantities[totals] = quantities[totals].div(heads, axis=0)
    if not totals and (method == "sum" or not spending):
        if method == "shares":
            supply.notes.append(
                "g is the growth of a sum of chained dollars, which do not add exactly, and not "
                "at all across base years; add FRED's PCND and PCESV to weight by spending shares"
            )
        return formulas.log_growth(quantities.sum(axis=1, skipna=False))
    if len(spending) < len(_PARTS):
        raise Missing("nominal nondurables and services, as weights (FRED's PCND and PCESV)")
    dollars = pd.DataFrame({part: supply.take(offer) for part, offer in spending.items()})
    dollars = dollars.reindex(quantities.index)
    if method == "shares":
        return formulas.share_weighted_growth(quantities, dollars)
    yearly = pd.DataFrame(real).groupby(quantities.index.year).mean()
    base_years = yearly.index[(yearly - 100).abs().lt(0.05).all(axis=1)]
    if base_years.empty:
        raise SettingsError(
            "--consumption sum needs both parts as quantity indexes with one base year, or both "
            "in chained dollars per head; use BEA's section 2 workbook, or leave the option out"
        )
    base = dollars[dollars.index.year == base_years[0]].mean()
    return formulas.log_growth((quantities * base).sum(axis=1, skipna=False))


def _real_part(supply: Supply, part: str, with_population: bool) -> pd.Series:
    """Real nondurables or services, per head or in total; the series' name says which."""
    names = [f"real {part} per capita", *([f"real {part}"] if with_population else [])]
    if offer := supply.best(*names, lags=1):
        return supply.take(offer)
    if supply.best(f"real {part}"):
        raise Missing("population (BEA's NIPA section 2 workbook, or FRED's B230RC0Q173SBEA)")
    code = "A796RX0Q048SBEA" if part == "nondurables" else "A797RX0Q048SBEA"
    other = f", or FRED's {code}" if supply.frequency != "monthly" else ""
    raise Missing(f"{supply.frequency} real {part} (BEA's NIPA section 2 workbook{other})")


def inflation(supply: Supply) -> pd.Series:
    """Log growth of the consumer price index, from each period's last month, or of the deflator."""
    if supply.deflator == "consumption":
        return _consumption_inflation(supply)
    offer = supply.best("cpi", "inflation", lags=supply.per_year + 1)
    if offer is None:
        raise Missing("consumer prices (Goyal-Welch, Shiller, or FRED's CPIAUCSL)")
    return (formulas.log_growth if offer.published.name == "cpi" else np.log1p)(supply.take(offer))


def _consumption_inflation(supply: Supply) -> pd.Series:
    """The growth of spending per head on nondurables and services, less its real part."""
    offers = [
        supply.best(name, lags=1) for name in ("population", *map("nominal {}".format, _PARTS))
    ]
    if not all(offers):
        raise Missing(
            "nominal nondurables, nominal services and population for the consumption deflator "
            "(BEA's NIPA section 2 workbook, or FRED's PCND, PCESV and B230RC0Q173SBEA)"
        )
    people, nondurables, services = (supply.take(offer) for offer in offers if offer)
    nominal = formulas.log_growth((nondurables + services) / people)
    return nominal - consumption_growth(supply, "shares")


def market(supply: Supply, pd_basis: str, dividends: str) -> pd.DataFrame:
    """`gd`, `rm` and `zm`, from returns with and without dividends or from Shiller's levels."""
    offer = supply.best("market return", "price", lags=supply.per_year)
    from_levels = offer is not None and offer.published.name == "price"
    partner = "twelve-month dividend" if from_levels else "market return without dividends"
    other = offer and supply.best(partner, source=offer.source)
    if offer is None or other is None:
        raise Missing("market returns and dividends (Goyal-Welch, a CRSP export, or Shiller)")
    first, second = supply.take(offer), supply.take(other)
    if not from_levels:
        return _equity(supply, offer.published, other.published, pd_basis, dividends)
    if supply.per_year > 1 and (pd_basis, dividends) != ("annual", "trailing"):
        raise SettingsError(
            f"{offer.source.file} has only twelve-month dividends; leave out --dividends flow and "
            "--pd-basis period, or supply Goyal-Welch or CRSP returns"
        )
    supply.notes.append(
        f"{offer.source.file}: prices are monthly averages, which smooths rm and makes it "
        "autocorrelated; Goyal-Welch and CRSP have month-end returns"
    )
    return formulas.market_from_levels(first, second, inflation(supply), supply.per_year)


def _equity(
    supply: Supply, total: pd.Series, ex_dividend: pd.Series, pd_basis: str, dividends: str
) -> pd.DataFrame:
    """Dividends are summed within a period, not reinvested; returns are compounded."""
    frequency, per_year, prices = supply.frequency, supply.per_year, inflation(supply)
    price, paid = formulas.price_and_dividend(total, ex_dividend)
    price, paid = aggregate(price, frequency, "last"), aggregate(paid, frequency, "sum")
    year = paid.rolling(per_year).sum()
    paid, year = paid.where(paid > 0), year.where(year > 0)
    growth = formulas.deflate(formulas.log_growth(paid), prices)
    return pd.DataFrame(
        {
            "gd": growth.rolling(per_year).mean() if dividends == "trailing" else growth,
            "rm": _real_return(supply, total),
            "zm": formulas.log_price_dividend(price, year if pd_basis == "annual" else paid),
        }
    )


def _real_return(supply: Supply, simple: pd.Series) -> pd.Series:
    nominal = np.log1p(aggregate(simple, supply.frequency, "compound"))
    return formulas.deflate(nominal, inflation(supply))


def real_rate_terms(supply: Supply, realised: bool) -> pd.DataFrame:
    """The ex-post real return on bills and, unless it is wanted as it is, its predictors."""
    offer = supply.best("bill rate", "bill return", lags=1)
    if offer is None:
        raise Missing("a bill rate (Goyal-Welch, FRED's TB3MS, or French's factors)")
    values, published = supply.take(offer), offer.published
    if published.name == "bill return":
        earned = np.log1p(values)
        quoted = aggregate(np.log1p(published), supply.frequency, "last")
    else:
        quoted = formulas.bill_log_return(values, supply.per_year)
        earned = quoted.shift()
        if supply.frequency == "annual" and frequency_of(published.index) != "annual":
            rolled = formulas.bill_log_return(aggregate(published, "quarterly", "last"), 4)
            earned = aggregate(rolled.shift(), "annual", "sum")
    prices = inflation(supply)
    earned, quoted = earned.reindex(prices.index), quoted.reindex(prices.index)
    return formulas.real_rate_terms(earned, quoted, prices, supply.per_year, realised)


def portfolios(supply: Supply, pd_basis: str, dividends: str) -> dict[str, pd.Series]:
    """Log real returns; for a file given with and without dividends, `_gd` and `_zm` as well."""
    groups: dict[tuple[str, ...], list[tuple[Source, pd.DataFrame]]] = {}
    for source in supply.sources:
        if source.portfolios is not None and supply.fits(source.portfolios):
            groups.setdefault(tuple(source.portfolios), []).append((source, source.portfolios))
    columns: dict[str, pd.Series] = {}
    for names, group in groups.items():
        (source, total), *rest = _with_dividends_first(group)
        label = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        if clash := set(names) & set(columns):
            raise DataError(f"{source.file} repeats the portfolio {min(clash)}; leave one file out")
        supply.record(label, source, total.iloc[:, -1])
        columns |= {name: _real_return(supply, total[name]) for name in names}
        for partner, ex_dividend in rest:
            supply.record(f"{label} without dividends", partner, ex_dividend.iloc[:, -1])
            for name in (name for name in names if ex_dividend[name].notna().any()):
                series = _equity(supply, total[name], ex_dividend[name], pd_basis, dividends)
                columns |= {f"{name}_{part}": series[part] for part in ("gd", "zm")}
    return columns


def _with_dividends_first(
    group: list[tuple[Source, pd.DataFrame]],
) -> list[tuple[Source, pd.DataFrame]]:
    """French's files do not say whether they include dividends, but a pair shows it."""
    files = " and ".join(source.file for source, _ in group)
    if len(group) == 1:
        if re.search("w(ith)?out.?div", files, flags=re.IGNORECASE):
            raise DataError(f"{files} has returns without dividends; add the file that has them")
        return group
    if len(group) == 2 and group[0][0].vintage == group[1][0].vintage:
        gap = (group[0][1] - group[1][1]).to_numpy()
        above, below = (gap > 0).sum(), (gap < 0).sum()
        if min(above, below) < 0.01 * max(above, below):
            return group if above > below else group[::-1]
    raise DataError(
        f"{files} hold the same portfolios, but are not one release with and without dividends; "
        "give one file, or download the pair on the same day"
    )
