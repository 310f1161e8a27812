"""The tables that replications estimate: simulated from the model, or resampled from the data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.blocks import circular_blocks
from lrrbayes.errors import SettingsError
from lrrbayes.problem import Problem, Step
from lrrbayes.problem.hac import block_length
from lrrbayes.problem.options import asked_groups
from lrrbayes.problem.resampling import Digest, GroupResampler
from lrrbayes.problem.rows import RowGroups, group_sums, kernel_dates, looks_independent
from lrrbayes.problem.step import has_lags, uses_rows
from lrrbayes.problem.tables import copy_of, gaps_to_copy, numbers_of, simulated_frame, with_gaps
from lrrbayes.replication.identity import step_series

Draw = Callable[[np.random.Generator], Any]


def simulated_table(
    problem: Problem, values: Mapping[str, float], n: int, rng: np.random.Generator
) -> Any:
    """`n` rows from the model at `values`, with the data's column names, gaps and clusters."""
    assert problem.simulate is not None
    data = problem.data
    table = problem.simulate(values, copy_of(data), n, rng)
    tabular = isinstance(table, pd.DataFrame | pd.Series | np.ndarray | Mapping)
    if not (isinstance(data, pd.DataFrame) and tabular and len(data)):
        return table
    frame = simulated_frame(table, data)
    if n == len(data):
        frame = with_gaps(frame, data, gaps_to_copy([frame], data))
    clusters = clusters_of(problem)
    if clusters is None or (field := clusters.fields[0]).name in (*frame, *frame.index.names):
        return frame
    if len(frame) != len(data):
        raise SettingsError(
            f"simulate must return the column of clusters, {field.name!r}, as its table has "
            f"{len(frame)} rows and the data {len(data)}"
        )
    if field.in_index:
        return frame.set_axis(data.index)
    frame = copy_of(frame)
    frame.insert(min(field.position, frame.shape[1]), field.name, field.labels(data).array)
    return frame


def parametric_draw(problem: Problem, values: Mapping[str, float]) -> Draw:
    """A function that draws a table from the model at `values`.

    If `problem.simulate` has a method `replicate(values, data, rng)`, that is used. It adds what
    the data have and the estimated model leaves out, such as stochastic volatility.
    """
    assert problem.simulate is not None
    if hasattr(problem.simulate, "replicate"):
        return partial(problem.simulate.replicate, values, problem.data)
    return partial(simulated_table, problem, values, len(problem.data))


def clusters_of(problem: Problem) -> RowGroups | None:
    """The table's clusters, if the options give any step some."""
    asked = (asked_groups(problem.options, step.name, problem.data) for step in problem.steps)
    return next((groups for groups in asked if groups is not None), None)


def periods_of(problem: Problem) -> RowGroups | None:
    """The dates that blocks are made of; None if they are made of the rows as they stand."""
    if (clusters := clusters_of(problem)) is not None:
        return clusters if clusters.ordered else None
    serial = (
        not _is_declared_independent(problem, step)
        if step.contributions is None
        else has_lags(step)
        for step in problem.steps
    )
    return kernel_dates(problem.data) if any(serial) else None


def cluster_draw(problem: Problem, values: Mapping[str, float]) -> Draw:
    """A function that resamples whole clusters."""
    clusters = clusters_of(problem)
    assert clusters is not None
    return GroupResampler.of(problem.data, clusters, 1, partial(_digest, problem, values))


def block_draw(
    problem: Problem, values: Mapping[str, float], length: int | None
) -> tuple[Draw, int | None]:
    """A function that resamples blocks, and their length, unless the problem has its own way."""
    if problem.resample is not None:
        return partial(_own_resample, problem.resample, problem.data), None
    length = int(length or automatic_block_length(problem, values))
    if (periods := periods_of(problem)) is None:
        return partial(circular_blocks, problem.data, length), length
    digest = partial(_digest, problem, values)
    return GroupResampler.of(problem.data, periods, length, digest), length


def _own_resample(resample: Callable[..., Any], data: Any, rng: np.random.Generator) -> Any:
    return resample(copy_of(data), rng)


def _digest(problem: Problem, values: Mapping[str, float], table: Any) -> Digest:
    """What the problem's functions make of `table`: its rows' means and root mean squares."""
    found = []
    sizes = []
    rows = 0
    for step, _, series in step_series(problem.with_data(table), values):
        if len(series):
            size = np.sqrt((series**2).mean(axis=0))
            found += [series.mean(axis=0), size]
            sizes += [size, size]
            rows += len(series)
        else:
            found.append(step.observed)
            sizes.append(np.abs(step.observed))
    return Digest(np.concatenate(found), np.concatenate(sizes), rows)


def _is_declared_independent(problem: Problem, step: Step) -> bool:
    asked = (problem.options.for_step(step.name, key) for key in ("covariance", "bandwidth"))
    return any(option in ("iid", 0) for option in asked)


def automatic_block_length(problem: Problem, values: Mapping[str, float]) -> int:
    """One if every step takes the rows as independent; else from the contributions' persistence.

    Moments that lose rows use lags, which single rows would break.
    """
    n = len(problem.data)
    found = step_series(problem, values)

    def independent(step: Step, series: Array) -> bool:
        if step.contributions is None:
            chosen = step.covariance == "bootstrap" and looks_independent(problem.frame)
            return chosen or _is_declared_independent(problem, step)
        unlagged = step.covariance == "iid" or (step.bandwidth == 0 and not step.prewhiten)
        return unlagged and uses_rows(step) and len(series) >= n

    if all(independent(step, series) for step, _, series in found):
        return 1
    periods = periods_of(problem)

    def by_period(step: Step, series: Array) -> Array:
        labels = step.clusters
        if not len(series):
            series = np.nan_to_num(numbers_of(problem.frame))
            labels = None if periods is None else periods.numbers
        if periods is None or labels is None:
            return series
        return group_sums(series - series.mean(axis=0), labels)

    summed = (by_period(step, series) for step, _, series in found)
    return block_length(summed, n if periods is None else periods.size)
