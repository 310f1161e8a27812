"""Classical and quasi-Bayesian estimation of consumption-based asset pricing models.

Names load on first use, so importing the package is instant and PyMC loads only to sample.
"""

from importlib import import_module as _import_module
from time import time as _time
from typing import TYPE_CHECKING
from typing import Any as _Any

from lrrbayes._version import __version__

if TYPE_CHECKING:
    from lrrbayes.api import (
        add_potential,
        estimate,
        fit,
        load,
        moment_sensitivity,
        prior_sensitivity,
        pymc_model,
        sample,
    )
    from lrrbayes.data import datasets
    from lrrbayes.data.table import Data
    from lrrbayes.economies.affine.economy import Economy
    from lrrbayes.economies.time_varying_disasters import disaster_economy
    from lrrbayes.errors import (
        DataError,
        EstimationError,
        LrrbayesError,
        NoSolutionError,
        SettingsError,
        StorageError,
    )
    from lrrbayes.implied.global_solution import GlobalSolution, solve_global
    from lrrbayes.implied.implications import implications
    from lrrbayes.implied.simulation import simulate
    from lrrbayes.implied.solution import Solution, solve
    from lrrbayes.methods import make_problem, select_moments
    from lrrbayes.posteriors import compare_economies, feedback_path, race, robustness
    from lrrbayes.problem import Exhibit, Parameter, Prior, Problem, Step
    from lrrbayes.problem.implications import Implications
    from lrrbayes.readers.build import build_data
    from lrrbayes.readers.panel import read_panel
    from lrrbayes.readers.table import read_data
    from lrrbayes.replication.montecarlo import montecarlo
    from lrrbayes.report.comparison import compare
    from lrrbayes.report.table import Table
    from lrrbayes.results.bootstrap import Bootstrap
    from lrrbayes.results.estimate import Estimate
    from lrrbayes.results.feedback import FeedbackPath
    from lrrbayes.results.fit import Fit
    from lrrbayes.results.identification import Identification
    from lrrbayes.results.montecarlo import MonteCarlo
    from lrrbayes.results.profile import Profile
    from lrrbayes.results.race import Race
    from lrrbayes.results.robustness import Robustness

_IMPORTED_AT = _time()  # Source that is newer may not be what this process runs.
_HOMES = {
    "Data": "data.table",
    "read_data": "readers.table",
    "build_data": "readers.build",
    "read_panel": "readers.panel",
    "datasets": "data.datasets",
    "Economy": "economies.affine.economy",
    "disaster_economy": "economies.time_varying_disasters",
    "Exhibit": "problem",
    "Parameter": "problem",
    "Prior": "problem",
    "Problem": "problem",
    "Step": "problem",
    "make_problem": "methods",
    "solve": "implied.solution",
    "solve_global": "implied.global_solution",
    "GlobalSolution": "implied.global_solution",
    "implications": "implied.implications",
    "Implications": "problem.implications",
    "simulate": "implied.simulation",
    "estimate": "api",
    "sample": "api",
    "fit": "api",
    "prior_sensitivity": "api",
    "feedback_path": "posteriors",
    "robustness": "posteriors",
    "Robustness": "results.robustness",
    "compare_economies": "posteriors",
    "race": "posteriors",
    "Race": "results.race",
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
    "Solution": "implied.solution",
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
# A checker reads only a list that is written out. Its order is the reference's.
__all__ = [  # noqa: RUF022
    "__version__",
    "Data",
    "read_data",
    "build_data",
    "read_panel",
    "datasets",
    "Economy",
    "disaster_economy",
    "Exhibit",
    "Parameter",
    "Prior",
    "Problem",
    "Step",
    "make_problem",
    "solve",
    "solve_global",
    "GlobalSolution",
    "implications",
    "Implications",
    "simulate",
    "estimate",
    "sample",
    "fit",
    "prior_sensitivity",
    "feedback_path",
    "robustness",
    "Robustness",
    "compare_economies",
    "race",
    "Race",
    "FeedbackPath",
    "add_potential",
    "pymc_model",
    "moment_sensitivity",
    "select_moments",
    "compare",
    "load",
    "Fit",
    "Identification",
    "Profile",
    "Solution",
    "Table",
    "Estimate",
    "Bootstrap",
    "montecarlo",
    "MonteCarlo",
    "LrrbayesError",
    "DataError",
    "EstimationError",
    "NoSolutionError",
    "SettingsError",
    "StorageError",
]


def _load(name: str) -> _Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lrrbayes' has no attribute {name!r}")
    module = _import_module(f"lrrbayes.{_HOMES[name]}")
    return module if name == "datasets" else getattr(module, name)


if not TYPE_CHECKING:  # Or a checker would take a misspelt name for one of these.
    __getattr__ = _load


def __dir__() -> list[str]:
    return sorted(__all__)
