"""A Monte Carlo study's replications and their summary."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lrrbayes._json import finite
from lrrbayes._typing import Array
from lrrbayes.errors import require_known, require_level
from lrrbayes.results.bootstrap import AT_BOUND, OK, count_failures

FIGURES = ("estimate", "std_error", "lower", "upper")
J_PVALUE = "j_pvalue_"
RULES = ("all", "papers")
IMPLAUSIBLE = "over ten times the truth"


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The result of `montecarlo`.

    Summaries take a `rule`. Under `all`, a replication fails only if it gave no estimate. Under
    `papers` it also fails if any estimate exceeds ten times its true value, in absolute terms
    (Grammig and Schaub; Grammig and Kuechlin); a true value of zero is exempt.

    Attributes:
        truth: The true values of the estimated parameters.
        estimates: A row for each `replication`, `inference` and `parameter`, with `estimate`,
            `std_error`, `lower`, `upper` and `at_bound`; NaN where the replication failed. For a
            posterior they are its median, standard deviation and equal-tailed interval.
        runs: A row for each `replication` and `inference`, with its `status`, a failure's
            `message`, `j_pvalue_STEP`, the share of `bootstrap_failures`, and a posterior's
            worst `r_hat`, `ess_bulk` and `ess_tail` and share of `divergences`.
        level: The intervals' nominal coverage.
        seed: The seed.
        settings: The method, its options and the design.
        warnings: What to distrust, in plain words.
    """

    truth: pd.Series
    estimates: pd.DataFrame
    runs: pd.DataFrame
    level: float
    seed: int
    settings: dict[str, Any]
    warnings: list[str]

    @property
    def replications(self) -> int:
        """How many tables were simulated."""
        return int(self.runs["replication"].nunique())

    @property
    def failures(self) -> dict[str, dict[str, int]]:
        """How many replications gave no estimate, by inference and cause."""
        return self._failures("all")

    @property
    def _title(self) -> str:
        method, n = self.settings["method"], self.settings["n"]
        return f"{method}: {self.replications} replications of {n} rows"

    def _failures(self, rule: str) -> dict[str, dict[str, int]]:
        return {kind: count_failures(column) for kind, column in self.status(rule).items()}

    def _wide(self, kind: str, column: str) -> pd.DataFrame:
        """One figure, a row for each replication and a column for each parameter."""
        rows = self.estimates[self.estimates["inference"] == kind]
        return rows.pivot(index="replication", columns="parameter", values=column)[self.truth.index]

    def status(self, rule: str = "all") -> pd.DataFrame:
        """By replication and inference: `ok`, `at bound`, or the cause of failure."""
        require_known("rule", [rule], RULES)
        table = self.runs.pivot(index="replication", columns="inference", values="status")
        table = table[list(self.runs["inference"].unique())]
        if rule == "papers":
            limit = 10 * self.truth.abs().where(self.truth != 0)
            for kind in table:
                wild = (self._wide(kind, "estimate").abs() > limit).any(axis=1)
                table[kind] = table[kind].mask(wild, IMPLAUSIBLE)
        return table

    def to_frame(self, rule: str = "all") -> pd.DataFrame:
        """The summary, by inference and parameter.

        `median`, `bias` and `rmse` describe the estimates of the replications `kept`, and
        `lower`, `upper` and `width` are medians over their intervals. `coverage`, its Monte Carlo
        standard error `coverage_se` and `at_bound` are shares of all replications: one that
        failed does not cover.
        """
        tables, truth = {}, self.truth
        for kind, status in self.status(rule).items():
            kept = status.isin([OK, AT_BOUND])
            estimate, lower, upper = (
                self._wide(kind, column)[kept] for column in ("estimate", "lower", "upper")
            )
            coverage = ((lower <= truth) & (truth <= upper)).sum() / len(status)
            columns = {
                "truth": truth,
                "kept": kept.sum(),
                "median": estimate.median(),
                "bias": (estimate - truth).mean(),
                "rmse": ((estimate - truth) ** 2).mean() ** 0.5,
                "coverage": coverage,
                "coverage_se": (coverage * (1 - coverage) / len(status)) ** 0.5,
                "lower": lower.median(),
                "upper": upper.median(),
                "width": (upper - lower).median(),
                "at_bound": self._wide(kind, "at_bound").mean(),
            }
            tables[kind] = pd.DataFrame(columns, truth.index)
        return pd.concat(tables, names=["inference", "parameter"])

    def rejections(self, size: float = 0.05) -> pd.DataFrame:
        """By inference and step, the share of J tests with a p-value of at most `size`."""
        require_level(size)
        pvalues = self.runs.set_index("inference").filter(regex=f"^{J_PVALUE}")
        rejected = (pvalues <= size).astype(float).where(pvalues.notna())
        shares = rejected.groupby("inference", sort=False).mean().dropna(how="all")
        return shares.rename(columns=lambda name: name.removeprefix(J_PVALUE))

    def to_dict(self) -> dict[str, Any]:
        """The settings and summaries under both rules, as JSON values; NaN becomes None."""

        def under(rule: str) -> dict[str, Any]:
            table, failures = self.to_frame(rule), self._failures(rule)
            summary = {kind: table.loc[kind].to_dict("index") for kind in failures}
            return {"summary": finite(summary), "failures": failures}

        return {
            "replications": self.replications,
            "seed": self.seed,
            "settings": self.settings,
            **under("all"),
            "papers_rule": under("papers"),
            "j_rejections": finite(self.rejections().to_dict("index")),
            "warnings": self.warnings,
        }

    def plot(self, rule: str = "all") -> Array:
        """Draw the estimates' densities with the truth marked; returns an axes a parameter.

        Far outliers would flatten a density, so they are counted in a corner instead.
        """
        from lrrbayes.report.densities import plot_densities

        return plot_densities(self, rule)

    def summary(self, *, warnings: bool = True) -> str:
        """The main columns of `to_frame` as text, with the RMSE under the papers' rule."""
        from lrrbayes.report.montecarlo import summary_text

        return summary_text(self, warnings)

    def to_latex(
        self, rule: str = "all", *, caption: str | None = None, label: str | None = None
    ) -> str:
        """A LaTeX table of bias, RMSE and coverage; see `Table.to_latex`."""
        from lrrbayes.report.montecarlo import accuracy_table

        return accuracy_table(self, rule).to_latex(caption=caption, label=label)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from lrrbayes.report.montecarlo import accuracy_table

        return accuracy_table(self, "all")._repr_html_()
