"""A set of statistics with its exact counterpart, and the two engines that make it a step."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from lrrbayes._typing import Array
from lrrbayes.economies.affine import paths
from lrrbayes.economies.longrun.timed_economy import TimedEconomy
from lrrbayes.errors import NoSolutionError, SettingsError
from lrrbayes.problem import Parameter, Step


@dataclass(frozen=True)
class MomentSet:
    """Statistics of a table.

    Attributes:
        names: One for each statistic.
        sample: The statistics of an array (series, paths, rows), pooled over the paths.
        contributions: Each row's influence on the data's statistics.
        given: From `theta` and `contributions`, those of statistics that are conditional on others.
        exact: *Batched.* Their expectations; None if only simulation gives them.
        same_length: Whether `exact` is the expectation in samples of the data's length, rather
            than the limit in a long one.
        adjust: From `theta`, the data's statistics and simulated ones, the implied values, for
            statistics whose expectation is taken conditional on others.
        skipped: The statistics that the step leaves out.
        paper_weights: The diagonal of the source paper's weighting matrix, if not ones.
        model_covariance, model_only, scaled, floor, redundant: As in `Step`.
    """

    names: Sequence[str]
    sample: Callable[[Array], Array]
    contributions: Array
    exact: Callable[[Array], Array] | None
    same_length: bool = False
    adjust: Callable[[Array, Array, Array], Array] | None = None
    given: Callable[[Array, Array], Array] | None = None
    skipped: Sequence[str] = ()
    paper_weights: Array | None = None
    model_covariance: Callable[[Array], Array] | None = None
    model_only: bool = False
    scaled: Callable[[Array], tuple[Array, Array]] | None = None
    floor: Array | None = None
    redundant: Sequence[str] = ()


class Simulator:
    """Histories at any parameters from one set of shocks: common random numbers."""

    def __init__(
        self, economy: TimedEconomy, series: Array, length: int | None, seed: int, fixed: bool
    ) -> None:
        periods = series.shape[1] * economy.timing.per_row
        self.paths = -(-(length or max(100_000, 10 * periods)) // periods)
        # Unless `fixed`, each table has its own shocks: replications show the simulation's noise.
        key = 0 if fixed else zlib.crc32(np.packbits(np.diff(series[0, :200]) > 0).tobytes())
        design = (economy.structure, self.paths * series.shape[1], economy.timing, True)
        self.shocks = cache(lambda: paths.draw_shocks(np.random.default_rng([seed, key]), *design))

    def history(self, economy: TimedEconomy, p: Array) -> Array | None:
        """The simulated series at `p`; None where the economy has no solution."""
        try:
            point = economy.point(p)
        except (NoSolutionError, SettingsError):
            return None
        shocks = self.shocks()
        return paths.table_series(point, paths.run(point, shocks), shocks, economy.timing)

    def implied(
        self,
        economy: TimedEconomy,
        sets: Sequence[MomentSet],
        observed: Sequence[Array],
        theta: Array,
    ) -> Array:
        """*Batched.* The sets' simulated statistics."""
        values = np.full((len(theta), sum(len(s.names) for s in sets)), np.nan)
        for row, p in enumerate(np.ascontiguousarray(theta, dtype=float)):
            series = self.history(economy, p)
            if series is None or not np.isfinite(series[:, -1]).all():
                continue
            parts = []
            for s, seen in zip(sets, observed, strict=True):
                try:
                    part = s.sample(
                        series.reshape(len(series), self.paths if s.same_length else 1, -1)
                    )
                except np.linalg.LinAlgError:
                    part = np.full(len(s.names), np.nan)
                parts.append(part if s.adjust is None else s.adjust(p, seen, part))
            values[row] = np.concatenate(parts)
        return values


def make_step(
    name: str,
    parameters: Sequence[Parameter],
    economy: TimedEconomy,
    sets: Sequence[MomentSet],
    series: Array,
    simulator: Simulator | None,
    **settings: Any,
) -> Step:
    """The step that matches `sets` on the data `series`, exactly or through `simulator`."""
    observed = [s.sample(series[:, None, :]) for s in sets]
    functions = [s.exact for s in sets if s.exact is not None]
    if simulator is None and len(functions) < len(sets):
        missing = next(s.names[0] for s in sets if s.exact is None)
        raise SettingsError(f"the moment {missing!r} has no closed form; set engine='simulated'")

    def exact(theta: Array) -> Array:
        return np.hstack([function(theta) for function in functions])

    def stacked(attribute: str, default: float) -> Array:
        parts = ((getattr(s, attribute), len(s.names)) for s in sets)
        return np.concatenate([np.full(n, default) if x is None else x for x, n in parts])

    common = min(len(s.contributions) for s in sets)
    alone = sets[0] if len(sets) == 1 else replace(sets[0], model_covariance=None, scaled=None)
    series_of = np.hstack([s.contributions[-common:] for s in sets])
    given, weights = alone.given, {"paper": np.diag(stacked("paper_weights", 1.0))}
    if given is not None:
        weights["first-stage"] = np.diag(1 / series_of.var(axis=0))
    step = Step(
        name,
        parameters,
        [moment for s in sets for moment in s.names],
        np.concatenate(observed),
        functions[0] if len(sets) == len(functions) == 1 else exact,
        series_of if given is None else lambda theta: given(theta, series_of),
        covariance="bartlett" if alone.model_covariance is None else "model",
        model_covariance=alone.model_covariance,
        model_only=alone.model_only,
        scaled=alone.scaled,
        floor=stacked("floor", 0.0),
        redundant=[moment for s in sets for moment in s.redundant],
        named_weights=weights,
        analytic=True,
        **settings,
    )
    skipped = [moment for s in sets for moment in s.skipped]
    if simulator is None:
        return step.without(skipped)
    closed = [s for s in sets if s.exact is not None]

    def simulated(theta: Array) -> Array:
        return simulator.implied(economy, sets, observed, theta)

    def scaled(theta: Array) -> tuple[Array, Array]:
        return simulated(theta), alone.scaled(theta)[1]  # type: ignore[misc]

    return replace(
        step,
        implied=simulated,
        scaled=None if alone.scaled is None else scaled,
        analytic=False,
        inflation=1 + 1 / simulator.paths,
        pilot=make_step(name, parameters, economy, closed, series, None, **settings),
    ).without(skipped)
