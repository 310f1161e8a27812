"""The notebooks, the docs' examples, the study files and a built wheel all run: `make manual`."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import lrrbayes as lb
from lrrbayes.study import Study

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]


def files(*patterns):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def call(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@files("notebooks/*.ipynb")
def test_notebook(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.source = re.sub(
            r"(?m)^DRAWS, REPLICATIONS = .*", "DRAWS, REPLICATIONS = 40, 6", cell.source
        )
    client = NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}})
    client.execute(env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@files("README.md", "docs/*.md")
def test_examples_and_links(path, tmp_path):
    text = path.read_text()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    blocks = re.findall(r"(?s)```python\n(.*?)```", text)
    (tmp_path / "page.py").write_text("\n".join(b for b in blocks if "# Needs your own" not in b))
    call(sys.executable, "page.py", cwd=tmp_path)


@files("models/*.toml")
def test_study(path, tmp_path):
    study = Study.read(path)
    if "simulation_length" in study.options and study.method == "gmm-smm":
        study.options["simulation_length"], study.data["n"] = 5000, 2000
    if study.run == ["montecarlo"]:
        study.montecarlo["replications"] = 3
        assert study.run_montecarlo(tmp_path, 1, None).replications == 3
        return
    # Sampling is checked elsewhere; its settings are still validated here.
    small = {"bootstrap": {**study.bootstrap, "replications": 2}, "checks": False}
    small["run"] = [part for part in study.run if part != "sample"]
    study.model_copy(update=small).run_fit(1, None).save(tmp_path)
    assert lb.load(tmp_path).estimate.params.notna().all()
    assert re.findall("could not be drawn.*", (tmp_path / "report.html").read_text()) == []


def test_a_wheel_runs_outside_the_checkout(tmp_path):
    target = tmp_path / "site"
    call(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target, ROOT)
    settings = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(target)}}
    where = call(sys.executable, "-c", "import lrrbayes; print(lrrbayes.__file__)", **settings)
    assert where.startswith(str(target))
    brief = ["--draws", "20", "--tune", "30", "--bootstrap", "4", "--no-checks"]
    call(sys.executable, target / "bin" / "lrrbayes", "fit", "--out", "results", *brief, **settings)
    assert lb.load(tmp_path / "results").estimate.n == 291


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("stage", ["Sampling macro", "Bootstrap", "Writing the report"])
def test_ctrl_c_during_fit_leaves_earlier_results_whole(stage, tmp_path):
    out = shutil.copytree(ROOT / "tests/results/format_1", tmp_path / "results")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    sizes = {"Sampling macro": (50_000, 0), "Bootstrap": (20, 5000)}.get(stage, (200, 0))
    flags = "--overwrite --no-checks --workers 2 --draws {} --bootstrap {}".format(*sizes).split()
    with subprocess.Popen(
        [sys.executable, "-m", "lrrbayes", "fit", "--out", out, *flags],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any(line.startswith(stage) for line in process.stderr)
        time.sleep(1 if stage.startswith("Writing") else 10)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("error: interrupted", 130)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
