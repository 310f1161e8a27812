"""Simulated tables."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.data.periods import make_index
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.affine import paths
from lrrbayes.economies.affine.catalogue import DEFAULT, ECONOMIES, economy_of
from lrrbayes.economies.affine.economy import Economy
from lrrbayes.economies.affine.parameters import MEASUREMENT_ERROR
from lrrbayes.economies.affine.point import Point
from lrrbayes.economies.affine.timing import Timing
from lrrbayes.economies.projection.solver import solve_globally
from lrrbayes.errors import require_count, require_known

SOLUTIONS = ("log-linear", "global")
_PER_PERIOD = ("mu_c", "mu_d", "rho", "phi_e", "sigma", "rho_a", "sigma_a", "delta")


def history(
    economy: Economy,
    values: Mapping[str, float],
    n: int,
    timing: Timing,
    rng: np.random.Generator,
    pricing: paths.Pricing | None = None,
) -> tuple[Point, paths.Path, Array]:
    """The economy at `values`, a path of it, and the series of `n` rows."""
    point = (Point.of if pricing is None else Point.attempt)(economy.structure, values)
    shocks = paths.draw_shocks(
        rng, economy.structure, n, timing, bool(values.get(MEASUREMENT_ERROR))
    )
    path = paths.run(point, shocks)
    return point, path, paths.table_series(point, path, shocks, timing, pricing)


def monthly_warning(
    economy: Economy, params: Mapping[str, float] | None, timing: Timing
) -> list[str]:
    """A warning if a shipped economy's monthly values are used for another period."""
    unset = [k for k in _PER_PERIOD if k in economy.names and (params is None or k not in params)]
    text = (
        f"Not set, so left at their monthly values although decisions are "
        f"{timing.decision_frequency}: {', '.join(unset)}."
    )
    return [text] if unset and timing.per_year != 12 and economy in ECONOMIES.values() else []


def simulate(
    n: int,
    params: Mapping[str, float] | None = None,
    *,
    economy: str | Economy = DEFAULT,
    seed: Any = 0,
    frequency: str = "monthly",
    decision_frequency: str = "monthly",
    pd_basis: str = "annual",
    dividends: str = "flow",
    solution: Literal["log-linear", "global"] = "log-linear",
) -> Data:
    """Simulate a table of `n` rows from a long-run risk economy.

    Args:
        n: The number of rows.
        params: Changes to the economy's calibration, which is monthly for those that ship.
        economy: `bansal-yaron`, `bansal-kiku-yaron`, `valuation-risk`,
            `valuation-risk-original`, or an `Economy`.
        seed: A whole number, or a NumPy `Generator`.
        frequency, pd_basis, dividends: The table's conventions; see `Data`.
        decision_frequency: The period to which the parameters refer.
        solution: Which one sets prices; see `solve_global`. A seed gives the same growth in both.
    """
    timing, economy = (
        Timing(decision_frequency, frequency, pd_basis, dividends),
        economy_of(economy),
    )
    require_count("n", n, 1, paths.MAX_DECISION_PERIODS // timing.per_row)
    require_known("solution", [solution], SOLUTIONS)
    values, rng = economy.values(params), paths.generator_of(seed)
    if solution == "global":
        outcome = solve_globally(Point.attempt(economy.structure, values))
        _, path, series = history(economy, values, n, timing, rng, outcome.require_prices().along)
        notes, solved = outcome.warnings, ", solved globally"
    else:
        point, path, series = history(economy, values, n, timing, rng)
        notes, solved = [*point.second_roots(), *paths.floor_warning(path.floored)], ""
    notes += monthly_warning(economy, params, timing)
    name = "long-run risk" if economy == ECONOMIES[DEFAULT] else economy.name
    return Data(
        pd.DataFrame(series.T, make_index(n, frequency), SERIES),
        frequency,
        pd_basis,
        dividends,
        f"Simulated {name} economy{solved} (variance floored in {path.floored:.2%} of periods)",
        tuple(notes),
    )


def simulate_like(
    economy: Economy,
    decision_frequency: str,
    values: Mapping[str, float],
    data: Data,
    n: int,
    rng: np.random.Generator,
) -> Data:
    """An undated table with the conventions of `data`: a problem's `simulate`.

    Without preferences among `values` it has `g` and `gd` alone.
    """
    values = economy.values(values) if "delta" in values else values
    series = history(economy, values, n, Timing.of(data, decision_frequency), rng)[2]
    frame = pd.DataFrame(series.T, columns=SERIES[: len(series)])
    return Data(frame, data.frequency, data.pd_basis, data.dividends, "Simulated")
