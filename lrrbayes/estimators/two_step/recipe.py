"""From an economy and a choice of moments to the two steps."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import all_tagged, tagged
from lrrbayes.data.assets import series_of
from lrrbayes.data.gaps import has_gaps
from lrrbayes.data.observables import GROWTH, PRICES, Columns, Timing
from lrrbayes.data.table import REALISED, Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.economies.measurement import ERROR_NAMES, error_parameter
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.estimators.economy_problem import (
    MIN_ROWS,
    EconomyBuilder,
    Frequency,
    held_values,
    is_named,
    measurement_warnings,
    require_stationary,
)
from lrrbayes.estimators.guesses import macro_guesses, price_guesses
from lrrbayes.estimators.likelihood.methods import likelihood
from lrrbayes.estimators.portfolios import dividend_steps, table_columns
from lrrbayes.estimators.two_step.exhibits import exhibits
from lrrbayes.estimators.two_step.kalman import likelihood_step
from lrrbayes.implied.filtering import TableFilter
from lrrbayes.moments import financial, two_state
from lrrbayes.moments.moment_set import MomentSet, make_step
from lrrbayes.moments.portfolios import price_moments
from lrrbayes.moments.prices import PAIRING_LAGS
from lrrbayes.moments.simulated import SimulatedEngine
from lrrbayes.moments.table_covariance import with_table_covariance
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Exhibit, Options, Parameter, Problem, Step
from lrrbayes.problem.implications import FittedModel, Implications
from lrrbayes.problem.simulated import table_key

TWO_STATE = "two-state"


@dataclass(frozen=True, kw_only=True)
class Recipe(EconomyBuilder):
    """What `gmm-smm` and `indirect` share.

    Attributes:
        engine: `exact` or `simulated`; None for the first if the economy offers it.
        macro: Makes step one's moment sets from growth; None for the Kalman likelihood.
        sees_volatility: Whether those moments say anything about changing volatility.
        financial_moments: The name of step two's set; None to choose by the number of states.
        one_state_moments: That choice for one state.
        bias_correction: Whether expectations are those in samples of the data's length.
        pairing: A key of `PAIRING_LAGS`.
        caution: What is known to go wrong with step one's moments, if anything.
        fits_portfolios: Whether portfolios' prices are among step two's moments.
    """

    engine: str | None
    simulation_length: int | None
    simulation_seed: int
    fixed_shocks: bool
    macro: Callable[[Columns, TimedEconomy], list[MomentSet]] | None
    sees_volatility: bool
    financial_moments: str | None
    one_state_moments: str
    bias_correction: bool
    approximation_error: float
    pairing: str
    managed_portfolio: bool = False
    prediction_moments: bool = False
    caution: str = ""
    fits_portfolios: bool = False

    @property
    def _engine(self) -> str:
        exact = self.economy.autocovariances(self.economy.names) is not None
        return self.engine or ("exact" if exact else "simulated")

    def problem(self, data: Data) -> Problem:
        """The problem that these steps make."""
        if self.fixed_shocks and self._engine != "simulated":
            raise SettingsError("the exact engine draws no shocks to fix; add engine='simulated'")
        if self.fits_portfolios and self.financial_moments == "none":
            raise SettingsError("asset_prices='fitted' needs the financial moments; leave one out")
        problem = super().problem(data)
        if "rf" in data.frame and data.frame["rf"].min() == data.frame["rf"].max():
            # A constant rate leaves no doubt about a parameter that makes it so at zero.
            still = [x for x in self.economy.names if "rf" in self.economy.constant_series({x: 0})]
            return problem.with_options(fixed=dict.fromkeys(still[:1], 0.0))
        return problem

    def exhibits(self, values: Mapping[str, float], data: Data) -> list[Exhibit]:
        of_portfolios = set(self.economy.names) - set(self.market.names)
        own = {name: value for name, value in values.items() if name not in of_portfolios}
        return exhibits(self.market, self.decision_frequency, own, data)

    def review(self, values: Mapping[str, float], data: Data) -> list[str]:
        cautions = [self.caution] if self.caution else []
        biased = self._engine == "simulated" or not self.bias_correction
        if biased and not self.approximation_error and self.financial_moments != "none":
            cautions.append(
                "With approximation_error=0 the price moments are nearly collinear, so a small "
                "bias or simulation error counts as misfit: the J test rejects a true model up to "
                "four or five times as often as it should."
            )
        years = len(data) / data.periods_per_year
        notes = self.economy.solve(values).review(years) + all_tagged("uncalibrated", cautions)
        return notes + measurement_warnings(self.economy, values, data)

    def implications(self, fitted: FittedModel) -> Implications:
        """Any economy's tables; with a posterior, the states and impulse responses too."""
        usual = super().implications(fitted)
        dynamics = []
        if len(fitted.draws):
            # Not every economy has them, and the fit's own methods say why.
            with suppress(SettingsError):
                dynamics = self.dynamics(fitted, {}).chief_exhibits()
        return Implications(usual.exhibits + dynamics, usual.warnings)

    def compile_exhibits(self, problem: Problem, theta: Array) -> None:
        """The smoother's, on growth alone, which needs no prices to exist at `theta`."""
        names = tuple(p.name for p in problem.parameters)
        table_filter = TableFilter(
            self.market, problem.data, self.decision_frequency, names, GROWTH
        )
        table_filter.log_densities(theta[None])
        table_filter.smooth(theta)

    def by_likelihood(self, problem: Problem) -> Problem | None:
        market = self.market
        if market.linear_systems(market.names, GROWTH + PRICES) is None:
            return None
        period = cast(Frequency, self.decision_frequency)
        full = likelihood(problem.data, economy=market, decision_frequency=period)
        known = {*market.names, *ERROR_NAMES}
        options = problem.options
        kept: dict[str, Any] = {
            key: {name: x for name, x in getattr(options, key).items() if name in known}
            for key in ("fixed", "bounds", "priors")
        }
        return full.with_options(free=[name for name in options.free if name in known], **kept)

    def _held(self, options: Options) -> dict[str, float]:
        return held_values(self.economy.parameters().values(), options)

    def _zeros(self, options: Options) -> frozenset[str]:
        return frozenset(name for name, value in self._held(options).items() if value == 0)

    def _left_to_prices(self, options: Options) -> list[str]:
        """The parameters, preferences apart, that step one's moments cannot see."""
        economy = self.market
        seen = economy.growth_parameters(volatility=False)
        volatility = economy.growth_parameters(volatility=True) - seen
        fixed = volatility <= set(self._held(options))
        if fixed or self.sees_volatility or self.financial_moments == "none":
            seen |= volatility
        return [name for name in economy.names if name not in {*seen, *economy.preferences}]

    def _financial_set(self, options: Options) -> str:
        if self.financial_moments is not None:
            return self.financial_moments
        # Bansal and Yaron's economy has the papers' moments, unless prices estimate its volatility.
        papers = self.market == ECONOMIES[DEFAULT] and not self._left_to_prices(options)
        one_state = papers or self.market.has_one_state(self._zeros(options))
        return self.one_state_moments if one_state else TWO_STATE

    def undefined_moments(self, options: Options) -> tuple[str, ...]:
        """The financial moments that the economy cannot produce at all, which step two omits."""
        chosen = self._financial_set(options)
        source = two_state if chosen == TWO_STATE else financial
        names = two_state.NAMES if chosen == TWO_STATE else financial.SETS.get(chosen, ())
        constant = self.economy.constant_series(self._held(options))
        lacking = {name for series in constant for name in source.OF_VARIATION.get(series, ())}
        return tuple(name for name in names if name in lacking)

    def warnings(self, data: Data, options: Options) -> list[str]:
        notes = all_tagged("settings", [self.economy.remark] if self.economy.remark else [])
        if not (undefined := self.undefined_moments(options)):
            return notes
        constant = " and ".join(sorted(self.economy.constant_series(self._held(options))))
        text = (
            f"With the parameters that are held, {constant} never moves in this economy, so it "
            f"cannot produce these moments at all: {'; '.join(undefined)}. They are left out, and "
            "the tests do not count them against it."
        )
        return [*notes, tagged("settings", text)]

    def with_table_covariance(self) -> "Recipe":
        # The covariances of the financial moments are the table's already.
        return replace(self, macro=self.macro and partial(_sets_from_table, self.macro))

    def remaining(self, options: Options) -> Options:
        undefined = self.undefined_moments(options)
        return replace(options, drop=[name for name in options.drop if name not in undefined])

    def settings(self, options: Options) -> Mapping[str, Any]:
        own = {"engine": self._engine, "financial_moments": self._financial_set(options)}
        return {**super().settings(options), **own}

    def _parameters(self, options: Options, timing: Timing) -> tuple[list[Parameter], ...]:
        """Those of step one, and those of step two."""
        known = self.market.parameters(timing.per_year)
        later = (*self._left_to_prices(options), *self.economy.preferences)
        second = [known.pop(name) for name in later]
        if is_named((error := error_parameter("g", timing.frequency)).name, options):
            known[error.name] = error
        return list(known.values()), second

    def _timed(
        self, economy: BaseEconomy, g: Array, timing: Timing, options: Options
    ) -> TimedEconomy:
        """The economy with its engine, before any step has named its parameters."""
        engine = None
        if self._engine == "simulated":
            # Unless they are fixed, each table has its own shocks, so replications show the noise.
            key = 0 if self.fixed_shocks else table_key(np.diff(g[:200]) > 0)
            seed = (self.simulation_seed, key)
            engine = SimulatedEngine(economy, timing, len(g), self.simulation_length, seed)
        return TimedEconomy(economy, (), timing, self._zeros(options), engine)

    def steps(self, data: Data, options: Options) -> list[Step]:
        """Portfolios' steps come last, unless the preferences are fitted to their prices."""
        timing = Timing.of(data, self.decision_frequency)
        chosen = self._financial_set(options)
        # Only the two-state moments have a scale for a rate that never moves.
        constant = self.economy.constant_series(self._held(options)) if chosen == TWO_STATE else ()
        columns = _columns(data, chosen != "none", constant)
        macro, later = self._parameters(options, timing)
        require_stationary(self.market, macro + later if chosen != "none" else macro, options)
        names = tuple(p.name for p in macro)
        market = self._timed(self.market, columns["g"], timing, options)
        whole = self._timed(self.economy, columns["g"], timing, options)
        economy = replace(market, names=names)
        if self.macro is None:
            first = likelihood_step(data, economy, macro)
        else:
            if has_gaps(data, GROWTH):
                raise DataError(
                    "g or gd has gaps, which these moments cannot take; use the method gmm-smm "
                    "with macro_moments='kalman', or the method likelihood"
                )
            sets = self.macro(columns, economy)
            starts = macro_guesses(columns, names, timing)
            first = make_step("macro", macro, economy, sets, columns, guesses=lambda _: starts)
        if chosen == "none":
            return [first, *dividend_steps(data, whole, [first])]
        steps = [first]
        fitted = self.economy.assets if self.fits_portfolios else ()
        if fitted:
            steps += dividend_steps(data, whole, steps)
            columns = {
                **columns,
                **table_columns(data, [*fitted, *(series_of(x, "zm") for x in fitted)]),
            }
        names = tuple(p.name for step in steps for p in step.parameters)
        economy = replace(whole if fitted else market, names=(*names, *(p.name for p in later)))
        sets = self._financial_sets(chosen, columns, economy)
        if fitted:
            sets.append(price_moments(columns, economy, fitted, self.approximation_error))
        mean_rf = float(np.nanmean(columns["rf"]))
        second = make_step(
            "preferences",
            later,
            economy,
            sets,
            columns,
            guesses=price_guesses(self.market, names, later, self._held(options), mean_rf, timing),
            weighting="balanced",
            prewhiten=True,
        )
        steps.append(second.without(self.undefined_moments(options)))
        return steps if fitted else steps + dividend_steps(data, whole, steps)

    def _financial_sets(
        self, chosen: str, columns: Columns, economy: TimedEconomy
    ) -> list[MomentSet]:
        error = self.approximation_error
        if chosen == TWO_STATE:
            if self.pairing != "known":
                raise SettingsError(
                    "the two-state moments pair rf with the zm known when it was set; leave "
                    "pairing out, or name one of the papers' sets in financial_moments"
                )
            return [two_state.two_state_moments(columns, economy, self.bias_correction, error)]
        names: Sequence[str] = financial.SETS[chosen]
        names = (*names, financial.MANAGED) if self.managed_portfolio else names
        lag = PAIRING_LAGS[self.pairing]
        sets = [
            financial.financial_moments(columns, economy, names, self.bias_correction, error, lag)
        ]
        return [*sets, financial.prediction_moments(columns)] if self.prediction_moments else sets


def _sets_from_table(
    macro: Callable[[Columns, TimedEconomy], list[MomentSet]],
    columns: Columns,
    economy: TimedEconomy,
) -> list[MomentSet]:
    return [with_table_covariance(moments, columns) for moments in macro(columns, economy)]


def _columns(data: Data, with_prices: bool, constant: Collection[str]) -> Columns:
    """The columns that the steps use, with NaN in their gaps. Some may be `constant`."""
    if data.parts:
        raise DataError(
            "the table joins several frequencies, which only the method likelihood can take; use "
            "that, or one of the table's parts"
        )
    if len(data) < MIN_ROWS:
        raise DataError(f"the sample is too short: {len(data)} rows, and {MIN_ROWS} are needed")
    absent = [name for name in PRICES if name not in data.frame]
    if with_prices and absent:
        raise DataError(
            Message(
                f"the table lacks {', '.join(absent)}; add or name them (",
                Option("columns", {"rm": "HEADER"}),
                "), or estimate the macro step alone with the option financial_moments='none'",
            )
        )
    if with_prices and data.risk_free == REALISED:
        raise DataError(
            Message(
                "this table's rf is the realised real return on bills, whose inflation surprises "
                "the model's rate lacks; leave out ",
                Option("risk_free", REALISED),
                " for a bundled or built table, put a forecast of rf in your own "
                "(docs/data.md), or set financial_moments='none'",
            )
        )
    names = GROWTH + PRICES if with_prices else GROWTH
    data.require_columns(*names)
    columns = {name: data.frame[name].to_numpy(float, copy=True) for name in names}
    for name, values in columns.items():
        if (known := values[~np.isnan(values)]).size < MIN_ROWS:
            raise DataError(f"column {name!r} has {known.size} values, and {MIN_ROWS} are needed")
        if np.ptp(known) == 0 and name not in constant:
            raise DataError(f"column {name!r} is constant, so its moments say nothing")
    return columns
