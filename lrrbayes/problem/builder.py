"""The base of the builders that make a step from a user's function, and what they share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.errors import SettingsError
from lrrbayes.problem.options import Options
from lrrbayes.problem.parameter import Parameter
from lrrbayes.problem.scores import from_scores, spread_scores
from lrrbayes.problem.step import Step
from lrrbayes.problem.tables import copy_of

# The ways to give parameters: names, `Parameter` objects, or starts by name.
Parameters = Sequence[str | Parameter] | Mapping[str, float]


class Builder(ABC):
    """A `Problem.build` whose steps depend on the options: on which parameters are free, say."""

    @abstractmethod
    def steps(self, data: Any, options: Options) -> Sequence[Step]:
        """The steps, to which `options` are yet to be applied."""

    def settings(self, options: Options) -> Mapping[str, Any]:
        """The defaults that `options` settle, recorded with the results."""
        return {}

    def remaining(self, options: Options) -> Options:
        """`options` without those that `steps` has dealt with."""
        return options

    def warnings(self, data: Any, options: Options) -> list[str]:
        """What the user should know of how the steps treat `data`."""
        return []

    def undefined_moments(self, options: Options) -> tuple[str, ...]:
        """The moments that the model cannot produce at all, which its steps omit."""
        return ()

    def with_table_covariance(self) -> "Builder | None":
        """One whose steps' covariances come from the table alone, if that is known to exist."""
        return None

    def predictions(self, data: Any, values: Mapping[str, float]) -> Step | None:
        """Moments to test at the estimate `values`, as a step after the last without parameters."""
        return None

    def why_unsolved(self, values: Mapping[str, float]) -> str:
        """Why a search may find no solution around these values of the parameters so far."""
        return ""

    def final_steps(self, data: Any, options: Options) -> tuple[Step, ...]:
        """The steps with `options` applied."""
        return self.remaining(options).apply(self.steps(data, options), data)

    def by_likelihood(self, problem: Any) -> Any:
        """The `Problem` that estimates the same model from its full likelihood, if there is one."""
        return None

    def compile_exhibits(self, problem: Any, theta: Array) -> None:
        """Call, briefly, any large kernels that only the exhibits need."""
        return

    def rows(self, data: Any, options: Options, number: int, theta: Array) -> Any:
        """The contributions, or log densities, of step `number`, with any labels that they have."""
        with np.errstate(all="ignore"):
            return self.final_steps(data, options)[number].objective.series(theta)

    def __call__(self, data: Any) -> Sequence[Step]:
        return self.steps(data, Options())


@dataclass(frozen=True, eq=False)
class FunctionBuilder(Builder):
    """A `Problem.build` that is a plain function of the table."""

    build: Callable[[Any], Sequence[Step]]

    def steps(self, data: Any, options: Options) -> Sequence[Step]:
        return self.build(copy_of(data))


def require_function(name: str, function: Any, *arguments: str) -> None:
    """Refuse a user's `function` that cannot be called with these `arguments`."""
    if not callable(function):
        raise SettingsError(
            f"{name} must be a function, not a {type(function).__name__}; check the order of "
            "the arguments"
        )
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):  # A built-in function need not have one.
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise SettingsError(
            f"{name} is called as {name}({', '.join(arguments)}), but yours takes "
            f"({', '.join(signature.parameters)}); give it those arguments, in that order"
        ) from None


def listed_parameters(parameters: Parameters) -> list[Parameter]:
    """Parameters given in any of the usual ways, as a list."""
    if hasattr(parameters, "items"):
        try:
            starts = {str(name): float(start) for name, start in parameters.items()}
        except (TypeError, ValueError):
            raise SettingsError(
                "a dictionary of parameters maps each name to a start; for bounds or priors give "
                "a list, like [lb.Parameter('sigma', lower=0)]"
            ) from None
        return [Parameter(name, start=start) for name, start in starts.items()]
    listed = [parameters] if isinstance(parameters, str | Parameter) else list(parameters)
    if not listed or not all(isinstance(p, str | Parameter) for p in listed):
        raise SettingsError("parameters must be names, lb.Parameter objects, or starts by name")
    return [Parameter(p) if isinstance(p, str) else p for p in listed]


def trial_points(parameters: Sequence[Parameter], options: Options) -> Array:
    """Points at which to try a user's function: the start, then others in case that fails."""
    changed = [options.parameter(p) for p in parameters]
    points = from_scores(changed, spread_scores(len(changed), 32))
    for column, p in enumerate(changed):
        points[0, column] = points[0, column] if p.start is None else p.start
        points[:, column] = points[:, column] if p.fixed is None else p.fixed
    return points


class ParameterValues(dict[str, float]):
    """Parameter values by name, for a user's function. A misspelt name gets a clear error."""

    @classmethod
    def of(cls, parameters: Sequence[Parameter], theta: Array) -> "ParameterValues":
        """The values in `theta`."""
        return cls(zip((p.name for p in parameters), theta, strict=True))

    def __getattr__(self, name: str) -> float:
        """`p.mu` is `p["mu"]`, as in an economy's equations."""
        if name not in self:
            raise AttributeError(f"no parameter is named {name!r}; there are: {', '.join(self)}")
        return self[name]

    def __missing__(self, name: str) -> float:
        raise UnknownParameter(
            f"your function asks for the parameter {name!r}, but the problem has: {', '.join(self)}"
        )


class UnknownParameter(SettingsError, KeyError):
    """Also a `KeyError`, for functions that catch one."""

    __str__ = SettingsError.__str__


def named_vector(found: Any, what: str) -> tuple[list[str] | None, Array]:
    """A vector, Series or dictionary of statistics as their names, if any, and their values."""
    try:
        if isinstance(found, Mapping):
            values = np.array([*found.values()], dtype=float).reshape(len(found))
            return [str(name) for name in found], values
        # NumPy takes longer to convert a Series than many a statistic takes to compute.
        values = np.atleast_1d(np.asarray(getattr(found, "values", found), dtype=float))
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1 or not len(values):
        raise SettingsError(f"{what} must be a vector, Series or dictionary, of one number each")
    return ([str(name) for name in found.keys()] if hasattr(found, "keys") else None), values  # noqa: SIM118


def in_order(found: Any, names: Sequence[str], what: str, total: float | None = None) -> Array:
    """The statistics `names` in `found`, by name if it has names. One NaN stands for all.

    Shares or counts that add up to the data's `total` may leave out the categories that are zero.
    """
    labels, values = named_vector(found, what)
    if len(values) == 1 and np.isnan(values[0]):
        return np.full(len(names), np.nan)
    if labels is None or len(set(labels)) < len(labels):
        if len(values) != len(names):
            raise SettingsError(
                f"{what} has {len(values)} entries, where the data have {len(names)}; if they are "
                "by category, give every category an entry, as np.bincount does with minlength"
            )
        return values
    if labels == names:
        return values
    by_name = {_plain_label(label): value for label, value in zip(labels, values, strict=True)}
    absent = [name for name in names if _plain_label(name) not in by_name]
    shares = total is not None and (values >= 0).all() and np.isclose(values.sum(), total)
    if absent and not (shares and len(absent) < len(names)):
        error = NoSharedCategory if shares else SettingsError
        raise error(
            f"{what} lacks {absent[0]!r}, which the data have; if a category may be absent, fill "
            "in its value, as with .reindex(categories, fill_value=0)"
        )
    return np.array([by_name.get(_plain_label(name), 0.0) for name in names])


def _plain_label(label: str) -> str:
    """A missing value makes pandas label the category 1 as 1.0."""
    return label.removesuffix(".0")


class NoSharedCategory(SettingsError):
    """Shares that have no category in common with the data's, as wild parameters may give."""
