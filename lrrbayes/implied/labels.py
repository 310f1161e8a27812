"""The words in which tables and figures show an economy's series, moments and shocks."""

from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import is_shipped
from lrrbayes.economies.parameters import YEARLY_LABELS

SERIES_WORDS = {
    "g": "consumption growth",
    "gd": "dividend growth",
    "rm": "the market return",
    "rm-rf": "the excess return",
    "rf": "the risk-free rate",
    "zm": "the log price-dividend ratio",
}
_LABELS = YEARLY_LABELS | {name: words.removeprefix("the ") for name, words in SERIES_WORDS.items()}
_LABELS |= {
    f"{statistic} {name}": f"{statistic} of {words}"
    for name, words in SERIES_WORDS.items()
    for statistic in ("mean", "sd", "autocorrelation")
}
_LABELS |= {
    f"{statistic} {name}": form.format(words)
    for name, words in SERIES_WORDS.items()
    for statistic, form in [
        ("slope", "slope of {} on zm"),
        ("R2", "R2 of {} on zm"),
        ("ratio", "variance ratio of {}"),
        ("correlation", "correlation of {}"),
    ]
}
# The rows of the premium's table in the economies that ship: a shock, and what it moves.
_SHOCKS = {
    "eta (g)": "consumption shock (g)",
    "eta (g, gd)": "consumption shock (g, gd)",
    "e (x)": "long-run growth shock (x)",
    "u (gd)": "dividend shock (gd)",
    "w (v)": "volatility shock (v)",
    "eps (a)": "valuation shock (a)",
}


def shock_names(economy: BaseEconomy) -> list[str]:
    """Each shock, and in brackets what it moves."""
    return [f"{shock} ({', '.join(moved)})" for shock, moved in economy.shocks.items()]


def labels_of(economy: BaseEconomy) -> dict[str, str]:
    """The words for the rows of the economy's tables, by their names."""
    shocks = _SHOCKS if is_shipped(economy) else {}
    return _LABELS | shocks | {"total": "total premium", **economy.labels}
