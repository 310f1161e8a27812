"""What a table's numbers must satisfy, and what earns a warning."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lrrbayes.data.table import SERIES, Data
from lrrbayes.data.units import unit_doubts
from lrrbayes.errors import DataError

MIN_ROWS = 8
_FEW_ROWS = 40
_FEW_YEARS = 20
_EXTREME_SDS = 9.0

ReadAs = Mapping[str, tuple[str, Collection[str]]]


class _Finding(str):
    """A warning about the numbers, as opposed to a note on how the source was read."""


def checked(
    data: Data,
    rows: Sequence[int] | None = None,
    settled: Collection[str] = (),
    read_as: ReadAs | None = None,
) -> Data:
    """`data` with warnings about its contents added, or a `DataError`.

    Args:
        data: A table whose five series, where present, have no missing values.
        rows: The row of the source that each period came from, for messages.
        settled: Columns whose units the user has confirmed.
        read_as: Each series' header and declared units, for messages.
    """
    if len(data) < MIN_ROWS:
        raise DataError(
            f"the sample is too short: {len(data)} rows, and at least {MIN_ROWS} are needed; "
            "supply more periods or widen --start and --end"
        )
    found = [
        *_constant_columns(data),
        *_units(data, rows, settled, read_as or {}),
        *_short_sample(data),
        *_extreme_periods(data, rows),
        *_timing(data),
        *_return_identity(data),
    ]
    return replace(data, warnings=tuple(dict.fromkeys([*data.warnings, *map(_Finding, found)])))


def rechecked(data: Data, frame: pd.DataFrame) -> Data:
    """`data` with a selection of its rows, and the warnings that apply to those."""
    kept = tuple(text for text in data.warnings if not isinstance(text, _Finding))
    doubts = unit_doubts(data.frame, data.periods_per_year)
    warned = {name for name in SERIES for text in data.warnings if f"--units {name}=" in text}
    # A doubt that the whole table raises without a warning is one that the user has settled.
    settled = {doubt.column for doubt in doubts} - warned
    return checked(replace(data, frame=frame, warnings=kept), settled=settled)


def row_name(index: pd.Index, rows: Sequence[int] | None, position: int) -> str:
    """`row 14 (1950Q2)`, or as much of that as is known."""
    if not isinstance(index, pd.PeriodIndex):
        return f"row {position + 1 if rows is None else rows[position]}"
    return str(index[position]) if rows is None else f"row {rows[position]} ({index[position]})"


def _constant_columns(data: Data) -> Iterator[str]:
    for name, column in data.frame.items():
        low, high = column.min(), column.max()
        if high - low <= 1e-13 * abs(high):
            text = f"column {name!r} is constant ({high:.6g} in every row)"
            if name in SERIES:
                raise DataError(f"{text}; supply a series that varies, or pass --drop {name}")
            yield f"{text}, so it is of no use as a test asset or instrument"


def _units(
    data: Data, rows: Sequence[int] | None, settled: Collection[str], read_as: ReadAs
) -> Iterator[str]:
    doubts = [d for d in unit_doubts(data.frame, data.periods_per_year) if d.column not in settled]
    for doubt in doubts:
        value = data.frame[doubt.column].iloc[doubt.position]
        header, declared = read_as.get(doubt.column, (doubt.column, ()))
        row = row_name(data.frame.index, rows, doubt.position)
        text = doubt.message(value, row, header, declared)
        if doubt.fatal:
            alike = [d.column for d in doubts if d.units == doubt.units and d is not doubt]
            if alike:
                text += f"; the same holds for {', '.join(alike)}"
            if len(alike) == 3 and doubt.units and not declared:
                text += f" (--units {doubt.units} sets all four)"
            if others := [d for d in doubts if d.fatal and d.units != doubt.units]:
                text += f"; also, {others[0].column} {others[0].looks}"
            raise DataError(text)
        yield text


def _short_sample(data: Data) -> Iterator[str]:
    years = len(data) / data.periods_per_year
    if len(data) < _FEW_ROWS or years < _FEW_YEARS:
        yield (
            f"the sample is short: {len(data)} rows over {years:.3g} years say little about "
            "persistent components, and large-sample intervals will be unreliable"
        )


def _extreme_periods(data: Data, rows: Sequence[int] | None) -> Iterator[str]:
    for name in ("g", "gd", "rm"):
        if name not in data.frame.columns:
            continue
        values = data.frame[name].to_numpy()
        distance = np.abs(values - np.median(values))
        # The scale leaves out the largest 2%, so that outliers cannot hide behind themselves.
        scale = np.sqrt(np.mean(np.sort(distance)[: -max(3, len(values) // 50)] ** 2))
        extreme = np.flatnonzero(distance > _EXTREME_SDS * scale)
        if len(extreme) and scale > 0 and len(values) >= 20:
            worst = np.sort(extreme[np.argsort(-distance[extreme])[:3]])
            listed = ", ".join(
                f"{values[i]:.3g} in {row_name(data.frame.index, rows, i)}" for i in worst
            )
            more = f" and {len(extreme) - 3} more" if len(extreme) > 3 else ""
            yield (
                f"column {name!r} has extreme values, over {_EXTREME_SDS:.0f} ordinary standard "
                f"deviations from its median: {listed}{more}; they can dominate the estimates, "
                "so check them or leave them out with --start or --end"
            )


def _timing(data: Data) -> Iterator[str]:
    """A period's return moves with the change in `zm` over that period, not over the next."""
    if not {"rm", "gd", "zm"} <= set(data.frame.columns) or len(data) < _FEW_ROWS:
        return
    rm, gd, zm = data.columns("rm", "gd", "zm").T
    with np.errstate(invalid="ignore", divide="ignore"):
        same, following = (
            np.corrcoef(x, np.diff(zm))[0, 1] for x in ((rm - gd)[1:], (rm - gd)[:-1])
        )
    if abs(following) < max(0.7, abs(same) + 0.3) or np.isnan(following):
        return
    if following > 0:
        yield (
            "rm moves with the next row's change in zm, so zm seems to be measured at the start "
            "of each period; move that column up one row"
        )
    elif isinstance(data.frame.index, pd.PeriodIndex):
        yield "rm and zm move as if time ran backwards; check the dates and the sign of zm"
    else:
        raise DataError(
            "rm and zm move as if the newest row came first, and there are no dates to sort by; "
            "reverse the rows or add a date column"
        )


def _return_identity(data: Data) -> Iterator[str]:
    """Compare the dividend yield in `zm` with the one that returns and dividend growth imply.

    With z the log ratio of price to the period's dividend, the Campbell-Shiller identity is
    rm[t] - gd[t] - (z[t] - z[t-1]) = log(1 + exp(-z[t])).
    """
    if not {"rm", "gd", "zm"} <= set(data.frame.columns) or len(data) < 20:
        return
    rm, gd, zm = data.columns("rm", "gd", "zm").T
    implied = rm[1:] - gd[1:] - np.diff(zm)
    yields = {
        "annual": np.logaddexp(0, -zm[1:] - np.log(data.periods_per_year)),
        "period": np.logaddexp(0, -zm[1:]),
    }
    stated = yields[data.pd_basis]

    def close(candidate: np.ndarray) -> bool:
        return bool(0.55 * candidate.mean() < implied.mean() < 1.8 * candidate.mean())

    batches = np.array([batch.mean() for batch in np.array_split(implied - stated, 8)])
    if close(stated) or abs(batches.mean()) < 3 * batches.std(ddof=1) / np.sqrt(len(batches)):
        return
    per_year = data.periods_per_year
    text = (
        f"rm and gd imply a dividend yield of {implied.mean() * per_year:.2%} a year, but zm with "
        f"pd_basis={data.pd_basis!r} gives {stated.mean() * per_year:.2%}"
    )
    other = "period" if data.pd_basis == "annual" else "annual"
    if close(yields[other]):
        yield f"pd_basis looks wrong: {text}; pass --pd-basis {other}, which reconciles them"
    else:
        yield (
            f"{text}; check --pd-basis and --frequency, and that rm and gd are both real, in logs "
            "and per period (--units)"
        )
