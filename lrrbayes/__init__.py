"""Classical and quasi-Bayesian estimation of consumption-based asset pricing models.

Names load on first use, so importing the package is instant and PyMC loads only to sample.
"""

from importlib import import_module as _import_module
from time import time as _time
from typing import Any as _Any

from lrrbayes._version import __version__

_IMPORTED_AT = _time()  # Source that is newer may not be what this process runs.
_HOMES = {
    "Data": "data.table",
    "read_data": "data.read",
    "build_data": "data.build",
    "read_panel": "data.panel",
    "datasets": "data.datasets",
    "Economy": "economies.affine.economy",
    "Exhibit": "problem",
    "Parameter": "problem",
    "Prior": "problem",
    "Problem": "problem",
    "Step": "problem",
    "make_problem": "methods",
    "solve": "economies.longrun.solution",
    "solve_global": "economies.longrun.global_solution",
    "GlobalSolution": "economies.longrun.global_solution",
    "implications": "economies.longrun.implications",
    "Implications": "problem.implications",
    "simulate": "economies.longrun.simulation",
    "estimate": "api",
    "sample": "api",
    "fit": "api",
    "prior_sensitivity": "api",
    "feedback_path": "posteriors",
    "compare_economies": "posteriors",
    "FeedbackPath": "results.feedback",
    "add_potential": "api",
    "pymc_model": "api",
    "moment_sensitivity": "api",
    "select_moments": "methods",
    "compare": "report.comparison",
    "load": "api",
    "Fit": "results.fit",
    "Identification": "results.identification",
    "Profile": "results.profile",
    "Solution": "economies.longrun.solution",
    "Table": "report.table",
    "Estimate": "results.estimate",
    "Bootstrap": "results.bootstrap",
    "montecarlo": "replication.montecarlo",
    "MonteCarlo": "results.montecarlo",
    "LrrbayesError": "errors",
    "DataError": "errors",
    "EstimationError": "errors",
    "NoSolutionError": "errors",
    "SettingsError": "errors",
    "StorageError": "errors",
}
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lrrbayes' has no attribute {name!r}")
    module = _import_module(f"lrrbayes.{_HOMES[name]}")
    return module if name == "datasets" else getattr(module, name)


def __dir__() -> list[str]:
    return sorted(__all__)
