"""Starts for the search, from the sample's means and variances and a coarse grid.

They concern the standard parameters. Any other starts at points spread over its prior.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.moments.statistics import growth_of
from lrrbayes.problem import Parameter
from lrrbayes.problem.scores import spread_scores

# Half-lives in years, and shares of growth's variance, at equal ratios over the published ones.
_HALF_LIVES = (0.25, 1.0, 4.0, 16.0)
_LONG_RUN_SHARES = (0.02, 0.2, 0.6)
# The starts over which step two's parameters are spread, preferences apart.
_SPREAD = 64


def macro_guesses(columns: Columns, names: Sequence[str], timing: Timing) -> Array:
    """Macro parameters that match the sample's second moments, at several persistences."""
    growth = growth_of(columns)
    growth = growth[:, ~np.isnan(growth).any(axis=0)]
    means = growth.mean(axis=1) / timing.per_row
    variances = growth.var(axis=1)
    noise = [np.sum(timing.filter(name) ** 2) for name in GROWTH]
    shared = np.corrcoef(growth)[0, 1] if "pi" in names else 0.0
    rows = []
    for half_life, share in product(_HALF_LIVES, _LONG_RUN_SHARES):
        rho = 0.5 ** (1 / (half_life * timing.per_year))
        sigma, short_run = np.sqrt((1 - share) * variances / noise)
        phi_e = np.sqrt(share * variances[0] * (1 - rho**2)) / (timing.per_row * sigma)
        guess = {"mu_c": means[0], "mu_d": means[1], "rho": rho, "phi_e": phi_e, "sigma": sigma}
        guess |= {"phi": 2.0, "phi_d": np.sqrt(1 - shared**2) * short_run / sigma}
        guess["pi"] = shared * short_run / sigma
        rows.append([guess.get(name, np.nan) for name in names])
    return np.array(rows)


def price_guesses(
    economy: BaseEconomy,
    earlier: Sequence[str],
    later: Sequence[Parameter],
    held: Mapping[str, float],
    mean_rf: float,
    timing: Timing,
) -> Callable[[Array], Array] | None:
    """From the values of the `earlier` parameters, the economy's starts for the `later` ones.

    `held` has any fixed values, and `mean_rf` is that of the table's rows.
    """
    others = [p for p in later if p.name not in economy.preferences]
    grid = np.empty((_SPREAD, len(others)))
    scores = spread_scores(len(others), _SPREAD) if others else grid
    for i, p in enumerate(others):
        grid[:, i] = held[p.name] if p.name in held else p.from_score(scores[:, i])
    names = (*earlier, *(p.name for p in later))
    return economy.price_guesses(names, grid, mean_rf / timing.per_row, timing.per_year)
