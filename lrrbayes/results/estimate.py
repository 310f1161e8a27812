"""A classical estimate, as plain tables that can be shown and saved."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.classical.overidentification import JTest, j_tests
from lrrbayes.classical.predictions import Predictions, predictions_of
from lrrbayes.classical.restarts import solve_again, solve_and_profile
from lrrbayes.classical.review import agreeing_starts, warnings_about
from lrrbayes.classical.sandwich import delta_errors
from lrrbayes.classical.sensitivity import precision_sensitivity
from lrrbayes.classical.solved import SolvedStep
from lrrbayes.core.warnings import all_tagged, tagged
from lrrbayes.data.periods import span
from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_level
from lrrbayes.keywords import BootstrapOptions
from lrrbayes.problem import Exhibit, Parameter, Problem
from lrrbayes.problem.problem import table_warnings
from lrrbayes.problem.tables import copy_of
from lrrbayes.problem.weights import scheme_of
from lrrbayes.results.bootstrap import Bootstrap
from lrrbayes.results.identification import Identification
from lrrbayes.results.notation import Notation
from lrrbayes.results.profile import Profile
from lrrbayes.results.summarised import Summarised

if TYPE_CHECKING:
    from lrrbayes.report.table import Table


@dataclass(frozen=True, eq=False)
class StepResult:
    """How one step went.

    Attributes:
        name: The step's name.
        parameters: The parameters it estimated.
        moments: By moment: `observed`, `implied`, and the `std_error` of the observed value.
        weighting, covariance: The schemes used.
        criterion: `g' W g` at the estimate, or minus twice the log-likelihood.
        j_statistic, j_df, j_pvalue: The overidentification test, valid for any weights and
            allowing for the earlier steps' error. With `j_df` zero there is nothing to test.
        converged: Whether the optimiser settled.
        starts, starts_agreeing: How many starts were optimised, and how many reached the best.
        no_solution: How many trial points had no solution.
        at_bounds: The parameters that ran to a bound.
        jacobian_rank, jacobian_condition: Of the weighted Jacobian with unit columns.
        covariance_rank, covariance_condition: Of the moments' correlation matrix.
    """

    name: str
    parameters: list[str]
    moments: pd.DataFrame
    weighting: str
    covariance: str
    criterion: float
    j_statistic: float
    j_df: int
    j_pvalue: float
    converged: bool
    starts: int
    starts_agreeing: int
    no_solution: int
    at_bounds: list[str]
    jacobian_rank: int
    jacobian_condition: float
    covariance_rank: int
    covariance_condition: float

    @classmethod
    def of(cls, solved: SolvedStep, test: JTest) -> "StepResult":
        """Summarise a solved step and its J `test`."""
        step = solved.step
        found = solved.optimum
        linear = solved.linear
        count = len(step.moments)
        spectrum = linear.spectrum
        moments = {
            "observed": step.observed,
            "implied": step.observed - linear.errors[:count],
            "std_error": np.sqrt(np.diag(linear.covariance))[:count],
        }
        values = linear.singular_values
        agreeing = agreeing_starts(solved)
        return cls(
            step.name,
            [p.name for p in step.free],
            pd.DataFrame(moments, index=pd.Index(step.moments, name="moment")),
            "likelihood" if step.objective.is_likelihood else scheme_of(step),
            str(step.covariance),
            found.criterion,
            test.statistic,
            test.df,
            test.p_value,
            found.converged,
            len(agreeing),
            int(agreeing.sum()),
            found.no_solution,
            list(solved.bounds),
            linear.rank,
            float(values[0] / max(values[-1], 1e-300)) if len(values) else 1.0,
            spectrum.rank,
            spectrum.condition,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summarised):
    """The result of `estimate`.

    Attributes:
        params: The estimates, with any parameters that you fixed.
        cov: Their sandwich covariance, across all steps. Zero for a fixed parameter, NaN for
            one that is not identified.
        values: Every parameter of the model, those fixed by default included.
        steps: A `StepResult` by step name.
        derived: Functions of the parameters, such as half-lives, with delta-method errors.
        warnings: What to distrust, in plain words.
        settings: The method and its options.
        n: The number of periods.
        problem: What was estimated. None after loading the results of your own model.
        predictions: With portfolios, their pricing errors in `moments`, and the joint test's
            `statistic`, `df` and `p_value`. None if there is nothing to test.
    """

    params: pd.Series
    cov: pd.DataFrame
    values: dict[str, float]
    steps: dict[str, StepResult]
    derived: pd.DataFrame
    warnings: list[str]
    settings: dict[str, Any]
    n: int
    problem: Problem | None = field(default=None)
    # What its tables need of the problem, which a saved result may lack.
    _notation: Notation = field(default_factory=Notation)
    _parameters: tuple[Parameter, ...] = ()
    _frequency: str = ""
    _span: str = ""
    predictions: Predictions | None = None

    @classmethod
    def of(cls, problem: Problem, solved: list[SolvedStep]) -> "Estimate":
        """Summarise a solved problem."""
        last = solved[-1]
        names = [p.name for p in problem.parameters]
        values = dict(zip(names, map(float, last.optimum.theta), strict=True))
        free = [p.name for p in last.space.free]
        shown = [name for name in names if name in free or name in problem.options.fixed]
        unknown = np.concatenate([s.linear.unidentified for s in solved])
        matrix = np.where(unknown[:, None] | unknown, np.nan, last.linear.carried.covariance)
        places = [shown.index(name) for name in free]
        cov = np.zeros((len(shown), len(shown)))
        cov[np.ix_(places, places)] = matrix
        index = pd.Index(shown)
        warnings = all_tagged("data", getattr(problem.data, "warnings", ()))
        warnings += all_tagged("settings", problem.options.idle(problem.steps))
        warnings += all_tagged("covariance", table_warnings(problem))
        tests = j_tests(solved)
        for i, test in enumerate(tests):
            warnings += warnings_about(solved[i], solved[:i], test)
        if problem.review is not None:
            warnings += all_tagged("model", problem.review(values, copy_of(problem.data)))
        return cls(
            pd.Series(np.array([values[name] for name in shown]), index.view(), name="estimate"),
            pd.DataFrame(cov, index.view(), index.view()),
            values,
            {s.step.name: StepResult.of(s, test) for s, test in zip(solved, tests, strict=True)},
            _derived(problem, last, matrix),
            warnings,
            problem.describe(),
            len(problem.data),
            problem,
            _notation=Notation.of(problem),
            _parameters=problem.parameters,
            predictions=predictions_of(problem, solved),
        )._on(problem.data)

    def _on(self, data: Any) -> "Estimate":
        """This estimate, with the frequency and dates of `data` if that is a `Data` table."""
        if not isinstance(data, Data):
            return self
        frequency = " and ".join(dict.fromkeys(part.frequency for part in data.parts or [data]))
        return replace(self, _frequency=frequency, _span=span(data.frame.index))

    @property
    def std_errors(self) -> pd.Series:
        """Sandwich standard errors."""
        variances = np.diag(self.cov)
        errors = np.sqrt(np.where(variances >= 0, variances, np.nan))
        return pd.Series(errors, self.params.index, name="std_error")

    @property
    def converged(self) -> bool:
        """Whether every step's optimiser settled."""
        return all(step.converged for step in self.steps.values())

    @property
    def _at_bounds(self) -> list[str]:
        return [name for step in self.steps.values() for name in step.at_bounds]

    def interval(self, level: float = 0.9) -> pd.DataFrame:
        """Normal intervals from the sandwich.

        Args:
            level: The intervals' probability.

        Returns:
            By parameter: `lower` and `upper`.
        """
        return self.to_frame(level)[["lower", "upper"]]

    def to_frame(self, level: float = 0.9, *, derived: bool = False) -> pd.DataFrame:
        """The estimates and their sandwich intervals, as numbers.

        Args:
            level: The intervals' probability.
            derived: Whether the rows are the derived quantities, in place of the parameters.

        Returns:
            By parameter: `estimate`, `std_error`, `lower` and `upper`.
        """
        table = self.derived if derived else pd.concat([self.params, self.std_errors], axis=1)
        half = stats.norm.ppf((1 + require_level(level)) / 2) * table["std_error"]
        ends = {"lower": table["estimate"] - half, "upper": table["estimate"] + half}
        return table.assign(**ends).rename_axis("parameter")

    def to_dict(self) -> dict[str, Any]:
        """The estimates, standard errors, steps, warnings and settings, as plain values."""
        steps = {
            name: {**vars(step), "moments": step.moments.to_dict("index")}
            for name, step in self.steps.items()
        }
        tested = {}
        if (test := self.predictions) is not None:
            tested["predictions"] = {**vars(test), "moments": test.moments.to_dict("index")}
        return {
            "estimates": self.params.to_dict(),
            "std_errors": self.std_errors.to_dict(),
            "converged": self.converged,
            "warnings": self.warnings,
            "derived": self.derived.to_dict("index"),
            "steps": steps,
            **tested,
            "n": self.n,
            "settings": self.settings,
        }

    def summary(self, level: float = 0.9, *, warnings: bool = True) -> "Table":
        """The estimates, tests and warnings as text.

        Args:
            level: The intervals' probability.
            warnings: Whether to show what to distrust.

        Returns:
            A `Table` for the terminal, Jupyter or LaTeX.
        """
        from lrrbayes.report.summaries import estimate_table

        return estimate_table(self, level, warnings=warnings)

    def to_latex(
        self,
        level: float = 0.9,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
    ) -> str:
        """The estimates in LaTeX.

        Args:
            level: The intervals' probability.
            caption: Plain text in place of the title.
            label: The table's key for references.
            digits: Significant digits; by default as many as each interval needs.

        Returns:
            A `table` environment; see `Table.to_latex`.
        """
        return self.summary(level).to_latex(caption=caption, label=label, digits=digits)

    def profile(self) -> Profile:
        """Intervals that invert the criterion; unlike the sandwich's, they hold on a bound.

        Returns:
            A `Profile`. If profiling finds a lower minimum than the search did, its `params` and
            intervals are those of that minimum, as in `fit`, and a warning says so.

        Examples:
            >>> import lrrbayes as lb
            >>> lb.estimate(lb.simulate(1000, seed=1)).profile().interval(0.9).shape
            (10, 2)
        """
        problem = self.require_problem()
        found = Profile.of(problem, *solve_and_profile(problem))
        if not np.allclose(found.params, self.params[found.params.index], rtol=1e-6, atol=0):
            text = (
                "Profiling found a lower minimum than this estimate's. These estimates and "
                "intervals are that minimum's, which lb.fit reports too."
            )
            found.warnings.append(tagged("local minimum", text))
        return found

    def identification(self, level: float = 0.9) -> Identification:
        """Which moment drives which estimate, and sets robust to weak identification.

        Args:
            level: The robust sets' confidence level.

        Returns:
            The checks, to print or to plot.

        Examples:
            >>> import lrrbayes as lb
            >>> estimate = lb.estimate(lb.simulate(1000, seed=1))
            >>> estimate.identification().standardised_sensitivity["mu_c"].idxmax()
            'mean g'
        """
        problem = self.require_problem()
        return Identification.of(problem, solve_again(problem, self.values), require_level(level))

    def precision_sensitivity(self) -> pd.DataFrame:
        """How each estimate's variance depends on each moment of its own step.

        Returns:
            A row for each `measure` and `moment`, and a column for each parameter. `noise` and
            `weight` are the variance's elasticities in the moment's variance and in its weight.
            `removal` is its relative rise without the moment; NaN if the parameter is then not
            identified. Two more measures repeat `noise` and `removal` under optimal weights. They
            are those of Honore, Jorgensen and de Paula (2020).
        """
        return precision_sensitivity(solve_again(self.require_problem(), self.values))

    def exhibits(self) -> list[Exhibit]:
        """The model's own tables and figures at the estimate."""
        problem = self.require_problem()
        own = (
            () if problem.exhibits is None else problem.exhibits(self.values, copy_of(problem.data))
        )
        tested = [] if self.predictions is None else [self.predictions._exhibit()]
        return self._notation.applied([*own, *tested])

    def paper_tables(self, bootstrap: Bootstrap | None = None) -> list[Exhibit]:
        """Tables in the form of the method's paper.

        Args:
            bootstrap: A bootstrap of this estimate, for the columns that need one.

        Returns:
            Grammig and Kuechlin's Table 6 for `indirect`, and Constantinides and Ghosh's test for
            `observable-sdf` and `cointegrated`. The other methods have none.
        """
        from lrrbayes.replication.bootstrap import replays

        make = self.require_problem().paper_tables
        if make is None:
            return []
        replications = [] if bootstrap is None else replays(self, bootstrap)
        return self._notation.applied(make(self, replications))

    def bootstrap(self, replications: int = 200, **settings: Unpack[BootstrapOptions]) -> Bootstrap:
        """Estimate again on simulated or resampled tables; docs/replication.md explains how.

        Args:
            replications: How many tables.
            **settings: `kind` is `parametric`, to simulate the model, or `block`, to resample
                blocks of `block_length` rows; by default the first if the model can be simulated.
                `seed`, `workers`, `progress`, `out` and `scheduler` are as in `montecarlo`.

        Returns:
            Every replication's estimates, and the intervals that they give.

        Examples:
            >>> import lrrbayes as lb
            >>> estimate = lb.estimate(lb.simulate(1000, seed=1))
            >>> estimate.bootstrap(3, kind="parametric", seed=1, workers=1).draws.shape
            (3, 10)
        """
        from lrrbayes.replication.bootstrap import bootstrap

        return bootstrap(self, replications, **settings)

    def require_problem(self) -> Problem:
        """`problem`, or an error that says why it is missing."""
        if self.problem is None:
            raise SettingsError(
                "saved results do not hold your own model's code; estimate the problem again"
            )
        return self.problem


def _derived(problem: Problem, last: SolvedStep, covariance: np.ndarray) -> pd.DataFrame:
    derived = problem.derived
    names = [p.name for p in problem.parameters]
    if derived is None:
        return pd.DataFrame({"estimate": [], "std_error": []})

    def named(theta: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            return dict(derived(dict(zip(names, theta.T, strict=True))))

    theta = last.optimum.theta[None]
    estimates = named(theta)
    table = np.zeros((len(estimates), 2))
    table[:, 0] = [values[0] for values in estimates.values()]
    if last.space.free and estimates:
        slopes = last.space.jacobian(lambda t: np.column_stack([*named(t).values()]), theta, False)
        table[:, 1] = delta_errors(slopes[0], covariance)
    return pd.DataFrame(table, list(estimates), ["estimate", "std_error"])
