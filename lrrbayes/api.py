"""The main entry points."""

from typing import Any

from lrrbayes.classical.solve import solve
from lrrbayes.methods import make_problem
from lrrbayes.results.estimate import Estimate


def estimate(data: Any, method: str | None = None, **options: Any) -> Estimate:
    """Estimate a model classically, with sandwich standard errors. No start values are needed.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default.
        **options: The method's own options, and those of `Problem.with_options`.
    """
    problem = make_problem(data, method, **options)
    return Estimate.of(problem, solve(problem))
