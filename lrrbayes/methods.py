"""The built-in methods by name, and the way from data and options to a problem."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple, Unpack

import pandas as pd
from pydantic import ConfigDict, TypeAdapter, ValidationError

from lrrbayes.classical.overidentification import j_tests
from lrrbayes.classical.solve import solve
from lrrbayes.data.table import RISK_FREE_RATES, SETTINGS, Data
from lrrbayes.errors import DataError, SettingsError, require_known
from lrrbayes.keywords import EstimateOptions, Method, ProblemSource, TableSource
from lrrbayes.problem import Options, Problem
from lrrbayes.readers.table import read_data


class Estimator(NamedTuple):
    """A built-in method.

    Attributes:
        factory: The module under `lrrbayes.estimators` and the name of its function, which is
            `factory(data, *, option: type = default, ...) -> Problem`.
        model: What a report calls the model, unless the options name an economy.
        words: What a report calls the method.
    """

    factory: str
    model: str
    words: str


_RISK = "long-run risk"
_DISASTERS = "rare disasters"
METHODS = {
    "gmm-smm": Estimator("two_step.methods:gmm_smm", _RISK, "the method of moments"),
    "indirect": Estimator("two_step.methods:indirect", _RISK, "indirect inference"),
    "likelihood": Estimator(
        "likelihood.methods:likelihood", _RISK, "the Kalman filter's likelihood"
    ),
    "observable-sdf": Estimator(
        "observable_sdf.methods:observable_sdf", _RISK, "GMM on a pricing kernel in observables"
    ),
    "cointegrated": Estimator(
        "observable_sdf.methods:cointegrated",
        "cointegrated long-run risk",
        "GMM on a pricing kernel in observables",
    ),
    "disaster-mad": Estimator("disasters.methods:disaster_mad", _DISASTERS, "simulated moments"),
    "disaster-jpm": Estimator("disasters.methods:disaster_jpm", _DISASTERS, "simulated moments"),
    "disaster-ahb": Estimator("disasters.methods:disaster_ahb", _DISASTERS, "simulated histories"),
    "power-utility": Estimator(
        "disasters.methods:power_utility", "power utility", "GMM on its Euler equations"
    ),
    "sieve": Estimator("sieve.methods:sieve", "recursive utility", "sieve minimum distance"),
}


def _factory(method: str) -> Callable[..., Problem]:
    require_known("method", [method], METHODS)
    module, name = METHODS[method].factory.split(":")
    return getattr(import_module(f"lrrbayes.estimators.{module}"), name)


def options_of(method: str) -> dict[str, inspect.Parameter]:
    """A method's own options, by name."""
    return dict(list(inspect.signature(_factory(method), eval_str=True).parameters.items())[1:])


def _checked(name: str, value: Any, annotation: Any) -> Any:
    try:
        config = ConfigDict(arbitrary_types_allowed=True)
        return TypeAdapter(annotation, config=config).validate_python(value)
    except ValidationError as error:
        reasons = dict.fromkeys(detail["msg"].lower() for detail in error.errors())
        raise SettingsError(f"option {name} = {value!r}: {', or '.join(reasons)}") from None


def make_problem(
    data: ProblemSource, method: Method | None = None, **options: Unpack[EstimateOptions]
) -> Problem:
    """The problem that `estimate`, `sample` and `fit` work on.

    Args:
        data: A `Data` table, anything that `read_data` takes, or a `Problem`.
        method: The estimator's name; `gmm-smm` by default. Leave it out for a `Problem`.
        **options: Those of `estimate`.

    Returns:
        The problem, whose `steps` hold its moments and parameters.

    Examples:
        >>> import lrrbayes as lb
        >>> problem = lb.make_problem(lb.datasets.us_annual(), economy="valuation-risk")
        >>> [p.name for p in problem.steps[1].free]
        ['rho_a', 'sigma_a', 'delta', 'gamma', 'psi']
    """
    return problem_from(data, method, dict(options))


def problem_from(data: Any, method: str | None, options: dict[str, Any]) -> Problem:
    """`make_problem`, for a method and options that were read from a file or a command line."""
    if isinstance(data, Problem):
        if method not in (None, data.name):
            raise SettingsError("a Problem already has its method; give data, or leave method out")
        return data.with_options(**options)
    method = "gmm-smm" if method is None else method
    factory = _factory(method)
    own = options_of(method)
    conventions = {key: options.pop(key) for key in SETTINGS if key in options}
    # The disaster methods' own `risk_free` is true or false.
    rate = options.get("risk_free")
    if "risk_free" in options and ("risk_free" not in own or str(rate) in RISK_FREE_RATES):
        conventions["risk_free"] = options.pop("risk_free")
    if conventions or not isinstance(data, Data):
        data = read_data(data, **conventions)
    if "lags" in own and isinstance(options.get("lags"), str) and options["lags"] == "bic":
        options["lags"] = int(select_moments(data, **options).index[0])
    require_known(f"option of {method}", options, [*own, *Options.names()])
    given = {k: _checked(k, v, own[k].annotation) for k, v in options.items() if k in own}
    problem = factory(data, **given)
    settings = {name: given.get(name, parameter.default) for name, parameter in own.items()}
    problem = replace(problem, name=method, settings={**settings, **problem.settings})
    return problem.with_options(**{k: v for k, v in options.items() if k not in own})


def select_moments(data: TableSource, **options: Unpack[EstimateOptions]) -> pd.DataFrame:
    """Rank Grammig and Schaub's eight macro moment sets by GMM-BIC (Andrews 1999), best first.

    The criterion is `J - df ln n` in an efficiently weighted first step. Sets whose lags are too
    long for the table are left out. `lags="bic"` in `estimate` takes the first.

    Args:
        data: A `Data` table, or anything that `read_data` takes.
        **options: Those of `estimate` for `gmm-smm`.

    Returns:
        By set, named by its number of moments: `j_statistic`, `j_df`, `j_pvalue` and `bic`.

    Examples:
        >>> import lrrbayes as lb
        >>> ranking = lb.select_moments(lb.simulate(150, seed=1), starts=1)
        >>> ranking["bic"].is_monotonic_increasing
        True
    """
    from lrrbayes.moments.lags import LAG_SETS

    data = read_data(data)
    rows: dict[int, Any] = {}
    for size in LAG_SETS:
        problem = problem_from(data, "gmm-smm", {**options, "lags": size})
        try:
            first = replace(problem.steps[0], weighting="efficient")
        except DataError:
            if rows:
                break
            raise
        alone = Problem(data, lambda _, step=first: [step])  # type: ignore[misc]
        statistic, df, p_value, _ = j_tests(solve(alone))[0]
        bic = statistic - df * math.log(len(data))
        rows[size] = {"j_statistic": statistic, "j_df": df, "j_pvalue": p_value, "bic": bic}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("lags").sort_values("bic")
