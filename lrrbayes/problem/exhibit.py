"""What an economy adds to a report, as plain data that is saved with the results."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from lrrbayes.errors import require_count, require_known

if TYPE_CHECKING:
    from lrrbayes.report.table import Table
    from lrrbayes.results.notation import Notation

KINDS = (
    "table",
    "lines",
    "panels",
    "band",
    "bands",
    "points",
    "bars",
    "heatmap",
    "paths",
    "scatter",
)

CLASSICAL = "classical"
POSTERIOR = "posterior"


@dataclass(frozen=True, eq=False, repr=False)
class Exhibit:
    """A table, or the numbers behind a figure. `print` it, or display it in Jupyter.

    Attributes:
        title: The heading, and the exhibit's key in the results.
        table: The numbers. For a figure the index is the horizontal axis and its name the label;
            missing values are skipped.
        kind: `table`; `lines` (all columns on one plot); `panels` (a plot for each column);
            `band` (lines, with the columns `lower` and `upper` shaded); `bands` (such a plot for
            each first level of the columns); `points` (the first column as points, the rest as
            lines); `bars`; `heatmap`; `paths` (columns of two or three levels: any line, the
            panel, and `median`, `lower` or `upper`); or `scatter` (a point for each row, from
            columns of three levels: the panel, `predicted` or `realised`, and `value`, `lower` or
            `upper`).
        note: A caption that says how to read it.
        ylabel: The label of the vertical axis or the colour scale.
        labels: Words for the names of a table's rows, or of `paths`.
        source: In a fit, the estimate that it comes from: `classical` or `posterior`.

    Examples:
        >>> import pandas as pd
        >>> import lrrbayes as lb
        >>> exhibit = lb.Exhibit("Yields", pd.DataFrame({"model": [1.234, 2.5]}, ["1y", "5y"]))
        >>> exhibit.summary(2).to_frame().loc["1y", "model"]
        '1.2'
    """

    title: str
    table: pd.DataFrame
    kind: str = "table"
    note: str = ""
    ylabel: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    source: str = field(default="", kw_only=True)
    _notation: "Notation | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_known("exhibit kind", [self.kind], KINDS)

    def to_frame(self) -> pd.DataFrame:
        """A copy of the numbers."""
        return self.table.copy()

    def summary(self, digits: int = 3) -> "Table":
        """The numbers as text.

        Args:
            digits: Significant digits.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.table import exhibit_table

        return exhibit_table(self, digits=require_count("digits", digits, 1, 17))

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int | None = None
    ) -> str:
        """The numbers in LaTeX.

        Args:
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; three by default.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary().to_latex(caption=caption, label=label, digits=digits)

    def plot(self, *, titled: bool = True) -> Any:
        """Draw the figure.

        Args:
            titled: Whether to put the title above it.

        Returns:
            Its Matplotlib axes; an array of them if it has panels.
        """
        from lrrbayes.report.exhibits import plot_exhibit

        return plot_exhibit(self, titled=titled)

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        # One line, so that a list of exhibits reads as their table of contents.
        return f"<Exhibit {self.title!r}: {self.kind}, {len(self.table)} rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
