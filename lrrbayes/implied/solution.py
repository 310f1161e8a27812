"""The solved economy, for people: named coefficients, and the moments that they imply."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.data.observables import Timing
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.system import GD, RF, G
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES, economy_of
from lrrbayes.errors import require_mapping
from lrrbayes.moments.prices import row_means
from lrrbayes.statespace.autocovariance import autocovariances

_SUFFIXES = {"z": "", "zm": "_m", "rf": "_f"}


@dataclass(frozen=True)
class Solution:
    """Log price ratios and the risk-free rate as functions of the states.

    Wealth to consumption is `z = A0 + A1 x + A2 sigma_t^2`, plus a term for any other state, with
    mean `z_bar`; price to one period's dividend has the suffix `_m`, and the risk-free rate `_f`.
    `loadings` has the coefficient of `z`, `zm` and `rf` on every state, by the state's name; `A1`
    and `A2` are those on the states called `x` and `v`. Returns are
    `kappa0 + kappa1 z' - z + growth`. All are at the decision frequency.
    """

    params: dict[str, float]
    z_bar: float
    zm_bar: float
    kappa0: float
    kappa1: float
    kappa0_m: float
    kappa1_m: float
    A0: float
    A1: float
    A2: float
    A0_m: float
    A1_m: float
    A2_m: float
    A0_f: float
    A1_f: float
    A2_f: float
    mean_rf: float
    warnings: list[str]
    loadings: dict[str, dict[str, float]] = field(default_factory=dict)
    economy: Economy = ECONOMIES[DEFAULT]

    def to_dict(self) -> dict[str, Any]:
        """All attributes, as JSON values."""
        return {f.name: getattr(self, f.name) for f in fields(self)} | {
            "economy": self.economy.name
        }

    def to_frame(self) -> pd.DataFrame:
        """The linearisation points and coefficients, in the column `value`."""
        numbers = {k: v for k, v in self.to_dict().items() if isinstance(v, float)}
        for state in (state for state in self.loadings if state not in ("x", "v")):
            numbers |= {f"A[{state}]{_SUFFIXES[k]}": x for k, x in self.loadings[state].items()}
        return pd.DataFrame({"value": numbers})

    def moments(
        self,
        frequency: str = "monthly",
        *,
        decision_frequency: str = "monthly",
        pd_basis: str = "annual",
        dividends: str = "flow",
    ) -> pd.DataFrame:
        """The exact moments of the series in a table with these conventions.

        Args:
            frequency: The period of the table's rows.
            decision_frequency: The period to which the parameters refer.
            pd_basis: Whether `zm` divides by a year's dividends (`annual`) or the `period`'s.
            dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing` year's
                sum.

        Returns:
            The `mean` and `sd`, by series.

        Examples:
            >>> import lrrbayes as lb
            >>> round(float(lb.solve().moments("annual").loc["g", "mean"]), 4)
            0.018
        """
        timing = Timing(decision_frequency, frequency, pd_basis, dividends)
        return implied_moments(Point.of(self.economy.structure, self.params), timing)

    def __str__(self) -> str:
        lines = (f"{name:<9}{value: .7g}" for name, value in self.to_frame()["value"].items())
        return "\n".join([self._given(), *lines])

    def _given(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.params.items())

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(text)}</p>" for text in [self._given(), *self.warnings])
        return f"<div>{lines}{self.to_frame().to_html(float_format='{:.7g}'.format)}</div>"


def solve(
    params: Mapping[str, float] | None = None,
    /,
    *,
    economy: str | Economy = DEFAULT,
    **changes: float,
) -> Solution:
    """Solve a long-run risk economy at its calibration, with any changes.

    Args:
        params: Changes to the economy's calibration.
        economy: `bansal-yaron`, `bansal-kiku-yaron`, `valuation-risk`, `valuation-risk-original`,
            or an `Economy`.
        **changes: The same, as keywords.

    Returns:
        The log-linear solution's coefficients; its `moments` are those of a table. Of two solutions
        it is the lower price, with a warning.

    Raises:
        NoSolutionError: A price is infinite.

    Examples:
        >>> import lrrbayes as lb
        >>> round(lb.solve(psi=1, delta=0.998).kappa1, 6)
        0.998
    """
    economy = economy_of(economy)
    values = economy.values(require_mapping("params", params) | changes)
    point = Point.of(economy.structure, values)
    wealth, market = point.wealth, point.market
    assert wealth is not None and market is not None
    slopes = {"z": point.wealth_loadings, "zm": point.price_loadings, "rf": point.loadings(RF)}
    loadings = {
        state: {name: float(slope[j]) + 0.0 for name, slope in slopes.items()}
        for j, state in enumerate(point.states)
    }
    means = {"z": wealth.mean, "zm": market.mean, "rf": float(point.matrix[RF, 0])}
    numbers = {"z_bar": wealth.mean, "zm_bar": market.mean, "mean_rf": means["rf"]}
    for suffix, ratio in (("", wealth), ("_m", market)):
        numbers |= {f"kappa0{suffix}": ratio.kappa0, f"kappa1{suffix}": ratio.kappa1}
    for name, suffix in _SUFFIXES.items():
        A1, A2 = (loadings[state][name] if state in loadings else 0.0 for state in ("x", "v"))
        A0 = means[name] - A2 * point.variance_mean("v")
        numbers |= {f"A0{suffix}": A0, f"A1{suffix}": A1, f"A2{suffix}": A2}
    return Solution(
        values, **numbers, warnings=point.second_roots(), loadings=loadings, economy=economy
    )


def implied_moments(point: Point, timing: Timing) -> pd.DataFrame:
    """The population `mean` and `sd` of a table's columns, and of the excess return."""
    m, n = point.matrix, len(point.states)
    means = {"g": timing.per_row * m[G, 0], "gd": timing.per_row * m[GD, 0]}
    if point.market is not None:
        prices = row_means(m, n, timing.per_row, timing.price_window)
        means |= dict(zip(("rm-rf", "rf", "zm"), prices, strict=True))
    variances = [autocovariances(m, n, timing, (name, name), np.zeros(1, int))[0] for name in means]
    return pd.DataFrame({"mean": means}).assign(sd=np.sqrt(np.maximum(variances, 0)))
