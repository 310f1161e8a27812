"""A problem: data, and the ordered steps that estimate a model from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError, require_count, require_known, require_seed
from lrrbayes.problem.builder import (
    Builder,
    FunctionBuilder,
    Parameters,
    listed_parameters,
    require_function,
    trial_points,
)
from lrrbayes.problem.conditions import MomentConditions
from lrrbayes.problem.distance import MinimumDistance
from lrrbayes.problem.exhibit import Exhibit
from lrrbayes.problem.implications import FittedModel, Implications, Replay
from lrrbayes.problem.keywords import (
    MomentSettings,
    ProblemOptions,
    SimulatorSettings,
    StatisticSettings,
    Values,
)
from lrrbayes.problem.matching import groups_of_rows
from lrrbayes.problem.options import Options, asked_groups, plain
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.rows import in_time_order, kernel_dates
from lrrbayes.problem.simulated import SimulatedMoments
from lrrbayes.problem.step import Step, has_lags, uses_rows
from lrrbayes.problem.tables import frame_of


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the estimators, samplers and bootstraps need to know of a model.

    Workers receive the functions below and build the steps again, so those functions must not
    hold large or compiled objects: a `functools.partial` of a module's function is ideal.

    Attributes:
        data: A `Data` table, or any DataFrame with one row a period; None if the steps need none.
        build: Makes the steps from `data`, or from a resampled table like it.
        name: What reports call the method.
        simulate: `simulate(values, data, n, rng)` draws `n` rows like those of `data` from the
            model. With it the bootstrap is parametric and Monte Carlo studies are possible.
        resample: `resample(data, rng)` replaces the block bootstrap's own resampling.
        derived: Named functions of the parameters, from a dictionary of equally long arrays.
        review: `review(values, data)` returns the model's own warnings about an estimate.
        exhibits: `exhibits(values, data)` returns the model's own tables and figures.
        implications: `implications(fitted)` returns tables and warnings that need the posterior's
            draws, or cost too much for `review`. Only `fit` calls it; see `FittedModel`.
        paper_tables: `paper_tables(estimate, replays)` returns exhibits that need the whole
            `Estimate`, or its bootstrap as a list of `Replay`, which may be empty.
        calibration: `calibration(changes)` returns a value for every parameter: the truth of a
            Monte Carlo study. Without it the truth is the estimate.
        labels: Plain words for the names of derived quantities and of exhibits' rows.
        headlines: What a report leads with: by heading, the names of parameters and derived
            quantities, or the titles of tables among the exhibits, of which the first that the
            fit has is shown. By default it leads with the parameters.
        settings: The model's options, recorded with the results.
        options: Changes to the steps' defaults; see `with_options`.
    """

    data: Any
    build: Callable[[Any], Sequence[Step]]
    _: KW_ONLY
    name: str = "custom"
    simulate: Callable[[Values, Any, int, np.random.Generator], Any] | None = None
    resample: Callable[[Any, np.random.Generator], Any] | None = None
    derived: Callable[[Mapping[str, Array]], Mapping[str, Array]] | None = None
    review: Callable[[Values, Any], Sequence[str]] | None = None
    exhibits: Callable[[Values, Any], Sequence[Exhibit]] | None = None
    implications: Callable[[FittedModel], Implications] | None = None
    paper_tables: Callable[[Any, Sequence[Replay]], Sequence[Exhibit]] | None = None
    calibration: Callable[[Values], dict[str, float]] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    headlines: Mapping[str, Sequence[str]] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    options: Options = field(default_factory=Options)

    def __post_init__(self) -> None:
        if self.data is None:
            object.__setattr__(self, "data", pd.DataFrame())

    @classmethod
    def from_moments(
        cls,
        moments: Callable[[dict[str, float], pd.DataFrame], Any],
        data: Data | pd.DataFrame,
        parameters: Parameters,
        **settings: Unpack[MomentSettings],
    ) -> "Problem":
        """A one-step problem from your own moment conditions.

        Args:
            moments: `moments(params, frame)` returns an array or DataFrame with a row for each
                period and a column for each condition, whose mean is zero at the truth. A
                DataFrame's columns name the moments.
            data: The table; `moments` receives it as a DataFrame.
            parameters: Names, `Parameter` objects with bounds and priors, or starts by name.
            **settings: Further attributes of `Problem`, and options of `with_options`. The rows are
                a time series, in the order of any dates that they have, unless you give
                `covariance="iid"` or `clusters="COLUMN"`.

        Returns:
            The problem, for `estimate`, `sample` or `fit`.

        Examples:
            >>> import lrrbayes as lb
            >>> def moments(p, table):
            ...     return table[["g"]] - p["mu"]
            >>> problem = lb.Problem.from_moments(moments, lb.datasets.us_annual(), ["mu"])
            >>> round(float(lb.estimate(problem).params["mu"]), 3)
            0.021
        """
        require_function("moments", moments, "params", "frame")
        build = MomentConditions(moments, listed_parameters(parameters))
        return cls._with_settings(_checked_table(data), build, dict(settings))

    @classmethod
    def from_simulator(
        cls,
        simulate: Callable[[Values, Any, int, np.random.Generator], Any],
        statistics: Callable[[pd.DataFrame], Any],
        data: Data | pd.DataFrame,
        parameters: Parameters,
        *,
        simulated_samples: int = 10,
        simulation_seed: int = 0,
        **settings: Unpack[SimulatorSettings],
    ) -> "Problem":
        """Simulated moments, or indirect inference, for any model that you can simulate.

        If `simulate` returns an array, its columns take the data's names. Simulated tables get the
        data's missing values, with a warning, unless `simulate` makes its own in that column. Where
        one lacks a category, shares or counts that still add up to the data's total take it as
        zero, and other statistics are refused. If `simulate` leaves out the column of `clusters`,
        the parametric bootstrap copies the data's.

        The covariance comes from 400 tables, or 25 for each statistic if that is more. Up to 5% of
        them may fail, and are left out. The search has two `starts`, on one simulated table.

        Args:
            simulate: `simulate(values, data, n, rng)` returns `n` rows like those of `data`, or
                None where the model has no solution. It must draw only from `rng`, which repeats
                its numbers at every `values`.
            statistics: `statistics(frame)` returns a vector, Series or dictionary: any moments or
                auxiliary estimates of a whole table.
            data: The table.
            parameters: Names, `Parameter` objects with bounds and priors, or starts by name.
            simulated_samples: How many simulated tables, `H`, the statistics are averaged over.
                Their noise multiplies the variances by `1 + 1/H`.
            simulation_seed: Picks the random numbers. They also differ between tables, so that
                replications show their noise.
            **settings: As in `from_moments`. `covariance="model"` takes the statistics' covariance
                from simulated tables; `"iid"`, `clusters` or a kernel, from resampled rows,
                clusters or blocks. The default is `iid` if the rows look independent and the
                simulation keeps none of the data's columns, and otherwise `model`.

        Returns:
            The problem, for `estimate`, `sample` or `fit`.

        Examples:
            >>> import numpy as np
            >>> import pandas as pd
            >>> import lrrbayes as lb
            >>> def simulate(p, data, n, rng):
            ...     return pd.DataFrame({"y": p["scale"] * rng.exponential(size=n)})
            >>> data = simulate({"scale": 2.0}, None, 500, np.random.default_rng(0))
            >>> problem = lb.Problem.from_simulator(simulate, pd.DataFrame.mean, data, {"scale": 1})
            >>> round(lb.estimate(problem).params["scale"])
            2
        """
        require_function("simulate", simulate, "values", "data", "n", "rng")
        require_function("statistics", statistics, "frame")
        samples = require_count("simulated_samples", simulated_samples, 1, 100_000)
        seed = require_seed(simulation_seed)
        build = SimulatedMoments(simulate, statistics, listed_parameters(parameters), samples, seed)
        recorded = {"simulated_samples": samples, "simulation_seed": seed}
        settings["settings"] = {**recorded, **settings.get("settings", {})}
        defaults = {"simulate": simulate, "starts": 2}
        return cls._with_settings(_checked_table(data), build, {**defaults, **settings})

    @classmethod
    def from_statistics(
        cls,
        implied: Callable[[dict[str, float]], Any],
        observed: Any,
        covariance: Any,
        parameters: Parameters,
        **settings: Unpack[StatisticSettings],
    ) -> "Problem":
        """Minimum distance from statistics that someone has published, without their data.

        Args:
            implied: `implied(params)` returns the model's statistics, or NaN without a solution.
            observed: The published ones, as a vector, Series or dictionary.
            covariance: Their covariance matrix, or the vector of their squared standard errors.
                Whatever has names is matched by name. The bootstrap draws from this matrix.
            parameters: Names, `Parameter` objects with bounds and priors, or starts by name.
            **settings: As in `from_moments`.

        Returns:
            The problem, for `estimate`, `sample` or `fit`.

        Examples:
            >>> import lrrbayes as lb
            >>> def implied(p):
            ...     return [p["a"], p["a"]]
            >>> problem = lb.Problem.from_statistics(implied, [1.0, 1.2], [0.01, 0.01], ["a"])
            >>> round(float(lb.estimate(problem).params["a"]), 3)
            1.1
        """
        require_function("implied", implied, "params")
        build, table = MinimumDistance.of(
            implied, observed, covariance, listed_parameters(parameters)
        )
        defaults = {"name": "minimum distance", "simulate": build.simulate}
        return cls._with_settings(table, build, {**defaults, **settings})

    @classmethod
    def _with_settings(cls, data: Any, build: Builder, settings: dict[str, Any]) -> "Problem":
        require_known("option", settings, [*(f.name for f in fields(cls)[2:]), *Options.names()])
        options = {key: settings.pop(key) for key in Options.names() if key in settings}
        return cls(data, build, **settings).with_options(**options)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps on this data, with the options applied."""
        steps = self._builder.final_steps(self.data, self.options)
        return tuple(self._with_groups(steps[: number + 1]) for number in range(len(steps)))

    @property
    def _builder(self) -> Builder:
        return self.build if isinstance(self.build, Builder) else FunctionBuilder(self.build)

    def _with_groups(self, steps: Sequence[Step]) -> Step:
        """The last of `steps`, with the cluster or the date of each row of its contributions."""
        step = steps[-1]
        if not uses_rows(step):
            return step
        asked = groups = asked_groups(self.options, step.name, self.data)
        if asked is None and step.clusters is None and has_lags(step):
            groups = kernel_dates(self.data)
        if groups is None:
            return step
        if (
            groups.ordered
            and in_time_order(groups)
            and not isinstance(self.build, MomentConditions)
        ):
            return step if asked is None else step.changed(clusters=None)
        with np.errstate(all="ignore"):
            points = trial_points([p for one in steps for p in one.parameters], self.options)
            solvable = (t for t in points[1:] if np.isfinite(step.objective.cost(t[None])[0]))
            # The first point often has zeros, which would hide what some columns do.
            theta = next(solvable, points[0])
        rows = partial(self._builder.rows, options=self.options, number=len(steps) - 1, theta=theta)
        numbers = groups_of_rows(rows, self.data, groups)
        if asked is not None:
            if numbers is None and not (asked.ordered and in_time_order(asked)):
                raise SettingsError(
                    f"the rows of the moments of step {step.name!r} are not the table's, in its "
                    "order, so their clusters are unknown; return a DataFrame that keeps the "
                    "table's index, or sort the table and put any lags in it"
                )
            return step.changed(clusters=numbers)
        if numbers is None or (in_time_order(groups) and (np.diff(numbers) > 0).all()):
            return step
        return step.changed(covariance=str(step.covariance), clusters=numbers)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All parameters in the order of `theta`'s columns, fixed ones included."""
        return tuple(p for step in self.steps for p in step.parameters)

    @property
    def frame(self) -> pd.DataFrame:
        """The data as a DataFrame."""
        return frame_of(self.data)

    def with_data(self, data: Any) -> "Problem":
        """The same estimator on another table.

        Args:
            data: A table like this problem's.

        Returns:
            A new problem.
        """
        return replace(self, data=data)

    def with_options(self, **options: Unpack[ProblemOptions]) -> "Problem":
        """This problem with some of its options changed.

        Of `fixed` and `free` in successive calls, the later holds.

        Args:
            **options: By parameter: `fixed` values, `bounds`, `priors`, and a `start` to try.
                `free` lists parameters to estimate although the model fixes them, and `drop`
                moments to leave out. `starts` is the number of automatic starts, and `one_step`
                estimates everything at once. `weighting`, `covariance`, `bandwidth`, `prewhiten`,
                `centred` (see `Step`) and the column of `clusters` take one value, or a dictionary
                by step.

        Returns:
            A new problem.

        Examples:
            >>> import lrrbayes as lb
            >>> problem = lb.make_problem(lb.datasets.us_annual()).with_options(fixed={"psi": 1})
            >>> [p.name for p in problem.steps[1].free]
            ['delta', 'gamma']
        """
        return replace(self, options=self.options.updated(**options)) if options else self

    def started_at(self, values: Values) -> "Problem":
        """This problem with `values` among its starts, but for any on a bound.

        Args:
            values: A value for each free parameter, such as an estimate's `values`.

        Returns:
            A new problem.
        """
        free = (p for step in self.steps for p in step.free)
        start = {p.name: values[p.name] for p in free if p.lower < values[p.name] < p.upper}
        return self.with_options(start=start)

    def describe(self) -> dict[str, Any]:
        """The method and its options, as JSON values."""
        settled = self._builder.settings(self.options)
        settings = plain({**self.settings, **settled})
        return {"method": self.name, "options": {**settings, **self.options.to_dict()}}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "steps"}

    def __repr__(self) -> str:
        steps = "; ".join(
            f"{s.name}: {', '.join(p.name for p in s.free)} from {s.objective.describe()}"
            for s in self.steps
        )
        return f"<Problem {self.name}, {len(self.data)} periods. {steps}>"


def predicted_step(problem: Problem, values: Values) -> Step | None:
    """See `Builder.predictions`."""
    return problem._builder.predictions(problem.data, values)


def why_unsolved(problem: Problem, values: Values) -> str:
    """See `Builder.why_unsolved`."""
    return problem._builder.why_unsolved(values)


def table_warnings(problem: Problem) -> list[str]:
    """What to distrust in how the steps treat the table's rows."""
    notes = problem.options.order_warnings(problem.steps, problem.data)
    return notes + problem._builder.warnings(problem.data, problem.options)


def _checked_table(data: Any) -> Any:
    data = pd.DataFrame(data) if isinstance(data, Mapping) else data
    if isinstance(data, str) or not hasattr(data, "__len__") or len(data) < 2:
        raise DataError("data must be a table of two rows or more, such as a DataFrame")
    return data
