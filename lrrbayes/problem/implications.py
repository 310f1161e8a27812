"""What a model's own tables are made from, a fit or its bootstrap, and how they are returned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from lrrbayes.errors import require_known
from lrrbayes.problem.exhibit import Exhibit


class FittedModel(NamedTuple):
    """The argument of `Problem.implications`.

    Attributes:
        data: The table.
        values: The estimate of every parameter, fixed ones included.
        draws: The same columns, with a row for each posterior draw; no rows if nothing was sampled.
        moments: The names of the moments that the steps matched.
        level, seed: As given to `fit`.
        covariance: The sandwich's, of the estimated parameters.
    """

    data: Any
    values: dict[str, float]
    draws: pd.DataFrame
    moments: frozenset[str]
    level: float
    seed: int
    covariance: pd.DataFrame | None = None


class Replay(NamedTuple):
    """A replication that gave an estimate.

    Attributes:
        values: Every parameter's value.
        j_statistics: By step.
        table: Draws the replication's table again; None unless the model simulated it.
    """

    values: Mapping[str, float]
    j_statistics: Mapping[str, float]
    table: Callable[[], Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class Implications:
    """A model's tables. `print` them, display them in Jupyter, or pick one by its title.

    Attributes:
        exhibits: The tables, each with its numbers in `table`.
        warnings: What to distrust.
        figures: Exhibits to `plot`, which a title picks too.
    """

    exhibits: list[Exhibit]
    warnings: list[str]
    figures: list[Exhibit] = field(default_factory=list)

    def __getitem__(self, title: str) -> Exhibit:
        titled = {exhibit.title: exhibit for exhibit in [*self.exhibits, *self.figures]}
        require_known("table", [title], titled)
        return titled[title]

    def to_dict(self) -> dict[str, Any]:
        """The `tables`, by title, row and column; and the `warnings`."""
        tables = {exhibit.title: exhibit.table.to_dict("index") for exhibit in self.exhibits}
        return {"tables": tables, "warnings": self.warnings}

    def to_latex(self, *, digits: int | None = None) -> str:
        """All the tables in LaTeX.

        Args:
            digits: Significant digits; three by default.

        Returns:
            A `table` environment for each; see `Table.to_latex`. Warnings are comments.
        """
        comments = "".join(f"% warning: {' '.join(text.split())}\n" for text in self.warnings)
        return comments + "\n".join(exhibit.to_latex(digits=digits) for exhibit in self.exhibits)

    def __repr__(self) -> str:
        tables = [str(exhibit.summary()) for exhibit in self.exhibits]
        return "\n\n".join([*tables, *(f"warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        tables = "".join(exhibit.summary()._repr_html_() for exhibit in self.exhibits)
        return tables + "".join(f"<p><b>Warning:</b> {escape(x)}</p>" for x in self.warnings)
