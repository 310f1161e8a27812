"""Maximum likelihood for the size and frequency of disasters: step one of every method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.estimators.disasters.power_law import DoublePowerLaw, depth_of
from lrrbayes.problem import Parameter, Prior, Step
from lrrbayes.problem.derivatives import differences
from lrrbayes.readers.disasters import THRESHOLD, Disasters, compounded

SIZE_NAMES = ("tail_exponent", "body_exponent", "kink")
# The fewest disasters that are fitted: five below any kink, five above, and five between.
MIN_DISASTERS = 15
# The exponents' bounds, which only keep the search finite; estimates are of the order of ten.
_EXPONENTS = (0.05, 200.0)
# The kinks in each of the two first grids: more than a panel has disasters, as the likelihood can
# have a local maximum between any two.
_KINKS = 200


@dataclass(frozen=True, eq=False)
class PowerLawFit:
    """The result of `fit_power_law`.

    Attributes:
        law: The fitted distribution.
        params: Its two exponents and its kink.
        std_errors: From the outer product of the scores; the Hessian misses the kink's share.
        log_likelihood: Of the contractions.
    """

    law: DoublePowerLaw
    params: pd.Series
    std_errors: pd.Series
    log_likelihood: float


def law_at(theta: Array, threshold: float, cap: float) -> DoublePowerLaw:
    """The law at parameter vectors that start with `SIZE_NAMES`; it broadcasts over a last axis."""
    return DoublePowerLaw(theta[..., 0:1], theta[..., 1:2], theta[..., 2:3], threshold, cap)


def kink_range(sizes: Array, threshold: float, cap: float) -> tuple[float, float]:
    """Where the kink may lie, after checking that the sizes can be fitted.

    A tenth of the disasters (at least 5, at most 30) stay on each side: with the kink at either
    end, one exponent would be fitted to one or two observations and could run to infinity.
    """
    if not 0 < threshold < cap <= 1:
        raise SettingsError(
            f"threshold and cap must be decimals with 0 < threshold < cap <= 1; they are "
            f"{threshold:g} and {cap:g}"
        )
    if len(sizes) < MIN_DISASTERS:
        raise DataError(
            f"{len(sizes)} disasters exceed the threshold of {threshold:g}, and the size "
            f"distribution needs {MIN_DISASTERS}; lower the threshold or use a larger panel"
        )
    if not ((sizes >= threshold) & (sizes < 1)).all():
        raise DataError(f"sizes must be decimals from the threshold, {threshold:g}, to below 1")
    if sizes.max() > cap:
        raise SettingsError(
            f"the cap, {cap:g}, is below the largest disaster, {sizes.max():.4f}; raise it"
        )
    ordered = np.sort(sizes)
    side = int(np.clip(round(len(sizes) / 10), 5, 30))
    low, high = float(ordered[side - 1]), float(ordered[-side])
    if not low < high < cap:
        raise DataError("the disasters are nearly all of one size; no distribution can be fitted")
    return low, high


def _profile(sizes: Array, kinks: Array, threshold: float, cap: float) -> tuple[Array, Array]:
    """For each kink the best parameters, and their mean log density up to a constant.

    Given the kink the law is an exponential family, so Newton's method finds the one maximum.
    It takes hundreds of kinks at once, where SciPy's optimisers take one problem a call.
    """
    depths = np.sort(depth_of(sizes))
    above = np.searchsorted(depths, depth_of(kinks))
    sums = np.r_[np.cumsum(depths[::-1])[::-1], 0.0][above]
    tail = (sums - (len(depths) - above) * depth_of(kinks)) / len(depths)
    mean = depths.mean() - depth_of(threshold)

    def value(alpha: Array, theta: Array) -> Array:
        return DoublePowerLaw(alpha, theta, kinks, threshold, cap).depth_logpdf(mean - tail, tail)

    x = np.clip(np.full((2, len(kinks)), 1 / mean), *_EXPONENTS)
    h = 1e-3
    offsets = np.array([-1, 0, 1])
    for _ in range(25):
        # Newton's step in relative changes, on a three-by-three stencil.
        f = value(x[0] * (1 + h * offsets[:, None, None]), x[1] * (1 + h * offsets[:, None]))
        slope = np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) * h / 2
        curvature = 2 * f[1, 1] - np.array([f[2, 1] + f[0, 1], f[1, 2] + f[1, 0]]) + 1e-14
        held = np.where(slope > 0, x >= _EXPONENTS[1], x <= _EXPONENTS[0]).any(axis=0)
        cross = np.where(held, 0, (f[2, 0] + f[0, 2] - f[2, 2] - f[0, 0]) / 4)
        step = (curvature[::-1] * slope - cross * slope[::-1]) / (
            curvature[0] * curvature[1] - cross**2
        )
        step = np.where(held, np.clip(step, -0.5, 0.5), step)
        step /= np.maximum(1, 2 * np.abs(step).max(axis=0))
        before = x
        x = np.clip(x * (1 + step), *_EXPONENTS)
        if np.abs(x / before - 1).max() < 1e-6:
            break
    return np.vstack([x, kinks]).T, value(*x)


def maximum(sizes: Array, threshold: float, cap: float, kinks: tuple[float, float]) -> Array:
    """The global maximum. The likelihood has a local one between many neighbouring sizes."""
    inside = sizes[(sizes > kinks[0]) & (sizes < kinks[1])]
    marks = np.quantile(np.r_[kinks, inside], np.linspace(0, 1, _KINKS))
    grid = np.unique(np.r_[marks, np.linspace(*kinks, _KINKS)])
    for _ in range(3):
        points, values = _profile(sizes, grid, threshold, cap)
        best = int(np.nanargmax(values))
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 41)
    return points[best]


def fit_power_law(sizes: Any, threshold: float = THRESHOLD, cap: float = 1.0) -> PowerLawFit:
    """Fit the double power law to contractions by maximum likelihood, searching every kink.

    Args:
        sizes: The contractions, as decimals.
        threshold: The size that a disaster exceeds.
        cap: The largest size that the law allows.

    Returns:
        The fitted `law`, with its `params` and `std_errors`.

    Examples:
        >>> from lrrbayes.economies import disasters
        >>> list(disasters.fit_power_law(disasters.find_disasters().sizes).params.index)
        ['tail_exponent', 'body_exponent', 'kink']
    """
    sizes = np.asarray(sizes, dtype=float).ravel()
    best = maximum(sizes, threshold, cap, kink_range(sizes, threshold, cap))

    def log_densities(theta: Array) -> Array:
        return law_at(theta, threshold, cap).logpdf(sizes)

    scores = differences(log_densities, best[None], np.arange(3), 1e-6 * best)[0]
    errors = np.sqrt(np.diag(np.linalg.pinv(scores.T @ scores, rcond=1e-14)))
    alpha, theta, kink = best.tolist()
    return PowerLawFit(
        DoublePowerLaw(alpha, theta, kink, threshold, cap),
        pd.Series(best, SIZE_NAMES, name="estimate"),
        pd.Series(errors, SIZE_NAMES, name="std_error"),
        float(log_densities(best).sum()),
    )


def disaster_step(
    disasters: Disasters, periods_per_year: int, cap: float, kinks: tuple[float, float]
) -> Step:
    """Step one's likelihood: each country-year independently may have a disaster, of some size."""
    sizes = disasters.sizes
    threshold = disasters.threshold
    count = disasters.country_years
    if len(sizes) < 2:
        raise DataError("the panel has fewer than two disasters; lower the threshold")
    # Evenly spaced, so that a kernel chosen for all steps sees no serial correlation here.
    places = np.arange(len(sizes)) * count // len(sizes)

    def log_densities(theta: Array) -> Array:
        annual = compounded(theta[:, 3:4], periods_per_year)
        values = np.repeat(np.log1p(-annual), count, axis=1)
        values[:, places] = np.log(annual) + law_at(theta, threshold, cap).logpdf(sizes)
        return values

    def guesses(_: Array) -> Array:
        lower, upper = np.array([_EXPONENTS, _EXPONENTS, kinks]).T
        best = np.clip(maximum(sizes, threshold, cap, kinks), lower + 1e-6, upper - 1e-6)
        return np.r_[best, disasters.probability(periods_per_year)]

    # The same prior for both exponents: it does not presume that the tail is the heavier part.
    exponent = Prior.between(1, 40)
    frequency = Prior.between(0.002 / periods_per_year, 0.1 / periods_per_year)
    parameters = [
        Parameter("tail_exponent", *_EXPONENTS, prior=exponent),
        Parameter("body_exponent", *_EXPONENTS, prior=exponent),
        Parameter("kink", *kinks, prior=Prior("Uniform", lower=threshold, upper=cap)),
        Parameter("disaster_probability", 0, 1, prior=frequency),
    ]
    # With some eighty disasters and a kink, the curvature is too noisy for a sandwich.
    return Step.from_likelihood(
        "disasters", parameters, log_densities, covariance="model", bandwidth=0, guesses=guesses
    )
