"""A global solution, or the named reason that there is none."""

import math
from dataclasses import dataclass, field

from lrrbayes.economies.log_linear import LogLinear
from lrrbayes.economies.projection.prices import GlobalPrices
from lrrbayes.errors import EstimationError, NoSolutionError

SOLVED = "solved"
NO_UTILITY = "no utility"
NO_PRICE = "no price"
NOT_CONVERGED = "not converged"
# The grid is refined until the Euler errors are below this: a hundredth of a basis point.
TARGET = 1e-6
# A solution with errors above a basis point is refused.
TOLERATED = 1e-4


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the solver found: `prices` if the `status` is `SOLVED`, and otherwise a `reason`."""

    status: str
    existence: float
    reason: str = ""
    prices: GlobalPrices | None = None
    euler_errors: dict[str, float] = field(default_factory=dict)

    @property
    def euler_error(self) -> float:
        """The largest; NaN if no grid was solved."""
        return max(self.euler_errors.values(), default=math.nan)

    @property
    def warnings(self) -> list[str]:
        """That there is no solution, or that it is less precise than usual."""
        if self.prices is None:
            return [f"There is no global solution: {self.reason}."]
        rough = f"The global solution is rough: its Euler errors reach {self.euler_error:.1e}."
        return [rough] * (self.euler_error > TARGET)

    def require_prices(self) -> GlobalPrices:
        """`prices`, or an error that says why there are none."""
        if self.prices is None:
            kind = EstimationError if self.status == NOT_CONVERGED else NoSolutionError
            raise kind(f"there is no global solution: {self.reason}")
        return self.prices


def reason_for(outcome: Outcome, linear: LogLinear) -> str:
    """Why there is no solution, and the remedy."""
    if outcome.status == NO_UTILITY:
        shown = f"the test value is {outcome.existence:.8g}, and must be below one"
        why = shown if outcome.existence >= 1 else "valuation risk makes wealth infinite"
        return f"utility does not exist, as {why}; lower delta or the persistence of the states"
    if outcome.status == NO_PRICE:
        return (
            "the price of dividends is infinite, as they grow faster than they are discounted; "
            "lower mean dividend growth, delta or the persistence of the states"
        )
    if outcome.status == SOLVED:
        return ""
    worst = outcome.euler_error
    why = "no grid solves it" if math.isnan(worst) else f"the Euler errors stay at {worst:.1e}"
    cause = (
        "the price of dividends may be infinite"
        if linear.market is None
        else "prices curve sharply"
    )
    return f"the projection did not converge, as {why}; {cause}, so make the states less persistent"
