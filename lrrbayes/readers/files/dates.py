"""Dates as people write them, turned into periods.

Some spellings have several readings (01/04/1947, 1947.1, 19472). A column is read in the one way
that makes its rows follow each other; if two ways do so equally, the user must choose.
"""

import calendar
import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from dateutil.parser import parserinfo

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.periods import PERIODS_PER_YEAR, from_months, months_in
from lrrbayes.errors import DataError
from lrrbayes.readers.files.numbers import text_of

DATE_ORDERS = ("dmy", "mdy", "ymd")
_month_named = parserinfo().month
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_FREQUENCY_OF_STEP = {months_in(name): name for name in PERIODS_PER_YEAR}
_TIME = re.compile(
    r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+][\d:]+)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class _Date(NamedTuple):
    year: int
    month: int
    day: int = 1
    short_year: bool = False


def _date(year: str, month: int | str, day: int | str = 1) -> _Date | None:
    if len(year) not in (2, 4) or not 1 <= int(month) <= 12:
        return None
    if not 1 <= int(day) <= calendar.monthrange(2000, int(month))[1]:
        return None
    return _Date(int(year), int(month), int(day), len(year) == 2)


def _quarter(year: str, quarter: int | str) -> _Date | None:
    return _date(year, 3 * int(quarter) - 2)


def _unambiguous(text: str) -> _Date | None:
    """The date, if the text has only one reading."""
    if m := re.fullmatch(r"(\d{4})[-/. ] ?(\d\d?)[-/. ] ?(\d\d?)\.?|(\d{4})(\d\d)(\d\d)", text):
        return _date(*(part for part in m.groups() if part))
    if m := re.fullmatch(r"(\d{4}|\d\d)\W*q(?:tr|uarter)? ?0?([1-4])", text):
        return _quarter(m[1], m[2])
    if m := re.fullmatch(r"(?:q([1-4])|([1-4])q)\W*(\d{4}|\d\d)", text):
        return _quarter(m[3], m[1] or m[2])
    if m := re.fullmatch(r"(\d{4})\W*(i{1,3}|iv)", text):
        return _quarter(m[1], _ROMAN[m[2]])
    if m := re.fullmatch(r"(\d{4})\W*m(\d\d?)", text):
        return _date(m[1], m[2])
    if m := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return _date(m[2], m[1])
    if m := re.fullmatch(r"(\d{4})年(\d\d?)月(?:(\d\d?)日)?", text):
        return _date(m[1], m[2], m[3] or 1)
    words = re.findall("[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = re.findall(r"\d+", text)
    month = len(words) == 1 and _month_named(words[0][:3] if len(words[0]) == 4 else words[0])
    if month and len(numbers) in (1, 2):
        *day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return _date(year, month, *day)
    return None


def _ordered(order: str) -> Callable[[str], _Date | None]:
    def read(text: str) -> _Date | None:
        if not (m := re.fullmatch(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{1,4})\.?", text)):
            return None
        parts = dict(zip(order, m.groups(), strict=True))
        return _date(parts["y"], parts["m"], parts["d"])

    return read


def _year_and_month(text: str) -> _Date | None:
    m = re.fullmatch(r"(\d{4})(?:[-/.: ](\d\d?)|(\d\d))", text)
    return _date(m[1], m[2] or m[3]) if m else None


def _year_point_month(text: str) -> _Date | None:
    """1871.01 is January and 1871.1 is October."""
    m = re.fullmatch(r"(\d{4})[.,](\d+)", text)
    hundredths = 100 * float(f"0.{m[2]}") if m else 0.5
    exact = abs(hundredths - round(hundredths)) < 1e-6
    return _date(m[1], round(hundredths)) if m and exact else None


def _year_and_quarter(text: str) -> _Date | None:
    m = re.fullmatch(r"(\d{4})[-/.,: ]?0?([1-4])", text)
    return _quarter(m[1], m[2]) if m else None


def _year_and_fraction(text: str) -> _Date | None:
    """1947 or 1947.0 is the start of the year, and 1947.25 its second quarter."""
    m = re.fullmatch(r"(\d{4})(?:[.,](\d+))?", text)
    return _date(m[1], int(12 * float(f"0.{m[2] or 0}") + 0.1) + 1) if m else None


def _spreadsheet_serial(text: str) -> _Date | None:
    if not re.fullmatch(r"\d{3,5}(?:\.\d+)?", text):
        return None
    day = dt.date(1899, 12, 30) + dt.timedelta(int(float(text)))
    return _Date(day.year, day.month, day.day)


_READINGS = {order: _ordered(order) for order in DATE_ORDERS} | {
    "fraction": _year_and_fraction,
    "quarter": _year_and_quarter,
    "month": _year_and_month,
    "hundredths": _year_point_month,
    "serial": _spreadsheet_serial,
}


def _tidy(cell: object) -> str:
    text = _WEEKDAY.sub("", _TIME.sub("", text_of(cell).lower()))
    # A spreadsheet may have formatted a coded date as a number: 194,701 or 194701.00.
    text = re.sub(r"(?<=\d{5})[.,]0+$", "", text)
    return re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}([,. ']\d{3})+", text) else text


def is_date(cell: object) -> bool:
    """Whether a cell has some reading as a date."""
    text = _tidy(cell)
    return any(read(text) for read in (_unambiguous, *_READINGS.values()))


def to_periods(
    cells: Sequence[object], where: Callable[[int], str], order: str | None = None
) -> tuple[pd.PeriodIndex, list[str]]:
    """The period of each cell, at the frequency that their spacing shows, and any warnings."""
    texts = [_tidy(cell) for cell in cells]
    certain = [_unambiguous(text) for text in texts]
    ambiguous = [i for i, date in enumerate(certain) if date is None]
    readings: dict[str, list[_Date]] = {}
    furthest = 0
    for name, read in _READINGS.items():
        if order is not None and name in DATE_ORDERS and name != order:
            continue
        dates = list(certain)
        for i in ambiguous:
            dates[i] = read(texts[i])
            if dates[i] is None:
                furthest = max(furthest, i)
                break
        else:
            readings[name] = [date for date in dates if date]
            if not ambiguous:
                break
    if not readings:
        text = text_of(cells[furthest])[:40]
        raise DataError(
            Message(
                f"{where(furthest)}: {text!r} is not a date like the others",
                Message(" in ", Option("date_order", order)) if order else "",
                "; write dates as 1947, 1947Q2, 1947-04 or 1947-04-30",
            )
        )
    spacings = {name: _Spacing.of(dates) for name, dates in readings.items()}
    best = min(spacings, key=lambda name: spacings[name].irregular)
    for name, other in spacings.items():
        if (
            other.irregular == spacings[best].irregular
            and (at := other.differs(spacings[best])) >= 0
        ):
            problem = f"{where(at)}: the date {text_of(cells[at])!r} can be read in two ways; "
            if name not in DATE_ORDERS:
                raise DataError(f"{problem}write dates as 1947Q2 or 1947-04")
            raise DataError(Message(problem, "pass ", Option("date_order", best), f" or {name}"))
    index = _periods(readings[best], spacings[best], where)
    if not any(date.short_year for date in readings[best]):
        return index, []
    return index, [f"years have two digits and were read as {index.min()} to {index.max()}"]


class _Spacing(NamedTuple):
    """Dates counted in months, their usual step, and how many rows depart from it."""

    months: np.ndarray
    step: int
    irregular: int

    @classmethod
    def of(cls, dates: list[_Date]) -> "_Spacing":
        months = np.array([12 * date.year + date.month - 1 for date in dates])
        if any(date.short_year for date in dates):
            # Neighbouring rows are under fifty years apart, and none lies in the future.
            months = np.unwrap(months, period=1200)
            months += 1200 * ((12 * dt.date.today().year + 11 - months.max()) // 1200)
        gaps = np.diff(np.sort(months))
        steps, counts = np.unique(gaps[gaps > 0], return_counts=True)
        step = int(steps[counts.argmax()]) if len(steps) else 0
        irregular = int((gaps != step).sum()) if step in _FREQUENCY_OF_STEP else len(dates)
        # Rows out of order count too: they tell day-first from month-first in a full year.
        moves = np.sign(np.diff(months))
        return cls(months, step, irregular + int(min((moves > 0).sum(), (moves < 0).sum()) > 0))

    def differs(self, other: "_Spacing") -> int:
        """The first position that the two put in different periods, or -1."""
        step = self.step if self.step == other.step and self.step else 1
        different = self.months // step != other.months // step
        return int(different.argmax()) if different.any() else -1


def _periods(dates: list[_Date], spacing: _Spacing, where: Callable[[int], str]) -> pd.PeriodIndex:
    if len(set(dates)) > 1.5 * len(set(spacing.months)):
        problem = f"{where(0)}: the dates are daily or weekly"
        remedy = "; supply monthly, quarterly or annual data, or check "
        raise DataError(Message(problem, remedy, Option("date_order")))
    if not spacing.step:
        raise DataError(f"{where(0)}: the sample is too short: one period; supply more")
    if spacing.step not in _FREQUENCY_OF_STEP:
        raise DataError(
            f"{where(0)}: the dates are mostly {spacing.step} months apart; supply monthly, "
            "quarterly or annual data without gaps"
        )
    return from_months(spacing.months, _FREQUENCY_OF_STEP[spacing.step])
