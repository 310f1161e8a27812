"""Where in the report each of a fit's exhibits goes, and which estimate it comes from."""

from lrrbayes.implied import term_structure
from lrrbayes.problem import Exhibit
from lrrbayes.problem.exhibit import CLASSICAL
from lrrbayes.report.ranges import has_ranges
from lrrbayes.report.verdicts import leading_estimate
from lrrbayes.results import feedback
from lrrbayes.results.fit import Fit

Exhibits = dict[str, Exhibit]


def keyed_exhibits(fit: Fit) -> Exhibits:
    """The fit's exhibits, by the page's keys for their figures."""
    return {f"exhibit {i}": exhibit for i, exhibit in enumerate(fit.exhibits)}


def source_of(fit: Fit, exhibit: Exhibit) -> str:
    """The estimate that an exhibit comes from; empty if an earlier release did not record it."""
    if exhibit.source == CLASSICAL:
        return "the classical estimate"
    return leading_estimate(fit) if exhibit.source or fit.posterior is None else ""


def _place(exhibit: Exhibit) -> tuple[bool, bool]:
    """The states and other paths over time come first, then the term structures."""
    return exhibit.kind != "paths", exhibit.title == term_structure.FIGURE


def sections(fit: Fit) -> dict[str, Exhibits]:
    """The exhibits of the `feedback` path, the `figures` and `tables` of the estimate that leads,
    and those of the `classical` estimate if another leads."""
    found: dict[str, Exhibits] = {"feedback": {}, "figures": {}, "tables": {}, "classical": {}}
    led = fit.posterior is not None and any(x.source not in ("", CLASSICAL) for x in fit.exhibits)
    for key, exhibit in keyed_exhibits(fit).items():
        if exhibit.title in (feedback.FIGURE, feedback.TABLE, feedback.MODES):
            section = "feedback"
        elif led and exhibit.source == CLASSICAL:
            section = "classical"
        elif exhibit.kind != "table" or has_ranges(exhibit):
            section = "figures"
        else:
            section = "tables"
        found[section][key] = exhibit
    found["figures"] = dict(sorted(found["figures"].items(), key=lambda x: _place(x[1])))
    return found
