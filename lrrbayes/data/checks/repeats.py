"""Values that were not observed: filled in, interpolated, or copied from elsewhere in the table.

Rounded numbers also repeat, so each pattern must be longer than rounding could make it.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from lrrbayes.core.messages import Message, Option
from lrrbayes.core.typing import Array
from lrrbayes.data.checks.reading import Corrections, TableReading
from lrrbayes.data.conventions import SERIES
from lrrbayes.data.findings import Finding

Mask = NDArray[np.bool_]

# A pattern is reported if rounding would produce it in fewer than this share of tables.
_CHANCE = 1e-4
# Values that differ by less than this share of the column's range are equal but for arithmetic.
_ARITHMETIC = 1e-10
# Ties less likely than this mean that a column has five digits or more, even in calm periods.
_PRECISE = 1e-3
# A pattern over this share of the rows changes a column's moments, however short each stretch is.
_WIDESPREAD = 0.2
# Growth from rounded levels is exactly zero in a few rows of a hundred; a fill value is commoner.
_FILL_SHARE = 0.05
# A series of a lower frequency moves this many times more between its periods than within them.
_STEP_RATIO = 10
# A multiple of a column, rounded to four decimals, still has this correlation with it.
_COPY_CORRELATION = 0.9999


class _Pattern(NamedTuple):
    """The code of a finding, what the column does in words, and the rows in which it does."""

    code: str
    does: str
    rows: Mask


def lower_frequency(reading: TableReading) -> Corrections:
    """Series that move only once a quarter, a half year or a year."""
    for name in filter(reading.has, SERIES):
        (values,) = reading.arrays(name)
        if step := _rows_between_moves(values, reading.per_year):
            problem = (
                f"column {name!r} hardly changes except once in {step} rows, like a series of a "
                "lower frequency that was repeated or interpolated"
            )
            remedy = "supply the series as observed, in a table of that lower frequency"
            reading = reading.with_damaged(name)
            yield Finding("lower-frequency", name, problem, remedy), reading


def filled_values(reading: TableReading) -> Corrections:
    """Series in which some rows only repeat or connect other rows."""
    for name in filter(reading.has, SERIES):
        if pattern := _pattern(name, reading):
            problem = f"column {name!r} {pattern.does} {_where(pattern.rows, reading)}"
            remedy = _supply_or_leave_out("supply the observed values")
            if pattern.rows.mean() > _WIDESPREAD:
                reading = reading.with_damaged(name)
            yield Finding(pattern.code, name, problem, remedy), reading


def copied_columns(reading: TableReading) -> Corrections:
    """Series that equal another over a stretch of rows, or are a linear function of it."""
    for first, second in combinations(SERIES, 2):
        if not reading.has(first, second):
            continue
        a, b = reading.arrays(first, second)
        rows = (a == b) & (a != 0)  # Columns that are both filled with zeros are not copies.
        if rows.any():
            chance = max(_tie_chance(a), _tie_chance(b))
            rows = _runs(rows, max(4, _unlikely_length(chance, len(a))))
        # In a model with one state, rf is itself a linear function of zm or of expected growth.
        linear = "rf" not in (first, second) and abs(np.corrcoef(a, b)[0, 1]) > _COPY_CORRELATION
        if rows.all() or linear:
            how = "a copy" if rows.all() else "a linear function"
            problem = f"column {second!r} is {how} of column {first!r}"
            remedy = Message(
                "supply each series, or leave one out as in ", Option("drop", [second])
            )
        elif rows.any():
            problem = f"column {second!r} equals column {first!r} {_where(rows, reading)}"
            remedy = _supply_or_leave_out("supply each series")
        else:
            continue
        if linear or rows.mean() > _WIDESPREAD:
            reading = reading.with_damaged(first, second)
        yield Finding("copy", second, problem, remedy), reading


def _rows_between_moves(values: Array, per_year: int) -> int | None:
    moves = np.abs(np.diff(values))
    least = _resolution(values) / 5  # Under coarse rounding, a move must be two units or more.
    for step in (step for step in (12, 6, 4, 3, 2) if per_year % step == 0):
        if len(moves) < max(30, 8 * step):  # Else one position could stand out by chance.
            continue
        *within, between = sorted((moves[i::step] for i in range(step)), key=np.median)
        if np.median(between) > _STEP_RATIO * max(np.quantile(np.hstack(within), 0.75), least):
            return step
    return None


def _pattern(name: str, reading: TableReading) -> _Pattern | None:
    """The first pattern in some of a column's rows that an observed series would not show."""
    (values,) = reading.arrays(name)
    # Observed series can stand still for some months. Monthly rf and gd did in the U.S. of the
    # 1940s, when rates were pegged and the price index had three digits. So does a rounded series
    # while its volatility is near zero.
    sticky = name in ("rf", "gd") and reading.per_year == 12
    runs = _constant_runs(values)
    fill = _fill_value(values)
    if runs.rows.any() and not sticky and _tie_chance(values) < _PRECISE:
        return runs
    if fill.rows.any() and not sticky:
        return fill
    patterns = [runs, fill, _straight_lines(values)]
    if isinstance(reading.frame.index, pd.PeriodIndex):  # A bootstrap's blocks do recur.
        patterns.append(_recurring_blocks(values))
    for pattern in patterns:
        lasts_over_a_year = _runs(pattern.rows, max(4, reading.per_year + 1)).any()
        if lasts_over_a_year or pattern.rows.mean() > _WIDESPREAD:
            return pattern
    return None


def _constant_runs(values: Array) -> _Pattern:
    ties = np.abs(np.diff(values)) <= _ARITHMETIC * np.ptp(values)
    length = max(2, _unlikely_length(_tie_chance(values), len(values)))
    rows = _widened(_runs(ties, length), 2)
    return _Pattern("repeated", "repeats one value from row to row, as if filled in,", rows)


def _fill_value(values: Array) -> _Pattern:
    """One value that is far commoner than any other."""
    distinct, counts = np.unique(values, return_counts=True)
    value = distinct[counts.argmax()]
    second, most = np.sort(counts)[-2:]
    stands_out = most >= max(6 * second, _FILL_SHARE * len(values))
    return _Pattern("repeated", f"is {value:.6g}, as if filled in,", (values == value) & stands_out)


def _straight_lines(values: Array) -> _Pattern:
    # Rounding bends a line by up to one unit, which leaves three bends that count as none.
    straight = np.abs(np.diff(values, 2)) <= 1.5 * _resolution(values)
    length = max(3, _unlikely_length(3 * _tie_chance(values, order=2), len(values)))
    rows = _widened(_runs(straight, length), 3)
    return _Pattern("interpolated", "follows a straight line, as if interpolated,", rows)


def _recurring_blocks(values: Array) -> _Pattern:
    length = max(4, _unlikely_length(_tie_chance(values), len(values) ** 2))
    rows = np.zeros(len(values), dtype=bool)
    if length < len(values) and len(np.unique(values)) < len(values):
        blocks = pd.DataFrame(sliding_window_view(values, length))
        rows = _widened(blocks.duplicated().to_numpy(), length)
    return _Pattern("pasted", "repeats the values of earlier rows, as if pasted,", rows)


def _resolution(values: Array) -> float:
    """The least gap between unequal values, which in a rounded column is its last digit."""
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps > _ARITHMETIC * np.ptp(values)].min(initial=np.inf))


def _tie_chance(values: Array, order: int = 1) -> float:
    """A generous probability that rounding makes a difference of this order zero.

    It sets the last digit against a small move, so that it holds in calm periods too.
    """
    moves = np.abs(np.diff(values, order))
    moves = moves[moves > _ARITHMETIC * np.ptp(values)]
    return _resolution(values) / np.quantile(moves, 0.25) if len(moves) else 1.0


def _unlikely_length(chance: float, trials: int) -> int:
    """How many ties in a row are too many for chance, if they could start in `trials` places."""
    if chance >= 1:
        return trials + 1
    return int(np.ceil(np.log(_CHANCE / trials) / np.log(chance)))


def _runs(mask: Mask, length: int) -> Mask:
    """The entries of `mask` that lie in a run of at least `length` true ones."""
    run = np.cumsum(~mask)
    return mask & (np.bincount(run, weights=mask)[run] >= length)


def _widened(starts: Mask, length: int) -> Mask:
    """The rows that lie in a window of `length` rows from any of `starts`."""
    return np.convolve(starts, np.ones(length)) > 0


def _where(rows: Mask, reading: TableReading) -> str:
    first, last = np.flatnonzero(rows)[[0, -1]]
    return f"in {rows.sum()} rows from {reading.row(first)} to {reading.row(last)}"


def _supply_or_leave_out(supply: str) -> Message:
    return Message(
        f"{supply}, or leave those rows out with ", Option("start"), " or ", Option("end")
    )
