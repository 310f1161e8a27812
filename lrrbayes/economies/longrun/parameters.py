"""The economy's parameters: their order, calibration, default priors and yearly equivalents."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
from scipy.special import logit

from lrrbayes._typing import Array
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.problem import Parameter, Prior

MACRO = ("mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d", "nu", "sigma_w")
PREFERENCES = ("delta", "gamma", "psi")
NAMES = MACRO + PREFERENCES
MU_C, MU_D, RHO, PHI_E, SIGMA, PHI, PHI_D, NU, SIGMA_W, DELTA, GAMMA, PSI = range(len(NAMES))

# Bansal and Yaron (2004), at a monthly decision period.
CALIBRATION = MappingProxyType(
    dict(
        zip(
            NAMES,
            (0.0015, 0.0015, 0.979, 0.044, 0.0078, 3.0, 4.5, 0.987, 2.3e-6, 0.998, 10.0, 1.5),
            strict=True,
        )
    )
)


def vector(values: Mapping[str, float]) -> Array:
    """The calibration with `values` put in, checked, in the order of `NAMES`."""
    require_known("parameter", values, NAMES)
    try:
        merged = {name: float(value) for name, value in {**CALIBRATION, **values}.items()}
    except (TypeError, ValueError):
        raise SettingsError(f"parameters must be numbers, not {dict(values)}") from None
    for name, value in merged.items():
        if not math.isfinite(value):
            raise SettingsError(f"{name} must be finite, not {value}")
        if name in ("rho", "nu") and abs(value) >= 1:
            raise SettingsError(f"{name} must lie strictly between -1 and 1, not {value:g}")
        if name in ("sigma", "delta", "psi") and value <= 0:
            raise SettingsError(f"{name} must be positive, not {value:g}")
        if name in ("phi_e", "phi_d", "sigma_w", "gamma") and value < 0:
            raise SettingsError(f"{name} cannot be negative; it is {value:g}")
    return np.array([merged[name] for name in NAMES])


def macro_parameters(per_year: int) -> list[Parameter]:
    """Step one's parameters, for `per_year` decisions a year; volatility is constant by default.

    The priors are weak statements about yearly quantities, listed in docs/posterior.md.
    """
    root = math.sqrt(per_year)
    persistence = Prior("LogitNormal", mu=float(logit(0.5 ** (1 / per_year))), sigma=1.5)
    shock_to_variance = Prior.between(1e-6 / per_year**1.5, 1e-2 / per_year**1.5)
    return [
        Parameter("mu_c", prior=Prior("Normal", mu=0.02 / per_year, sigma=0.04 / per_year)),
        Parameter("mu_d", prior=Prior("Normal", mu=0.02 / per_year, sigma=0.08 / per_year)),
        Parameter("rho", 0, 1, persistence),
        Parameter("phi_e", 0, prior=Prior("LogNormal", mu=-math.log(per_year), sigma=1.25)),
        Parameter("sigma", 0, prior=Prior.between(0.002 / root, 0.2 / root)),
        Parameter("phi", 0, prior=Prior.between(0.5, 10)),
        Parameter("phi_d", 0, prior=Prior.between(0.5, 30)),
        Parameter("nu", 0, 1, persistence, fixed=0.0),
        Parameter("sigma_w", 0, prior=shock_to_variance, fixed=0.0),
    ]


def preference_parameters(per_year: int) -> list[Parameter]:
    """Step two's parameters. The discount factor may exceed one."""
    patience = Prior("LogNormal", mu=-0.02 / per_year, sigma=0.05 / per_year)
    return [
        Parameter("delta", 0, prior=patience),
        Parameter("gamma", 0, prior=Prior.between(0.5, 100)),
        Parameter("psi", 0, prior=Prior.between(0.1, 10)),
    ]


def yearly(per_year: int, p: Mapping[str, Array]) -> dict[str, Array]:
    """Half-lives and annualised values, for whichever steps `p` covers."""
    long_run = p["phi_e"] ** 2 / (1 - p["rho"] ** 2)
    values = {
        "half_life_years": np.log(0.5) / np.log(np.abs(p["rho"])) / per_year,
        "long_run_share": long_run / (1 + long_run),
        "mu_c_annual": per_year * p["mu_c"],
        "mu_d_annual": per_year * p["mu_d"],
        "rho_annual": p["rho"] ** per_year,
        "sigma_annual": math.sqrt(per_year) * p["sigma"],
    }
    if np.any(p["nu"] > 0):
        values["volatility_half_life_years"] = np.log(0.5) / np.log(p["nu"]) / per_year
    if "delta" in p:
        values["delta_annual"] = p["delta"] ** per_year
    return values
