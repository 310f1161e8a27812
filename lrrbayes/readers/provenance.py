"""What a built table says of its files: who supplied what, what ended it, and what went unused."""

from collections.abc import Iterator

import pandas as pd

from lrrbayes.core.messages import Message, Option
from lrrbayes.data.periods import coverage
from lrrbayes.readers.inputs import Inputs
from lrrbayes.readers.publishers.contents import QUANTITIES, SIGNED
from lrrbayes.readers.vintages import Segment

# An input that stops this many months before another ends the table early. A smaller lead is only
# the usual delay in publishing.
_EARLY_MONTHS = 12


def suppliers(inputs: Inputs) -> str:
    """One line a file: what it supplied, and over which periods."""
    lines = []
    for source in inputs.sources:
        by_span: dict[str, list[str]] = {}
        for what, segments in inputs.used.items():
            for segment in (segment for segment in segments if segment.source is source):
                by_span.setdefault(coverage(segment.series), []).append(what)
        if by_span:
            items = "; ".join(f"{', '.join(what)} ({when})" for when, what in by_span.items())
            lines.append(f"{source.file} ({source.publisher}): {items}")
    return "\n".join(lines)


def causes_of_absence(inputs: Inputs, period: pd.Period) -> Iterator[str]:
    """The gaps and ends in the files that could leave a period of the table unknown."""
    for what, segments in inputs.used.items():
        for source, series in segments:
            gaps = series[series.isna()].loc[str(period.year - 1) : str(period.year)]
            if len(gaps):
                yield f"{source.file} has a gap at {gaps.index[0]} in the {what}"
    yield from _endings(inputs, before=period)


def early_end(inputs: Inputs, last: pd.Period) -> Iterator[str]:
    """A warning that names the inputs which end the table, if others go on much longer."""
    ends = [_last_month(_latest(segments)) for segments in inputs.used.values()]
    if max(ends).ordinal - last.asfreq("M", "end").ordinal < _EARLY_MONTHS:
        return
    if causes := list(causes_of_absence(inputs, last + 1)):
        yield Message(
            f"the table ends in {last}, although other inputs run to {max(ends)}: "
            f"{'; '.join(causes)}; add a later release, or accept this with ",
            Option("end", last),
        )


def keep_needed_segments(inputs: Inputs, index: pd.PeriodIndex) -> None:
    """Forget the vintages that extend a series only outside the table and the year before it."""
    first = (index[0] - inputs.per_year - 1).start_time
    for what, (main, *others) in inputs.used.items():
        inputs.used[what] = [main] + [
            segment
            for segment in others
            if segment.series.index[-1].end_time >= first
            and segment.series.index[0].start_time <= index[-1].end_time
        ]


def splices(inputs: Inputs) -> Iterator[str]:
    """A warning for each pair of files whose vintages were joined."""
    joined: dict[tuple[str, str, str], list[str]] = {}
    for what, (main, *others) in inputs.used.items():
        how = "as they stand" if what in SIGNED else "by their growth"
        for source, series in others:
            pair = (main.source.file, source.file, how)
            joined.setdefault(pair, []).append(f"{what} for {coverage(series)}")
    for (main_file, file, how), parts in joined.items():
        yield f"spliced two vintages {how}: {file} extends {main_file} with {', '.join(parts)}"


def unused_files(inputs: Inputs) -> Iterator[str]:
    """A warning for each file that supplied nothing, with the reason."""
    used = {id(segment.source) for segments in inputs.used.values() for segment in segments}
    for source in (source for source in inputs.sources if id(source) not in used):
        names = list(dict.fromkeys(str(series.name) for series in source.series))
        if source.panel is not None:
            reason = "it is a panel of countries, which the disaster methods read directly"
        elif not any(map(inputs.fits, source.series)):
            reason = f"it has no {inputs.frequency} data"
        elif not set(names) & set(QUANTITIES):
            reason = Message("pass ", Option("instruments", names[:1]), " to add it as a column")
        else:
            reason = f"its {', '.join(names[:3])} came from another file or was not needed"
        yield Message(f"{source.file} was not used: ", reason)


def _endings(inputs: Inputs, before: pd.Period) -> Iterator[str]:
    """Each file whose series stop before the end of a period."""
    ended: dict[tuple[str, str], list[str]] = {}
    for what, segments in inputs.used.items():
        latest = _latest(segments)
        if _last_month(latest) < before.asfreq("M", "end"):
            ended.setdefault((latest.source.file, str(latest.series.index[-1])), []).append(what)
    for (file, end), quantities in ended.items():
        yield f"{file} ends in {end} ({', '.join(quantities)})"


def _latest(segments: list[Segment]) -> Segment:
    return max(segments, key=_last_month)


def _last_month(segment: Segment) -> pd.Period:
    return segment.series.index[-1].asfreq("M", "end")
