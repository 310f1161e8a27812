"""The parameters of the two economies, in the long-run risk economy's order.

The cointegrated economy replaces the three dividend parameters in place, so every kernel that
does not concern dividends takes either vector.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.economies.longrun import parameters as longrun
from lrrbayes.errors import SettingsError, require_known
from lrrbayes.problem import Parameter, Prior

RHO_S, LAMBDA_SX, PHI_S = longrun.MU_D, longrun.PHI, longrun.PHI_D
_REPLACED = {"mu_d": "rho_s", "phi": "lambda_sx", "phi_d": "phi_s"}
NAMES = tuple(_REPLACED.get(name, name) for name in longrun.NAMES)
COEFFICIENTS = ("c1", "c2", "c3", "c4", "c5", "kappa1")


def names(cointegrated: bool) -> tuple[str, ...]:
    """The economy's parameters in order."""
    return NAMES if cointegrated else longrun.NAMES


def structural_parameters(per_year: int, cointegrated: bool) -> list[Parameter]:
    """All twelve, with the long-run risk economy's priors and volatility set free.

    In short samples the criterion keeps falling along ridges that lead to infinity, so the
    ranges are closed, far outside published values.
    """
    shared = [*longrun.macro_parameters(per_year), *longrun.preference_parameters(per_year)]
    persistence = 0.999 ** (1 / per_year)
    highest = {"rho": persistence, "nu": persistence, "phi_e": 10, "phi": 50, "phi_d": 100}
    highest |= {"gamma": 200, "psi": 20}
    parameters = [replace(p, fixed=None, upper=highest.get(p.name, p.upper)) for p in shared]
    parameters[longrun.PSI] = replace(parameters[longrun.PSI], lower=0.05)
    if cointegrated:
        parameters[RHO_S] = replace(parameters[longrun.RHO], name="rho_s")
        parameters[LAMBDA_SX] = Parameter("lambda_sx", -50, 50, Prior("Normal", mu=0, sigma=5))
        parameters[PHI_S] = replace(parameters[longrun.PHI_D], name="phi_s")
    return parameters


def free_coefficients(
    per_year: int, kappa1: float, spread: bool, cointegrated: bool
) -> list[Parameter]:
    """The kernel's coefficients as parameters; `kappa1` is fixed unless it is set free.

    One prior standard deviation lets each term alone move the log kernel by about one in a year
    in which consumption or the rate moves by 2%, or a log ratio by 20%.
    """
    widths = {"c1": 5 / per_year, "c2": 50, "c3": 5 if spread else 50 * per_year, "c4": 5}
    if cointegrated:
        widths["c5"] = 5
    parameters = [Parameter(k, prior=Prior("Normal", mu=0, sigma=v)) for k, v in widths.items()]
    ratio = Prior("LogitNormal", mu=math.log(30 * per_year), sigma=1.5)
    return [*parameters, Parameter("kappa1", 0, 1, ratio, fixed=kappa1)]


# Bansal and Yaron's monthly calibration, with dividends that return to consumption.
CALIBRATION = MappingProxyType(
    {name: longrun.CALIBRATION.get(name) for name in NAMES}
    | {"rho_s": 0.99, "lambda_sx": 2.0, "phi_s": 4.5}
)


def vector(values: Mapping[str, float], cointegrated: bool) -> Array:
    """The calibration with `values` put in, checked, in the order of `names`."""
    if not cointegrated:
        return longrun.vector(values)
    require_known("parameter", values, NAMES)
    own = _REPLACED.values()
    p = longrun.vector({name: value for name, value in values.items() if name not in own})
    for name in own:
        try:
            p[NAMES.index(name)] = values.get(name, CALIBRATION[name])
        except (TypeError, ValueError):
            raise SettingsError(f"{name} must be a number, not {values[name]!r}") from None
    if not (np.isfinite(p).all() and abs(p[RHO_S]) < 1 and p[PHI_S] >= 0):
        raise SettingsError(
            "rho_s must lie strictly between -1 and 1, lambda_sx must be finite, and phi_s finite "
            f"and not negative; they are {p[RHO_S]:g}, {p[LAMBDA_SX]:g} and {p[PHI_S]:g}"
        )
    return p
