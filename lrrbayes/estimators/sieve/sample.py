"""Which columns are test assets and instruments, and a table whose rows stand alone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.data.table import REALISED, SERIES, Data
from lrrbayes.errors import DataError, SettingsError, require_known

# The most test assets, each of which adds a condition for every function of the instruments.
MAX_ASSETS = 60
_LAG = "_lag1"
# How `build_data` names the returns on French's portfolios.
_PORTFOLIO = re.compile(r"(p\d+|size|bm|ind)_.+(?<!_gd)(?<!_zm)(?<!_lag1)")


@dataclass(frozen=True)
class Columns:
    """The table's columns by role.

    Attributes:
        consumption: Log consumption growth.
        assets: Log real returns.
        instruments: Columns known at the end of their period, or `rrel` and `excess`.
        scaled: Whether portfolios managed by each instrument are further test assets.
        notes: What was chosen for the user, where it differs from the paper.
    """

    consumption: str
    assets: tuple[str, ...]
    instruments: tuple[str, ...]
    scaled: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def choose(
        cls,
        data: Data,
        consumption: str,
        assets: Sequence[str] | None,
        instruments: Sequence[str] | None,
        scaled: bool | None,
    ) -> "Columns":
        """Check the user's choices, and fill in the rest from what the table has."""
        have = [str(name) for name in data.frame.columns]
        notes = []
        data.columns(consumption)
        if instruments is None:
            ratio = "cay" if "cay" in have else "zm"
            offered = (ratio, "rrel", "excess", consumption)
            instruments = [name for name in offered if name in _instruments_of(have)]
            if ratio != "cay":
                notes.append(f"The table has no cay; the instruments are {', '.join(instruments)}.")
        require_known("instrument", instruments, _instruments_of(have))
        if "rrel" in instruments and not {"rrel", "tbl"} & set(have):
            notes.append("The table has no nominal bill rate tbl, so rrel is made from rf.")
        if assets is None:
            risky = [name for name in have if _PORTFOLIO.fullmatch(name)] or ["rm"]
            assets = ["rf", *risky]
            used = {*SERIES, "tbl", consumption, *assets, *instruments}
            unused = [n for n in have if n not in used and not n.endswith(("_gd", "_zm", _LAG))]
            if unused:
                listed = ", ".join(unused[:8]) + (", ..." if len(unused) > 8 else "")
                notes.append(f"Not used: {listed}. Name them in the options assets or instruments.")
        names = tuple(dict.fromkeys(name for given in assets for name in _matches(given, have)))
        instruments = tuple(dict.fromkeys(instruments))
        if len(names) < 2 or not instruments:
            raise SettingsError(
                "the sieve needs at least two assets and one instrument, such as "
                "assets=['rf', 'rm'] and instruments=['g']"
            )
        if scaled is None and len(names) < 4:
            notes.append(
                f"The only test assets are {', '.join(names)}, too few for three preferences, so "
                "portfolios scaled by each instrument are priced too. The paper prices six "
                "size and book-to-market portfolios; add them for comparable results."
            )
        scaled = len(names) < 4 if scaled is None else scaled
        columns = cls(consumption, names, instruments, scaled, tuple(notes))
        if len(columns.moments) > MAX_ASSETS:
            raise SettingsError(
                f"there are {len(columns.moments)} test assets, scaled ones included, and the "
                f"sieve takes at most {MAX_ASSETS}; name fewer in the option assets"
            )
        return columns

    @property
    def moments(self) -> list[str]:
        """The names of all the returns that are priced."""
        managed = [f"{a} x {z}" for a in self.assets[1:] for z in self.instruments]
        return [*self.assets, *(managed if self.scaled else [])]

    def aligned(self, data: Data) -> Data:
        """`data` with last period's instruments as columns `NAME_lag1`, less its first row.

        Each row then holds a whole pricing error, so resampling rows never pairs a return with
        another date's instruments. A table that has these columns is returned as it is.
        """
        absent = [name for name in self.instruments if name + _LAG not in data.frame.columns]
        if not absent:
            return data
        lags = {name + _LAG: _lagged(data, name) for name in absent}
        return replace(data, frame=data.frame.assign(**lags).iloc[1:])

    def arrays(self, data: Data) -> tuple[Array, Array, Array]:
        """Consumption growth, the gross returns named by `moments`, and the instruments."""
        data = self.aligned(data)
        growth = data.columns(self.consumption)[:, 0]
        logs = data.columns(*self.assets)
        instruments = data.columns(*(name + _LAG for name in self.instruments))
        for name, values in zip((self.consumption, *self.assets), (growth, *logs.T), strict=True):
            if abs(values.mean()) * data.periods_per_year > 1 or np.abs(values).max() > 5:
                raise DataError(
                    Message(
                        f"column {name!r} (mean {values.mean():.3g}) is not a log growth rate or "
                        "log return in decimals; convert it with ",
                        Option("units", {name: "percent"}),
                        ", gross or level",
                    )
                )
        if np.ptp(growth) == 0:
            raise DataError(f"column {self.consumption!r} is constant; name another as consumption")
        returns = np.exp(logs)
        spread = instruments.std(axis=0)
        for name, values in zip(self.instruments, instruments.T, strict=True):
            if np.ptp(values) == 0:
                raise DataError(f"the instrument {name!r} is constant; leave it out of instruments")
        if self.scaled:
            signals = (instruments - instruments.mean(axis=0)) / spread
            bets = (returns[:, 1:] - returns[:, :1])[:, :, None] * signals[:, None, :]
            returns = np.hstack([returns, returns[:, :1] + bets.reshape(len(growth), -1)])
        return growth, returns, instruments


def _instruments_of(have: list[str]) -> list[str]:
    derivable = {"rrel": bool({"tbl", "rf"} & set(have)), "excess": {"rm", "rf"} <= set(have)}
    return list(dict.fromkeys([*have, *(name for name, possible in derivable.items() if possible)]))


def _matches(pattern: str, have: list[str]) -> list[str]:
    """The column of that name, or the returns that match a pattern such as `p6_*`."""
    if pattern in have:
        return [pattern]
    found = [n for n in have if fnmatchcase(n, pattern) and not n.endswith(("_gd", "_zm", _LAG))]
    require_known("asset", [] if found else [pattern], have)
    return found


def _lagged(data: Data, name: str) -> pd.Series:
    """The instrument as known at the start of each period."""

    def column(key: str) -> pd.Series:
        return pd.Series(data.columns(key)[:, 0], data.frame.index)

    if name in data.frame.columns:
        return column(name).shift()
    if name == "excess":
        return (column("rm") - column("rf")).shift()
    if "tbl" in data.frame.columns:
        rate = column("tbl").shift()
    else:
        rate = column("rf").shift(1 if data.risk_free == REALISED else 0)
    return rate - rate.rolling(max(4, data.periods_per_year), min_periods=1).mean()
