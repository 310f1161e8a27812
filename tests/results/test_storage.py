"""Saved results: whole, atomic, and readable by every later release."""

import itertools
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.bayes.compat import groups_of
from lrrbayes.core.files import scratch_in
from lrrbayes.report import page
from lrrbayes.storage.migrations import FORMAT_VERSION

SAVED = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def fit():
    brief = {"draws": 30, "tune": 60, "chains": 2, "bootstrap": 4, "workers": 1}
    data = lb.datasets.us_quarterly(start="1980Q1")
    return lb.fit(data, fixed={"psi": 1.5}, bounds={"gamma": (1, np.inf)}, seed=4, **brief)


def assert_same(a, b):
    if isinstance(a, pd.DataFrame | pd.Series):
        check = pd.testing.assert_frame_equal if a.ndim == 2 else pd.testing.assert_series_equal
        check(a, b, check_exact=True)
    elif hasattr(a, "__dataclass_fields__"):
        for field in fields(a):
            if field.name not in ("problem", "posterior"):
                assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, dict | list | tuple):
        assert len(a) == len(b)
        for key in a if isinstance(a, dict) else range(len(a)):
            assert_same(a[key], b[key])
    else:
        assert a == b or (a != a and b != b)


@pytest.mark.slow
def test_a_fit_comes_back_whole(fit, tmp_path, no_figures):
    fit.save(tmp_path)
    loaded = lb.load(tmp_path)
    assert_same(fit, loaded)
    for name, group in groups_of(fit.posterior).items():
        assert groups_of(loaded.posterior)[name].equals(group)
    assert loaded.warnings == fit.warnings
    assert_same(loaded.estimate.bootstrap(4, seed=4, workers=1).draws, fit.bootstrap.draws)
    written = pd.read_csv(tmp_path / "comparison.csv", index_col=0)
    np.testing.assert_allclose(written, fit.compare(), rtol=1e-12)
    record = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert record["estimates"] == fit.estimate.params.to_dict()
    assert (record["format_version"], record["seed"], record["converged"]) == (
        FORMAT_VERSION,
        4,
        True,
    )


@pytest.mark.slow
def test_format_version_1_still_opens(tmp_path, no_figures):
    """The folder was written by release 0.1.0. Never regenerate it."""
    loaded, record = lb.load(SAVED), json.loads((SAVED / "results.json").read_text())
    expected = pd.DataFrame(record["comparison"], dtype=float).T
    np.testing.assert_allclose(loaded.compare()[expected.columns], expected, rtol=1e-6)
    assert loaded.warnings == record["warnings"]
    assert (len(loaded.data), str(loaded.data.frame.index[0])) == (80, "2000Q1")
    assert loaded.posterior.posterior["gamma"].shape == (2, 20)
    assert loaded.bootstrap.draws.shape == (4, 10)
    assert loaded.identification.leave_one_out.shape[1] == 10
    assert loaded.prior_sensitivity is not None
    assert [e.kind for e in loaded.exhibits] == ["table", "band"]
    assert loaded.estimate.problem.options.drop == ("sd zm",)
    loaded.save(tmp_path)
    assert_same(lb.load(tmp_path), loaded)


def test_what_format_1_kept_beside_the_state_is_migrated(tmp_path, no_figures):
    """The file was written by release 0.3.0. Never regenerate it."""
    folder = SAVED.with_name("format_1_last")
    loaded, record = lb.load(folder), json.loads((folder / "results.json").read_text())
    expected = pd.DataFrame(record["comparison"], dtype=float).T
    assert {"profile_lower", "bootstrap_lower"} < set(expected)
    found = loaded.compare()[expected.columns].replace([-np.inf, np.inf], np.nan)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert loaded.bootstrap.simulated_at == record["simulated_at"] != {}
    tags = record["presentation"]["warnings"]
    assert [text.kind for text in loaded.warnings] == [tag["kind"] for tag in tags.values()]
    assert "risk aversion" in loaded.profile.summary().to_html()
    loaded.save(tmp_path)
    assert_same(lb.load(tmp_path), loaded)


def test_a_table_with_summer_time_in_format_1_opens_with_its_instants(tmp_path):
    record = json.loads((SAVED.with_name("format_1_last") / "results.json").read_text())
    days = pd.date_range("2020-03-07", periods=3, tz="America/New_York")
    index = {"$": "index", "names": [None], "dates": True, "values": [x.isoformat() for x in days]}
    columns = {"$": "index", "names": [None], "values": ["y"]}
    record["state"]["data"] = {
        "$": "frame",
        "index": index,
        "columns": columns,
        "values": [[1, 2, 3]],
    }
    (tmp_path / "results.json").write_text(json.dumps(record))
    assert list(lb.load(tmp_path).data.index) == list(days)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_earlier_results_are_kept_unless_asked(fit, tmp_path, no_figures):
    fit.save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before, classical = (
        contents(tmp_path),
        lb.fit(fit.data, sample=False, bootstrap=0, checks=False),
    )
    with pytest.raises(lb.StorageError, match="--overwrite"):
        classical.save(tmp_path)
    assert contents(tmp_path) == before
    classical.save(tmp_path, overwrite=True)
    assert set(before) - set(contents(tmp_path)) == {"posterior.nc"}
    assert lb.load(tmp_path).posterior is None


@pytest.mark.slow
@pytest.mark.parametrize("room", [0, 3000, 20_000])
def test_a_full_disk_loses_neither_the_fit_nor_earlier_results(tmp_path, full_disk, room):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    before, fit = contents(tmp_path), lb.load(tmp_path)
    with pytest.raises(lb.StorageError, match="cannot write in"), full_disk(room):
        fit.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    assert fit.compare().equals(lb.load(tmp_path).compare())


@pytest.mark.slow
@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("call", ["write_text", "replace"])
def test_a_save_that_fails_at_any_point_leaves_earlier_results_whole(
    tmp_path, monkeypatch, trouble, call
):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    fit, before, original = lb.load(SAVED), contents(tmp_path), getattr(Path, call)
    monkeypatch.setattr(page, "render", lambda *_: "new")
    for successes in itertools.count():
        calls = itertools.count()

        def failing(*arguments, calls=calls, successes=successes, **settings):
            if next(calls) == successes:
                raise trouble
            return original(*arguments, **settings)

        monkeypatch.setattr(Path, call, failing)
        try:
            fit.save(tmp_path, overwrite=True)
        except (KeyboardInterrupt, lb.StorageError):
            assert contents(tmp_path) == before
        else:
            break
    assert successes > 0 and contents(tmp_path)["report.html"] == b"new"


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("results.json", lambda x: x[: len(x) // 2], "damaged"),
        ("results.json", lambda x: b"[1, 2]", "damaged"),
        ("results.json", lambda x: x.replace(b'"$": "Estimate"', b'"$": "Other"'), "damaged"),
        (
            "results.json",
            lambda x: x.replace(b'"format_version": 1', b'"format_version": 99'),
            "newer",
        ),
        ("results.json", None, "cannot read"),
        ("posterior.nc", lambda x: x[:-9], "damaged"),
        ("posterior.nc", None, "missing"),
    ],
)
def test_a_damaged_or_newer_file_is_named(tmp_path, name, change, words):
    path = Path(shutil.copytree(SAVED, tmp_path / "copy")) / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    with pytest.raises(lb.StorageError, match=words):
        lb.load(path.parent)


@pytest.mark.slow
def test_files_that_would_not_open_replace_nothing(tmp_path, monkeypatch, no_figures):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    before, fit = contents(tmp_path), lb.load(tmp_path)
    monkeypatch.setattr("lrrbayes.storage.fits.encode", lambda value: {"$": "Unreadable"})
    with pytest.raises(lb.StorageError, match="would not open again"):
        fit.save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


KILLED_WHILE_WRITING = """
import os, pathlib, sys
from lrrbayes.core.files import scratch_in
with scratch_in(pathlib.Path(sys.argv[1]), ["report.html"]) as scratch:
    (scratch / "report.html").write_text("half")
    os._exit(9)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="elsewhere only age shows that a writer is gone")
def test_a_save_clears_what_killed_writers_left_and_nothing_else(tmp_path, no_figures):
    def leave(name, file, age):
        (tmp_path / name).mkdir()
        (tmp_path / name / file).touch()
        os.utime(tmp_path / name, (time.time() - age,) * 2)
        return tmp_path / name

    subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, tmp_path])
    assert len(list(tmp_path.glob(".writing-*/report.html"))) == 1
    leave(".writing-long-ago", "posterior.nc", 10**5)
    kept = {
        leave(".writing-elsewhere", "posterior.nc", 5),
        leave(".writing-mine", "ch1.tex", 10**5),
    }
    with scratch_in(tmp_path, []) as in_use:
        lb.load(SAVED).save(tmp_path)
        assert set(tmp_path.glob(".writing-*")) == {*kept, in_use}


def test_results_that_a_killed_save_set_aside_are_pointed_out(tmp_path):
    shutil.copytree(SAVED, tmp_path / ".earlier-abc")
    with pytest.raises(lb.StorageError, match=r"move the files in .*\.earlier-abc back"):
        lb.load(tmp_path)
