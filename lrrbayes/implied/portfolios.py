"""What a fitted economy says of its portfolios, beside what the table says."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.assets import MARKET, series_of
from lrrbayes.data.observables import EXCESS, Timing
from lrrbayes.data.table import Data
from lrrbayes.economies.base import BaseEconomy, Systems, stacked_systems
from lrrbayes.implied import comparison
from lrrbayes.implied.comparison import compared, normal_bands, predicted_bands, source_of
from lrrbayes.implied.labels import labels_of, shock_names
from lrrbayes.implied.premia import premium_by_shock
from lrrbayes.moments.portfolios import (
    FEWEST_ROWS,
    model_premia,
    model_ratios,
    premium_terms,
    surprise_covariance,
)
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.moments.var_bootstrap import draw_samples, fit_autoregression
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import FittedModel, Implications

PREMIA = "Portfolios' premia"
RATIOS = "Portfolios' price ratios"
BY_SHOCK = "Portfolios' premia by shock"
LOADINGS = "Loadings on long-run risk"
CAPM = "The CAPM in the data and in the model"
_RATIO_PANEL = "mean log price-dividend ratio"
_PREMIUM = "A premium is the mean log excess return plus half its variance, in percent a year."
# Samples behind the error of a mean price ratio, which they give to 3%; and their longest length.
_SAMPLES = 500
_LONGEST = 2000
# The posterior draws over which premia are split by shock.
_DRAWS = 400
# Missing prices in a smaller share of the posterior are shown, but draw no warning.
_RARE = 0.05


def portfolio_implications(
    economy: BaseEconomy, decision_frequency: str, fitted: FittedModel
) -> Implications:
    """The report's tables and figure of the economy's portfolios, if it has any."""
    if not economy.assets:
        return Implications([], [])
    tables = _Tables(economy, decision_frequency, fitted)
    if not economy.has_preferences(fitted.values):
        return Implications(tables.loadings(), [])
    exhibits = [*tables.prices(), tables.by_shock(), *tables.loadings(), tables.capm()]
    return Implications(exhibits, tables.warnings())


def _mean_error(series: Array, rng: np.random.Generator) -> float:
    """The standard error of a persistent series' mean, from an autoregression fitted to it."""
    rows = min(len(series), _LONGEST)
    samples = draw_samples(fit_autoregression(series[None]), _SAMPLES, rows, rng)[0]
    return float(samples.mean(axis=1).std() * np.sqrt(rows / len(series)))


def _growth_slopes(systems: Systems, theta: Array) -> Array:
    """*Batched.* The slope of a series' expected value on that of consumption growth before it."""
    system = systems(theta)
    with_growth = np.einsum("byi,bij,bj->by", system.H, system.S, system.H[:, 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(np.isnan(system.d[:, 1:]), np.nan, with_growth[:, 1:] / with_growth[:, :1])


@dataclass(frozen=True, eq=False)
class _Tables:
    """Each has a row for the market and for every portfolio, which is solved for on its own."""

    economy: BaseEconomy
    decision_frequency: str
    fitted: FittedModel

    @property
    def _assets(self) -> list[str]:
        return [MARKET, *self.economy.assets]

    @property
    def _data(self) -> Data:
        """The table's last part."""
        return (self.fitted.data.parts or (self.fitted.data,))[-1]

    @cached_property
    def _timed(self) -> TimedEconomy:
        timing = Timing.of(self._data, self.decision_frequency)
        return TimedEconomy(self.economy, tuple(self.fitted.values), timing)

    def _systems(self, *series: str) -> Systems:
        systems = self._timed.linear_systems(series)
        assert systems is not None
        return systems

    def _known(self, *names: str) -> Array | None:
        """These columns in the rows that have them all, unless those are too few."""
        rows = self._data.frame.reindex(columns=list(names)).dropna().to_numpy(float)
        return rows.T if len(rows) >= FEWEST_ROWS else None

    @cached_property
    def _priced(self) -> pd.Series:
        """The share of the draws, or of the estimate alone, in which each has a finite price."""
        draws = self.fitted.draws if len(self.fitted.draws) else pd.DataFrame([self.fitted.values])
        theta = np.ascontiguousarray(draws.to_numpy(float))
        premia = {x: model_premia(self._timed, [x])(theta)[:, 0] for x in self._assets}
        return pd.DataFrame(premia).notna().mean()

    def warnings(self) -> list[str]:
        shares = 1 - self._priced[self._priced < 1 - _RARE]
        if shares.empty or not len(self.fitted.draws):
            return []
        listed = ", ".join(f"{asset} ({share:.0%})" for asset, share in shares.items())
        text = (
            f"In part of the posterior a portfolio has no finite price: {listed}. What is shown "
            "of its prices is for the other draws."
        )
        return [tagged("no price", text)]

    def _realised(self, asset: str, rng: np.random.Generator) -> Array:
        """The bands of its premium, and of its mean price ratio."""
        values = np.full(2, np.nan)
        errors = np.full(2, np.nan)
        if (returns := self._known(asset, "rf")) is not None:
            terms = premium_terms(returns[0] - returns[1], self._timed.timing)
            values[0] = terms.mean()
            errors[0] = terms.std(ddof=1) / np.sqrt(len(terms))
        if (ratio := self._known(series_of(asset, "zm"))) is not None:
            values[1] = ratio.mean()
            errors[1] = _mean_error(ratio[0], rng) if np.ptp(ratio) else 0.0
        return normal_bands(values, errors, self.fitted.level)

    def _headings(self, *names: str) -> list[str]:
        """Those of each quantity, and of its interval's ends."""
        tail = 50 * (1 - self.fitted.level)
        return [name + end for name in names for end in ("", f" {tail:g}%", f" {100 - tail:g}%")]

    def _flat(self, table: pd.DataFrame) -> pd.DataFrame:
        """A `compared` table with plain headings, and the share of draws that have a price."""
        flat = table.set_axis(self._headings("data", "model"), axis=1)
        return flat.assign(**{"priced, %": (100 * self._priced).round(1)})

    def prices(self) -> list[Exhibit]:
        """Premia and price ratios against the data's: the figure, and its numbers."""
        rng = np.random.default_rng(self.fitted.seed)
        realised = np.array([self._realised(asset, rng) for asset in self._assets])
        tables = []
        for i, model in enumerate((model_premia, model_ratios)):
            bands = [predicted_bands(model(self._timed, [x]), self.fitted) for x in self._assets]
            tables.append(compared(self._assets, realised[:, i], np.vstack(bands)))
        panels = dict(zip((comparison.PREMIUM_PANEL, _RATIO_PANEL), tables, strict=True))
        unpriced = "Predictions are those at which the portfolio's price is finite."
        note = (
            f"{source_of(self.fitted)} They count only where the price is finite, which the last "
            "column gives as a share. The data's intervals show the sampling error of a mean."
        )
        return [
            comparison.scatter(panels, f"{_PREMIUM} {unpriced}", self.fitted),
            Exhibit(PREMIA, self._flat(tables[0]), note=f"{_PREMIUM} {note}"),
            Exhibit(RATIOS, self._flat(tables[1]), note=f"Mean log price-dividend ratios. {note}"),
        ]

    def by_shock(self) -> Exhibit:
        """Each shock's part of each premium."""
        draws = self.fitted.draws
        count = min(len(draws), _DRAWS)
        points = draws.iloc[np.arange(count) * len(draws) // max(count, 1)].to_dict("records")
        equilibria = [self.economy.at(values) for values in points or [self.fitted.values]]
        shocks = shock_names(self.economy)
        rows = {}
        for asset in self._assets:
            series = ("m", series_of(asset, EXCESS))
            priced = [x for x in equilibria if x.priced and x.portfolios.get(asset, True)]
            parts = np.full(len(shocks), np.nan)
            if priced and (system := stacked_systems(priced, series)) is not None:
                at_mean = np.zeros(system.F.shape[:2])
                # A portfolio's own shocks come last, and earn nothing.
                parts = premium_by_shock(system, at_mean)[: len(shocks)].mean(axis=1)
            rows[asset] = 100 * self._timed.timing.per_year * parts
        table = pd.DataFrame(rows, shocks).T
        table = table.loc[:, table.any()].assign(total=table.sum(axis=1, skipna=False))
        where = "Posterior means, where the price is finite" if points else "At the estimate"
        note = f"Each shock's part of the premium, in percent a year. {where}."
        return Exhibit(BY_SHOCK, table.rename(columns=labels_of(self.economy)), note=note)

    def _slopes(self, kind: str) -> Array:
        systems = (self._systems("g", series_of(asset, kind)) for asset in self._assets)
        return np.vstack(
            [predicted_bands(partial(_growth_slopes, x), self.fitted) for x in systems]
        )

    def loadings(self) -> list[Exhibit]:
        """Of dividends and prices on expected consumption growth, if that moves."""
        bands = {"dividends": self._slopes("gd")}
        if np.isnan(bands["dividends"]).all():
            return []
        note = "The slope of expected dividend growth on expected consumption growth"
        if self.economy.has_preferences(self.fitted.values):
            bands["price"] = self._slopes("last zm") / self._timed.timing.per_year
            note += (
                "; and the percent by which the price-dividend ratio rises when expected "
                "consumption growth is a point a year higher"
            )
        headings = self._headings(*bands)
        table = pd.DataFrame(np.hstack(list(bands.values())), self._assets, headings)
        return [Exhibit(LOADINGS, table, note=f"{note}. {source_of(self.fitted)}")]

    def _model_capm(self, asset: str, theta: Array) -> Array:
        """*Batched.* The beta and the alpha."""
        system = self._systems(EXCESS, series_of(asset, EXCESS))(theta)
        beta = surprise_covariance(system, 0, 1) / surprise_covariance(system, 0, 0)
        market, own = model_premia(self._timed, [MARKET, asset])(theta).T
        return np.column_stack([np.where(np.isnan(own), np.nan, beta), own - beta * market])

    def _data_capm(self, asset: str) -> Sequence[float]:
        """The beta, the alpha and its standard error."""
        if (returns := self._known(MARKET, asset, "rf")) is None:
            return [np.nan] * 3
        excess = returns[:2] - returns[2]
        covariance = np.cov(excess)
        beta = covariance[0, 1] / covariance[0, 0]
        market, own = premium_terms(excess, self._timed.timing)
        centred = excess - excess.mean(axis=1, keepdims=True)
        of_beta = centred[0] * (centred[1] - beta * centred[0]) / covariance[0, 0]
        influence = own - beta * market - market.mean() * of_beta
        return beta, np.mean(own - beta * market), influence.std(ddof=1) / np.sqrt(len(own))

    def capm(self) -> Exhibit:
        """Betas on the market, and what they leave of the premia."""
        rows = {}
        for asset in self.economy.assets:
            beta, alpha, error = self._data_capm(asset)
            model = predicted_bands(partial(self._model_capm, asset), self.fitted)
            rows[asset] = [beta, model[0, 0], alpha, error, *model[1]]
        headings = ["data beta", "model beta", "data alpha", "s.e.", *self._headings("model alpha")]
        note = (
            "Beta is the slope of the log excess return on the market's. Alpha is the premium less "
            f"beta times the market's, in percent a year. {source_of(self.fitted)}"
        )
        return Exhibit(CAPM, pd.DataFrame.from_dict(rows, "index", columns=headings), note=note)
