"""The sieve on one sample: step one's estimate of the function, and step two's pricing errors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.data.table import Data
from lrrbayes.economies.sieve import kernels, preferences
from lrrbayes.economies.sieve.basis import Spline, basis_size, instrument_basis, to_unit
from lrrbayes.economies.sieve.sample import Columns
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.problem.profiled import InnerStep

MAX_CELLS = 20_000_000

# The penalty is a Gaussian prior. Its weight is the value that noise alone gives step one's
# criterion, for a kernel whose yearly standard deviation is about the market's Sharpe ratio, plus
# the variance of `gamma` times growth, raised by a factor for news about later growth.
_KERNEL_SD, _PERSISTENCE = 0.5, 2.0
# In longer samples it fades faster than that noise, so that its bias stays below sampling error.
_FADING_YEARS = 100
# Its standard deviations: the yearly growth rate that the level capitalises; the slopes of `w` in
# its lag and in growth; and the initial value and the curved part, as shares of the lag's support.
_LEVEL_SD, _LAG_SD, _GROWTH_SD, _INITIAL_SD, _CURVE_SD = 1.0, 0.5, 3.0, 0.3, 0.1


@dataclass(frozen=True)
class Design:
    """The method's options, with the columns resolved; see `sieve`."""

    columns: Columns
    size: tuple[int, int]
    order: int
    span: float
    basis: str
    degree: int
    penalty: float
    recursion: bool

    @property
    def unknowns(self) -> int:
        """How many numbers step one estimates: the level, the initial value and the spline."""
        return 2 + self.size[0] * self.size[1]

    def check(self, n: int) -> None:
        """Refuse a design that `n` periods cannot support, or that is too large."""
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


class Model:
    """A design applied to a table. `theta` is `(delta, gamma, psi)`; `a` is step one's estimate."""

    def __init__(self, design: Design, data: Data) -> None:
        self.design, self.data = design, design.columns.aligned(data)
        design.check(len(self.data))
        growth, self.returns, instruments = design.columns.arrays(self.data)
        self.growth = np.array(growth)
        self.lag_spline, self.growth_spline = (Spline.of(k, design.order) for k in design.size)
        n, per_year, count = len(self.growth), data.periods_per_year, self.returns.shape[1]
        basis = instrument_basis(instruments, design.basis, design.degree) / np.sqrt(count)
        self._payoffs = (self.returns[:, :, None] * basis[:, None, :]).reshape(n, -1)
        self._prices = np.tile(basis, count)
        width = design.span * np.sqrt(per_year) * self.growth.std()
        fading = min(1.0, _FADING_YEARS * per_year / n)
        self.arrays = kernels.Arrays(
            self.growth,
            self.growth_spline(to_unit(self.growth, self.growth)),
            self.lag_spline.origins,
            self.lag_spline.pieces,
            width,
            max(2.0, float(per_year)),
            np.ascontiguousarray(self._payoffs.T) / n,
            self._prices.mean(axis=0),
            design.penalty * fading * basis.shape[1] * _KERNEL_SD**2 / per_year / n,
        )
        self._root = self._prior_root(width)
        self._noise = _PERSISTENCE * self.growth.var() * per_year / _KERNEL_SD**2
        start = np.zeros(design.unknowns)
        self.inner = InnerStep(self._conditional_errors, start, self.arrays.penalty, self.solve)

    def _prior_root(self, width: float) -> Array:
        """The Cholesky factor of the prior: a plane, plus a smooth (Matern 3/2) surface."""
        grid = np.meshgrid(self.lag_spline.centres, self.growth_spline.centres, indexing="ij")
        lag, unit = (axis.ravel() for axis in grid)
        growth = (unit - to_unit(self.growth.mean(), self.growth)) * np.ptp(self.growth) / 2 / width
        distance = np.sqrt(3) * np.hypot(lag[:, None] - lag, unit[:, None] - unit)
        covariance = _CURVE_SD**2 * (1 + distance) * np.exp(-distance)
        covariance += _LAG_SD**2 * np.outer(lag, lag) + _GROWTH_SD**2 * np.outer(growth, growth)
        root = np.zeros((self.design.unknowns,) * 2)
        root[0, 0], root[1, 1] = _LEVEL_SD / self.data.periods_per_year, _INITIAL_SD
        root[2:, 2:] = np.linalg.cholesky(covariance)
        return root

    def root(self, theta: Array) -> Array:
        """The map from `a` to the level, the initial value and the spline's coefficients."""
        root = self._root / math.sqrt(1 + self._noise * theta[1] ** 2)
        root[0, 0] = self._root[0, 0] / (1 - theta[0])
        return root

    def _start(self, theta: Array, level_sd: float) -> Array:
        """The constant function that best prices the assets, with wealth finite and ample."""
        delta, gamma, psi = theta
        s, e, start = self.arrays, 1 - 1 / psi, np.zeros(self.design.unknowns)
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
        return kernels.descend(self.arrays, theta, root, self._start(theta, root[0, 0]) + offset)

    def solve(self, theta: Array) -> Array:
        """Step one: the sieve minimum distance estimate at these preferences."""
        if not (0 < theta[0] < 1 and theta[2] > 0):
            return self.inner.start * np.nan
        a, cost = self.descend(theta)
        return a if cost < np.inf else a * np.nan

    def path(self, theta: Array, a: Array) -> Array:
        """The log ratio of continuation value to consumption, from its initial value."""
        return kernels.recursion(self.arrays, self.root(theta) @ a)[0]

    def function(self, theta: Array, a: Array, lag: Array, growth: Array) -> Array:
        """The fitted log ratio, at pairs of its last value and log consumption growth."""
        raw, width = self.root(theta) @ a, self.arrays.width
        rows = self.lag_spline((lag - raw[0]) / width) @ raw[2:].reshape(self.design.size)
        return raw[0] + width * (rows * self.growth_spline(to_unit(growth, self.growth))).sum(1)

    def kernel(self, theta: Array, a: Array) -> tuple[Array, Array]:
        """Each period's pricing kernel, and its surprise to the continuation value."""
        theta = _vector(theta)
        surprise = preferences.surprises(theta, self.path(theta, a), self.growth)
        return preferences.pricing_kernel(theta, surprise, self.growth), surprise

    def pricing_errors(self, theta: Array, a: Array) -> Array:
        """Step two's conditions: `M R - 1`, then the recursion's error if it is imposed."""
        M, surprise = self.kernel(theta, a)
        errors = M[:, None] * self.returns - 1
        if not self.design.recursion:
            return errors
        return np.column_stack([errors, preferences.recursion_errors(theta, surprise)])

    def _conditional_errors(self, theta: Array, a: Array) -> Array:
        """Step one's conditions: each asset's error times each function of the instruments."""
        errors = self.kernel(theta, a)[0][:, None] * self._payoffs - self._prices
        barrier = kernels.barrier(self.arrays, _vector(theta), self.root(theta)[0] @ a)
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
    """A copy of the one type for which the kernels are compiled."""
    return np.array(theta, dtype=float)
