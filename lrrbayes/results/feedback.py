"""The quasi-posterior at each degree of feedback, as plain tables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from lrrbayes.problem import Exhibit
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table

FIGURE = "From the cut to the joint posterior"
TABLE = "The feedback path"
MODES = "The modes along the feedback path"
READING = (
    "At a feedback of 0 the first step's parameters come from its own moments alone (the cut); at "
    "1 the later steps' moments count in full (the joint posterior)."
)


@dataclass(frozen=True, eq=False, repr=False)
class FeedbackPath(Summarised):
    """The result of `feedback_path`.

    Attributes:
        intervals: By feedback and parameter: the `median`, `lower` and `upper`.
        conflict: By feedback: `conflict`, the distance of the first step's mean from the cut's in
            the cut's standard deviations; each step's mean `criterion`; and the worst `r_hat`.
        warnings: What to distrust.
        level: The intervals' probability.
        modes: By feedback, mode and parameter: the mode's `mass`, `median`, `lower` and `upper`.
        derived: As `intervals`, for half-lives and the other derived quantities.
    """

    intervals: pd.DataFrame
    conflict: pd.DataFrame
    warnings: list[str]
    level: float
    modes: pd.DataFrame | None = None
    derived: pd.DataFrame | None = None

    @property
    def _several_modes(self) -> pd.DataFrame:
        """The rows of `modes` at the feedbacks that have more than one."""
        return pd.DataFrame() if self.modes is None else self.modes[self.modes["mass"] < 1]

    def to_frame(self) -> pd.DataFrame:
        """`intervals`, with each feedback's `conflict` beside them."""
        return self.intervals.join(self.conflict["conflict"])

    def exhibits(self) -> list[Exhibit]:
        """The figure and the table, as a report shows them."""
        from lrrbayes.report.summaries import feedback_modes_table, feedback_table

        table = feedback_table(self, warnings=False)
        names = self.intervals.index.unique("parameter")
        bands = {name: self.intervals.xs(name, level=1) for name in names}
        shown = f"Medians and equal-tailed {100 * self.level:g}% intervals."
        exhibits = [Exhibit(TABLE, table.cells, note=table.notes[-1])]
        if len(several := self._several_modes):
            shown += " Where there are several modes, a ring marks each, and its area is its mass."
            for name in names:
                own = several.xs(name, level="parameter").rename(columns={"median": "mode"})
                wide = own[["mode", "mass"]].unstack("mode")
                bands[name] = bands[name].join(wide.set_axis([f"{a} {b}" for a, b in wide], axis=1))
            table = feedback_modes_table(self)
            exhibits.append(Exhibit(MODES, table.cells, note=table.notes[-1]))
        return [Exhibit(FIGURE, pd.concat(bands, axis=1), "bands", f"{shown} {READING}"), *exhibits]

    def plot(self) -> Any:
        """Draw each parameter against the feedback; returns an axes a parameter."""
        return self.exhibits()[0].plot()

    def summary(self, *, warnings: bool = True) -> "Table":
        """The path as text.

        Args:
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.summaries import feedback_table

        return feedback_table(self, warnings=warnings)

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int | None = None
    ) -> str:
        """The path in LaTeX.

        Args:
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary().to_latex(caption=caption, label=label, digits=digits)
