"""Evidence against the model: its standardised innovations, and its returns against the data's.

If the model is right the innovations are independent standard normals. The tests are those of
Durbin and Koopman (2012, section 2.12).
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.implied.filtering import TableFilter
from lrrbayes.problem import Exhibit

INNOVATIONS = "Standardised innovations"
TESTS = "Tests of the innovations"
RETURNS = "The model's returns against the data's"
# The chance that a true model draws a warning of one kind, over all the observed series.
_SIZE = 0.01
# The lags of Ljung and Box's test; Hyndman's usual choice, for a sample of fifty rows or more.
_LAGS = 10
# A series with fewer innovations is not tested: it has under two lags, and a third of it is little.
_FEWEST = 10


def innovations(table_filter: TableFilter, p: Array) -> pd.DataFrame:
    """Each observed cell less its forecast from the earlier rows and columns, in sds."""
    values = table_filter.smooth(p).innovations
    return pd.DataFrame(values, table_filter.data.frame.index, list(table_filter.observed))


def _tests_of(series: pd.Series) -> dict[str, float]:
    z = series.to_numpy()
    n = len(z)
    third = n // 3
    early, late = np.mean(z[:third] ** 2), np.mean(z[-third:] ** 2)
    below = stats.f.cdf(late / early, third, third)
    lags = np.arange(1, min(_LAGS, n // 5) + 1)
    centred = z - z.mean()
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    ljung_box = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    largest = z[np.argmax(np.abs(z))]
    return {
        "largest": largest,
        "p, outlier": -np.expm1(n * np.log1p(-2 * stats.norm.sf(abs(largest)))),
        "excess kurtosis": stats.kurtosis(z),
        "sd, first third": np.sqrt(early),
        "sd, last third": np.sqrt(late),
        "p, variance": 2 * min(below, 1 - below),
        "autocorrelation": correlations[0],
        "p, autocorrelation": stats.chi2.sf(ljung_box, len(lags)),
    }


def innovation_tests(table: pd.DataFrame) -> pd.DataFrame:
    """By series: its largest innovation, its change in variance and its autocorrelation."""
    known = {name: table[name].dropna() for name in table}
    rows = {name: _tests_of(z) for name, z in known.items() if len(z) >= _FEWEST}
    return pd.DataFrame.from_dict(rows, "index")


def innovation_warnings(table: pd.DataFrame) -> list[str]:
    """One for each kind of test that some series fails."""
    tests = innovation_tests(table)

    def failing(column: str) -> list[tuple[str, pd.Series]]:
        return [(name, x) for name, x in tests.iterrows() if x[column] < _SIZE / len(tests)]

    faults = {
        "have outliers": [
            f"{name} is {x['largest']:.1f} sds off in {table[name].abs().idxmax()}"
            for name, x in failing("p, outlier")
        ],
        "change in variance": [
            f"{name} has an sd of {x['sd, first third']:.2f} in the first third and "
            f"{x['sd, last third']:.2f} in the last"
            for name, x in failing("p, variance")
        ],
        "are autocorrelated": [
            f"{name} at up to {_LAGS} lags, with {x['autocorrelation']:.2f} at the first"
            for name, x in failing("p, autocorrelation")
        ],
    }
    return [
        tagged(
            "innovations",
            f"The standardised innovations {fault}: {'; '.join(cases)}. The likelihood takes them "
            "as independent standard normals, and its posterior does not allow for this.",
        )
        for fault, cases in faults.items()
        if cases
    ]


def _returns(table_filter: TableFilter, p: Array) -> list[Exhibit]:
    """The smoothed return beside the table's, where the likelihood did not see it."""
    data = table_filter.data
    priced = table_filter.economy.has_preferences(table_filter.names)
    if not priced or "rm" in table_filter.observed or "rm" not in data.frame:
        return []
    smoothed = replace(table_filter, unobserved=("rm",)).smooth(p)
    model = smoothed.means[:, len(table_filter.observed)]
    parts = data.parts or (data,)
    per_year = np.repeat([x.periods_per_year for x in parts], [len(x) for x in parts])
    table = pd.DataFrame({"data": data.frame["rm"], "model": model}).mul(100 * per_year, axis=0)
    if len(both := table.dropna()) < _FEWEST:
        return []
    means = both.mul(1 / per_year[table["data"].notna()], axis=0).sum()
    means /= np.sum(1 / per_year[table["data"].notna()])
    note = (
        "The likelihood does not observe rm. The model's is its expectation given the observed "
        f"series, at the estimate. The two correlate {both['data'].corr(both['model']):.2f}, and "
        f"average {means['data']:.1f}% a year in the data and {means['model']:.1f}% in the model."
    )
    frame = pd.DataFrame({(line, "rm", "median"): table[line] for line in table})
    return [Exhibit(RETURNS, frame, "paths", note, "percent a year", {"rm": "market return"})]


def exhibits(table_filter: TableFilter, p: Array) -> list[Exhibit]:
    """The innovations at `p`, their tests, and the returns."""
    table = innovations(table_filter, p)
    note = (
        "Each observation less its forecast from the earlier rows and the series before it, in "
        "standard deviations, at the estimate. If the model is right they are independent, and "
        "nineteen in twenty lie between -2 and 2."
    )
    frame = pd.DataFrame({(name, "median"): table[name] for name in table})
    found = [Exhibit(INNOVATIONS, frame, "paths", note, "standard deviations")]
    note = (
        "The p-values are of the largest innovation, of equal variances in the first and last "
        f"thirds, and of Ljung and Box's test of up to {_LAGS} lags."
    )
    if len(tests := innovation_tests(table)):
        found.append(Exhibit(TESTS, tests, note=note))
    return found + _returns(table_filter, p)
