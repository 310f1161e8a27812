"""What the estimators of an economy do with its portfolios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import Assets, assets_in, require_portfolios, series_of
from lrrbayes.data.observables import GROWTH, Columns, Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.base import BaseEconomy
from lrrbayes.economies.catalogue import economy_of
from lrrbayes.errors import SettingsError
from lrrbayes.moments.moment_set import make_step, spread_over
from lrrbayes.moments.portfolios import (
    FEWEST_ROWS,
    complete_rows,
    dividend_moments,
    excess_returns,
    model_premia,
    premium_terms,
)
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Step

AssetPrices = Literal["predicted", "fitted"]
PRICING_ERRORS = "pricing errors"


def economy_for(
    data: Data, economy: str | BaseEconomy, assets: Assets, asset_prices: AssetPrices
) -> BaseEconomy:
    """The economy that a method's options name, once the table is known to have its portfolios."""
    chosen = economy_of(economy, assets_in(data, assets))
    require_portfolios(data, chosen.assets)
    if asset_prices == "fitted" and not chosen.assets:
        raise SettingsError("asset_prices is about portfolios; name some in the option assets")
    return chosen


def table_columns(data: Data, names: Sequence[str]) -> dict[str, Array]:
    """These columns, with NaN in their gaps."""
    data.require_columns(*names)
    return {name: data.frame[name].to_numpy(float, copy=True) for name in names}


def dividend_guess(columns: Columns, asset: str, timing: Timing, sigma: Array) -> dict[str, Array]:
    """Starts for a portfolio's standard parameters, at each volatility of consumption `sigma`."""
    growth = np.array([columns["gd"], columns[series_of(asset, "gd")]])
    growth = growth[:, ~np.isnan(growth).any(axis=0)]
    noise = np.sqrt(np.sum(timing.filter("gd") ** 2))
    guess = {
        "mu_d": growth[1].mean() / timing.per_row,
        "phi_d": growth[1].std() / noise / sigma,
        "corr": np.corrcoef(growth)[0, 1],
    }
    return {f"{name}_{asset}": np.broadcast_to(x, sigma.shape) for name, x in guess.items()}


def _guesses(columns: Columns, asset: str, economy: TimedEconomy, earlier: Array) -> Array:
    known = dict(zip(economy.names, earlier, strict=False))
    guess = dividend_guess(columns, asset, economy.timing, np.array(known.get("sigma", np.nan)))
    return np.array([[guess.get(name, np.nan) for name in economy.names[len(earlier) :]]])


def dividend_steps(data: Data, economy: TimedEconomy, earlier: Sequence[Step]) -> list[Step]:
    """A step for each portfolio, after the `earlier` ones, of which the first is the macro step.

    It estimates the parameters that the portfolio's dividends add, from those dividends alone.
    """
    whole = economy.economy
    known = whole.parameters(economy.timing.per_year)
    market = set(whole.only(()).names)
    of_prices = market - {p.name for p in earlier[0].parameters}
    steps = list(earlier)
    for asset in whole.assets:
        alone = whole.only([asset])
        needed = alone.growth_parameters(volatility=False)
        if unseen := sorted(needed & of_prices):
            raise SettingsError(
                f"the dividends of {asset} depend on {unseen[0]}, which only prices estimate; use "
                "the method likelihood, or take it out of that equation"
            )
        before = [p.name for step in steps for p in step.parameters]
        own = [name for name in alone.names if name not in {*market, *before}]
        timed = replace(economy, names=(*before, *own))
        columns = table_columns(data, [*GROWTH, series_of(asset, "gd")])
        read = (step.name for step in steps[::-1] if needed & {p.name for p in step.parameters})
        steps.append(
            make_step(
                f"{asset} dividends",
                [known[name] for name in own],
                timed,
                [dividend_moments(columns, timed, asset)],
                columns,
                guesses=partial(_guesses, columns, asset, timed),
                follows=next(read, earlier[0].name),
            )
        )
    return steps[len(earlier) :]


def pricing_errors(
    economy: BaseEconomy, decision_frequency: str, values: Mapping[str, float], data: Data
) -> Step | None:
    """The portfolios' premia as a step's moments, of which one without a finite price is NaN.

    They are those of the table's last part, in the rows that have all the returns.
    """
    part = (data.parts or (data,))[-1]
    # A table that was simulated where a portfolio has no price lacks its return.
    returns = part.frame.reindex(columns=["rf", *economy.assets]).dropna(axis=1, how="all")
    assets = [asset for asset in economy.assets if asset in returns]
    if not (assets and "rf" in returns and economy.has_preferences(values)):
        return None
    excess = excess_returns(table_columns(part, ["rf", *assets]), assets)
    used = complete_rows(excess)
    if used.sum() < max(FEWEST_ROWS, len(assets) + 1):
        return None
    timing = Timing.of(part, decision_frequency)
    terms = premium_terms(excess[:, used], timing)
    timed = TimedEconomy(economy, tuple(values), timing)
    premia = [model_premia(timed, [asset]) for asset in assets]
    return Step(
        PRICING_ERRORS,
        (),
        [f"premium of {asset}, percent a year" for asset in assets],
        terms.mean(axis=1),
        lambda theta: np.hstack([premium(theta) for premium in premia]),
        spread_over(terms.T, used),
        covariance="iid",
        analytic=True,
    )
