"""A Monte Carlo study's replications and their summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from lrrbayes.core.json import finite
from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError, require_known, require_level
from lrrbayes.results.bootstrap import AT_BOUND, OK, count_failures

FIGURES = ("estimate", "std_error", "lower", "upper")
J_PVALUE = "j_pvalue_"
IMPLAUSIBLE = "over ten times the truth"
DROPPED_AT_BOUND = "dropped at a bound"
# The default quantiles of `distribution`: the median and a central 95% range.
QUANTILES = (0.025, 0.5, 0.975)


class Rule(NamedTuple):
    """Which replications a summary drops, by the estimates that it judges.

    Attributes:
        ten_times: Those that may not exceed ten times the truth: `none`, `step one` or `all`.
        bounds: Those that may not be on a bound.
        spared: Parameters that may be on a bound all the same.
    """

    ten_times: str
    bounds: str
    spared: tuple[str, ...] = ()

    def __str__(self) -> str:
        whose = {"all": "an estimate", "step one": "an estimate of step one"}
        faults = ((self.ten_times, IMPLAUSIBLE), (self.bounds, "on a bound"))
        text = ", or ".join(f"{whose[scope]} {fault}" for scope, fault in faults if scope in whose)
        return f"{text} ({' and '.join(self.spared)} apart)" if self.spared else text


# Grammig and Kuechlin's bootstrap, under their rule, has an interval for mu_d that starts at zero.
_MEAN_GROWTH = ("mu_c", "mu_d")
RULES = {
    "all": Rule("none", "none"),
    "papers": Rule("all", "none"),
    "interior": Rule("none", "all"),
    "grammig-schaub": Rule("step one", "step one", _MEAN_GROWTH),
    "grammig-kuechlin": Rule("all", "step one", _MEAN_GROWTH),
}


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The result of `montecarlo`.

    Summaries take a `rule`. Under `all`, a replication fails only if it gave no estimate. It also
    fails under `papers` if any estimate exceeds ten times its true value in absolute terms (a true
    value of zero is exempt), and under `interior` if any is on a bound. `grammig-schaub` applies
    both tests to step one alone; `grammig-kuechlin` adds the second, on step one, to `papers`.
    Both keep a replication whose mean growth is on a bound.

    A replication's status is `ok` or `at bound` if it gave an estimate. Otherwise it is `not
    converged`; `no solution`, if prices are infinite; `no estimate`, if no start gave finite
    moments or the sampler gave no result; `unusable sample`, if the method refused the table;
    `numerical error`; or `no bootstrap interval`, if all of the table's bootstrap samples failed.
    Any other exception is taken for a bug, and ends the run.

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
        method = self.settings["method"]
        n = self.settings["n"]
        return f"{method}: {self.replications} replications of {n} rows"

    def _failures(self, rule: str) -> dict[str, dict[str, int]]:
        return {kind: count_failures(column) for kind, column in self.status(rule).items()}

    def _wide(self, kind: str, column: str) -> pd.DataFrame:
        """One figure, a row for each replication and a column for each parameter."""
        rows = self.estimates[self.estimates["inference"] == kind]
        return rows.pivot(index="replication", columns="parameter", values=column)[self.truth.index]

    def status(self, rule: str = "all") -> pd.DataFrame:
        """How each replication went.

        Args:
            rule: Which replications to keep: `all`, or a stricter rule such as the `papers`'.

        Returns:
            By replication and inference: `ok`, `at bound`, or the cause of failure.
        """
        require_known("rule", [rule], RULES)
        table = self.runs.pivot(index="replication", columns="inference", values="status")
        table = table[list(self.runs["inference"].unique())]
        ten_times, bounds, spared = RULES[rule]
        wild = self._judged(ten_times)
        bounded = [name for name in self._judged(bounds) if name not in spared]
        limit = 10 * self.truth.abs().where(self.truth != 0)
        for kind in table:
            far = (self._wide(kind, "estimate").abs() > limit)[wild].any(axis=1)
            stuck = self._wide(kind, "at_bound")[bounded].any(axis=1)
            table[kind] = table[kind].mask(stuck, DROPPED_AT_BOUND).mask(far, IMPLAUSIBLE)
        return table

    def _judged(self, scope: str) -> list[str]:
        if scope != "step one":
            return list(self.truth.index) if scope == "all" else []
        if "first_step" not in self.settings:
            raise SettingsError(
                "the release that saved this study did not record which parameters step one "
                "estimates; repeat the call that made it, which reuses the stored replications"
            )
        return list(self.settings["first_step"])

    def _kept(self, rule: str) -> dict[str, pd.DataFrame]:
        """By inference, the estimates of the replications that `rule` keeps."""
        return {
            kind: self._wide(kind, "estimate")[status.isin([OK, AT_BOUND])]
            for kind, status in self.status(rule).items()
        }

    def to_frame(self, rule: str = "all") -> pd.DataFrame:
        """The summary, as numbers.

        Args:
            rule: Which replications to keep: `all`, or a stricter rule such as the `papers`'.

        Returns:
            By inference and parameter: `median`, `bias` and `rmse` describe the estimates of the
            replications `kept`, and `lower`, `upper` and `width` are medians over their intervals.
            `coverage`, its Monte Carlo standard error `coverage_se` and `at_bound` are shares of
            all replications: one that failed does not cover.
        """
        tables = {}
        truth = self.truth
        for kind, estimate in self._kept(rule).items():
            lower, upper = (self._wide(kind, end).loc[estimate.index] for end in ("lower", "upper"))
            coverage = ((lower <= truth) & (truth <= upper)).sum() / self.replications
            columns = {
                "truth": truth,
                "kept": len(estimate),
                "median": estimate.median(),
                "bias": (estimate - truth).mean(),
                "rmse": ((estimate - truth) ** 2).mean() ** 0.5,
                "coverage": coverage,
                "coverage_se": (coverage * (1 - coverage) / self.replications) ** 0.5,
                "lower": lower.median(),
                "upper": upper.median(),
                "width": (upper - lower).median(),
                "at_bound": self._wide(kind, "at_bound").mean(),
            }
            tables[kind] = pd.DataFrame(columns, truth.index)
        return pd.concat(tables, names=["inference", "parameter"])

    def distribution(
        self, rule: str = "all", quantiles: Sequence[float] = QUANTILES
    ) -> pd.DataFrame:
        """The distribution of the kept estimates.

        Args:
            rule: Which replications to keep: `all`, or a stricter rule such as the `papers`'.
            quantiles: Which quantiles, as shares.

        Returns:
            By inference and parameter: `mean`, `sd`, `rmse` and the quantiles.
        """
        points = {f"{100 * require_level(q):g}%": q for q in quantiles}
        tables = {
            kind: pd.DataFrame(
                {"mean": kept.mean(), "sd": kept.std()}
                | {label: kept.quantile(q) for label, q in points.items()}
            )
            for kind, kept in self._kept(rule).items()
        }
        table = self.to_frame(rule).join(pd.concat(tables, names=["inference", "parameter"]))
        return table[["truth", "kept", "mean", "sd", "rmse", *points]]

    def rejections(self, size: float = 0.05) -> pd.DataFrame:
        """How often the J tests reject.

        Args:
            size: The tests' nominal size.

        Returns:
            By inference and step, the share of tests with a p-value of at most `size`.
        """
        require_level(size)
        pvalues = self.runs.set_index("inference").filter(regex=f"^{J_PVALUE}")
        rejected = (pvalues <= size).astype(float).where(pvalues.notna())
        shares = rejected.groupby("inference", sort=False).mean().dropna(how="all")
        return shares.rename(columns=lambda name: name.removeprefix(J_PVALUE))

    def to_dict(self, rule: str | None = None) -> dict[str, Any]:
        """The settings and summaries as JSON values.

        Args:
            rule: A further rule, whose summaries go in the key `chosen_rule`.

        Returns:
            The summaries under the rules `all` and `papers`. NaN becomes None.
        """

        def under(rule: str) -> dict[str, Any]:
            failures = self._failures(rule)
            tables = {"summary": self.to_frame(rule), "distribution": self.distribution(rule)}
            return {
                key: finite({kind: table.loc[kind].to_dict("index") for kind in failures})
                for key, table in tables.items()
            } | {"failures": failures}

        return {
            "replications": self.replications,
            "seed": self.seed,
            "settings": self.settings,
            **under("all"),
            "papers_rule": under("papers"),
            **({} if rule is None else {"chosen_rule": {"name": rule, **under(rule)}}),
            "j_rejections": finite(self.rejections().to_dict("index")),
            "warnings": self.warnings,
        }

    def plot(
        self,
        rule: str = "all",
        *,
        label: str = "",
        others: "Mapping[str, MonteCarlo] | None" = None,
    ) -> Array:
        """Draw the estimates' densities with the truth marked; returns an axes a parameter.

        Far outliers would flatten a density, so they are counted in a corner instead.

        Args:
            rule: Which replications to keep, in every study.
            label: This study's name in the legend.
            others: Further studies to draw on the same axes, by their names in the legend.
        """
        from lrrbayes.report.densities import plot_densities

        if others is None:
            return plot_densities({label: self}, rule)
        if not (
            isinstance(others, Mapping) and all(isinstance(s, MonteCarlo) for s in others.values())
        ):
            raise SettingsError('others must map names to studies, as in {"T = 5000": study}')
        if (label := label or self._title) in others:
            raise SettingsError(f"two studies are called {label!r}; give them different names")
        return plot_densities({label: self, **others}, rule)

    def summary(self, rule: str | None = None, *, warnings: bool = True) -> str:
        """The main columns of `to_frame`.

        Args:
            rule: A rule whose `distribution` to add.
            warnings: Whether to show what to distrust.

        Returns:
            Text for a terminal.
        """
        from lrrbayes.report.montecarlo import summary_text

        return summary_text(self, rule, warnings=warnings)

    def to_latex(
        self,
        rule: str = "all",
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
    ) -> str:
        """Bias, RMSE and coverage in LaTeX.

        Args:
            rule: Which replications to keep: `all`, or a stricter rule such as the `papers`'.
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        from lrrbayes.report.montecarlo import accuracy_table

        return accuracy_table(self, rule).to_latex(caption=caption, label=label, digits=digits)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from lrrbayes.report.montecarlo import accuracy_table

        return accuracy_table(self, "all")._repr_html_()
