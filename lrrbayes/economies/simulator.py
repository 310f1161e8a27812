"""An economy that a user gives as a simulator."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.data.observables import ERRORS, GROWTH, PRICES
from lrrbayes.economies.base import BaseEconomy, Equilibrium, History, Seeded
from lrrbayes.economies.parameters import PREFERENCES, checked_parameters
from lrrbayes.errors import NoSolutionError, SettingsError, require_known
from lrrbayes.problem import Options, Parameter
from lrrbayes.problem.builder import ParameterValues, require_function, trial_points
from lrrbayes.problem.simulated import IGNORES_RNG, NO_SOLUTION

Simulate = Callable[[Any, int, np.random.Generator], Any]

# The history on which a simulator is checked: a century of months.
_TRIAL = Seeded(1200, 0)
# Returns and `zm` each imply a dividend yield. A log-linear solution keeps the two far closer than
# this ratio, and a `zm` on a year's dividends in a quarterly economy puts them twice as far apart.
_YIELD_RATIO = 2.0
# The calibration may hold a rate still that other values move, so it is not the only point tried.
_TRIED_FOR_MOVEMENT = 3
# Differences below this are rounding error, in a rate or a growth rate.
_ROUNDING = 1e-12
_NO_PRICES = "simulate returned no prices at these parameters"


class SimulatorEquilibrium(Equilibrium):
    """Whether it has a solution is known only once it is simulated."""

    economy: "SimulatorEconomy"

    def simulate(self, shocks: Seeded) -> History:
        series = self.economy.series(self.values, shocks)
        wanted = GROWTH + PRICES if self.priced else GROWTH
        if not set(wanted) <= set(series):
            raise NoSolutionError(f"the model has no solution: {_NO_PRICES}")
        return History({name: series[name] for name in wanted}, np.empty((0, shocks.periods + 1)))

    @property
    def warnings(self) -> list[str]:
        series = self.economy.series(self.values, _TRIAL)
        if not (self.priced and "zm" in series):
            return []
        from_returns = np.mean(series["rm"][1:] - series["gd"][1:] - np.diff(series["zm"]))
        from_ratio = np.mean(np.logaddexp(0, -series["zm"][1:]))
        if from_ratio / _YIELD_RATIO < from_returns < from_ratio * _YIELD_RATIO:
            return []
        text = (
            f"The simulator's returns imply a dividend yield of {from_returns:.3%} a period, and "
            f"its zm one of {from_ratio:.3%}. Check that rm is a log return with dividends, in "
            "decimals, and that zm is the log of price over one decision period's dividend."
        )
        return [tagged("model", text)]


class SimulatorEconomy(BaseEconomy):
    """See `Economy.from_simulator`."""

    def __init__(
        self,
        simulate: Simulate,
        parameters: Sequence[str | Parameter],
        calibration: Mapping[str, float] | None,
        preferences: Sequence[str] | None,
        name: str | None,
    ) -> None:
        require_function("simulate", simulate, "p", "n", "rng")
        listed = checked_parameters(parameters)
        by_name = {p if isinstance(p, str) else p.name: p for p in listed}
        if not listed or len(by_name) < len(listed):
            raise SettingsError("list each of the simulator's parameters, and each only once")
        if preferences is None:
            preferences = [x for x in PREFERENCES if x in by_name]
        if isinstance(preferences, str) or not isinstance(preferences, Sequence):
            raise SettingsError(f"preferences must be a list of names, not {preferences!r}")
        require_known("parameter in preferences:", preferences, by_name)
        if ERRORS["g"] in by_name:
            raise SettingsError(
                f"every economy already has {ERRORS['g']}, the error in measured consumption; "
                "leave it out of the parameters"
            )
        last = {x: by_name.pop(x) for x in dict.fromkeys(preferences)}
        label = str(name or getattr(simulate, "__name__", "custom"))
        super().__init__(label, [*by_name.values(), *last.values()], calibration, list(last))
        self._simulate = simulate
        points = self._trial_values()
        self._stand_ins: dict[str, float] = {}
        self._stand_ins = self._working_point(points)
        self._check_random_numbers()
        self._check_preferences(points)

    def at(self, values: Mapping[str, float]) -> SimulatorEquilibrium:
        return SimulatorEquilibrium(self, values)

    def has_preferences(self, names: Collection[str]) -> bool:
        return all(name in names for name in self.preferences)

    def constant_series(self, held: Mapping[str, float]) -> frozenset[str]:
        """`rf`, if it stands still at the first few trial points that have prices."""
        points = ({**values, **held} for values in self._trial_values())
        histories = (self.series(values, _TRIAL) for values in points)
        rates = list(islice((x["rf"] for x in histories if "rf" in x), _TRIED_FOR_MOVEMENT))
        still = rates and all(np.ptp(rate) < _ROUNDING for rate in rates)
        return frozenset({"rf"} if still else ())

    def series(self, values: Mapping[str, float], shocks: Seeded) -> dict[str, Array]:
        """Those of the five series that exist at `values`: all, growth alone, or none.

        Preferences that `values` lacks, and which growth does not depend on, have stand-ins.
        """
        cause = None
        try:
            returned = self._call(self._stand_ins | dict(values), shocks)
        except SettingsError:
            raise
        except NO_SOLUTION as error:
            returned = None
            cause = error
        if returned is None and not self.has_preferences(values):
            # The stand-ins may be at fault, and they must not rule out values for growth.
            point = ", ".join(f"{name}={x:.4g}" for name, x in values.items())
            raise SettingsError(
                f"simulate gave nothing at {point}, where only growth was needed; return g and gd "
                "alone where prices do not exist, and bound the parameters to where growth does"
            ) from cause
        return _finite_series(returned, shocks.periods)

    def _call(self, values: Mapping[str, float], shocks: Seeded) -> Any:
        given = ParameterValues({name: values[name] for name in self.names})
        with np.errstate(all="ignore"):
            return self._simulate(given, shocks.periods, np.random.default_rng(shocks.seed))

    def _trial_values(self) -> list[dict[str, float]]:
        """The calibration, filled up with the priors' medians; then points over the priors."""
        rows = trial_points(list(self.parameters().values()), Options())
        points = [dict(zip(self.names, map(float, row), strict=True)) for row in rows]
        return [points[0] | self._calibration, *points]

    def _working_point(self, points: Sequence[dict[str, float]]) -> dict[str, float]:
        """The first with prices. A simulator that fails everywhere raises its own error here."""
        for values in points:
            if "zm" in self.series(values, _TRIAL):
                return values
        self._call(points[0], _TRIAL)
        raise SettingsError(
            f"simulate returned no finite {', '.join(GROWTH + PRICES)} at any of {len(points)} "
            "trial points; return all five, and give a calibration at which prices exist"
        )

    def _check_random_numbers(self) -> None:
        def drawn(seed: int) -> Array:
            series = self.series(self._stand_ins, _TRIAL._replace(seed=seed))
            return np.array(list(series.values()))

        first = drawn(0)
        if not np.array_equal(first, drawn(0)):
            raise SettingsError(
                "simulate gives different histories from the same random numbers; draw only from "
                "its argument rng, not from np.random or a generator of your own"
            )
        if np.array_equal(first, drawn(1)):
            raise SettingsError(IGNORES_RNG)

    def _check_preferences(self, points: Sequence[dict[str, float]]) -> None:
        """Step one estimates growth without the preferences, so they must not move it."""
        usual = self.series(self._stand_ins, _TRIAL)
        for name in self.preferences:
            changed = ({**self._stand_ins, name: values[name]} for values in points[2:])
            other = next(filter(None, (self.series(values, _TRIAL) for values in changed)), usual)
            if not all(np.allclose(usual[y], other[y], rtol=0, atol=_ROUNDING) for y in GROWTH):
                raise SettingsError(
                    f"{name} changes the simulated growth, so it cannot be estimated from prices "
                    "alone; leave it out of preferences, which may be [], and if growth cannot "
                    "identify it, estimate with one_step=True"
                )


def _finite_series(returned: Any, periods: int) -> dict[str, Array]:
    """What a simulator returned, less growth or prices if any of their values is not finite."""
    if returned is None:
        return {}
    if not hasattr(returned, "keys"):
        raise SettingsError(
            f"simulate returned a {type(returned).__name__}; return a dictionary or DataFrame "
            f"with {', '.join(GROWTH + PRICES)}"
        )
    groups = [GROWTH, PRICES] if any(name in returned for name in PRICES) else [GROWTH]
    found: dict[str, Array] = {}
    for group in groups:
        series = {name: _column(returned, name, periods) for name in group}
        if not all(np.isfinite(values).all() for values in series.values()):
            break
        found |= series
    return found


def _column(returned: Any, name: str, periods: int) -> Array:
    if name not in returned:
        raise SettingsError(
            f"simulate returned no {name!r}; return {', '.join(GROWTH + PRICES)}, or where prices "
            "do not exist g and gd alone"
        )
    try:
        values = np.asarray(returned[name], dtype=float)
    except (TypeError, ValueError):
        raise SettingsError(f"the {name!r} that simulate returned is not numbers") from None
    if values.shape not in ((), (periods,)):
        raise SettingsError(
            f"simulate was asked for n = {periods} periods, and its {name!r} has the shape "
            f"{values.shape}; return n values of each series, or one number for a constant"
        )
    return np.full(periods, values)
