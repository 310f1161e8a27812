"""Several results side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from lrrbayes.errors import SettingsError
from lrrbayes.report.concerns import prefixed
from lrrbayes.report.numbers import ON_BOUND, number, percent, some_of
from lrrbayes.report.summaries import period_of, posterior_name
from lrrbayes.report.table import Table, with_digits
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.fit import Fit
from lrrbayes.results.notation import Notation

_PREFERRED = ("posterior", "profile", "sandwich")
# The sampler's settings, beside the feedback and the priors, that change what a posterior is.
_POSTERIOR_SETTINGS = {
    "misfit_rule": "misfit",
    "learning_rate": "learning rate",
    "correlated_steps": "correlated steps",
}


@with_digits
def compare(
    results: Mapping[str, Fit | Estimate], level: float = 0.9, *, digits: int | None = None
) -> Table:
    """Set several results side by side, under the names you give them.

    A fit that was sampled shows its posterior median and interval, and says which posterior that
    is. Anything else shows its estimate, with the profile interval if it has one and the
    sandwich's if not.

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
    differences = _sampler_differences(results)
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
            "interval": f"{_interval_name(result, kind)} {percent(level)}",
            **differences.get(label, {}),
            "periods": str(estimate.n),
            **({"parameters": period} if (period := period_of(estimate)) else {}),
            **tests,
        }
    cells = pd.concat([pd.DataFrame(columns), pd.DataFrame(footers)]).fillna("")
    warnings = [prefixed(f"{label}: ", text) for label, x in results.items() for text in x.warnings]
    notes = ["A posterior interval follows its median, any other the classical estimate."]
    if names := _priors_that_differ(results):
        notes.append(f"The fits have different priors for {some_of(names)}.")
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


def _interval_name(result: Fit | Estimate, kind: str) -> str:
    if isinstance(result, Fit) and kind == "posterior":
        return posterior_name(result).replace("quasi-", "")
    return kind


def _sampled(results: Mapping[str, Fit | Estimate]) -> dict[str, dict[str, Any]]:
    """The sampler's settings of each result that has a posterior."""
    fits = {label: x for label, x in results.items() if isinstance(x, Fit)}
    return {label: fit.sampler_settings for label, fit in fits.items() if fit.posterior is not None}


def _sampler_differences(results: Mapping[str, Fit | Estimate]) -> dict[str, dict[str, str]]:
    """For each sampled result, the settings on which the posteriors differ, as text."""
    sampled = _sampled(results)
    rows: dict[str, dict[str, str]] = {label: {} for label in sampled}
    for key, heading in _POSTERIOR_SETTINGS.items():
        values = {label: settings[key] for label, settings in sampled.items() if key in settings}
        if len(set(values.values())) > 1:
            for label, value in values.items():
                rows[label][heading] = str(value).lower()
    return rows


def _priors_that_differ(results: Mapping[str, Fit | Estimate]) -> list[str]:
    priors: dict[str, set[str]] = {}
    for settings in _sampled(results).values():
        for name, prior in settings.get("priors", {}).items():
            priors.setdefault(name, set()).add(prior)
    return [name for name, distinct in priors.items() if len(distinct) > 1]
