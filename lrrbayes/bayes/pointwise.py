"""What each draw says of each moment: its predictive value, its log density, and any miss."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrrbayes.bayes.compat import BY_DRAW, groups_of
from lrrbayes.bayes.criterion import Criterion
from lrrbayes.classical.matrices import Spectrum
from lrrbayes.core.typing import Array

# A likelihood's terms are summed in runs, if need be, to keep their array within this size.
_MOST_CELLS = 5_000_000
# The draws whose terms are computed at once, which bounds the memory that they take.
_BATCH = 500
# A moment is probably missed if that is likelier than not.
_PROBABLY = 0.5
# It may be above this probability, as modes that give up different moments share theirs.
_POSSIBLY = 0.25


def _predictive(
    criterion: Criterion, theta: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The moments that a new sample would show, and the data's errors in standard errors."""
    step = criterion.step
    covariance = criterion.solved.linear.covariance
    noise = rng.standard_normal((len(theta), len(step.moments))) @ Spectrum.of(covariance).root().T
    errors = step.errors(theta)
    ratios = np.ones(1)
    if criterion.scales is not None and step.scaled is not None:
        ratios = step.scaled(theta)[1] / criterion.scales
    with np.errstate(all="ignore"):
        standardised = errors / ratios / np.sqrt(np.diag(covariance))
        return step.observed - errors + noise * ratios, standardised


def _terms(criterion: Criterion, theta: Array) -> tuple[Array, Array]:
    """`Criterion.pointwise`, with a long likelihood's terms summed in runs."""
    terms = []
    chances = []
    for start in range(0, len(theta), _BATCH):
        term, chance = criterion.pointwise(theta[start : start + _BATCH])
        if not criterion.step.moments:
            run = -(-len(theta) * term.shape[1] // _MOST_CELLS)
            term = np.add.reduceat(term, np.arange(0, term.shape[1], run), axis=1)
        terms.append(term)
        chances.append(chance[:, : term.shape[1]])
    return np.vstack(terms), np.vstack(chances)


def moment_groups(
    made: Sequence[Criterion], theta: Array, coords: dict[str, Any], rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """The groups `posterior_predictive`, `observed_data`, `log_likelihood` and `misfit`."""
    shape = theta.shape[:2]
    flat = theta.reshape(-1, theta.shape[2])
    groups: dict[str, dict[str, xr.DataArray]] = {}

    def add(group: str, name: str, values: Array, axis: str, labels: Sequence[Any]) -> None:
        axes = {**coords, axis: list(labels)} if values.ndim == 2 else {axis: list(labels)}
        values = values.reshape(*shape, -1) if values.ndim == 2 else values
        groups.setdefault(group, {})[name] = xr.DataArray(values, axes, list(axes))

    for criterion in made:
        step = criterion.step
        own = flat[:, : criterion.width]
        name = f"{step.name}_moments"
        by_moment = (f"{step.name}_moment", step.moments)
        terms, chances = _terms(criterion, own)
        if terms.shape[1] == len(step.moments):
            add("log_likelihood", name, terms, *by_moment)
        else:
            add("log_likelihood", name, terms, f"{step.name}_term", range(terms.shape[1]))
        if step.moments:
            predicted, errors = _predictive(criterion, own, rng)
            add("posterior_predictive", name, predicted, *by_moment)
            add("observed_data", name, step.observed, *by_moment)
            if criterion.law.is_inflated:
                add("misfit", f"{step.name}_probability", chances, *by_moment)
                add("misfit", f"{step.name}_error", errors, *by_moment)
    return {group: xr.Dataset(arrays) for group, arrays in groups.items()}


def missed_moments(posterior: Any, level: float) -> pd.DataFrame:
    """By step and moment, likeliest first: the `probability` that it is missed, and the `median`,
    `lower` and `upper` of the data's value less the model's, in standard errors."""
    misfit = groups_of(posterior).get("misfit", {})
    points = [0.5, (1 - level) / 2, (1 + level) / 2]
    rows: dict[Any, Array] = {}
    for key in (str(key) for key in misfit if str(key).endswith("_probability")):
        step = key.removesuffix("_probability")
        ends = np.quantile(misfit[f"{step}_error"].to_numpy(), points, axis=(0, 1))
        values = np.vstack([misfit[key].mean(BY_DRAW).to_numpy(), ends]).T
        rows |= {
            (step, str(k)): x for k, x in zip(misfit[f"{step}_moment"].values, values, strict=True)
        }
    index = pd.MultiIndex.from_tuples(list(rows), names=["step", "moment"])
    table = pd.DataFrame(
        list(rows.values()), index, ["probability", "median", "lower", "upper"], float
    )
    return table.sort_values("probability", ascending=False, kind="stable")


def describe_misses(table: pd.DataFrame, name: Callable[[pd.DataFrame], str]) -> str:
    """What the model does to the `missed_moments`, as a predicate; empty if it misses none.

    Where the posterior hesitates over which moment to give up, none need be probably missed. The
    candidates of a step are named if their probabilities add up to one.
    """
    doubtful = table[table["probability"] > _POSSIBLY]
    by_step = doubtful["probability"].groupby("step")
    doubtful = doubtful[(by_step.transform("max") > _PROBABLY) | (by_step.transform("sum") >= 1)]
    likely = doubtful["probability"] > _PROBABLY
    parts = {"probably misses": doubtful[likely], "may miss": doubtful[~likely]}
    return ", and ".join(f"{verb} {name(rows)}" for verb, rows in parts.items() if len(rows))
