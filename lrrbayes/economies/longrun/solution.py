"""The solved economy, for people: named coefficients, and errors that say what has no price."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.autocovariance import DD, GG, autocovariances
from lrrbayes.economies.longrun.parameters import DELTA, MU_C, MU_D, NAMES, PSI, SIGMA, vector
from lrrbayes.economies.longrun.prices import Prices, exact_prices
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.errors import NoSolutionError


@dataclass(frozen=True)
class Solution:
    """Log price ratios and the risk-free rate as functions of `x` and `sigma_t^2`.

    Wealth to consumption is `z = A0 + A1 x + A2 sigma_t^2`, with mean `z_bar`; price to one
    period's dividend has the suffix `_m`, and the risk-free rate `_f`. Returns are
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

    def to_dict(self) -> dict[str, Any]:
        """All attributes, as JSON values."""
        return asdict(self)

    def to_frame(self) -> pd.DataFrame:
        """The linearisation points and coefficients, in the column `value`."""
        numbers = {k: v for k, v in self.to_dict().items() if isinstance(v, float)}
        return pd.DataFrame({"value": numbers})

    def moments(
        self,
        frequency: str = "monthly",
        *,
        decision_frequency: str = "monthly",
        pd_basis: str = "annual",
        dividends: str = "flow",
    ) -> pd.DataFrame:
        """The exact `mean` and `sd` of the series in a table with these conventions."""
        timing = Timing(decision_frequency, frequency, pd_basis, dividends)
        return implied_moments(vector(self.params), timing)

    def __str__(self) -> str:
        lines = (f"{name:<9}{value: .7g}" for name, value in self.to_frame()["value"].items())
        return "\n".join([self._given(), *lines])

    def _given(self) -> str:
        return ", ".join(f"{name}={value:g}" for name, value in self.params.items())

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(text)}</p>" for text in [self._given(), *self.warnings])
        return f"<div>{lines}{self.to_frame().to_html(float_format='{:.7g}'.format)}</div>"


def solve(params: Mapping[str, float] | None = None, /, **changes: float) -> Solution:
    """Solve the long-run risk economy at Bansal and Yaron's calibration, with any changes.

    Raises `NoSolutionError` where a price is infinite. Of two solutions the lower price is
    returned, with a warning.
    """
    p = vector({**dict({} if params is None else params), **changes})
    m, market = require_solution(p)
    mean_rf, A1_f, A2_f = eq.risk_free(p, m)
    A1, A2 = (1 - 1 / p[PSI]) * m.B1, (1 - 1 / p[PSI]) * m.B2
    variance = p[SIGMA] ** 2
    numbers = (
        *(m.z_bar, market.z_bar),
        *(np.logaddexp(0, m.z_bar) - m.kappa1 * m.z_bar, m.kappa1, market.kappa0, market.kappa1),
        *(m.z_bar - A2 * variance, A1, A2),
        *(market.z_bar - market.A2 * variance, market.A1, market.A2),
        *(mean_rf - A2_f * variance, A1_f, A2_f, mean_rf),
    )
    fields: list[Any] = [float(number) + 0.0 for number in numbers]
    return Solution(dict(zip(NAMES, p.tolist(), strict=True)), *fields, second_roots(p))  # type: ignore[call-arg,arg-type]


def require_solution(p: Array) -> tuple[eq.Pricing, eq.Claim]:
    """The equilibrium at `p`, or an error that names the claim without a price."""
    m, market = eq.equilibrium(p)
    if math.isnan(m.z_bar):
        raise NoSolutionError(
            "the model has no solution: no finite wealth-consumption ratio (z_bar) exists at "
            "these parameters; lower delta, or move psi towards 1"
        )
    if math.isnan(market.z_bar):
        raise NoSolutionError(
            "the model has no solution: no finite price-dividend ratio (zm_bar) exists, as "
            "dividends grow faster than they are discounted; lower mu_d or delta, or raise gamma"
        )
    return m, market


def second_roots(p: Array) -> list[str]:
    """A warning for each linearisation point that has a second, higher solution."""
    return higher_roots(p, *require_solution(p), eq.market_target)


def higher_roots(
    p: Array, m: eq.Pricing, market: eq.Claim, market_targets: Callable[..., Array]
) -> list[str]:
    """The same, for a dividend claim with `ln k = market_targets(k, p, m)`; `k` is an array."""
    z, k, log_k = np.ascontiguousarray(eq.scan_grid().T)
    cases = {
        "z_bar": (m.z_bar, eq.wealth_target(k, p, math.log(p[DELTA]))),
        "zm_bar": (market.z_bar, market_targets(k, p, m)),
    }
    return [
        f"The model has a second solution for {name}, below {beyond[0]:.2f}; "
        f"the lower price, {lowest:.4f}, is used."
        for name, (lowest, target) in cases.items()
        if len(beyond := z[(z > lowest) & (log_k < target)])
    ]


def implied_moments(p: Array, timing: Timing) -> pd.DataFrame:
    """The population `mean` and `sd` of a table's columns, and of the excess return."""
    rows = {
        name: (timing.per_row * p[mean], autocovariances(p, timing, pair, np.zeros(1, int))[0])
        for name, mean, pair in (("g", MU_C, GG), ("gd", MU_D, DD))
    }
    if len(p) == len(NAMES):
        m = Prices(*exact_prices(p[None], timing.per_row, timing.price_window, 0)[0])
        rows["rm-rf"] = (m.mean_excess, m.var_excess)
        rows["rf"], rows["zm"] = (m.mean_rf, m.var_rf), (m.mean_zm, m.var_zm)
    table = pd.DataFrame(rows, index=["mean", "sd"]).T
    return table.assign(sd=np.sqrt(table["sd"]))
