"""Simulated tables from either economy, with one decision a row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import EXCESS, Timing
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.base import Equilibrium, History
from lrrbayes.economies.tables import floor_warning, generator_of
from lrrbayes.errors import require_count
from lrrbayes.estimators.observable_sdf.observations import SdfSpec
from lrrbayes.estimators.observable_sdf.parameters import economy_for
from lrrbayes.implied.simulation import draw_table

# A table this long takes about half a gigabyte.
MAX_ROWS = 5_000_000


def _history(
    cointegrated: bool, params: Any, n: int, frequency: str, rng: np.random.Generator
) -> tuple[Equilibrium, History, pd.DataFrame]:
    """The table has `g gd rm rf zm`, and the states `x`, `variance` and any `s` at each row's end.

    `zm` divides by the period's dividend.
    """
    economy = economy_for(cointegrated)
    equilibrium = economy.solve(economy.values(params))
    columns, history = draw_table(equilibrium, n, Timing(frequency, frequency, "period"), rng)
    states = dict(zip(equilibrium.states, history.states[:, 1:], strict=True))
    x = states.pop("x")
    variance = equilibrium.values["sigma"] ** 2 + states.pop("v")
    return equilibrium, history, pd.DataFrame(columns).assign(x=x, variance=variance, **states)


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

    Returns:
        The table.

    Examples:
        >>> from lrrbayes.economies import cointegrated
        >>> "variance" in cointegrated.simulate(100, seed=1).frame
        True
    """
    require_count("n", n, 1, MAX_ROWS)
    equilibrium, history, frame = _history(cointegrated, params, n, frequency, generator_of(seed))
    notes = equilibrium.warnings + floor_warning(history.floored)
    source = f"Simulated {'cointegrated' if cointegrated else 'long-run risk'} economy"
    frame = frame.set_axis(make_index(n, frequency))
    return Data(frame, frequency, "period", "flow", source, tuple(notes))


def simulate_like(
    spec: SdfSpec, values: Mapping[str, float], data: Data, n: int, rng: np.random.Generator
) -> Data:
    """An undated table with the columns that `spec` reads: a problem's `simulate`.

    Instruments outside the model repeat their observed path, which is independent of the shocks.
    """
    equilibrium, history, frame = _history(spec.cointegrated, values, n, data.frequency, rng)
    columns = {name: frame[name].to_numpy() for name in SERIES}
    if spec.assets:
        risk = _market_variance(equilibrium, history.states[:, :-1])
        returns = _test_assets(data, spec.assets, columns["rm"], columns["rf"], risk, rng)
        columns |= dict(zip(spec.assets, returns.T, strict=True))
    if spec.residual is not None:
        columns[spec.residual] = frame["s"].to_numpy()
    for name in spec.instruments:
        columns.setdefault(name, np.resize(data.frame[name].ffill().to_numpy(), n))
    return Data(pd.DataFrame(columns), data.frequency, "period", "flow", "Simulated")


def _market_variance(equilibrium: Equilibrium, states: Array) -> Array:
    """The conditional variance of `rm` in the periods that start from `states`."""
    system = equilibrium.linear_system((EXCESS,))
    assert system is not None
    constant, *slopes = system.D[0, 0] ** 2 @ system.V[0]
    return constant + np.array(slopes) @ states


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
