"""A bootstrap's replications, as plain tables that can be shown and saved."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from lrrbayes.errors import SettingsError, require_level
from lrrbayes.results.notation import Notation
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table

# The two ways for a replication to succeed. Any other status is a cause of failure.
OK = "ok"
AT_BOUND = "at bound"
# With fewer replications, each end of a 90% interval rests on under five of them.
FEW_REPLICATIONS = 100
# The critical value of the 5% sign test that a bias must pass before it is corrected.
_SIGNIFICANT = 1.96
# The largest correction, as a normal score. Beyond it an interval would rest on the last few
# replications.
_LARGEST_BIAS = 1.0


def count_failures(status: pd.Series) -> dict[str, int]:
    """How many replications failed, by cause."""
    counts = status[~status.isin([OK, AT_BOUND])].value_counts()
    return {str(cause): int(count) for cause, count in counts.items()}


def _median_bias(draws: pd.Series, truth: float) -> float:
    """Efron's `z0`, the normal score of `truth` among the draws; zero if that may be chance."""
    below, above = (draws < truth).sum(), (draws > truth).sum()
    if not abs(below - above) > _SIGNIFICANT * np.sqrt(below + above):
        return 0.0
    share = 0.5 + (below - above) / (2 * draws.count())
    return float(np.clip(ndtri(share), -_LARGEST_BIAS, _LARGEST_BIAS))


def _percentiles(draws: pd.DataFrame, level: float, truth: Mapping[str, float]) -> pd.DataFrame:
    """Efron's (1987) bias-corrected percentiles; plain ones for a column without a `truth`."""
    tail = (1 - require_level(level)) / 2
    ends = []
    for name, column in draws.items():
        shares = np.array([tail, 1 - tail])
        if bias := _median_bias(column, truth.get(name, np.nan)):
            # So far into a tail, the usual interpolation falls short: the kth of n draws has on
            # average the share k / (n + 1) below it.
            shares = ndtr(2 * bias + ndtri(shares))
            ends.append(np.nanquantile(column, shares, method="weibull").tolist())
        else:
            ends.append(column.quantile(shares).tolist())
    return pd.DataFrame(ends, draws.columns, ["lower", "upper"], dtype=float)


def _spread(draws: pd.DataFrame) -> pd.Series:
    # Less the median, so that a fixed parameter's error is exactly zero.
    with np.errstate(all="ignore"):
        return (draws - draws.median()).std().rename("std_error")


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """The result of `Estimate.bootstrap`. Each table has a row for every replication.

    Attributes:
        draws: The estimates; a row of NaN where the replication failed.
        derived: The same for functions of the parameters.
        j_statistics: The overidentification statistic, a column for each step.
        status: `ok`, `at bound` (kept like any other), or the cause of failure.
        kind: `parametric`, `block` or `cluster`.
        block_length: The rows in a block; None if there are no blocks, or the model makes them.
        seed: The seed.
        warnings: What to distrust, in plain words.
        j_observed: The statistic on the data, for each overidentified step.
        simulated_at: The values at which a parametric bootstrap drew its tables, against which
            it measures bias. Estimates on a bound are left out.
    """

    draws: pd.DataFrame
    derived: pd.DataFrame
    j_statistics: pd.DataFrame
    status: pd.Series
    kind: str
    block_length: int | None
    seed: int
    warnings: list[str]
    j_observed: dict[str, float] = field(default_factory=dict)
    simulated_at: dict[str, float] = field(default_factory=dict)
    _notation: Notation = field(default_factory=Notation)

    @property
    def failures(self) -> dict[str, int]:
        """How many replications failed, by cause."""
        return count_failures(self.status)

    @property
    def std_errors(self) -> pd.Series:
        """The standard deviations of the estimates."""
        return _spread(self.draws)

    def interval(self, level: float = 0.9, *, correct_bias: bool = True) -> pd.DataFrame:
        """Percentile intervals.

        Args:
            level: The intervals' probability.
            correct_bias: Whether to move the percentiles where significantly more than half of a
                parametric bootstrap's estimates lie on one side of the value that they were
                simulated at.

        Returns:
            By parameter: `lower` and `upper`.
        """
        return _percentiles(self.draws, level, self.simulated_at if correct_bias else {})

    def to_frame(self, level: float = 0.9, *, derived: bool = False) -> pd.DataFrame:
        """The replications' summary, as numbers.

        Args:
            level: The intervals' probability.
            derived: Whether the rows are the derived quantities, in place of the parameters.

        Returns:
            By parameter: `median`, `std_error`, `lower` and `upper`.
        """
        draws = self.derived if derived else self.draws
        ends = _percentiles(draws, level, self.simulated_at)
        parts = [draws.median().rename("median"), _spread(draws), ends]
        return pd.concat(parts, axis=1).rename_axis("parameter")

    def j_test(self, level: float = 0.95) -> pd.DataFrame:
        """The J tests against their finite-sample distributions.

        Args:
            level: The critical value's quantile.

        Returns:
            By overidentified step: `statistic`, `critical_value` and `pvalue`, which is `(1 + the
            replications with J at least as large) / (1 + replications)`.
        """
        if self.kind != "parametric":
            raise SettingsError(
                "resampled data need not satisfy the model, so their J statistics give no test; "
                "use the parametric bootstrap"
            )
        observed = pd.Series(self.j_observed, dtype=float)
        draws = self.j_statistics[list(observed.index)]
        count = draws.count()
        columns = {
            "statistic": observed,
            "critical_value": draws.quantile(require_level(level)),
            "pvalue": (1 + (draws >= observed).sum()) / (1 + count.where(count > 0)),
        }
        return pd.DataFrame(columns).rename_axis("step")

    def summary(self, level: float = 0.9, *, warnings: bool = True) -> "Table":
        """The medians, standard errors and intervals as text.

        Args:
            level: The intervals' probability.
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.summaries import bootstrap_table

        return bootstrap_table(self, level, warnings=warnings)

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
