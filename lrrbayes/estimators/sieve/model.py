"""The sieve on one sample: step one's estimate of the function, and step two's pricing errors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.estimators.sieve import preferences, step_one
from lrrbayes.estimators.sieve.basis import Spline, basis_size, instrument_basis, to_unit
from lrrbayes.estimators.sieve.sample import Columns
from lrrbayes.problem.profiled import InnerStep

# The limit on periods times conditions; an array of that size takes 160 MB.
MAX_CELLS = 20_000_000

# The penalty is a Gaussian prior. Its weight is the value that noise alone gives step one's
# criterion, for a kernel whose yearly standard deviation is about the market's Sharpe ratio, plus
# the variance of `gamma` times growth, raised by a factor for news about later growth.
_KERNEL_SD = 0.5
_PERSISTENCE = 2.0
# In longer samples it fades faster than that noise, so that its bias stays below sampling error.
_FADING_YEARS = 100
# The prior's standard deviation of the yearly growth rate that the level capitalises: nearly flat.
_LEVEL_SD = 1.0
# Of the slope of `w` in its lag. Two of them reach the edge of stationarity.
_LAG_SD = 0.5
# Of its slope in growth, which exceeds one if growth is persistent.
_GROWTH_SD = 3.0
# Of the initial value, as a share of the lag's support, so that it starts inside.
_INITIAL_SD = 0.3
# Of the curved part, as a share of that support: small, so that the function is close to a plane.
_CURVE_SD = 0.1
# The support of the paper's splines in gross consumption growth.
_PAPER_GROWTH = (0.97, 1.04)


@dataclass(frozen=True, kw_only=True)
class SieveSpec:
    """The method's options, with the columns resolved; see `sieve`."""

    columns: Columns
    size: tuple[int, int]
    order: int
    span: float
    basis: str
    degree: int
    penalty: float
    recursion: bool
    in_levels: bool = False

    @property
    def unknowns(self) -> int:
        """How many numbers step one estimates: the level, the initial value and the spline."""
        return 2 + self.size[0] * self.size[1]

    def check(self, n: int) -> None:
        """Refuse options that `n` periods cannot support, or that ask for too much."""
        functions = basis_size(len(self.columns.instruments), self.basis, self.degree)
        conditions = functions * len(self.columns.moments)
        needed = 2 * max(functions, self.unknowns, len(self.columns.moments))
        if n < needed:
            raise DataError(
                f"{n} periods are too few for {functions} functions of the instruments, "
                f"{self.unknowns} sieve unknowns and {len(self.columns.moments)} assets: {needed} "
                "are needed; lower degree or size, or name fewer instruments or assets"
            )
        if conditions < self.unknowns:
            raise SettingsError(
                f"step one has {conditions} conditions for {self.unknowns} sieve unknowns; raise "
                "degree, add instruments or assets, or lower size"
            )
        if n * conditions > MAX_CELLS:
            raise SettingsError(
                f"{n:,} periods times {conditions:,} conditions exceed the limit of {MAX_CELLS:,}; "
                "lower degree, or use fewer instruments, assets or periods"
            )


class SieveModel:
    """The sieve on a table. `theta` is `(delta, gamma, psi)`; `a` is step one's estimate."""

    def __init__(self, spec: SieveSpec, data: Data) -> None:
        self.spec = spec
        self.data = spec.columns.aligned(data)
        spec.check(len(self.data))
        growth, self.returns, instruments = spec.columns.arrays(self.data)
        self.growth = np.array(growth)
        self.lag_spline, self.growth_spline = self._splines()
        n = len(self.growth)
        per_year = data.periods_per_year
        count = self.returns.shape[1]
        basis = instrument_basis(instruments, spec.basis, spec.degree) / np.sqrt(count)
        self._payoffs = (self.returns[:, :, None] * basis[:, None, :]).reshape(n, -1)
        self._prices = np.tile(basis, count)
        width = spec.span * np.sqrt(per_year) * self.growth.std()
        fading = min(1.0, _FADING_YEARS * per_year / n)
        self.arrays = step_one.Arrays(
            self.growth,
            self._growth_basis(self.growth),
            self.lag_spline.origins,
            self.lag_spline.pieces,
            width,
            spec.in_levels,
            max(2.0, float(per_year)),
            np.ascontiguousarray(self._payoffs.T) / n,
            self._prices.mean(axis=0),
            spec.penalty * fading * basis.shape[1] * _KERNEL_SD**2 / per_year / n,
        )
        self._root = self._prior_root(width)
        self._noise = _PERSISTENCE * self.growth.var() * per_year / _KERNEL_SD**2
        start = np.zeros(spec.unknowns)
        self.inner = InnerStep(self._conditional_errors, start, self.arrays.penalty, self.solve)

    def _splines(self) -> tuple[Spline, Spline]:
        """The splines in the lag and in growth. The paper's support widens to hold the sample."""
        (lags, growths) = self.spec.size
        order = self.spec.order
        if not self.spec.in_levels:
            return Spline.of(lags, order), Spline.of(growths, order)
        reach = np.r_[np.exp(self.growth), _PAPER_GROWTH]
        return (
            Spline.cardinal(lags, order, 1 - order / 2, lags + order / 2),
            Spline.cardinal(growths, order, reach.min(), reach.max()),
        )

    def _growth_basis(self, growth: Array) -> Array:
        in_levels = self.spec.in_levels
        return self.growth_spline(np.exp(growth) if in_levels else to_unit(growth, self.growth))

    def _prior_root(self, width: float) -> Array:
        """The Cholesky factor of the prior. The paper's coefficients are independent in it."""
        root = np.eye(self.spec.unknowns)
        root[0, 0] = _LEVEL_SD / self.data.periods_per_year
        root[1, 1] = _INITIAL_SD
        if not self.spec.in_levels:
            root[2:, 2:] = np.linalg.cholesky(self._surface_covariance(width))
        return root

    def _surface_covariance(self, width: float) -> Array:
        """The prior covariance of the coefficients: a plane, plus a smooth (Matern 3/2) surface."""
        grid = np.meshgrid(self.lag_spline.centres, self.growth_spline.centres, indexing="ij")
        lag, unit = (axis.ravel() for axis in grid)
        growth = (unit - to_unit(self.growth.mean(), self.growth)) * np.ptp(self.growth) / 2 / width
        distance = np.sqrt(3) * np.hypot(lag[:, None] - lag, unit[:, None] - unit)
        covariance = _CURVE_SD**2 * (1 + distance) * np.exp(-distance)
        covariance += _LAG_SD**2 * np.outer(lag, lag) + _GROWTH_SD**2 * np.outer(growth, growth)
        return covariance

    def root(self, theta: Array) -> Array:
        """The map from `a` to the level, the initial value and the spline's coefficients."""
        root = self._root / math.sqrt(1 + self._noise * theta[1] ** 2)
        root[0, 0] = self._root[0, 0] / (1 - theta[0])
        return root

    def _start(self, theta: Array, level_sd: float) -> Array:
        """The constant function that best prices the assets, with wealth finite and ample."""
        delta, gamma, psi = theta
        s = self.arrays
        e = 1 - 1 / psi
        start = np.zeros(self.spec.unknowns)
        with np.errstate(all="ignore"):
            priced = s.payoffs @ (delta * np.exp(-gamma * self.growth))
            gap = np.log((priced @ s.prices) / (priced @ priced)) / (gamma - 1 / psi)
            share = min(max(1 - delta * np.exp(e * gap), (1 - delta) / 100), 0.5 / s.least_wealth)
            level = gap * delta / (1 - delta) if e == 0 else np.log((1 - delta) / share) / e
        start[0] = min(max(level / level_sd, -0.5), 0.5) if math.isfinite(level) else 0.0
        return start

    def descend(self, theta: Array, offset: Array | float = 0.0) -> tuple[Array, float]:
        """A minimum of step one's criterion and its value, from the usual start plus `offset`."""
        theta = _vector(theta)
        root = self.root(theta)
        return step_one.descend(self.arrays, theta, root, self._start(theta, root[0, 0]) + offset)

    def solve(self, theta: Array) -> Array:
        """Step one: the sieve minimum distance estimate at these preferences."""
        if not (0 < theta[0] < 1 and theta[2] > 0):
            return self.inner.start * np.nan
        a, cost = self.descend(theta)
        return a if cost < np.inf else a * np.nan

    def path(self, theta: Array, a: Array) -> Array:
        """The log ratio of continuation value to consumption, from its initial value."""
        return step_one.recursion(self.arrays, self.root(theta) @ a)[0]

    def function(self, theta: Array, a: Array, lag: Array, growth: Array) -> Array:
        """The fitted log ratio, at pairs of its last value and log consumption growth."""
        raw = self.root(theta) @ a
        rows = self.lag_spline(self.spline_lag(theta, a, lag)) @ raw[2:].reshape(self.spec.size)
        return step_one.log_ratio(self.arrays, raw[0], (rows * self._growth_basis(growth)).sum(1))

    def spline_lag(self, theta: Array, a: Array, lag: Array) -> Array:
        """What the splines in the lag take, from the log ratio."""
        if self.spec.in_levels:
            return np.exp(lag)
        return (lag - self.root(theta)[0] @ a) / self.arrays.width

    def kernel(self, theta: Array, a: Array) -> tuple[Array, Array]:
        """Each period's pricing kernel, and its surprise to the continuation value."""
        theta = _vector(theta)
        surprise = preferences.surprises(theta, self.path(theta, a), self.growth)
        return preferences.pricing_kernel(theta, surprise, self.growth), surprise

    def pricing_errors(self, theta: Array, a: Array) -> Array:
        """Step two's conditions: `M R - 1`, then the recursion's error if it is imposed."""
        M, surprise = self.kernel(theta, a)
        errors = M[:, None] * self.returns - 1
        if not self.spec.recursion:
            return errors
        return np.column_stack([errors, preferences.recursion_errors(theta, surprise)])

    def _conditional_errors(self, theta: Array, a: Array) -> Array:
        """Step one's conditions: each asset's error times each function of the instruments."""
        errors = self.kernel(theta, a)[0][:, None] * self._payoffs - self._prices
        barrier = step_one.barrier(self.arrays, _vector(theta), self.root(theta)[0] @ a)
        return np.column_stack([errors, np.full(len(errors), barrier)])

    @cached_property
    def hj_weights(self) -> Array:
        """The inverse of the second moments of the gross returns."""
        inverse = Spectrum.of(self.returns.T @ self.returns / len(self.returns)).inverse()
        return (inverse + inverse.T) / 2

    def hj_distance(self, errors: Array) -> float:
        """The Hansen-Jagannathan distance of these mean pricing errors."""
        return float(np.sqrt(np.maximum(errors @ self.hj_weights @ errors, 0)))


def delta_bounds(per_year: int) -> tuple[float, float]:
    """The discount factor's range. Utility is finite here only below one."""
    return 0.6 ** (1 / per_year), 0.999 ** (1 / per_year)


def _vector(theta: Array) -> Array:
    """A copy of the one type for which step one is compiled."""
    return np.array(theta, dtype=float)
