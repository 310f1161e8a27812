"""Several results side by side."""

from collections.abc import Mapping

import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.report.concerns import prefixed
from lrrbayes.report.numbers import ON_BOUND, number, percent
from lrrbayes.report.summaries import period_of
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation

_PREFERRED = ("posterior", "profile", "sandwich")


@with_digits
def compare(
    results: Mapping[str, Fit | Estimate], level: float = 0.9, *, digits: int | None = None
) -> Table:
    """Set several results side by side, under the names you give them.

    A fit that was sampled shows its posterior median and interval; anything else shows its
    estimate, with the profile interval if it has one and the sandwich's if not.

    Args:
        results: Fits or estimates, by the headings of their columns.
        level: The intervals' probability.
        digits: Significant digits; by default as many as each interval needs.

    Returns:
        A table to print, to display in Jupyter, or to turn into LaTeX.

    Examples:
        >>> import lrrbayes as lb
        >>> data = lb.datasets.us_annual()
        >>> both = {"free": lb.estimate(data), "unit": lb.estimate(data, fixed={"psi": 1})}
        >>> list(lb.compare(both).to_frame())
        ['free', 'unit']
    """
    usage = "compare takes a dictionary of fits or estimates: {'name': result}"
    if not isinstance(results, Mapping):
        raise SettingsError(usage)
    for label, result in results.items():
        if not isinstance(result, Fit | Estimate):
            raise SettingsError(f"{usage}; {label!r} is a {type(result).__name__}")
    columns: dict[str, dict[str, str]] = {}
    footers: dict[str, dict[str, str]] = {}
    estimates = [x.estimate if isinstance(x, Fit) else x for x in results.values()]
    for (label, result), estimate in zip(results.items(), estimates, strict=True):
        cells = result.summary(level)._with(digits).cells
        kind = next(kind for kind in _PREFERRED if f"{kind} {percent(level)}" in cells)
        point = "posterior median" if kind == "posterior" else "estimate"
        points = cells[point].mask(cells[point] == "-", cells["estimate"])
        ends = cells[f"{kind} {percent(level)}"]
        on_bound = points.str.endswith(ON_BOUND)
        both = points.str.removesuffix(f" {ON_BOUND}") + " " + ends
        columns[label] = both.mask(on_bound & (ends == "-"), points).to_dict()
        tests = {f"J p-value, {k}": number(s.j_pvalue, 2) for k, s in estimate.steps.items()}
        footers[label] = {
            "interval": f"{kind} {percent(level)}",
            "periods": str(estimate.n),
            **({"parameters": period} if (period := period_of(estimate)) else {}),
            **tests,
        }
    cells = pd.concat([pd.DataFrame(columns), pd.DataFrame(footers)]).fillna("")
    warnings = [prefixed(f"{label}: ", text) for label, x in results.items() for text in x.warnings]
    notes = ["A posterior interval follows its median, any other the classical estimate."]
    if any(text.endswith(ON_BOUND) for column in columns.values() for text in column.values()):
        notes.append(f"{ON_BOUND}: the estimate ran to a bound, where the sandwich is not valid.")
    symbols = {k: x for estimate in estimates for k, x in estimate._notation.symbols.items()}
    return Table(
        "Comparison",
        cells,
        notes,
        warnings,
        _notation=Notation(symbols, parameters=list(pd.DataFrame(columns).index)),
    )
