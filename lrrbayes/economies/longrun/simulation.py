"""Simulated histories, with stochastic volatility and exact time aggregation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.parameters import (
    MACRO,
    MU_C,
    MU_D,
    NU,
    PHI,
    PHI_D,
    PHI_E,
    RHO,
    SIGMA,
    SIGMA_W,
    vector,
)
from lrrbayes.economies.longrun.solution import require_solution, second_roots
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.errors import require_count, require_mapping, require_seed

MAX_DECISION_PERIODS = 20_000_000
# The states start from their stationary law; these periods let the floor and the sums settle.
BURN_IN = 120
_OFTEN = 0.01
_PER_PERIOD = ("mu_c", "mu_d", "rho", "phi_e", "sigma", "delta")


def draw_shocks(rng: np.random.Generator, rows: int, timing: Timing) -> Array:
    """Standard normal `eta`, `e`, `u` and `w`, enough for `rows` rows."""
    return rng.standard_normal((1 + BURN_IN + rows * timing.per_row, 4))


@kernel
def states(p: Array, shocks: Array) -> tuple[Array, Array]:
    """`x` and `sigma_t^2` at the end of each period, the variance floored at zero."""
    x, variance, level = np.empty(len(shocks)), np.empty(len(shocks)), p[SIGMA] ** 2
    x[0] = p[PHI_E] * p[SIGMA] / math.sqrt(1 - p[RHO] ** 2) * shocks[0, 1]
    variance[0] = max(level + p[SIGMA_W] / math.sqrt(1 - p[NU] ** 2) * shocks[0, 3], 0.0)
    for t in range(1, len(shocks)):
        x[t] = p[RHO] * x[t - 1] + p[PHI_E] * math.sqrt(variance[t - 1]) * shocks[t, 1]
        moved = level + p[NU] * (variance[t - 1] - level) + p[SIGMA_W] * shocks[t, 3]
        variance[t] = max(moved, 0.0)
    return x, variance


@kernel
def _growth(p: Array, shocks: Array, x: Array, variance: Array) -> tuple[Array, Array]:
    g, gd = np.empty(len(x) - 1), np.empty(len(x) - 1)
    for t in range(len(g)):
        vol = math.sqrt(variance[t])
        g[t] = p[MU_C] + x[t] + vol * shocks[t + 1, 0]
        gd[t] = p[MU_D] + p[PHI] * x[t] + p[PHI_D] * vol * shocks[t + 1, 2]
    return g, gd


@kernel
def _log_sums(growth: Array, per_row: int, window: int) -> Array:
    """At each row's end, the log of the last `window` flows' sum over the last flow."""
    sums = np.zeros(len(growth) // per_row)
    if window > 1:
        shrink = np.exp(-growth)
        for row in range(window // per_row, len(sums)):
            end, total = (row + 1) * per_row - 1, 1.0
            for back in range(window - 2, -1, -1):
                total = 1 + shrink[end - back] * total
            sums[row] = math.log(total)
    return sums


@kernel
def _row_sums(values: Array, per_row: int) -> Array:
    if per_row == 1:
        return values
    sums = np.zeros(len(values) // per_row)
    for row in range(len(sums)):
        for t in range(row * per_row, (row + 1) * per_row):
            sums[row] += values[t]
    return sums


def history(p: Array, shocks: Array, timing: Timing) -> Array | None:
    """The series `g gd rm rf zm` as rows; `g` and `gd` alone if `p` has no preferences.

    None where the economy has no solution. Growth is that of sums over the row, returns add up,
    and `zm` is the last price over summed dividends (Grammig and Kuechlin, A-13 to A-16).
    """
    per_row, skip = timing.per_row, BURN_IN // timing.per_row
    x, variance = states(p, shocks)
    g, gd = _growth(p, shocks, x, variance)

    def aggregated(growth: Array, window: int) -> Array:
        if window == 1:
            return growth[skip:]
        sums = _log_sums(growth, per_row, window)
        return _row_sums(growth, per_row)[skip:] + sums[skip:] - sums[skip - 1 : -1]

    series = [aggregated(g, per_row), aggregated(gd, timing.growth_window)]
    if len(p) > len(MACRO):
        m, market = eq.equilibrium(p)
        if math.isnan(market.z_bar):
            return None
        mean_rf, A1_f, A2_f = eq.risk_free(p, m)
        s = variance - p[SIGMA] ** 2
        zm = market.z_bar + market.A1 * x + market.A2 * s
        rm = market.kappa0 + market.kappa1 * zm[1:] - zm[:-1] + gd
        rf = (mean_rf + A1_f * x + A2_f * s)[:-1]
        ratio = zm[per_row::per_row] - _log_sums(gd, per_row, timing.price_window)
        series += [_row_sums(rm, per_row)[skip:], _row_sums(rf, per_row)[skip:], ratio[skip:]]
    return np.array(series)


def share_floored(p: Array, shocks: Array) -> float:
    """The share of periods in which the variance sits on its floor."""
    return float(np.mean(states(p, shocks)[1] == 0))


def generator_of(seed: Any) -> np.random.Generator:
    """The generator that `seed` is, or seeds."""
    is_one = isinstance(seed, np.random.Generator)
    return seed if is_one else np.random.default_rng(require_seed(seed))


def floor_warning(share: float) -> list[str]:
    """A warning if the floor binds often enough to change the model."""
    text = (
        f"The variance is floored at zero in {share:.1%} of periods. The solution ignores the "
        "floor, so simulated and exact moments differ; lower sigma_w or nu."
    )
    return [text] if share > _OFTEN else []


def simulate(
    n: int,
    params: Mapping[str, float] | None = None,
    *,
    seed: Any = 0,
    frequency: str = "monthly",
    decision_frequency: str = "monthly",
    pd_basis: str = "annual",
    dividends: str = "flow",
) -> Data:
    """Simulate a table of `n` rows from the long-run risk economy.

    Args:
        n: The number of rows.
        params: Changes to Bansal and Yaron's monthly calibration.
        seed: A whole number, or a NumPy `Generator`.
        frequency, pd_basis, dividends: The table's conventions; see `Data`.
        decision_frequency: The period to which the parameters refer.
    """
    timing = Timing(decision_frequency, frequency, pd_basis, dividends)
    require_count("n", n, 1, MAX_DECISION_PERIODS // timing.per_row)
    p = vector(require_mapping("params", params))
    require_solution(p)
    rng = generator_of(seed)
    shocks = draw_shocks(rng, n, timing)
    series = history(p, shocks, timing)
    assert series is not None
    share = share_floored(p, shocks)
    unset = [name for name in _PER_PERIOD if params is None or name not in params]
    text = f"Not set, so left at their monthly values although decisions are {decision_frequency}"
    unscaled = [f"{text}: {', '.join(unset)}."] if unset and timing.per_year != 12 else []
    return Data(
        pd.DataFrame(series.T, make_index(n, frequency), SERIES),
        frequency,
        pd_basis,
        dividends,
        f"Simulated long-run risk economy (variance floored in {share:.2%} of periods)",
        (*second_roots(p), *floor_warning(share), *unscaled),
    )


def simulate_like(
    decision_frequency: str,
    values: Mapping[str, float],
    data: Data,
    n: int,
    rng: np.random.Generator,
) -> Data:
    """An undated table with the conventions of `data`: a problem's `simulate`.

    Without preferences among `values` it has `g` and `gd` alone.
    """
    timing = Timing.of(data, decision_frequency)
    p = vector(values)
    if "delta" in values:
        require_solution(p)
    else:
        p = p[: len(MACRO)]
    series = history(p, draw_shocks(rng, n, timing), timing)
    assert series is not None
    frame = pd.DataFrame(series.T, columns=SERIES[: len(series)])
    return Data(frame, data.frequency, data.pd_basis, data.dividends, "Simulated")
