"""What the report of a long-run risk economy leads with, and its words for the series."""

from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.parameters import HEADLINES, YEARLY_LABELS
from lrrbayes.economies.longrun.exhibits import MEANS
from lrrbayes.economies.longrun.predictive import MOMENTS, PREMIUM

_SERIES = {
    "g": "consumption growth",
    "gd": "dividend growth",
    "rm": "the market's return",
    "rm-rf": "the excess return",
    "rf": "the risk-free rate",
    "zm": "the log price-dividend ratio",
}
LABELS = YEARLY_LABELS | {name: words.removeprefix("the ") for name, words in _SERIES.items()}
LABELS |= {
    f"{statistic} {name}": f"{statistic} of {words}"
    for name, words in _SERIES.items()
    for statistic in ("mean", "sd", "autocorrelation")
}


def headlines(economy: Economy) -> dict[str, list[str]]:
    """A problem's `headlines`. A user's own parameters stand apart, whatever their names."""
    own = [name for name in economy.names if not economy.is_standard(name)]
    standard = {title: [x for x in names if x not in own] for title, names in HEADLINES.items()}
    return standard | {
        "The economy's own parameters": own,
        "The equity premium": [PREMIUM],
        "The usual moments": [MOMENTS, MEANS],
    }
