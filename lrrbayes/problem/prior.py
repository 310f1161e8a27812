"""Priors as plain data, so that they can be saved, written in a study file and sent to workers."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError, require_known

# PyMC's names and arguments, each with the same distribution in SciPy.
_FAMILIES: dict[str, Callable[..., Any]] = {
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    "LogitNormal": lambda mu, sigma: stats.johnsonsb(-mu / sigma, 1 / sigma),
    "HalfNormal": lambda sigma: stats.halfnorm(scale=sigma),
    "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "InverseGamma": lambda alpha, beta: stats.invgamma(alpha, scale=beta),
    "Exponential": lambda lam: stats.expon(scale=1 / lam),
}
# The arguments that may be zero or negative.
_SIGNED = {"mu", "lower", "upper"}
# The normal score at each end of a central 95% interval.
_Z_975 = 1.959963984540054
# In these, the normal scores are an affine function of the variable, its log or its log odds.
_NORMAL_FAMILIES = ("Normal", "LogNormal", "LogitNormal")


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except TypeError:
        return False


class _Stretched(stats.rv_continuous):
    """The distribution whose normal scores under `base` have the standard deviation `spread`."""

    base: Any
    spread: float

    def _score(self, x: Array) -> Array:
        below = self.base.cdf(x)
        above = self.base.sf(x)
        return np.where(below < above, ndtri(below), -ndtri(above)) / self.spread

    def _at_score(self, z: Array) -> Array:
        tail = np.maximum(ndtr(-np.abs(z) * self.spread), 1e-300)
        return np.where(z < 0, self.base.ppf(tail), self.base.isf(tail))

    def _cdf(self, x: Array) -> Array:
        return ndtr(self._score(x))

    def _sf(self, x: Array) -> Array:
        return ndtr(-self._score(x))

    def _ppf(self, q: Array) -> Array:
        return self._at_score(ndtri(q))

    def _isf(self, q: Array) -> Array:
        return self._at_score(-ndtri(q))

    def _logpdf(self, x: Array) -> Array:
        gain = (self.spread**2 - 1) * self._score(x) ** 2 / 2
        return self.base.logpdf(x) + gain - math.log(self.spread)

    def _pdf(self, x: Array) -> Array:
        return np.exp(self._logpdf(x))


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter. It is truncated to the parameter's bounds.

    Args:
        family: Normal, LogNormal, LogitNormal, HalfNormal, StudentT, Uniform, Beta, Gamma,
            InverseGamma or Exponential.
        *values: The family's first arguments, in PyMC's order.
        spread: Set by `widened`.
        **arguments: Its other arguments, named as in PyMC.

    Examples:
        >>> import lrrbayes as lb
        >>> lb.Prior("Normal", mu=5, sigma=2) == lb.Prior.parse("Normal(mu=5, sigma=2)")
        True
    """

    family: str
    arguments: tuple[tuple[str, float], ...]
    spread: float

    def __init__(
        self, family: str, *values: float, spread: float = 1.0, **arguments: float
    ) -> None:
        require_known("prior family", [family], _FAMILIES)
        needed = list(inspect.signature(_FAMILIES[family]).parameters)
        given = [*needed[: len(values)], *arguments]
        arguments = dict(zip(needed, values, strict=False)) | arguments
        if len(values) > len(needed) or sorted(given) != sorted(needed):
            raise SettingsError(f"a {family} prior takes exactly: {', '.join(needed)}")
        for key, value in {**arguments, "spread": spread}.items():
            if not _is_finite(value):
                raise SettingsError(f"{key} of a {family} prior must be a finite number")
            if key not in _SIGNED and value <= 0:
                raise SettingsError(f"{key} of a {family} prior must be positive, not {value}")
        if family == "Uniform" and arguments["lower"] >= arguments["upper"]:
            raise SettingsError("a Uniform prior needs lower < upper")
        if family in _NORMAL_FAMILIES:
            arguments["sigma"] = arguments["sigma"] * spread
            spread = 1.0
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "spread", float(spread))
        object.__setattr__(self, "arguments", tuple((k, float(arguments[k])) for k in needed))

    @classmethod
    def between(cls, low: float, high: float) -> "Prior":
        """The lognormal prior with 95% of its mass between `low` and `high`.

        Args:
            low: Its 2.5% quantile, which must be positive.
            high: Its 97.5% quantile.

        Returns:
            The prior.

        Examples:
            >>> import lrrbayes as lb
            >>> round(float(lb.Prior.between(1, 100).distribution.median()))
            10
        """
        if not 0 < low < high:
            raise SettingsError(f"Prior.between needs 0 < low < high, not {low} and {high}")
        width = math.log(high / low)
        return cls("LogNormal", mu=math.log(low) + width / 2, sigma=width / (2 * _Z_975))

    @classmethod
    def parse(cls, spec: "Prior | str | Mapping[str, Any]") -> "Prior":
        """Read a prior from text or a dictionary.

        Args:
            spec: A `Prior`, `"Normal(mu=0, sigma=1)"`, or `{"family": "Normal", "mu": 0, "sigma":
                1}`.

        Returns:
            The prior.
        """
        if isinstance(spec, Prior):
            return spec
        values = []
        try:
            if isinstance(spec, Mapping):
                arguments = dict(spec)
                family = arguments.pop("family")
            else:
                call: Any = ast.parse(spec.strip(), mode="eval").body
                family = call.func.id
                values = [float(ast.literal_eval(value)) for value in call.args]
                arguments = {k.arg: ast.literal_eval(k.value) for k in call.keywords}
            arguments = {key: float(value) for key, value in arguments.items()}
        except (AttributeError, KeyError, SyntaxError, TypeError, ValueError):
            raise SettingsError(
                f"cannot read the prior {spec!r}; write it like 'LogNormal(mu=2, sigma=0.5)'"
            ) from None
        return cls(family, *values, **arguments)

    def widened(self, factor: float) -> "Prior":
        """This prior with the same median, and normal scores `factor` times as spread out.

        The quantile at `z` standard deviations moves to where that at `factor * z` was. Between
        bounds, the mass therefore moves towards them.

        Args:
            factor: How many times as wide.

        Returns:
            The wider prior.
        """
        return Prior(self.family, spread=self.spread * factor, **dict(self.arguments))

    @cached_property
    def distribution(self) -> Any:
        """The SciPy distribution, before truncation."""
        law = _FAMILIES[self.family](**dict(self.arguments))
        if self.spread == 1:
            return law
        stretched = _Stretched(0, *law.support())
        stretched.base = law
        stretched.spread = self.spread
        return stretched

    def __repr__(self) -> str:
        shown = [*self.arguments, *[("spread", self.spread)] * (self.spread != 1)]
        return f"{self.family}({', '.join(f'{k}={v!r}' for k, v in shown)})"
