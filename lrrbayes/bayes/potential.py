"""The log density of moment errors: normal, or normal unless a moment is missed.

The moments are taken in turn. Given the earlier ones, each error is normal, or with a small
probability it is a *miss*, drawn from a wide Cauchy law. A moment that is evidently missed tells
nothing about the later ones, which keep the covariance that they would have without it. The result
is a proper, smooth density. docs/posterior.md has the equations.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.jit import compiled, exp, in_place, log, reciprocal, sqrt
from lrrbayes.core.typing import Array

# A moment's prior probability of being missed, and a miss's Cauchy scale in standard errors.
MISS_CHANCE, MISS_SCALE = 0.05, 4.0
# Between these many standard deviations, an error stops informing the later moments.
_TRUSTED, _DISCARDED = 2.5, 4.0
# At about this many, an error is as likely a miss as not.
_EVEN = 3.2
# A standard Cauchy density's height over a standard normal's.
_CAUCHY_PEAK = math.sqrt(2 / math.pi)
# The chance is reduced where under this share of a miss would show once the parameters had moved.
_VISIBLE = 0.1


class Law(NamedTuple):
    """The errors' distribution, by whitened moment.

    Attributes:
        whitener: Transposed: `errors @ whitener` are independent standard normals.
        moment: Which moment each whitened one adds to those before it.
        chance: Its prior probability of being missed.
        width: The scale of such a miss, whitened.
        leeway: How many times larger than usual an error must be to count as one.
    """

    whitener: Array
    moment: Array
    chance: Array
    width: Array
    leeway: Array

    @classmethod
    def normal(cls, root: Array) -> "Law":
        """That in which no moment is missed, and the precision is `root.T @ root`."""
        count = len(root)
        return cls(
            np.ascontiguousarray(root.T), np.arange(count), np.zeros(count), *np.ones((2, count))
        )

    @classmethod
    def with_misses(cls, covariance: Array, slopes: Array, missable: Array) -> "Law":
        """That of a regular `covariance`, where the moments have these `slopes` in the parameters.

        The moments that the others predict best come last, whatever order they were given in. A
        moment that alone identifies a parameter cannot be found to be missed, and is taken to hold.
        """
        scale, root = np.sqrt(np.diag(covariance)), Spectrum.of(covariance).whitener()
        precision = (root**2).sum(axis=0)
        fitted = Spectrum.of((root @ slopes).T @ (root @ slopes)).whitener() @ (root @ slopes).T
        visible = 1 - ((fitted @ root) ** 2).sum(axis=0) / precision
        chance = MISS_CHANCE * missable * np.clip(visible / _VISIBLE, 0, 1) * (visible > 1e-6)
        order = np.argsort((precision * scale**2).round(9), kind="stable")
        factor = np.linalg.cholesky((covariance / np.outer(scale, scale))[np.ix_(order, order)])
        whitener = np.empty_like(factor)
        whitener[order] = np.tril(np.linalg.inv(factor)).T / scale[order, None]
        return cls(
            whitener, order, chance[order], MISS_SCALE / np.diag(factor), np.ones(len(order))
        )

    def tolerating(self, ordinary: Array, moments: Array) -> "Law":
        """The same, but for these `moments` errors with the covariance `ordinary` are no misses."""
        spread = np.sqrt(((ordinary @ self.whitener) * self.whitener).sum(axis=0))
        leeway = np.where(moments[self.moment], np.maximum(spread, 1), 1)
        factor = np.exp(-(_EVEN**2) * (leeway**2 - 1) / 2)
        return self._replace(chance=self.chance * factor * (factor > 1e-100), leeway=leeway)

    @property
    def plateaus(self) -> Array:
        """By whitened moment, the squared residual beyond which it is missed, or infinity."""
        with np.errstate(divide="ignore"):
            return -2 * np.log(self.chance * _CAUCHY_PEAK / self.width)

    @property
    def log_constant(self) -> Array:
        """By whitened moment, what makes `log_density` a normalised density, if any does."""
        count, own = len(self.moment), np.zeros(1)
        if self.chance.any():
            own = np.log(self.whitener[self.moment, np.arange(count)])
        elif self.whitener.shape[0] == count and (found := np.linalg.slogdet(self.whitener))[0]:
            own = found[1] / max(count, 1)
        return own - np.full(count, math.log(2 * math.pi) / 2)


# What `log_density` can record of each whitened moment.
TERM, PROBABILITY, RESIDUAL = range(3)
NO_RECORD = np.empty((0, 3, 0))


@compiled
def _whitened(
    errors: Array, scales: Array, reference: Array, whitener: Array
) -> tuple[Array, Array]:
    """The whitened errors as (moment, row), and the log of each row's rescaling."""
    rescaled, logs = np.empty(errors.shape[::-1], errors.dtype), np.zeros(len(errors), errors.dtype)
    for row in range(len(errors)):
        product = logs[row] + 1
        for i in range(len(rescaled)):
            rescaled[i, row] = errors[row, i]
        for i in range(len(reference)):
            ratio = reference[i] * reciprocal(scales[row, i])
            rescaled[i, row], product = rescaled[i, row] * ratio, product * ratio
            if not 1e-100 < product.real < 1e100 or i == len(reference) - 1:
                logs[row], product = logs[row] + log(product), 0 * product + 1
    # Real and imaginary parts, side by side, make one real matrix product.
    return (whitener.T @ rescaled.view(np.float64)).view(errors.dtype), logs


@in_place
def _condition(white: Array, row: int, j: int, over: Any, extra: Array, rank: int) -> None:
    """Condition the later whitened errors on number `j`, whose deviation is `1 / over`.

    Their covariance is `I + extra.T @ extra` over `rank` rows, updated as in Potter's filter. Row
    `rank` is left with their regression on this error.
    """
    for i in range(j + 1, len(white)):
        slope = 0 * over
        for k in range(rank):
            slope += extra[k, j] * extra[k, i]
        extra[rank, i] = slope * (over * over)
        white[i, row] -= white[j, row] * extra[rank, i]
    for k in range(rank):
        shrink = extra[k, j] * reciprocal(1 + over)
        for i in range(j + 1, len(white)):
            extra[k, i] -= shrink * extra[rank, i]


@in_place
def _discard(white: Array, row: int, j: int, over: Any, extra: Array, rank: int, law: Law) -> None:
    """Undo that conditioning, in full once the error is large; this adds a row to `extra`."""
    news, carries = white[j, row], law.whitener[law.moment[j]]
    size = news * over * (math.copysign(1, news.real) / law.leeway[j])
    part = (size - _TRUSTED) * (1 / (_DISCARDED - _TRUSTED))
    part = part * part * (3 - 2 * part) if part.real < 1 else 0 * over + 1
    for i in range(j + 1, len(white)):
        carried = carries[i] / carries[j] - (extra[rank, i] if rank else 0 * over)
        white[i, row] -= part * part * news * carried
        extra[rank, i] = part * reciprocal(over) * carried


@compiled
def log_density(errors: Array, scales: Array, reference: Array, law: Law, record: Array) -> Array:
    """*Batched.* Up to `law.log_constant`; real or complex.

    With a `reference`, the errors have the standard deviations `scales` instead of those. Unless
    it is empty, `record[row]` takes each whitened moment's term, its probability of being missed,
    and a residual; with one more residual, these square to minus twice the terms, less a constant.
    """
    white, out = _whitened(errors, scales, reference, law.whitener)
    extra = np.empty((len(white) + 1, len(white)), errors.dtype)
    _add_terms(white, law, extra, record, out)
    return out


@in_place
def _add_terms(white: Array, law: Law, extra: Array, record: Array, out: Array) -> None:
    """Add each row's log density to `out`; `extra` is room for `_condition`."""
    chance, count = law.chance, len(white)
    for row in range(len(out)):
        total, one, rank, peaks = out[row], out.dtype.type(1), 0, 1.0
        product = one
        for j in range(count):
            news, over = white[j, row], one
            if rank:
                for k in range(rank):
                    over += extra[k, j] * extra[k, j]
                over = reciprocal(sqrt(over))
                _condition(white, row, j, over, extra, rank)
            standard = news * over
            exponent, density, missed = -0.5 * standard * standard, over, 0 * one
            flatness = 1 / law.width[j]
            height = chance[j] * _CAUCHY_PEAK * flatness
            if chance[j]:
                missed = height * reciprocal(1 + news * news * (flatness * flatness))
                exponent, density = 0 * one, (1 - chance[j]) * over * exp(exponent) + missed
                if abs(standard.real) > _TRUSTED * law.leeway[j]:
                    _discard(white, row, j, over, extra, rank, law)
                    rank += 1
            # Densities are multiplied, as a logarithm costs more than all the rest.
            total, product = total + exponent, product * density
            if not product.real > 1e-100:
                total, product = total + log(product), one
            if len(record):
                peak = (1 - chance[j]) * over.real + height
                drop, peaks = math.log(peak / density.real) - exponent.real, peaks * peak
                record[row, TERM, j] = math.log(peak) - drop
                record[row, PROBABILITY, j] = missed.real / density.real
                record[row, RESIDUAL, j] = math.copysign(math.sqrt(2 * abs(drop)), news.real)
                record[row, RESIDUAL, count] = (
                    math.sqrt(-2 * math.log(peaks)) if j == count - 1 else 0
                )
        out[row] = total + log(product)
