"""The long-run risk economies, each with its paper's monthly calibration."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.parameters import PORTFOLIO_LABELS


def volatility(p: Any, s: Any) -> Any:
    """`sigma_t`. The state `v` is the variance less its mean."""
    return np.sqrt(p.sigma**2 + s.v)


def bansal_yaron(p: Any, s: Any, e: Any) -> dict[str, Any]:
    """Bansal and Yaron (2004): persistent expected growth `x`, and stochastic volatility."""
    vol = volatility(p, s)
    return {
        "g": p.mu_c + s.x + vol * e.eta,
        "x": p.rho * s.x + p.phi_e * vol * e.e,
        "gd": p.mu_d + p.phi * s.x + p.phi_d * vol * e.u,
        "v": p.nu * s.v + p.sigma_w * e.w,
    }


def bansal_kiku_yaron(p: Any, s: Any, e: Any) -> dict[str, Any]:
    """Bansal, Kiku and Yaron (2012): dividends also load on the shock to consumption."""
    laws = bansal_yaron(p, s, e)
    return laws | {"gd": laws["gd"] + p.pi * volatility(p, s) * e.eta}


def valuation_risk(p: Any, s: Any, e: Any) -> dict[str, Any]:
    """The same, with a persistent shock `a` to time preference."""
    return bansal_kiku_yaron(p, s, e) | {"a": p.rho_a * s.a + p.sigma_a * e.eps}


def portfolio_dividends(asset: str, p: Any, s: Any, e: Any) -> Any:
    """As the market's in Bansal, Kiku and Yaron (2012), with an own shock correlated with `u`."""
    mu_d, phi, pi, phi_d, corr = (p[f"{name}_{asset}"] for name in PORTFOLIO_LABELS)
    own = corr * e.u + np.sqrt(1 - corr**2) * e[f"u_{asset}"]
    return mu_d + phi * s.x + volatility(p, s) * (pi * e.eta + phi_d * own)


_GROWTH = ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d"]
_BANSAL_YARON = {
    **{"mu_c": 0.0015, "mu_d": 0.0015, "rho": 0.979, "phi_e": 0.044, "sigma": 0.0078},
    **{"phi": 3.0, "phi_d": 4.5, "nu": 0.987, "sigma_w": 2.3e-6},
    **{"delta": 0.998, "gamma": 10.0, "psi": 1.5},
}
_BANSAL_KIKU_YARON = {
    **{"mu_c": 0.0015, "mu_d": 0.0015, "rho": 0.975, "phi_e": 0.038, "sigma": 0.0072},
    **{"phi": 2.5, "phi_d": 5.96, "pi": 2.6, "nu": 0.999, "sigma_w": 2.8e-6},
    **{"delta": 0.9989, "gamma": 10.0, "psi": 1.5},
}
# De Groot, Richter and Throckmorton's (2022) estimates with long-run and valuation risk.
_VALUATION_RISK = {
    **{"mu_c": 0.0016, "mu_d": 0.0012, "rho": 0.9988, "phi_e": 0.0261, "sigma": 0.0039},
    **{"phi": 2.22, "phi_d": 3.27, "pi": 0.71, "rho_a": 0.9563, "sigma_a": 0.0169},
    **{"delta": 0.9989, "gamma": 2.63, "psi": 2.5},
}
# The rate loads on `a` with 1 in the original form, and with 1 - delta rho_a in the revised one.
_SAME_RATE = {"sigma_a": 0.0169 * (1 - 0.9989 * 0.9563)}
_WITH_PI = [*_GROWTH, "pi", "nu", "sigma_w"]

BANSAL_YARON = Economy(
    bansal_yaron, [*_GROWTH, "nu", "sigma_w"], _BANSAL_YARON, name="bansal-yaron"
)
BANSAL_KIKU_YARON = Economy(
    bansal_kiku_yaron, _WITH_PI, _BANSAL_KIKU_YARON, name="bansal-kiku-yaron"
)
VALUATION_RISK = Economy(
    valuation_risk,
    [*_WITH_PI, "rho_a", "sigma_a"],
    _VALUATION_RISK,
    valuation="a",
    name="valuation-risk",
)
VALUATION_RISK_ORIGINAL = Economy(
    valuation_risk,
    [*_WITH_PI, "rho_a", "sigma_a"],
    _VALUATION_RISK | _SAME_RATE,
    valuation="a",
    valuation_form="original",
    name="valuation-risk-original",
)
EQUATIONS = {
    BANSAL_YARON: bansal_yaron,
    BANSAL_KIKU_YARON: bansal_kiku_yaron,
    VALUATION_RISK: valuation_risk,
    VALUATION_RISK_ORIGINAL: valuation_risk,
}


def _equations(market: Any, assets: tuple[str, ...], p: Any, s: Any, e: Any) -> dict[str, Any]:
    return market(p, s, e) | {f"{x}_gd": portfolio_dividends(x, p, s, e) for x in assets}


@lru_cache(maxsize=16)
def with_portfolios(economy: Economy, assets: tuple[str, ...]) -> Economy:
    """One of `EQUATIONS` with portfolios, calibrated as the market is but with their own shocks."""
    market = economy.calibration
    added = {f"{name}_{x}": market.get(name, 0.0) for x in assets for name in PORTFOLIO_LABELS}
    return Economy(
        partial(_equations, EQUATIONS[economy], assets),
        [*(name for name in economy.names if name not in economy.preferences), *added],
        {**market, **added},
        valuation=economy.structure.valuation,
        valuation_form="revised" if economy.structure.revised else "original",
        name=economy.name,
    )
