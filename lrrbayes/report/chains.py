"""ArviZ's diagnostic plots, sized for the report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.bayes.compat import arviz_plot, from_groups, groups_of
from lrrbayes.report.canvas import literal

_MOST_PAIRED = 5


def diagnostic_plots(posterior: Any) -> list[tuple[str, str, Callable[[], Any]]]:
    """A title, a caption and a function that draws it, for each plot that applies."""
    groups = groups_of(posterior)
    draws = groups["posterior"].rename({name: literal(name) for name in groups["posterior"]})
    frame = pd.DataFrame({name: np.ravel(draws[name]) for name in draws})
    names = [name for name in frame if frame[name].nunique() > 1]
    shown = from_groups({"posterior": draws, "sample_stats": groups["sample_stats"]})
    ties = (frame[names].rank().corr() ** 2).sum().nlargest(_MOST_PAIRED).index
    plots = {
        "rank": (names, "If the chains have mixed, each one's ranks are uniform."),
        "trace": (names, "Each chain's draws, in order."),
        "pair": ([n for n in names if n in ties], "The parameters that depend most on each other."),
        "energy": (names, "NUTS explores well when the two distributions are alike."),
    }
    needs = {"pair": len(names) > 1, "energy": "energy" in groups["sample_stats"]}
    return [
        (f"{kind.capitalize()} plot", caption, partial(arviz_plot, kind, shown, chosen))
        for kind, (chosen, caption) in plots.items()
        if names and needs.get(kind, True)
    ]
