"""The estimators' steps: growth moments and Euler equations, together or in turn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.estimators.observable_sdf import growth, inversion, limits, starts
from lrrbayes.estimators.observable_sdf.observations import Observations, SdfSpec, observe
from lrrbayes.estimators.observable_sdf.parameters import (
    GROWTH_PARAMETERS,
    free_coefficients,
    structural_parameters,
)
from lrrbayes.problem import Parameter, Step

# Short samples leave long, almost level valleys, along which a search never quite stops.
_LEVEL = 2e-3
# The kernel's variance over a year, for the first stage alone: a Sharpe ratio of one half.
_KERNEL_VARIANCE = 0.25


def kernel_coefficients(spec: SdfSpec, theta: Array) -> Array:
    """*Batched.* `c1` to `c5` and `kappa1` from the problem's parameters."""
    theta = np.ascontiguousarray(theta)
    if not spec.free:
        return inversion.coefficients(theta, spec.cointegrated)[0]
    return theta if spec.cointegrated else np.insert(theta, 4, 0, axis=1)


def build(spec: SdfSpec, data: Data | Observations, *, joint: bool, limited: bool) -> list[Step]:
    """The steps on a table, or on resampled periods."""
    rows = data if isinstance(data, Observations) else observe(data, spec)
    per_year, cointegrated = rows.per_year, spec.cointegrated
    if spec.free:
        own = free_coefficients(
            per_year, expit(rows.mean_zm), spread=bool(spec.spread), cointegrated=cointegrated
        )
        return [_euler_step(spec, rows, own)]

    parameters = structural_parameters(per_year, cointegrated)
    series = growth.contributions(rows, cointegrated)
    first = 0 if joint else GROWTH_PARAMETERS

    def growth_starts() -> Array:
        return starts.growth_starts(per_year, cointegrated, series.mean(axis=0))

    def guesses(earlier: Array) -> Array:
        points = growth_starts()
        points[:, :first] = earlier
        return starts.price_starts(points, per_year, cointegrated, rows.mean_zm)[:, first:]

    last = _structural_step(spec, rows, parameters[first:], series[:, first:], first)
    last = replace(last, guesses=guesses).without(() if limited else limits.NAMES)
    if joint:
        return [replace(last, name="joint")]
    macro = Step(
        "macro",
        parameters[:first],
        growth.moment_names(cointegrated)[:first],
        series[:, :first].mean(axis=0),
        lambda theta: growth.implied(theta, cointegrated),
        series[:, :first],
        named_weights={"first-stage": _inverse_variances(series[:, :first])},
        analytic=True,
        guesses=lambda _: growth_starts()[:, :first],
    )
    return [macro, last]


def _inverse_variances(series: Array) -> Array:
    return np.diag(len(series) / series.var(axis=0))


def _euler_step(spec: SdfSpec, rows: Observations, parameters: Sequence[Parameter]) -> Step:
    """Each managed portfolio's mean cost against the mean price that the kernel gives it.

    The first stage uses Hansen and Jagannathan's weights, which need no estimate.
    """
    (costs, payoffs), factors = rows.managed, rows.factors
    second_moments = payoffs.T @ payoffs / len(rows)
    covariance = _KERNEL_VARIANCE / rows.per_year * second_moments / len(rows)

    def contributions(theta: Array) -> Array:
        m = inversion.log_kernel(kernel_coefficients(spec, theta[None])[0], *factors)
        with np.errstate(all="ignore"):
            return costs - np.exp(m)[:, None] * payoffs

    return Step(
        "pricing",
        parameters,
        spec.conditions,
        costs.mean(axis=0).round(12) + 0.0,
        lambda theta: inversion.mean_prices(kernel_coefficients(spec, theta), *factors, payoffs),
        contributions,
        named_weights={"first-stage": np.linalg.pinv(covariance, hermitian=True, rcond=1e-12)},
        analytic=True,
    )


def _structural_step(
    spec: SdfSpec, rows: Observations, parameters: Sequence[Parameter], series: Array, first: int
) -> Step:
    """The growth moments from number `first` on, the Euler equations, and the limits."""
    euler = _euler_step(spec, rows, parameters)
    cointegrated = spec.cointegrated
    factors = rows.factors
    payoffs = rows.managed[1]
    centre = rows.mean_zm, rows.mean_rf, rows.per_year
    slack = np.zeros((len(rows), len(limits.NAMES)))
    floor = np.array(limits.SOFTNESS)
    weights = _inverse_variances(series), euler.named_weights["first-stage"], np.diag(floor**-2)

    def implied(theta: Array) -> Array:
        c, levels = inversion.coefficients(theta, cointegrated)
        moments = growth.implied(theta, cointegrated)[:, first:]
        prices = inversion.mean_prices(c, *factors, payoffs)
        return np.concatenate([moments, prices, limits.excess(levels, *centre)], axis=1)

    return replace(
        euler,
        moments=[*growth.moment_names(cointegrated)[first:], *euler.moments, *limits.NAMES],
        observed=np.r_[series.mean(axis=0), euler.observed, slack[0]],
        implied=implied,
        contributions=lambda theta: np.hstack([series, euler.series(theta), slack]),
        stall=_LEVEL,
        rugged=True,
        floor=np.r_[np.zeros(series.shape[1] + len(euler.moments)), floor],
        named_weights={"first-stage": block_diag(*weights)},
    )
