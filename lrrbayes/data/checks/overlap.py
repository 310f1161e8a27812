"""Rows that overlap: returns or growth over several periods, given for every period."""

import numpy as np
import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.data.checks.identity import implied_trailing_growth
from lrrbayes.data.checks.magnitudes import guess_units
from lrrbayes.data.checks.reading import Corrections, TableReading, autocorrelation, trailing_mean
from lrrbayes.data.findings import Finding

# The most autocorrelation that a series has without overlap, before sampling error. Averaging
# prices or consumption within a row gives 0.25, and expected growth adds to that of g.
_USUAL_AUTOCORRELATION = {"rm": 0.25, "g": 0.4}
# Overlap gives changes an autocorrelation of -0.5 at the window's length, and other series have
# about zero there. This lies between, beyond the -0.17 that averaging gives at the second lag.
_REVERSAL = -0.3
# The longest window tried for returns: the usual horizon of long-horizon regressions.
_MAX_YEARS = 5
# A gd that is a moving sum of the dividend growth in zm has at least this correlation with it.
_MATCH = 0.95


def overlapping_rows(reading: TableReading) -> Corrections:
    """Moving sums or means of `rm`, `g` or `gd`."""
    per_year = reading.per_year
    windows = {
        "rm": range(2, _MAX_YEARS * per_year + 1),
        "g": [window for window in (3, 4, 6, 12) if per_year % window == 0],
    }
    found = []
    for name in filter(reading.has, windows):
        series = reading.frame[name]
        ac1 = autocorrelation(series)
        if ac1 < _USUAL_AUTOCORRELATION[name] + 2.5 / np.sqrt(len(series)):
            continue
        if window := _window(series, list(windows[name])):
            found.append(window)
            evidence = f"autocorrelation {ac1:.2f}, and changes that reverse {window} rows later"
            reading = reading.with_damaged(name)
            yield _finding(name, window, evidence, reading), reading
    if per_year == 1 or not reading.has("gd"):
        return
    # Trailing dividends are a moving mean by right, so gd needs evidence from other columns.
    if reading.dividends == "flow" and (window := _window(reading.frame["gd"], found)):
        yield _finding("gd", window, "as another column does", reading), reading.with_damaged("gd")
    elif reading.has("rm", "zm") and _dividends_overlap(reading):
        evidence = "by the return identity"
        yield _finding("gd", per_year, evidence, reading), reading.with_damaged("gd")


def _window(series: pd.Series, windows: list[int]) -> int | None:
    """The length of a moving sum: the lag at which what entered it drops out again."""
    changes = series.diff()
    reversals = {w: changes.autocorr(w) for w in windows if w <= len(series) // 3}
    if not reversals:
        return None
    window = min(reversals, key=reversals.__getitem__)
    return window if reversals[window] < min(_REVERSAL, -3 / np.sqrt(len(series))) else None


def _dividends_overlap(reading: TableReading) -> bool:
    """Whether `gd` is the year-on-year growth of a twelve-month sum.

    The growth of that sum from row to row is itself a moving mean, and is what `trailing` means.
    So only the return identity can tell that `gd` was smoothed once more.
    """
    trailing = implied_trailing_growth(reading)
    if len(trailing) < 5 * reading.per_year:
        return False
    smoothed = trailing_mean(trailing, reading.per_year)
    (gd,) = reading.arrays("gd")

    def correlation(growth: Array) -> float:
        return np.corrcoef(gd[-len(smoothed) :], growth[-len(smoothed) :])[0, 1]

    matches = correlation(smoothed) > max(_MATCH, 1 - (1 - correlation(trailing)) / 4)
    # At the size of a mean rather than a sum, a wrong pd_basis would look the same.
    return matches and gd.std() > 2 * smoothed.std()


def _finding(name: str, window: int, evidence: str, reading: TableReading) -> Finding:
    what = "return" if name == "rm" else "growth"
    problem = (
        f"column {name!r} looks like a moving sum or mean of {window} rows ({evidence}), so its "
        "rows overlap"
    )
    remedy = f"supply each period's own {what}, which no change of units recovers"
    if name == "gd" and reading.dividends == "flow":
        trailing = Option("dividends", "trailing")
        remedy = Message(remedy, ", or its mean over the last year with ", trailing)
    # A sum too large for one period's rate is refused, as it would be without the overlap.
    guesses = guess_units(reading.frame[[name]], reading.per_year)
    fatal = name not in reading.confirmed and any(guess.fatal for guess in guesses)
    return Finding("overlap", name, problem, remedy, fatal=fatal)
