"""From publishers' files to a table."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike

import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.data import formulas
from lrrbayes.data.conventions import (
    DIVIDEND_BASES,
    EX_ANTE,
    PD_BASES,
    REALISED,
    RISK_FREE_RATES,
    SERIES,
)
from lrrbayes.data.periods import PERIODS_PER_YEAR, Bound, coverage, parse_bound, span
from lrrbayes.data.table import Data, checked
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.readers import assemble, provenance
from lrrbayes.readers.files.sheets import FilePath
from lrrbayes.readers.inputs import Inputs
from lrrbayes.readers.publishers import read_published
from lrrbayes.readers.publishers.contents import QUANTITIES

_START_AND_END = Message(Option("start"), " and ", Option("end"))


def build_data(
    files: FilePath | Iterable[FilePath],
    *,
    frequency: str = "quarterly",
    start: Bound = None,
    end: Bound = None,
    pd_basis: str = "annual",
    dividends: str = "trailing",
    consumption: str = "shares",
    instruments: Sequence[str] = (),
    partial: bool = False,
    risk_free: str = EX_ANTE,
    deflator: str = "cpi",
) -> Data:
    """A checked table from files as their publishers issue them.

    The result's `source` says which file supplied what, one line a file. Kenneth French's
    portfolios become further columns of log real returns, and Lettau and Ludvigson's file a
    column `cay`.

    Of several files with one quantity, one that covers `start` to `end` is chosen, and monthly
    returns come before others. The order is then BEA; FRED and CRSP; Goyal and Welch; Shiller;
    French. Ties go to the longer series, and then to the file named first.

    Releases of one series are spliced if they overlap and their growth is alike. That of the
    preferred publisher, or else the one that ends later, is kept whole. Consumption and population
    can be spliced between BEA and FRED. Other series need the same publisher and code, so
    `CPIAUCNS` never extends `CPIAUCSL`. Portfolios and instruments are not spliced.

    A FRED file may mix monthly, quarterly and annual series; daily and weekly ones are left out. Of
    several ALFRED vintages in one file, the latest is taken. A blank matters only if a row needs
    it, and a row looks back about a year. Goyal and Welch give inflation rather than prices, so
    every month of theirs is needed.

    Args:
        files: Downloads from BEA, FRED, Goyal and Welch, Shiller, CRSP, French, or Lettau and
            Ludvigson, in any order.
        frequency: `monthly`, `quarterly` or `annual`.
        start: The first period; by default the first in which all five series are known.
        end: The last period; by default the last in which they are.
        pd_basis: Whether `zm` divides by the last year's dividends (`annual`) or the `period`'s.
        dividends: `trailing` averages dividend growth over the last year, which removes its
            seasons, as Grammig and Kuechlin do; `flow` leaves it as it is.
        consumption: `shares` weights the growth of nondurables and services by their spending
            shares. `sum` adds their chained dollars, as many papers do; it depends on the base
            year, and overweights services in the years before it.
        instruments: Further columns to add: Goyal and Welch's predictors (`bm`, `tbl`, `lty`,
            `tms`, `aaa`, `baa`, `dfy`, `ntis`, `svar`, `csp`, `cay`, `ik` and `eqis`) or any FRED
            series supplied, by its code.
        partial: Build what the files allow when they do not give all five series.
        risk_free: `ex-ante` is a forecast of the bill's real return; `realised` is that return.
        deflator: What makes returns and dividends real: the `cpi`, or the implicit price of the
            nondurables and services in `consumption`, which needs nominal spending and population.

    Returns:
        The table. Whatever was left out or looks suspect is in its `warnings`.

    Raises:
        DataError: A file is unreadable, or something is missing; the message says where to get it.

    Examples:
        >>> import pandas as pd
        >>> import lrrbayes as lb
        >>> dates = pd.date_range("1990-01-01", periods=60, freq="QS", name="observation_date")
        >>> level = pd.Series([100 * 1.005**t + t % 3 / 5 for t in range(60)], dates)
        >>> level.to_frame("A796RX0Q048SBEA").to_csv("nondurables.csv")  # As FRED writes them.
        >>> (2 * level).to_frame("A797RX0Q048SBEA").to_csv("services.csv")
        >>> files = ["nondurables.csv", "services.csv"]
        >>> data = lb.build_data(files, consumption="sum", partial=True)
        >>> len(data), list(data.frame)
        (59, ['g'])
    """
    require_known("frequency", [frequency], PERIODS_PER_YEAR)
    require_known("pd_basis", [pd_basis], PD_BASES)
    require_known("dividends", [dividends], DIVIDEND_BASES)
    require_known("consumption", [consumption], ("shares", "sum"))
    require_known("risk_free", [risk_free], RISK_FREE_RATES)
    require_known("deflator", [deflator], ("cpi", "consumption"))
    first = None if start is None else parse_bound(start, frequency, "start")
    last = None if end is None else parse_bound(end, frequency, "end")
    if first is not None and last is not None and first > last:
        raise SettingsError(
            Message(Option("start", start), " is after ", Option("end", end), "; swap them")
        )
    paths = dict.fromkeys([files] if isinstance(files, str | PathLike) else files)
    inputs = Inputs([read_published(path) for path in paths], frequency, first, last, deflator)
    if frequency == "annual":
        dividends = "flow"  # A year's flow is its trailing sum.

    realised = risk_free == REALISED
    core = _core(inputs, consumption, pd_basis, dividends, realised=realised, partial=partial)
    frame = formulas.with_rate(core.loc[_sample(core, inputs, start, end)])
    frame = frame[[name for name in SERIES if name in frame.columns]]
    if end is None:
        inputs.notes += provenance.early_end(inputs, frame.index[-1])
    try:
        further = assemble.portfolios(inputs, pd_basis, dividends)
    except assemble.MissingQuantity as missing:
        raise DataError(f"portfolio returns need {missing}; add one of those files") from None
    further |= _instruments(inputs, [instruments] if isinstance(instruments, str) else instruments)
    frame = pd.concat([frame, pd.DataFrame(further).reindex(frame.index)], axis=1)
    provenance.keep_needed_segments(inputs, frame.index)
    inputs.notes += provenance.splices(inputs)
    inputs.notes += provenance.unused_files(inputs)
    _note_incomplete_columns(inputs, frame)
    notes = tuple(dict.fromkeys(inputs.notes))
    return checked(
        Data(frame, frequency, pd_basis, dividends, provenance.suppliers(inputs), notes, risk_free)
    )


def _core(
    inputs: Inputs,
    consumption: str,
    pd_basis: str,
    dividends: str,
    *,
    realised: bool,
    partial: bool,
) -> pd.DataFrame:
    """The five series, with the terms of the real-rate regression in place of an ex-ante `rf`."""
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "g": lambda: assemble.consumption_growth(inputs, consumption).to_frame("g"),
        "gd, rm and zm": lambda: assemble.market(inputs, pd_basis, dividends),
        "rf": lambda: assemble.real_rate_terms(inputs, realised),
    }
    parts = []
    lacking = []
    for names, make in makers.items():
        try:
            parts.append(make())
        except assemble.MissingQuantity as missing:
            lacking.append(f"for {names}, {missing}")
    if lacking:
        text = f"still missing: {'; '.join(lacking)}"
        if not (partial and parts):
            supplied = provenance.suppliers(inputs).replace("\n", ". ") or "nothing usable"
            otherwise = Message(", or pass ", Option("partial", True)) if parts else ""
            raise DataError(
                Message(f"{text}; add those files", otherwise, f". Supplied so far: {supplied}")
            )
        inputs.notes.append(text)
    return pd.concat(parts, axis=1).sort_index()


def _sample(core: pd.DataFrame, inputs: Inputs, start: Bound, end: Bound) -> pd.PeriodIndex:
    """The periods of the table, in all of which every series is known."""
    series = core.rename(columns={"ex_post": "rf", "bill": "rf", "past_inflation": "rf"})
    known = series.notna().T.groupby(level=0, sort=False).all().T
    whole = known.index[known.all(axis=1)]
    spans = ", ".join(f"{n} {coverage(known[n].where(known[n]))}" for n in known.columns)
    if whole.empty:
        raise DataError(f"the series share no period ({spans}); supply files that overlap")
    # As when reading a table, a bare year asks for as much of that year as there is.
    first: pd.Period = (
        whole[0] if start is None or str(start) == str(whole[0].year) else inputs.start
    )
    last: pd.Period = whole[-1] if end is None or str(end) == str(whole[-1].year) else inputs.end
    wanted = pd.period_range(min(first, last), max(first, last), name="date")
    absent = ~known.reindex(wanted, fill_value=False)
    if absent.any(axis=None):
        period = absent.any(axis=1).idxmax()
        names = ", ".join(absent.columns[absent.loc[period]])
        gaps = "".join(f"; {cause}" for cause in provenance.causes_of_absence(inputs, period))
        raise DataError(
            Message(
                f"the files leave {names} missing in {period}{gaps}; they give {spans}; choose "
                f"periods without a gap, within {span(whole)}, with ",
                _START_AND_END,
                ", or supply longer files",
            )
        )
    return wanted


def _instruments(inputs: Inputs, asked: Sequence[str]) -> dict[str, pd.Series]:
    offered = {
        str(series.name): None
        for source in inputs.sources
        for series in source.series
        if series.name not in QUANTITIES and inputs.fits(series)
    }
    names = [name.lower().replace("/", "") for name in asked]
    if names and not offered:
        raise SettingsError(
            f"no file has {inputs.frequency} instruments; add Goyal-Welch, cay or a FRED series"
        )
    require_known(f"{inputs.frequency} instrument", names, offered)
    names += [name for source in inputs.sources for name in source.by_default]
    return {name: inputs.take(found) for name in names if (found := inputs.best(name))}


def _note_incomplete_columns(inputs: Inputs, frame: pd.DataFrame) -> None:
    gappy = frame.columns[frame.isna().any()]
    for name in gappy[:5]:
        inputs.notes.append(
            Message(
                f"column {name!r} is missing in {frame[name].isna().sum()} rows (it has values in "
                f"{coverage(frame[name])}); a method that uses it needs ",
                _START_AND_END,
            )
        )
    if len(gappy) > 5:
        inputs.notes.append(f"values are also missing in {', '.join(gappy[5:])}")
