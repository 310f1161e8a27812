"""Priors as plain data, so that they can be saved, written in a study file and sent to workers."""

import ast
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy import stats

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
_SIGNED = {"mu", "lower", "upper"}
_Z_975 = 1.959963984540054


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter, named as in PyMC: `Prior("LogNormal", mu=2, sigma=0.5)`.

    The families are Normal, LogNormal, LogitNormal, HalfNormal, StudentT, Uniform, Beta, Gamma,
    InverseGamma and Exponential. A prior is truncated to its parameter's bounds.
    """

    family: str
    arguments: tuple[tuple[str, float], ...]

    def __init__(self, family: str, **arguments: float) -> None:
        require_known("prior family", [family], _FAMILIES)
        needed = list(inspect.signature(_FAMILIES[family]).parameters)
        if set(arguments) != set(needed):
            raise SettingsError(f"a {family} prior takes exactly: {', '.join(needed)}")
        for key, value in arguments.items():
            if isinstance(value, str) or not math.isfinite(value):
                raise SettingsError(f"{key} of a {family} prior must be a finite number")
            if key not in _SIGNED and value <= 0:
                raise SettingsError(f"{key} of a {family} prior must be positive, not {value}")
        if family == "Uniform" and arguments["lower"] >= arguments["upper"]:
            raise SettingsError("a Uniform prior needs lower < upper")
        object.__setattr__(self, "family", family)
        object.__setattr__(self, "arguments", tuple((k, float(arguments[k])) for k in needed))

    @classmethod
    def between(cls, low: float, high: float) -> "Prior":
        """The lognormal prior with 95% of its mass between `low` and `high`."""
        if not 0 < low < high:
            raise SettingsError(f"Prior.between needs 0 < low < high, not {low} and {high}")
        width = math.log(high / low)
        return cls("LogNormal", mu=math.log(low) + width / 2, sigma=width / (2 * _Z_975))

    @classmethod
    def parse(cls, spec: "Prior | str | Mapping[str, Any]") -> "Prior":
        """Read `"Normal(mu=0, sigma=1)"` or `{"family": "Normal", "mu": 0, "sigma": 1}`."""
        if isinstance(spec, Prior):
            return spec
        try:
            if isinstance(spec, Mapping):
                arguments = dict(spec)
                family = arguments.pop("family")
            else:
                call: Any = ast.parse(spec.strip(), mode="eval").body
                family = call.func.id
                arguments = {k.arg: ast.literal_eval(k.value) for k in call.keywords}
            arguments = {key: float(value) for key, value in arguments.items()}
        except (AttributeError, KeyError, SyntaxError, TypeError, ValueError):
            raise SettingsError(
                f"cannot read the prior {spec!r}; write it like 'LogNormal(mu=2, sigma=0.5)'"
            ) from None
        return cls(family, **arguments)

    def widened(self, factor: float) -> "Prior":
        """This prior with about `factor` times the spread, where its family allows."""
        arguments = dict(self.arguments)
        if "sigma" in arguments:
            arguments["sigma"] *= factor
        elif self.family in ("Beta", "Gamma"):
            arguments = {key: value / factor**2 for key, value in arguments.items()}
        return Prior(self.family, **arguments)

    @cached_property
    def distribution(self) -> Any:
        """The frozen SciPy distribution, before truncation."""
        return _FAMILIES[self.family](**dict(self.arguments))

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{k}={v!r}' for k, v in self.arguments)})"
