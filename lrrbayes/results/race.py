"""The result of a race between economies."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from lrrbayes.results.notation import Notation
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Race(Summarised):
    """The result of `race`.

    Attributes:
        table: By economy, the columns of `compare_economies`, less `probability`.
        rankings: By variant and economy: `log_marginal`, its `mc_error`, how far it is `behind`
            the first, and the `rank`.
        moments: By economy, group and moment: whether it is `targeted`; its value in the `data`
            and its median in the `model`; the `score` and `percentile` that docs/race.md defines;
            and the `verdict`, which is `fits`, `missed`, `cannot produce` or `left out`.
        estimates: By economy and parameter, the joint quasi-posterior's `median`, `lower` and
            `upper`.
        warnings: Whether all are rejected, where the ranking does not hold, and other doubts.
        level: The probability of the intervals in `estimates`.
        title: The report's heading.
        settings: The table, the seed, the sampler's settings and each economy's options.
    """

    table: pd.DataFrame
    rankings: pd.DataFrame
    moments: pd.DataFrame
    estimates: pd.DataFrame
    warnings: list[str]
    level: float
    title: str
    settings: dict[str, Any]
    _notation: Notation = field(default_factory=Notation)

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def to_dict(self) -> dict[str, Any]:
        """The four tables as lists of rows, with the `title`, `warnings` and `settings`."""
        names = ("table", "rankings", "moments", "estimates")
        tables = {name: getattr(self, name).reset_index().to_dict("records") for name in names}
        return {"title": self.title, **tables, "warnings": self.warnings, "settings": self.settings}

    def plot(self) -> Any:
        """Draw the moments that each economy misses, side by side; returns the axes."""
        from lrrbayes.report.race_figures import plot_moments

        return plot_moments(self)

    def plot_rankings(self) -> Any:
        """Draw how far each economy is behind the first, in each variant; returns the axes."""
        from lrrbayes.report.race_figures import plot_rankings

        return plot_rankings(self)

    def summary(self, *, warnings: bool = True) -> "Table":
        """The ranking as text, with what was found.

        Args:
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.race import race_table

        return race_table(self, warnings=warnings)

    def to_latex(self, *, caption: str | None = None, label: str | None = None) -> str:
        """The same table in LaTeX.

        Args:
            caption: Plain text in place of the title.
            label: The table's key for references.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary().to_latex(caption=caption, label=label)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `report.html`, `results.json`, which `load` opens, and the table as CSV and LaTeX.

        Args:
            folder: Where to write; it is made if need be.
            overwrite: Whether to replace any results that are there.
        """
        from lrrbayes.storage.races import save

        save(self, folder, overwrite=overwrite)
