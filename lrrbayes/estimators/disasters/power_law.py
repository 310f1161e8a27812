"""The double power law of disaster sizes (Barro and Jin 2011).

A contraction `b` divides consumption by `z = 1 / (1 - b)`. The density of `z` is continuous and
proportional to `z^-(body_exponent + 1)` below the kink and to `z^-(tail_exponent + 1)` above it.
The formulas work with the *depth* `ln z`, whose density is piecewise exponential.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError


def depth_of(size: Any) -> Array:
    """`ln z` for a contraction; infinite for the loss of everything."""
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(size, 1.0))


def _integral(rate: Any, width: Any) -> Array:
    """The integral of `exp(-rate x)` from zero to `width`, which may be infinite."""
    with np.errstate(all="ignore"):
        endless = np.where(rate > 0, np.divide(1.0, rate), np.inf)
        return np.where(np.isinf(width), endless, width * exprel(-rate * width))


@dataclass(frozen=True, eq=False)
class DoublePowerLaw:
    """The distribution of contractions, as decimals. The first three attributes may be arrays.

    Attributes:
        tail_exponent: The paper's alpha. Without a cap, `E z^gamma` is finite only below it.
        body_exponent: The paper's theta.
        kink: The contraction at which the exponent changes: `1 - 1/delta` in the paper.
        threshold: The smallest contraction that counts as a disaster.
        cap: The largest possible contraction. The law is truncated there and rescaled.
    """

    tail_exponent: Any
    body_exponent: Any
    kink: Any
    threshold: float = 0.145
    cap: float = 1.0

    def __post_init__(self) -> None:
        exponents = np.minimum(self.tail_exponent, self.body_exponent)
        if np.any(exponents <= 0):
            raise SettingsError("the tail and body exponents must be positive")
        outside = np.any((self.kink < self.threshold) | (self.kink >= self.cap))
        if outside or not 0 < self.threshold < self.cap <= 1:
            raise SettingsError(
                "the sizes must be decimals with 0 < threshold <= kink < cap <= 1; the threshold "
                f"is {self.threshold:g} and the cap {self.cap:g}"
            )

    @cached_property
    def _least(self) -> Array:
        return depth_of(self.threshold)

    @cached_property
    def _body_width(self) -> Array:
        return depth_of(self.kink) - self._least

    @cached_property
    def _tail_width(self) -> Array:
        return depth_of(self.cap) - depth_of(self.kink)

    def _mass(self, power: Any = 0.0, body: Any = None, tail: Any = None) -> Array:
        """The integral of `(z / z0)^power` under the unscaled density, over the given widths."""
        rate = self.body_exponent - power
        near = _integral(rate, self._body_width if body is None else body)
        far = _integral(self.tail_exponent - power, self._tail_width if tail is None else tail)
        with np.errstate(all="ignore"):
            return near + np.exp(-rate * self._body_width) * far

    @cached_property
    def _total(self) -> Array:
        return self._mass()

    def split(self, size: Any) -> tuple[Array, Array]:
        """How much of a contraction's depth lies between threshold and kink, and how much above."""
        above = np.clip(depth_of(size), self._least, depth_of(self.cap)) - self._least
        return np.minimum(above, self._body_width), np.maximum(above - self._body_width, 0)

    def depth_logpdf(self, body: Array, tail: Array) -> Array:
        """The log density of the depth, which is linear in the two parts from `split`."""
        return -self.body_exponent * body - self.tail_exponent * tail - np.log(self._total)

    def logpdf(self, size: Any) -> Array:
        """The log density of a contraction."""
        size = np.asarray(size, dtype=float)
        with np.errstate(invalid="ignore"):
            inside = self.depth_logpdf(*self.split(size)) + depth_of(size)
        return np.where((size < self.threshold) | (size > self.cap) | (size == 1), -np.inf, inside)

    def pdf(self, size: Any) -> Array:
        """The density of a contraction."""
        return np.exp(self.logpdf(size))

    def cdf(self, size: Any) -> Array:
        """The probability of a contraction no larger than `size`."""
        return self.moment(0.0, below=size)

    def depth_at(self, log_survival: Array) -> Array:
        """The depth that is exceeded with the given log probability; exact far into the tail."""
        alpha = self.tail_exponent
        theta = self.body_exponent
        width = self._body_width
        left = log_survival + np.log(self._total)
        scaled = left + np.log(alpha) + theta * width
        if self.cap < 1:
            scaled = np.logaddexp(scaled, -alpha * self._tail_width)
        with np.errstate(all="ignore"):
            rest = np.exp(left) - self._mass(body=0.0)
            body = -np.log(np.exp(-theta * width) + theta * rest) / theta
        return self._least + np.where(scaled < 0, width - scaled / alpha, np.maximum(body, 0))

    def quantile(self, probability: Any) -> Array:
        """The contraction with this cumulative probability (A.2); NaN outside [0, 1]."""
        u = np.asarray(probability, dtype=float)
        with np.errstate(all="ignore"):
            return -np.expm1(-self.depth_at(np.log1p(-np.where(u < 0, np.nan, u))))

    def sample(self, n: int, seed: int | np.random.Generator) -> Array:
        """`n` independent contractions."""
        return self.quantile(np.random.default_rng(seed).random(n))

    def moment(self, power: Any, below: Any = None) -> Array:
        """`E z^power`, which may be infinite; or its part from contractions up to `below`."""
        widths = () if below is None else self.split(below)
        with np.errstate(all="ignore"):
            return np.exp(power * self._least) * self._mass(power, *widths) / self._total

    def mean(self) -> Array:
        """The mean contraction (A.3)."""
        return 1 - self.moment(-1.0)

    def std(self) -> Array:
        """The standard deviation of a contraction."""
        return np.sqrt(self.moment(-2.0) - self.moment(-1.0) ** 2)
