"""The kinds of warning, from the most serious down: what causes each, and what to try next."""

from typing import NamedTuple

from lrrbayes.core.warnings import Tagged

# A cause's heading. The parameters concerned go between the braces.
SEARCH = "The search may have missed the best fit"
SAMPLER = "The sampler's draws are unreliable"
NOISE = "The intervals carry simulation noise"
PLUG_IN = "The intervals leave out the earlier steps' error"
MODES = "The quasi-posterior has several modes"
SOLUTION = "The model's solution is in doubt"
FRAGILE = "The estimates of {} change with the sample or the method"
ALL_REJECTED = "No economy fits"
CANNOT_PRODUCE = "An economy cannot produce some of the moments"
RANKING = "The ranking is not firm"
MISFIT = "The model misses some of the data"
WEAK = "The data do not pin down {}"
EDGE = "The estimate is on the edge of the region that has a solution"
ERRORS = "The intervals may not hold their stated level"
MODEL = "The model's own checks raise doubts"
DATA = "The table needs a look"
PRIOR = "The data and the prior disagree on {}"
BOOTSTRAP = "The bootstrap's intervals are in doubt"
SETTINGS = "The settings affect how to read the result"


class Kind(NamedTuple):
    """A kind of warning.

    Attributes:
        cause: The heading that it stands under, unless it follows from another.
        next_step: What to try, if it is the most serious warning under its heading.
        brief: A phrase that stands for it under a more serious one; none if it is always shown.
        follows_from: The causes that explain it when they are present, likeliest first.
    """

    cause: str
    next_step: str
    brief: str = ""
    follows_from: tuple[str, ...] = ()


_MORE_STARTS = "Search from more points, with starts=32."
_GLOBAL = "See what changes at those values with solve_global, or lrrbayes solve --global."
_RICHER = "Leave the worst moment out (drop=) to see what rests on it, or try a richer model."
_FIX = "Hold one such parameter at a value that you can defend (fixed=), and see what moves."
_POSTERIOR = "Report the quasi-posterior's interval in place of the classical ones."
_MORE_DRAWS = "Sample again with twice the draws and tune."
_COMPARE = "Set the sandwich interval beside the other kinds, and report the widest."
_OTHER_PRIOR = "Sample again with another prior, given in priors=, and report both."

KINDS = {
    "all rejected": Kind(ALL_REJECTED, "Report the moments that each misses, with the ranking."),
    "cannot produce": Kind(CANNOT_PRODUCE, "Free the parameter that holds the series still."),
    "ranking": Kind(RANKING, "Report the ranking in every variant."),
    "no convergence": Kind(SEARCH, _MORE_STARTS),
    "local minimum": Kind(SEARCH, "Estimate again with the better point as start=."),
    "failed audit": Kind(
        SAMPLER, "Narrow the step's priors, or fix a weakly identified parameter."
    ),
    "unmixed chains": Kind(SAMPLER, _MORE_DRAWS),
    "plug-in": Kind(PLUG_IN, "Sample the cut, which is the default."),
    "no equilibrium": Kind(SOLUTION, _GLOBAL),
    "fragile": Kind(FRAGILE, "Report the robustness table with the estimates."),
    "measurement error": Kind(MISFIT, "Allow for error in consumption, by freeing sigma_m."),
    "rejected": Kind(MISFIT, _RICHER),
    "no price": Kind(
        MISFIT, "Hold the portfolio's mean growth lower (fixed=), or set asset_prices='fitted'."
    ),
    "missed moments": Kind(MISFIT, _RICHER),
    "innovations": Kind(
        MISFIT, "Report the sandwich or bootstrap intervals, and try again without the odd years."
    ),
    "several modes": Kind(MODES, "Report each mode with its mass, and not the median alone."),
    "narrow posterior": Kind(MISFIT, "Sample again with misfit='step', and report both."),
    "passes elsewhere": Kind(MISFIT, "Let prices inform the first step too, with feedback_path."),
    "passes elsewhere, with feedback": Kind(
        MISFIT, "Report the posterior with feedback too, in which prices inform the first step."
    ),
    "unidentified": Kind(WEAK, _FIX),
    "bound": Kind(WEAK, _FIX),
    "edge": Kind(EDGE, _POSTERIOR),
    "linearisation": Kind(SOLUTION, _GLOBAL, "the log-linear solution is off by enough to matter"),
    "uncalibrated": Kind(ERRORS, "Measure the intervals' coverage with montecarlo."),
    "covariance": Kind(ERRORS, _COMPARE),
    "weak": Kind(WEAK, _FIX, "an estimate is too imprecise to use"),
    "open interval": Kind(WEAK, _FIX, "a profile interval is open"),
    "prior driven": Kind(WEAK, _OTHER_PRIOR, "the quasi-posterior leans on the prior"),
    "model": Kind(MODEL, "Estimate again with the setting in question changed, and compare."),
    "data": Kind(DATA, "Check the table against its source; lrrbayes data describe summarises it."),
    "prior conflict": Kind(PRIOR, _OTHER_PRIOR, "the data pull against a prior", (MISFIT,)),
    "starts disagree": Kind(SEARCH, _MORE_STARTS, "the starts disagree", (WEAK, MISFIT)),
    "unstable weights": Kind(
        SEARCH,
        "Estimate with another weighting, and compare.",
        "the weights are unstable",
        (MISFIT,),
    ),
    "divergences": Kind(SAMPLER, "Sample again with target_accept=0.99.", "NUTS diverged"),
    "failed replications": Kind(BOOTSTRAP, _POSTERIOR, "bootstrap replications failed", (EDGE,)),
    "biased": Kind(BOOTSTRAP, _COMPARE, "a bootstrap interval excludes its estimate", (WEAK,)),
    "feedback": Kind(
        SETTINGS,
        "Compare with the cut, by feedback_path.",
        "feedback spreads the misfit",
        (MISFIT,),
    ),
    "feedback, beside the cut": Kind(
        SETTINGS, "Report the cut too.", "feedback spreads the misfit", (MISFIT,)
    ),
    "variance floor": Kind(SOLUTION, _GLOBAL, "the variance often hits its floor"),
    "second solution": Kind(SOLUTION, _GLOBAL, "the log-linear model has a second solution"),
    "unsolved draws": Kind(SOLUTION, _OTHER_PRIOR, "some draws have no solution"),
    "unchecked": Kind(SOLUTION, _GLOBAL, "the log-linear solution could not always be checked"),
    "widened": Kind(MISFIT, _RICHER, "the quasi-posterior is widened for it"),
    "earlier bound": Kind(WEAK, _POSTERIOR, "later steps' classical results are unreliable"),
    "profile unconverged": Kind(SEARCH, _MORE_STARTS, "the profile intervals may be invalid"),
    "profile on bound": Kind(WEAK, _POSTERIOR, "later steps' profile intervals may be invalid"),
    "bootstrap on bound": Kind(WEAK, _POSTERIOR, "the bootstrap is not valid"),
    "bootstrap hits bounds": Kind(
        BOOTSTRAP, _COMPARE, "bootstrap estimates run to bounds", (WEAK,)
    ),
    "few draws": Kind(NOISE, _MORE_DRAWS, "there are few effective draws", (SAMPLER,)),
    "rough path": Kind(NOISE, _MORE_DRAWS, "the feedback path is rough", (SAMPLER,)),
    "rough variant": Kind(NOISE, _MORE_DRAWS, "the robustness check is rough", (SAMPLER,)),
    "few replications": Kind(NOISE, "Run 200 replications or more.", "the bootstrap is short"),
    "stand-in priors": Kind(
        SETTINGS, "Give each Parameter a prior that spans its plausible values."
    ),
    "gaps": Kind(SETTINGS, "Fit that stretch alone to compare like with like."),
    "unchecked variant": Kind(SETTINGS, "Choose the years yourself, in robustness."),
    "settings": Kind(SETTINGS, "Check that the options are the ones that you meant."),
}

# Release 0.2 saved its warnings as bare text. These phrases of that release give their kinds.
_RELEASED_PHRASES = {
    "the optimiser did not converge": "no convergence",
    "the estimate is a local minimum": "local minimum",
    "The chains disagree on": "unmixed chains",
    "This is the plug-in quasi-posterior": "plug-in",
    "the data reject the model (J": "rejected",
    "Not identified, and given no standard error": "unidentified",
    ": the data do not pin it down": "bound",
    "lies on the edge of the region": "edge",
    "not identified in practice": "weak",
    "At the estimate phi < 1/psi": "weak",
    "Weakly identified, so sensitive to the prior": "prior driven",
    "into the far tail of the prior": "prior conflict",
    ": the starts disagree.": "starts disagree",
    "the iterated weights did not settle": "unstable weights",
    "of NUTS transitions diverged": "divergences",
    "bootstrap replications failed": "failed replications",
    "bootstrap interval excludes the estimate itself": "biased",
    "This is the joint quasi-posterior": "feedback",
    "The variance is floored at zero": "variance floor",
    "The model has a second solution for": "second solution",
    "because of the misfit, the quasi-posterior": "widened",
    "takes an earlier estimate on a bound as given": "earlier bound",
    "The bootstrap is not valid around an estimate": "bootstrap on bound",
    "Bootstrap estimates ran to a bound": "bootstrap hits bounds",
    "The effective sample size is below": "few draws",
    "replications are rough; use 200": "few replications",
}


def kind_of(warning: str) -> str | None:
    """The key in `KINDS` of a warning's kind, if it has one."""
    if isinstance(warning, Tagged):
        return warning.kind if warning.kind in KINDS else None
    return next((kind for phrase, kind in _RELEASED_PHRASES.items() if phrase in warning), None)
