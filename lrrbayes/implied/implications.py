"""What an economy implies, at a calibration or over a posterior."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes.core.warnings import tagged
from lrrbayes.data.gaps import has_gaps, longest_whole
from lrrbayes.data.observables import GROWTH, PRICES, Timing
from lrrbayes.data.periods import span
from lrrbayes.data.table import REALISED, Data
from lrrbayes.economies.base import BaseEconomy, Equilibrium
from lrrbayes.economies.projection.prices import GlobalEquilibrium
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.errors import (
    DataError,
    NoSolutionError,
    SettingsError,
    require_count,
    require_known,
    require_level,
    require_seed,
)
from lrrbayes.implied import predictive, term_structure
from lrrbayes.implied.calibration import Parameters, calibration_of
from lrrbayes.implied.labels import labels_of
from lrrbayes.implied.linearisation import check_linearisation
from lrrbayes.implied.simulation import SOLUTIONS, calibration_warnings
from lrrbayes.moments.statistics import named_series
from lrrbayes.problem.implications import FittedModel, Implications
from lrrbayes.readers.table import read_data

# The fewest rows: in annual data, three times the longest horizon.
_SHORTEST = 30
# The fewest and the most samples by default.
_SAMPLES = (20, 1000)
# Between those limits, the decision periods to simulate in all, which take under a second.
_BUDGET = 3_000_000


_NO_STRETCH = (
    f"The table has no {_SHORTEST} consecutive rows without a gap, so its moments and "
    "predictability are not set beside the model's."
)


def _whole(data: Data, equilibrium: Equilibrium) -> tuple[Data, list[str]]:
    """The table's longest stretch at one frequency without gaps; and a note, if it is not all."""
    modelled = GROWTH + PRICES if equilibrium.priced else GROWTH
    present = [name for name in modelled if name in data.frame and data.frame[name].notna().any()]
    if not (data.parts or has_gaps(data, modelled)):
        return data, []
    stretch = longest_whole(data, present)
    if len(stretch) < _SHORTEST:
        return stretch, [tagged("gaps", _NO_STRETCH)]
    note = (
        "Moments and predictability are compared on the table's longest stretch without gaps: "
        f"{len(stretch)} {stretch.frequency} rows, {span(stretch.frame.index)}."
    )
    return replace(stretch, frame=stretch.frame.reindex(columns=present)), [tagged("gaps", note)]


def _default_samples(data: Data, timing: Timing) -> int:
    return int(np.clip(_BUDGET // (len(data) * timing.per_row), *_SAMPLES))


def _tables(
    centre: Equilibrium,
    draws: list[Equilibrium],
    data: Data,
    timing: Timing,
    samples: int,
    level: float,
    seed: int,
    matched: Collection[str] | None = None,
    exact: GlobalEquilibrium | None = None,
) -> Implications:
    """Over `draws`, or without any at `centre`: an estimate if `matched` names its moments.

    The samples come from `exact`, if the centre's global solution is given.
    """
    where = "calibration" if matched is None else "estimate"
    modelled = GROWTH + PRICES if centre.priced else GROWTH
    present = [name for name in modelled if name in data.frame]
    series = named_series({name: data.columns(name).T for name in present})
    for_samples, for_check = np.random.default_rng(seed).spawn(2)
    # Growth alone is the same in both solutions of an economy that has two.
    own = "economy's" if centre.priced and centre.log_linear is None else "log-linear"
    solution = "global" if exact else own
    source = f"{samples:,} samples of the data's length, from the {solution} solution at "
    source += "posterior draws" if draws else f"the {where}"
    equilibria = draws or [exact or centre] * samples
    drawn, curves = predictive.simulated(equilibria, len(data), timing, for_samples)
    seen = predictive.observed(series, data.periods_per_year)
    exhibits = predictive.predictive_exhibits(seen, drawn, level, source, matched)
    figures = []
    if curves is not None:
        figures.append(term_structure.figure(curves, timing.per_year, level, source))
    if not set(PRICES) <= set(present):
        return Implications(exhibits, [], figures)
    checked = check_linearisation(centre, where, draws, series, timing, for_check)
    return Implications([*checked.exhibits, *exhibits], checked.warnings, figures)


def fitted_implications(
    economy: BaseEconomy, decision_frequency: str, fitted: FittedModel
) -> Implications:
    """A problem's `implications`."""
    centre = economy.solve(fitted.values)
    data, notes = _whole(fitted.data, centre)
    if notes and len(data) < _SHORTEST:
        return Implications([], notes)
    timing = Timing.of(data, decision_frequency)
    draws = []
    samples = _default_samples(data, timing)
    if len(fitted.draws):
        chosen: pd.DataFrame = fitted.draws.iloc[np.arange(samples) * len(fitted.draws) // samples]
        for values in chosen.to_dict("records"):
            with suppress(NoSolutionError, SettingsError):
                draws.append(economy.solve(values))
        if lost := samples - len(draws):
            notes.append(
                tagged(
                    "unsolved draws",
                    f"The tables leave out {lost} of {samples} draws, which have no solution.",
                )
            )
    samples = len(draws) or samples
    found = _tables(centre, draws, data, timing, samples, fitted.level, fitted.seed, fitted.moments)
    return Implications(found.exhibits + found.figures, found.warnings + notes)


def implications(
    data: Any,
    params: Parameters = None,
    *,
    economy: str | BaseEconomy | None = None,
    solution: Literal["log-linear", "global"] = "log-linear",
    decision_frequency: str | None = None,
    samples: int | None = None,
    level: float = 0.9,
    seed: int = 0,
) -> Implications:
    """Set a calibration's moments, predictability, term structures and premium beside a table's.

    These are the tables of a fit's report, with no estimation; docs/implications.md defines them.

    Args:
        data: A `Data` table, or anything that `read_data` takes. Samples have its length and
            conventions.
        params: Changes to the economy's calibration; or an
            `Estimate` or a `Fit`, for its economy at its classical estimate.
        economy: `bansal-yaron` (the default), `bansal-kiku-yaron`, `valuation-risk`,
            `valuation-risk-original`, `habit`, `time-varying-disasters`, or an `Economy`.
        solution: Which one sets prices; see `solve_global`.
        decision_frequency: The period to which the parameters refer; a month by default.
        samples: How many to simulate; 1000 by default, or fewer if the table is very long.
        level: The probability between the two quantiles.
        seed: The same seed gives the same tables.

    Returns:
        The tables and `figures`, by title, and their `warnings`.

    Examples:
        >>> import lrrbayes as lb
        >>> tables = lb.implications(lb.datasets.us_annual(), {"gamma": 7.5}, samples=100)
        >>> latex = tables["Predictability"].to_latex(label="tab:predictability")
    """
    require_known("solution", [solution], SOLUTIONS)
    data = data if isinstance(data, Data) else read_data(data)
    chosen = calibration_of(params, economy, decision_frequency)
    centre = chosen.economy.only(()).solve(chosen.values)
    data, notes = _whole(data, centre)
    if len(data) < _SHORTEST:
        raise DataError(f"the sample is too short: {len(data)} rows, and {_SHORTEST} are needed")
    timing = Timing.of(data, chosen.decision_frequency)
    level = require_level(level)
    seed = require_seed(seed)
    samples = _default_samples(data, timing) if samples is None else samples
    samples = require_count("samples", samples, 2, 100_000)
    exact = None
    if solution == "global":
        exact = GlobalEquilibrium(centre, solve_globally(centre).require_prices())
    found = _tables(centre, [], data, timing, samples, level, seed, exact=exact)
    notes += [*data.warnings, *calibration_warnings(chosen), *centre.warnings]
    if chosen.economy.remark:
        notes.append(chosen.economy.remark)
    if data.risk_free == REALISED:
        notes.append(
            "The table's rf is a realised return, which varies more than the model's rate."
        )
    labelled = [replace(exhibit, labels=labels_of(chosen.economy)) for exhibit in found.exhibits]
    return Implications(labelled, notes + found.warnings, found.figures)
