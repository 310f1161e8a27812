"""What to distrust in a sieve estimate."""

from collections.abc import Mapping

import numpy as np

from lrrbayes.data.table import Data
from lrrbayes.estimators.sieve.implications import Fitted
from lrrbayes.estimators.sieve.model import SieveModel, SieveSpec

# The unknowns of a plane, a level and two slopes: the least that the data should determine.
_PLANE = 3
# Random starts that look for a lower minimum of step one; a few find any that is easy to reach.
_OTHER_STARTS = 6


def review(spec: SieveSpec, values: Mapping[str, float], data: Data) -> list[str]:
    """The warnings that the estimate `values` earns."""
    model = SieveModel(spec, data)
    notes = list(spec.columns.notes)
    fit = Fitted(model, values, estimated=3)
    if not spec.recursion:
        notes.append(
            "With recursion=false the level of the fitted function can stand in for delta, so "
            "an estimate of delta, and the level of wealth, reflect only bounds and the penalty."
        )
    if values["psi"] != 1:
        notes.append(
            "The fitted function can offset almost any change in psi, so an estimate of psi and "
            "its bootstrap interval say little, and estimating it inflates the other standard "
            "errors and makes the J test reject too often. Compare with fixed={'psi': 1}."
        )
    if fit.effective_unknowns < _PLANE:
        notes.append(
            f"The data determine about {fit.effective_unknowns:.1f} of the sieve's "
            f"{spec.unknowns} unknowns; the penalty sets the rest, shrinking the function "
            "towards a constant. Check that your conclusions survive other values of penalty."
        )
    if "rf" in fit.errors and abs(gap := fit.errors["rf"] * data.periods_per_year) > 0.02:
        notes.append(
            f"The kernel misprices the bill by {gap:+.1%} a year, because step one weights it "
            "like any other asset. Estimates of delta and of wealth inherit that error."
        )
    if abs(fit.slopes["lag"]) > 0.99:
        notes.append(
            f"The fitted recursion barely forgets its past (slope {fit.slopes['lag']:.3f}), so it "
            "is no stationary ratio of value to consumption; raise penalty."
        )
    if fit.outside_support > 0.05:
        there = "constant; raise size" if spec.in_levels else "a straight line; raise span"
        notes.append(
            f"In {fit.outside_support:.0%} of periods the fitted value lies outside the splines' "
            f"support, where the function is {there}."
        )
    theta = np.array([values["delta"], values["gamma"], values["psi"]])
    offsets = np.random.default_rng(0).standard_normal((_OTHER_STARTS, spec.unknowns))
    offsets[:, 0] = 0
    cost = model.descend(theta)[1]
    lowest = min(model.descend(theta, o)[1] for o in offsets)
    if lowest < (1 - 1e-6) * cost:
        notes.append(
            f"Step one has another minimum, {1 - lowest / cost:.0%} below the one used, which is "
            "reached from a constant function; raise penalty or lower size to make it unique."
        )
    return notes
