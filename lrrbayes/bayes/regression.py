"""The regression of a step's moment errors on the error of the earlier steps' estimates.

It is made at each centre of the earlier steps, and only its predictions are averaged. Its slopes
change sign between mirror-image modes, so their mean would be zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrrbayes.bayes.centres import Centres
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array

# The earlier steps' errors are softly capped at this many standard deviations, as their relation
# to this step's is only linearised.
_CAP = 4.0


class Regression(NamedTuple):
    """The first two arrays have an earlier centre on their first axis.

    Attributes:
        whiteners: They standardise the earlier estimates' error.
        slopes: Of the moment errors in that standardised error, times the centre's weight.
        explained: The part of the moment errors' covariance that the regression accounts for.
    """

    whiteners: Array
    slopes: Array
    explained: Array

    @classmethod
    def of(
        cls, centres: Centres, earlier: Centres, unresolved: Array, ancestors: Sequence[int]
    ) -> "Regression":
        """Each of `centres` descends from the centre of `earlier` that `ancestors` numbers.

        `unresolved` has, for each of those, the covariance of what the earlier steps' moments
        leave unknown of their estimates' error.
        """
        covariances = [one.linear.carried.covariance for one in earlier.steps]
        whiteners = np.array([Spectrum.of(covariance).whitener() for covariance in covariances])
        count = whiteners.shape[1]
        resolved = np.eye(count) - whiteners @ unresolved @ whiteners.transpose(0, 2, 1)
        moments = len(centres.steps[0].linear.covariance)
        slopes = np.zeros((len(whiteners), moments, count))
        explained = np.zeros((moments, moments))
        for weight, one, ancestor in zip(centres.weights, centres.steps, ancestors, strict=True):
            own = one.linear.cross[:, :count] @ whiteners[ancestor].T
            slopes[ancestor] += weight * own
            explained += weight * own @ resolved[ancestor] @ own.T
        return cls(whiteners, slopes, explained)

    def predict(self, errors: Array) -> Array:
        """The expected moment errors, from the estimates' `errors` as (centre, row, parameter)."""
        standard = errors @ self.whiteners.transpose(0, 2, 1)
        capped = standard / np.sqrt(np.sqrt(1 + np.square(np.square(standard / _CAP))))
        return (capped @ self.slopes.transpose(0, 2, 1)).sum(axis=0)
