"""What shows in one column's course over time: no variation, seasons and extreme values."""

from collections.abc import Iterator

import numpy as np

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.checks.reading import Corrections, TableReading, autocorrelation
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding

# A sample is called short below either of these. Twenty years are only a few half-lives of the
# persistent components that the models estimate.
_FEW_ROWS = 40
_FEW_YEARS = 20
# A value this many standard deviations out is extreme. Stochastic volatility and the crashes in
# the bundled returns stay inside; consumption in 2020 does not.
_EXTREME_SDS = 9.0
# The least share of variance that makes seasons worth a warning, however long the sample.
_SEASONAL_SHARE = 0.15


def constant_columns(reading: TableReading) -> Corrections:
    """Columns that do not vary, beyond rounding error."""
    for name, column in reading.frame.items():
        high = column.max()
        if not high - column.min() <= 1e-13 * abs(high):
            continue
        problem = f"column {name!r} is constant ({high:.6g} in every row)"
        if name in SERIES:
            remedy = Message("supply a series that varies, or pass ", Option("drop", [name]))
            reading = reading.without(name)
            yield Finding("constant", name, problem, remedy, fatal=True), reading
        else:
            problem += ", so it is of no use as a test asset or instrument"
            yield Finding("constant", name, problem), reading


def seasons(reading: TableReading) -> Corrections:
    """Seasons show as a pattern over the year or, if they shift, as strong reversals."""
    per_year = reading.per_year
    n = len(reading)
    remedies = {
        "g": Message("use seasonally adjusted consumption"),
        "gd": Message(
            f"replace it by its mean over the last {per_year} rows and pass ",
            Option("dividends", "trailing"),
            ", as a built table has it by default",
        ),
    }
    for name in (name for name in remedies if per_year > 1 and reading.has(name)):
        series = reading.frame[name]
        ac1 = autocorrelation(series)
        is_flow = name == "gd" and reading.dividends == "flow"
        reverses = is_flow and ac1 < -max(0.3, 4.5 / np.sqrt(n))
        # Without seasons, n * share is chi-squared with per_year - 1 degrees of freedom.
        share = series.groupby(np.arange(n) % per_year).transform("mean").var() / series.var()
        if reverses or share > max(_SEASONAL_SHARE, (22 + 2 * per_year) / n):
            problem = (
                f"column {name!r} is seasonal (autocorrelation {ac1:.2f}; the seasons' means make "
                f"{share:.0%} of its variance), which no model here allows for"
            )
            yield Finding("seasonal", name, problem, remedies[name]), reading


def short_sample(rows: int, years: float) -> Iterator[Finding]:
    """A sample too short for large-sample intervals."""
    if rows < _FEW_ROWS or years < _FEW_YEARS:
        problem = (
            f"the sample is short: {rows} rows over {years:.3g} years say little about "
            "persistent components, and large-sample intervals will be unreliable"
        )
        yield Finding("short", None, problem)


def extreme_values(reading: TableReading) -> Iterator[Finding]:
    """Growth rates and returns that lie very far from their median."""
    for name in filter(reading.has, ("g", "gd", "rm")):
        (values,) = reading.arrays(name)
        distance = np.abs(values - np.median(values))
        # The scale leaves out the largest 2%, so that outliers cannot hide behind themselves.
        scale = np.sqrt(np.mean(np.sort(distance)[: -max(3, len(values) // 50)] ** 2))
        # In a short sample that makes it too small, and it is noisy.
        scale *= max(1.0, np.sqrt(50 / len(values)))
        extreme = np.flatnonzero(distance > _EXTREME_SDS * scale)
        if len(extreme) and scale > 0:
            worst = np.sort(extreme[np.argsort(-distance[extreme])[:3]])
            listed = ", ".join(f"{values[i]:.3g} in {reading.row(i)}" for i in worst)
            more = f" and {len(extreme) - 3} more" if len(extreme) > 3 else ""
            yield Finding(
                "extreme",
                name,
                f"column {name!r} has extreme values, over {_EXTREME_SDS:.0f} ordinary standard "
                f"deviations from its median: {listed}{more}",
                "they can dominate the estimates, so check them or leave them out with ",
                Option("start"),
                ", ",
                Option("end"),
                " or ",
                Option("exclude"),
            )
