"""States, impulse responses, decompositions and forecasts of a fitted economy, with bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import ndtr

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import MARKET, owner_of
from lrrbayes.data.observables import GROWTH, Timing
from lrrbayes.data.periods import PERIODS_PER_YEAR
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.base import BaseEconomy, Equilibrium, stacked_systems
from lrrbayes.economies.measurement import ERROR_NAMES, error_parameter
from lrrbayes.errors import SettingsError, require_count, require_known
from lrrbayes.implied.filtering import OBSERVED, TableFilter, is_price
from lrrbayes.problem import Exhibit, Parameter
from lrrbayes.problem.implications import FittedModel
from lrrbayes.problem.scores import prior_median
from lrrbayes.statespace.responses import impulse_responses, variance_shares
from lrrbayes.statespace.system import LinearSystem

STATES = "The states"
RESPONSES = "Impulse responses"
HISTORY = "The history of prices, by state"
VARIANCES = "Forecast variance, by shock"
FORECASTS = "Forecasts"
# The longest horizon: a thousand years of months.
MAX_HORIZON = 12_000
# A report's horizon, in years.
_REPORTED_YEARS = 10
# Posterior draws behind a band; their quantiles at 5% then err by a twentieth of the band's width.
_DRAWS = 200
# Fewer draws are smoothed on a long table, so that there are no more rows than this in all.
_MOST_ROWS = 400_000
# Halvings that find a quantile of a mixture of normals to a millionth of its range.
_BISECTIONS = 20
_LIKELIEST = "the likeliest, given the other parameters"
_STATISTICS = ("median", "lower", "upper")
_WORDS = {
    "g": "consumption growth",
    "gd": "dividend growth",
    "rm": "market return",
    "rf": "risk-free rate",
    "zm": "log price-dividend ratio",
}


def price_errors(data: Data, observed: Sequence[str]) -> list[Parameter]:
    """The measurement errors of the `observed` columns, free where the likelihood needs them.

    Prices are exact functions of the states, so each needs one. So does a trailing sum of
    dividends, which otherwise has no variance at the seasonal frequencies.
    """
    parameters: dict[str, Parameter] = {}
    columns = [name for name in OBSERVED if name in observed]
    columns += [name for name in observed if owner_of(name)[0] != MARKET]
    for part in data.parts or [data]:
        trailing = part.dividends == "trailing" and part.periods_per_year > 1
        for column in columns:
            parameter = error_parameter(column, part.frequency, joined=bool(data.parts))
            seen = column in part.frame and part.frame[column].notna().any()
            needed = seen and (is_price(column) or (column != "g" and trailing))
            parameters.setdefault(parameter.name, parameter)  # Parts of one frequency share it.
            if needed:
                parameters[parameter.name] = replace(parameter, fixed=None)
    return list(parameters.values())


def shock_responses(
    equilibria: Sequence[Equilibrium], series: tuple[str, ...], horizon: int
) -> tuple[Array, list[str]]:
    """`impulse_responses` to the shocks that move anything, and those shocks' names."""
    horizon = require_count("horizon", horizon, 0, MAX_HORIZON)
    economy = equilibria[0].economy
    if (system := stacked_systems(equilibria, series)) is None:
        raise SettingsError(
            f"the economy {economy.name!r} is not a linear system, so it has no impulse responses"
        )
    # A shock that moves anything does so within as many periods as there are states.
    moving = impulse_responses(system, system.F.shape[1]).any(axis=(0, 1, 3))
    shocks = [shock for shock, kept in zip(economy.shocks, np.ravel(moving), strict=True) if kept]
    return impulse_responses(system, horizon)[:, :, moving], shocks


def _mixture_quantiles(means: Array, sds: Array, level: float) -> Array:
    """The median and the band of equal mixtures of normals, whose parts are on the first axis."""
    sds = np.maximum(sds, 1e-300)
    quantiles = []
    for share in (0.5, (1 - level) / 2, (1 + level) / 2):
        low = (means - 8 * sds).min(axis=0)
        high = (means + 8 * sds).max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                below = ndtr((middle - means) / sds).mean(axis=0) < share
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        quantiles.append((low + high) / 2)
    return np.stack(quantiles, axis=-1)


def _in_own_order(table: pd.DataFrame) -> pd.DataFrame:
    """With each level of the columns ordered as it first appears, so that pandas can select."""
    found = [pd.factorize(table.columns.get_level_values(i)) for i in range(table.columns.nlevels)]
    codes, levels = zip(*found, strict=True)
    return table.set_axis(pd.MultiIndex(levels, codes), axis=1).iloc[:, np.lexsort(codes[::-1])]


def _frame(quantiles: Array, index: pd.Index, *levels: Sequence[str]) -> pd.DataFrame:
    """From an array (row, *levels, statistic)."""
    columns = pd.MultiIndex.from_product([*levels, _STATISTICS])
    return _in_own_order(pd.DataFrame(quantiles.reshape(len(index), -1), index, columns))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What the Kalman filter and the linear system say at a fit's draws, or at its estimate.

    Attributes:
        economy, decision_frequency, fitted: The economy, its period, and the fit.
        observed: The series that the fit's likelihood observed. For a fit by moments it is None:
            the table's `g`, `gd`, `zm` and `rf` are then observed, with errors in prices.
        errors: The sds of those errors, where the user gives them.
    """

    economy: BaseEconomy
    decision_frequency: str
    fitted: FittedModel
    observed: tuple[str, ...] | None = None
    errors: Mapping[str, float] = field(default_factory=dict)

    @property
    def _data(self) -> Data:
        return self.fitted.data

    @property
    def _per_year(self) -> int:
        return PERIODS_PER_YEAR[self.decision_frequency]

    @cached_property
    def _series(self) -> tuple[str, ...]:
        return SERIES if self.economy.has_preferences(self.fitted.values) else GROWTH

    @cached_property
    def _bare_filter(self) -> TableFilter:
        values = self.fitted.values
        frame = self._data.frame
        known = [x for x in OBSERVED if x in self._series and x in frame and frame[x].notna().any()]
        observed = self.observed or tuple(known)
        return TableFilter(
            self.economy,
            self._data,
            self.decision_frequency,
            tuple(values),
            observed,
            frozenset(name for name, value in values.items() if value == 0),
        )

    @cached_property
    def _theta(self) -> Array:
        """Evenly spaced draws that have a solution; without any, the estimate."""
        estimate = np.array([list(self.fitted.values.values())])
        draws = self.fitted.draws.to_numpy(float)
        count = min(len(draws), _DRAWS, max(1, _MOST_ROWS // len(self._data)))
        draws = draws[np.arange(count) * len(draws) // max(count, 1)]
        solved = np.isfinite(self._bare_filter.systems(draws).d[:, 0])
        return draws[solved] if solved.any() else estimate

    @cached_property
    def assumed_errors(self) -> dict[str, float]:
        """The errors that a fit by moments lacks: as given, or else by maximum likelihood."""
        require_known("measurement error", self.errors, ERROR_NAMES)
        given = self.economy.checked_values(self.errors)
        bare = self._bare_filter
        lacking = [
            p
            for p in price_errors(self._data, bare.observed)
            if p.fixed is None and p.name not in (*bare.names, *given)
        ]
        if not lacking:
            return given
        names = [p.name for p in lacking]
        trial = replace(bare, names=(*bare.names, *names), known_errors=given)
        theta = self._theta[:: max(1, len(self._theta) // 10)]

        def cost(logs: Array) -> float:
            sds = np.tile(np.exp(logs), (len(theta), 1))
            return float(
                np.nan_to_num(-trial.log_densities(np.hstack([theta, sds])), nan=1e9).mean()
            )

        start = np.log([prior_median(p) for p in lacking])
        bounds = [(x - 7, x + 7) for x in start]  # A factor of a thousand either way.
        found = optimize.minimize(cost, start, method="L-BFGS-B", bounds=bounds)
        return given | dict(zip(names, np.exp(found.x).tolist(), strict=True))

    @cached_property
    def _filter(self) -> TableFilter:
        bare = self._bare_filter
        checked = replace(bare, known_errors=self.assumed_errors)
        checked.require_enough_errors()
        return replace(checked, unobserved=tuple(x for x in self._series if x not in bare.observed))

    def _source(self, *, filtered: bool) -> str:
        """Where the bands come from and, for what is `filtered`, what was observed."""
        level = f"{100 * self.fitted.level:g}%"
        if len(self._theta) > 1:
            text = f"Medians and {level} bands over {len(self._theta)} posterior draws."
        elif filtered:
            text = f"Medians and {level} bands that take the estimate as known."
        else:
            text = "At the estimate, without bands, as no posterior was sampled."
        if filtered:
            text += f" The Kalman smoother observes {', '.join(self._filter.observed)}."
        if filtered and self.assumed_errors:
            sds = ", ".join(f"{name} = {sd:.3g}" for name, sd in self.assumed_errors.items())
            how = "as given" if len(self.errors) == len(self.assumed_errors) else _LIKELIEST
            text += f" It assumes measurement errors with the sds {sds} ({how})."
        return text

    def _smoothed(self, table_filter: TableFilter, rows: slice) -> tuple[Array, Array]:
        """Means and sds, as arrays (draw, row, cell or state)."""
        means = []
        variances = []
        for p in self._theta:
            smoothed = table_filter.smooth(p)
            means.append(smoothed.means[rows])
            variances.append(np.einsum("tii->ti", smoothed.covariances[rows]).copy())
        return np.array(means), np.sqrt(np.maximum(variances, 0))

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        if not self._filter.states:
            raise SettingsError(f"the economy {self.economy.name!r} has no state that moves")
        means, sds = self._smoothed(self._filter, slice(None))
        first = len(self._filter.columns)
        return means[:, :, first:], sds[:, :, first:]

    def _system(self, series: tuple[str, ...]) -> LinearSystem:
        """That of `series`, and then of any others that bring the filter a state of their own."""
        bare = self._bare_filter
        flows = (x for x in bare.observed if x not in GROWTH and not is_price(x))
        systems = self.economy.linear_systems(bare.names, (*series, *flows), bare.zeros)
        assert systems is not None
        return systems(self._theta)

    def chief_exhibits(self) -> list[Exhibit]:
        """The states and the impulse responses."""
        return [self.states(), self.impulse_response(_REPORTED_YEARS * self._per_year)]

    def exhibits(self) -> list[Exhibit]:
        """All that this economy has, for a report."""
        periods = _REPORTED_YEARS * self._per_year
        found = [self.states()] if self._filter.states else []
        if found and "zm" in self._series:
            found.append(self.history())
        found += [self.impulse_response(periods), self.variances(periods)]
        return [*found, self.forecast(_REPORTED_YEARS * self._data.periods_per_year)]

    def states(self) -> Exhibit:
        """Each state at each row's end, as what it moves, in percent a year."""
        means, sds = self._states
        system = self._system(self._series)
        percent = 100 * self._per_year
        quantiles = []
        labels = {}
        for j, state in enumerate(self._filter.states):
            setters = np.flatnonzero(system.V[0, :, 1 + j])
            moved = [x for x in ("g", "rf", "gd") if x in self._series]
            moved = [x for x in moved if system.H[0, self._series.index(x), j]]
            if len(setters) and "g" not in moved:
                # The volatility of the shock, times its largest loading among g and gd, g first.
                k = max(setters, key=lambda k: tuple(np.abs(system.D[0, :2, k])))
                on = 0 if system.D[0, 0, k] or not system.D[0, 1, k] else 1
                size = system.D[:, on, k] ** 2 if system.D[0, on, k] else 1.0
                level, slope = (size * system.V[:, k, c] for c in (0, 1 + j))
                variances = self._bands(means[..., j], sds[..., j], slope, level)
                quantiles.append(100 * np.sqrt(self._per_year * np.maximum(variances, 0)))
                what = _WORDS[GROWTH[on]] if system.D[0, on, k] else "the shock that it scales"
                labels[state] = f"volatility of {what}"
            elif moved:
                loading = system.H[:, self._series.index(moved[0]), j]
                quantiles.append(self._bands(means[..., j], sds[..., j], percent * loading))
                expected = "the" if moved[0] == "rf" else "expected"
                labels[state] = f"its part of {expected} {_WORDS[moved[0]]}"
            else:
                quantiles.append(self._bands(means[..., j], sds[..., j], np.array([percent])))
                labels[state] = "the state, annualised"
        table = _frame(np.stack(quantiles, axis=1), self._data.frame.index, self._filter.states)
        note = (
            f"Each state at the end of each row, in percent a year. {self._source(filtered=True)}"
        )
        return Exhibit(STATES, table, "paths", note, "percent a year", labels)

    def _bands(self, means: Array, sds: Array, scale: Array, shift: Array | None = None) -> Array:
        """Of `shift + scale * state`, where each draw has its own `scale` and `shift`."""
        centres = scale[:, None] * means + (0 if shift is None else shift[:, None])
        return _mixture_quantiles(centres, np.abs(scale)[:, None] * sds, self.fitted.level)

    def history(self) -> Exhibit:
        """What each state adds to `zm` and `rf`, beside the data."""
        if "zm" not in self._series:
            raise SettingsError("this fit has no preferences, so it has no prices to decompose")
        means, sds = self._states
        system = self._system(("last zm", "rf"))
        scales = {"zm": 100, "rf": 100 * self._per_year}
        table: dict[tuple[str, str, str], Array] = {}
        for y, (name, scale) in enumerate(scales.items()):
            for j, state in enumerate(self._filter.states):
                bands = self._bands(means[..., j], sds[..., j], scale * system.H[:, y, j])
                table |= {
                    (state, name, key): x for key, x in zip(_STATISTICS, bands.T, strict=True)
                }
            seen = self._annualised(name)
            # The rate that is set at a row's end is earned in the next row.
            seen = np.r_[seen[1:], np.nan] if name == "rf" else seen
            if np.isfinite(seen).any():
                # Data and parts are set to the same mean over the sample.
                parts = sum(table[state, name, "median"] for state in self._filter.states)
                table["data", name, "median"] = seen - np.nanmean(seen - parts)
        note = (
            "Each state's part of the log price-dividend ratio, in percent, and of the rate set at "
            "the row's end, in percent a year. The data are shifted to the mean of the parts' sum. "
            + self._source(filtered=True)
        )
        labels = {"zm": f"{_WORDS['zm']}, percent", "rf": f"{_WORDS['rf']}, percent a year"}
        frame = _in_own_order(pd.DataFrame(table, self._data.frame.index))
        return Exhibit(HISTORY, frame, "paths", note, labels=labels)

    def _annualised(self, name: str) -> Array:
        """A column in percent: a year for a rate, and for `zm` on a year's dividends."""
        pieces = []
        for part in self._data.parts or [self._data]:
            values = part.frame.reindex(columns=[name])[name].to_numpy(float)
            if name != "zm":
                pieces.append(values * part.periods_per_year)
            else:
                years = 1 if part.pd_basis == "annual" else 1 / part.periods_per_year
                pieces.append(values + np.log(years))
        return 100 * np.concatenate(pieces)

    def _responses(self, horizon: int) -> tuple[Array, list[str], pd.Index]:
        """The draws' `shock_responses`, and the years after the shock."""
        names = self._bare_filter.names
        equilibria = [self.economy.solve(dict(zip(names, p, strict=True))) for p in self._theta]
        responses, shocks = shock_responses(equilibria, self._series, horizon)
        years = pd.Index(np.arange(horizon + 1) / self._per_year, name="years after the shock")
        return responses, shocks, years

    def _over_draws(self, values: Array) -> Array:
        tail = (1 - self.fitted.level) / 2
        return np.moveaxis(np.quantile(values, [0.5, tail, 1 - tail], axis=0), 0, -1)

    def _shock_labels(self, shocks: Sequence[str]) -> dict[str, str]:
        return {x: f"shock {x} ({', '.join(self.economy.shocks[x])})" for x in shocks}

    def _cumulated(self, responses: Array) -> Array:
        """With growth rates and the return summed since impact."""
        summed = np.isin(self._series, (*GROWTH, "rm"))
        return np.where(summed, np.cumsum(responses, axis=1), responses)

    def impulse_response(self, horizon: int) -> Exhibit:
        """Responses to shocks of one sd, over `horizon` decision periods."""
        responses, shocks, years = self._responses(horizon)
        scales = [100 * (self._per_year if name == "rf" else 1) for name in self._series]
        quantiles = self._over_draws(self._cumulated(responses) * scales)
        table = _frame(quantiles, years, shocks, self._series)
        labels = {
            "g": "consumption, percent",
            "gd": "dividends, percent",
            "rm": "cumulative market return, percent",
            "rf": "risk-free rate, percent a year",
            "zm": "price-dividend ratio, percent",
        }
        note = (
            "Responses to a shock of one standard deviation. Growth and the return are summed from "
            f"impact, which gives the response of their levels. {self._source(filtered=False)}"
        )
        return Exhibit(RESPONSES, table, "paths", note, labels=labels | self._shock_labels(shocks))

    def variances(self, horizon: int) -> Exhibit:
        """Each shock's share of the forecast variance, up to `horizon` decision periods ahead."""
        responses, shocks, years = self._responses(
            require_count("horizon", horizon, 1, MAX_HORIZON) - 1
        )
        ahead = pd.Index(years + 1 / self._per_year, name="years ahead")
        shares = self._over_draws(100 * variance_shares(self._cumulated(responses)))
        note = (
            "Each shock's share of the forecast error's variance: of zm and rf at the horizon, "
            f"and of growth and the return summed up to it. {self._source(filtered=False)}"
        )
        table = _frame(shares, ahead, shocks, self._series)
        labels = _WORDS | self._shock_labels(shocks)
        return Exhibit(VARIANCES, table, "paths", note, "percent of the variance", labels)

    def forecast(self, horizon: int) -> Exhibit:
        """The table's columns over its next `horizon` rows."""
        last = (self._data.parts or [self._data])[-1]
        per_row = Timing.of(last, self.decision_frequency).per_row
        horizon = require_count("horizon", horizon, 1, MAX_HORIZON // per_row)
        table_filter = replace(self._filter, ahead=horizon)
        means, sds = self._smoothed(table_filter, slice(-horizon, None))
        places = [table_filter.columns.index(name) for name in self._series]
        scales = [1 if name == "zm" else 100 * last.periods_per_year for name in self._series]
        level = self.fitted.level
        quantiles = _mixture_quantiles(
            means[..., places] * scales, sds[..., places] * scales, level
        )
        index = pd.Index([last.frame.index[-1] + step for step in range(1, horizon + 1)])
        labels = {name: f"{words}, percent a year" for name, words in _WORDS.items()}
        note = (
            f"From the last row, {last.frame.index[-1]}. The bands hold the shocks to come and the "
            f"doubt about today's states. {self._source(filtered=True)}"
        )
        table = _frame(quantiles, index, self._series)
        return Exhibit(FORECASTS, table, "paths", note, labels=labels | {"zm": _WORDS["zm"]})
