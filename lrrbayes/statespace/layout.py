"""A table as the Kalman filter sees it.

Time runs in rows of the table. A row's *vector* is its cells, the economy's states at its end, and
the *cumulators*: the parts of later cells that the periods so far have already settled. Each
element is a weighted sum of the series in the row's own periods, plus one element of the last
row's vector. The weights follow from the columns' `Observable`s.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Observable


class Block(NamedTuple):
    """Consecutive rows of one frequency: (row, column) values, and each column's observable."""

    values: Array
    observables: Sequence[Observable]


class Layout(NamedTuple):
    """The filter's input. Rows whose vectors are built alike share a *form*.

    Attributes:
        cells: (row, column), less each column's constant; NaN where there is nothing to observe.
            Empty rows come before the table's, and fill its first cumulators.
        lead: The number of those rows.
        forms: Each row's form.
        repeats: Whether a row has the form and the gaps of the row before.
        sizes, periods: By form, the length of the vector and the decision periods in the row.
        weights: (form, element, period, series).
        errors: (form, element, error), the loadings on the row's standard normal errors.
        sources: (form, element), the element of the last vector that it continues. Where there is
            none it is the longest vector's length. Unsigned, which spares checks of the index.
    """

    cells: Array
    lead: int
    forms: Array
    repeats: Array
    sizes: Array
    periods: Array
    weights: Array
    errors: Array
    sources: Array


def series_of(blocks: Sequence[Block]) -> tuple[str, ...]:
    """The decision-period series behind the blocks, in the order of `Layout.weights`."""
    filters = (observable.filters() for block in blocks for observable in block.observables)
    return tuple(dict.fromkeys(name for names in filters for name in names))


def errors_of(blocks: Sequence[Block]) -> dict[tuple[int, int], str]:
    """The measurement errors' parameters by block and column, in the order of `Layout.errors`."""
    return {
        (b, column): observable.error
        for b, block in enumerate(blocks)
        for column, observable in enumerate(block.observables)
        if observable.error
    }


class _Form(NamedTuple):
    weights: Array
    errors: Array
    sources: list[int | None]


class _Forms:
    """Builds the form of a row from the blocks and gaps of that row and of those after it."""

    def __init__(self, blocks: Sequence[Block], states: int) -> None:
        self.observables = [block.observables for block in blocks]
        self.filters = [[x.filters() for x in block.observables] for block in blocks]
        self.periods = [block.observables[0].periods for block in blocks]
        self.series = series_of(blocks)
        self.errors = list(errors_of(blocks))
        self.columns = len(blocks[0].observables)
        self.states = states

    def reach(self, block: int, column: int) -> int:
        """How many periods a cell spans, back from its row's end. An error spans whole rows."""
        observable = self.observables[block][column]
        longest = max(len(weights) for weights in self.filters[block][column].values())
        earlier_errors = len(observable.aggregation.errors) - 1 if observable.error else 0
        return max(longest, earlier_errors * observable.periods + 1)

    @property
    def lookahead(self) -> int:
        """The most rows by which a cumulator can precede its cell."""
        blocks = range(len(self.periods))
        beyond = (self.reach(b, c) - self.periods[b] for b in blocks for c in range(self.columns))
        return -(-max(0, *beyond) // min(self.periods))

    def _open_cells(self, blocks: Array, wanted: Array) -> list[tuple[int, int]]:
        """The (row, column) of each wanted cell in these rows that reaches back before them."""
        ends = np.cumsum([self.periods[block] for block in blocks])
        return [
            (row, column)
            for column in range(self.columns)
            for row, block in enumerate(blocks)
            if wanted[row, column] and self.reach(block, column) > ends[row]
        ]

    def of(self, blocks: Array, wanted: Array) -> _Form:
        """The form of the first of these rows, given each one's block and wanted cells."""
        periods = self.periods[blocks[0]]
        before = self._open_cells(blocks, wanted)
        after = [(row + 1, column) for row, column in self._open_cells(blocks[1:], wanted[1:])]
        own = [(0, column) for column in range(self.columns)]
        elements = [*own, *[None] * self.states, *after]
        weights = np.zeros((len(elements), periods, len(self.series)))
        errors = np.zeros((len(elements), len(self.errors)))
        sources: list[int | None] = [None] * len(elements)
        for i, cell in enumerate(elements):
            if cell is None:
                continue
            row, column = cell
            later = sum(self.periods[block] for block in blocks[1 : row + 1])
            for name, taps in self.filters[blocks[row]][column].items():
                inside = taps[later : later + periods]
                weights[i, periods - len(inside) :, self.series.index(name)] = inside[::-1]
            observable = self.observables[blocks[row]][column]
            if observable.error and row < len(observable.aggregation.errors):
                error = self.errors.index((blocks[row], column))
                errors[i, error] = observable.aggregation.errors[row]
            if cell in before:
                sources[i] = self.columns + self.states + before.index(cell)
        return _Form(weights, errors, sources)


def make_layout(blocks: Sequence[Block], states: int, *, every_cell: bool = False) -> Layout:
    """The layout of consecutive blocks, for an economy with this many states.

    A cell that is empty gets no cumulator, unless `every_cell` is to be smoothed.
    """
    maker = _Forms(blocks, states)
    lead = maker.lookahead
    parts = [block.values - [x.constant for x in block.observables] for block in blocks]
    cells = np.vstack([np.full((lead, maker.columns), np.nan), *parts])
    present = ~np.isnan(cells)
    # Rows outside the table are taken to be whole, so a table without gaps has a single form.
    block_of = np.repeat(np.arange(len(blocks)), [len(part) for part in parts])
    block_of = np.pad(block_of, lead, mode="edge")
    wanted = np.pad(present[lead:] | every_cell, ((lead, lead), (0, 0)), constant_values=True)
    kinds = _numbered(np.column_stack([block_of, wanted]))[1]
    first_rows, forms = _numbered(np.lib.stride_tricks.sliding_window_view(kinds, lead + 1))
    made = [maker.of(block_of[t : t + lead + 1], wanted[t : t + lead + 1]) for t in first_rows]

    sizes = np.array([len(form.sources) for form in made])
    periods = np.array([form.weights.shape[1] for form in made])
    weights = np.zeros((len(made), sizes.max(), periods.max(), len(maker.series)))
    errors = np.zeros((len(made), sizes.max(), len(maker.errors)))
    sources = np.full((len(made), sizes.max()), sizes.max(), np.uintp)
    for f, form in enumerate(made):
        weights[f, : sizes[f], : periods[f]] = form.weights
        errors[f, : sizes[f]] = form.errors
        for i, source in enumerate(form.sources):
            if source is not None:
                sources[f, i] = source
    repeats = np.r_[False, (forms[1:] == forms[:-1]) & (present[1:] == present[:-1]).all(axis=1)]
    return Layout(cells, lead, forms, repeats, sizes, periods, weights, errors, sources)


def _numbered(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first stands, and each row's number among the distinct ones."""
    changes = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    _, first, numbers = np.unique(rows[changes], axis=0, return_index=True, return_inverse=True)
    return changes[first], np.repeat(numbers.ravel(), np.diff(np.r_[changes, len(rows)]))
