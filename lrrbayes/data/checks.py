"""What a table's numbers must satisfy, and what earns a warning."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
import pandas as pd

from lrrbayes.data import relations
from lrrbayes.data.relations import Mistake, changed
from lrrbayes.data.table import SERIES, Data
from lrrbayes.data.units import joined, to_log_decimal, unit_doubts
from lrrbayes.errors import DataError

MIN_ROWS = 8
_FEW_ROWS = 40
_FEW_YEARS = 20
_EXTREME_SDS = 9.0

ReadAs = Mapping[str, tuple[str, Collection[str]]]


class _Finding(str):
    """A warning about the numbers, as opposed to a note on how the source was read."""


@np.errstate(all="ignore")
def checked(
    data: Data,
    rows: Sequence[int] | None = None,
    settled: Collection[str] = (),
    read_as: ReadAs | None = None,
    faults: Sequence[str] = (),
) -> Data:
    """`data` with warnings about its contents added, or a `DataError` that lists every problem.

    Args:
        data: A table whose five series, where present, have no missing values.
        rows: The row of the source that each period came from, for messages.
        settled: Columns whose units the user has confirmed.
        read_as: Each series' header and declared units, for messages.
        faults: The reasons already found to refuse the table.
    """
    if len(data) < MIN_ROWS:
        text = f"the sample is too short: {len(data)} rows, and at least {MIN_ROWS} are needed"
        _refuse(faults or [f"{text}; supply more periods or widen --start and --end"])
    faults, mended, read_as = list(faults), data, read_as or {}
    found: list[str] = []
    units = partial(_units, rows=rows, settled=settled, read_as=read_as)
    # Those that are surest of the cause come first.
    for check in (
        _constant_columns,
        relations.swapped_columns,
        partial(units, fatal=True),
        relations.against_us_data,
        relations.price_movements,
        relations.seasons,
        relations.return_identity,
        partial(units, fatal=False),
        relations.mean_yield,
    ):
        for text, table, fatal in check(mended):
            if not any(f"; pass --units {name}=" in text for name in settled):
                (faults if fatal else found).append(_fitted_to(read_as, text))
                mended = table
    found += _short_sample(data)
    found += _extreme_periods(replace(data, frame=data.frame[mended.frame.columns]), rows)
    if faults:
        _refuse(faults, found)
    return replace(data, warnings=tuple(dict.fromkeys([*data.warnings, *map(_Finding, found)])))


def _refuse(faults: Sequence[str], suspicions: Sequence[str] = ()) -> NoReturn:
    if len(faults) > 1:
        faults = [
            f"the table has {len(faults)} faults",
            *(f"({i}) {t}" for i, t in enumerate(faults, 1)),
        ]
    raise DataError(".\n".join([*faults, *(f"Also suspect: {text}" for text in suspicions)]))


def _fitted_to(read_as: ReadAs, advice: str) -> str:
    """`advice` with the source's own headers, and with the units already declared kept."""

    def fit(option: re.Match[str]) -> str:
        flag, name, value = option.groups()
        if flag == "column":
            value = shlex.quote(read_as.get(value, (value,))[0])
        elif declared := set(read_as.get(name, ("", ()))[1]) - {"log"}:
            value = joined({*declared, *value.split("+")})
        return f"--{flag} {name}={value}"

    return re.sub(r"--(column|units) (\w+)=([\w+]+)", fit, advice)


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


def _constant_columns(data: Data) -> Iterator[Mistake]:
    for name, column in data.frame.items():
        low, high = column.min(), column.max()
        if high - low <= 1e-13 * abs(high):
            text = f"column {name!r} is constant ({high:.6g} in every row)"
            if name in SERIES:
                text += f"; supply a series that varies, or pass --drop {name}"
                yield Mistake(text, data := changed(data, **{name: None}), fatal=True)
            else:
                yield Mistake(f"{text}, so it is of no use as a test asset or instrument", data)


def _units(
    data: Data, rows: Sequence[int] | None, settled: Collection[str], read_as: ReadAs, fatal: bool
) -> Iterator[Mistake]:
    doubts = [d for d in unit_doubts(data.frame, data.periods_per_year) if d.column not in settled]
    for doubt in (doubt for doubt in doubts if doubt.fatal == fatal):
        name, values = doubt.column, data.frame[doubt.column].to_numpy()
        header, declared = read_as.get(name, (name, ()))
        row = row_name(data.frame.index, rows, doubt.position)
        text = doubt.message(values[doubt.position], row, header, declared)
        shared = doubt.units and [d.units for d in doubts[:4]] == [doubt.units] * 4
        if shared and name == "g" and not declared:
            text += f" (--units {doubt.units} sets all four)"
        if fatal:
            values = to_log_decimal(values, set(doubt.units.split("+")), data.periods_per_year)
            usable = doubt.units and np.isfinite(values).all()
            data = changed(data, **{name: values if usable else None})
        yield Mistake(text, data, fatal)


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
        # In a short sample that makes it too small, and it is noisy.
        scale *= max(1.0, np.sqrt(50 / len(values)))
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
