"""A set of statistics with its exact counterpart, and the two engines that make it a step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from lrrbayes.core.typing import Array
from lrrbayes.data.observables import Columns
from lrrbayes.errors import DataError, SettingsError
from lrrbayes.moments.simulated import SimulatedEngine
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem import Parameter, Step
from lrrbayes.problem.joining import stack
from lrrbayes.problem.simulated import simulated

# With fewer rows than this, the covariance of fifteen moments cannot be estimated.
_FEWEST_ROWS = 25


@dataclass(frozen=True)
class MomentSet:
    """Statistics of a table.

    Attributes:
        names: One for each statistic.
        sample: The statistics of columns that are arrays (sample, row), pooled over the samples.
        contributions: Each row's influence on the data's statistics.
        given: From `theta` and `contributions`, those of statistics that are conditional on others.
        conditions: By each such statistic, the one that it is conditional on.
        exact: *Batched.* Their expectations; None if only simulation gives them.
        same_length: Whether `exact` is the expectation in samples of the data's length, rather
            than the limit in a long one.
        adjust: From `theta`, the data's statistics and simulated ones, the implied values, for
            statistics whose expectation is taken conditional on others.
        skipped: The statistics that the step leaves out.
        paper_weights: The diagonal of the source paper's weighting matrix, if not ones.
        model_covariance, test_covariance, model_only, scaled, floor, redundant, identities: As
            in `Step`.
    """

    names: Sequence[str]
    sample: Callable[[Columns], Array]
    contributions: Array
    exact: Callable[[Array], Array] | None
    same_length: bool = False
    adjust: Callable[[Array, Array, Array], Array] | None = None
    given: Callable[[Array, Array], Array] | None = None
    conditions: Mapping[str, str] = field(default_factory=dict)
    skipped: Sequence[str] = ()
    paper_weights: Array | None = None
    model_covariance: Callable[[Array], Array] | None = None
    test_covariance: Callable[[Array], Array] | None = None
    model_only: bool = False
    scaled: Callable[[Array], tuple[Array, Array]] | None = None
    floor: Array | None = None
    redundant: Sequence[str] = ()
    identities: Sequence[Sequence[str]] = ()

    def block(
        self, name: str, parameters: Sequence[Parameter], observed: Array, conditional: bool
    ) -> Step:
        """These statistics alone as a step, in which some set may be `conditional` on others."""
        rows = self.contributions
        given = self.given
        paper = self.paper_weights
        weights = {"paper": np.eye(len(self.names)) if paper is None else np.diag(paper)}
        if conditional:
            weights["first-stage"] = np.diag(1 / rows.var(axis=0))
        return Step(
            name,
            parameters,
            self.names,
            # A statistic that is left out need not exist.
            np.where(np.isin(self.names, self.skipped), 0, observed),
            self.exact or (lambda theta: np.full((len(theta), len(self.names)), np.nan)),
            rows if given is None else lambda theta: given(theta, rows),
            covariance="bartlett" if self.model_covariance is None else "model",
            model_covariance=self.model_covariance,
            test_covariance=self.test_covariance,
            model_only=self.model_only,
            scaled=self.scaled,
            floor=np.zeros(len(self.names)) if self.floor is None else self.floor,
            redundant=self.redundant,
            identities=self.identities,
            named_weights=weights,
            analytic=True,
            thread_safe=True,
        )


def as_samples(columns: Columns, count: int = 1) -> dict[str, Array]:
    """A table's columns, cut into `count` samples."""
    return {name: values.reshape(count, -1) for name, values in columns.items()}


def spread_over(values: Array, used: Array) -> Array:
    """The contributions of the `used` rows, as those of all rows: the same mean, and its error."""
    if used.all():
        return values
    mean = values.mean(axis=0)
    rows = np.tile(mean, (len(used), 1))
    rows[used] += (values - mean) / used.mean()
    return rows


def kept_rows(values: Array, used: Array) -> Array:
    """The `used` rows, along the last axis, of samples that have the data's length."""
    return values if used.all() or values.shape[-1] != len(used) else values[..., used]


def require_rows(used: Array) -> None:
    """Refuse prices that have too few rows in common."""
    if not used.all() and used.sum() < _FEWEST_ROWS:
        raise DataError(
            f"only {used.sum()} rows have all that the price moments need, of the {_FEWEST_ROWS} "
            "needed; use the method likelihood, which takes each cell that exists"
        )


def _simulated_statistics(
    engine: SimulatedEngine,
    names: tuple[str, ...],
    sets: Sequence[MomentSet],
    observed: Sequence[Array],
    p: Array,
) -> Array:
    if (table := engine.table(names, p)) is None:
        return np.full(sum(len(s.names) for s in sets), np.nan)
    parts = []
    for s, seen in zip(sets, observed, strict=True):
        try:
            part = s.sample(as_samples(table.columns, engine.samples if s.same_length else 1))
        except np.linalg.LinAlgError:
            part = np.full(len(s.names), np.nan)
        parts.append(part if s.adjust is None else s.adjust(p, seen, part))
    return np.concatenate(parts)


def make_step(
    name: str,
    parameters: Sequence[Parameter],
    economy: TimedEconomy,
    sets: Sequence[MomentSet],
    columns: Columns,
    **settings: Any,
) -> Step:
    """The step that matches `sets` on the data's `columns`, by the economy's engine."""
    observed = [s.sample(as_samples(columns)) for s in sets]
    conditional = any(s.given for s in sets)
    blocks = [
        s.block(name, parameters, x, conditional) for s, x in zip(sets, observed, strict=True)
    ]
    closed = [block for block, s in zip(blocks, sets, strict=True) if s.exact is not None]
    step = stack(blocks, **settings)
    if (engine := economy.engine) is not None:
        statistics = partial(_simulated_statistics, engine, economy.names, sets, observed)
        # The exact moments, where there are any, are a quick way to the simulated ones' valley.
        pilot = stack(closed, **settings) if economy.is_exact else None
        # Other economies' histories may jump, as a Markov chain does; that is tested.
        smooth = True if economy.is_exact and economy.economy.smooth_histories else None
        step = simulated(step, statistics, engine.samples, pilot=pilot, smooth=smooth)
    elif len(closed) < len(sets):
        missing = next(s.names[0] for s in sets if s.exact is None)
        raise SettingsError(f"the moment {missing!r} has no closed form; set engine='simulated'")
    return step.without([moment for s in sets for moment in s.skipped])
