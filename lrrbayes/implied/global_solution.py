"""The global solution, for people."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.data.observables import Timing
from lrrbayes.economies import tables
from lrrbayes.economies.base import BaseEconomy, Equilibrium
from lrrbayes.economies.projection.outcome import SOLVED, Outcome
from lrrbayes.economies.projection.prices import GlobalEquilibrium
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.errors import SettingsError, require_count, require_known
from lrrbayes.implied.calibration import Parameters, calibration_of
from lrrbayes.moments.statistics import named_series

_MEANS = ("mean_wc", "z_bar", "zm_bar", "mean_rf")


@dataclass(frozen=True, eq=False, repr=False)
class GlobalSolution:
    """The result of `solve_global`, at the decision frequency.

    Attributes:
        params: Every parameter's value.
        status: `solved`, `no utility`, `no price` (of dividends) or `not converged`. Unless it is
            `solved` the means are NaN, `warnings` says why, and `at` and `moments` raise that.
        existence: Borovicka and Stachurski's test value; utility exists if it is below one.
        mean_wc: The mean wealth-consumption ratio, wealth being net of the period's consumption.
        z_bar, zm_bar, mean_rf: The means of its log, of the log ratio of price to one period's
            dividend, and of the log risk-free rate.
        euler_errors: The largest `|E[M R] - 1|` of `wealth`, `dividends` and the `bill`, over
            500 likely states.
        degrees: Of the polynomials, by state.
        warnings: What to distrust.
    """

    params: dict[str, float]
    status: str
    existence: float
    mean_wc: float
    z_bar: float
    zm_bar: float
    mean_rf: float
    euler_errors: dict[str, float]
    degrees: dict[str, int]
    warnings: list[str]
    _approximate: Equilibrium = field(kw_only=True)
    _outcome: Outcome = field(kw_only=True)
    _decision_frequency: str = field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def at(self, **states: Any) -> pd.DataFrame:
        """Prices at some values of the states.

        Args:
            **states: A number or an array by name, as `x=[-0.002, 0, 0.002]`; the others are at
                zero.

        Returns:
            The log ratios `z` and `zm`, and `rf`. A state outside the range that was solved for
            gives NaN.
        """
        prices = self._outcome.require_prices()
        require_known("moving state", states, self.degrees)
        try:
            given = (np.ravel(np.asarray(states.get(k, 0), float)) for k in self.degrees)
            points = np.column_stack(np.broadcast_arrays(np.zeros(1), *given))[:, 1:]
        except (TypeError, ValueError):
            raise SettingsError("give each state a number, or arrays of one length") from None
        low, high = prices.grid.box
        inside = ((low <= points) & (points <= high)).all(axis=1)
        values = np.where(inside, prices.at(np.clip(points, low, high)), np.nan)
        columns = [*self.degrees, "z", "zm", "rf"]
        return pd.DataFrame(np.column_stack([points, values.T]), columns=columns)

    def moments(
        self,
        frequency: str = "monthly",
        *,
        decision_frequency: str | None = None,
        pd_basis: str = "annual",
        dividends: str = "flow",
        periods: int = 1_200_000,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """The simulated moments of the series in a table with these conventions.

        Args:
            frequency: The period of the table's rows.
            decision_frequency: The period to which the parameters refer; by default a month, or
                that of the estimate that was solved.
            pd_basis: Whether `zm` divides by a year's dividends (`annual`) or the `period`'s.
            dividends: Whether `gd` is the growth of the period's `flow` or of a `trailing` year's
                sum.
            periods: How many decision periods to simulate.
            seed: The same seed gives the same result.

        Returns:
            The `mean` and `sd`, by series. The columns `log-linear mean` and `log-linear sd` are
            from the same shocks, so their gaps to the first two are far more precise than either.
        """
        exact = GlobalEquilibrium(self._approximate, self._outcome.require_prices())
        timing = Timing(
            decision_frequency or self._decision_frequency, frequency, pd_basis, dividends
        )
        rows = require_count("periods", periods, 100, tables.MAX_DECISION_PERIODS) // timing.per_row
        shocks = tables.settled_shocks(exact, rows, timing, tables.generator_of(seed))
        columns: dict[str, pd.Series] = {}
        for prefix, equilibrium in (("", exact), ("log-linear ", self._approximate)):
            table = tables.simulate_table(equilibrium, shocks, rows, timing)
            frame = pd.DataFrame(named_series(table.columns))
            columns |= {f"{prefix}mean": frame.mean(), f"{prefix}sd": frame.std()}
        return pd.DataFrame(columns).loc[columns["mean"].index]

    def __repr__(self) -> str:
        lines = [f"Global solution: {self.status}", f"{'existence':<10}{self.existence: .10g}"]
        lines += [
            f"{name:<10}{getattr(self, name): .7g}" for name in _MEANS if self.status == SOLVED
        ]
        if self.euler_errors:
            errors = ", ".join(f"{name} {x:.1e}" for name, x in self.euler_errors.items())
            lines.append(f"Largest Euler errors: {errors}")
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])


def solve_global(
    params: Parameters = None,
    /,
    *,
    economy: str | BaseEconomy | None = None,
    **changes: float,
) -> GlobalSolution:
    """Solve a long-run risk economy of up to three states without linearising it.

    Args:
        params: Changes to the economy's calibration; or an
            `Estimate` or a `Fit`, for its economy at its classical estimate.
        economy: `bansal-yaron` (the default), `bansal-kiku-yaron`, `valuation-risk`,
            `valuation-risk-original`, or an `Economy`.
        **changes: The same, as keywords.

    Returns:
        The solution. Where there is none, its `status` says why.

    Examples:
        >>> import lrrbayes as lb
        >>> solved = lb.solve_global(psi=1, delta=0.998)
        >>> solved.status, round(solved.mean_wc, 6)
        ('solved', 499.0)
    """
    chosen = calibration_of(params, economy, changes=changes)
    economy = chosen.economy.only(())
    values = chosen.values
    approximate = economy.at(values)
    outcome = solve_globally(approximate)
    means = dict.fromkeys(_MEANS, math.nan)
    degrees = {}
    if (prices := outcome.prices) is not None:
        states, weights = prices.stationary()
        z, zm, rf = prices.at(states)
        means = {k: float(weights @ x) for k, x in zip(_MEANS, (np.exp(z), z, zm, rf), strict=True)}
        sizes = zip(prices.law.index, prices.grid.shape, strict=True)
        degrees = {approximate.states[j]: size - 1 for j, size in sizes}
    return GlobalSolution(
        values,
        outcome.status,
        outcome.existence,
        **means,
        euler_errors=outcome.euler_errors,
        degrees=degrees,
        warnings=outcome.warnings + chosen.warnings,
        _decision_frequency=chosen.decision_frequency,
        _approximate=approximate,
        _outcome=outcome,
    )
