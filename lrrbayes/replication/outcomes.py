"""How a replication ended: its estimates, or the cause of its failure."""

from collections.abc import Sequence

import numpy as np

from lrrbayes.classical.solved import SolvedStep
from lrrbayes.errors import DataError, EstimationError, LrrbayesError, NoSolutionError
from lrrbayes.replication.journal import Record
from lrrbayes.results.bootstrap import AT_BOUND, OK

# The errors that a bad sample can cause. Anything else is a bug, and ends the run.
SAMPLING_FAILURES = (LrrbayesError, ArithmeticError, ValueError)
_CAUSES = {
    NoSolutionError: "no solution",
    DataError: "unusable sample",
    EstimationError: "no estimate",
}


def failure(error: Exception) -> Record:
    """The record of a replication that raised `error`."""
    causes = (cause for kind, cause in _CAUSES.items() if isinstance(error, kind))
    return {"status": next(causes, "numerical error"), "message": str(error)[:300]}


def outcome_of(solved: Sequence[SolvedStep]) -> Record:
    """The `status` of a solved problem, with the parameters `at_bounds` or a `message`."""
    for each in solved:
        if not (each.optimum.converged and np.isfinite(each.optimum.theta).all()):
            message = f"the optimiser did not settle in step {each.step.name!r}"
            return {"status": "not converged", "message": message}
    bounded = [name for each in solved for name in each.bounds]
    return {"status": AT_BOUND if bounded else OK, "at_bounds": bounded}


def causes(records: Sequence[Record]) -> str:
    """The failures among `records` in words: counts by cause, and the first one's message."""
    failed = [record for record in records if "message" in record]
    names, counts = np.unique([record["status"] for record in failed], return_counts=True)
    listed = ", ".join(f"{name}: {count}" for name, count in zip(names, counts, strict=True))
    return f"{listed}; the first said: {failed[0]['message']}"
