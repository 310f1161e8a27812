"""The two-step estimators of the long-run risk economies, as problems."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from lrrbayes.data.gaps import has_gaps
from lrrbayes.data.observables import GROWTH, Columns
from lrrbayes.data.table import Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import DEFAULT
from lrrbayes.economies.tables import MAX_DECISION_PERIODS
from lrrbayes.errors import SettingsError
from lrrbayes.estimators.economy_problem import Frequency
from lrrbayes.estimators.portfolios import AssetPrices, economy_for
from lrrbayes.estimators.two_step.paper_exhibits import paper_tables
from lrrbayes.estimators.two_step.recipe import TWO_STATE, Recipe
from lrrbayes.moments import har
from lrrbayes.moments.bands import band_moments
from lrrbayes.moments.lags import AD_HOC, Products, lag_moments, longest_set, products_for
from lrrbayes.moments.lags import fourth_moments as fourth_moment_set
from lrrbayes.moments.moment_set import MomentSet
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Problem

Engine = Literal["exact", "simulated"]
Pairing = Literal["known", "same-row", "predictive"]
Length = Annotated[int, Field(ge=1000, le=MAX_DECISION_PERIODS)] | None
Natural = Annotated[int, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]

# Lags shorter than this give the poor coverage that the warning describes.
_YEARS_OF_LAGS = 2
_SHORT_LAGS = (
    f"Lags of under {_YEARS_OF_LAGS} years say little about persistence. Unless the sample is very "
    "long, 90% sandwich intervals then cover as little as 60%; prefer macro_moments='bands'."
)
_KALMAN = (
    "The Kalman likelihood takes volatility as constant. If it changes, the interval for sigma is "
    "too narrow: at Bansal and Yaron's calibration it covers about 55% of the time."
)


def _band_sets(columns: Columns, economy: TimedEconomy) -> list[MomentSet]:
    return [band_moments(columns, economy)]


def _lag_sets(
    products: Products, fourth: bool, columns: Columns, economy: TimedEconomy
) -> list[MomentSet]:
    extra = [fourth_moment_set(columns, economy)] if fourth else []
    return [lag_moments(columns, economy, products), *extra]


def _har_sets(
    lags: int,
    horizons: tuple[int, ...],
    arch: int,
    correct: bool,
    columns: Columns,
    economy: TimedEconomy,
) -> list[MomentSet]:
    extra = [har.arch_moments(columns, arch)] if arch else []
    return [har.har_moments(columns, economy, lags, horizons, correct), *extra]


def gmm_smm(
    data: Data,
    *,
    economy: str | BaseEconomy = DEFAULT,
    decision_frequency: Frequency = "monthly",
    engine: Engine | None = None,
    macro_moments: Literal["bands", "lags", "ad-hoc", "kalman"] | None = None,
    lags: int | tuple[int, int, int] | None = None,
    fourth_moments: bool = False,
    financial_moments: Literal["theory", "theory-raw", "ad-hoc", "two-state", "none"] | None = None,
    managed_portfolio: bool = False,
    prediction_moments: bool = False,
    approximation_error: Fraction = 0.02,
    simulation_length: Length = None,
    simulation_seed: Natural = 0,
    fixed_shocks: bool = False,
    pairing: Pairing = "known",
    assets: str | list[str] | None = None,
    asset_prices: AssetPrices = "predicted",
) -> Problem:
    """Two-step GMM/SMM (Grammig and Schaub 2014). The options are in docs/long-run-risk.md."""
    usual = "kalman" if has_gaps(data, GROWTH) else "bands"
    kind = macro_moments or ("lags" if lags is not None or fourth_moments else usual)
    if (lags is not None and kind != "lags") or (fourth_moments and kind in ("bands", "kalman")):
        raise SettingsError("lags and fourth_moments belong to macro_moments='lags'")
    macro: Callable[[Columns, TimedEconomy], list[MomentSet]] | None = None
    caution = _KALMAN if kind == "kalman" else ""
    if kind == "bands":
        macro = _band_sets
    elif kind != "kalman":
        if lags is None:
            lags = 35 if fourth_moments else longest_set(len(data))
        products = AD_HOC if kind == "ad-hoc" else products_for(lags)
        macro = partial(_lag_sets, products, fourth_moments)
        if max(lag for _, lag in products) < _YEARS_OF_LAGS * data.periods_per_year:
            caution = _SHORT_LAGS
    if managed_portfolio or prediction_moments:
        financial_moments = financial_moments or "theory"
        if financial_moments in ("none", TWO_STATE):
            raise SettingsError(
                "managed_portfolio and prediction_moments need financial_moments to be theory, "
                "theory-raw or ad-hoc"
            )
    return Recipe(
        economy=economy_for(data, economy, assets, asset_prices),
        fits_portfolios=asset_prices == "fitted",
        decision_frequency=decision_frequency,
        engine=engine,
        simulation_length=simulation_length,
        simulation_seed=simulation_seed,
        fixed_shocks=fixed_shocks,
        pairing=pairing,
        macro=macro,
        sees_volatility=fourth_moments,
        financial_moments=financial_moments,
        one_state_moments="theory",
        bias_correction=financial_moments not in ("theory-raw", "ad-hoc"),
        approximation_error=approximation_error,
        managed_portfolio=managed_portfolio,
        prediction_moments=prediction_moments,
        caution=caution,
    ).problem(data)


def indirect(
    data: Data,
    *,
    economy: str | BaseEconomy = DEFAULT,
    decision_frequency: Frequency = "monthly",
    engine: Engine | None = None,
    har_lags: int | None = None,
    har_horizons: tuple[int, ...] | None = None,
    arch_lags: Natural = 0,
    financial_moments: Literal["indirect", "two-state", "none"] | None = None,
    bias_correction: bool = True,
    approximation_error: Fraction = 0.02,
    simulation_length: Length = None,
    simulation_seed: Natural = 0,
    fixed_shocks: bool = False,
    pairing: Pairing = "known",
    assets: str | list[str] | None = None,
    asset_prices: AssetPrices = "predicted",
) -> Problem:
    """Two-step indirect inference (Grammig and Kuechlin); see docs/long-run-risk.md."""
    lags, horizons = har.DEFAULTS[data.frequency]
    lags = lags if har_lags is None else har_lags
    horizons = horizons if har_horizons is None else har_horizons
    economy = economy_for(data, economy, assets, asset_prices)
    problem = Recipe(
        economy=economy,
        fits_portfolios=asset_prices == "fitted",
        decision_frequency=decision_frequency,
        engine=engine,
        simulation_length=simulation_length,
        simulation_seed=simulation_seed,
        fixed_shocks=fixed_shocks,
        pairing=pairing,
        macro=partial(_har_sets, lags, horizons, arch_lags, bias_correction),
        sees_volatility=arch_lags > 0,
        financial_moments=financial_moments,
        one_state_moments="indirect",
        bias_correction=bias_correction,
        approximation_error=approximation_error,
    ).problem(data)
    return replace(
        problem, paper_tables=partial(paper_tables, economy.only(()), decision_frequency)
    )
