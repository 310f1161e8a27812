"""What a fit found, in plain words."""

from lrrbayes.report.numbers import SYMBOLS, percent
from lrrbayes.report.summaries import period_of, row_texts
from lrrbayes.results.fit import Fit

_MOST_PARAMETERS = 4


def findings(fit: Fit) -> list[str]:
    """A verdict on the model, then a sentence on each of the parameters of most interest."""
    steps, comparison = fit.estimate.steps.values(), fit.compare()
    rejected = [repr(step.name) for step in steps if step.j_pvalue < 0.05]
    if rejected:
        said = [
            f"The data reject the model at the 5% level, in step {' and '.join(rejected)}. Read "
            "the figures below as describing the nearest model, not the economy."
        ]
    elif any(step.j_df for step in steps):
        said = ["The overidentification tests do not reject the model at the 5% level."]
    else:
        said = ["There are as many moments as parameters, so the model cannot be tested."]
    free = [name for step in steps for name in step.parameters]
    names = [name for name in ("gamma", "psi", "delta", "rho") if name in free]
    for name in names or free[-_MOST_PARAMETERS:]:
        text = row_texts(fit.estimate, name, comparison.loc[name])
        label = f"{SYMBOLS[name][1].capitalize()} ({name})" if name in SYMBOLS else name
        classical = text["estimate"] + (", on a bound" if name in fit.estimate._at_bounds else "")
        if text.get("posterior_median", "-") != "-":
            said.append(
                f"{label}: the quasi-posterior has median {text['posterior_median']} and puts "
                f"{percent(fit.level)} between {text['posterior_lower']} and "
                f"{text['posterior_upper']}. The classical estimate is {classical}."
            )
        elif text["sandwich_lower"] == "-":
            said.append(f"{label}: the estimate is {classical}, with no sandwich interval.")
        else:
            said.append(
                f"{label}: the estimate is {classical}, with a {percent(fit.level)} sandwich "
                f"interval from {text['sandwich_lower']} to {text['sandwich_upper']}."
            )
    if period := period_of(fit.estimate):
        said.append(f"The parameters are {period}.")
    return said
