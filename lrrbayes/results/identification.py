"""What the moments can and cannot tell about each parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lrrbayes.classical.profile_statistic import across_priors, profile
from lrrbayes.classical.profiles import Profiles, accepted
from lrrbayes.classical.robust_sets import critical_value, s_profiles
from lrrbayes.classical.sensitivity import leave_one_out, sensitivity
from lrrbayes.classical.solved import SolvedStep, carried_by
from lrrbayes.core.progress import counter
from lrrbayes.core.typing import Progress
from lrrbayes.problem import Problem
from lrrbayes.results.notation import Notation
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Summarised):
    """The result of `Estimate.identification`. Tables by moment have a column a parameter.

    Attributes:
        sensitivity: The derivative of each estimate in each observed moment.
        standardised_sensitivity: The same in standard errors of the estimate for one standard
            error of the moment.
        leave_one_out: The estimates without each moment; NaN where that is impossible.
        profiles: By parameter, a table by `value`: the `criterion` above its minimum, with the
            step's other parameters re-estimated, and Stock and Wright's `s_statistic`.
        robust_sets: By parameter, the intervals that the S test does not reject. None are left
            when the model is rejected at every value. Likelihood steps have no entry.
        critical_values: By parameter, the S test's critical value.
        level: The sets' confidence level.
    """

    sensitivity: pd.DataFrame
    standardised_sensitivity: pd.DataFrame
    leave_one_out: pd.DataFrame
    profiles: dict[str, pd.DataFrame]
    robust_sets: dict[str, list[list[float]]]
    critical_values: dict[str, float]
    level: float

    @classmethod
    def of(
        cls,
        problem: Problem,
        solved: Sequence[SolvedStep],
        level: float,
        progress: Progress | None = None,
        profiles: Mapping[str, Profiles] | None = None,
    ) -> "Identification":
        """Run every check on a solved problem, whose steps' `profiles` may be known."""
        total = sum(bool(one.step.free) + len(one.step.moments) for one in solved)
        tick = counter(progress, "Checking identification", total)
        tables = {}
        sets = {}
        critical = {}
        for count, one in enumerate(solved):
            if not one.step.free:
                continue
            points = profile(one) if profiles is None else profiles[one.step.name]
            points = shown = across_priors(one, points)
            s = np.full(len(points.held), np.nan)
            if one.step.moments:
                limit = critical_value(one, level)
                points, s = s_profiles(one, carried_by(solved[:count]), points, limit)
            for index, p in enumerate(one.step.free):
                curves = {"criterion": points.rise, "s_statistic": s}
                table = pd.DataFrame({key: points.curve(index, x) for key, x in curves.items()})
                # The points far out, which only settle the sets, would squeeze a figure.
                grid = shown.value[shown.held == index]
                tables[p.name] = table.loc[grid.min() : grid.max()]
                if one.step.moments:
                    critical[p.name] = limit
                    sets[p.name] = accepted(table["s_statistic"], limit, p.lower, p.upper)
            tick()
        slopes = sensitivity(problem, solved)
        variances = [np.diag(one.linear.covariance)[: len(one.step.moments)] for one in solved]
        with np.errstate(all="ignore"):
            ratios = np.sqrt(
                np.concatenate(variances)[:, None] / np.diag(carried_by(solved).covariance)
            )
        without = leave_one_out(problem, solved, tick)
        return cls(slopes, slopes * ratios, without, tables, sets, critical, level)

    def summary(self) -> "Table":
        """By parameter: the robust set, and the moments that matter most, as a `Table`."""
        from lrrbayes.report.summaries import identification_table

        return identification_table(self)

    def to_frame(self) -> pd.DataFrame:
        """The robust sets: `lower` and `upper`, a row a piece, and NaN for an empty set."""
        pieces = {name: found or [[np.nan, np.nan]] for name, found in self.robust_sets.items()}
        rows = [(name, *piece) for name, found in pieces.items() for piece in found]
        return pd.DataFrame(rows, columns=["parameter", "lower", "upper"]).set_index("parameter")

    def to_latex(
        self, *, caption: str | None = None, label: str | None = None, digits: int | None = None
    ) -> str:
        """The summary in LaTeX.

        Args:
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary().to_latex(caption=caption, label=label, digits=digits)

    def plot_sensitivity(self) -> Any:
        """Draw the standardised sensitivities; returns the axes."""
        from lrrbayes.report.figures import plot_sensitivity

        return plot_sensitivity(self, Notation())

    def plot_profiles(self) -> Any:
        """Draw the profiles; returns an axes a parameter."""
        from lrrbayes.report.figures import plot_profiles

        return plot_profiles(self, Notation())
