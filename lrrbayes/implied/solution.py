"""The solved economy, for people: named coefficients, and the moments that they imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import Assets, series_of
from lrrbayes.data.observables import ERRORS, EXCESS, GROWTH, Timing
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.base import BaseEconomy, Equilibrium
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.economies.log_linear import LogLinear
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.implied.calibration import Parameters, calibration_of
from lrrbayes.implied.dynamics import shock_responses
from lrrbayes.implied.filtering import OBSERVED, TableFilter, filter_at
from lrrbayes.moments.simulated import SimulatedEngine
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.readers.table import read_data
from lrrbayes.statespace.features import Features

_SUFFIXES = {"z": "", "zm": "_m", "rf": "_f"}
# The decision periods behind the moments of an economy that can only be simulated.
_PERIODS = 1_200_000


@dataclass(frozen=True)
class Solution:
    """Log price ratios and the risk-free rate as functions of the states.

    Wealth to consumption is `z = A0 + A1 x + A2 sigma_t^2`, plus a term for any other state, with
    mean `z_bar`; price to one period's dividend has the suffix `_m`, and the risk-free rate `_f`.
    `loadings` has the coefficient of `z`, `zm` and `rf` on every state, by the state's name; `A1`
    and `A2` are those on the states called `x` and `v`. Returns are
    `kappa0 + kappa1 z' - z + growth`. All are at the decision frequency. `assets` has each
    portfolio's `zm_bar`, `kappa0` and `kappa1`, and `loadings` those of its ratio, as `value_zm`.

    An economy that is not log-linear has `zm_bar` and `mean_rf`, and NaN for the other numbers; see
    its `moments` and `prices`.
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
    economy: BaseEconomy = ECONOMIES[DEFAULT]
    assets: dict[str, dict[str, float]] = field(default_factory=dict)
    _decision_frequency: str = field(default="monthly", kw_only=True, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """All attributes, as JSON values."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"} | {
            "economy": self.economy.name
        }

    def to_frame(self) -> pd.DataFrame:
        """The linearisation points and coefficients, in the column `value`."""
        numbers = {k: v for k, v in self.to_dict().items() if isinstance(v, float)}
        for state in (state for state in self.loadings if state not in ("x", "v")):
            numbers |= {f"A[{state}]{x}": self.loadings[state][k] for k, x in _SUFFIXES.items()}
        for asset, own in self.assets.items():
            numbers |= {f"{name}_{asset}": x for name, x in own.items()}
            ratio = series_of(asset, "zm")
            numbers |= {f"A[{state}]_{asset}": x[ratio] for state, x in self.loadings.items()}
        return pd.DataFrame({"value": numbers}).dropna()

    def moments(
        self,
        frequency: str = "monthly",
        *,
        decision_frequency: str | None = None,
        pd_basis: str = "annual",
        dividends: str = "flow",
    ) -> pd.DataFrame:
        """The exact moments of the series in a table with these conventions.

        Args:
            frequency: The period of the table's rows.
            decision_frequency: The period to which the parameters refer; by default a month, or
                that of the estimate that was solved.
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
        timing = Timing(
            decision_frequency or self._decision_frequency, frequency, pd_basis, dividends
        )
        return implied_moments(self.economy, self.params, timing)

    def prices(
        self, states: Sequence[float], *, decision_frequency: str | None = None
    ) -> pd.DataFrame:
        """Prices as functions of the state, in the economies `habit` and `time-varying-disasters`.

        Args:
            states: Values of `s` or of `p`.
            decision_frequency: As in `moments`.

        Returns:
            By state: the `price_dividend` ratio, on the period's dividend at a yearly rate, and the
            log risk-free rate `rf` for a decision period.

        Examples:
            >>> import lrrbayes as lb
            >>> round(float(lb.solve(economy="habit").prices([0.0])["price_dividend"].iloc[0]), 2)
            30.84
        """
        equilibrium = self.economy.solve(self.params)
        try:
            given = np.array(states, float).ravel()
        except (TypeError, ValueError):
            raise SettingsError(f"states must be a list of numbers, not {states!r}") from None
        if (found := equilibrium.prices_at(given)) is None:
            raise SettingsError(
                f"the economy {self.economy.name!r} does not give prices by state; a log-linear "
                "one has them in loadings"
            )
        ratio, rf = found
        period = decision_frequency or self._decision_frequency
        require_known("decision frequency", [period], PERIODS_PER_YEAR)
        per_year = PERIODS_PER_YEAR[period]
        index = pd.Index(given, name=equilibrium.states[0])
        return pd.DataFrame({"price_dividend": ratio / per_year, "rf": rf}, index)

    def log_likelihood(
        self,
        data: Any,
        *,
        observed: Sequence[str] = OBSERVED,
        decision_frequency: str | None = None,
    ) -> float:
        """The log density of a table; a quasi-likelihood if volatility moves.

        Args:
            data: A `Data` table, or anything that `read_data` takes.
            observed: The series that count. Prices beyond the number of states need measurement
                errors, which `solve` takes as `sigma_zm` and `sigma_rf`.
            decision_frequency: The period to which the parameters refer; by default a month, or
                that of the estimate that was solved.

        Returns:
            The sum over all the cells that are not empty.

        Examples:
            >>> import lrrbayes as lb
            >>> solved = lb.solve(economy="valuation-risk", sigma_zm=0.05, sigma_rf=0.01)
            >>> solved.log_likelihood(lb.datasets.us_annual()) > 0
            True
        """
        table_filter, p = self._filter(data, observed, decision_frequency)
        total = float(table_filter.log_densities(p[None]).sum())
        if np.isnan(total):
            raise SettingsError(table_filter.why_no_density())
        return total

    def states(
        self,
        data: Any,
        *,
        observed: Sequence[str] = OBSERVED,
        decision_frequency: str | None = None,
    ) -> pd.DataFrame:
        """The states' expected values given a whole table.

        Args:
            data: A `Data` table, or anything that `read_data` takes.
            observed: As in `log_likelihood`.
            decision_frequency: The period to which the parameters refer; by default a month, or
                that of the estimate that was solved.

        Returns:
            On the table's index, a column for each state that moves the observed series: its value
            at the row's end, in the units of the economy's equations.
        """
        table_filter, p = self._filter(data, observed, decision_frequency)
        means = table_filter.smooth(p).means[:, len(table_filter.columns) :]
        return pd.DataFrame(means, table_filter.data.frame.index, list(table_filter.states))

    def impulse_response(self, horizon: int) -> pd.DataFrame:
        """The responses to shocks of one standard deviation, in logs and decimals.

        Args:
            horizon: The last decision period; the shock comes in period zero.

        Returns:
            By period, with the columns (shock, series): that period's `g`, `gd`, `rm` and `rf`, and
            `zm` at its end. The rate `rf` is set a period ahead, so it first moves in period one.

        Examples:
            >>> import lrrbayes as lb
            >>> round(float(lb.solve().impulse_response(12).loc[0, ("eta", "g")]), 4)
            0.0078
        """
        responses, shocks = shock_responses([self.economy.solve(self.params)], SERIES, horizon)
        index = pd.RangeIndex(horizon + 1, name="period")
        columns = pd.MultiIndex.from_product([shocks, SERIES], names=["shock", "series"])
        return pd.DataFrame(responses[0].reshape(len(index), -1), index, columns)

    def _filter(
        self, data: Any, observed: Sequence[str], decision_frequency: str | None
    ) -> tuple[TableFilter, Array]:
        table = data if isinstance(data, Data) else read_data(data)
        frequency = decision_frequency or self._decision_frequency
        return filter_at(self.economy, self.params, table, frequency, observed)

    def __str__(self) -> str:
        values = self.to_frame()["value"]
        width = max(9, 1 + max(map(len, values.index)))
        lines = (f"{name:<{width}}{value: .7g}" for name, value in values.items())
        return "\n".join([self._given(), *lines])

    def _given(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self.params.items())
        return f"{values}\n{self.economy.remark}".strip()

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(text)}</p>" for text in [self._given(), *self.warnings])
        return f"<div>{lines}{self.to_frame().to_html(float_format='{:.7g}'.format)}</div>"


def solve(
    params: Parameters = None,
    /,
    *,
    economy: str | BaseEconomy | None = None,
    assets: Assets = None,
    **changes: float,
) -> Solution:
    """Solve an economy at its calibration, with any changes.

    Args:
        params: Changes to the economy's calibration; or an
            `Estimate` or a `Fit`, for its economy at its classical estimate.
        economy: `bansal-yaron` (the default), `bansal-kiku-yaron`, `valuation-risk`,
            `valuation-risk-original`, `habit`, `time-varying-disasters`, or an `Economy`.
        assets: Portfolios to price beside the market. In an economy that ships, `value` adds the
            parameters `mu_d_value`, `phi_value`, `pi_value`, `phi_d_value` and `corr_value`. By
            default they are those for which your own economy has an equation, such as `value_gd`.
        **changes: Further changes, as keywords.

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
    chosen = calibration_of(params, economy, changes=changes, assets=assets)
    economy = chosen.economy
    values = chosen.values
    equilibrium = economy.solve(values)
    if (linear := equilibrium.log_linear) is None:
        numbers = _means(economy, values)
        loadings: dict[str, dict[str, float]] = {}
    else:
        numbers, loadings = _coefficients(linear, equilibrium)
    equilibrium.require_portfolios()
    priced = {
        asset: {"zm_bar": claim.mean, "kappa0": claim.kappa0, "kappa1": claim.kappa1}
        for asset, claim in equilibrium.portfolios.items()
        if claim is not None
    }
    return Solution(
        values,
        **numbers,
        warnings=chosen.warnings + equilibrium.warnings,
        loadings=loadings,
        economy=economy,
        assets=priced,
        _decision_frequency=chosen.decision_frequency,
    )


def _means(economy: BaseEconomy, values: Mapping[str, float]) -> dict[str, float]:
    """The numbers of a `Solution` that is not log-linear."""
    means = implied_moments(economy, values, Timing(pd_basis="period"))["mean"]
    lacking = {f.name: np.nan for f in fields(Solution) if f.type is float}
    return lacking | {"zm_bar": float(means["zm"]), "mean_rf": float(means["rf"])}


def _coefficients(
    linear: LogLinear, equilibrium: Equilibrium
) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
    """The numbers of a `Solution`, and its `loadings`."""
    wealth = linear.wealth
    market = linear.market
    kernel = linear.kernel
    assert wealth is not None and market is not None and kernel is not None
    slopes = {"z": linear.wealth_loadings, "zm": linear.price_loadings, "rf": kernel.H[1]}
    for asset, claim in equilibrium.portfolios.items():
        if claim is not None:
            slopes[series_of(asset, "zm")] = claim.on_states / claim.kappa1
    loadings = {
        state: {name: float(slope[j]) + 0.0 for name, slope in slopes.items()}
        for j, state in enumerate(linear.states)
    }
    means = {"z": wealth.mean, "zm": market.mean, "rf": float(kernel.d[1])}
    numbers = {"z_bar": wealth.mean, "zm_bar": market.mean, "mean_rf": means["rf"]}
    for suffix, claim in (("", wealth), ("_m", market)):
        numbers |= {f"kappa0{suffix}": claim.kappa0, f"kappa1{suffix}": claim.kappa1}
    for name, suffix in _SUFFIXES.items():
        A1, A2 = (loadings[state][name] if state in loadings else 0.0 for state in ("x", "v"))
        A0 = means[name] - A2 * linear.variance_mean("v")
        numbers |= {f"A0{suffix}": A0, f"A1{suffix}": A1, f"A2{suffix}": A2}
    return numbers, loadings


def timed_at(economy: BaseEconomy, values: Mapping[str, float], timing: Timing) -> TimedEconomy:
    """The economy for the moments at `values`, with a long simulation if it has no exact ones."""
    engine = SimulatedEngine(
        economy, timing, _PERIODS // timing.per_row, _PERIODS, (0,), tuple(ERRORS)
    )
    return TimedEconomy(economy, tuple(values), timing, engine=engine)


def implied_moments(
    economy: BaseEconomy, values: Mapping[str, float], timing: Timing, *, returns: str = EXCESS
) -> pd.DataFrame:
    """The population `mean` and `sd` of a table's columns; its `returns` are `rm-rf` or `rm`."""
    equilibrium = economy.solve(values)
    columns: tuple[str, ...] = (*GROWTH, returns, "rf", "zm") if equilibrium.priced else GROWTH
    for asset in (x for x, claim in equilibrium.portfolios.items() if claim is not None):
        columns += tuple(series_of(asset, kind) for kind in ("gd", returns, "zm"))
    timed = timed_at(economy, values, timing)
    p = np.array(list(values.values()), dtype=float)
    means = timed.features(Features(timing, columns))(p[None])[0]
    variances = timed.autocovariances(p, [(name, name) for name in columns], np.zeros(1, int))
    sds = np.sqrt(np.maximum(np.concatenate(variances), 0))
    return pd.DataFrame({"mean": means, "sd": sds}, list(columns))
