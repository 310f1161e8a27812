"""A parameter: its name, range, prior and, if the user gave one, its start or fixed value."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri

from lrrbayes.core.symbols import Symbol
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.prior import Prior

# The families that are a function of a normal variable, and so need no quantile function.
_LINKS = {"Normal": np.positive, "LogNormal": np.exp, "LogitNormal": expit}


@dataclass(frozen=True)
class Parameter:
    r"""One unknown of a step.

    Attributes:
        name: How results call it.
        lower, upper: The open interval that estimates and draws stay in.
        prior: The sampler's prior. The optimiser uses it only to spread its starts and to size
            its steps. Without one, the prior is uniform between finite bounds, and otherwise
            normal around `start` (or zero) with a standard deviation of ten times
            `max(1, |start|)`.
        start: A start that the optimiser tries beside its own.
        fixed: A value at which the parameter is held instead of being estimated.
        symbol: Its symbol in tables and figures, in LaTeX: a Latin or Greek letter or a word, with
            an optional subscript and superscript, as `r"\beta_{10}"`. A name such as `sigma_c` is
            its own symbol.
        label: What it means, in a few plain words.

    Examples:
        >>> import lrrbayes as lb
        >>> prior = lb.Prior.between(0.1, 5)
        >>> lb.Parameter("habit", lower=0, prior=prior, symbol=r"\chi", label="habit").support
        (0, inf)
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    prior: Prior | None = None
    start: float | None = None
    fixed: float | None = None
    symbol: str = ""
    label: str = ""

    def __post_init__(self) -> None:
        if self.prior is not None:
            object.__setattr__(self, "prior", Prior.parse(self.prior))
        if self.symbol != "" and Symbol.parse(self.symbol) is None:
            raise SettingsError(
                f"the symbol of {self.name}, {self.symbol!r}, must be a Latin or Greek letter or a "
                'word, with an optional subscript and superscript, as r"\\beta_{10}" or "R^f"'
            )
        if not isinstance(self.label, str):
            raise SettingsError(f"the label of {self.name} must be text, not {self.label!r}")
        span = f"({self.lower:g}, {self.upper:g})"
        if not self.lower < self.upper:
            raise SettingsError(f"the bounds of {self.name}, {span}, leave no room")
        if self.start is not None and not self.lower < self.start < self.upper:
            raise SettingsError(f"the start {self.name} = {self.start:g} is outside {span}")
        if self.fixed is not None and not (
            math.isfinite(self.fixed) and self.lower <= self.fixed <= self.upper
        ):
            raise SettingsError(
                f"cannot fix {self.name} at {self.fixed:g}, outside {span}; change its bounds too"
            )

    @cached_property
    def effective_prior(self) -> Prior:
        """`prior`, or the stand-in described above."""
        if self.prior is not None:
            return self.prior
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            return Prior("Uniform", lower=self.lower, upper=self.upper)
        centre = float(np.clip(self.start or 0.0, self.lower, self.upper))
        return Prior("Normal", mu=centre, sigma=10 * max(1.0, abs(centre)))

    @cached_property
    def support(self) -> tuple[float, float]:
        """Where the prior, truncated to the bounds, has mass."""
        low, high = self.effective_prior.distribution.support()
        return max(self.lower, float(low)), min(self.upper, float(high))

    @cached_property
    def _tails(self) -> tuple[float, float, float]:
        """The prior's mass below the bounds, above them, and between them."""
        law = self.effective_prior.distribution
        below = float(law.cdf(self.lower))
        above = float(law.sf(self.upper))
        inside = max(law.cdf(self.upper) - below, law.sf(self.lower) - above)
        if not inside > 1e-12:
            raise SettingsError(
                f"the prior of {self.name}, {self.effective_prior}, has no mass between its "
                f"bounds ({self.lower:g}, {self.upper:g}); change one or the other"
            )
        return below, above, float(inside)

    def log_prior(self, x: Array) -> Array:
        """The log density of the truncated prior."""
        return self.effective_prior.distribution.logpdf(x) - np.log(self._tails[2])

    def from_score(self, z: Array) -> Array:
        """Map standard normal scores to the truncated prior's quantiles."""
        below, above, inside = self._tails
        prior = self.effective_prior
        z = np.asarray(z, dtype=float)
        if prior.family not in _LINKS:
            tail = inside * ndtr(-np.abs(z))
            if prior.family == "Uniform" and prior.spread == 1:
                # SciPy's checks would take far longer than this.
                ends = dict(prior.arguments)
                shares = np.where(z < 0, below + tail, 1 - (above + tail))
                return shares * (ends["upper"] - ends["lower"]) + ends["lower"]
            law = prior.distribution
            return np.where(z < 0, law.ppf(below + tail), law.isf(above + tail))
        if below + above > 0:
            tail = inside * ndtr(-np.abs(z))
            z = np.where(z < 0, ndtri(below + tail), -ndtri(above + tail))
        (_, mu), (_, sigma) = prior.arguments
        return _LINKS[prior.family](mu + sigma * z)

    def to_score(self, x: Array) -> Array:
        """The inverse of `from_score`, kept finite."""
        below, above, inside = self._tails
        law = self.effective_prior.distribution
        left = (law.cdf(x) - below) / inside
        right = (law.sf(x) - above) / inside
        return np.sign(left - right) * -ndtri(np.maximum(np.minimum(left, right), 1e-300))
