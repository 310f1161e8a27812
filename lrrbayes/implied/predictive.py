"""The data's statistics beside their distribution in the model's samples of the same length."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.economies.base import Equilibrium, TermStructure, stacked_systems
from lrrbayes.economies.tables import settled_shocks, simulate_table
from lrrbayes.implied import premia, term_structure
from lrrbayes.implied.labels import shock_names
from lrrbayes.implied.term_structure import SHORT_RATE, STRIPS, YIELDS
from lrrbayes.moments import statistics
from lrrbayes.problem import Exhibit

MOMENTS = "Annualised moments"
PREDICTABILITY = "Predictability"
RATIOS = "Variance ratios"
CYCLICALITY = "The premium's cyclicality"
PREMIUM = "The equity premium by shock"
_NOTES = {
    MOMENTS: "Means and sds are in percent a year, but those of zm are in logs. Autocorrelations "
    "are at one row of the table.",
    PREDICTABILITY: "Regressions of the sum over the next 1, 3 and 5 years on zm (Beeler and "
    "Campbell 2012). R2 is in percent.",
    RATIOS: "The variance of a sum over k years, over k times that of a sum over one year.",
    CYCLICALITY: "Correlations of the next year's excess return with consumption growth over the "
    "last 1 and 5 years, and of its distance from its mean with zm. They are negative if the "
    "premium and volatility are high in bad times.",
    YIELDS: "Mean log yields on real zero-coupon bonds, in percent a year; from the log-linear "
    "solution, if there is one.",
    STRIPS: "For holding for one period the claim to the single dividend of that maturity: the "
    "mean log excess return plus half its variance, and its conditional sd, in percent a year. "
    "They are from the log-linear solution, if there is one. The data have no strips.",
    PREMIUM: "Each shock's part of the mean log excess return plus half its variance, in percent "
    "a year, from the log-linear solution. In brackets is what the shock moves. The parts "
    "add up in each sample, though their medians do not. The total's quantiles and percentile "
    "are those of its estimate from a sample's returns, which is what the data's is.",
}
_OF_SERIES = {
    MOMENTS: statistics.moments,
    PREDICTABILITY: statistics.predictability,
    RATIOS: statistics.variance_ratios,
    CYCLICALITY: statistics.cyclicality,
}
_TOTAL = "total"
# The most rows of samples that are held at once.
_BATCH = 200_000
# The estimators' other names for a statistic, or for what amounts to it.
_MATCHED_AS = {
    "mean gd": ["mean gd given mean g"],
    "sd g": ["mean g^2"],
    "sd gd": ["mean gd^2"],
    "autocorrelation g": ["mean g(+1)*g"],
    "autocorrelation gd": ["mean gd(+1)*gd"],
    "mean rm-rf": ["mean Rm-Rf"],
    "sd rm-rf": ["log variance rm-rf", "mean (Rm-Rf)^2", "mean (rm-rf)^2"],
    "mean rf": ["mean 1/Rf"],
    "sd rf": ["log variance rf", "mean rf^2"],
    "sd zm": ["log variance zm", "mean zm^2"],
    **{f"autocorrelation {y}": [f"log(1 - autocorrelation) {y}"] for y in ("rm-rf", "rf", "zm")},
    SHORT_RATE: ["mean rf", "mean 1/Rf"],
    _TOTAL: ["mean rm-rf", "mean Rm-Rf"],
}
# Statistics by table and label, each with a value for every sample.
Tables = dict[str, dict[str, Array]]


def _of_series(series: Columns, per_year: int) -> Tables:
    return {title: function(series, per_year) for title, function in _OF_SERIES.items()}


def observed(series: Columns, per_year: int) -> Tables:
    """The statistics of the data, a single sample."""
    tables: Tables = _of_series(series, per_year) | {YIELDS: {}, PREMIUM: {}, STRIPS: {}}
    found = tables[MOMENTS]
    if "rf" in series:
        tables[YIELDS][SHORT_RATE] = found["mean rf"]
    if "rm-rf" in series:
        tables[PREMIUM][_TOTAL] = _sample_premium(found)
    return tables


def _sample_premium(moments: Mapping[str, Array]) -> Array:
    """The mean excess return plus half its variance, from moments in percent."""
    return moments["mean rm-rf"] + moments["sd rm-rf"] ** 2 / 200


class Simulated(NamedTuple):
    """The samples' statistics, and any term structures as `term_structure.in_percent` has them."""

    tables: Tables
    curves: Array | None


def _premium(equilibria: Sequence[Equilibrium], states: Array, per_year: int) -> dict[str, Array]:
    if (system := stacked_systems(equilibria, premia.KERNEL_SERIES)) is None:
        return {}
    parts = 100 * per_year * premia.premium_by_shock(system, states)
    # A shock whose size is zero is not in the economy.
    present = np.ravel(system.C.any(axis=(0, 1)) | system.D.any(axis=(0, 1)))
    shocks = zip(shock_names(equilibria[0].economy), parts, present, strict=True)
    return {label: part for label, part, kept in shocks if kept} | {_TOTAL: parts.sum(axis=0)}


def _with_kernel(
    tables: Tables,
    equilibria: Sequence[Equilibrium],
    states: Array,
    own: Sequence[TermStructure],
    per_year: int,
) -> Simulated:
    """Adds what the kernel implies: the equilibria's `own` term structures, or their systems'.

    A system's yields and premia are linear, so a sample's mean is that at its mean state.
    """
    if own:
        found = TermStructure(*np.stack(own, axis=-1))
    elif (system := stacked_systems(equilibria, premia.STRIP_SERIES)) is not None:
        found = premia.term_structure(system, states, term_structure.maturities(per_year))
    else:
        return Simulated(tables, None)
    curves = term_structure.in_percent(found, per_year)
    rows = term_structure.tabulated(curves, per_year)
    premium = _premium(equilibria, states, per_year)
    return Simulated(
        tables | {YIELDS: rows[YIELDS], PREMIUM: premium, STRIPS: rows[STRIPS]}, curves
    )


def simulated(
    equilibria: Sequence[Equilibrium], rows: int, timing: Timing, rng: np.random.Generator
) -> Simulated:
    """The statistics of one sample of `rows` rows from each of `equilibria`."""
    priced = equilibria[0].priced
    maturities = tuple(term_structure.maturities(timing.per_year))
    curves = []
    parts = []
    states = []
    size = max(1, _BATCH // rows)
    for start in range(0, len(equilibria), size):
        batch = []
        for equilibrium in equilibria[start : start + size]:
            shocks = settled_shocks(equilibrium, rows, timing, rng)
            columns, history = simulate_table(equilibrium, shocks, rows, timing)
            batch.append(columns)
            states.append(history.states[:, :-1].sum(axis=1) / (rows * timing.per_row))
            if priced and (own := equilibrium.term_structure(history.states[:, :-1], maturities)):
                curves.append(own)
        series = statistics.named_series(statistics.stacked(batch))
        parts.append(_of_series(series, timing.rows_per_year))
    tables = {
        title: {label: np.concatenate([part[title][label] for part in parts]) for label in table}
        for title, table in parts[0].items()
    }
    if not priced:
        return Simulated(tables, None)
    return _with_kernel(tables, equilibria, np.array(states), curves, timing.per_year)


def _targeted(title: str, label: str, matched: Collection[str]) -> str:
    if any(name in matched for name in [label, *_MATCHED_AS.get(label, [])]):
        return "yes"
    # Step one always fits growth's means and autocovariances, if through other statistics.
    of_growth = title in (MOMENTS, RATIOS) and label.split()[1].rstrip(",") in GROWTH
    return "indirectly" if of_growth else "no"


def _table(
    seen: Mapping[str, Array],
    drawn: Mapping[str, Array],
    estimates: Mapping[str, Array],
    level: float,
) -> pd.DataFrame:
    """Where the data have only an estimate of what is `drawn`, the samples' `estimates` set the
    range, as the data's sampling error is then no miss."""
    tail = (1 - level) / 2
    rows = {}
    for label in drawn:
        values = estimates.get(label, drawn[label])
        datum = float(seen[label][0]) if label in seen else np.nan
        median = np.median(drawn[label])
        low, high = np.quantile(values, [tail, 1 - tail])
        below = np.nan if np.isnan(datum + median) else round(100 * np.mean(values < datum), 1)
        rows[label] = [datum, median, low, high, below]
    ends = [f"{100 * share:g}%" for share in (tail, 1 - tail)]
    return pd.DataFrame.from_dict(rows, "index", columns=["data", "median", *ends, "percentile"])


def predictive_exhibits(
    seen: Tables, drawn: Tables, level: float, source: str, matched: Collection[str] | None
) -> list[Exhibit]:
    """A table for each kind of statistic. `matched` names the estimator's moments, if any."""
    exhibits = []
    for title in (title for title in drawn if drawn[title]):
        estimates = {_TOTAL: _sample_premium(drawn[MOMENTS])} if title == PREMIUM else {}
        rows = drawn[title]
        note = f"{_NOTES[title]} Quantiles are of {source}. Percentile is the share below the data."
        if title in (YIELDS, STRIPS):
            note += term_structure.left_out(rows)
            rows = {k: x if np.isnan(x).all() else x[~np.isnan(x)] for k, x in rows.items()}
        table = _table(seen[title], rows, estimates, level)
        if matched and title != STRIPS:
            table["targeted"] = [_targeted(title, label, matched) for label in table.index]
        exhibits.append(Exhibit(title, table, note=note))
    return exhibits
