"""Several results side by side."""

from collections.abc import Mapping

import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.report.numbers import ON_BOUND, number, percent
from lrrbayes.report.summaries import period_of
from lrrbayes.report.table import Table
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit

_PREFERRED = ("posterior", "profile", "sandwich")


def compare(results: Mapping[str, Fit | Estimate], level: float = 0.9) -> Table:
    """Set several results side by side, under the names you give them.

    A fit that was sampled shows its posterior median and interval; anything else shows its
    estimate, with the profile interval if it has one and the sandwich's if not.
    """
    usage = "compare takes a dictionary of fits or estimates: {'name': result}"
    if not isinstance(results, Mapping):
        raise SettingsError(usage)
    for label, result in results.items():
        if not isinstance(result, Fit | Estimate):
            raise SettingsError(f"{usage}; {label!r} is a {type(result).__name__}")
    columns: dict[str, dict[str, str]] = {}
    footers: dict[str, dict[str, str]] = {}
    for label, result in results.items():
        estimate = result.estimate if isinstance(result, Fit) else result
        cells = result.summary(level).cells
        kind = next(kind for kind in _PREFERRED if f"{kind} {percent(level)}" in cells)
        point = "posterior median" if kind == "posterior" else "estimate"
        points = cells[point].mask(cells[point] == "-", cells["estimate"])
        ends, on_bound = cells[f"{kind} {percent(level)}"], points.str.endswith(ON_BOUND)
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
    warnings = [f"{label}: {text}" for label, result in results.items() for text in result.warnings]
    notes = ["A posterior interval follows its median, any other the classical estimate."]
    if any(text.endswith(ON_BOUND) for column in columns.values() for text in column.values()):
        notes.append(f"{ON_BOUND}: the estimate ran to a bound, where the sandwich is not valid.")
    return Table("Comparison", cells, notes, warnings)
