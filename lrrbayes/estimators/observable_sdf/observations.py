"""From a table to self-contained periods: what is known at each one's start and end."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import MARKET, matching, owner_of
from lrrbayes.data.blocks import circular_rows
from lrrbayes.data.table import REALISED, SERIES, Data
from lrrbayes.errors import DataError, SettingsError

# More conditions than this could not be weighted from any macroeconomic sample.
MAX_CONDITIONS = 200
# Periods needed beyond one for each moment, so that their covariance can be inverted.
_SPARE_PERIODS = 5

SIZE_VALUE = "size-value"
VALUE_GROWTH = "value-growth"
_EXTREME_DECILES = ("size_1", "size_10", "bm_1", "bm_10")
# Value, then growth: French's deciles, or the big stocks among his six portfolios.
_SPREADS = (("bm_10_zm", "bm_1_zm"), ("p6_big_hibm_zm", "p6_big_lobm_zm"))

Names = str | Sequence[str]


@dataclass(frozen=True, kw_only=True)
class SdfSpec:
    """Which pricing kernel prices which assets: a method's options, with the columns named."""

    cointegrated: bool
    free: bool = False
    assets: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ("rf", "zm")
    spread: tuple[str, ...] = ()
    residual: str | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        data: Data,
        assets: Names,
        instruments: Names | None,
        *,
        cointegrated: bool,
        free: bool,
        spread: Names = (),
        residual: str | None = None,
    ) -> "SdfSpec":
        """Read the options, filling the named sets from the columns that `data` has."""
        have = set(data.frame.columns)
        notes = []
        if spread and not free:
            raise SettingsError("the model does not price the spread's portfolios; add kernel=free")
        if assets == SIZE_VALUE:
            assets = [name for name in _EXTREME_DECILES if name in have]
            if absent := [name for name in _EXTREME_DECILES if name not in have]:
                notes.append(
                    f"The table has no {', '.join(absent)}, so only "
                    f"{', '.join(['rm', 'rf', *assets])} are priced. For the paper's "
                    "cross-section, build the table with French's size and book-to-market deciles."
                )
        if spread == VALUE_GROWTH:
            spread = next((pair for pair in _SPREADS if have.issuperset(pair)), ())
            if not spread:
                notes.append(
                    "The table has no price-dividend ratios of value and growth stocks, so the "
                    "kernel uses the risk-free rate instead of their spread. Build the table with "
                    "French's book-to-market portfolios, both with and without dividends."
                )
        others = [str(name) for name in data.frame if name not in SERIES]
        returns = [name for name in others if owner_of(name)[0] == MARKET]
        named = matching(_listed("assets", assets), returns, "the table's further returns")
        assets = tuple(name for name in _listed("assets", named) if name not in ("rm", "rf"))
        if wrong := [name for name in assets if name in SERIES]:
            raise SettingsError(f"{wrong[0]!r} is not a return; assets are columns of log returns")
        if instruments is None:
            instruments = () if assets else ("rf", "zm")
        instruments, spread = _listed("instruments", instruments), _listed("spread", spread)
        if len(spread) > 2:
            raise SettingsError("spread takes one column, or the value and growth ratios' columns")
        spec = cls(
            cointegrated=cointegrated,
            free=free,
            assets=assets,
            instruments=instruments,
            spread=spread,
            residual=residual,
            notes=tuple(notes),
        )
        if len(spec.conditions) > MAX_CONDITIONS:
            raise SettingsError(
                f"these assets and instruments give {len(spec.conditions)} Euler equations, and "
                f"the limit is {MAX_CONDITIONS}; use fewer"
            )
        return spec

    @property
    def priced(self) -> tuple[str, ...]:
        """The columns of returns."""
        return ("rm", "rf", *self.assets)

    @property
    def conditions(self) -> list[str]:
        """The Euler equations' names: the assets alone, then times each instrument."""
        factors = ["", *(f" x {name}" for name in self.instruments)]
        return [f"price {asset}{factor}" for factor in factors for asset in self.priced]


def _listed(option: str, names: Names) -> tuple[str, ...]:
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",") if name.strip()]
    if len(set(names)) < len(names):
        raise SettingsError(f"{option} names a column twice; list each once")
    return tuple(names)


@dataclass(frozen=True, eq=False)
class Observations:
    """One row for each period whose start and end are both observed.

    Attributes:
        per_year: Periods in a year.
        index: The periods.
        g: Consumption growth in the period before, the period itself and the one after.
        gd: Dividend growth in the period before and the period itself.
        start, end: `(rf, zm, s)`, with the rate about to be earned or else the spread, `zm` over
            one period's dividend, and `s` zero without cointegration.
        returns: Log returns on `SdfSpec.priced`.
        instruments: As known at the start.
    """

    per_year: int
    index: pd.Index
    g: Array
    gd: Array
    start: Array
    end: Array
    returns: Array
    instruments: Array

    def __len__(self) -> int:
        return len(self.index)

    @property
    def factors(self) -> tuple[Array, Array, Array]:
        """What the kernel depends on: `g`, `start` and `end`."""
        return np.ascontiguousarray(self.g[:, 1]), self.start, self.end

    @property
    def mean_zm(self) -> float:
        """The mean log ratio of price to one period's dividend."""
        return float(self.end[:, 1].mean())

    @property
    def mean_rf(self) -> float:
        """The mean risk-free rate."""
        return float(self.returns[:, 1].mean())

    def resampled(self, rng: np.random.Generator) -> "Observations":
        """Circular blocks of `n^(1/3)` periods. Each period keeps its own start and end."""
        rows = circular_rows(len(self), math.ceil(len(self) ** (1 / 3)), rng)
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)[1:]})

    @cached_property
    def managed(self) -> tuple[Array, Array]:
        """The cost and payoff of each asset, alone and scaled by each standardised instrument."""
        z = self.instruments - self.instruments.mean(axis=0)
        scales = np.column_stack([np.ones(len(self)), z / z.std(axis=0)])
        costs = np.repeat(scales, self.returns.shape[1], axis=1)
        return costs, costs * np.tile(np.exp(self.returns), scales.shape[1])


def period_ratio(data: Data) -> Array:
    """`zm` over one period's dividend; NaN in the first rows if that needs earlier dividends.

    Trailing dividends are taken as the flow, spread evenly over the year.
    """
    gd, zm = data.columns("gd", "zm").T
    window = data.periods_per_year
    if data.pd_basis == "period" or window == 1:
        return zm
    if data.dividends == "trailing":
        return zm + math.log(window)
    level = np.r_[np.full(window - 2, np.nan), 0, np.cumsum(gd)]
    return zm + logsumexp(sliding_window_view(level, window) - level[window - 1 :, None], axis=1)


def observe(data: Data, spec: SdfSpec) -> Observations:
    """Align `data`. The rate in the next row is the one set at a period's end.

    A realised return stands in for that rate in the kernel, but as an instrument it is lagged.
    """
    g, gd, rf = data.columns("g", "gd", "rf").T
    returns = data.columns(*spec.priced)
    zm = period_ratio(data)
    t = np.arange(1 + np.isnan(zm).sum(), len(data) - 1)
    needed = len(spec.conditions) + (0 if spec.free else 9) + _SPARE_PERIODS
    if len(t) < needed:
        raise DataError(
            f"{len(t)} usable periods are too few for these moments, which need {needed}; use a "
            "longer sample, or fewer assets and instruments"
        )
    rate = np.r_[rf[1:], np.nan]
    known = {"rf": rf if data.risk_free == REALISED else rate, "zm": zm}
    columns = [known[n] if n in known else data.columns(n)[:, 0] for n in spec.instruments]
    instruments = np.array(columns).reshape(-1, len(data)).T[t - 1]
    if spec.spread:
        rate = data.columns(*spec.spread) @ [1.0, -1.0][: len(spec.spread)]
    s = np.zeros(len(data))
    if spec.residual is not None:
        s = data.columns(spec.residual)[:, 0]
    elif spec.cointegrated:
        s = np.cumsum(gd - g)
        s -= s.mean()
    state = np.column_stack([rate, zm, s])
    varying = dict(zip(spec.instruments, instruments.T, strict=True))
    varying |= {"g": g[t], "gd": gd[t], "zm": zm[t], " - ".join(spec.spread) or "rf": rate[t]}
    for name, values in varying.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise DataError(f"{name} is constant, and this method needs it to vary; check the data")
    return Observations(
        data.periods_per_year,
        data.frame.index[t],
        np.column_stack([g[t - 1], g[t], g[t + 1]]),
        np.column_stack([gd[t - 1], gd[t]]),
        state[t - 1],
        state[t],
        returns[t],
        instruments,
    )
