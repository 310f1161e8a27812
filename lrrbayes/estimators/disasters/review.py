"""What to distrust in a disaster estimate."""

from collections.abc import Mapping, Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.estimators.disasters.likelihood import law_at
from lrrbayes.estimators.disasters.moments import baseline_step
from lrrbayes.estimators.disasters.returns import Market
from lrrbayes.estimators.disasters.specification import DisasterSpec, Sample, vector


def review(spec: DisasterSpec, values: Mapping[str, float], sample: Sample) -> list[str]:
    """The model's own warnings."""
    theta = vector(values)
    found = sample.disasters
    alpha = theta[0]
    gamma = theta[5]
    notes = list(found.warnings)
    level = np.r_[0, np.cumsum(sample.columns("g"))]
    fall = -np.expm1((level - np.maximum.accumulate(level)).min())
    if fall > found.threshold:
        notes.append(
            f"Consumption falls by {fall:.0%} within the table, which is a disaster. The method "
            "takes every row as a regular period, so it counts twice; choose a calmer span."
        )
    if spec.engine == "simulated" and spec.cap == 1 and 2 * gamma >= alpha:
        remedy = "method disaster-mad" if spec.matches == "ahb" else "engine='exact'"
        fault = (
            "reaches the tail exponent, {:.2f}, so the moments being simulated are infinite"
            if gamma >= alpha
            else "is over half the tail exponent, {:.2f}, so the simulated moments have "
            "infinite variance"
        )
        notes.append(
            f"gamma = {gamma:.2f} {fault.format(alpha)}. The estimate depends on the simulation's "
            "length and seed, which the sandwich errors leave out and the exhibit on simulation "
            f"length shows. Use {remedy}, or set a cap on the size of disasters."
        )
    law = law_at(theta, found.threshold, spec.cap)
    largest = found.sizes.max()
    unseen = 1 - (law.moment(gamma, below=largest) / law.moment(gamma)).item()
    if spec.engine == "exact" and unseen > 0.5:
        notes.append(
            f"{unseen:.0%} of expected marginal utility in a disaster comes from contractions "
            f"beyond the largest in the panel ({largest:.0%}). gamma = {gamma:.2f} therefore rests "
            f"on extrapolating the tail, whose exponent is {alpha:.2f}; the exhibit on the cap "
            "shows how much."
        )
    if spec.matches == "ahb":
        stuck = int(spec.histories(sample).ensemble(theta).unsolved.sum())
        if stuck:
            notes.append(
                f"In {stuck} of {spec.count} histories the search for gamma ends at a bound or "
                "a nearest miss. Those values enter the mean, but not the table's share of its "
                "standard error."
            )
    else:
        pricing = spec.pricing(sample)
        notes += _unmatched(spec.assets, pricing.observed - pricing.implied(theta[None])[0])
    return notes


def baseline_review(
    assets: Sequence[str], risk_free: bool, values: Mapping[str, float], data: Data
) -> list[str]:
    """The warnings of power utility without disasters."""
    step = baseline_step(Market.of(data, assets), risk_free)
    return _unmatched(assets, step.errors(np.array([[values["delta"], values["gamma"]]]))[0])


def _unmatched(assets: Sequence[str], errors: Array) -> list[str]:
    """A warning if a single asset is mispriced. It should not be, and no J test would say so."""
    if len(assets) > 1 or abs(errors[-1]) < 1e-5:
        return []
    return [
        f"The excess return of {assets[0]} is left with a pricing error of {errors[-1]:.2%} a "
        "period. Unless you fixed a parameter, no risk aversion explains its mean: the estimate "
        "is the nearest miss, and standard errors do not hold there."
    ]
