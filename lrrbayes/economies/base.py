"""The interface between an economy and everything that is done with one.

An economy offers what it can:

    a simulator                  the simulated engine, the bootstrap, implications
    means and autocovariances    the exact engine
    a linear system              the Kalman filter, yields, dividend strips and the premium by shock
    a term structure             yields and dividend strips, without a linear system
    a log-linear solution        its coefficients, and the global solution that checks it
    portfolios                   further claims, with the series that `data/assets.py` names

Only the simulator is required: `BaseEconomy.at` and `Equilibrium.simulate`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from lrrbayes.core.batched import Batched
from lrrbayes.core.typing import Array
from lrrbayes.economies.log_linear import Claim, LogLinear
from lrrbayes.economies.measurement import error_name, error_names, measured_columns
from lrrbayes.economies.parameters import (
    NOT_NEGATIVE,
    POSITIVE,
    parameters_with,
    portfolio_of,
    standard_parameters,
)
from lrrbayes.errors import NoSolutionError, SettingsError, require_known, require_mapping
from lrrbayes.problem import Parameter
from lrrbayes.statespace.features import Autocovariances
from lrrbayes.statespace.system import LinearSystem

# From a parameter vector in each row, their linear systems.
Systems = Callable[[Array], LinearSystem]


@dataclass(frozen=True)
class History:
    """A simulated stretch of decision periods.

    Attributes:
        series: By name, a value for each period: the log growth rates `g` and `gd` and, if there
            are prices, the log returns `rm` and `rf` and the log ratio `zm` of the price at the
            period's end to that period's dividend. Portfolios have the same series.
        states: (state, period), from the first period's start to the last one's end.
        floored: The share of periods in which a variance sits on its floor.
    """

    series: dict[str, Array]
    states: Array = field(default_factory=lambda: np.empty((0, 0)))
    floored: float = 0.0

    def after(self, periods: int) -> "History":
        """Without the first `periods`."""
        series = {name: values[periods:] for name, values in self.series.items()}
        return History(series, self.states[:, periods:], self.floored)


class TermStructure(NamedTuple):
    """Means by maturity, for a decision period. Any further axis is that of samples.

    Attributes:
        yields: The log yields of real zero-coupon bonds.
        premia: For holding a dividend strip one period, its expected log excess return plus half
            of `variances`.
        variances: The conditional variances of those log returns.
    """

    yields: Array
    premia: Array
    variances: Array


class Equilibrium(ABC):
    """An economy at one parameter vector.

    Attributes:
        economy: The economy.
        values: The parameters. Without preferences they describe growth alone.
        states: The names of a history's states.
        unsolved: Why there are no prices although there are preferences; empty if there are.
    """

    states: tuple[str, ...] = ()
    unsolved: str = ""

    def __init__(self, economy: "BaseEconomy", values: Mapping[str, float]) -> None:
        self.economy = economy
        self.values = dict(values)

    @abstractmethod
    def simulate(self, shocks: Any) -> History:
        """The history that these shocks give, which came from `BaseEconomy.draw_shocks`."""

    @property
    def priced(self) -> bool:
        """Whether there are prices."""
        return self.economy.has_preferences(self.values) and not self.unsolved

    @property
    def warnings(self) -> list[str]:
        """What to know about this solution."""
        return []

    def review(self, years: float = math.inf) -> list[str]:
        """The same for an estimate, and for moments from a sample of this many `years`."""
        return self.warnings

    @property
    def run_in(self) -> int:
        """The periods that a history needs to reach its stationary law, beyond the usual ones."""
        return 0

    def with_volatility(self, shocks: Any, variances: Callable[[], Array]) -> Any:
        """`shocks`, with those to growth scaled to each period's relative `variances()`.

        A bootstrap uses it to copy the data's changing volatility. An economy leaves the shocks as
        they are if it moves their variance itself, or cannot scale them.
        """
        return shocks

    def prices_at(self, states: Array) -> tuple[Array, Array] | None:
        """If there is one state: price over one period's dividend, and `rf`, at these values."""
        return None

    def term_structure(self, states: Array, maturities: tuple[int, ...]) -> TermStructure | None:
        """Over a history's `states`, at rising maturities, if no linear system gives it."""
        return None

    def linear_system(self, series: tuple[str, ...]) -> LinearSystem | None:
        """That of these series, in `states` and `BaseEconomy.shocks`, as a batch of one."""
        return None

    @property
    def log_linear(self) -> LogLinear | None:
        """The solution's coefficients, if it is Campbell and Shiller's approximation."""
        return None

    @property
    def portfolios(self) -> Mapping[str, Claim | None]:
        """By asset, where there are prices, its own; None if that is not finite."""
        return {}

    def require_portfolios(self) -> None:
        """Raise an error that names the portfolios without a finite price."""
        if unpriced := [asset for asset, claim in self.portfolios.items() if claim is None]:
            raise NoSolutionError(
                f"no finite price exists for {', '.join(unpriced)}, whose dividends grow faster "
                "than they are discounted; lower their mean growth or their own volatility, or "
                "raise their leverage"
            )


def stacked_systems(
    equilibria: Sequence[Equilibrium], series: tuple[str, ...]
) -> LinearSystem | None:
    """The linear systems of one economy's equilibria as one batch, if it has any."""
    systems = [equilibrium.linear_system(series) for equilibrium in equilibria]
    if systems[0] is None:
        return None
    return LinearSystem(*map(np.concatenate, zip(*systems, strict=True)))


class Seeded(NamedTuple):
    """Shocks that a simulator draws itself: for `periods` periods, from a generator of `seed`."""

    periods: int
    seed: int


class BaseEconomy(ABC):
    """An economy's parameters, and the ways in which it can be solved.

    Args:
        name: What reports call it.
        parameters: Names of standard parameters, or `Parameter`s. The preferences come last.
        calibration: Values for `solve`, `simulate` and `montecarlo`.
        preferences: The parameters that move prices and not growth.

    Attributes:
        names: The parameters' names.
        shocks: By name, what each shock of its linear system moves.
        conditionally_normal: Whether growth is normal given the path of its variances.
        smooth_histories: Whether the same shocks give a history that is smooth in the parameters.
        remark: What its tables and results must say about it, if anything.
        labels: Words for the names that `derived` gives.
        assets: The portfolios that it prices beside the market. Shocks that move them alone are
            not among `shocks`, and come after those in a system that has their series.
    """

    shocks: Mapping[str, Sequence[str]] = MappingProxyType({})
    conditionally_normal = False
    smooth_histories = True
    remark = ""
    labels: Mapping[str, str] = MappingProxyType({})
    assets: tuple[str, ...] = ()

    def __init__(
        self,
        name: str,
        parameters: Sequence[str | Parameter],
        calibration: Mapping[str, float] | None,
        preferences: Sequence[str],
    ) -> None:
        self.name = name
        self.names = tuple(p if isinstance(p, str) else p.name for p in parameters)
        self.preferences = tuple(preferences)
        self._own = {p.name: p for p in parameters if isinstance(p, Parameter)}
        self._calibration = self.checked_values(require_mapping("calibration", calibration))

    @abstractmethod
    def at(self, values: Mapping[str, float]) -> Equilibrium:
        """The economy at `values`, with whichever prices exist."""

    def solve(self, values: Mapping[str, float]) -> Equilibrium:
        """The same, but if `values` has preferences, a price that does not exist is an error."""
        equilibrium = self.at(values)
        if equilibrium.unsolved:
            raise NoSolutionError(f"the model has no solution: {equilibrium.unsolved}")
        return equilibrium

    def only(self, assets: Sequence[str]) -> "BaseEconomy":
        """The economy with just these of its portfolios, and without the others' parameters."""
        self._known_assets(assets)
        return self

    def _known_assets(self, assets: Sequence[str]) -> tuple[str, ...]:
        if assets and not self.assets:
            raise SettingsError(
                f"unknown asset {assets[0]!r}: the economy {self.name!r} prices the market alone; "
                f"choose a long-run risk economy, or give your own an equation {assets[0]}_gd"
            )
        require_known("asset", assets, self.assets)
        return tuple(assets)

    def draw_shocks(self, rng: np.random.Generator, periods: int) -> Any:
        """The random numbers of a history, which serve at any parameters."""
        return Seeded(periods, int(rng.integers(2**63)))

    def autocovariances(
        self, names: tuple[str, ...], zeros: frozenset[str] = frozenset()
    ) -> Autocovariances | None:
        """The exact ones, at vectors of the parameters `names`, of which `zeros` are mostly 0."""
        return None

    def linear_systems(
        self,
        names: tuple[str, ...],
        series: tuple[str, ...],
        zeros: frozenset[str] = frozenset(),
        *,
        volatility: bool = False,
    ) -> Systems | None:
        """The systems of these series, at vectors of the parameters `names`.

        Beside a history's series there are the excess return `rm-rf`, the log pricing kernel `m`,
        and `last zm`. A state that moves the series' variances alone is kept with `volatility`.
        """
        return None

    def linear_states(
        self,
        names: tuple[str, ...],
        series: tuple[str, ...],
        zeros: frozenset[str] = frozenset(),
        *,
        volatility: bool = False,
    ) -> tuple[str, ...]:
        """The states of those systems, where the `zeros` are zero."""
        return ()

    def clearance(self, names: tuple[str, ...], zeros: frozenset[str]) -> Batched | None:
        """A `Step.clearance` at vectors of `names`, if prices stay finite at an edge."""
        return None

    def growth_parameters(self, *, volatility: bool) -> set[str]:
        """Those of growth's means and autocovariances; with `volatility`, of its whole law."""
        return set(self.names) - set(self.preferences)

    def has_one_state(self, zeros: Collection[str]) -> bool:
        """Whether it is known that one state at most moves, if these parameters are zero."""
        return False

    def constant_series(self, held: Mapping[str, float]) -> frozenset[str]:
        """The series that never move while these parameters are held at these values.

        The economy cannot produce a moment of their variation at all, so estimators leave it out.
        """
        return frozenset()

    def derived(self, per_year: int, values: Mapping[str, Array]) -> dict[str, Array]:
        """Half-lives and yearly values of its own parameters among `values`."""
        return {}

    def price_guesses(
        self, names: tuple[str, ...], grid: Array, mean_rf: float, per_year: int
    ) -> Callable[[Array], Array] | None:
        """From step one's values, starts for the last of `names`, which step two estimates.

        `grid` spreads those that are not preferences over their priors, a row a start. `mean_rf`
        is the data's, per decision period.
        """
        return None

    @property
    def calibration(self) -> Mapping[str, float]:
        """The values that `solve`, `simulate` and `montecarlo` start from."""
        return MappingProxyType(self._calibration)

    def parameters(self, per_year: int = 12) -> dict[str, Parameter]:
        """The parameters, with their ranges and priors.

        Args:
            per_year: The decisions in a year, to which the default priors are scaled.

        Returns:
            Each `Parameter`, by name.
        """
        standard = parameters_with(self.assets, per_year)
        return {name: self._own.get(name) or standard[name] for name in self.names}

    def values(self, changes: Mapping[str, float] | None = None) -> dict[str, float]:
        """The calibration, with any changes.

        Args:
            changes: Values to put in, by name.

        Returns:
            Every value, checked, in the parameters' order.
        """
        held = {name: p.fixed for name, p in self.parameters().items() if p.fixed is not None}
        merged = held | self._calibration | self.checked_values(require_mapping("params", changes))
        if missing := [name for name in self.names if name not in merged]:
            raise SettingsError(
                f"the economy {self.name!r} has no calibrated value for {', '.join(missing)}; "
                "give one here or in its calibration"
            )
        order = (*self.names, *error_names(self.assets))
        return {name: merged[name] for name in order if name in merged}

    def is_standard(self, name: str) -> bool:
        """Whether the economy has the standard parameter of this name."""
        return name in self.names and name not in self._own

    def has_preferences(self, names: Collection[str]) -> bool:
        """Whether these parameters are meant to set prices, or growth alone."""
        return any(name in names for name in self.preferences)

    def error_of(self, column: str, frequency: str, names: Collection[str]) -> str:
        """Which of `names` is the sd of a column's measurement error at this frequency, if any.

        A parameter of the economy's own is never one, whatever its name.
        """
        if column not in measured_columns(self.assets):
            return ""
        candidates = (error_name(column, frequency), error_name(column))
        return next((x for x in candidates if x in names and x not in self.names), "")

    def checked_values(self, values: Mapping[str, Any]) -> dict[str, float]:
        """`values` as numbers, once each is known to be a parameter within its range."""
        # The errors of joined tables are accepted, but too many to list.
        errors = error_names(self.assets)
        listed = [name for name in values if name not in errors]
        plain = map(error_name, measured_columns(self.assets))
        for name in listed:
            asset = portfolio_of(str(name))
            if asset and asset not in self.assets and name not in self.names:
                raise SettingsError(
                    f"unknown parameter {name!r}; if it is a portfolio's, list {asset!r} in assets"
                )
        require_known("parameter", listed, dict.fromkeys([*self.names, *plain]))
        checked = {}
        standard = standard_parameters(1)
        ranged = {k: p for k, p in parameters_with(self.assets, 1).items() if k not in standard}
        ranged |= self._own
        for name, given in values.items():
            try:
                checked[name] = value = float(given)
            except (TypeError, ValueError):
                raise SettingsError(f"{name} must be a number, not {given!r}") from None
            if not math.isfinite(value):
                raise SettingsError(f"{name} must be finite, not {value}")
            if own := ranged.get(name):
                if not own.lower <= value <= own.upper:
                    raise SettingsError(
                        f"{name} must lie between {own.lower:g} and {own.upper:g}, not {value:g}"
                    )
            elif name in POSITIVE and value <= 0:
                raise SettingsError(f"{name} must be positive, not {value:g}")
            elif name in (*NOT_NEGATIVE, *errors) and value < 0:
                raise SettingsError(f"{name} cannot be negative; it is {value:g}")
        return checked

    def __repr__(self) -> str:
        return f"<Economy {self.name}>"
