"""Where replications run: in this process, in local processes, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import joblib

from lrrbayes.core.process import collect_garbage_rarely
from lrrbayes.core.threads import usable_cores
from lrrbayes.errors import EstimationError, SettingsError, require_count
from lrrbayes.replication.cluster import map_on_cluster, seconds_to_wait

# More local processes than any one machine has cores is taken for a slip.
MAX_WORKERS = 1024
# How often a pool whose worker died is started. One death may be chance; three are not.
_ATTEMPTS = 3
# How long a scheduler has to answer. One that is running does so at once.
_CONNECT_SECONDS = 10
# Workers give way to their parent, whose own work cannot be shared out.
_NICENESS = 10

# A job returns the number it was given, and its result.
Job = Callable[[int], tuple[int, Any]]
Results = Generator[tuple[int, Any], None, None]
# Other work for this process, to be done once the workers have theirs.
Callback = Callable[[], None]


def worker_count(workers: int | None) -> int:
    """How many local processes `workers` asks for: by default, one for each usable core."""
    return require_count("workers", usable_cores() if workers is None else workers, 1, MAX_WORKERS)


def choose_workers(
    workers: int | None, scheduler: str | None
) -> Callable[[Job, Sequence[int], Callback], Results]:
    """A function that runs a job on each of some numbers, and yields results as they finish."""
    if scheduler is None:
        return partial(_locally, worker_count(workers))
    if workers is not None:
        raise SettingsError("a scheduler brings its own workers; give workers or scheduler")
    if not (isinstance(scheduler, str) and scheduler):
        raise SettingsError(
            f"scheduler must be an address like 'tcp://127.0.0.1:8786', not {scheduler!r}"
        )
    return partial(_on_cluster, scheduler, seconds_to_wait())


def _pack(job: Job) -> bytes:
    try:
        return cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise SettingsError(
            f"the problem cannot be sent to other processes ({error}); keep such objects out of "
            "its functions, or use workers=1"
        ) from None


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Job:
    return pickle.loads(packed)


def _run_cached(packed: bytes, index: int) -> tuple[int, Any]:
    """Run the job, unpickling it only once. That is safe in a worker with a single thread."""
    return _unpacked(packed)(index)


def _set_up_worker(parent: int) -> None:
    """Use one core, leave Ctrl-C to the parent process, and exit if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    os.environ["LOKY_MAX_CPU_COUNT"] = "1"  # The other workers have the other cores.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    collect_garbage_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _locally(workers: int, job: Job, indices: Sequence[int], on_submit: Callback) -> Results:
    return on_processes(min(workers, len(indices)), job, indices, on_submit)


def on_processes(
    workers: int, job: Job, indices: Sequence[int], on_submit: Callback = lambda: None
) -> Results:
    """Run the jobs on this many worker processes, or with 1 in this process.

    `on_submit` may run further jobs on the same number. Another would wait for these to end.
    """
    if workers == 1:
        on_submit()
        yield from map(job, indices)
        return
    run = joblib.delayed(partial(_run_cached, _pack(job)))
    pending = dict.fromkeys(indices)
    for attempt in range(_ATTEMPTS):
        with joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_set_up_worker, initargs=(os.getpid(),)
        ):
            pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
        results = pool(run(index) for index in list(pending))
        try:
            if not attempt:
                time.sleep(0.02)  # Loky prints a traceback if cancelled while it queues its jobs.
                on_submit()
            for index, result in results:
                del pending[index]
                yield index, result
            return
        except BrokenExecutor:
            continue
        finally:
            with warnings.catch_warnings(action="ignore"):  # Of tasks cancelled by Ctrl-C.
                results.close()
    raise EstimationError(
        f"worker processes died {_ATTEMPTS} times, perhaps for lack of memory; use fewer "
        "workers, or workers=1 to see the cause"
    )


def _on_cluster(
    address: str, wait_seconds: float, job: Job, indices: Sequence[int], on_submit: Callback
) -> Results:
    on_submit()
    try:
        import distributed
    except ImportError:
        raise SettingsError("a scheduler needs Dask; install lrrbayes[dask]") from None
    packed = _pack(job)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"no Dask scheduler answers at {address!r} ({error}); start one, or check the address"
        ) from None
    with client:
        yield from map_on_cluster(client, packed, indices, wait_seconds)
