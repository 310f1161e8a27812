"""The two economies, and their parameters as these estimators take them."""

import math
from dataclasses import replace
from typing import Any

from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.long_run_risk import BANSAL_YARON, volatility
from lrrbayes.economies.parameters import YEARLY_LABELS
from lrrbayes.problem import Parameter, Prior

LABELS = YEARLY_LABELS | {"residual_half_life_years": "half-life of the dividend share, years"}
COEFFICIENTS = ("c1", "c2", "c3", "c4", "c5", "kappa1")
# Growth alone says next to nothing of volatility, so a first step has the parameters before it.
GROWTH_PARAMETERS = 7


def _cointegrated(p: Any, s: Any, e: Any) -> dict[str, Any]:
    """Constantinides and Ghosh (2008), 14-17: `s` is the log of dividends over consumption."""
    vol = volatility(p, s)
    g = p.mu_c + s.x + vol * e.eta
    x = p.rho * s.x + p.phi_e * vol * e.e
    gap = p.lambda_sx * s.x + p.rho_s * s.s + p.phi_s * vol * e.u
    return {"g": g, "x": x, "s": gap, "gd": g + gap - s.s, "v": p.nu * s.v + p.sigma_w * e.w}


# Bansal and Yaron's monthly calibration, with dividends that return to consumption.
_CALIBRATION = {
    name: value
    for name, value in BANSAL_YARON.calibration.items()
    if name not in ("mu_d", "phi", "phi_d")
} | {"rho_s": 0.99, "lambda_sx": 2.0, "phi_s": 4.5}
_LAMBDA = Parameter(
    "lambda_sx",
    prior=Prior("Normal", mu=0, sigma=5),
    label="loading of the dividend share on growth",
)
_COINTEGRATED = Economy(
    _cointegrated,
    [
        *("mu_c", Parameter("rho_s"), "rho", "phi_e", "sigma"),
        *(_LAMBDA, Parameter("phi_s", 0), "nu", "sigma_w"),
    ],
    _CALIBRATION,
    name="cointegrated",
)


def economy_for(cointegrated: bool) -> Economy:
    """The cointegrated economy, or Bansal and Yaron's."""
    return _COINTEGRATED if cointegrated else BANSAL_YARON


def structural_parameters(per_year: int, cointegrated: bool) -> list[Parameter]:
    """All twelve, with the long-run risk economy's priors and volatility set free.

    In short samples the criterion keeps falling along ridges that lead to infinity, so the
    ranges are closed, far outside published values.
    """
    persistence = 0.999 ** (1 / per_year)
    highest = {"rho": persistence, "nu": persistence, "phi_e": 10, "phi": 50, "phi_d": 100}
    highest |= {"gamma": 200, "psi": 20}
    known = {
        name: replace(p, fixed=None, upper=highest.get(name, p.upper))
        for name, p in BANSAL_YARON.parameters(per_year).items()
    }
    known["psi"] = replace(known["psi"], lower=0.05)
    known["rho_s"] = replace(known["rho"], name="rho_s", label="persistence of the dividend share")
    known["lambda_sx"] = replace(_LAMBDA, lower=-50, upper=50)
    known["phi_s"] = replace(
        known["phi_d"], name="phi_s", label="size of shocks to the dividend share"
    )
    return [known[name] for name in economy_for(cointegrated).names]


def free_coefficients(
    per_year: int, kappa1: float, *, spread: bool, cointegrated: bool
) -> list[Parameter]:
    """The kernel's coefficients as parameters; `kappa1` is fixed unless it is set free.

    One prior standard deviation lets each term alone move the log kernel by about one in a year
    in which consumption or the rate moves by 2%, or a log ratio by 20%.
    """
    widths = {"c1": 5 / per_year, "c2": 50, "c3": 5 if spread else 50 * per_year, "c4": 5}
    if cointegrated:
        widths["c5"] = 5
    parameters = [
        Parameter(k, prior=Prior("Normal", mu=0, sigma=v), symbol=f"c_{k[1]}")
        for k, v in widths.items()
    ]
    ratio = Prior("LogitNormal", mu=math.log(30 * per_year), sigma=1.5)
    return [*parameters, Parameter("kappa1", 0, 1, ratio, fixed=kappa1, symbol=r"\kappa_1")]
