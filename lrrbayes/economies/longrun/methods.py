"""The two-step estimators of the long-run risk economy, as problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from lrrbayes._typing import Array
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.longrun import financial, har
from lrrbayes.economies.longrun.bands import band_moments
from lrrbayes.economies.longrun.exhibits import exhibits, review
from lrrbayes.economies.longrun.fourth import fourth_moments as fourth_moment_set
from lrrbayes.economies.longrun.guesses import macro_guesses, preference_guesses
from lrrbayes.economies.longrun.kalman import kalman_step
from lrrbayes.economies.longrun.lags import AD_HOC, Products, lag_moments, longest_set, products_for
from lrrbayes.economies.longrun.moment_set import MomentSet, Simulator, make_step
from lrrbayes.economies.longrun.parameters import macro_parameters, preference_parameters, yearly
from lrrbayes.economies.longrun.simulation import MAX_DECISION_PERIODS, simulate_like
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.problem import Problem, Step

MIN_ROWS = 30
Engine = Literal["exact", "simulated"]
Frequency = Literal["monthly", "quarterly", "annual"]
Length = Annotated[int, Field(ge=1000, le=MAX_DECISION_PERIODS)] | None
Natural = Annotated[int, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class _Recipe:
    """What both methods share. `macro` is None for the Kalman likelihood."""

    decision_frequency: str
    engine: str
    simulation_length: int | None
    simulation_seed: int
    macro: Callable[[Array, Timing], list[MomentSet]] | None
    financial_names: Sequence[str]
    bias_correction: bool
    approximation_error: float
    prediction: bool = False

    def problem(self, data: Data) -> Problem:
        timing = Timing.of(data, self.decision_frequency)
        return Problem(
            data,
            self.steps,
            simulate=partial(simulate_like, self.decision_frequency),
            derived=partial(yearly, timing.per_year),
            review=partial(review, self.decision_frequency),
            exhibits=partial(exhibits, self.decision_frequency),
        )

    def steps(self, data: Data) -> list[Step]:
        timing = Timing.of(data, self.decision_frequency)
        if len(data) < MIN_ROWS:
            raise DataError(f"the sample is too short: {len(data)} rows, and {MIN_ROWS} are needed")
        absent = [name for name in SERIES[2:] if name not in data.frame]
        if self.financial_names and absent:
            raise DataError(
                f"the table lacks {', '.join(absent)}; add or name them (--column rm=HEADER), "
                "or estimate the macro step alone with the option financial_moments='none'"
            )
        series = np.ascontiguousarray(data.columns(*SERIES[: 5 if self.financial_names else 2]).T)
        for name, values in zip(SERIES, series, strict=False):
            if np.ptp(values) == 0:
                raise DataError(f"column {name!r} is constant, so its moments say nothing")
        growth, simulator = series[:2], None
        if self.engine == "simulated":
            simulator = Simulator(timing, series, self.simulation_length, self.simulation_seed)
        if self.macro is None:
            first = kalman_step(data, timing)
        else:
            parameters, sets = macro_parameters(timing.per_year), self.macro(growth, timing)
            if not self.approximation_error:
                sets = [replace(one, redundant=()) for one in sets]
            guesses = partial(macro_guesses, growth, timing)
            first = make_step("macro", parameters, sets, growth, simulator, guesses=guesses)
        if not self.financial_names:
            return [first]
        sets = [
            financial.financial_moments(
                series, timing, self.financial_names, self.bias_correction, self.approximation_error
            ),
            *([financial.prediction_moments(series)] if self.prediction else []),
        ]
        parameters = preference_parameters(timing.per_year)
        guesses = partial(preference_guesses, series, timing)
        settings = {"guesses": guesses, "weighting": "balanced", "prewhiten": True}
        return [first, make_step("preferences", parameters, sets, series, simulator, **settings)]


def _band_sets(growth: Array, timing: Timing) -> list[MomentSet]:
    return [band_moments(growth, timing)]


def _lag_sets(products: Products, fourth: bool, growth: Array, timing: Timing) -> list[MomentSet]:
    extra = [fourth_moment_set(growth, timing)] if fourth else []
    return [lag_moments(growth, timing, products), *extra]


def _har_sets(
    lags: int, horizons: tuple[int, ...], arch: int, correct: bool, growth: Array, timing: Timing
) -> list[MomentSet]:
    extra = [har.arch_moments(growth, arch)] if arch else []
    return [har.har_moments(growth, timing, lags, horizons, correct), *extra]


def gmm_smm(
    data: Data,
    *,
    decision_frequency: Frequency = "monthly",
    engine: Engine = "exact",
    macro_moments: Literal["bands", "lags", "ad-hoc", "kalman"] | None = None,
    lags: int | tuple[int, int, int] | None = None,
    fourth_moments: bool = False,
    financial_moments: Literal["theory", "theory-raw", "ad-hoc", "none"] = "theory",
    managed_portfolio: bool = False,
    prediction_moments: bool = False,
    approximation_error: Fraction = 0.02,
    simulation_length: Length = None,
    simulation_seed: Natural = 0,
) -> Problem:
    """Two-step GMM/SMM (Grammig and Schaub 2014). The options are in docs/long-run-risk.md."""
    kind = macro_moments or ("lags" if lags is not None or fourth_moments else "bands")
    if (lags is not None and kind != "lags") or (fourth_moments and kind in ("bands", "kalman")):
        raise SettingsError("lags and fourth_moments belong to macro_moments='lags'")
    macro: Callable[[Array, Timing], list[MomentSet]] | None = None
    if kind == "bands":
        macro = _band_sets
    elif kind != "kalman":
        if lags is None:
            lags = 35 if fourth_moments else longest_set(len(data))
        products = AD_HOC if kind == "ad-hoc" else products_for(lags)
        macro = partial(_lag_sets, products, fourth_moments)
    names = financial.SETS.get(financial_moments, ())
    if not names and (managed_portfolio or prediction_moments):
        raise SettingsError("managed_portfolio and prediction_moments need financial_moments")
    return _Recipe(
        decision_frequency,
        engine,
        simulation_length,
        simulation_seed,
        macro,
        (*names, financial.MANAGED) if managed_portfolio else names,
        financial_moments == "theory",
        approximation_error,
        prediction_moments,
    ).problem(data)


def indirect(
    data: Data,
    *,
    decision_frequency: Frequency = "monthly",
    engine: Engine = "exact",
    har_lags: int | None = None,
    har_horizons: tuple[int, ...] | None = None,
    arch_lags: Natural = 0,
    financial_moments: Literal["indirect", "none"] = "indirect",
    bias_correction: bool = True,
    approximation_error: Fraction = 0.02,
    simulation_length: Length = None,
    simulation_seed: Natural = 0,
) -> Problem:
    """Two-step indirect inference (Grammig and Kuechlin); see docs/long-run-risk.md."""
    lags, horizons = har.DEFAULTS[data.frequency]
    lags = lags if har_lags is None else har_lags
    horizons = horizons if har_horizons is None else har_horizons
    return _Recipe(
        decision_frequency,
        engine,
        simulation_length,
        simulation_seed,
        partial(_har_sets, lags, horizons, arch_lags, bias_correction),
        financial.SETS.get(financial_moments, ()),
        bias_correction,
        approximation_error,
    ).problem(data)
