"""Repeat a random task, with results that depend on the seed alone."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from lrrbayes._version import __version__
from lrrbayes.core.progress import shown
from lrrbayes.core.threads import one_library_thread
from lrrbayes.core.typing import Progress
from lrrbayes.errors import require_count, require_seed
from lrrbayes.replication.journal import Record, open_journal, version_warnings
from lrrbayes.replication.workers import Callback, choose_workers

# Every record is held in memory; a million take a few gigabytes.
MAX_REPLICATIONS = 1_000_000

Task = Callable[[np.random.Generator], Record]


def generator(seed: int, index: int) -> np.random.Generator:
    """The random numbers of one replication, independent of every other's."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


def _replicate(task: Task, seed: int, index: int) -> tuple[int, Record]:
    with one_library_thread():
        record = task(generator(seed, index))
    # Through JSON, so that a fresh record and a stored one cannot differ.
    return index, json.loads(json.dumps(record))


def repeat(
    task: Task,
    replications: int,
    *,
    seed: int,
    stage: str,
    settings: Callable[[], Mapping[str, Any]] = dict,
    workers: int | None = None,
    progress: Progress | None = None,
    out: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    warn: Callable[[list[str]], None] = lambda _: None,
    on_submit: Callback = lambda: None,
) -> list[Record]:
    """The records of replications 0, 1, ..., in that order.

    Args:
        task: Makes one record, of JSON values, from a generator. What it raises ends the run.
        replications: How many.
        seed: With a replication's number, all that its generator depends on.
        stage: The name shown with the progress.
        settings: Returns what else determines the records; a folder must match it to resume.
        workers: How many local processes; all usable cores by default, and 1 is this process.
        progress: Told of each finished replication.
        out: A folder that stores each record as it arrives, and supplies those it already has.
        scheduler: The address of a `dask.distributed` scheduler, to use in place of processes.
        warn: Given the warnings about the records that the folder supplied.
        on_submit: Called once the workers have their jobs, to do other work in this process.
    """
    replications = require_count("replications", replications, 1, MAX_REPLICATIONS)
    seed = require_seed(seed)
    run = choose_workers(workers, scheduler)
    with ExitStack() as stack:
        journal = None
        done = {}
        if out is not None:
            study = {"study": stage, "seed": seed, **settings()}
            journal = stack.enter_context(open_journal(out, study))
            stored = journal.read()
            done = {i: record for i, record in stored.records.items() if i < replications}
            warn(version_warnings(stored.versions.get(i, __version__) for i in range(replications)))
        report = stack.enter_context(shown(progress))

        def started() -> None:
            on_submit()
            report(stage, len(done), replications)

        if pending := [i for i in range(replications) if i not in done]:
            finished = run(partial(_replicate, task, seed), pending, started)
            for index, record in stack.enter_context(closing(finished)):
                if journal:
                    journal.append(index, record)
                done[index] = record
                report(stage, len(done), replications)
        else:
            started()
    return [done[i] for i in range(replications)]
