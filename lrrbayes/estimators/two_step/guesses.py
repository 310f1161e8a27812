"""Starts for the search, from the sample's means and variances and a coarse grid.

They concern the standard parameters. Any other starts at points spread over its prior.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from lrrbayes.core.jit import compiled
from lrrbayes.core.typing import Array
from lrrbayes.economies.affine.equilibrium import rate_at
from lrrbayes.economies.affine.system import System, fill, workspace
from lrrbayes.economies.parameters import PREFERENCES
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Parameter
from lrrbayes.problem.scores import spread_scores

_HALF_LIVES = (0.25, 1.0, 4.0, 16.0)
_LONG_RUN_SHARES = (0.02, 0.2, 0.6)
_GAMMA_AND_PSI = np.array(list(product((2.0, 6.0, 18.0, 54.0), (0.3, 0.8, 2.0, 6.0))))
# The grid is repeated so many times when step two has other parameters.
_REPEATS = 4


def macro_guesses(growth: Array, economy: TimedEconomy, _: Array) -> Array:
    """Macro parameters that match the sample's second moments, at several persistences."""
    timing = economy.timing
    means, variances = growth.mean(axis=1) / timing.per_row, growth.var(axis=1)
    noise = [np.sum(timing.filter(name) ** 2) for name in ("g", "gd")]
    shared = np.corrcoef(growth)[0, 1] if "pi" in economy.names else 0.0
    rows = []
    for half_life, share in product(_HALF_LIVES, _LONG_RUN_SHARES):
        rho = 0.5 ** (1 / (half_life * timing.per_year))
        sigma, short_run = np.sqrt((1 - share) * variances / noise)
        phi_e = np.sqrt(share * variances[0] * (1 - rho**2)) / (timing.per_row * sigma)
        guess = {"mu_c": means[0], "mu_d": means[1], "rho": rho, "phi_e": phi_e, "sigma": sigma}
        guess |= {"phi": 2.0, "phi_d": np.sqrt(1 - shared**2) * short_run / sigma}
        guess["pi"] = shared * short_run / sigma
        rows.append([guess.get(name, np.nan) for name in economy.names])
    return np.array(rows)


@compiled
def _with_patience(macro: Array, grid: Array, system: System, mean_rf: float, y: float) -> Array:
    """`grid`, whose `delta` is one, with that which gives `mean_rf` if `ln kappa1` is `y`."""
    theta, guesses = np.empty((1, system.width)), grid.copy()
    theta[0, : len(macro)] = macro
    m, registers = workspace(system, theta)
    for row in range(len(grid)):
        theta[0, len(macro) :] = grid[row]
        rate = rate_at(m, system.n, y) if fill(system, theta, 0, m, registers) else np.nan
        guesses[row, -len(PREFERENCES)] = np.exp(rate - mean_rf)
    return guesses


def preference_guesses(
    series: Array, economy: TimedEconomy, others: Sequence[Parameter], held: Mapping[str, float]
) -> Callable[[Array], Array]:
    """A grid of `gamma` and `psi`, each with the `delta` that about fits the mean of `rf`.

    `others` are step two's parameters before those three, and `held` has any fixed values.
    """
    timing, grid = economy.timing, np.tile(_GAMMA_AND_PSI, (_REPEATS if others else 1, 1))
    scores = spread_scores(len(others), len(grid)).T if others else np.empty((0, 0))
    spread = [
        np.full(len(z), held[p.name]) if p.name in held else p.from_score(z)
        for p, z in zip(others, scores, strict=True)
    ]
    grid = np.column_stack([*spread, np.ones(len(grid)), grid])
    targets = series[3].mean() / timing.per_row, -0.03 / timing.per_year
    return lambda macro: _with_patience(np.ascontiguousarray(macro), grid, economy.system, *targets)
