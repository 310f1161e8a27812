"""Simulated tables of any economy: its histories, aggregated and measured with error."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import Columns, Timing
from lrrbayes.economies.base import BaseEconomy, Equilibrium, History
from lrrbayes.economies.measurement import measured_columns
from lrrbayes.errors import require_seed

# A longer history would take over a gigabyte.
MAX_DECISION_PERIODS = 20_000_000
# Periods that are simulated and dropped, which lets the sums and any floor settle. They make a
# whole number of rows at every frequency.
BURN_IN = 120
# A floor that binds more often than this moves the moments visibly.
_OFTEN = 0.01


class TableShocks(NamedTuple):
    """The random numbers of a table: its economy's, and standard normal errors by column."""

    economy: Any
    errors: dict[str, Array]


class SimulatedTable(NamedTuple):
    """A table's columns by name, and the history of its rows' periods."""

    columns: dict[str, Array]
    history: History


def generator_of(seed: Any) -> np.random.Generator:
    """The generator that `seed` is, or seeds."""
    is_one = isinstance(seed, np.random.Generator)
    return seed if is_one else np.random.default_rng(require_seed(seed))


def error_sds(equilibrium: Equilibrium, frequency: str) -> dict[str, float]:
    """By column, the sds of the measurement errors that the parameters give it."""
    values = equilibrium.values
    economy = equilibrium.economy
    names = {x: economy.error_of(x, frequency, values) for x in measured_columns(economy.assets)}
    return {column: values[name] for column, name in names.items() if values.get(name)}


def draw_shocks(
    economy: BaseEconomy,
    rows: int,
    timing: Timing,
    rng: np.random.Generator,
    measured: Iterable[str],
) -> TableShocks:
    """Those of `rows` rows, with errors for the `measured` columns."""
    shocks = economy.draw_shocks(rng, BURN_IN + rows * timing.per_row)
    return TableShocks(shocks, draw_errors(rows, timing, rng, measured))


def draw_errors(
    rows: int, timing: Timing, rng: np.random.Generator, measured: Iterable[str]
) -> dict[str, Array]:
    """What a measurement error with an sd of one adds to each of the `measured` columns."""
    errors = {}
    for column in measured:
        weights = timing.observable(column).aggregation.errors
        draws = rng.standard_normal(rows + len(weights) - 1)
        errors[column] = np.convolve(draws, weights, "valid")
    return errors


def settled_shocks(
    equilibrium: Equilibrium, rows: int, timing: Timing, rng: np.random.Generator
) -> TableShocks:
    """Those of a table whose last `rows` rows come after the equilibrium's `run_in`."""
    rows += equilibrium.run_in // timing.per_row
    measured = error_sds(equilibrium, timing.frequency)
    return draw_shocks(equilibrium.economy, rows, timing, rng, measured)


def simulate_table(
    equilibrium: Equilibrium, shocks: TableShocks, rows: int, timing: Timing
) -> SimulatedTable:
    """The last `rows` rows of the table that `shocks` give."""
    history = equilibrium.simulate(shocks.economy)
    columns = observe(equilibrium, history.series, shocks.errors, rows, timing)
    return SimulatedTable(columns, history.after(len(history.series["g"]) - rows * timing.per_row))


def observe(
    equilibrium: Equilibrium, series: Columns, errors: Columns, rows: int, timing: Timing
) -> dict[str, Array]:
    """The last `rows` rows that a history's `series` make, with the errors of `draw_errors`."""
    columns = {name: timing.observable(name).aggregate(series)[-rows:] for name in series}
    for name, sd in error_sds(equilibrium, timing.frequency).items():
        if name in columns:
            columns[name] = columns[name] + sd * errors[name][-rows:]
    return columns


def floor_warning(share: float) -> list[str]:
    """A warning if a variance's floor binds often enough to change the model."""
    text = (
        f"The variance is floored at zero in {share:.1%} of periods. The solution ignores the "
        "floor, so simulated and exact moments differ; lower sigma_w or nu."
    )
    return [tagged("variance floor", text)] if share > _OFTEN else []
