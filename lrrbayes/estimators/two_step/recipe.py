"""From an economy and a choice of moments to the two steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import all_tagged
from lrrbayes.data.observables import Timing
from lrrbayes.data.table import REALISED, SERIES, Data
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.structure import GROWTH
from lrrbayes.economies.catalogue import DEFAULT, ECONOMIES
from lrrbayes.economies.parameters import (
    MEASUREMENT_ERROR,
    PREFERENCES,
    standard_parameters,
    yearly,
)
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.estimators.two_step.exhibits import exhibits, review
from lrrbayes.estimators.two_step.guesses import macro_guesses, preference_guesses
from lrrbayes.estimators.two_step.headlines import headlines, labels
from lrrbayes.estimators.two_step.kalman import likelihood_step
from lrrbayes.implied.implications import fitted_implications
from lrrbayes.implied.simulation import TableSimulator
from lrrbayes.moments import financial
from lrrbayes.moments.moment_set import MomentSet, Simulator, make_step
from lrrbayes.moments.prices import PAIRING_LAGS
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.two_state import two_state_moments
from lrrbayes.problem import Options, Parameter, Problem, Step
from lrrbayes.problem.problem import Builder

MIN_ROWS = 30
TWO_STATE = "two-state"


@dataclass(frozen=True, kw_only=True)
class Recipe(Builder):
    """What `gmm-smm` and `indirect` share.

    Attributes:
        macro: Makes step one's moment sets from growth; None for the Kalman likelihood.
        sees_volatility: Whether those moments say anything about changing volatility.
        financial_moments: The name of step two's set; None to choose by the number of states.
        one_state_moments: That choice for one state.
        bias_correction: Whether expectations are those in samples of the data's length.
        pairing: A key of `PAIRING_LAGS`.
        caution: What is known to go wrong with step one's moments, if anything.
    """

    economy: Economy
    decision_frequency: str
    engine: str
    simulation_length: int | None
    simulation_seed: int
    fixed_shocks: bool
    macro: Callable[[Array, TimedEconomy], list[MomentSet]] | None
    sees_volatility: bool
    financial_moments: str | None
    one_state_moments: str
    bias_correction: bool
    approximation_error: float
    pairing: str
    managed_portfolio: bool = False
    prediction_moments: bool = False
    caution: str = ""

    def problem(self, data: Data) -> Problem:
        """The problem that these steps make."""
        economy, structure = self.economy, self.economy.structure
        if self.fixed_shocks and self.engine != "simulated":
            raise SettingsError("the exact engine draws no shocks to fix; add engine='simulated'")
        for state in structure.states:
            if parents := structure.parents(state):
                raise SettingsError(
                    f"the state {state!r} follows {parents[0]!r}, but these estimators need each "
                    f"state to follow its own past alone; subtract a multiple of {parents[0]!r} "
                    "from it"
                )
        return Problem(
            data,
            self,
            simulate=TableSimulator(economy, self.decision_frequency),
            derived=partial(_derived, economy, Timing.of(data, self.decision_frequency).per_year),
            review=self._review,
            exhibits=partial(exhibits, economy, self.decision_frequency),
            implications=partial(fitted_implications, economy, self.decision_frequency),
            calibration=economy.values,
            labels=labels(economy),
            headlines=headlines(economy),
        )

    def _review(self, values: Mapping[str, float], data: Data) -> list[str]:
        cautions = [self.caution] if self.caution else []
        biased = self.engine == "simulated" or not self.bias_correction
        if biased and not self.approximation_error and self.financial_moments != "none":
            cautions.append(
                "With approximation_error=0 the price moments are nearly collinear, so a small "
                "bias or simulation error counts as misfit: the J test rejects a true model up to "
                "four or five times as often as it should."
            )
        return review(self.economy, values, data) + all_tagged("uncalibrated", cautions)

    def _held(self, options: Options) -> dict[str, float]:
        """The values of the parameters that are not estimated."""
        default = {p.name: p.fixed for p in self.economy.parameters().values()}
        held = {k: x for k, x in default.items() if x is not None and k not in options.free}
        return held | dict(options.fixed)

    def _zeros(self, options: Options) -> frozenset[str]:
        return frozenset(name for name, value in self._held(options).items() if value == 0)

    def _left_to_prices(self, options: Options) -> list[str]:
        """The parameters, preferences apart, that step one's moments cannot see."""
        structure, names = self.economy.structure, self.economy.names[: -len(PREFERENCES)]
        seen = structure.parameters_of([*GROWTH, *structure.growth_states], slopes=False)
        laws = [*GROWTH, *structure.growth_states, *structure.volatility_states]
        volatility = structure.parameters_of(laws) - seen
        fixed = volatility <= set(self._held(options))
        if fixed or self.sees_volatility or self.financial_moments == "none":
            seen |= volatility
        return [name for name in names if name not in seen]

    def _financial_set(self, options: Options) -> str:
        if self.financial_moments is not None:
            return self.financial_moments
        structure, zeros = self.economy.structure, self._zeros(options)
        moving = [state for state in structure.states if structure.moves(state, zeros)]
        # Bansal and Yaron's economy has the papers' moments, unless prices estimate its volatility.
        papers = self.economy == ECONOMIES[DEFAULT] and not self._left_to_prices(options)
        return self.one_state_moments if papers or len(moving) < 2 else TWO_STATE

    def settings(self, options: Options) -> Mapping[str, Any]:
        shipped = self.economy in ECONOMIES.values()
        name = self.economy.name if shipped else repr(self.economy)
        return {"economy": name, "financial_moments": self._financial_set(options)}

    def _parameters(self, options: Options, per_year: int) -> tuple[list[Parameter], ...]:
        """Those of step one, and those of step two."""
        known, later = self.economy.parameters(per_year), self._left_to_prices(options)
        second = [known.pop(name) for name in (*later, *PREFERENCES)]
        named = (options.fixed, options.free, options.bounds, options.priors, options.start)
        if any(MEASUREMENT_ERROR in names for names in named):
            known[MEASUREMENT_ERROR] = standard_parameters(per_year)[MEASUREMENT_ERROR]
        return list(known.values()), second

    def steps(self, data: Data, options: Options) -> list[Step]:
        timing, chosen = Timing.of(data, self.decision_frequency), self._financial_set(options)
        series = _series(data, chosen != "none")
        macro, later = self._parameters(options, timing.per_year)
        names = tuple(p.name for p in macro)
        economy = TimedEconomy(self.economy.structure, names, timing, self._zeros(options))
        growth, simulator = series[:2], None
        if self.engine == "simulated":
            simulator = Simulator(
                economy, series, self.simulation_length, self.simulation_seed, self.fixed_shocks
            )
        if self.macro is None:
            first = likelihood_step(data, economy, macro)
        else:
            sets = self.macro(growth, economy)
            guesses = partial(macro_guesses, growth, economy)
            first = make_step("macro", macro, economy, sets, growth, simulator, guesses=guesses)
        if chosen == "none":
            return [first]
        economy = replace(economy, names=(*names, *(p.name for p in later)))
        others, held = later[: -len(PREFERENCES)], self._held(options)
        settings: dict[str, Any] = {"guesses": preference_guesses(series, economy, others, held)}
        settings |= {"weighting": "balanced", "prewhiten": True}
        sets = self._financial_sets(chosen, series, economy)
        second = make_step("preferences", later, economy, sets, series, simulator, **settings)
        return [first, second]

    def _financial_sets(self, chosen: str, series: Array, economy: TimedEconomy) -> list[MomentSet]:
        error = self.approximation_error
        if chosen == TWO_STATE:
            if self.pairing != "known":
                raise SettingsError(
                    "the two-state moments pair rf with the zm known when it was set; leave "
                    "pairing out, or name one of the papers' sets in financial_moments"
                )
            return [two_state_moments(series, economy, self.bias_correction, error)]
        names: Sequence[str] = financial.SETS[chosen]
        names = (*names, financial.MANAGED) if self.managed_portfolio else names
        same_length, lag = self.bias_correction, PAIRING_LAGS[self.pairing]
        sets = [financial.financial_moments(series, economy, names, same_length, error, lag)]
        return [*sets, financial.prediction_moments(series)] if self.prediction_moments else sets


def _series(data: Data, with_prices: bool) -> Array:
    """The columns that the steps use, as rows."""
    if len(data) < MIN_ROWS:
        raise DataError(f"the sample is too short: {len(data)} rows, and {MIN_ROWS} are needed")
    absent = [name for name in SERIES[2:] if name not in data.frame]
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
    series = np.ascontiguousarray(data.columns(*SERIES[: 5 if with_prices else 2]).T)
    for name, values in zip(SERIES, series, strict=False):
        if np.ptp(values) == 0:
            raise DataError(f"column {name!r} is constant, so its moments say nothing")
    return series


def _derived(economy: Economy, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
    return yearly(per_year, {name: x for name, x in values.items() if economy.is_standard(name)})
