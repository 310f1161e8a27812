"""The engine: the same records on any workers, and after any interruption."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from lrrbayes import EstimationError, SettingsError, StorageError
from lrrbayes.replication.engine import repeat

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def run(task=lambda rng: {"x": rng.normal()}, count=6, **settings):
    return repeat(task, count, **{"seed": 7, "stage": "test", "workers": 1, **settings})


def never(rng):
    raise AssertionError("a stored replication was run again")


def test_records_depend_on_the_seed_and_number_alone():
    streams = np.random.SeedSequence(7).spawn(6)
    assert run() == [{"x": np.random.default_rng(stream).normal()} for stream in streams]
    assert run(workers=2) == run() == run(count=9)[:6]
    assert not {r["x"] for r in run(seed=8)} & {r["x"] for r in run()}


@pytest.mark.parametrize("workers", [1, 2])
def test_each_worker_has_one_blas_thread(workers):
    def task(rng):
        return {"threads": [pool["num_threads"] for pool in threadpool_info()], "pid": os.getpid()}

    records = run(task, workers=workers)
    assert {count for record in records for count in record["threads"]} == {1}
    assert (os.getpid() in {record["pid"] for record in records}) == (workers == 1)


def test_a_folder_resumes_extends_and_reports_progress(tmp_path):
    seen = []
    assert run(count=4, out=tmp_path) == run()[:4]
    assert run(out=tmp_path, progress=lambda *event: seen.append(event)) == run()
    assert seen == [("test", 4, 6), ("test", 5, 6), ("test", 6, 6)]
    assert run(never, 3, out=tmp_path) == run()[:3]


def test_torn_and_damaged_records_are_made_again(tmp_path):
    run(out=tmp_path)
    path = tmp_path / "replications.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([lines[0], b"\0\xff\n", b"[1]\n", *lines[2:5], lines[5][:-9]]))
    assert run(out=tmp_path) == run() == run(never, out=tmp_path)


def test_a_full_disk_stops_a_study_that_then_resumes(tmp_path, full_disk):
    with pytest.raises(StorageError, match="stored so far are kept"), full_disk(200):
        run(out=tmp_path)
    seen = []
    assert run(out=tmp_path, progress=lambda *event: seen.append(event)) == run()
    assert seen[0] == ("test", 4, 6)


def test_changed_settings_are_named_and_refused(tmp_path):
    run(out=tmp_path, settings=lambda: {"truth": {"rho": 0.9}, "model": "a"})
    with pytest.raises(SettingsError, match=r"\(seed was 7, is 8; truth.rho was 0.9, is 0.5\)"):
        run(out=tmp_path, seed=8, settings=lambda: {"truth": {"rho": 0.5}, "model": "b"})
    with pytest.raises(SettingsError, match="model was a, is b"):
        run(out=tmp_path, settings=lambda: {"truth": {"rho": 0.9}, "model": "b"})


def test_files_that_are_not_a_study_are_left_alone(tmp_path):
    (tmp_path / "study.json").write_text('{"mine": 1}')
    with pytest.raises(StorageError, match="not a study's settings"):
        run(out=tmp_path)
    with pytest.raises(StorageError, match="cannot keep a study"):
        run(out=tmp_path / "study.json")
    assert (tmp_path / "study.json").read_text() == '{"mine": 1}'


def test_a_lock_that_is_only_a_file_is_named_and_can_be_deleted(tmp_path, monkeypatch):
    """As on a file system without locks, after a run on another machine was killed."""
    run(count=3, out=tmp_path)
    monkeypatch.setattr("lrrbayes.replication.journal.FileLock", filelock.SoftFileLock)
    (tmp_path / ".lock").write_text("1234\nanother-node\n")
    with pytest.raises(StorageError, match="was killed") as refusal:
        run(out=tmp_path)
    Path(re.search("delete (.*) and run again", str(refusal.value))[1]).unlink()
    assert run(out=tmp_path) == run()


# No main guard, on purpose.
SCRIPT = """
import os, sys, time
from lrrbayes.replication.engine import repeat

def task(rng):
    open(os.path.join(sys.argv[1], f"pid-{os.getpid()}"), "w").close()
    time.sleep(0.05)
    return {"x": rng.normal()}

try:
    repeat(task, 1000, seed=7, stage="test", workers=2, out=sys.argv[1])
except KeyboardInterrupt:
    sys.exit(130)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@posix
@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_a_stopped_script_frees_its_folder_and_workers_and_resumes(tmp_path, how):
    psutil = pytest.importorskip("psutil")
    script, out = tmp_path / "script.py", tmp_path / "out"
    script.write_text(SCRIPT)
    records = out / "replications.jsonl"
    process = subprocess.Popen(
        [sys.executable, script, out],
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A test run in the background would pass on its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_until(lambda: len(list(out.glob("pid-*"))) == 2 and records.stat().st_size > 100)
        workers = [psutil.Process(int(path.name[4:])) for path in out.glob("pid-*")]
        with pytest.raises(StorageError, match="another run is writing"):
            run(out=out)
        if how == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    wait_until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))
    if how == "ctrl-c":
        assert (process.returncode, errors) == (130, b"")
    stored = [json.loads(line) for line in records.read_text().splitlines()]
    assert 0 < len(stored) < 1000
    assert run(count=len(stored) + 5, out=out) == run(count=len(stored) + 5)


def dies_once(marker):
    """A task whose worker is killed in the middle of replication 3."""
    fatal = run()[3]["x"]

    def task(rng):
        x = rng.normal()
        if x == fatal and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"x": x}

    return task


@pytest.mark.slow
@posix
def test_a_dead_local_worker_is_replaced_but_not_for_ever(tmp_path):
    assert run(dies_once(tmp_path / "died"), workers=2) == run()
    assert (tmp_path / "died").exists()
    with pytest.raises(EstimationError, match="worker processes died"):
        run(lambda rng: os._exit(1), workers=2)


@pytest.mark.slow
@posix
def test_a_dask_cluster_gives_the_same_records_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:
        there = {"workers": None, "scheduler": cluster.scheduler_address, "out": tmp_path / "out"}
        assert run(dies_once(tmp_path / "died"), 20, **there) == run(count=20)
        with pytest.raises(ZeroDivisionError):
            run(lambda rng: 1 / 0, 21, **there)
    assert (tmp_path / "died").exists()
    assert run(never, 20, out=tmp_path / "out") == run(count=20)


@pytest.fixture
def small_cluster(tmp_path, monkeypatch):
    """One worker, in this process, and the settings that run on it."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("lrrbayes.replication.cluster._POLL_SECONDS", 0.1)
    monkeypatch.setattr("lrrbayes.replication.cluster._IN_FLIGHT", 1)
    monkeypatch.setattr("lrrbayes.replication.workers._CONNECT_SECONDS", 2)
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:
        address = cluster.scheduler_address
        yield cluster, {"workers": None, "scheduler": address, "out": tmp_path / "out"}


def after(count, action):
    """A progress callback that acts once `count` replications are done."""
    return lambda stage, done, total: done == count and action()


@pytest.mark.slow
def test_a_cluster_without_workers_is_waited_for_but_not_for_ever(
    small_cluster, monkeypatch, caplog
):
    cluster, there = small_cluster

    def lose_the_worker():
        cluster.scale(0)
        wait_until(lambda: not cluster.scheduler.workers)

    monkeypatch.setenv("LRRBAYES_WAIT_FOR_WORKERS", "0.3")
    with pytest.raises(EstimationError, match=r"no workers for 0\.3 seconds.*resumes"):
        run(progress=after(2, lose_the_worker), **there)
    assert "has no workers. Waiting up to 0.3 seconds" in caplog.text
    assert run(never, 2, out=there["out"]) == run()[:2]

    monkeypatch.setenv("LRRBAYES_WAIT_FOR_WORKERS", "100")
    assert run(progress=after(2, threading.Timer(1, cluster.scale, [1]).start), **there) == run()
    monkeypatch.setenv("LRRBAYES_WAIT_FOR_WORKERS", "soon")
    with pytest.raises(SettingsError, match="number of seconds"):
        run(**there)


def test_a_worker_with_another_version_adds_no_record(small_cluster, monkeypatch):
    _, there = small_cluster
    upgrade = after(2, lambda: monkeypatch.setattr("lrrbayes.__version__", "9.9"))
    with pytest.raises(SettingsError, match=r"has lrrbayes 9\.9, and this process has"):
        run(progress=upgrade, **there)
    assert len((there["out"] / "replications.jsonl").read_text().splitlines()) == 2


@pytest.mark.slow
def test_a_scheduler_that_stops_is_named(small_cluster):
    cluster, there = small_cluster
    with pytest.raises(EstimationError, match=r"stopped.*resumes"):
        run(progress=after(2, cluster.close), **there)
    assert run(out=there["out"]) == run()


def test_an_address_without_a_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("lrrbayes.replication.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(SettingsError, match="no Dask scheduler answers"):
            run(workers=None, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"count": 0}, "replications must be"),
        ({"count": 10**9}, "replications must be"),
        ({"workers": 0}, "workers must be"),
        ({"seed": -1}, "seed must be"),
        ({"scheduler": "unused"}, "give workers or scheduler"),
        ({"task": lambda rng, lock=threading.Lock(): {}, "workers": 2}, "cannot be sent"),  # noqa: B008
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(SettingsError, match=message):
        run(**settings)
