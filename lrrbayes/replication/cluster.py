"""Gathering results from a Dask cluster, which by itself waits for lost workers for ever."""

import logging
import os
import pickle
import queue
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from lrrbayes._version import __version__
from lrrbayes.errors import EstimationError, SettingsError

_WAIT_VARIABLE = "LRRBAYES_WAIT_FOR_WORKERS"
# The default wait for a cluster without workers: long enough for a batch queue to start some.
_WAIT_SECONDS = 600
# How often the scheduler is asked whether it still has workers, while no result arrives.
_POLL_SECONDS = 2.0
# Tasks submitted at once: enough to keep a large cluster busy,
# without a million futures in memory.
_IN_FLIGHT = 4096
_RESUME = "and run again, which resumes if the replications were stored with --out (out= in Python)"


def seconds_to_wait() -> float:
    """How long a cluster may be without workers."""
    text = os.environ.get(_WAIT_VARIABLE) or _WAIT_SECONDS
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise SettingsError(f"{_WAIT_VARIABLE} must be a number of seconds, not {text!r}")


def map_on_cluster(
    client: Any,
    packed: bytes,
    indices: Sequence[int],
    wait_seconds: float,
) -> Iterator[Any]:
    """The results of the pickled job `packed` on each index, as they finish.

    Gives up once the cluster has had no workers for `wait_seconds` seconds.
    """
    from distributed import KilledWorker

    address = client.scheduler.address
    finished = queue.SimpleQueue[Any]()
    # A task's result, unlike scattered data, is made again if its worker dies.
    shared = client.submit(bytes, packed, pure=False)
    waiting = iter(indices)
    version = __version__

    # A nested function is sent whole, so it runs on a worker with any version, or none. Each task
    # checks, as workers may join at any time.
    def run(packed: bytes, index: int) -> tuple[str | None, Any]:
        try:
            from lrrbayes import __version__ as theirs
        except ImportError:
            return None, None
        return theirs, pickle.loads(packed)(index) if theirs == version else None

    def submit(count: int) -> None:
        for index in islice(waiting, count):
            client.submit(run, shared, index, pure=False).add_done_callback(finished.put)

    def next_result() -> Any:
        while True:
            with suppress(queue.Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                break
            _wait_for_workers(client, address, wait_seconds)
        # The worker that holds a finished result can die before it is fetched.
        timeout = _POLL_SECONDS
        while future.status != "error":
            with suppress(TimeoutError):
                return future.result(timeout)
            _wait_for_workers(client, address, wait_seconds)
            timeout = min(2 * timeout, 30 * _POLL_SECONDS)
        return future.result()

    try:
        submit(_IN_FLIGHT)
        for _ in indices:
            theirs, result = next_result()
            if theirs != version:
                found = f"lrrbayes {theirs}" if theirs else "no lrrbayes"
                raise SettingsError(
                    f"a worker of the cluster at {address!r} has {found}, and this process has "
                    f"{version}; install that version on every worker {_RESUME}"
                )
            yield result
            submit(1)
    except (KilledWorker, CancelledError) as error:
        raise EstimationError(
            f"the cluster at {address!r} stopped, or its workers keep dying "
            f"({type(error).__name__}); mend it {_RESUME}"
        ) from None


def _wait_for_workers(client: Any, address: str, wait_seconds: float) -> None:
    if _has_workers(client, address):
        return
    logging.getLogger("lrrbayes").warning(
        f"The cluster at {address} has no workers. Waiting up to {wait_seconds:g} seconds for one; "
        f"{_WAIT_VARIABLE} sets the time."
    )
    deadline = time.monotonic() + wait_seconds
    while not _has_workers(client, address):
        if time.monotonic() >= deadline:
            raise EstimationError(
                f"the cluster at {address!r} has had no workers for {wait_seconds:g} seconds; add "
                f"some {_RESUME}"
            )
        time.sleep(_POLL_SECONDS / 4)


def _has_workers(client: Any, address: str) -> bool:
    try:
        return bool(client.nthreads())
    except Exception:  # What Dask raises depends on how far the client has got in closing.
        raise EstimationError(f"the cluster at {address!r} stopped; start it {_RESUME}") from None
