"""The estimate, the bootstrap and the quasi-posterior of one problem, side by side."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lrrbayes._version import __version__
from lrrbayes.core.files import write_file
from lrrbayes.core.warnings import with_kinds, with_tags
from lrrbayes.errors import SettingsError, require_known, require_level, require_mapping
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import FittedModel
from lrrbayes.results import feedback
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.estimate import Estimate
from lrrbayes.results.identification import Identification
from lrrbayes.results.profile import Profile
from lrrbayes.results.robustness import Robustness

if TYPE_CHECKING:
    from lrrbayes.implied.dynamics import Dynamics
    from lrrbayes.report.table import Table

INFERENCES = ("sandwich", "profile", "bootstrap", "posterior")
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pymc", "pytensor", "nutpie", "arviz")


def library_versions() -> dict[str, str]:
    """The versions that a result was computed with."""
    ours = {"lrrbayes": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in _LIBRARIES}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`. A part that was not run is None.

    Attributes:
        estimate: The classical estimate.
        data: The table.
        seed, level, title: As given to `fit`.
        versions: Of Python and the libraries.
        exhibits: The model's own tables and figures.
        posterior: The quasi-posterior, as `sample` returns it.
        bootstrap: The bootstrap.
        identification: The identification checks.
        prior_sensitivity: As `prior_sensitivity` returns it, from a shorter second run.
        profile: The profile intervals, which are among the `checks`.
        robustness: The headline estimates under other samples, rules, priors and feedback.
    """

    estimate: Estimate
    data: Any
    seed: int
    level: float
    title: str
    versions: dict[str, str]
    exhibits: list[Exhibit]
    posterior: Any = None
    bootstrap: Bootstrap | None = None
    identification: Identification | None = None
    prior_sensitivity: pd.DataFrame | None = None
    profile: Profile | None = None
    robustness: Robustness | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "exhibits", self.estimate._notation.applied(self.exhibits))

    def _recorded(self, key: str, default: Any) -> Any:
        recorded = {} if self.posterior is None else self.posterior.posterior.attrs
        return json.loads(recorded[key]) if key in recorded else default

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        from lrrbayes.bayes.diagnostics import convergence

        return convergence(self.posterior)

    @property
    def sampler_settings(self) -> dict[str, Any]:
        """The sampler's settings, priors and misfit factors; empty if nothing was sampled."""
        return self._recorded("settings", {})

    @property
    def log_evidence(self) -> float | None:
        """The log marginal likelihood, if a likelihood was sampled by sequential Monte Carlo.

        Its Monte Carlo error is `log_evidence_error` in `sampler_settings`.
        """
        return self.sampler_settings.get("log_evidence")

    @property
    def warnings(self) -> list[str]:
        """What to distrust, from all parts."""
        resampling = self.bootstrap.warnings if self.bootstrap else []
        sampling = with_tags(self._recorded("warnings", []), self._recorded("warning_tags", {}))
        profiling = self.profile.warnings if self.profile else []
        varying = self.robustness.warnings if self.robustness else []
        found = [*self.estimate.warnings, *profiling, *sampling, *resampling, *varying]
        return with_kinds(found, self._kinds_after_feedback())

    def _kinds_after_feedback(self) -> dict[str, str]:
        """Other kinds for the warnings whose advice is to run what this fit has run."""
        both = self.robustness is not None or any(x.title == feedback.TABLE for x in self.exhibits)
        kinds = {"feedback": "feedback, beside the cut"} if both else {}
        if both or self.sampler_settings.get("feedback"):
            kinds["passes elsewhere"] = "passes elsewhere, with feedback"
        return kinds

    def missed_moments(self, level: float | None = None) -> pd.DataFrame:
        """Which moments the model misses.

        Args:
            level: The intervals' probability; the fit's own by default.

        Returns:
            By step and moment, likeliest first: the `probability` that the model misses it, and the
            `median`, `lower` and `upper` of the data's value less the model's, in standard errors.
            It is empty unless the posterior was sampled with `misfit="moment"`.
        """
        if self.posterior is None:
            raise SettingsError("this fit was not sampled, so it cannot say what the model misses")
        from lrrbayes.bayes.pointwise import missed_moments

        return missed_moments(self.posterior, require_level(self.level if level is None else level))

    def modes(self, level: float | None = None) -> pd.DataFrame:
        """The quasi-posterior's separate modes, the heaviest first.

        Args:
            level: The intervals' probability; the fit's own by default.

        Returns:
            By mode and by parameter or derived quantity: the mode's `mass`, and the `median`,
            `lower` and `upper` within it. Most quasi-posteriors have one mode.
        """
        if self.posterior is None:
            raise SettingsError("this fit was not sampled, so it has no modes")
        if "mode" not in self.posterior.sample_stats:
            raise SettingsError("the release that saved this fit sought no modes; sample it again")
        from lrrbayes.bayes.mode_summary import labelled_draws, mode_table

        level = require_level(self.level if level is None else level)
        return mode_table(*labelled_draws(self.posterior, derived=True), level)

    @property
    def _has_modes(self) -> bool:
        """Whether the quasi-posterior is known to have more than one."""
        statistics = {} if self.posterior is None else self.posterior.sample_stats
        return "mode" in statistics and int(statistics["mode"].max()) > 1

    def compare(self, level: float | None = None, *, derived: bool = False) -> pd.DataFrame:
        """Each kind of interval that was run, as numbers.

        Args:
            level: The intervals' probability; the fit's own by default.
            derived: Whether the rows are the derived quantities, in place of the parameters.

        Returns:
            The columns `estimate`, `std_error`, `sandwich_lower` and `_upper`, `bootstrap_lower`
            and `_upper` (percentile), `posterior_median`, `_lower` and `_upper` (equal-tailed), the
            chains' `r_hat` and `ess_bulk`, `level`, and for parameters `profile_lower` and
            `_upper`.

        Examples:
            >>> import lrrbayes as lb
            >>> fit = lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False)
            >>> "half_life_years" in fit.compare(derived=True).index
            True
        """
        level = require_level(self.level if level is None else level)
        ends = ["lower", "upper"]
        table = self.estimate.to_frame(level, derived=derived)
        table = table.rename(columns={end: f"sandwich_{end}" for end in ends})
        if self.bootstrap is not None:
            percentiles = self.bootstrap.to_frame(level, derived=derived)[ends]
            table = table.join(percentiles.add_prefix("bootstrap_"))
        if self.posterior is not None and len(table):
            from lrrbayes.bayes.diagnostics import quantiles

            group = "derived" if derived else "posterior"
            table = table.join(quantiles(self.posterior, level, group).add_prefix("posterior_"))
            if not derived:
                table = table.join(self._convergence[["r_hat", "ess_bulk"]])
        table = table.assign(level=level)
        if self.profile is not None and not derived:
            found = self.profile.interval(level).reindex(table.index)
            for end in ends:  # A fixed parameter's interval is its value.
                table[f"profile_{end}"] = found[end].fillna(table["estimate"])
        return table

    def to_frame(self, level: float | None = None) -> pd.DataFrame:
        """The same as `compare`, under the name that every result answers to.

        Args:
            level: The intervals' probability; the fit's own by default.

        Returns:
            The intervals, by parameter.
        """
        return self.compare(level)

    def to_dict(self) -> dict[str, Any]:
        """The main figures, as plain values."""
        summary = {**self.estimate.to_dict(), "warnings": self.warnings, "seed": self.seed}
        summary["comparison"] = self.compare().to_dict("index")
        if self.bootstrap is not None:
            boot = self.bootstrap
            counts = {"replications": len(boot.status), "failures": boot.failures}
            summary["bootstrap"] = {"kind": boot.kind, **counts}
        if self.posterior is not None:
            divergences = int(self.posterior.sample_stats["diverging"].sum())
            summary["sampler"] = {**self.sampler_settings, "divergences": divergences}
            summary["sampler"]["audits"] = self._recorded("audits", {})
        return {**summary, "versions": self.versions}

    def summary(
        self, level: float | None = None, *, warnings: bool = True, derived: bool = False
    ) -> "Table":
        """The comparison as text.

        Args:
            level: The intervals' probability; the fit's own by default.
            warnings: Whether to show what to distrust.
            derived: Whether the rows are half-lives and the like, in place of the parameters.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.summaries import fit_table

        return fit_table(self, level, warnings=warnings, derived=derived)

    def to_latex(
        self,
        level: float | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
    ) -> str:
        """The comparison in LaTeX.

        Args:
            level: The intervals' probability; the fit's own by default.
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.

        Examples:
            >>> import lrrbayes as lb
            >>> fit = lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False)
            >>> "$0.0017$" in fit.to_latex(caption="Annual data", digits=2)
            True
        """
        return self.summary(level).to_latex(caption=caption, label=label, digits=digits)

    def plot_intervals(self, level: float | None = None) -> Any:
        """Draw each kind of interval.

        Args:
            level: The intervals' probability; the fit's own by default.

        Returns:
            A Matplotlib axes for each parameter.

        Examples:
            >>> import lrrbayes as lb
            >>> fit = lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False)
            >>> len(fit.plot_intervals())
            10
        """
        from lrrbayes.report.pictures import intervals

        return intervals(self, level)()

    def plot_prior_posterior(self) -> Any:
        """Draw each prior against its quasi-posterior; returns an axes a parameter."""
        from lrrbayes.report.pictures import prior_posterior

        return prior_posterior(self)()

    def plot_moments(self) -> Any:
        """Draw the data's moments against the model's; returns an axes a step."""
        from lrrbayes.report.pictures import moments

        return moments(self)()

    def _fitted(self) -> FittedModel:
        """What the model is told of this fit."""
        values = self.estimate.values
        group = {} if self.posterior is None else self.posterior.posterior
        draws = pd.DataFrame({name: np.ravel(group[name]) for name in values if name in group})
        draws = draws.assign(**{name: x for name, x in values.items() if name not in draws})
        moments = frozenset(x for step in self.estimate.steps.values() for x in step.moments.index)
        return FittedModel(
            self.data,
            values,
            draws[list(values)],
            moments,
            self.level,
            self.seed,
            self.estimate.cov,
        )

    def _dynamics(self, errors: Mapping[str, float] | None) -> "Dynamics":
        dynamics = getattr(self.estimate.require_problem().build, "dynamics", None)
        if dynamics is None:
            raise SettingsError(
                "states, impulse responses and forecasts need the fit of an economy, by the method "
                "gmm-smm, indirect or likelihood"
            )
        return dynamics(self._fitted(), require_mapping("errors", errors))

    def states(self, *, errors: Mapping[str, float] | None = None) -> Exhibit:
        """The economy's states given the whole table, with bands from the posterior.

        Args:
            errors: For a fit by moments, the sds of the errors in prices, as `{"sigma_zm": 0.05}`.
                By default they are the likeliest, given the other parameters.

        Returns:
            A figure and a table, by row, with the columns (state, `median`, `lower` or `upper`).
            Its `note` gives the units and the errors assumed; see `plot` and `to_frame`.

        Examples:
            >>> import lrrbayes as lb
            >>> fit = lb.fit(lb.datasets.us_annual(), sample=False, bootstrap=0, checks=False)
            >>> list(fit.states().to_frame()["x"])
            ['median', 'lower', 'upper']
        """
        return self._dynamics(errors).states()

    def impulse_response(self, horizon: int = 120) -> Exhibit:
        """The responses of growth, prices and returns to shocks of one standard deviation.

        Args:
            horizon: The decision periods after the shock.

        Returns:
            A figure and a table, in percent, with the columns (shock, series, statistic).
        """
        return self._dynamics(None).impulse_response(horizon)

    def decomposition(
        self,
        kind: Literal["history", "variance"] = "history",
        *,
        horizon: int = 120,
        errors: Mapping[str, float] | None = None,
    ) -> Exhibit:
        """The `history` of `zm` and `rf` split by state, or the forecast `variance` by shock.

        Args:
            kind: Which of the two.
            horizon: For the variance, the most decision periods ahead.
            errors: For the history, as in `states`.

        Returns:
            A figure and a table, with the columns (state or shock, series, statistic).
        """
        require_known("decomposition", [kind], ("history", "variance"))
        dynamics = self._dynamics(errors)
        return dynamics.history() if kind == "history" else dynamics.variances(horizon)

    def forecast(self, horizon: int = 10, *, errors: Mapping[str, float] | None = None) -> Exhibit:
        """The table's series after its last row, with bands from the posterior and the shocks.

        Args:
            horizon: The rows ahead.
            errors: As in `states`.

        Returns:
            A figure and a table, in percent a year, with the columns (series, statistic).
        """
        return self._dynamics(errors).forecast(horizon)

    def report(self, path: str | PathLike[str]) -> None:
        """Write the report, one self-contained HTML page.

        Args:
            path: The file, which is replaced atomically.
        """
        from lrrbayes.report.page import render

        write_file(path, render(self))

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write `results.json`, `posterior.nc`, `comparison.csv` and `.tex`, and `report.html`.

        Args:
            folder: Where to write them; `load` reads them back from there.
            overwrite: Whether to replace earlier results, once all the new files are complete.
        """
        from lrrbayes.storage.fits import save

        save(self, folder, overwrite=overwrite)

    def __repr__(self) -> str:
        from lrrbayes.report.findings import fit_text

        return fit_text(self, warnings=True)

    def _repr_html_(self) -> str:
        from lrrbayes.report.findings import fit_html

        return fit_html(self)
