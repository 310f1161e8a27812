"""Whether a quasi-posterior can be trusted, and how much of it is the prior's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from lrrbayes.bayes.compat import convergence_statistics, groups_of
from lrrbayes.core.typing import Array
from lrrbayes.core.warnings import tagged
from lrrbayes.problem import Parameter

# The limits that Vehtari and others (2021) recommend.
MOST_R_HAT = 1.01
LEAST_ESS = 400
# A smaller share of divergent transitions leaves out too little to move an interval.
MOST_DIVERGENT = 0.005
# In the prior's normal scores: a spread above the first is mostly prior; a mean beyond the second
# lies in the prior's tail.
_PRIOR_DRIVEN = 0.7
_IN_CONFLICT = 2.5
# ArviZ's R-hat needs this many draws in a chain.
_FEWEST_PAIRS = 4


def convergence(posterior: Any) -> pd.DataFrame:
    """By parameter: `r_hat`, `ess_bulk` and `ess_tail`.

    A later step's draws follow the first step's chains, which therefore agree however badly that
    step was sampled. Its R-hat is the higher of theirs and that against the independent second run.
    """
    groups = groups_of(posterior)
    draws = groups["posterior"]
    statistics = convergence_statistics(draws).items()
    table = pd.DataFrame({k: {name: float(v[name]) for name in draws} for k, v in statistics})
    for name, again in groups.get("repeated", {}).items():
        paired = paired_r_hat(np.ravel(draws[name])[:, None], np.ravel(again)[:, None])
        table.loc[name, "r_hat"] = np.fmax(table.loc[name, "r_hat"], paired)
    if _by_populations(posterior) and draws.sizes["chain"] > 1:
        # Related particles are not neighbours, so only the populations' means show their overlap.
        for name in draws:
            ranks = rankdata(draws[name]).reshape(draws[name].shape)
            between = len(ranks) * ranks.var() / max(ranks.mean(axis=1).var(ddof=1), 1e-300)
            sizes = ["ess_bulk", "ess_tail"]
            table.loc[name, sizes] = table.loc[name, sizes].clip(upper=between)
    return table


def _by_populations(posterior: Any) -> bool:
    return "stages" in groups_of(posterior)["sample_stats"]


def worst_r_hat(values: Array) -> float:
    """Over an array (chain, draw, parameter)."""
    draws = xr.Dataset({"x": (("chain", "draw", "parameter"), values)})
    return float(convergence_statistics(draws)["r_hat"]["x"].max())


def paired_r_hat(first: Array, second: Array) -> float:
    """The worst R-hat between two runs, each (draw, parameter), where neither is NaN."""
    usable = ~np.isnan(first + second).any(axis=1)
    if usable.sum() < _FEWEST_PAIRS:
        return np.nan
    # R-hat also splits each run in two, so each half takes every other draw.
    order = np.argsort(np.arange(usable.sum()) % 2, kind="stable")
    return worst_r_hat(np.array([first[usable][order], second[usable][order]]))


def quantiles(posterior: Any, level: float, group: str = "posterior") -> pd.DataFrame:
    """By variable of a group: the `median`, and the equal-tailed interval `lower` to `upper`."""
    draws, points = groups_of(posterior)[group], [0.5, (1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):
        rows = {name: np.quantile(draws[name].to_numpy(), points) for name in draws}
    return pd.DataFrame.from_dict(rows, "index", columns=["median", "lower", "upper"])


def sampler_warnings(posterior: Any) -> list[str]:
    """Warnings about the chains."""
    table, statistics, notes = convergence(posterior), groups_of(posterior)["sample_stats"], []
    unmixed = table["r_hat"][table["r_hat"] > MOST_R_HAT]
    populations = _by_populations(posterior)
    if len(unmixed):
        remedy = "tune" if populations else "draws and tune, or try sampler='smc'"
        notes.append(
            tagged(
                "unmixed chains",
                f"The chains disagree on {', '.join(unmixed.index)} (R-hat up to "
                f"{unmixed.max():.3f}); raise {remedy}, before using the quasi-posterior.",
            )
        )
    thin = table["ess_bulk"][~(table["ess_bulk"] >= LEAST_ESS)]
    if len(thin):
        notes.append(
            tagged(
                "few draws",
                f"The effective sample size is below {LEAST_ESS} for {', '.join(thin.index)} (as "
                f"low as {thin.min():.0f}), so interval ends are noisy; raise "
                f"{'tune or chains' if populations else 'draws'}.",
            )
        )
    divergent = float(statistics["diverging"].mean())
    if divergent >= MOST_DIVERGENT:
        notes.append(
            tagged(
                "divergences",
                f"{divergent:.1%} of NUTS transitions diverged, so part of the quasi-posterior may "
                "be missed; raise target_accept.",
            )
        )
    return notes


def prior_warnings(posterior: Any, parameters: Sequence[Parameter]) -> list[str]:
    """Warnings about parameters that the prior drives, or that the data push against it."""
    draws, driven, pushed = groups_of(posterior)["posterior"], {}, []
    for p in parameters:
        if p.name in draws:
            scores = p.to_score(np.ravel(draws[p.name]))
            if scores.std() > _PRIOR_DRIVEN:
                driven[p.name] = f"{p.name} ({scores.std():.0%})"
            pushed += [p.name] * bool(abs(scores.mean()) > _IN_CONFLICT)
    notes = []
    if driven:
        notes.append(
            tagged(
                "prior driven",
                f"Weakly identified, so sensitive to the prior: {', '.join(driven.values())}. "
                "In brackets is the quasi-posterior's spread as a share of the prior's.",
                about=driven,
            )
        )
    if pushed:
        notes.append(
            tagged(
                "prior conflict",
                f"The data push {', '.join(pushed)} into the far tail of the prior, which "
                "therefore holds the quasi-posterior back; try another prior.",
                about=pushed,
            )
        )
    stand_ins = [p.name for p in parameters if p.prior is None and p.name in draws]
    if stand_ins:
        notes.append(
            tagged(
                "stand-in priors",
                f"No prior was given for {', '.join(stand_ins)}; wide stand-ins were used.",
            )
        )
    return notes
