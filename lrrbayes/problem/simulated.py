"""Steps whose moments are simulated: the method of simulated moments, and indirect inference."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.blocks import circular_blocks
from lrrbayes.errors import EstimationError, SettingsError, require_known
from lrrbayes.problem.builder import Builder, ParameterValues, in_order, named_vector, trial_points
from lrrbayes.problem.hac import block_length
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.rows import frame_of, looks_independent, numbers_of, resample_clusters
from lrrbayes.problem.step import COVARIANCES, KERNELS, Step

STEP = "moments"
# A covariance comes from at least this many tables, which gives a standard error to within 4%.
_TABLES = 400
# It also has this many for each statistic, which keeps the bias of its inverse near 4%.
_PER_STATISTIC = 25
# The tables behind a pilot's weights, which need only the statistics' rough sizes.
_PILOT_TABLES = 30
# The share of tables whose statistics may fail and be left out. More would cut off the tails.
_MOST_FAILURES = 0.05


def simulated(
    step: Step, statistics: Callable[[Array], Array], samples: int, **changes: Any
) -> Step:
    """`step`, with `statistics(theta)` as its implied moments, and `changes` to its keywords.

    The statistics are the mean over `samples` simulated tables like the data, with the same
    random numbers at every `theta`. Their noise adds `1 / samples` to the data's covariance.
    """
    scaled = step.scaled

    def implied(theta: Array) -> Array:
        rows = np.ascontiguousarray(theta, dtype=float)
        return np.reshape([statistics(row) for row in rows], (len(rows), len(step.moments)))

    return replace(
        step,
        implied=implied,
        scaled=None if scaled is None else lambda theta: (implied(theta), scaled(theta)[1]),
        analytic=False,
        thread_safe=False,
        inflation=1 + 1 / samples,
        **changes,
    )


def table_key(pattern: Array) -> int:
    """A seed from a pattern of truth values in the data.

    Random numbers that differ between tables let the bootstrap and Monte Carlo studies show the
    simulation's noise.
    """
    return zlib.crc32(np.packbits(pattern).tobytes())


@dataclass(frozen=True, eq=False)
class SimulatedMoments(Builder):
    """Makes the step that matches `statistics` of the data to their mean in simulated tables."""

    simulate: Callable[[dict[str, float], Any, int, np.random.Generator], Any]
    statistics: Callable[[pd.DataFrame], Any]
    parameters: Sequence[Parameter]
    samples: int
    seed: int

    def remaining(self, options: Options) -> Options:
        return replace(options, covariance=None, bandwidth=None, prewhiten=None, clusters=None)

    def steps(self, data: Any, options: Options) -> list[Step]:
        run = _SimulatedStatistics(self, data)
        resample = run.resampler(options)
        count = max(_TABLES, _PER_STATISTIC * len(run.names))
        design = (resample, count) if resample else (run.blocks, _PILOT_TABLES)
        resampled = cache(partial(run.resampled_covariance, *design))
        from_model = lru_cache(maxsize=4)(partial(run.model_covariance, count))
        # `simulated` supplies the implied moments.
        bootstrapped = Step(
            STEP,
            self.parameters,
            run.names,
            run.observed,
            np.positive,
            None,
            covariance="bootstrap",
            model_covariance=lambda _: resampled() if resample else np.diag(np.diag(resampled())),
        )
        step = bootstrapped
        if resample is None:
            step = replace(step, covariance="model", model_covariance=lambda t: from_model(*t))
        # One simulated table is enough to find the valley.
        pilot = simulated(bootstrapped, partial(run.mean, 1), 1)
        return [simulated(step, partial(run.mean, self.samples), self.samples, pilot=pilot)]


class _SimulatedStatistics:
    """The statistics of one table, and of tables that are simulated or resampled like it."""

    def __init__(self, simulator: SimulatedMoments, data: Any) -> None:
        self.simulator = simulator
        self.data = data
        self.frame = frame_of(data)
        what = "what statistics returns"
        labels, self.observed = named_vector(simulator.statistics(self.frame), what)
        self.names = labels or [f"statistic {i + 1}" for i in range(len(self.observed))]
        # Neither the order of the rows nor the columns' units change this pattern.
        gaps = np.diff(np.sort(numbers_of(self.frame), axis=0), axis=0)
        self.seed = [simulator.seed, table_key(gaps[1:] > 1.0123 * gaps[:-1])]
        self.blocks: Callable[[np.random.Generator], Any] = partial(
            circular_blocks, data, block_length([np.nan_to_num(numbers_of(self.frame))], len(data))
        )

    def table(self, theta: Array, stream: int, number: int) -> Any:
        values = ParameterValues.of(self.simulator.parameters, theta)
        rng = np.random.default_rng([*self.seed, stream, number])
        return self.simulator.simulate(values, self.data, len(self.data), rng)

    def of_table(self, table: Any) -> Array:
        if table is None or np.isscalar(table):
            return np.full(len(self.names), np.nan)
        frame = table if isinstance(table, pd.DataFrame) else frame_of(table)
        if isinstance(table, np.ndarray) and frame.shape[1] == self.frame.shape[1]:
            frame.columns = self.frame.columns
        if len(frame) > 1.5 * len(self.frame) or 1.5 * len(frame) < len(self.frame):
            raise SettingsError(
                f"simulate was asked for n = {len(self.frame)} rows, and returned {len(frame)}; "
                "for more precision raise simulated_samples"
            )
        try:
            found = self.simulator.statistics(frame)
        except (KeyError, AttributeError) as error:
            if not (absent := [str(name) for name in self.frame if name not in frame]):
                raise
            raise SettingsError(
                f"statistics failed on a simulated table, which lacks the data's {absent}; "
                "simulate must return a DataFrame with every column that statistics reads"
            ) from error
        return in_order(found, self.names, "what statistics returns")

    def attempted(self, draw: Callable[[], Any]) -> Array:
        """The statistics of a table; NaN where the model, or an auxiliary estimate, fails."""
        try:
            with np.errstate(all="ignore"):
                return self.of_table(draw())
        except SettingsError:
            raise
        except (ArithmeticError, ValueError):
            return np.full(len(self.names), np.nan)

    def mean(self, samples: int, theta: Array) -> Array:
        total = np.zeros(len(self.names))
        for number in range(samples):
            total += self.attempted(partial(self.table, theta, 0, number))
            if not np.isfinite(total).all():
                break
        return total / samples

    def model_covariance(self, count: int, *theta: float) -> Array:
        draws = (partial(self.table, np.array(theta), 1, number) for number in range(count))
        return _covariance(map(self.attempted, draws), "simulated")

    def resampled_covariance(
        self, resample: Callable[[np.random.Generator], Any], count: int
    ) -> Array:
        draw = partial(resample, np.random.default_rng([*self.seed, 2]))
        return _covariance((self.attempted(draw) for _ in range(count)), "resampled")

    def first_table(self, options: Options) -> pd.DataFrame:
        """A simulated table. A function that fails everywhere raises its own error here."""
        points = trial_points(self.simulator.parameters, options)
        usable = (theta for theta in points if np.isfinite(self.mean(1, theta)).all())
        theta = next(usable, points[0])
        with np.errstate(all="ignore"):
            table = self.table(theta, 0, 0)
            finite = np.isfinite(self.of_table(table)).all()
            if finite and all(self._repeats_itself(point) for point in (theta, *points)):
                raise SettingsError(
                    "simulate gives the same statistics from different random numbers, so it "
                    "ignores its argument rng; draw from that, not from a generator that you seed"
                )
        return pd.DataFrame() if table is None or np.isscalar(table) else frame_of(table)

    def _repeats_itself(self, theta: Array) -> bool:
        others = (self.attempted(partial(self.table, theta, 0, k)) for k in range(3))
        first = next(others)
        return all(np.array_equal(first, other, equal_nan=True) for other in others)

    def resampler(self, options: Options) -> Callable[[np.random.Generator], Any] | None:
        """How the options want the data resampled; None for a covariance from the model."""
        kind, lags, clusters = (
            options.for_step(STEP, k) for k in ("covariance", "bandwidth", "clusters")
        )
        require_known("covariance", [kind or "model"], COVARIANCES)
        table = self.first_table(options)
        if kind == "model":
            return None
        if clusters is not None or kind == "clustered":
            return partial(resample_clusters, self.data, clusters)
        if lags:
            return partial(circular_blocks, self.data, int(lags) + 1)
        if kind != "iid" and lags is None:
            independent = looks_independent(self.frame)
            if kind is None and (not independent or self._is_conditional(table)):
                return None
            if kind in KERNELS or not independent:
                return self.blocks
        order = np.lexsort(numbers_of(self.frame).T)
        return partial(circular_blocks, self.frame.iloc[order], 1)

    def _is_conditional(self, table: pd.DataFrame) -> bool:
        """Whether the simulation keeps a column of the data, whose noise then cancels."""
        shared = (name for name in table.columns if name in self.frame.columns)
        return any(
            np.array_equal(table[name], self.frame[name]) and self.frame[name].nunique() > 1
            for name in shared
        )


def _covariance(draws: Iterable[Array], kind: str) -> Array:
    rows = np.array(list(draws))
    usable = np.isfinite(rows).all(axis=1)
    if 1 - usable.mean() > _MOST_FAILURES:
        raise EstimationError(
            f"the statistics were not finite in {np.sum(~usable)} of {len(rows)} {kind} "
            "tables, so their covariance is unknown; use statistics that always exist"
        )
    return np.atleast_2d(np.cov(rows[usable] - rows[usable][0], rowvar=False))
