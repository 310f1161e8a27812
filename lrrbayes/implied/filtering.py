"""An economy's Kalman filter on a table, which may have gaps or join several frequencies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.assets import MARKET, columns_of, owner_of
from lrrbayes.data.observables import ERRORS, GROWTH, Timing
from lrrbayes.data.table import SERIES, Data
from lrrbayes.economies.base import BaseEconomy, Systems
from lrrbayes.economies.measurement import error_name
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.statespace.filter import log_densities
from lrrbayes.statespace.layout import Block, Layout, errors_of, make_layout, series_of
from lrrbayes.statespace.smoother import Smoothed, smooth
from lrrbayes.statespace.system import LinearSystem

# The return is nearly an identity in `zm` and `gd`, so it is left to check the model with.
OBSERVED = ("g", "gd", "zm", "rf")


def is_price(column: str) -> bool:
    """Whether an observed column is a return, a rate or a price ratio, and not a growth rate."""
    return owner_of(column)[1] not in GROWTH


def checked_observed(
    observed: str | Sequence[str], data: Data, assets: Sequence[str] = ()
) -> tuple[str, ...]:
    """The columns to observe, once they are known to be series that the table has."""
    names = tuple(observed.replace(",", " ").split() if isinstance(observed, str) else observed)
    require_known("observed series", names, (*SERIES, *columns_of(assets)))
    if not names or len(set(names)) < len(names):
        raise SettingsError(f"observed must list some of {', '.join(SERIES)}, each once")
    for name in names:
        if name not in data.frame or data.frame[name].isna().all():
            fault = "is empty in every row" if name in data.frame else "is not in the table"
            raise DataError(f"the series {name!r} {fault}; fill it, or leave it out of observed")
    return names


@dataclass(frozen=True, eq=False)
class TableFilter:
    """The filter of some columns of a table.

    Attributes:
        economy, data, decision_frequency: The economy, the table, and the economy's period.
        names: The columns of `theta`, of which `zeros` are fixed at zero.
        observed: The columns of the table that are observed, in the filter's order.
        known_errors: The sds of measurement errors that are not in `theta`.
        unobserved: Further columns, to be smoothed.
        ahead: Empty rows after the table's last, to be forecast.
    """

    economy: BaseEconomy
    data: Data
    decision_frequency: str
    names: tuple[str, ...]
    observed: tuple[str, ...]
    zeros: frozenset[str] = frozenset()
    known_errors: Mapping[str, float] = field(default_factory=dict)
    unobserved: tuple[str, ...] = ()
    ahead: int = 0

    @property
    def columns(self) -> tuple[str, ...]:
        """The cells of a row."""
        return self.observed + self.unobserved

    def _error_of(self, column: str, frequency: str) -> str:
        if name := self.economy.error_of(column, frequency, [*self.names, *self.known_errors]):
            return "" if self.known_errors.get(name, name not in self.zeros) == 0 else name
        # A known error may share its name with one of the economy's own parameters.
        return ERRORS[column] if self.known_errors.get(ERRORS.get(column, "")) else ""

    @cached_property
    def _blocks(self) -> list[Block]:
        blocks = []
        for part in self.data.parts or [self.data]:
            timing = Timing.of(part, self.decision_frequency)
            observables = [
                timing.observable(column)._replace(error=self._error_of(column, part.frequency))
                for column in self.columns
            ]
            values = part.frame.reindex(columns=self.columns).to_numpy(float, copy=True)
            values[:, len(self.observed) :] = np.nan
            blocks.append(Block(values, observables))
        future = np.full((self.ahead, len(self.columns)), np.nan)
        blocks[-1] = blocks[-1]._replace(values=np.vstack([blocks[-1].values, future]))
        return blocks

    @cached_property
    def series(self) -> tuple[str, ...]:
        """Those of `systems`."""
        return series_of(self._blocks)

    @cached_property
    def systems(self) -> Systems:
        """*Batched.* The economy's linear systems."""
        if (systems := self.economy.linear_systems(self.names, self.series, self.zeros)) is None:
            raise SettingsError(
                f"the economy {self.economy.name!r} is not a linear system, so it has no Kalman "
                "filter; estimate it from moments, with macro_moments='bands'"
            )
        return systems

    @property
    def states(self) -> tuple[str, ...]:
        """The states that the columns depend on, where the `zeros` are zero."""
        return self.economy.linear_states(self.names, self.series, self.zeros)

    @cached_property
    def _layouts(self) -> dict[int, Layout]:
        return {}

    def layout(self, system: LinearSystem) -> Layout:
        """That for the states of `system`."""
        n = system.F.shape[1]
        if n not in self._layouts:
            every_cell = bool(self.unobserved or self.ahead)
            self._layouts[n] = make_layout(self._blocks, n, every_cell=every_cell)
        return self._layouts[n]

    @cached_property
    def _errors(self) -> tuple[str, ...]:
        return tuple(errors_of(self._blocks).values())

    def error_sds(self, theta: Array) -> Array:
        """*Batched.* Those of the layout's errors."""
        sds = np.empty((len(theta), len(self._errors)), theta.dtype)
        for i, name in enumerate(self._errors):
            known = self.known_errors.get(name)
            sds[:, i] = theta[:, self.names.index(name)] if known is None else known
        return sds

    def log_densities(self, theta: Array) -> Array:
        """*Batched.* Each row's log density given the earlier rows."""
        theta = np.asarray(theta, np.result_type(theta, float))
        system = self.systems(theta)
        return log_densities(system, self.error_sds(theta), self.layout(system))

    def smooth(self, p: Array) -> Smoothed:
        """The `columns` and then the `states` at one parameter vector, given the whole table."""
        system = self.systems(p[None])
        if (smoothed := smooth(system, self.error_sds(p[None]), self.layout(system))) is None:
            raise SettingsError(self.why_no_density())
        constants = [[x.constant for x in block.observables] for block in self._blocks]
        rows = [len(block.values) for block in self._blocks]
        smoothed.means[:, : len(self.columns)] += np.repeat(constants, rows, axis=0)
        return smoothed

    def why_no_density(self) -> str:
        """The message for parameters at which the table has no density."""
        if not any(map(is_price, self.observed)):
            return "growth has no density at these values; gd needs a shock of its own"
        return (
            "the table has no density at these values, as the model fixes one observed series "
            "exactly given the others; give it a measurement error, or leave it out of observed"
        )

    def require_enough_errors(self) -> None:
        """Refuse more prices without error than there are states, which have no joint density."""
        _ = self.systems  # An economy that has none is refused first.
        for part, block in zip(self.data.parts or [self.data], self._blocks, strict=True):
            cells = zip(self.columns, block.observables, block.values.T, strict=True)
            seen = {name: x for name, x, values in cells if not np.isnan(values).all()}
            exact = [name for name, x in seen.items() if is_price(name) and not x.error]
            if len(exact) > len(self.states):
                states = f"{len(self.states)} ({', '.join(self.states) or 'none'})"
                ratios = (x for x in exact if owner_of(x)[0] != MARKET)
                errors = [error_name(column) for column in ("zm", "rf", *ratios)]
                raise SettingsError(
                    f"more prices are exact in the {part.frequency} rows ({', '.join(exact)}) than "
                    f"there are states, {states}; give {' and '.join(errors)} values above zero, "
                    "or observe fewer prices"
                )
            for asset in (MARKET, *self.economy.assets):
                rm, gd, zm = columns_of([asset])
                if {rm, zm} <= set(exact) and gd in seen and not seen[gd].error:
                    raise SettingsError(
                        f"{rm} follows from an exact {zm} and {gd}, so the three have no joint "
                        f"density; give {error_name(zm)} a value above zero, or leave {rm} out of "
                        "observed"
                    )


def filter_at(
    economy: BaseEconomy,
    values: Mapping[str, float],
    data: Data,
    decision_frequency: str,
    observed: str | Sequence[str],
) -> tuple[TableFilter, Array]:
    """The checked filter for one set of parameters, and their vector."""
    zeros = frozenset(name for name, value in values.items() if value == 0)
    columns = checked_observed(observed, data, economy.assets)
    table_filter = TableFilter(economy, data, decision_frequency, tuple(values), columns, zeros)
    table_filter.require_enough_errors()
    return table_filter, np.array(list(values.values()), dtype=float)
