"""Joining the releases of one series that several files hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lrrbayes.data.periods import regular
from lrrbayes.readers.publishers.contents import SIGNED, PublishedFile

# Where two releases overlap, their growth may differ by this share of its usual size. Revisions of
# U.S. consumption and population come to half of it or less; unrelated series differ by about one.
_MAX_REVISION = 0.75
# A shorter overlap is not judged: it holds only the latest periods, which are revised the most.
_MIN_COMPARED = 8


class Segment(NamedTuple):
    """The periods of a series that one file supplies."""

    source: PublishedFile
    series: pd.Series


def splice(vintages: Sequence[Segment]) -> tuple[pd.Series, list[Segment], list[str]]:
    """The first vintage, extended at each end by the growth of the others.

    A series of levels is rescaled to meet at the period where it joins, so that every growth rate
    comes from one file. Rates and returns are appended as they are.

    Returns:
        The series, the part of it that each file supplied, and why any vintage could not be joined.
    """
    segments = [vintages[0]]
    joined = vintages[0].series
    refusals = []
    for source, other in vintages[1:]:
        first, last = joined.index[[0, -1]]
        for joint, beyond in (
            (first, other[other.index < first]),
            (last, other[other.index > last]),
        ):
            if beyond.empty:
                continue
            if obstacle := _obstacle(joined, other, joint):
                refusals.append(
                    f"the {other.name} in {source.file} was not spliced to that in "
                    f"{vintages[0].source.file}: {obstacle}"
                )
                continue
            scale = 1.0 if other.name in SIGNED else joined[joint] / other[joint]
            joined = regular(pd.concat([joined, scale * beyond]))
            segments.append(Segment(source, beyond))
    return joined, segments, refusals


def _obstacle(base: pd.Series, other: pd.Series, joint: pd.Period) -> str | None:
    if pd.isna(other.get(joint)):
        return f"it has no value in {joint}, where they would join; supply files that overlap"
    both = pd.concat([base, other], axis=1, keys=["base", "other"]).sort_index()
    growth = (both if base.name in SIGNED else np.log(both).diff()).dropna()
    revision = (growth["base"] - growth["other"]).abs().mean()
    if len(growth) >= _MIN_COMPARED and revision > _MAX_REVISION * growth.abs().mean(axis=None):
        return "they differ too much where they overlap to be releases of one series"
    return None
