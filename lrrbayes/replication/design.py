"""What a Monte Carlo study simulates: its estimator, its true parameters and its tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrrbayes.classical.solve import solve
from lrrbayes.economies.tables import MAX_DECISION_PERIODS
from lrrbayes.errors import DataError, SettingsError, require_count, require_known, require_mapping
from lrrbayes.implied.simulation import simulate
from lrrbayes.methods import METHODS, make_problem, options_of, problem_from
from lrrbayes.problem import Problem
from lrrbayes.replication.engine import generator
from lrrbayes.replication.tables import simulated_table

# The rows of a simulated table: Grammig and Schaub's shortest sample.
DEFAULT_ROWS = 1000
# Tables tried before a design is refused, as one may be unusable by chance.
_TRIAL_TABLES = 3


@dataclass(frozen=True, eq=False)
class Design:
    """`problem` is estimated on tables of `n` rows like its own, simulated at `truth`."""

    problem: Problem
    truth: dict[str, float]
    n: int
    warnings: tuple[str, ...] = ()

    def draw(self, rng: np.random.Generator) -> Problem:
        """The problem on a new table."""
        problem = self.problem
        return problem.with_data(simulated_table(problem, self.truth, self.n, rng))

    def trial(self) -> Problem:
        """One such problem with its steps built, so that a design that cannot work fails now."""
        for index in range(_TRIAL_TABLES):
            try:
                problem = self.draw(generator(0, index))
                if not any(step.free for step in problem.steps):
                    raise SettingsError("every parameter is fixed; free one to study its estimate")
                return problem
            except DataError as error:
                last = error
        raise last


def make_design(
    model: Problem | str | None,
    data: Any,
    n: int | None,
    params: Mapping[str, float] | None,
    conventions: Mapping[str, str | None],
    options: Mapping[str, Any],
) -> Design:
    """The design that the arguments of `montecarlo` describe."""
    if not (model is None or isinstance(model, str | Problem)):
        raise SettingsError("the model must be a method's name or a Problem; give a table as data=")
    params = require_mapping("params", params)
    given: dict[str, Any] = {key: value for key, value in conventions.items() if value is not None}
    if n is not None:
        n = require_count("n", n, 2, MAX_DECISION_PERIODS)
    if given and (isinstance(model, Problem) or data is not None):
        raise SettingsError(f"simulated tables are like the one given; leave {min(given)} out")

    notes: tuple[str, ...] = ()
    if isinstance(model, Problem):
        if data is not None:
            raise SettingsError("a Problem already has its table; leave data out")
        problem = make_problem(model, **options)
    else:
        method = "gmm-smm" if model is None else model
        require_known("method", [method], METHODS)
        if data is None and "economy" not in options_of(method):
            raise SettingsError(
                f"{method} has no default calibration; give data, a table whose estimate is the "
                "truth and whose layout the simulated tables take"
            )
        if data is None:
            shared = ("economy", "decision_frequency", "assets")
            given |= {k: options[k] for k in shared if k in options}
            data = simulate(n or DEFAULT_ROWS, params, **given)
            notes = data.warnings
        problem = problem_from(data, method, dict(options))
    if problem.simulate is None:
        raise SettingsError(
            f"{problem.name} cannot simulate data, so it has no Monte Carlo study; give the "
            "Problem a simulate function, or use the block bootstrap"
        )
    return Design(problem, _truth(problem, params), n or len(problem.data), notes)


def _truth(problem: Problem, params: Mapping[str, float]) -> dict[str, float]:
    """`params`, completed by the calibration if there is one and by the estimate otherwise."""
    if problem.calibration is not None:
        # What the calibration does not mention, such as measurement error, is switched off.
        truth = problem.calibration(params)
        return truth | {p.name: 0.0 for p in problem.parameters if p.name not in truth}
    values = {p.name: p.fixed for p in problem.parameters}
    require_known("parameter", params, values)
    for name, value in params.items():
        if not (isinstance(value, int | float | np.number) and math.isfinite(value)):
            raise SettingsError(f"the true value of {name} must be a finite number, not {value!r}")
    if None in {**values, **params}.values():
        values = dict(zip(values, solve(problem)[-1].optimum.theta, strict=True))
    return {name: float(params.get(name, value)) for name, value in values.items()}  # type: ignore[arg-type]
