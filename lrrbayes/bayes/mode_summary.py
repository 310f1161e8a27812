"""The masses of a posterior's modes, and where they lie."""

from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.bayes.compat import groups_of
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged

# A warning places each mode by at most this many parameters.
_MOST_NAMED = 3


def mode_table(draws: pd.DataFrame, labels: Array, level: float) -> pd.DataFrame:
    """By mode and quantity: the mode's `mass`, and its `median`, `lower` and `upper`.

    `draws` has a column for each quantity, and `labels` has each row's mode.
    """
    points = [0.5, (1 - level) / 2, (1 + level) / 2]
    parts = {}
    for mode, own in draws.groupby(np.ravel(labels)):
        parts[mode] = own.quantile(points).set_axis(["median", "lower", "upper"]).T
        parts[mode].insert(0, "mass", len(own) / len(draws))
    return pd.concat(parts, names=["mode", "parameter"])


def separating(draws: pd.DataFrame, labels: Array) -> list[str]:
    """The quantities in which some two modes' middle halves do not overlap, the clearest first."""
    ranks = draws.rank().groupby(np.ravel(labels))
    gaps = ranks.quantile(0.25).max() - ranks.quantile(0.75).min()
    return list(gaps[gaps > 0].sort_values(ascending=False, kind="stable").index)


def labelled_draws(posterior: Any, *, derived: bool) -> tuple[pd.DataFrame, Array]:
    """A column for each parameter, and perhaps each derived quantity; and each row's mode."""
    groups = groups_of(posterior)
    arrays = {**(groups.get("derived", {}) if derived else {}), **groups["posterior"]}
    names = dict.fromkeys([*groups["posterior"], *arrays])
    draws = pd.DataFrame({name: np.ravel(arrays[name]) for name in names})
    return draws, np.ravel(groups["sample_stats"]["mode"])


def mode_warnings(draws: pd.DataFrame, labels: Array, where: str = "The") -> list[str]:
    """A warning if there are several modes. It opens with `where`."""
    if np.max(labels) == 1:
        return []
    names = separating(draws, labels)[:_MOST_NAMED]
    modes = []
    for _, own in draws.groupby(np.ravel(labels)):
        place = ", ".join(f"{name} = {own[name].median():.4g}" for name in names)
        modes.append(f"{len(own) / len(draws):.0%} near {place}")
    text = (
        f"{where} quasi-posterior has {len(modes)} modes, which a median and one interval hide: "
        f"{'; '.join(modes)}."
    )
    return [tagged("several modes", text, about=names)]
