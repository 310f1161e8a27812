"""The term structures of real bonds and of dividend strips, as tables and as a figure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.economies.base import TermStructure
from lrrbayes.problem import Exhibit

YIELDS = "The real yield curve"
STRIPS = "Dividend strips"
FIGURE = "The term structures of bonds and of equity"
SHORT_RATE = "short rate"
# The maturities of the tables, in years. The figure has every year up to the last.
_TABULATED = (1, 2, 5, 10, 20)
_PANELS = ("real yield", "premium of dividend strips", "volatility of dividend strips")


def maturities(per_year: int) -> list[int]:
    """In periods: one, and then each whole year."""
    return sorted({1, *(per_year * years for years in range(1, 1 + _TABULATED[-1]))})


def in_percent(curves: TermStructure, per_year: int) -> Array:
    """(curve, maturity, sample): yields, premia and volatilities, in percent a year."""
    volatilities = np.sqrt(per_year * np.maximum(curves.variances, 0))
    return 100 * np.array([per_year * curves.yields, per_year * curves.premia, volatilities])


def tabulated(curves: Array, per_year: int) -> dict[str, dict[str, Array]]:
    """From `in_percent`, the rows of the two tables."""
    yields, premia, volatilities = curves
    rows = {f"{years}y": maturities(per_year).index(years * per_year) for years in _TABULATED}
    bonds = {SHORT_RATE: 0} | {label: row for label, row in rows.items() if row}
    strips = {f"premium, {label}": premia[row] for label, row in rows.items()}
    strips |= {f"volatility, {label}": volatilities[row] for label, row in rows.items()}
    return {YIELDS: {label: yields[row] for label, row in bonds.items()}, STRIPS: strips}


def left_out(rows: Mapping[str, Array]) -> str:
    """A sentence on the samples in which a price is missing, if there are any."""
    share = max(np.isnan(values).mean() for values in rows.values())
    text = (
        f" At long maturities up to {share:.1%} of the samples are left out, as the price is "
        "infinite there, or varies too much with the state to compute."
    )
    return text if share else ""


def figure(curves: Array, per_year: int, level: float, source: str) -> Exhibit:
    """From `in_percent`, the three curves side by side."""
    years = pd.Index(np.array(maturities(per_year)) / per_year, name="maturity, years")
    shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
    columns = {
        (panel, name): pd.DataFrame(curve, years).quantile(share, axis=1)
        for panel, curve in zip(_PANELS, curves, strict=True)
        for name, share in shares.items()
    }
    note = (
        "Mean log yields on real zero-coupon bonds, and the premium and volatility of holding for "
        f"one period the claim to a single dividend. Lines are medians and bands hold {level:.0%} "
        f"of {source}.{left_out(dict(zip(map(str, years), curves.sum(axis=0), strict=True)))}"
    )
    # Rounding error would otherwise set the scale of a flat curve.
    return Exhibit(FIGURE, pd.DataFrame(columns).round(6), "paths", note, "percent a year")
