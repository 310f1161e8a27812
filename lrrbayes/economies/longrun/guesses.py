"""Starts for the search, from the sample's means and variances and a coarse grid."""

from itertools import product

import numpy as np

from lrrbayes._numerics import kernel
from lrrbayes._typing import Array
from lrrbayes.economies.longrun import equilibrium as eq
from lrrbayes.economies.longrun.parameters import DELTA, GAMMA, NAMES, PSI
from lrrbayes.economies.longrun.timing import Timing

_HALF_LIVES = (0.25, 1.0, 4.0, 16.0)
_LONG_RUN_SHARES = (0.02, 0.2, 0.6)
_PREFERENCES = np.array(list(product((2.0, 6.0, 18.0, 54.0), (0.3, 0.8, 2.0, 6.0))))


def macro_guesses(growth: Array, timing: Timing, _: Array) -> Array:
    """Macro parameters that match the sample's means and variances, at several persistences."""
    means, variances = growth.mean(axis=1) / timing.per_row, growth.var(axis=1)
    noise = [np.sum(timing.filter(name) ** 2) for name in ("g", "gd")]
    rows = []
    for half_life, share in product(_HALF_LIVES, _LONG_RUN_SHARES):
        rho = 0.5 ** (1 / (half_life * timing.per_year))
        sigma, short_run = np.sqrt((1 - share) * variances / noise)
        phi_e = np.sqrt(share * variances[0] * (1 - rho**2)) / (timing.per_row * sigma)
        rows.append([*means, rho, phi_e, sigma, 2.0, short_run / sigma, np.nan, np.nan])
    return np.array(rows)


@kernel
def _preference_guesses(macro: Array, mean_rf: float, log_kappa: float) -> Array:
    guesses, p = np.empty((len(_PREFERENCES), 3)), np.ones(len(NAMES))
    p[:DELTA] = macro
    for row in range(len(guesses)):
        p[GAMMA], p[PSI] = _PREFERENCES[row]
        at_one = eq.risk_free(p, eq.pricing_at(p, log_kappa, 1.0))[0]
        guesses[row] = np.exp(at_one - mean_rf), p[GAMMA], p[PSI]
    return guesses


def preference_guesses(series: Array, timing: Timing, macro: Array) -> Array:
    """A grid of `gamma` and `psi`, each with the `delta` that about fits the mean of `rf`."""
    mean_rf = series[3].mean() / timing.per_row
    return _preference_guesses(np.ascontiguousarray(macro), mean_rf, -0.03 / timing.per_year)
