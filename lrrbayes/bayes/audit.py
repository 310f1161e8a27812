"""The record of how a later step's draws compare with an independent run's."""

from dataclasses import dataclass

import numpy as np

from lrrbayes.bayes.agreement import Gap
from lrrbayes.bayes.diagnostics import paired_r_hat
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged


@dataclass(frozen=True)
class Audit:
    """Two runs on the same earlier draws, side by side.

    Attributes:
        conditionals, draws: How many conditionals were run again, and the draws compared.
        coverage: By parameter, the share of the first run's draws in the second's 90% interval.
        r_hat: The worst R-hat between the runs.
        worst_gap: The largest gap between the runs' shares of draws below a quantile.
        drift: The same between their draws and their states when half done.
        passed: Whether chance would explain both.
        attempts: How often the runs were compared. They go on after each failure.
    """

    conditionals: int
    draws: int
    coverage: dict[str, float]
    r_hat: float
    worst_gap: float
    drift: float
    passed: bool
    attempts: int

    @classmethod
    def of(
        cls, first: Array, second: Array, names: list[str], drift: Gap, attempts: int
    ) -> "Audit":
        """Each run has a row for each conditional, which starts with the parameters `names`."""
        usable = ~np.isnan(first + second).any(axis=1)
        if not usable.any():
            return cls(len(first), 0, {}, np.inf, 1.0, drift.size, False, attempts)
        first, second = first[usable], second[usable]
        gap = Gap.between(first, second)
        lower, upper = np.quantile(second, [0.05, 0.95], axis=0)
        inside = ((lower <= first) & (first <= upper)).mean(axis=0)
        return cls(
            conditionals=len(usable),
            draws=len(first),
            coverage=dict(zip(names, inside.round(3).tolist(), strict=False)),
            r_hat=round(paired_r_hat(first, second), 3),
            worst_gap=round(gap.size, 3),
            drift=round(drift.size, 3),
            passed=gap.within_noise and drift.within_noise,
            attempts=attempts,
        )

    def warnings(self, step: str) -> list[str]:
        """What to say if it failed."""
        if self.passed:
            return []
        text = (
            f"Step {step!r}: the sampler failed its audit. The share of draws below a quantile "
            f"differs by up to {100 * self.worst_gap:.0f} percentage points in an independent run, "
            f"and moved by up to {100 * self.drift:.0f} in the runs' second half. Do not rely "
            "on this step's intervals; narrow its priors, or fix a weakly identified parameter."
        )
        return [tagged("failed audit", text, step)]
