"""The sieve's tables and figures."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize

from lrrbayes.data.table import Data
from lrrbayes.estimators.sieve.implications import Fitted
from lrrbayes.estimators.sieve.model import SieveModel, SieveSpec, delta_bounds
from lrrbayes.problem import Exhibit

# The grid of the flatness figures, which spans the estimator's range of each parameter.
_GAMMAS = (3, 6, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100)
_PSIS = (0.2, 0.5, 1, 2, 5)


def exhibits(spec: SieveSpec, values: Mapping[str, float], data: Data) -> list[Exhibit]:
    """Everything that a report shows of the sieve at `values`."""
    model = SieveModel(spec, data)
    fit = Fitted(model, values, estimated=2 if values["psi"] == 1 else 3)
    return [
        _summary(model, fit),
        *_flatness(model, values["delta"]),
        _function(model, fit),
        *_kalman(model, fit, values),
        *_wealth(fit),
    ]


def _summary(model: SieveModel, fit: Fitted) -> Exhibit:
    per_year = model.data.periods_per_year
    M = fit.series["kernel"]
    rows = {
        "HJ distance": fit.hj_distance,
        "HJ distance with the AIC penalty": fit.hj_distance_aic,
        "Parameters in the AIC penalty": fit.parameter_count,
        "Sieve unknowns determined by the data": fit.effective_unknowns,
        "Root mean square pricing error": np.sqrt((fit.errors**2).mean()),
        "Mean of the kernel": M.mean(),
        "Standard deviation of the kernel": M.std(),
        "Mean wealth, in years of consumption": np.exp(fit.series["log_wealth"]).mean() / per_year,
    }
    note = (
        "The Hansen-Jagannathan distance is the largest pricing error on a portfolio with unit "
        "second moment. The AIC version is sqrt(HJ^2 + parameters / periods); it counts the "
        "sieve's unknowns and three preferences, or two when psi is one."
    )
    if not model.spec.in_levels and max(model.spec.size) <= model.spec.order:
        note += " This sieve has no interior knot: it is one polynomial. Raise size to add knots."
    return Exhibit("Fit of the pricing kernel", pd.Series(rows).to_frame("value"), note=note)


def _flatness(model: SieveModel, delta: float) -> list[Exhibit]:
    """Both criteria over a grid of `gamma` and `psi`, with step one solved at every point."""
    count = model.returns.shape[1]
    bounds = delta_bounds(model.data.periods_per_year)

    def errors(*theta: float) -> np.ndarray:
        return model.pricing_errors(np.array(theta), model.solve(np.array(theta))).mean(axis=0)

    def consistent_delta(gamma: float, psi: float) -> float:
        def miss(delta: float) -> float:
            return float(np.nan_to_num(errors(delta, gamma, psi)[-1], nan=1.0))

        low, high = map(miss, bounds)
        if low * high > 0:
            return bounds[abs(high) < abs(low)]
        return optimize.brentq(miss, *bounds, xtol=1e-5)

    index = pd.Index(_GAMMAS, name="gamma")
    size = pd.DataFrame(index=index)
    distance = pd.DataFrame(index=index)
    for psi in _PSIS:
        deltas = [consistent_delta(g, psi) if model.spec.recursion else delta for g in _GAMMAS]
        rows = [errors(d, gamma, psi)[:count] for d, gamma in zip(deltas, _GAMMAS, strict=True)]
        size[f"psi = {psi}"] = np.sqrt(np.mean(np.square(rows), axis=1))
        distance[f"psi = {psi}"] = [model.hj_distance(row) for row in rows]
    nearest = "as near to satisfying the recursion as its bounds allow"
    where = nearest if model.spec.recursion else "at its estimate"
    note = (
        f"The function is re-estimated at every point, with delta {where}. Where the lines "
        "coincide, these data cannot tell one elasticity from another."
    )
    return [
        Exhibit("Flatness: identity weights", size, "lines", note, "Root mean square error"),
        Exhibit("Flatness: HJ weights", distance, "lines", note, "HJ distance"),
    ]


def _function(model: SieveModel, fit: Fitted) -> Exhibit:
    growth = np.linspace(model.growth.min(), model.growth.max(), 60)
    lags = fit.series["log_value"].quantile([0.05, 0.5, 0.95])
    curves = {f"lag at its {q:.0%} quantile": fit.function(lag, growth) for q, lag in lags.items()}
    table = pd.DataFrame(curves, pd.Index(100 * growth, name="Consumption growth, percent"))
    note = "The fitted log ratio of continuation value to consumption, given its own last value."
    return Exhibit("Fitted continuation value", table, "lines", note, "ln(V/C)")


def _kalman(model: SieveModel, fit: Fitted, values: Mapping[str, float]) -> list[Exhibit]:
    linear = fit.innovations
    path = fit.series["log_value"]
    slope = linear.log_value(values["delta"], values["gamma"])[1]
    rows = {
        "Slope of ln(V/C) in its lag": (fit.slopes["lag"], linear.memory),
        "Slope of ln(V/C) in growth": (fit.slopes["growth"], slope * linear.gain),
        "Persistence of expected growth, phi": (np.nan, linear.phi),
        "Kalman gain, K": (np.nan, linear.gain),
        "Standard deviation of the innovations": (np.nan, linear.sigma),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["sieve", "Kalman"])
    paths = {"sieve": path - path.mean(), "Kalman": slope * linear.states(model.growth)}
    note = (
        "The Kalman column is what a linear model fitted to consumption alone implies at the "
        "estimated delta and psi = 1. The sieve uses returns and assumes no such model."
    )
    return [
        Exhibit("Steady-state Kalman representation", table, note=note),
        Exhibit(
            "Continuation value over time",
            _dated(pd.DataFrame(paths)),
            "lines",
            "The sieve's path beside that of the Kalman representation.",
            "ln(V/C), less its mean",
        ),
    ]


def _wealth(fit: Fitted) -> list[Exhibit]:
    names = {"log_wealth": "ln(W/C)", "wealth_return": "Log return on wealth"}
    series = fit.series[list(names)].rename(columns=names)
    if not fit.wealth_varies:
        note = "The wealth-consumption ratio is constant, so there is nothing to forecast with."
        return [Exhibit("Implied wealth", _dated(series.iloc[:, 1:]), "panels", note)]
    caution = "ln(W/C) moves as (1 - 1/psi) ln(V/C): its sign and size are as uncertain as psi."
    return [
        Exhibit("Implied wealth", _dated(series), "panels", caution),
        Exhibit(
            "Forecasts from the wealth-consumption ratio",
            fit.regressions(),
            note="The log return on wealth and consumption growth, summed over the horizon in "
            "periods, regressed on ln(W/C). The Newey-West t treats ln(W/C) as data.",
        ),
        Exhibit(
            "Variance of the wealth-consumption ratio",
            fit.variance_shares().to_frame(),
            note="The percent due to covariance with each, discounted over the next five years.",
        ),
    ]


def _dated(table: pd.DataFrame) -> pd.DataFrame:
    """With years as numbers on the index, or periods if there are no dates."""
    if not isinstance(table.index, pd.PeriodIndex):
        return table.rename_axis("Period")
    return table.set_axis(pd.Index(table.index.year + (table.index.month - 1) / 12, name="Year"))
