"""The headline estimates under other samples, misfit rules, priors and feedback."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from lrrbayes.results.notation import Notation
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Summarised):
    """The result of `robustness`.

    Attributes:
        intervals: By variant, feedback and quantity: the `median`, `lower` and `upper`, and
            `holds`, whether the median is inside the baseline's interval at that feedback.
        rows: The table's rows that move a moment most: the `step`, the `moment`, and the `shift`
            in standard errors.
        warnings: Which estimates do not hold, and what could not be checked.
        level: The intervals' probability.
    """

    intervals: pd.DataFrame
    rows: pd.DataFrame
    warnings: list[str]
    level: float
    _notation: Notation = field(default_factory=Notation)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `intervals`."""
        return self.intervals.copy()

    def plot(self) -> Any:
        """Draw each variant's median and interval; returns an axes a quantity."""
        from lrrbayes.report.robustness import plot_robustness

        return plot_robustness(self)

    def summary(self, *, warnings: bool = True) -> "Table":
        """The estimates as text, with the rows that move the moments most.

        Args:
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.robustness import robustness_table

        return robustness_table(self, warnings=warnings)

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int | None = None
    ) -> str:
        """The same table in LaTeX.

        Args:
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary().to_latex(caption=caption, label=label, digits=digits)
