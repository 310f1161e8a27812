"""Steps whose moments are simulated: the method of simulated moments, and indirect inference."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.blocks import circular_blocks
from lrrbayes.errors import EstimationError, SettingsError, require_known
from lrrbayes.problem.builder import (
    Builder,
    NoSharedCategory,
    ParameterValues,
    in_order,
    named_vector,
    trial_points,
)
from lrrbayes.problem.hac import block_length
from lrrbayes.problem.options import Options, asked_groups
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.resampling import Digest, GroupResampler
from lrrbayes.problem.rows import (
    RowGroups,
    date_groups,
    group_sums,
    in_time_order,
    kernel_dates,
    looks_independent,
)
from lrrbayes.problem.step import COVARIANCES, KERNELS, Step
from lrrbayes.problem.tables import (
    columns_with_gaps,
    copy_of,
    frame_of,
    gaps_to_copy,
    numbers_of,
    simulated_frame,
    with_gaps,
)

STEP = "moments"
# A covariance comes from at least this many tables, which gives a standard error to within 4%.
_TABLES = 400
# It also has this many for each statistic, which keeps the bias of its inverse near 4%.
_PER_STATISTIC = 25
# The tables behind a pilot's weights, which need only the statistics' rough sizes.
_PILOT_TABLES = 30
# The share of tables whose statistics may fail and be left out. More would cut off the tails.
_MOST_FAILURES = 0.05
# The trial points at which a simulator is watched for gaps of its own, which some points lack.
_GAP_TRIALS = 8
# What a user's simulator may raise where its model has no solution.
NO_SOLUTION = (ArithmeticError, ValueError)
IGNORES_RNG = (
    "simulate gives the same statistics from different random numbers, so it ignores its "
    "argument rng; draw from that, not from a generator that you seed"
)

Draw = Callable[[np.random.Generator], Any]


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

    def warnings(self, data: Any, options: Options) -> list[str]:
        notes = []
        if columns_with_gaps(frame_of(data)) and (
            gaps := _SimulatedStatistics(self, data, options).gaps
        ):
            notes.append(
                f"The table has missing values in {', '.join(map(repr, gaps))}, so the simulated "
                "tables are given the same gaps. That is right if the gaps are unrelated to the "
                "values; if they are not, let simulate make them."
            )
        unsaid = options.for_step(STEP, "clusters") is None
        unsaid &= options.for_step(STEP, "covariance") != "iid"
        dates = date_groups(data) if unsaid else None
        if dates is not None and not dates.repeat and not in_time_order(dates):
            notes.append(
                f"The dates in {dates.describe()} are out of order, so any statistic that takes "
                "lags is wrong; sort the table by date."
            )
        elif dates is not None and dates.repeat and looks_independent(frame_of(data)):
            notes.append(
                f"The dates in {dates.describe()} repeat, but are too few to resample. If rows "
                "of one date share a shock, standard errors are too small; give covariance='model'."
            )
        return notes

    def steps(self, data: Any, options: Options) -> list[Step]:
        run = _SimulatedStatistics(self, data, options)
        resample = run.resampler()
        count = max(_TABLES, _PER_STATISTIC * len(run.names))
        design = (resample, count) if resample else (run.blocks(), _PILOT_TABLES)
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

    def __init__(self, simulator: SimulatedMoments, data: Any, options: Options) -> None:
        self.simulator = simulator
        self.data = data
        self.options = options
        self.frame = frame_of(data)
        what = "what statistics returns"
        labels, self.observed = named_vector(simulator.statistics(copy_of(self.frame)), what)
        self.names = labels or [f"statistic {i + 1}" for i in range(len(self.observed))]
        # Neither the order of the rows nor the columns' units change this pattern.
        spacings = np.diff(np.sort(numbers_of(self.frame), axis=0), axis=0)
        self.seed = [simulator.seed, table_key(spacings[1:] > 1.0123 * spacings[:-1])]
        self.total = float(self.observed.sum())

    @cached_property
    def trial_points(self) -> Array:
        return trial_points(self.simulator.parameters, self.options)

    @cached_property
    def gaps(self) -> list[Any]:
        """The columns in which simulated tables are given the data's missing values."""
        if not columns_with_gaps(self.frame):
            return []
        tables: list[pd.DataFrame] = []
        for theta in self.trial_points:
            with suppress(*NO_SOLUTION), np.errstate(all="ignore"):
                table = self._simulate(theta, 0, 0)
                # A table that is all NaN says that the model has no solution.
                if table is not None and not table.isna().all().any():
                    tables.append(table)
            if len(tables) == _GAP_TRIALS:
                break
        return gaps_to_copy(tables, self.frame)

    def _simulate(self, theta: Array, stream: int, number: int) -> pd.DataFrame | None:
        values = ParameterValues.of(self.simulator.parameters, theta)
        rng = np.random.default_rng([*self.seed, stream, number])
        table = self.simulator.simulate(values, copy_of(self.data), len(self.data), rng)
        if table is None or np.isscalar(table):
            return None
        frame = simulated_frame(table, self.frame)
        if len(frame) > 1.5 * len(self.frame) or 1.5 * len(frame) < len(self.frame):
            raise SettingsError(
                f"simulate was asked for n = {len(self.frame)} rows, and returned {len(frame)}; "
                "for more precision raise simulated_samples"
            )
        return frame

    def table(self, theta: Array, stream: int, number: int) -> pd.DataFrame | None:
        """A simulated table; None where the model has no solution."""
        table = self._simulate(theta, stream, number)
        return None if table is None else with_gaps(table, self.frame, self.gaps)

    def of_table(self, table: Any) -> Array:
        if table is None:
            return np.full(len(self.names), np.nan)
        frame = table if isinstance(table, pd.DataFrame) else frame_of(table)
        try:
            found = self.simulator.statistics(frame)
        except (KeyError, AttributeError) as error:
            if not (absent := [str(name) for name in self.frame if name not in frame]):
                raise
            raise SettingsError(
                f"statistics failed on a simulated table, which lacks the data's {absent}; "
                "simulate must return a DataFrame with every column that statistics reads"
            ) from error
        return in_order(found, self.names, "what statistics returns", self.total)

    def attempted(self, draw: Callable[[], Any]) -> Array:
        """The statistics of a table; NaN where the model, or an auxiliary estimate, fails."""
        try:
            with np.errstate(all="ignore"):
                return self.of_table(draw())
        except NoSharedCategory:
            return np.full(len(self.names), np.nan)
        except SettingsError:
            raise
        except NO_SOLUTION:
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

    def resampled_covariance(self, resample: Draw, count: int) -> Array:
        draw = partial(resample, np.random.default_rng([*self.seed, 2]))
        return _covariance((self.attempted(draw) for _ in range(count)), "resampled")

    def checked_point(self) -> Array:
        """A point at which the simulator works. One that fails everywhere raises its error here."""
        points = self.trial_points
        usable = (theta for theta in points if np.isfinite(self.mean(1, theta)).all())
        theta = next(usable, points[0])
        with np.errstate(all="ignore"):
            finite = np.isfinite(self.of_table(self.table(theta, 0, 0))).all()
            if finite and all(self._repeats_itself(point) for point in (theta, *points)):
                raise SettingsError(IGNORES_RNG)
        return theta

    def _repeats_itself(self, theta: Array) -> bool:
        others = (self.attempted(partial(self.table, theta, 0, k)) for k in range(3))
        first = next(others)
        return all(np.array_equal(first, other, equal_nan=True) for other in others)

    def resampler(self) -> Draw | None:
        """How the options want the data resampled; None for a covariance from the model."""
        kind = self.options.for_step(STEP, "covariance")
        lags = self.options.for_step(STEP, "bandwidth")
        require_known("covariance", [kind or "model"], COVARIANCES)
        theta = self.checked_point()
        if kind == "model":
            return None
        draw = self._asked_resampler(kind, lags, theta)
        if isinstance(draw, GroupResampler) and draw.conflict:
            raise SettingsError(draw.conflict)
        return draw

    def _asked_resampler(self, kind: str | None, lags: float | None, theta: Array) -> Draw | None:
        length = None if lags is None else int(lags) + 1
        if (groups := asked_groups(self.options, STEP, self.data)) is not None:
            return self.blocks(length, groups) if groups.ordered else self.blocks(1, groups)
        if kind == "clustered":
            raise SettingsError("a clustered covariance needs the groups: give clusters='COLUMN'")
        if lags:
            return self.blocks(length)
        if kind != "iid" and lags is None:
            independent = looks_independent(self.frame)
            if kind is None and (not independent or self._is_conditional(theta)):
                return None
            if kind in KERNELS or not independent:
                return self.blocks()
        order = np.lexsort(numbers_of(self.frame).T)
        return partial(circular_blocks, self.frame.iloc[order], 1)

    def blocks(self, length: int | None = None, groups: RowGroups | None = None) -> Draw:
        """What resamples blocks of `groups`: by default the table's dates, or else its rows."""
        groups = groups or kernel_dates(self.data)
        if length is None:
            series = np.nan_to_num(numbers_of(self.frame))
            series = series if groups is None else group_sums(series, groups.numbers)
            length = block_length([series], len(series))
        if groups is None:
            return partial(circular_blocks, self.data, length)
        return GroupResampler.of(self.data, groups, length, self._digest)

    def _digest(self, table: Any) -> Digest:
        values = self.of_table(copy_of(table))
        return Digest(values, np.abs(values))

    def _is_conditional(self, theta: Array) -> bool:
        """Whether the simulation holds a column fixed, as a regressor, whose noise then cancels."""
        with np.errstate(all="ignore"):
            first, second = (self.table(theta, 0, number) for number in range(2))
        if first is None or second is None:
            return False
        return any(
            column.equals(other) and column.nunique() > 1
            for (_, column), (_, other) in zip(first.items(), second.items(), strict=False)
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
