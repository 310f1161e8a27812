"""The quasi-posterior at each degree of feedback, as plain tables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from lrrbayes.problem import Exhibit

if TYPE_CHECKING:
    from lrrbayes.report.table import Table

_READING = (
    "At a feedback of 0 the first step's parameters come from its own moments alone (the cut); at "
    "1 the later steps' moments count in full (the joint posterior)."
)
_CONFLICT = (
    "Conflict is how far the first step's parameters have moved from the cut, in its standard "
    "deviations; beyond about 3, the steps' moments ask for different values. A criterion is minus "
    "twice that step's mean potential: the first step's rises by what it gives up."
)


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackPath:
    """The result of `feedback_path`.

    Attributes:
        intervals: By feedback and parameter: the `median`, `lower` and `upper`.
        conflict: By feedback: `conflict`, the distance of the first step's mean from the cut's in
            the cut's standard deviations; each step's mean `criterion`; and the worst `r_hat`.
        warnings: What to distrust.
        level: The intervals' probability.
    """

    intervals: pd.DataFrame
    conflict: pd.DataFrame
    warnings: list[str]
    level: float

    def to_frame(self) -> pd.DataFrame:
        """`intervals`, with each feedback's `conflict` beside them."""
        return self.intervals.join(self.conflict["conflict"])

    def _cells(self) -> pd.DataFrame:
        from lrrbayes.report.numbers import digits_for, interval, number

        cells: dict[str, dict[str, str]] = {}
        for (feedback, name), (median, lower, upper) in self.intervals.iterrows():
            digits = digits_for(median, [upper - lower]) - 1
            text = f"{number(median, digits)} {interval(lower, upper, digits)}"
            cells.setdefault(name, {})[f"feedback {feedback:g}"] = text
        for name, values in self.conflict.items():
            style = "{:.2f}" if name == "r_hat" else "{:.1f}"
            cells[name] = {f"feedback {at:g}": style.format(x) for at, x in values.items()}
        return pd.DataFrame(cells).T

    def exhibits(self) -> list[Exhibit]:
        """The figure and the table, as a report shows them."""
        names = self.intervals.index.unique("parameter")
        wide = pd.concat({k: self.intervals.xs(k, level=1) for k in names}, axis=1)
        shown = f"Medians and equal-tailed {100 * self.level:g}% intervals."
        return [
            Exhibit("From the cut to the joint posterior", wide, "bands", f"{shown} {_READING}"),
            Exhibit("The feedback path", self._cells(), note=f"{shown} {_CONFLICT}"),
        ]

    def plot(self) -> Any:
        """Draw each parameter against the feedback; returns an axes a parameter."""
        return self.exhibits()[0].plot()

    def summary(self, *, warnings: bool = True) -> "Table":
        """The path as a table for the terminal, Jupyter or LaTeX."""
        from lrrbayes.report.table import Table

        table = self.exhibits()[1]
        notes = [f"{_READING} {table.note}"]
        return Table(table.title, table.table, notes, self.warnings if warnings else [])

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """A LaTeX table of the path; see `Table.to_latex`."""
        return self.summary().to_latex(caption=caption, label=label)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
