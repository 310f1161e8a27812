"""The `sieve` method: Chen, Favilukis and Ludvigson's estimator as a problem."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field
from scipy.linalg import block_diag

from lrrbayes.core.typing import Array
from lrrbayes.data.table import Data
from lrrbayes.economies.parameters import (
    HEADLINES,
    PREFERENCES,
    YEARLY_LABELS,
    standard_parameters,
)
from lrrbayes.errors import SettingsError
from lrrbayes.estimators.sieve.exhibits import exhibits
from lrrbayes.estimators.sieve.implications import Fitted
from lrrbayes.estimators.sieve.model import SieveModel, SieveSpec, delta_bounds
from lrrbayes.estimators.sieve.review import review
from lrrbayes.estimators.sieve.sample import Columns
from lrrbayes.problem import Options, Problem, Step
from lrrbayes.problem.profiled import profiled_step

if TYPE_CHECKING:
    from lrrbayes.results.estimate import Estimate

Size = Annotated[int, Field(ge=2, le=8)]


def sieve(
    data: Data,
    *,
    consumption: str = "g",
    assets: list[str] | None = None,
    instruments: list[str] | None = None,
    scaled: bool | None = None,
    recursion: bool = True,
    size: Size | tuple[Size, Size] = 3,
    order: Annotated[int, Field(ge=3, le=6)] = 3,
    span: Annotated[float, Field(ge=0.1, le=100)] = 5.0,
    basis: Literal["power", "fourier"] = "power",
    degree: Annotated[int, Field(ge=1, le=8)] = 2,
    penalty: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0,
    spline: Literal["log", "paper"] = "log",
) -> Problem:
    """Recursive preferences without a model of consumption; see docs/sieve.md.

    Args:
        data: The table.
        consumption: The column of log consumption growth.
        assets: Columns of log real returns, or patterns such as `p6_*`. By default `rf` and
            French's portfolios, or `rf` and `rm` if the table has none.
        instruments: Columns known at the end of their period, `rrel` or `excess`. By default
            `cay` (or `zm` in its place), `rrel`, `excess` and consumption growth. `rrel` is the
            bill rate less its mean over the last year, or four periods if that is longer. A column
            `NAME_lag1` in the table is taken as the instrument's last value.
        scaled: Whether portfolios scaled by each instrument are further test assets. By default
            they are when there are fewer than four assets.
        recursion: Whether step two also requires the fitted value to obey the utility recursion
            on average. The paper does not, which leaves `delta` unidentified.
        size: The number of B-splines in the lag and in growth, or one number for both.
        order: Their order; three is quadratic. Ours have `size - order` interior knots, so none
            by default.
        span: Half the width of the lag's support, in yearly standard deviations of growth.
        basis: The family of functions of the instruments.
        degree: Their highest power, or frequency.
        penalty: A factor on the penalty that keeps step one well posed.
        spline: Ours, for the `log` of value over consumption, or the `paper`'s equation 9.
    """
    columns = Columns.choose(data, consumption, assets, instruments, scaled)
    sizes = (size, size) if isinstance(size, int) else size
    spec = SieveSpec(
        columns=columns,
        size=sizes,
        order=order,
        span=span,
        basis=basis,
        degree=degree,
        penalty=penalty,
        recursion=recursion,
        in_levels=spline == "paper",
    )
    return Problem(
        SieveModel(spec, data).data,
        partial(_steps, spec),
        derived=partial(_yearly, data.periods_per_year),
        review=partial(review, spec),
        exhibits=partial(exhibits, spec),
        labels=YEARLY_LABELS,
        headlines={**HEADLINES, "Pricing errors": ["Fit of the pricing kernel"]},
        options=Options(starts=3),
    )


def fitted(estimate: "Estimate") -> Fitted:
    """The continuation value, kernel and wealth behind an estimate by the `sieve` method.

    Args:
        estimate: The result of `estimate` with that method.

    Returns:
        Those as `series`, with the kernel's pricing errors and distance.

    Examples:
        >>> import lrrbayes as lb
        >>> from lrrbayes.economies import sieve
        >>> estimate = lb.estimate(lb.datasets.us_annual(), "sieve", fixed={"psi": 1}, starts=1)
        >>> bool(sieve.fitted(estimate).hj_distance > 0)
        True
    """
    problem = estimate.require_problem()
    if not (isinstance(problem.build, partial) and problem.build.func is _steps):
        raise SettingsError(f"fitted needs an estimate with method='sieve', not {problem.name!r}")
    model = SieveModel(problem.build.args[0], problem.data)
    return Fitted(model, estimate.values, len(problem.steps[0].free))


def _steps(spec: SieveSpec, data: Data) -> list[Step]:
    model = SieveModel(spec, data)
    per_year = data.periods_per_year
    delta, gamma, psi = (standard_parameters(per_year)[name] for name in PREFERENCES)
    lower, upper = delta_bounds(per_year)
    # The estimator needs a compact set: the criterion has flat directions.
    parameters = [
        replace(delta, lower=lower, upper=upper),
        replace(gamma, upper=100.0),
        replace(psi, lower=0.1, upper=10.0),
    ]
    moments = spec.columns.moments
    hj = model.hj_weights
    if spec.recursion:
        # Weighted like an excess return as volatile as consumption growth.
        moments = [*moments, "recursion"]
        hj = block_diag(hj, 1 / model.growth.var())
    step = profiled_step(
        "preferences",
        parameters,
        moments,
        model.pricing_errors,
        model.inner,
        weighting="identity",
        named_weights={"hj": hj},
    )
    return [step]


def _yearly(per_year: int, p: Mapping[str, Array]) -> dict[str, Array]:
    return {"delta_annual": p["delta"] ** per_year}
