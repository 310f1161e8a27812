"""Which of a later step's moments are in doubt, when earlier parameters are drawn without them.

Under the cut, most draws of the earlier parameters leave errors in a later step's moments even if
the model is true. Judged draw by draw, those would pass for misses, and good moments would be given
up. So the moments are first judged once, with the earlier steps' uncertainty allowed for.
"""

import numpy as np
from scipy import stats

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.classical.solve import SolvedStep
from lrrbayes.core.typing import Array
from lrrbayes.problem.scores import from_scores, to_scores

# Errors are taken for chance if their p-value is above this.
_LEVEL = 0.05
_STEP = 0.01


def suspects(one: SolvedStep, inherited: float) -> Array:
    """For each moment, whether it is in doubt, with a share of the `inherited` uncertainty.

    None is if the step fits. If it would fit without one moment, those are that would do, and any
    whose miss is at least a twentieth as likely as the likeliest's. Otherwise all are.
    """
    linear, free, count = one.linear, one.step.free, len(one.step.moments)
    if not (inherited and linear.earlier.size):
        return np.ones(count, dtype=bool)
    covariance = linear.covariance + inherited * (linear.total - linear.covariance)
    if free:
        # The step's own parameters can absorb errors, but only as far as their priors reach.
        z = to_scores(free, one.optimum.theta[one.space.columns[-len(free) :]])
        reach = (from_scores(free, z + _STEP) - from_scores(free, z - _STEP)) / (2 * _STEP)
        covariance = covariance + (linear.own * reach) @ (linear.own * reach).T
    root = Spectrum.of(covariance).whitener()
    white, df = root @ linear.errors, max(count - len(free), 1)
    if stats.chi2.sf(white @ white, df) > _LEVEL:
        return np.zeros(count, dtype=bool)
    gains = (white @ root) ** 2 / (root**2).sum(axis=0)
    enough = stats.chi2.sf(white @ white - gains, max(df - 1, 1)) > _LEVEL
    return enough | (gains > gains.max() + 2 * np.log(_LEVEL)) | ~enough.any()
