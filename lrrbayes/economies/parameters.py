"""The standard parameters: their ranges, weak priors and yearly equivalents."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from types import MappingProxyType

import numpy as np
from scipy.special import logit

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import ERRORS
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Parameter, Prior

PREFERENCES = ("delta", "gamma", "psi")
POSITIVE = ("sigma", "delta", "psi")
NOT_NEGATIVE = ("phi_e", "phi_d", "sigma_w", "sigma_a", "gamma")
# The states of the three published calibrations have half-lives of 1.3, 2.3, 2.7, 4.4, 48 and 58
# years. The prior on a persistence is centred on their median, and this standard deviation of its
# log odds puts all six within one and a half of the centre.
_MEDIAN_HALF_LIFE = 3.5
_PERSISTENCE_SPREAD = 2.0
_LABELS = {
    "mu_c": "mean consumption growth",
    "mu_d": "mean dividend growth",
    "rho": "persistence of expected growth",
    "phi_e": "size of shocks to expected growth",
    "sigma": "volatility of consumption growth",
    "phi": "leverage of dividends",
    "phi_d": "relative volatility of dividends",
    "pi": "dividends' loading on consumption shocks",
    "nu": "persistence of volatility",
    "sigma_w": "size of shocks to volatility",
    "rho_a": "persistence of valuation shocks",
    "sigma_a": "size of valuation shocks",
    "delta": "discount factor",
    "gamma": "risk aversion",
    "psi": "elasticity of substitution",
}
# Those of a portfolio's dividends, whose names end in the portfolio's.
PORTFOLIO_LABELS = {name: _LABELS[name] for name in ("mu_d", "phi", "pi", "phi_d")}
PORTFOLIO_LABELS["corr"] = "correlation with the market's dividend shock"
# Of what `yearly` returns.
YEARLY_LABELS = {
    "half_life_years": "half-life of expected growth, years",
    "long_run_share": "predictable share of growth's variance",
    "mu_c_annual": "mean consumption growth, yearly",
    "mu_d_annual": "mean dividend growth, yearly",
    "rho_annual": "persistence of expected growth, yearly",
    "sigma_annual": "volatility of consumption growth, yearly",
    "volatility_half_life_years": "half-life of volatility, years",
    "valuation_half_life_years": "half-life of valuation shocks, years",
    "delta_annual": "discount factor, yearly",
}
HEADLINES = {
    "Preferences": ("gamma", "psi", "delta_annual"),
    "Persistence": (
        "rho",
        *(name for name in YEARLY_LABELS if "half_life" in name),
        "long_run_share",
    ),
}


@cache
def standard_parameters(per_year: int) -> Mapping[str, Parameter]:
    """By name, for `per_year` decisions a year. The discount factor may exceed one.

    The priors are weak statements about yearly quantities, listed in docs/posterior.md.
    """
    root = math.sqrt(per_year)
    centre = float(logit(0.5 ** (1 / (_MEDIAN_HALF_LIFE * per_year))))
    persistence = Prior("LogitNormal", mu=centre, sigma=_PERSISTENCE_SPREAD)
    shock_to_variance = Prior.between(1e-6 / per_year**1.5, 1e-2 / per_year**1.5)
    parameters = [
        Parameter("mu_c", prior=Prior("Normal", mu=0.02 / per_year, sigma=0.04 / per_year)),
        Parameter("mu_d", prior=Prior("Normal", mu=0.02 / per_year, sigma=0.08 / per_year)),
        Parameter("rho", 0, 1, persistence),
        Parameter("phi_e", 0, prior=Prior("LogNormal", mu=-math.log(per_year), sigma=1.25)),
        Parameter("sigma", 0, prior=Prior.between(0.002 / root, 0.2 / root)),
        Parameter("phi", 0, prior=Prior.between(0.5, 10)),
        Parameter("phi_d", 0, prior=Prior.between(0.5, 30)),
        Parameter("pi", prior=Prior("Normal", mu=0, sigma=5)),
        Parameter("nu", 0, 1, persistence, fixed=0.0),
        Parameter("sigma_w", 0, prior=shock_to_variance, fixed=0.0),
        Parameter("rho_a", 0, 1, persistence),
        Parameter("sigma_a", 0, prior=Prior.between(5e-4 / root, 0.5 / root)),
        Parameter("delta", 0, prior=Prior("LogNormal", mu=-0.02 / per_year, sigma=0.05 / per_year)),
        Parameter("gamma", 0, prior=Prior.between(0.5, 100)),
        Parameter("psi", 0, prior=Prior.between(0.1, 10)),
    ]
    return MappingProxyType({p.name: replace(p, label=_LABELS[p.name]) for p in parameters})


def checked_parameters(
    parameters: Sequence[str | Parameter], assets: Iterable[str] = ()
) -> list[str | Parameter]:
    """A user's list of an economy's parameters, in which each name is a standard one."""
    listed = list(parameters) if isinstance(parameters, Sequence) else None
    if isinstance(parameters, str) or not (
        listed is not None and all(isinstance(p, str | Parameter) for p in listed)
    ):
        raise SettingsError("an economy's parameters must be a list of names and lb.Parameter(...)")
    standard = parameters_with(assets, 1)
    for name in listed:
        if isinstance(name, str) and name not in (*standard, ERRORS["g"]):
            raise SettingsError(
                f"{name!r} is not a standard parameter ({', '.join(standard)}); list it as "
                f"lb.Parameter({name!r}, prior=...)"
            )
    return listed


def portfolio_parameters(asset: str, per_year: int) -> dict[str, Parameter]:
    """A portfolio's standard parameters, by their names without the portfolio's.

    Its leverage may have either sign, with a prior around the median of the market's.
    """
    leverage = Parameter("phi", prior=Prior("Normal", mu=2, sigma=5))
    correlation = Parameter("corr", -1, 1, Prior("Uniform", lower=-1, upper=1))
    known = {**standard_parameters(per_year), "phi": leverage, "corr": correlation}
    return {
        name: replace(known[name], name=f"{name}_{asset}", label=f"{asset}: {label}")
        for name, label in PORTFOLIO_LABELS.items()
    }


def portfolio_of(name: str) -> str:
    """The portfolio whose standard parameter `name` would be; empty if it has no such form."""
    prefixes = [f"{prefix}_" for prefix in PORTFOLIO_LABELS if name.startswith(f"{prefix}_")]
    asset = name.removeprefix(max(prefixes, key=len, default=name))
    # A single letter is likelier a slip in the name of one of the market's.
    return asset if len(asset) > 1 else ""


def parameters_with(assets: Iterable[str], per_year: int) -> Mapping[str, Parameter]:
    """The standard parameters, and those of these portfolios."""
    return _parameters_with(tuple(assets), per_year)


@lru_cache(maxsize=128)
def _parameters_with(assets: tuple[str, ...], per_year: int) -> Mapping[str, Parameter]:
    found = dict(standard_parameters(per_year))
    for asset in assets:
        for p in portfolio_parameters(asset, per_year).values():
            if found.setdefault(p.name, p) is not p:
                raise SettingsError(
                    f"the asset {asset!r} would have a parameter {p.name}, and that name is "
                    "taken; give the asset another name"
                )
    return MappingProxyType(found)


def half_life(persistence: Array, per_year: int) -> Array:
    """In years."""
    return np.log(0.5) / np.log(np.abs(persistence)) / per_year


def yearly(per_year: int, p: Mapping[str, Array]) -> dict[str, Array]:
    """Half-lives and annualised values of the standard parameters among `p`."""
    values = {}
    if "rho" in p:
        values["half_life_years"] = half_life(p["rho"], per_year)
        if "phi_e" in p:
            long_run = p["phi_e"] ** 2 / (1 - p["rho"] ** 2)
            values["long_run_share"] = long_run / (1 + long_run)
    values |= {f"{name}_annual": per_year * p[name] for name in ("mu_c", "mu_d") if name in p}
    if "rho" in p:
        values["rho_annual"] = p["rho"] ** per_year
    if "sigma" in p:
        values["sigma_annual"] = math.sqrt(per_year) * p["sigma"]
    if np.any(p.get("nu", 0) > 0):
        values["volatility_half_life_years"] = half_life(p["nu"], per_year)
    if "rho_a" in p:
        values["valuation_half_life_years"] = half_life(p["rho_a"], per_year)
    if "delta" in p:
        values["delta_annual"] = p["delta"] ** per_year
    return values
