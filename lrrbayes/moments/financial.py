"""The papers' financial moment sets, as functions of the basic moments in `PriceMoments`."""

from collections.abc import Callable, Sequence

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Columns
from lrrbayes.errors import DataError
from lrrbayes.moments.har import autoregression_residuals
from lrrbayes.moments.moment_set import MomentSet, kept_rows, require_rows, spread_over
from lrrbayes.moments.prices import PriceMoments, aligned, centre, exact_prices, raw_means
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.derivatives import complex_step


def _sd(variance: Array) -> Array:
    return np.sqrt(np.where(variance.real > 0, variance, np.nan))


Statistic = Callable[[PriceMoments], Array]
# Each statistic, with the size that its approximation error is a fraction of. None means the
# statistic's own size; for a level, whose origin is arbitrary, it is 2.5 standard deviations.
_STATISTICS: dict[str, tuple[Statistic, Statistic | None]] = {
    "mean 1/Rf": (lambda m: m.discount, lambda m: 2.5 * _sd(m.var_rf)),
    "mean Rm-Rf": (lambda m: m.premium, None),
    "mean (Rm-Rf)^2": (lambda m: m.premium_squared, None),
    "slope Rf on zm": (lambda m: m.cov_gross_rf_zm / m.var_zm, None),
    "mean zm": (lambda m: m.mean_zm, lambda m: 2.5 * _sd(m.var_zm)),
    "sd zm": (lambda m: _sd(m.var_zm), None),
    "mean zm^2": (lambda m: m.var_zm + m.mean_zm**2, lambda m: 2 * m.var_zm),
    "mean (Rm-Rf)*rf": (lambda m: m.managed, None),
    "mean rm-rf": (lambda m: m.mean_excess, None),
    "mean rf": (lambda m: m.mean_rf, lambda m: 2.5 * _sd(m.var_rf)),
    "mean (rm-rf)^2": (lambda m: m.var_excess + m.mean_excess**2, None),
    "mean rf^2": (lambda m: m.var_rf + m.mean_rf**2, lambda m: 2 * m.var_rf),
    "sd rm-rf": (lambda m: _sd(m.var_excess), None),
    "sd rf": (lambda m: _sd(m.var_rf), None),
    "slope zm on rf": (lambda m: m.cov_rf_zm / m.var_rf, None),
    # The constant is a function of three other statistics, so it counts for little.
    "constant zm on rf": (
        lambda m: m.mean_zm - m.cov_rf_zm / m.var_rf * m.mean_rf,
        lambda m: 50 * np.hypot(_sd(m.var_zm), m.cov_rf_zm / m.var_rf * m.mean_rf),
    ),
}

_PRICING = ("mean 1/Rf", "mean Rm-Rf", "mean (Rm-Rf)^2", "slope Rf on zm", "mean zm")
SETS = {
    # Grammig and Schaub (2014), equations 39-43, with the last moment centred or, like theirs, raw.
    "theory": (*_PRICING, "sd zm"),
    "theory-raw": (*_PRICING, "mean zm^2"),
    # Their Table 1, Panel A-2.
    "ad-hoc": ("mean rm-rf", "mean rf", "mean zm", "mean (rm-rf)^2", "mean rf^2", "mean zm^2"),
    # Grammig and Kuechlin, equation 35.
    "indirect": (
        *("constant zm on rf", "slope zm on rf", "mean rm-rf", "mean rf", "mean zm"),
        *("sd rm-rf", "sd rf", "sd zm"),
    ),
}
MANAGED = "mean (Rm-Rf)*rf"
_CONSTANT = "constant zm on rf"
# By series, the statistics that do not exist, or are zero at any parameters, unless it moves.
OF_VARIATION = {"rf": ("sd rf", "slope Rf on zm", "slope zm on rf", _CONSTANT)}
# The mean return is mean dividend growth plus the mean yield, which `zm` gives (Campbell-Shiller).
_IDENTITIES = (
    ("mean Rm-Rf", "mean 1/Rf", "mean zm"),
    ("mean rm-rf", "mean rf", "mean zm"),
    (_CONSTANT, "slope zm on rf", "mean rf", "mean zm"),
)


def financial_moments(
    columns: Columns,
    economy: TimedEconomy,
    names: Sequence[str],
    same_length: bool,
    tolerance: float,
    lag: int,
) -> MomentSet:
    """The named statistics of `rm`, `rf` and `zm`, each with a relative error of `tolerance`.

    `rf` is paired with the `zm` of `lag` rows before. Rows that lack any of the three are left out.
    """
    chosen = [_STATISTICS[name] for name in names]
    prices = aligned(columns, lag)
    used = ~np.asarray(np.isnan(prices).any(axis=0))
    require_rows(used)
    of_model = exact_prices(economy, lag, int(used.sum()) if same_length else 0)

    def statistics(basic: Array) -> Array:
        prices = PriceMoments(*basic.T)
        values = np.empty((len(basic), len(chosen)), dtype=basic.dtype)
        for column, (statistic, _) in enumerate(chosen):
            values[:, column] = statistic(prices)
        return values

    def sample(samples: Columns) -> Array:
        basic = centre(raw_means(np.ascontiguousarray(kept_rows(aligned(samples, lag), used))))
        return statistics(basic.mean(axis=0, keepdims=True))[0]

    by_row = raw_means(np.ascontiguousarray(prices[:, used, None]))
    raw = by_row.mean(axis=0, keepdims=True)
    slopes = complex_step(lambda r: statistics(centre(r)), raw, np.arange(raw.shape[1]))[0]
    seen = PriceMoments(*centre(raw).T)
    sizes = np.concatenate([(size or statistic)(seen) for statistic, size in chosen])
    return MomentSet(
        names,
        sample,
        spread_over((by_row - raw) @ slopes.T, used),
        lambda theta: statistics(of_model(theta)),
        same_length=same_length,
        floor=tolerance * np.abs(sizes),
        redundant=[_CONSTANT] if _CONSTANT in names and not tolerance else [],
        identities=[group for group in _IDENTITIES if set(group) <= set(names)],
    )


def prediction_moments(columns: Columns) -> MomentSet:
    """Grammig and Schaub's Table 1, Panel A-3: the squared AR(1) residual of `g`, and with `zm`."""

    if np.isnan(columns["g"] + columns["zm"]).any():
        raise DataError("prediction_moments cannot take gaps in g or zm; leave that option out")

    def terms(g: Array, zm: Array) -> Array:
        squares = autoregression_residuals(g) ** 2
        return np.column_stack([squares, squares * zm[:-1]])

    def sample(samples: Columns) -> Array:
        return terms(samples["g"][0], samples["zm"][0]).mean(axis=0)

    names = ["mean residual^2", "mean residual^2*zm"]
    return MomentSet(names, sample, terms(columns["g"], columns["zm"]), None)
