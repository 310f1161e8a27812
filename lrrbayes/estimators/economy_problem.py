"""What the estimators of an economy share: its problem, and its report's labels and headlines."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import is_shipped
from lrrbayes.economies.measurement import error_name
from lrrbayes.economies.parameters import HEADLINES, yearly
from lrrbayes.errors import NoSolutionError, SettingsError
from lrrbayes.estimators.portfolios import PRICING_ERRORS, pricing_errors
from lrrbayes.implied.dynamics import Dynamics
from lrrbayes.implied.implications import fitted_implications
from lrrbayes.implied.labels import labels_of
from lrrbayes.implied.portfolios import PREMIA, portfolio_implications
from lrrbayes.implied.predictive import MOMENTS, PREMIUM
from lrrbayes.implied.simulation import TableSimulator
from lrrbayes.problem import Exhibit, Options, Parameter, Problem, Step
from lrrbayes.problem.builder import Builder
from lrrbayes.problem.implications import FittedModel, Implications

Frequency = Literal["monthly", "quarterly", "annual"]

# The fewest rows; they give five bands of frequencies.
MIN_ROWS = 30
# Normal scores of the priors at which an economy is tried before it is estimated.
_TRIAL_SCORES = (0.0, -1.0, 1.0, -3.0, 3.0)
# The standard errors below zero at which an autocorrelation is not put down to chance.
_REVERSAL = 3
MEANS = "Means and standard deviations"


def _headlines(economy: BaseEconomy) -> dict[str, list[str]]:
    """A problem's `headlines`. A user's own parameters stand apart, whatever their names."""
    own = [name for name in economy.names if not economy.is_standard(name)]
    standard = {title: [x for x in names if x not in own] for title, names in HEADLINES.items()}
    portfolios = {"Portfolios": [PREMIA], "Pricing errors": [PRICING_ERRORS.capitalize()]}
    return standard | {
        "The economy's own parameters": [*own, *economy.labels],
        "The equity premium": [PREMIUM],
        **(portfolios if economy.assets else {}),
        "The usual moments": [MOMENTS, MEANS],
    }


def _derived(economy: BaseEconomy, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
    standard = {name: x for name, x in values.items() if economy.is_standard(name)}
    return yearly(per_year, standard) | economy.derived(per_year, values)


@dataclass(frozen=True, kw_only=True)
class EconomyBuilder(Builder):
    """Makes the steps that estimate an economy whose period is `decision_frequency`."""

    economy: BaseEconomy
    decision_frequency: str

    @cached_property
    def market(self) -> BaseEconomy:
        """The economy without its portfolios."""
        return self.economy.only(())

    def problem(self, data: Data) -> Problem:
        """The problem that these steps make."""
        per_year = Timing.of(data, self.decision_frequency).per_year
        return Problem(
            data,
            self,
            simulate=TableSimulator(self.economy, self.decision_frequency),
            derived=partial(_derived, self.economy, per_year),
            review=self.review,
            exhibits=self.exhibits,
            implications=self.implications,
            calibration=self.economy.values,
            labels=labels_of(self.economy),
            headlines=_headlines(self.economy),
        )

    @abstractmethod
    def review(self, values: Mapping[str, float], data: Data) -> list[str]:
        """The problem's `review`."""

    @abstractmethod
    def exhibits(self, values: Mapping[str, float], data: Data) -> list[Exhibit]:
        """The problem's `exhibits`."""

    def implications(self, fitted: FittedModel) -> Implications:
        """The problem's `implications`."""
        usual = fitted_implications(self.market, self.decision_frequency, fitted)
        more = portfolio_implications(self.economy, self.decision_frequency, fitted)
        return Implications(more.exhibits + usual.exhibits, more.warnings + usual.warnings)

    def predictions(self, data: Data, values: Mapping[str, float]) -> Step | None:
        if not self.economy.assets:
            return None
        return pricing_errors(self.economy, self.decision_frequency, values, data)

    def why_unsolved(self, values: Mapping[str, float]) -> str:
        try:
            if self.economy.assets:
                self.economy.solve(values).require_portfolios()
        except (NoSolutionError, SettingsError) as error:
            return str(error)
        return ""

    def dynamics(self, fitted: FittedModel, errors: Mapping[str, float]) -> Dynamics:
        """A fit's states and what follows from them, with any measurement `errors` given."""
        return Dynamics(self.economy, self.decision_frequency, fitted, errors=errors)

    def settings(self, options: Options) -> Mapping[str, Any]:
        economy = self.economy
        named = {"economy": economy.name if is_shipped(economy) else repr(economy)}
        return {**named, "assets": list(economy.assets)} if economy.assets else named


def held_values(parameters: Iterable[Parameter], options: Options) -> dict[str, float]:
    """The values of the parameters that are not estimated."""
    default = {p.name: p.fixed for p in parameters if p.name not in options.free}
    return {name: x for name, x in default.items() if x is not None} | dict(options.fixed)


def require_stationary(
    economy: BaseEconomy, parameters: Iterable[Parameter], options: Options
) -> None:
    """Raise the economy's own error if it has one at each of several points over the priors."""
    of_states = [p for p in parameters if p.name in {*economy.names} - {*economy.preferences}]
    moved = {*options.bounds, *options.priors, *options.start}
    if any(p.name in moved or p.start is not None for p in of_states):
        return  # The search may then go where the priors do not.
    held = held_values(of_states, options)
    for score in _TRIAL_SCORES:
        values = {p.name: held.get(p.name, float(p.from_score(np.array(score)))) for p in of_states}
        try:
            economy.at(values)
        except SettingsError as error:
            fault = error
        else:
            return
    raise fault


def measurement_warnings(
    economy: BaseEconomy, values: Mapping[str, float], data: Data
) -> list[str]:
    """A warning if growth reverses as an error in consumption's level makes it, and none is fitted.

    No economy that ships can give growth a negative autocorrelation.
    """
    notes = []
    for part in data.parts or (data,):
        error = error_name("g", part.frequency) if data.parts else error_name("g")
        if "g" not in part.frame or values.get(error) or not is_shipped(economy):
            continue
        g = part.frame["g"]
        if g.count() >= MIN_ROWS and (first := g.autocorr()) < -_REVERSAL / np.sqrt(g.count()):
            text = (
                f"The {part.frequency} growth of consumption has an autocorrelation of "
                f"{first:.2f}, which this economy cannot produce. An error in its level can: "
                f"add free=['{error}']."
            )
            notes.append(tagged("measurement error", text))
    return notes


def is_named(name: str, options: Options) -> bool:
    """Whether any option mentions this parameter."""
    named = (options.fixed, options.free, options.bounds, options.priors, options.start)
    return any(name in names for names in named)
