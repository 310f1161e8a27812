"""The estimators' steps: growth moments and Euler equations, together or in turn."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit
from scipy.stats import qmc

from lrrbayes._typing import Array
from lrrbayes.data.table import Data
from lrrbayes.economies.cointegrated import growth, inversion
from lrrbayes.economies.cointegrated.observations import Design, Observations, observe
from lrrbayes.economies.cointegrated.parameters import free_coefficients, structural_parameters
from lrrbayes.economies.longrun.parameters import NU
from lrrbayes.problem import Parameter, Step

# Newey-West lags, as in the paper. Under the model the Euler errors are uncorrelated.
_LAGS = 2
_GUESSES = 1024
# The kernel's variance over a year, for the first stage alone: a Sharpe ratio of one half.
_KERNEL_VARIANCE = 0.25


def kernel_coefficients(design: Design, theta: Array) -> Array:
    """*Batched.* `c1` to `c5` and `kappa1` from the problem's parameters."""
    theta = np.ascontiguousarray(theta)
    if not design.free:
        return inversion.coefficients(theta, design.cointegrated)
    return theta if design.cointegrated else np.insert(theta, 4, 0, axis=1)


def build(design: Design, joint: bool, data: Data | Observations) -> list[Step]:
    """The steps on a table, or on resampled periods."""
    rows = data if isinstance(data, Observations) else observe(data, design)
    per_year, cointegrated = rows.per_year, design.cointegrated
    if design.free:
        kappa1 = float(expit(rows.end[:, 1].mean()))
        own = free_coefficients(per_year, kappa1, bool(design.spread), cointegrated)
        return [_pricing_step(design, rows, own)]

    parameters = structural_parameters(per_year, cointegrated)
    series = growth.contributions(rows, cointegrated)

    def guesses(_: Array) -> Array:
        points = _prior_points(per_year, cointegrated)
        return growth.matching(points, series.mean(axis=0), cointegrated)

    if joint:
        pricing = _pricing_step(design, rows, parameters)
        both = _with_growth(pricing, series, cointegrated, 0)
        return [replace(both, name="joint", guesses=guesses)]
    # Growth alone says next to nothing of nu, so volatility is left to the second step.
    macro = Step(
        "macro",
        parameters[:NU],
        growth.moment_names(cointegrated)[:NU],
        series[:, :NU].mean(axis=0),
        lambda theta: growth.implied(np.ascontiguousarray(theta), cointegrated),
        series[:, :NU],
        bandwidth=_LAGS,
        named_weights={"first-stage": np.diag(len(rows) / series[:, :NU].var(axis=0))},
        analytic=True,
        guesses=lambda earlier: guesses(earlier)[:, :NU],
    )
    pricing = _with_growth(_pricing_step(design, rows, parameters[NU:]), series, cointegrated, NU)
    return [macro, replace(pricing, guesses=lambda earlier: guesses(earlier)[:, NU:])]


@cache
def _prior_points(per_year: int, cointegrated: bool) -> Array:
    """A fixed quasi-random sample of the default priors."""
    parameters = structural_parameters(per_year, cointegrated)
    scores = qmc.MultivariateNormalQMC(np.zeros(len(parameters)), seed=0).random(_GUESSES)
    return np.column_stack([p.from_score(z) for p, z in zip(parameters, scores.T, strict=True)])


def _pricing_step(design: Design, rows: Observations, parameters: Sequence[Parameter]) -> Step:
    """Each managed portfolio's mean cost against the mean price that the kernel gives it.

    The first stage uses Hansen and Jagannathan's weights, which need no estimate.
    """
    (costs, payoffs), factors = rows.managed(), rows.factors
    second_moments = payoffs.T @ payoffs / len(rows)
    covariance = _KERNEL_VARIANCE / rows.per_year * second_moments / len(rows)

    def contributions(theta: Array) -> Array:
        m = inversion.log_kernel(kernel_coefficients(design, theta[None])[0], *factors)
        with np.errstate(all="ignore"):
            return costs - np.exp(m)[:, None] * payoffs

    return Step(
        "pricing",
        parameters,
        design.conditions,
        costs.mean(axis=0).round(12),
        lambda theta: inversion.mean_prices(kernel_coefficients(design, theta), *factors, payoffs),
        contributions,
        bandwidth=_LAGS,
        named_weights={"first-stage": np.linalg.pinv(covariance, hermitian=True, rcond=1e-12)},
        analytic=True,
    )


def _with_growth(pricing: Step, series: Array, cointegrated: bool, first: int) -> Step:
    """`pricing`, preceded by the growth moments from number `first` on."""
    series = series[:, first:]
    weights = np.diag(len(series) / series.var(axis=0))

    def implied(theta: Array) -> Array:
        moments = growth.implied(np.ascontiguousarray(theta), cointegrated)
        return np.concatenate([moments[:, first:], pricing.implied(theta)], axis=1)

    return replace(
        pricing,
        moments=[*growth.moment_names(cointegrated)[first:], *pricing.moments],
        observed=np.r_[series.mean(axis=0), pricing.observed],
        implied=implied,
        contributions=lambda theta: np.hstack([series, pricing.series(theta)]),
        named_weights={"first-stage": block_diag(weights, pricing.named_weights["first-stage"])},
    )
