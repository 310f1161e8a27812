"""The log density of moment errors: normal, or normal unless a moment is missed.

The moments are taken in turn. Given the earlier ones, each error is normal, or with a small
probability it is a *miss*, drawn from a wide Cauchy law. A moment that is evidently missed tells
nothing about the later ones, which keep the covariance that they would have without it. The result
is a proper, smooth density. docs/posterior.md has the equations.
"""

import math
from typing import NamedTuple

import numpy as np

from lrrbayes._numerics import exp, kernel, log, reciprocal, sqrt
from lrrbayes._typing import Array
from lrrbayes.classical.matrices import Spectrum

# A moment's prior probability of being missed, and a miss's Cauchy scale in standard errors.
MISS_CHANCE, MISS_SCALE = 0.05, 4.0
# Between these many standard deviations, an error stops informing the later moments.
_TRUSTED, _DISCARDED = 2.5, 4.0
# The chance is reduced where under this share of a miss would show once the parameters had moved.
_VISIBLE = 0.1


class Law(NamedTuple):
    """The errors' distribution, by whitened moment.

    Attributes:
        whitener: Transposed: `errors @ whitener` are independent standard normals.
        moment: Which moment each whitened one adds to those before it.
        chance: Its prior probability of being missed.
        width: The scale of such a miss, whitened.
    """

    whitener: Array
    moment: Array
    chance: Array
    width: Array

    @classmethod
    def normal(cls, root: Array) -> "Law":
        """That in which no moment is missed, and the precision is `root.T @ root`."""
        count = len(root)
        return cls(np.ascontiguousarray(root.T), np.arange(count), np.zeros(count), np.ones(count))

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
        return cls(whitener, order, chance[order], MISS_SCALE / np.diag(factor))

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


@kernel
def log_density(errors: Array, scales: Array, reference: Array, law: Law, record: Array) -> Array:
    """*Batched.* Up to `law.log_constant`; real or complex.

    With a `reference`, the errors have the standard deviations `scales` instead of those. Unless
    it is empty, `record[row]` takes each whitened moment's term, its probability of being missed,
    and a residual; with one more residual, these square to minus twice the terms, less a constant.
    """
    whitener, moment, chance, width = law
    (size, count), recording = whitener.shape, len(record) > 0
    out, white = np.empty(len(errors), errors.dtype), np.empty(count, errors.dtype)
    # The covariance of the later whitened errors is `I + extra.T @ extra`, over its `rank` rows.
    extra, shared = np.empty((count, count), errors.dtype), np.empty(count, errors.dtype)
    for row in range(len(errors)):
        total = levels = 0 * errors[row, 0]
        product, rank = total + 1, 0
        white[:] = 0
        for i in range(size):
            error = errors[row, i]
            if len(reference):
                ratio = reference[i] * reciprocal(scales[row, i])
                error, product = error * ratio, product * ratio
                if not 1e-100 < product.real < 1e100:
                    total, product = total + log(product), 0 * total + 1
            for j in range(count):
                white[j] += error * whitener[i, j]
        for j in range(count):
            variance, news = 0 * total + 1, white[j]
            for k in range(rank):
                variance += extra[k, j] * extra[k, j]
            over = reciprocal(sqrt(variance)) if rank else variance
            standard, cauchy = news * over, chance[j] * math.sqrt(2 / math.pi) / width[j]
            if chance[j]:
                missed = cauchy * reciprocal(1 + news * news * (1 / width[j] ** 2))
                density, exponent = (
                    (1 - chance[j]) * over * exp(-0.5 * standard * standard) + missed,
                    0 * total,
                )
            else:
                missed, density, exponent = 0 * total, over, -0.5 * standard * standard
            total, product = total + exponent, product * density
            if not product.real > 1e-100:
                total, product = total + log(product), 0 * total + 1
            if recording:
                term, peak = (
                    (log(density) + exponent).real,
                    log((1 - chance[j]) * over + cauchy).real,
                )
                levels -= 2 * peak
                record[row, TERM, j], record[row, PROBABILITY, j] = (
                    term,
                    (missed * reciprocal(density)).real,
                )
                record[row, RESIDUAL, j] = math.copysign(math.sqrt(2 * abs(peak - term)), news.real)
            # The later errors' covariance with this one; they are then conditioned on it.
            if rank:
                shared[j + 1 :] = 0
                for k in range(rank):
                    for i in range(j + 1, count):
                        shared[i] += extra[k, j] * over * over * extra[k, i]
                for k in range(rank):
                    shrink = extra[k, j] * reciprocal(1 + over)
                    for i in range(j + 1, count):
                        extra[k, i] -= shrink * shared[i]
                for i in range(j + 1, count):
                    white[i] -= news * shared[i]
            if chance[j] and abs(standard.real) > _TRUSTED:
                # Undo that conditioning, in full once the error is large enough to be discarded.
                part = (standard * math.copysign(1, news.real) - _TRUSTED) * (
                    1 / (_DISCARDED - _TRUSTED)
                )
                part = part * part * (3 - 2 * part) if part.real < 1 else 0 * total + 1
                own = whitener[moment[j], j]
                for i in range(j + 1, count):
                    carried = whitener[moment[j], i] / own - (shared[i] if rank else 0 * total)
                    white[i] -= part * part * news * carried
                    extra[rank, i] = part * variance * over * carried
                rank += 1
        out[row] = total + log(product)
        if recording:
            record[row, RESIDUAL, count] = math.sqrt(abs(levels.real))
    return out
