"""Profile intervals, as plain tables that can be shown and saved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from scipy import stats

from lrrbayes.classical.profile_statistic import doubts_about, statistics
from lrrbayes.classical.profiles import Profiles, accepted
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.errors import require_level
from lrrbayes.problem import Problem
from lrrbayes.results.notation import Notation
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Summarised):
    """The result of `Estimate.profile`: for each parameter, the values that a test of the
    criterion does not reject. They lie within its range, and exist for an estimate on a bound.

    Attributes:
        params: The estimates of the free parameters, at which the statistics are zero.
        statistics: By parameter, the test statistic by `value`. At the true value it is
            chi-square with one degree of freedom.
        ranges: By parameter, its lower and upper bound.
        warnings: What to distrust, in plain words.
    """

    params: pd.Series
    statistics: dict[str, pd.Series]
    ranges: dict[str, list[float]]
    warnings: list[str]
    _notation: Notation = field(default_factory=Notation)

    @classmethod
    def of(
        cls, problem: Problem, solved: Sequence[SolvedStep], profiles: Mapping[str, Profiles]
    ) -> "Profile":
        """Test the parameters of a solved problem, whose steps have these `profiles`."""
        curves: dict[str, pd.Series] = {}
        warnings: list[str] = []
        space = solved[-1].space
        for count, one in enumerate(solved, 1):
            if one.step.free:
                points, heights = statistics(solved[:count], profiles[one.step.name])
                curves |= {p.name: points.curve(i, heights) for i, p in enumerate(one.step.free)}
                warnings += doubts_about(solved[:count])
        estimates = solved[-1].optimum.theta[space.columns]
        ranges = {p.name: [float(p.lower), float(p.upper)] for p in space.free}
        params = pd.Series(estimates, list(curves), name="estimate")
        return cls(params, curves, ranges, warnings, Notation.of(problem))

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """The least and greatest values that are not rejected.

        Args:
            level: The intervals' probability.

        Returns:
            By parameter: `lower` and `upper`. An end that equals the parameter's bound, which may
            be infinite, is open: the data reject no value on that side.
        """
        critical = stats.chi2.ppf(require_level(level), 1)
        ends = []
        for name, curve in self.statistics.items():
            pieces = accepted(curve, critical, *self.ranges[name])
            ends.append((pieces[0][0], pieces[-1][1]))
        return pd.DataFrame(ends, list(self.statistics), ["lower", "upper"], dtype=float)

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """The estimates and intervals, as numbers.

        Args:
            level: The intervals' probability.

        Returns:
            By parameter: `estimate`, `lower` and `upper`.
        """
        return pd.concat([self.params, self.interval(level)], axis=1).rename_axis("parameter")

    def summary(self, level: float = 0.9, *, warnings: bool = True) -> "Table":
        """The estimates and intervals as text.

        Args:
            level: The intervals' probability.
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.summaries import profile_table

        return profile_table(self, level, warnings=warnings)

    def to_latex(
        self,
        level: float = 0.9,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
    ) -> str:
        """The summary in LaTeX.

        Args:
            level: The intervals' probability.
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary(level).to_latex(caption=caption, label=label, digits=digits)
