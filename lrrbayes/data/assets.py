"""The names of portfolios, and of their series and columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.table import SERIES, Data
from lrrbayes.errors import DataError, SettingsError

# French's five by five sort. Each adds five parameters, and a joint test needs more rows than that.
MAX_ASSETS = 25
# The market, as an asset.
MARKET = "rm"
# By each series of the market, the name of a portfolio's.
_FORMS = {"gd": "{}_gd", "rm": "{}", "rm-rf": "{}-rf", "zm": "{}_zm", "last zm": "last {}_zm"}
# The market's columns that a portfolio has too.
COLUMNS = ("rm", "gd", "zm")

Assets = str | Sequence[str] | None


def series_of(asset: str, kind: str) -> str:
    """The name of the asset's series that is like the market's series `kind`."""
    return kind if asset == MARKET else _FORMS[kind].format(asset)


def columns_of(assets: Iterable[str]) -> list[str]:
    """The columns of a table that these portfolios have."""
    return [series_of(asset, kind) for asset in assets for kind in COLUMNS]


def owner_of(column: str) -> tuple[str, str]:
    """The asset whose dividend growth or price ratio `column` is, and which of the two.

    Any other column counts as the market's.
    """
    asset, _, kind = column.rpartition("_")
    return (asset, kind) if asset and kind in ("gd", "zm") else (MARKET, column)


def asset_names(given: str | Sequence[str]) -> tuple[str, ...]:
    """The portfolios in a list, or in text with commas, once their names are known to be usable."""
    listed = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    if not isinstance(listed, Sequence):
        raise SettingsError(f"assets must be a list of names, such as ['value'], not {given!r}")
    if len(listed) > MAX_ASSETS:
        raise SettingsError(
            f"there are {len(listed):,} assets, and an economy prices up to {MAX_ASSETS} beside "
            "the market; name fewer"
        )
    for name in listed:
        if not (isinstance(name, str) and name):
            raise SettingsError(f"an asset's name must be text, such as 'value', not {name!r}")
        if name in (*SERIES, "m", "wealth"):
            raise SettingsError(
                f"{name!r} is one of the economy's own series, so it cannot name an asset; the "
                "market is always priced"
            )
        if name.endswith(("_gd", "_zm", "-rf")) or name.startswith("last "):
            raise SettingsError(
                f"{name!r} is the name of an asset's series; name the asset by its return's "
                "column, as 'value' for value, value_gd and value_zm"
            )
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise SettingsError(f"assets lists {repeated[0]!r} twice; list each once")
    return tuple(listed)


def assets_in(data: Data, given: Assets) -> tuple[str, ...] | None:
    """`asset_names`, where a pattern such as `p6_*` stands for the portfolios that it matches."""
    if given is None:
        return None
    owners = (owner_of(str(column)) for column in data.frame)
    have = [asset for asset, kind in owners if kind == "gd" and asset != MARKET]
    described = "those with a column of dividend growth, NAME_gd,"
    return asset_names(matching(asset_names(given), have, described))


def matching(patterns: Iterable[str], have: Sequence[str], described: str) -> list[str]:
    """The names, each pattern replaced by its matches among those that the table has."""
    names = []
    for name in patterns:
        if name in have or not set(name) & set("*?["):
            names.append(name)
        elif matches := [asset for asset in have if fnmatchcase(asset, name)]:
            names += matches
        else:
            listed = ", ".join(have) or "none"
            raise DataError(f"no portfolio matches {name!r}; {described} are: {listed}")
    return names


def require_portfolios(data: Data, assets: Iterable[str]) -> None:
    """Refuse a table that lacks a portfolio's columns, or in which one stops paying dividends."""
    for asset in assets:
        wanted = columns_of([asset])
        if lacking := [name for name in wanted if name not in data.frame]:
            unknown = f"unknown asset {asset!r}: " * (lacking == wanted)
            raise DataError(
                f"{unknown}the table lacks {', '.join(lacking)}; a portfolio needs its return, "
                f"dividend growth and price ratio, in the columns {', '.join(wanted)}. From "
                "French's files, build the table with those with and without dividends"
            )
        for part in data.parts or (data,):
            _require_dividends(part, asset)


def _require_dividends(data: Data, asset: str) -> None:
    """A portfolio may start late or end early, and share the market's gaps."""
    column = series_of(asset, "gd")
    frame = data.frame.reindex(columns=[column, "gd"]).astype(float)
    known = np.isfinite(frame[column].to_numpy())
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    lost = (inside & ~known & frame["gd"].notna()) | np.isinf(frame[column])
    if lost.any():
        raise DataError(
            Message(
                f"{column} has no finite value in {lost.sum()} rows from {lost.idxmax()}, as "
                f"happens when {asset} pays a zero dividend, which has no logarithm; use longer "
                "periods, leave the portfolio out, or leave those rows out with ",
                Option("start"),
                " or ",
                Option("exclude"),
            )
        )
