"""The data's statistics beside their distribution in the model's samples of the same length."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Timing
from lrrbayes.data.table import SERIES
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.structure import GROWTH, Structure
from lrrbayes.implied.premia import premium_by_shock, real_yields
from lrrbayes.moments import statistics
from lrrbayes.problem import Exhibit

MOMENTS, PREDICTABILITY, RATIOS = "Annualised moments", "Predictability", "Variance ratios"
YIELDS, PREMIUM = "The real yield curve", "The equity premium by shock"
_NOTES = {
    MOMENTS: "Means and sds are in percent a year, but those of zm are in logs. Autocorrelations "
    "are at one row of the table.",
    PREDICTABILITY: "Regressions of the sum over the next 1, 3 and 5 years on zm (Beeler and "
    "Campbell 2012). R2 is in percent.",
    RATIOS: "The variance of a sum over k years, over k times that of a sum over one year.",
    YIELDS: "Mean log yields on real zero-coupon bonds, in percent a year, from the log-linear "
    "solution.",
    PREMIUM: "Each shock's part of the mean log excess return plus half its variance, in percent "
    "a year, from the log-linear solution. In brackets is what the shock moves. The parts "
    "add up in each sample, though their medians do not.",
}
_OF_SERIES = {
    MOMENTS: statistics.moments,
    PREDICTABILITY: statistics.predictability,
    RATIOS: statistics.variance_ratios,
}
_SHORT_RATE, _TOTAL, _YEARS = "short rate", "total", (1, 2, 5, 10, 20)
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
    _SHORT_RATE: ["mean rf", "mean 1/Rf"],
    _TOTAL: ["mean rm-rf", "mean Rm-Rf"],
}
# Statistics by table and label, each with a value for every sample.
Tables = dict[str, dict[str, Array]]


def _of_series(series: statistics.Series, per_year: int) -> Tables:
    return {title: function(series, per_year) for title, function in _OF_SERIES.items()}


def observed(series: statistics.Series, per_year: int) -> Tables:
    """The statistics of the data, a single sample."""
    tables: Tables = _of_series(series, per_year) | {YIELDS: {}, PREMIUM: {}}
    found = tables[MOMENTS]
    if "rf" in series:
        tables[YIELDS][_SHORT_RATE] = found["mean rf"]
    if "rm-rf" in series:
        tables[PREMIUM][_TOTAL] = found["mean rm-rf"] + found["sd rm-rf"] ** 2 / 200
    return tables


def _shock_label(structure: Structure, shock: str) -> str:
    moved = (name for name, term, _ in structure.terms if term.shock == shock)
    return f"{shock} ({', '.join(moved)})"


def _of_kernel(points: Sequence[Point], states: Array, per_year: int) -> Tables:
    """Yields and premia are linear in the states, so a sample's mean is that at its mean state."""
    m, structure = np.array([point.matrix for point in points]), points[0].structure
    maturities = {_SHORT_RATE: 1} | {f"{k}y": k * per_year for k in _YEARS if k * per_year > 1}
    yields = 100 * per_year * real_yields(m, states, list(maturities.values()))
    parts = 100 * per_year * premium_by_shock(m, states)
    labels = [_shock_label(structure, shock) for shock in structure.shocks]
    return {
        YIELDS: dict(zip(maturities, yields, strict=True)),
        PREMIUM: dict(zip([*labels, _TOTAL], [*parts, parts.sum(axis=0)], strict=True)),
    }


def simulated(
    points: Sequence[Point],
    rows: int,
    timing: Timing,
    rng: np.random.Generator,
    pricing: paths.Pricing | None = None,
) -> Tables:
    """The statistics of one sample of `rows` rows from each of `points`."""
    parts, states, size = [], [], max(1, _BATCH // rows)
    for start in range(0, len(points), size):
        batch = []
        for point in points[start : start + size]:
            path, shocks = paths.settled_run(point, rows, timing, rng)
            batch.append(paths.table_series(point, path, shocks, timing, pricing))
            states.append(path.states[:, paths.BURN_IN : -1].mean(axis=1))
        series = statistics.named_series(dict(zip(SERIES, np.stack(batch, axis=1), strict=False)))
        parts.append(_of_series(series, timing.per_year // timing.per_row))
    tables = {
        title: {label: np.concatenate([part[title][label] for part in parts]) for label in table}
        for title, table in parts[0].items()
    }
    priced = points[0].market is not None
    return tables | (_of_kernel(points, np.array(states), timing.per_year) if priced else {})


def _targeted(title: str, label: str, matched: Collection[str]) -> str:
    if any(name in matched for name in [label, *_MATCHED_AS.get(label, [])]):
        return "yes"
    # Step one always fits growth's means and autocovariances, if through other statistics.
    of_growth = title in (MOMENTS, RATIOS) and label.split()[1].rstrip(",") in GROWTH
    return "indirectly" if of_growth else "no"


def _table(seen: Mapping[str, Array], drawn: Mapping[str, Array], level: float) -> pd.DataFrame:
    tail, rows = (1 - level) / 2, {}
    for label, values in drawn.items():
        datum = float(seen[label][0]) if label in seen else np.nan
        median, low, high = np.quantile(values, [0.5, tail, 1 - tail])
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
        table = _table(seen[title], drawn[title], level)
        note = f"{_NOTES[title]} Quantiles are of {source}. Percentile is the share below the data."
        if matched is not None:
            table["targeted"] = [_targeted(title, label, matched) for label in table.index]
        exhibits.append(Exhibit(title, table, note=note))
    return exhibits
