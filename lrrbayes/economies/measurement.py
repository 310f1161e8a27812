"""The parameters of measurement errors, which any economy may be given."""

from collections.abc import Iterable
from functools import lru_cache

from lrrbayes.data.assets import MARKET, owner_of, series_of
from lrrbayes.data.observables import ERRORS
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.problem import Parameter, Prior

# By column: words for the error, and the range that holds 95% of the prior of its sd. Those of
# `g`, `gd` and `zm` are errors in a log level. That of `rf` is for a year's rate.
_ERRORS = {
    "g": ("error in measured consumption", 1e-4, 2e-2),
    "gd": ("error in measured dividends", 1e-4, 5e-2),
    "zm": ("error in the log price-dividend ratio", 5e-3, 0.2),
    "rf": ("error in the risk-free rate", 1e-3, 2e-2),
}


def measured_columns(assets: Iterable[str] = ()) -> list[str]:
    """The columns that may have errors, in a table with these portfolios."""
    return [*ERRORS, *(series_of(asset, kind) for asset in assets for kind in ("gd", "zm"))]


def error_name(column: str, frequency: str = "") -> str:
    """The name of a column's error; with `frequency`, in that part of a joined table alone."""
    asset, kind = owner_of(column)
    name = ERRORS[kind] if asset == MARKET else f"{ERRORS[kind]}_{asset}"
    return f"{name}_{frequency}" if frequency else name


@lru_cache(maxsize=32)
def error_names(assets: tuple[str, ...] = ()) -> tuple[str, ...]:
    """All those of a table with these portfolios, joined or not."""
    columns = measured_columns(assets)
    return tuple(error_name(x, frequency) for frequency in ("", *PERIODS_PER_YEAR) for x in columns)


ERROR_NAMES = error_names()


def error_parameter(column: str, frequency: str, *, joined: bool = False) -> Parameter:
    """The sd of a column's error in rows of this frequency, held at zero unless it is freed."""
    asset, kind = owner_of(column)
    label, low, high = _ERRORS[kind]
    label = label if asset == MARKET else f"{asset}: {label}"
    years = 1 / PERIODS_PER_YEAR[frequency] if column == "rf" else 1
    prior = Prior.between(low * years, high * years)
    if joined:
        name = error_name(column, frequency)
        return Parameter(name, 0, prior=prior, fixed=0.0, label=f"{label}, {frequency}")
    return Parameter(error_name(column), 0, prior=prior, fixed=0.0, label=label)
