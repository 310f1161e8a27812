"""Simulated tables from either economy, with one decision a row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from lrrbayes._typing import Array
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.cointegrated.growth import state_moments
from lrrbayes.economies.cointegrated.observations import Design
from lrrbayes.economies.cointegrated.parameters import LAMBDA_SX, PHI_S, RHO_S, vector
from lrrbayes.economies.cointegrated.solution import require_prices, second_roots
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun import simulation as longrun
from lrrbayes.economies.longrun.parameters import MU_C, PHI_D, PHI_E, SIGMA, SIGMA_W
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.errors import require_count, require_mapping

MAX_ROWS = 5_000_000


def history(p: Array, cointegrated: bool, shocks: Array, timing: Timing) -> pd.DataFrame:
    """`g gd rm rf zm`, and the states `x`, `variance` and `s` at each row's end.

    `shocks` is from `longrun.draw_shocks`; `zm` divides by the period's dividend.
    """
    m, market, A3 = require_prices(p, cointegrated)
    x, variance = longrun.states(p, shocks)
    kept = slice(1 + longrun.BURN_IN, None)
    if cointegrated:
        vol = np.sqrt(variance[:-1])
        moves = p[LAMBDA_SX] * x[:-1] + p[PHI_S] * vol * shocks[1:, 2]
        s = lfilter([1.0], [1.0, -p[RHO_S]], np.r_[_first_residual(p, x[0], shocks[0, 2]), moves])
        g = p[MU_C] + x[:-1] + vol * shocks[1:, 0]
        gd, v = g + np.diff(s), variance - p[SIGMA] ** 2
        mean_rf, A1_f, A2_f = eq.risk_free(p, m)
        zm = market.z_bar + market.A1 * x + market.A2 * v + A3 * s
        rm = market.kappa0 + market.kappa1 * zm[1:] - zm[:-1] + gd
        rf = (mean_rf + A1_f * x + A2_f * v)[:-1]
        series: Any = np.array([g, gd, rm, rf, zm[1:]])[:, longrun.BURN_IN :]
    else:
        series, s = longrun.history(p, shocks, timing), np.zeros(len(x))
    return pd.DataFrame(series.T, columns=SERIES).assign(
        x=x[kept], variance=variance[kept], s=s[kept]
    )


def _first_residual(p: Array, x: float, shock: float) -> float:
    """A draw of `s` given `x`, with the stationary mean and variance."""
    var_x, slope, var_s = state_moments(p)
    return float(slope * x + np.sqrt(max(var_s - slope**2 * var_x, 0)) * shock)


def _timing(frequency: str) -> Timing:
    return Timing(frequency, frequency, "period")


def simulate(
    n: int,
    params: Mapping[str, float] | None = None,
    *,
    seed: Any = 0,
    frequency: str = "monthly",
    cointegrated: bool = True,
) -> Data:
    """Simulate `n` rows, with the true states in the further columns `x`, `variance` and `s`.

    Args:
        n: The number of rows.
        params: Changes to the monthly calibration. At another frequency give them all.
        seed: A whole number, or a NumPy `Generator`.
        frequency: Of both the decisions and the rows.
        cointegrated: False gives Bansal and Yaron's economy, which has no `s`.
    """
    require_count("n", n, 1, MAX_ROWS)
    p, timing = vector(require_mapping("params", params), cointegrated), _timing(frequency)
    rng = longrun.generator_of(seed)
    frame = history(p, cointegrated, longrun.draw_shocks(rng, n, timing), timing)
    floored = float(np.mean(frame["variance"] == 0))
    notes = [*second_roots(p, cointegrated), *longrun.floor_warning(floored)]
    source = f"Simulated {'cointegrated' if cointegrated else 'long-run risk'} economy"
    frame = frame.drop(columns=[] if cointegrated else "s").set_axis(make_index(n, frequency))
    return Data(frame, frequency, "period", "flow", source, tuple(notes))


def simulate_like(
    design: Design, values: Mapping[str, float], data: Data, n: int, rng: np.random.Generator
) -> Data:
    """An undated table with the columns that `design` reads: a problem's `simulate`.

    Instruments outside the model repeat their observed path, which is independent of the shocks.
    """
    p, timing = vector(values, design.cointegrated), _timing(data.frequency)
    shocks = longrun.draw_shocks(rng, n, timing)
    path = history(p, design.cointegrated, shocks, timing)
    columns = {name: path[name].to_numpy() for name in SERIES}
    if design.assets:
        variance = longrun.states(p, shocks)[1][longrun.BURN_IN : -1]
        risk = _market_variance(p, design.cointegrated, variance)
        returns = _test_assets(data, design.assets, columns["rm"], columns["rf"], risk, rng)
        columns |= dict(zip(design.assets, returns.T, strict=True))
    if design.residual is not None:
        columns[design.residual] = path["s"].to_numpy()
    for name in design.instruments:
        columns.setdefault(name, np.resize(data.frame[name].ffill().to_numpy(), n))
    return Data(pd.DataFrame(columns), data.frequency, "period", "flow", "Simulated")


def _market_variance(p: Array, cointegrated: bool, variance: Array) -> Array:
    """The conditional variance of `rm`, given that of consumption growth."""
    _, market, A3 = require_prices(p, cointegrated)
    k = market.kappa1
    dividends = 1 + ((1 + k * A3) * p[PHI_S]) ** 2 if cointegrated else p[PHI_D] ** 2
    loading = dividends + (k * market.A1 * p[PHI_E]) ** 2
    return loading * variance + (k * market.A2 * p[SIGMA_W]) ** 2


def _test_assets(
    data: Data, assets: tuple[str, ...], rm: Array, rf: Array, risk: Array, rng: np.random.Generator
) -> Array:
    """Returns with the sample's market betas and residual covariance, which the model prices.

    The residual is independent of the kernel. With `risk` the market's conditional variance, the
    Jensen terms make each Euler equation hold whenever those of `rm` and `rf` do.
    """
    excess = data.columns("rm", *assets) - data.columns("rf")
    covariance = np.cov(excess.T)
    beta = covariance[0, 1:] / covariance[0, 0]
    own = covariance[1:, 1:] - np.outer(beta, covariance[0, 1:])
    noise = rng.multivariate_normal(-np.diag(own) / 2, own, len(rm), check_valid="ignore")
    return rf[:, None] + np.outer(rm - rf, beta) + np.outer(risk, beta * (1 - beta) / 2) + noise
