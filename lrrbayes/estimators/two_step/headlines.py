"""What the report of a long-run risk economy leads with, and its words for the series."""

from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.economies.parameters import HEADLINES, YEARLY_LABELS
from lrrbayes.estimators.two_step.exhibits import MEANS
from lrrbayes.implied.predictive import MOMENTS, PREMIUM

_SERIES = {
    "g": "consumption growth",
    "gd": "dividend growth",
    "rm": "the market return",
    "rm-rf": "the excess return",
    "rf": "the risk-free rate",
    "zm": "the log price-dividend ratio",
}
_LABELS = YEARLY_LABELS | {name: words.removeprefix("the ") for name, words in _SERIES.items()}
_LABELS |= {
    f"{statistic} {name}": f"{statistic} of {words}"
    for name, words in _SERIES.items()
    for statistic in ("mean", "sd", "autocorrelation")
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


def labels(economy: Economy) -> dict[str, str]:
    """A problem's `labels`."""
    shocks = _SHOCKS if economy in ECONOMIES.values() else {}
    return _LABELS | shocks | {"total": "total premium"}


def headlines(economy: Economy) -> dict[str, list[str]]:
    """A problem's `headlines`. A user's own parameters stand apart, whatever their names."""
    own = [name for name in economy.names if not economy.is_standard(name)]
    standard = {title: [x for x in names if x not in own] for title, names in HEADLINES.items()}
    return standard | {
        "The economy's own parameters": own,
        "The equity premium": [PREMIUM],
        "The usual moments": [MOMENTS, MEANS],
    }
