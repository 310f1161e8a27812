"""What a long-run risk economy implies, at a calibration or over a posterior."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import Timing
from lrrbayes.data.table import REALISED, SERIES, Data
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.catalogue import DEFAULT, economy_of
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
from lrrbayes.implied import predictive
from lrrbayes.implied.linearisation import check_linearisation
from lrrbayes.implied.simulation import SOLUTIONS, monthly_warning
from lrrbayes.moments.statistics import named_series
from lrrbayes.problem.implications import FittedModel, Implications
from lrrbayes.readers.table import read_data

_SHORTEST = 30
# By default there are so many samples, as far as this budget of decision periods allows.
_SAMPLES, _BUDGET = (20, 1000), 3_000_000


def _default_samples(data: Data, timing: Timing) -> int:
    return int(np.clip(_BUDGET // (len(data) * timing.per_row), *_SAMPLES))


def _tables(
    centre: Point,
    draws: list[Point],
    data: Data,
    timing: Timing,
    samples: int,
    level: float,
    seed: int,
    matched: Collection[str] | None = None,
    pricing: paths.Pricing | None = None,
) -> Implications:
    """Over `draws`, or without any at `centre`: an estimate if `matched` names its moments."""
    where = "calibration" if matched is None else "estimate"
    present = [name for name in SERIES[: 2 if centre.market is None else 5] if name in data.frame]
    series = named_series({name: data.columns(name).T for name in present})
    for_samples, for_check = np.random.default_rng(seed).spawn(2)
    source = (
        f"{samples:,} samples of the data's length, from the "
        f"{'log-linear' if pricing is None else 'global'} solution "
        + ("at posterior draws" if draws else f"at the {where}")
    )
    drawn = predictive.simulated(
        draws or [centre] * samples, len(data), timing, for_samples, pricing
    )
    seen = predictive.observed(series, data.periods_per_year)
    exhibits = predictive.predictive_exhibits(seen, drawn, level, source, matched)
    if not set(SERIES[2:]) <= set(present):
        return Implications(exhibits, [])
    checked = check_linearisation(centre, where, draws, series, timing, for_check)
    return Implications([*checked.exhibits, *exhibits], checked.warnings)


def fitted_implications(
    economy: Economy, decision_frequency: str, fitted: FittedModel
) -> Implications:
    """A problem's `implications`."""
    timing, draws, notes = Timing.of(fitted.data, decision_frequency), [], []
    samples = _default_samples(fitted.data, timing)
    if len(fitted.draws):
        chosen: pd.DataFrame = fitted.draws.iloc[np.arange(samples) * len(fitted.draws) // samples]
        for values in chosen.to_dict("records"):
            with suppress(NoSolutionError, SettingsError):
                draws.append(Point.of(economy.structure, values))
        if lost := samples - len(draws):
            notes.append(
                tagged(
                    "unsolved draws",
                    f"The tables leave out {lost} of {samples} draws, which have no solution.",
                )
            )
    centre, settings = Point.of(economy.structure, fitted.values), (fitted.level, fitted.seed)
    found = _tables(
        centre, draws, fitted.data, timing, len(draws) or samples, *settings, fitted.moments
    )
    return Implications(found.exhibits, found.warnings + notes)


def implications(
    data: Any,
    params: Mapping[str, float] | None = None,
    *,
    economy: str | Economy = DEFAULT,
    solution: Literal["log-linear", "global"] = "log-linear",
    decision_frequency: str = "monthly",
    samples: int | None = None,
    level: float = 0.9,
    seed: int = 0,
) -> Implications:
    """Set a calibration's moments, predictability, yields and premium beside a table's.

    These are the tables of a fit's report, with no estimation; docs/implications.md defines them.

    Args:
        data: A `Data` table, or anything that `read_data` takes. Samples have its length and
            conventions.
        params: Changes to the economy's calibration.
        economy: `bansal-yaron`, `bansal-kiku-yaron`, `valuation-risk`, `valuation-risk-original`,
            or an `Economy`.
        solution: Which one sets prices; see `solve_global`.
        decision_frequency: The period to which the parameters refer.
        samples: How many to simulate; 1000 by default, or fewer if the table is very long.
        level: The probability between the two quantiles.
        seed: The same seed gives the same tables.

    Returns:
        The tables, by title, and their `warnings`.

    Examples:
        >>> import lrrbayes as lb
        >>> tables = lb.implications(lb.datasets.us_annual(), {"gamma": 7.5}, samples=100)
        >>> latex = tables["Predictability"].to_latex(label="tab:predictability")
    """
    require_known("solution", [solution], SOLUTIONS)
    data, economy = data if isinstance(data, Data) else read_data(data), economy_of(economy)
    if len(data) < _SHORTEST:
        raise DataError(f"the sample is too short: {len(data)} rows, and {_SHORTEST} are needed")
    timing, level, seed = (
        Timing.of(data, decision_frequency),
        require_level(level),
        require_seed(seed),
    )
    samples = _default_samples(data, timing) if samples is None else samples
    samples, values = require_count("samples", samples, 2, 100_000), economy.values(params)
    point = Point.of(economy.structure, values)
    pricing = solve_globally(point).require_prices().along if solution == "global" else None
    found = _tables(point, [], data, timing, samples, level, seed, pricing=pricing)
    notes = [*data.warnings, *monthly_warning(economy, params, timing), *point.second_roots()]
    if data.risk_free == REALISED:
        notes.append(
            "The table's rf is a realised return, which varies more than the model's rate."
        )
    return Implications(found.exhibits, notes + found.warnings)
