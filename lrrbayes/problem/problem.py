"""A problem: data, and the ordered steps that estimate a model from them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lrrbayes._typing import Array
from lrrbayes.data.table import Data
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.problem.exhibit import Exhibit
from lrrbayes.problem.implications import Fitted, Implications
from lrrbayes.problem.options import Options, plain
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.replay import Replay
from lrrbayes.problem.scores import prior_median
from lrrbayes.problem.step import Step

Values = Mapping[str, float]


class Builder(ABC):
    """A `Problem.build` whose steps depend on the options: on which parameters are free, say."""

    @abstractmethod
    def steps(self, data: Any, options: Options) -> Sequence[Step]:
        """The steps, to which `options` are yet to be applied."""

    @abstractmethod
    def settings(self, options: Options) -> Mapping[str, Any]:
        """The defaults that `options` settle, recorded with the results."""

    def __call__(self, data: Any) -> Sequence[Step]:
        return self.steps(data, Options())


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that the estimators, samplers and bootstraps need to know of a model.

    Workers receive the functions below and build the steps again, so those functions must not
    hold large or compiled objects: a `functools.partial` of a module's function is ideal.

    Attributes:
        data: A `Data` table, or any DataFrame with one row a period.
        build: Makes the steps from `data`, or from a resampled table like it.
        name: What reports call the method.
        simulate: `simulate(values, data, n, rng)` draws `n` rows like those of `data` from the
            model. With it the bootstrap is parametric and Monte Carlo studies are possible.
        resample: `resample(data, rng)` replaces the block bootstrap's own resampling.
        derived: Named functions of the parameters, from a dictionary of equally long arrays.
        review: `review(values, data)` returns the model's own warnings about an estimate.
        exhibits: `exhibits(values, data)` returns the model's own tables and figures.
        implications: `implications(fitted)` returns tables and warnings that need the posterior's
            draws, or cost too much for `review`. Only `fit` calls it; see `Fitted`.
        paper_tables: `paper_tables(estimate, replays)` returns exhibits that need the whole
            `Estimate`, or its bootstrap as a list of `Replay`, which may be empty.
        calibration: `calibration(changes)` returns a value for every parameter: the truth of a
            Monte Carlo study. Without it the truth is the estimate.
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
    implications: Callable[[Fitted], Implications] | None = None
    paper_tables: Callable[[Any, Sequence[Replay]], Sequence[Exhibit]] | None = None
    calibration: Callable[[Values], dict[str, float]] | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    options: Options = field(default_factory=Options)

    @classmethod
    def from_moments(
        cls,
        moments: Callable[[dict[str, float], pd.DataFrame], Any],
        data: Data | pd.DataFrame,
        parameters: Sequence[str | Parameter] | Mapping[str, float],
        **settings: Any,
    ) -> "Problem":
        """A one-step problem from your own moment conditions.

        Args:
            moments: `moments(params, frame)` returns an array or DataFrame with a row for each
                period and a column for each condition, whose mean is zero at the truth. A
                DataFrame's columns name the moments.
            data: The table; `moments` receives it as a DataFrame.
            parameters: Names, `Parameter` objects with bounds and priors, or starts by name.
            **settings: Further attributes of `Problem`, and options of `with_options`.
        """
        if isinstance(parameters, Mapping):
            given = [Parameter(name, start=start) for name, start in parameters.items()]
        else:
            listed = [parameters] if isinstance(parameters, str | Parameter) else parameters
            given = [Parameter(p) if isinstance(p, str) else p for p in listed]
        require_known("option", settings, [*(f.name for f in fields(cls)[2:]), *Options.names()])
        options = {key: settings.pop(key) for key in Options.names() if key in settings}
        problem = cls(data, partial(_user_steps, moments, given), **settings)
        return problem.with_options(**options)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps on this data, with the options applied."""
        if isinstance(self.build, Builder):
            return self.options.apply(self.build.steps(self.data, self.options), self.data)
        return self.options.apply(self.build(self.data), self.data)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All parameters in the order of `theta`'s columns, fixed ones included."""
        return tuple(p for step in self.steps for p in step.parameters)

    @property
    def frame(self) -> pd.DataFrame:
        """The data as a DataFrame."""
        return frame_of(self.data)

    def with_data(self, data: Any) -> "Problem":
        """The same estimator on another table."""
        return replace(self, data=data)

    def with_options(self, **options: Any) -> "Problem":
        """This problem with any of `Options`' settings changed: `fixed={"psi": 1}`, say."""
        return replace(self, options=self.options.updated(**options)) if options else self

    def describe(self) -> dict[str, Any]:
        """The method and its options, as JSON values."""
        settled = self.build.settings(self.options) if isinstance(self.build, Builder) else {}
        settings = plain({**self.settings, **settled})
        return {"method": self.name, "options": {**settings, **self.options.to_dict()}}

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "steps"}

    def __repr__(self) -> str:
        steps = "; ".join(
            f"{s.name}: {', '.join(p.name for p in s.free)} from "
            + ("a likelihood" if s.log_densities else f"{len(s.moments)} moments")
            for s in self.steps
        )
        return f"<Problem {self.name}, {len(self.data)} periods. {steps}>"


def frame_of(data: Any) -> pd.DataFrame:
    """The DataFrame of a `Data` table; anything else is made one."""
    return data.frame if isinstance(data, Data) else pd.DataFrame(data)


def _user_steps(
    moments: Callable[[dict[str, float], pd.DataFrame], Any], given: list[Parameter], data: Any
) -> list[Step]:
    frame, names = frame_of(data), [p.name for p in given]

    def call(theta: Array) -> Any:
        with np.errstate(all="ignore"):
            return moments(dict(zip(names, theta, strict=True)), frame)

    def conditions(theta: Array) -> Array:
        values = np.asarray(call(theta), dtype=float)
        return values[:, None] if values.ndim == 1 else values

    known = (p.start if p.fixed is None else p.fixed for p in given)
    centres = zip(given, known, strict=True)
    trial = call(np.array([prior_median(p) if x is None else x for p, x in centres]))
    shape = np.shape(trial)
    if len(shape) not in (1, 2) or shape[0] < max(len(frame) // 4, 2, shape[-1]):
        raise SettingsError(
            "the moment function must return one row a period and one column a moment, with "
            f"more rows than columns; it returned shape {shape}"
        )
    count = 1 if len(shape) == 1 else shape[1]
    labels = getattr(trial, "columns", [f"moment {i + 1}" for i in range(count)])
    missing = np.isnan(np.asarray(trial, dtype=float)).reshape(shape[0], count)
    for label, gaps in zip(labels, missing.T, strict=True):
        if 0 < gaps.mean() < 0.25 and (gaps[0] or gaps[-1] or frame.isna().any(axis=None)):
            raise DataError(
                f"the moment {label!r} is missing in row {gaps.argmax() + 1} of {len(gaps)}; "
                "leave out the rows that lags or gaps in the table cost, as with .dropna()"
            )
    return [Step.from_conditions("moments", given, [str(c) for c in labels], conditions)]
