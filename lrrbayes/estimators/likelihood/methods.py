"""Maximum likelihood and the posterior, from the Kalman filter of growth and prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.assets import series_of
from lrrbayes.data.observables import GROWTH, Timing
from lrrbayes.data.table import REALISED, Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import DEFAULT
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
from lrrbayes.estimators.likelihood import evidence
from lrrbayes.estimators.portfolios import AssetPrices, dividend_guess, economy_for
from lrrbayes.implied.dynamics import Dynamics, price_errors
from lrrbayes.implied.filtering import OBSERVED, TableFilter, checked_observed, filter_at, is_price
from lrrbayes.problem import Exhibit, Options, Parameter, Problem, Step
from lrrbayes.problem.implications import FittedModel, Implications
from lrrbayes.problem.scores import prior_median

_QUASI = (
    "Volatility moves, so this is a quasi-likelihood: each period's variances are taken at the "
    "filtered state, and only prices reveal that state. Prefer the bootstrap's intervals."
)
_REALISED = (
    "The table's rf is a realised return, so its inflation surprises count as measurement error "
    "and raise sigma_rf."
)


def likelihood(
    data: Data,
    *,
    economy: str | BaseEconomy = DEFAULT,
    decision_frequency: Frequency = "monthly",
    observed: str | tuple[str, ...] = OBSERVED,
    assets: str | list[str] | None = None,
    asset_prices: AssetPrices = "predicted",
) -> Problem:
    """The likelihood of the `observed` series; see docs/likelihood.md.

    Each portfolio's dividend growth is observed too, and its price ratio if that is `fitted`.
    """
    if len(data) < MIN_ROWS:
        raise DataError(f"the sample is too short: {len(data)} rows, and {MIN_ROWS} are needed")
    economy = economy_for(data, economy, assets, asset_prices)
    named = checked_observed(observed, data, economy.assets)
    kinds = ("gd", "zm") if asset_prices == "fitted" else ("gd",)
    added = (series_of(asset, kind) for asset in economy.assets for kind in kinds)
    builder = _Likelihood(
        economy=economy,
        decision_frequency=decision_frequency,
        observed=tuple(dict.fromkeys([*named, *added])),
    )
    return builder.problem(data)


@dataclass(frozen=True, kw_only=True)
class _Likelihood(EconomyBuilder):
    observed: tuple[str, ...]

    @property
    def _priced(self) -> bool:
        return any(map(is_price, self.observed))

    def _parameters(self, data: Data, options: Options, per_year: int) -> list[Parameter]:
        """The economy's that the observed series depend on, and then the measurement errors."""
        known = self.economy.parameters(per_year)
        seen = known if self._priced else self.economy.growth_parameters(volatility=True)
        parameters = [p for name, p in known.items() if name in seen]
        for error in price_errors(data, self.observed):
            if error.name in known and error.fixed is None:
                raise SettingsError(
                    f"the likelihood needs the name {error.name} for a measurement error; give "
                    "the economy's parameter of that name another"
                )
            if error.name not in known and (error.fixed is None or is_named(error.name, options)):
                parameters.append(error)
        return parameters

    def steps(self, data: Data, options: Options) -> list[Step]:
        parts = data.parts or (data,)
        timing = Timing.of(parts[0], self.decision_frequency)
        parameters = self._parameters(data, options, timing.per_year)
        require_stationary(self.economy, parameters, options)
        held = held_values(parameters, options)
        table_filter = TableFilter(
            self.economy,
            data,
            self.decision_frequency,
            tuple(p.name for p in parameters),
            checked_observed(self.observed, data, self.economy.assets),
            frozenset(name for name, value in held.items() if value == 0),
        )
        table_filter.require_enough_errors()
        clearance = self.economy.clearance(table_filter.names, table_filter.zeros)
        step = Step.from_likelihood(
            "likelihood",
            parameters,
            table_filter.log_densities,
            guesses=partial(self._guesses, data, parameters, held),
            analytic=True,
            smooth=True,
            thread_safe=True,
            rugged=True,
            clearance=clearance if self._priced else None,
        )
        return [step]

    def _guesses(
        self, data: Data, parameters: list[Parameter], held: Mapping[str, float], _: Array
    ) -> Array:
        """The two-step method's starts: each for growth, with each for prices given it."""
        part = max(data.parts or (data,), key=lambda x: len(x) / x.periods_per_year)
        timing = Timing.of(part, self.decision_frequency)
        frame = part.frame.reindex(columns=[*GROWTH, "rf"]).astype(float)
        names = tuple(p.name for p in parameters)
        theta = np.full((1, len(names)), np.nan)
        if len(growth := frame[list(GROWTH)].dropna()) > 2:
            theta = macro_guesses({name: growth[name].to_numpy() for name in GROWTH}, names, timing)
        sigma = theta[:, names.index("sigma")] if "sigma" in names else np.full(len(theta), np.nan)
        for asset in self.economy.assets:
            columns = part.frame.reindex(columns=["gd", series_of(asset, "gd")]).dropna()
            guess = dividend_guess(columns, asset, timing, sigma) if len(columns) > 2 else {}
            for name in guess.keys() & names:
                theta[:, names.index(name)] = guess[name]
        centres = [held[p.name] if p.name in held else prior_median(p) for p in parameters]
        theta = np.where(np.isnan(theta) | np.isin(names, list(held)), centres, theta)
        if not self._priced or frame["rf"].isna().all():
            return theta
        of_growth = self.economy.growth_parameters(volatility=False)
        first = [name for name in self.economy.names if name in of_growth]
        later = [p for p in parameters if p.name in self.economy.names and p.name not in of_growth]
        given = price_guesses(self.economy, first, later, held, frame["rf"].mean(), timing)
        if given is None:
            return theta
        guesses = []
        for row in theta:
            prices = given(row[[names.index(name) for name in first]])
            guesses.append(np.tile(row, (len(prices), 1)))
            guesses[-1][:, [names.index(p.name) for p in later]] = prices
        return np.vstack(guesses)

    def settings(self, options: Options) -> Mapping[str, Any]:
        return {**super().settings(options), "observed": list(self.observed)}

    def dynamics(self, fitted: FittedModel, errors: Mapping[str, float]) -> Dynamics:
        if errors:
            raise SettingsError("this fit estimated its own measurement errors; leave errors out")
        return Dynamics(self.economy, self.decision_frequency, fitted, self.observed)

    def _filter(self, values: Mapping[str, float], data: Data) -> tuple[TableFilter, Array]:
        return filter_at(self.economy, values, data, self.decision_frequency, self.observed)

    def review(self, values: Mapping[str, float], data: Data) -> list[str]:
        table_filter, p = self._filter(values, data)
        notes = self.economy.solve(values).review()
        if "g" in self.observed:
            notes += measurement_warnings(self.economy, values, data)
        if table_filter.systems(p[None]).V[:, :, 1:].any():
            notes.append(tagged("uncalibrated", _QUASI))
        realised = any(part.risk_free == REALISED for part in data.parts or (data,))
        if realised and "rf" in self.observed:
            notes.append(_REALISED)
        return notes + evidence.innovation_warnings(evidence.innovations(table_filter, p))

    def exhibits(self, values: Mapping[str, float], data: Data) -> list[Exhibit]:
        """The innovations and their tests, and the check against returns."""
        return evidence.exhibits(*self._filter(values, data))

    def implications(self, fitted: FittedModel) -> Implications:
        """The states and what follows from them, and then any economy's tables."""
        usual = super().implications(fitted)
        return Implications(self.dynamics(fitted, {}).exhibits() + usual.exhibits, usual.warnings)
