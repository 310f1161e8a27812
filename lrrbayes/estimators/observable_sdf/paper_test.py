"""Constantinides and Ghosh's overidentification test and its simulation (A.5), beside ours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.classical.covariance import sampling_covariance
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.data.table import Data
from lrrbayes.estimators.observable_sdf import diagnostics
from lrrbayes.estimators.observable_sdf.observations import SdfSpec, observe
from lrrbayes.estimators.observable_sdf.steps import build
from lrrbayes.problem import Exhibit
from lrrbayes.problem.implications import Replay

if TYPE_CHECKING:
    from lrrbayes.results.estimate import Estimate

# The paper's lags, and the levels of its critical values.
_NEWEY_WEST_LAGS = 2
_LEVELS = (0.9, 0.95, 0.99)
_THEIRS = "the paper's"


def uncentred_criterion(
    spec: SdfSpec, values: Mapping[str, float], data: Data, drop: Sequence[str] = ()
) -> tuple[float, int]:
    """`g' S^-1 g` over the paper's moments, with `S` taken about zero; and their number."""
    (step,) = build(spec, data, joint=True, limited=False)
    step = replace(step.without(drop), bandwidth=_NEWEY_WEST_LAGS, centred=False)
    theta = np.array([values[p.name] for p in step.parameters])
    whitened = Spectrum.of(sampling_covariance(step, theta)).whitener() @ step.errors(theta[None]).T
    return float(np.sum(whitened**2)), len(step.moments)


def paper_tables(spec: SdfSpec, estimate: "Estimate", replays: Sequence[Replay]) -> list[Exhibit]:
    """The two tests, and with a parametric bootstrap the simulated pricing errors."""
    problem = estimate.require_problem()
    name, last = list(estimate.steps.items())[-1]
    data = problem.data
    drop = problem.options.drop
    statistic, count = uncentred_criterion(spec, estimate.values, data, drop)
    df = count - sum(len(step.parameters) for step in estimate.steps.values())
    tests = pd.DataFrame(
        {
            _THEIRS: [statistic, df, stats.chi2.sf(statistic, df) if df > 0 else np.nan],
            "ours": [last.j_statistic, last.j_df, last.j_pvalue],
        },
        ["statistic", "degrees of freedom", "asymptotic p-value"],
    )
    note = (
        "The paper's statistic is the efficient criterion at the estimate, without soft limits, "
        "with two Newey-West lags and moments that are not demeaned (our reading). It cannot "
        "much exceed a third of the number of periods. Ours is the last step's J. In short "
        "samples the asymptotic p-values can be far too small."
    )
    title = "The paper's test beside ours"
    drawn = []
    errors = []
    for values, j_statistics, draw in replays:
        if draw is not None:
            table = draw()
            drawn.append([uncentred_criterion(spec, values, table, drop)[0], j_statistics[name]])
            errors.append(_pricing_errors(spec, values, table))
    if not drawn:
        return [Exhibit(title, tests, note=note)]

    draws = pd.DataFrame(drawn, columns=tests.columns)
    simulated = pd.DataFrame(errors)
    for level in _LEVELS:
        tests.loc[f"simulated {level:.0%} critical value"] = draws.quantile(level)
    tests.loc["simulated p-value"] = (1 + draws.ge(tests.iloc[0]).sum()) / (1 + len(draws))
    means = {
        "data": _pricing_errors(spec, estimate.values, data),
        "simulated mean": simulated.mean(),
        "simulated 5%": simulated.quantile(0.05),
        "simulated 95%": simulated.quantile(0.95),
    }
    how = f"{len(draws)} tables were simulated at the estimate, and each estimated again."
    return [
        Exhibit(title, tests, note=f"{note} {how}"),
        Exhibit("Average pricing errors in simulated tables", pd.DataFrame(means), note=how),
    ]


def _pricing_errors(spec: SdfSpec, values: Mapping[str, float], data: Data) -> pd.Series:
    rows = observe(data, spec)
    m = diagnostics.series(spec, values, rows)["m"].to_numpy()
    return diagnostics.pricing_errors(spec, m, rows)["error"]
