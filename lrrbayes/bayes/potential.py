"""The log density of a step's moment errors: normal, or with variances that may be inflated."""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes.bayes.inflation import Inflation, inflate, look_up, remove_misfits
from lrrbayes.core.jit import compiled, in_place, log, reciprocal
from lrrbayes.core.typing import Array


class ErrorLaw(NamedTuple):
    """The distribution of the moment errors.

    Attributes:
        whitener: `whitener @ errors` have unit variances and no correlation.
        inflation: How each moment's variance may be inflated; empty for a normal law.
    """

    whitener: Array
    inflation: Inflation

    @classmethod
    def normal(cls, whitener: Array) -> "ErrorLaw":
        """The normal law with the precision `whitener.T @ whitener`."""
        return cls(np.ascontiguousarray(whitener), Inflation.none())

    @classmethod
    def inflated(cls, covariance: Array, deviations: Array) -> "ErrorLaw":
        """The law whose `covariance` gains each of `deviations`, times a factor, squared."""
        whitener, inflation = inflate(covariance, deviations)
        return cls(np.ascontiguousarray(whitener), inflation)

    @property
    def is_inflated(self) -> bool:
        """Whether a moment may be missed."""
        return bool(len(self.inflation.unit))

    @property
    def _added(self) -> Array:
        """The mean covariance that inflation adds."""
        size = self.whitener.shape[1]
        return np.diag(self.inflation.added) if self.is_inflated else np.zeros((size, size))

    def uninflated(self, net: Array) -> Array:
        """*Batched.* The errors' expected part without inflation, from what `evaluate` left."""
        return net - net @ (self.whitener.T @ self.whitener @ self._added)

    @property
    def unresolved(self) -> Array:
        """The covariance of that part around its expectation, at the mean inflation."""
        seen = self.whitener @ self._added
        return self._added - seen.T @ seen

    @property
    def log_constant(self) -> float:
        """What each of the `terms` lacks of a normalised density, if the law has one."""
        count, moments = self.whitener.shape
        sign, log_determinant = np.linalg.slogdet(self.whitener) if count == moments else (0, 0)
        return (log_determinant / count if sign and count else 0) - math.log(2 * math.pi) / 2


@compiled
def _rescaled(errors: Array, scales: Array, reference: Array) -> tuple[Array, Array]:
    """The errors on the `reference` scales, as (moment, row), and each row's log Jacobian."""
    rescaled = np.empty(errors.shape[::-1], errors.dtype)
    logs = np.zeros(len(errors), errors.dtype)
    for row in range(len(errors)):
        product = logs[row] + 1
        for i in range(len(rescaled)):
            rescaled[i, row] = errors[row, i]
        for i in range(len(reference)):
            ratio = reference[i] * reciprocal(scales[row, i])
            rescaled[i, row] *= ratio
            # Ratios are multiplied, as a logarithm costs more than all the rest.
            product *= ratio
            if not 1e-100 < product.real < 1e100 or i == len(reference) - 1:
                logs[row] += log(product)
                product = 0 * product + 1
    return rescaled, logs


@compiled
def _terms(errors: Array, law: ErrorLaw) -> tuple[Array, Array, Array]:
    """The log density's terms, and what `remove_misfits` returns; it overwrites the errors."""
    inflation = law.inflation
    residuals, roots = errors, np.empty((0, 0))
    if len(inflation.unit):
        residuals, roots = remove_misfits(errors, inflation)
    terms = np.empty((len(law.whitener), errors.shape[1]), errors.dtype)
    # Real and imaginary parts, side by side, make one real matrix product.
    np.dot(law.whitener, errors.view(np.float64), terms.view(np.float64))
    for j in range(len(terms)):
        for row in range(terms.shape[1]):
            terms[j, row] *= -0.5 * terms[j, row]
    for j in range(len(roots)):
        for row in range(terms.shape[1]):
            residual = residuals[j, row]
            terms[j, row] += look_up(inflation.log_ratio, j, residual, roots[j, row], False)
    return terms, residuals, roots


@compiled
def evaluate(errors: Array, scales: Array, reference: Array, law: ErrorLaw) -> tuple[Array, Array]:
    """*Batched.* The log density up to a constant, and the errors less their misfits.

    Unless `reference` is empty, the errors have the standard deviations `scales` instead of those,
    and are returned on the reference's. They may be real or complex.
    """
    net, total = _rescaled(errors, scales, reference)
    terms = _terms(net, law)[0]
    for j in range(len(terms)):
        for row in range(len(total)):
            total[row] += terms[j, row]
    return total, net.T


def by_moment(errors: Array, law: ErrorLaw) -> tuple[Array, Array]:
    """*Batched.* The terms that `evaluate` sums, and each one's probability of a miss."""
    terms, residuals, roots = _terms(errors.T.copy(), law)
    missed = np.zeros_like(terms)
    _write_chances(law.inflation.missed, residuals, roots, missed)
    return terms.T, missed.T


@in_place
def _write_chances(table: Array, residuals: Array, roots: Array, out: Array) -> None:
    for j in range(len(roots)):
        for row in range(roots.shape[1]):
            out[j, row] = look_up(table, j, residuals[j, row], roots[j, row], False)
