"""Whether the log-linear solution can be trusted: its moments against the global solution's."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import all_tagged, tagged
from lrrbayes.data.observables import EXCESS, Columns, Timing
from lrrbayes.economies.base import Equilibrium
from lrrbayes.economies.projection.outcome import NO_PRICE, NO_UTILITY, NOT_CONVERGED, SOLVED
from lrrbayes.economies.projection.prices import GlobalEquilibrium, GlobalPrices
from lrrbayes.economies.projection.solver import MAX_STATES, solve_globally
from lrrbayes.economies.projection.transition import Transition
from lrrbayes.economies.tables import settled_shocks, simulate_table
from lrrbayes.moments import statistics
from lrrbayes.moments.var_bootstrap import draw_samples, fit_autoregression
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import Implications

AT_POINT = "Log-linear against global moments"
BY_POINT = "The global solution, point by point"
# In standard errors. Below this a bias costs a 90% interval at most a point of its coverage.
MATTERS = 0.25
_PRICES = (EXCESS, "rf", "zm")
_COMPARED = [f"{what} {name}" for name in _PRICES for what in ("mean", "sd")]
# The posterior draws to check; fewer with three states, whose solution takes seconds.
_DRAWS = 10
_COSTLY_DRAWS = 3
# Decision periods simulated at each point. Both solutions share the shocks, so these are enough.
_PERIODS = 120_000
# Samples behind the data's standard errors, which they give to 3%.
_SAMPLES = 500
# The errors for a longer table are scaled from those of samples of this length.
_LONGEST = 2000
_NO_BASIS = {
    NO_UTILITY: "utility does not exist, so the log-linear solution approximates nothing",
    NO_PRICE: "the true price of dividends is infinite, so the log-linear one is spurious",
    NOT_CONVERGED: "the projection did not converge, so log-linear prices are unchecked",
}


def _compared(series: Columns, timing: Timing) -> pd.DataFrame:
    """A row for each sample."""
    prices = {name: series[name] for name in _PRICES}
    return pd.DataFrame(statistics.moments(prices, timing.rows_per_year))[_COMPARED]


def standard_errors(series: Columns, timing: Timing, rng: np.random.Generator) -> pd.Series:
    """Of the data's moments, from an autoregression fitted to each series that varies."""
    rows = series["zm"].shape[1]
    drawn = min(rows, _LONGEST)
    samples = {name: np.full((_SAMPLES, drawn), np.nan) for name in _PRICES}
    for name in (name for name in _PRICES if np.ptp(series[name])):
        samples[name] = draw_samples(fit_autoregression(series[name]), _SAMPLES, drawn, rng)[0]
    return _compared(samples, timing).std() * math.sqrt(drawn / rows)


def _both_moments(
    approximate: Equilibrium,
    prices: GlobalPrices,
    rows: int,
    timing: Timing,
    rng: np.random.Generator,
) -> dict[str, pd.Series]:
    """The mean moments of samples of `rows` rows under each solution, on the same shocks."""
    rows = min(rows, _PERIODS // timing.per_row)
    count = _PERIODS // (rows * timing.per_row)
    runs = [settled_shocks(approximate, rows, timing, rng) for _ in range(count)]
    solutions = {"log-linear": approximate, "global": GlobalEquilibrium(approximate, prices)}
    found = {}
    for name, equilibrium in solutions.items():
        tables = [simulate_table(equilibrium, shocks, rows, timing).columns for shocks in runs]
        series = statistics.named_series(statistics.stacked(tables))
        found[name] = _compared(series, timing).mean()
    return found


def _worst(gaps: pd.Series) -> str:
    name = gaps.abs().idxmax()
    side = "understates" if gaps[name] < 0 else "overstates"
    return f"{side} {name} by {abs(gaps[name]):.2f} standard errors of the data's"


def _without_basis(where: str, outcome: str) -> str:
    text = f"At {where} {_NO_BASIS[outcome]}."
    return tagged("unchecked" if outcome == NOT_CONVERGED else "no equilibrium", text)


def _warnings(table: pd.DataFrame, where: str) -> list[str]:
    """About the first point, which is `where`, and then the draws."""
    gaps = table[_COMPARED]
    outcomes = table["outcome"]
    large = gaps.abs().max(axis=1) > MATTERS
    draws = len(table) - 1
    notes = []
    remedy = "results that rest on prices are biased; see lrrbayes solve --global"
    if outcomes.iloc[0] != SOLVED:
        notes.append(_without_basis(where, outcomes.iloc[0]))
    elif large.iloc[0]:
        worst = _worst(gaps.iloc[0])
        notes.append(f"At {where} the log-linear solution {worst}, so {remedy}.")
    failures = Counter(outcomes.iloc[1:][outcomes.iloc[1:] != SOLVED])
    notes += [_without_basis(f"{k} of {draws} posterior draws", x) for x, k in failures.items()]
    if count := int(large.iloc[1:].sum()):
        worst = _worst(gaps.loc[gaps.iloc[1:].abs().max(axis=1).idxmax()])
        notes.append(
            f"At {count} of {draws} posterior draws the log-linear solution misses the global one "
            f"by enough to matter: at worst it {worst}. There, {remedy}."
        )
    return all_tagged("linearisation", notes)


def check_linearisation(
    centre: Equilibrium,
    where: str,
    draws: Sequence[Equilibrium],
    series: Columns,
    timing: Timing,
    rng: np.random.Generator,
) -> Implications:
    """The comparison at `centre`, which is the `where`, and at a few of the posterior's `draws`."""
    if (at_centre := centre.log_linear) is None:
        return Implications([], [])
    at_draws = [draw.log_linear for draw in draws if draw.log_linear is not None]
    states = max(Transition.of(linear.growth).n for linear in [at_centre, *at_draws[:1]])
    lacking = np.mean([linear.lacks_utility for linear in at_draws]) if draws else 0.0
    notes = [
        tagged("no equilibrium", f"Utility does not exist in {lacking:.1%} of the posterior.")
    ] * bool(lacking)
    if states > MAX_STATES:
        notes += [_without_basis(f"the {where}", NO_UTILITY)] * at_centre.lacks_utility
        limit = f"the global one takes up to {MAX_STATES} moving states, not {states}"
        return Implications(
            [], [*notes, tagged("unchecked", f"The log-linear solution is unchecked: {limit}.")]
        )
    count = min(len(draws), _COSTLY_DRAWS if states == MAX_STATES else _DRAWS)
    points = {f"draw {i + 1}": draws[i * len(draws) // count] for i in range(count)}
    rows = series["zm"].shape[1]
    errors = standard_errors(series, timing, rng)
    exhibits = []
    by_point = {}
    for label, point in ({where: centre} | points).items():
        outcome = solve_globally(point)
        gaps: Array | pd.Series = np.full(len(_COMPARED), np.nan)
        if outcome.prices is not None:
            both = _both_moments(point, outcome.prices, rows, timing, rng)
            gaps = ((both["log-linear"] - both["global"]) / errors).round(2)
            if label == where:
                columns = {"data": _compared(series, timing).iloc[0], "s.e.": errors, **both}
                table = pd.DataFrame(columns).assign(gap=gaps)
                exhibits.append(Exhibit(AT_POINT, table, note=_point_note(where)))
        by_point[label] = {
            "outcome": outcome.status,
            "existence margin": 1 - outcome.existence,
            "Euler error": outcome.euler_error,
            **dict(zip(_COMPARED, gaps, strict=True)),
        }
    table = pd.DataFrame.from_dict(by_point, "index")
    note = (
        "The last six columns are the log-linear moment less the global one, in standard errors of "
        "the data's. The existence margin is one less Borovicka and Stachurski's (2020) test "
        "value, which must be positive for utility to exist, revised valuation risk aside."
    )
    exhibits.append(Exhibit(BY_POINT, table, note=note))
    return Implications(exhibits, [*_warnings(table, f"the {where}"), *notes])


def _point_note(where: str) -> str:
    return (
        f"At the {where}, averaged over samples of the data's length with the same shocks. Returns "
        "are in percent a year, and zm in logs. The gap is the log-linear less the global moment, "
        f"in standard errors of the data's; one above {MATTERS} matters."
    )
