"""The parametric bootstrap (Grammig and Kuechlin, A.8) and the resampling of rows."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from lrrbayes.classical.overidentification import j_tests
from lrrbayes.classical.predictions import predictions_of
from lrrbayes.classical.solve import solve
from lrrbayes.core.typing import Array, Progress
from lrrbayes.core.warnings import tagged
from lrrbayes.data.table import Data
from lrrbayes.errors import SettingsError, require_count, require_known
from lrrbayes.problem import Problem
from lrrbayes.problem.implications import Replay
from lrrbayes.problem.resampling import GroupResampler
from lrrbayes.replication.engine import MAX_REPLICATIONS, generator, repeat
from lrrbayes.replication.identity import conventions_of, fingerprint, step_series, table_digest
from lrrbayes.replication.journal import FINGERPRINT, Record, stored_settings
from lrrbayes.replication.outcomes import SAMPLING_FAILURES, causes, failure, outcome_of
from lrrbayes.replication.resuming import with_stored_priors
from lrrbayes.replication.tables import (
    Draw,
    block_draw,
    cluster_draw,
    clusters_of,
    parametric_draw,
    periods_of,
)
from lrrbayes.replication.workers import Callback, worker_count
from lrrbayes.results.bootstrap import FEW_REPLICATIONS, Bootstrap
from lrrbayes.results.estimate import Estimate

KINDS = ("parametric", "block", "cluster")
REPLICATIONS = 200
SETTINGS = ("replications", "kind", "block_length")


def bootstrap(
    estimate: Estimate,
    replications: int = REPLICATIONS,
    *,
    kind: str | None = None,
    block_length: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    on_submit: Callback = lambda: None,
) -> Bootstrap:
    """Repeat an estimate on tables simulated at it, or resampled from its data.

    Args:
        estimate: What to repeat, with all its options; it is added to the starts.
        replications: How many tables.
        kind: `parametric` simulates the model; `block` resamples blocks of rows, or becomes
            `cluster` and resamples those if the problem has `clusters`. By default it is
            parametric if the problem can simulate and no `block_length` is given.
        block_length: The periods in a block. By default it is one if the covariance takes the rows
            as independent, and otherwise follows the moments' persistence.
        seed: The same seed gives the same result on any number of workers.
        workers: How many processes; all usable cores by default.
        progress: Called with a stage's name, the replications done and their number.
        out: A folder that stores each finished replication, from which the same call resumes.
        scheduler: The address of a `dask.distributed` scheduler to run on.
        on_submit: Called once the workers have their jobs, to do other work in this process.
    """
    require_count("replications", replications, 2, MAX_REPLICATIONS)
    asked = estimate.require_problem()
    problem, notes = with_stored_priors(asked, stored_settings(out))
    values = estimate.values
    kind = choose_kind(problem, kind, block_length)
    if kind == "parametric":
        draw = parametric_draw(problem, values)
    elif kind == "cluster":
        draw = cluster_draw(problem, values)
    else:
        draw, block_length = block_draw(problem, values, block_length)
    by_group = isinstance(draw, GroupResampler)

    def settings() -> dict[str, Any]:
        given = {"kind": kind, "block_length": block_length, **asked.describe()}
        if kind == "parametric" and hasattr(problem.simulate, "replicate"):
            given["tables"] = "replicated"  # Not to be mixed with those of the bare model.
        if isinstance(draw, GroupResampler) and not draw.relabel:
            given["labels"] = "kept"  # Not to be mixed with tables whose labels were renumbered.
        table = {"data": table_digest(problem), **conventions_of(problem)}
        return {**given, **table, FINGERPRINT: {"estimate": values, **fingerprint(problem, values)}}

    if isinstance(draw, GroupResampler) and draw.conflict:
        notes.append(tagged("covariance", f"The bootstrap's intervals are wrong. {draw.conflict}"))
    records = repeat(
        partial(re_estimate, problem.started_at(values), draw),
        replications,
        seed=seed,
        stage="bootstrap",
        settings=settings,
        workers=workers,
        progress=progress,
        out=out,
        scheduler=scheduler,
        warn=notes.extend,
        on_submit=on_submit,
    )
    index = pd.RangeIndex(replications, name="replication")

    def table(key: str, columns: Sequence[str]) -> pd.DataFrame:
        rows = [record.get(key, [np.nan] * len(columns)) for record in records]
        return pd.DataFrame(rows, index, list(columns), dtype=float)

    thetas = table("theta", list(values))
    j_statistics = table("j", list(estimate.steps))
    j_observed = {name: s.j_statistic for name, s in estimate.steps.items() if s.j_df}
    if (test := estimate.predictions) is not None and test.df:
        # A replication may have fewer predictions, so it gives the statistic with its p-value.
        j_statistics[test.name] = stats.chi2.isf(table("predictions", ["p"])["p"], test.df)
        j_observed[test.name] = test.statistic
    result = Bootstrap(
        draws=thetas[list(estimate.params.index)],
        derived=_derived(problem, thetas),
        j_statistics=j_statistics,
        status=pd.Series([record["status"] for record in records], index, name="status"),
        kind=kind,
        block_length=block_length,
        seed=int(seed),
        warnings=[],
        j_observed=j_observed,
        simulated_at=_simulated_at(estimate) if kind == "parametric" else {},
        _notation=estimate._notation,
    )
    rows = min(len(series) or math.inf for *_, series in step_series(problem, values))
    if block_length is not None and not by_group and 2 * rows <= len(problem.data):
        notes.append(
            f"The moments have {rows} rows, but the bootstrap resampled the table's "
            f"{len(problem.data)}. If each is a group's sum, give clusters='COLUMN'."
        )
    return replace(result, warnings=notes + _warnings(result, records, estimate))


def replays(estimate: Estimate, bootstrap: Bootstrap) -> list[Replay]:
    """The replications of `bootstrap` that gave an estimate, whose tables can be drawn again."""
    if not (
        isinstance(bootstrap, Bootstrap)
        and list(bootstrap.draws) == list(estimate.params.index)
        and all(
            step.j_statistic == bootstrap.j_observed.get(name, step.j_statistic)
            for name, step in estimate.steps.items()
        )
    ):
        raise SettingsError("that is not this estimate's bootstrap; give estimate.bootstrap()")
    problem = estimate.require_problem()

    def table(index: int) -> Any:
        return parametric_draw(problem, estimate.values)(generator(bootstrap.seed, index))

    return [
        Replay(
            estimate.values | values,
            bootstrap.j_statistics.loc[index].to_dict(),
            partial(table, index) if bootstrap.kind == "parametric" else None,
        )
        for index, values in bootstrap.draws.dropna().to_dict("index").items()
    ]


def check_settings(problem: Problem, settings: Mapping[str, Any], workers: int | None) -> None:
    """Refuse a bootstrap's settings now, rather than after the slow work that precedes it."""
    require_known("bootstrap setting", settings, SETTINGS)
    require_count(
        "the bootstrap's replications", settings.get("replications", 2), 2, MAX_REPLICATIONS
    )
    choose_kind(problem, settings.get("kind"), settings.get("block_length"))
    worker_count(workers)


def choose_kind(problem: Problem, kind: str | None, block_length: int | None) -> str:
    """`kind` or its default, once it and `block_length` are known to suit the problem."""
    if kind is None:
        kind = "parametric" if problem.simulate and block_length is None else "block"
    require_known("bootstrap kind", [kind], KINDS)
    if kind == "parametric" and problem.simulate is None:
        raise SettingsError(
            f"{problem.name} cannot simulate data, so it has no parametric bootstrap; use "
            "kind='block'"
        )
    clusters = clusters_of(problem)
    if kind != "parametric" and problem.resample is None:
        if isinstance(problem.data, Data):
            problem.data._require_resampling()
        if len(problem.data) < 2:
            raise SettingsError("there are no rows to resample; give simulate=, or bootstrap=0")
        if kind == "block" and block_length is None and clusters and not clusters.ordered:
            kind = "cluster"
    if kind == "cluster" and clusters is None:
        raise SettingsError("the cluster bootstrap needs the option clusters='COLUMN'")
    if block_length is not None:
        if kind != "block":
            raise SettingsError(f"the {kind} bootstrap has no blocks; leave block_length out")
        if problem.resample is not None:
            raise SettingsError(f"{problem.name} resamples in its own way; leave block_length out")
        periods = periods_of(problem)
        length = len(problem.data) if periods is None else periods.size
        require_count("block_length", block_length, 1, length // 2)
    return kind


def re_estimate(problem: Problem, draw: Draw, rng: np.random.Generator) -> Record:
    """One replication's record: its status and, on success, estimates `theta` and tests `j`.

    `predictions` has the p-value of their test, if there is one.
    """
    try:
        problem = problem.with_data(draw(rng))
        solved = solve(problem)
        record = outcome_of(solved)
        if "message" not in record:
            record["theta"] = solved[-1].optimum.theta.tolist()
            record["j"] = [test.statistic for test in j_tests(solved)]
            if (predicted := predictions_of(problem, solved)) is not None and predicted.df:
                record["predictions"] = [predicted.p_value]
    except SAMPLING_FAILURES as error:
        return failure(error)
    return record


def _simulated_at(estimate: Estimate) -> dict[str, float]:
    """The values whose bias the replications measure. On a bound there is no such thing."""
    inside = estimate.params.drop(estimate._at_bounds)
    return {**estimate.derived["estimate"].to_dict(), **inside.to_dict()}


def _derived(problem: Problem, thetas: pd.DataFrame) -> pd.DataFrame:
    kept = thetas.dropna()
    columns: dict[str, Array] = {}
    if problem.derived is not None and len(kept):
        with np.errstate(all="ignore"):
            columns.update(problem.derived({name: kept[name].to_numpy() for name in kept}))
    return pd.DataFrame(columns, kept.index, dtype=float).reindex(thetas.index)


def _warnings(result: Bootstrap, records: Sequence[Record], estimate: Estimate) -> list[str]:
    count = len(records)
    failed = sum(result.failures.values())
    notes = []
    if failed == count:
        return [
            tagged(
                "failed replications",
                f"All {count} bootstrap replications failed ({causes(records)}): no intervals.",
            )
        ]
    if failed:
        notes.append(
            tagged(
                "failed replications",
                f"{failed} of {count} bootstrap replications failed ({causes(records)}). Intervals "
                f"use the other {count - failed}. Failures tend to be the extreme samples, so a "
                f"90% interval may hold as little as {0.9 * (1 - failed / count):.0%} of all "
                "replications.",
            )
        )
    if (
        (test := estimate.predictions) is not None
        and test.df
        and (untested := count - failed - result.j_statistics[test.name].count())
    ):
        text = (
            f"The bootstrap's test of the {test.name} leaves out {untested} of {count - failed} "
            "replications, whose estimates predict none of them."
        )
        notes.append(tagged("failed replications", text))
    if bounded := Counter(name for record in records for name in record.get("at_bounds", ())):
        listed = ", ".join(f"{name} in {times}" for name, times in bounded.most_common())
        notes.append(
            tagged(
                "bootstrap hits bounds",
                f"Bootstrap estimates ran to a bound ({listed} of {count} replications). They are "
                "kept: they can dominate a standard error, and an interval that ends there is open "
                "on that side.",
            )
        )
    if stuck := estimate._at_bounds:
        notes.append(
            tagged(
                "bootstrap on bound",
                f"The bootstrap is not valid around an estimate on a bound ({', '.join(stuck)}).",
            )
        )
    if count - failed > 1 and (result.draws.nunique() == 1).all() and estimate.std_errors.any():
        notes.append(
            "Every bootstrap replication gave the same estimate. Your functions must read the "
            "table that they are passed, rather than a copy of the data that they keep."
        )
    ends = result.interval(0.9, correct_bias=False)
    centre = estimate.params
    outside = ((centre < ends["lower"]) | (centre > ends["upper"])) & (result.draws.nunique() > 1)
    if count - failed < FEW_REPLICATIONS:
        notes.append(
            tagged(
                "few replications",
                f"Bootstrap intervals from {count - failed} replications are rough; use 200 or "
                "more.",
            )
        )
    elif names := [name for name in centre.index[outside] if name not in stuck]:
        why = "the estimator is biased at this sample size"
        remedy = "Percentile intervals do not correct for that."
        if result.simulated_at:
            remedy = "So large a bias is corrected only in part; prefer the profile interval."
        if (result.block_length or 1) > 1:
            why += ", or the joins between blocks break moments that use lags"
        notes.append(
            tagged(
                "biased",
                f"The 90% bootstrap interval, before any correction for bias, excludes the "
                f"estimate itself for {', '.join(names)}: {why}. {remedy}",
                about=names,
            )
        )
    return notes
