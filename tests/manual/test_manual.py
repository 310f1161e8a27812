"""The notebooks, the docs' examples, the study files and installed copies run: `make manual`."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import pytest

import lrrbayes as lb
from lrrbayes.study import Study

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]


def files(*patterns, having=bool):
    paths = sorted(path for pattern in patterns for path in ROOT.glob(pattern) if having(path))
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def call(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@files("notebooks/*.ipynb")
def test_notebook(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient
    from traitlets.config import Config

    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.source = re.sub(
            r"(?m)^DRAWS, REPLICATIONS = .*", "DRAWS, REPLICATIONS = 40, 6", cell.source
        )
    # Kernels that start together can choose the same free port, so they talk through files.
    with tempfile.TemporaryDirectory() as sockets:
        config = Config()
        if os.name == "posix":
            config.KernelManager.transport = "ipc"
            config.KernelManager.ip = str(Path(sockets, "kernel"))
        resources = {"metadata": {"path": tmp_path}}
        client = NotebookClient(notebook, timeout=900, resources=resources, config=config)
        client.execute(env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def examples(path):
    """A page's Python blocks, less those that need the reader's own files."""
    blocks = re.findall(r"(?s)```python\n(.*?)```", path.read_text())
    return "\n".join(block for block in blocks if "# Needs your own" not in block)


# Put before a page's code, so that the output says which line printed what.
RECORD_PRINTS = """
import json, sys, traceback
def print(*values, **_):
    line = traceback.extract_stack(limit=2)[0].line
    sys.stdout.write("\\nprinted " + json.dumps([line, " ".join(map(str, values))]) + "\\n")
"""
USELESS = re.compile(r"\A(None|nan|)\Z|object at 0x|<bound method|Empty DataFrame")


@files("*.md", "docs/*.md", "models/*.md", "notebooks/*.md", "benchmarks/results/*.md")
def test_links(path):
    links = re.findall(r"\]\((?!http)([^)#]+)", path.read_text())
    assert [link for link in links if not (path.parent / link).exists()] == []


@pytest.mark.parametrize("pattern", ["models/*.toml", "notebooks/*.ipynb"])
def test_the_index_links_every_file(pattern):
    index = (ROOT / pattern).with_name("README.md").read_text()
    assert [path.name for path in ROOT.glob(pattern) if f"]({path.name})" not in index] == []


@files("*.md", "docs/*.md", having=examples)
def test_examples(path, tmp_path):
    """Each `print` shows something, and what its comment says if that starts with `Prints`."""
    (tmp_path / "page.py").write_text(RECORD_PRINTS + examples(path))
    printed = re.findall(r"(?m)^printed (.*)", call(sys.executable, "page.py", cwd=tmp_path))
    assert len(printed) >= len(re.findall(r"(?m)^print\(", examples(path)))
    for line, text in map(json.loads, printed):
        assert not USELESS.search(text.strip()), line
        if promised := re.search(r"# Prints (.*)", line):
            assert text == promised[1], line


def test_the_api_page_has_every_public_name():
    listed = re.findall(r"(?m)^::: lrrbayes\.(\w+)", (ROOT / "docs/api.md").read_text())
    assert sorted(listed) == sorted(set(lb.__all__) - {"__version__"})


@files("models/*.toml")
def test_study(path, tmp_path):
    study = Study.read(path)
    if "simulation_length" in study.options and study.method == "gmm-smm":
        study.options["simulation_length"], study.data["n"] = 5000, 2000
    if study.run == ["montecarlo"]:
        study.montecarlo["replications"] = 3
        assert study.run_montecarlo(tmp_path, 1, None).replications == 3
        return
    if study.run == ["race"]:
        study.sampler.update(chains=1, draws=40)
        study.race.update(first_years=[], last_years=[])
        study.run_race(None).save(tmp_path)
        assert lb.load(tmp_path).table.notna().all().all()
        assert "could not be drawn" not in (tmp_path / "report.html").read_text()
        return
    # Sampling is checked elsewhere; its settings are still validated here.
    small = {"bootstrap": {**study.bootstrap, "replications": 2}, "checks": False}
    small["run"] = [part for part in study.run if part not in ("sample", "robustness")]
    study.model_copy(update=small).run_fit(1, None).save(tmp_path)
    assert lb.load(tmp_path).estimate.params.notna().all()
    assert re.findall("could not be drawn.*", (tmp_path / "report.html").read_text()) == []


def built_wheel(folder):
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, ROOT)
    return next(folder.glob("lrrbayes-*.whl"))


def git_url(folder):
    """Of a new repository with the checkout's files, so that uncommitted changes count."""
    repository = folder / "repository"
    for name in ("lrrbayes", "models"):
        shutil.copytree(
            ROOT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy"]):
        call("git", *command, cwd=repository)
    return f"git+{repository.as_uri()}"


def test_installed_copies_run_a_fit_and_the_demo(tmp_path):
    # Both copies go to one place and share their compiled code, which takes most of the time.
    target, demo = tmp_path / "site", tmp_path / "demo.toml"
    env = {**os.environ, "PYTHONPATH": str(target), "NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    small = "[sampler]\ndraws = 20\ntune = 30\nchains = 2\n[bootstrap]\nreplications = 4\n"
    shorter = (ROOT / "models/demo.toml").read_text().replace(', "robustness"]', "]")
    demo.write_text(f"checks = false\n{shorter}\n{small}")
    brief = ["--draws", "20", "--tune", "30", "--bootstrap", "4", "--no-checks"]
    for source in (built_wheel, git_url):
        folder = tmp_path / source.__name__
        folder.mkdir()
        install = ["install", "--quiet", "--no-deps", "--target", target, source(folder)]
        call(sys.executable, "-m", "pip", *install)
        python = partial(call, sys.executable, cwd=folder, env=env)
        assert python("-c", "import lrrbayes; print(lrrbayes.__file__)").startswith(str(target))
        lrrbayes = partial(python, target / "bin" / "lrrbayes")
        lrrbayes("fit", "--out", "fit", *brief, "--workers", "1")
        lrrbayes("run", demo, "--out", "demo", "--workers", "1")
        assert [lb.load(folder / name).estimate.n for name in ("fit", "demo")] == [291, 89]
        assert "feedback" in (folder / "demo/report.html").read_text()
        shutil.rmtree(target)


def processor_seconds(process):
    """The work done by a process and its workers, which a busy machine does not inflate."""
    parent, total = psutil.Process(process.pid), 0.0
    for member in (parent, *parent.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += member.cpu_times().user
    return total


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
        started = processor_seconds(process)
        while process.poll() is None and not (
            any(out.glob(".writing-*/*")) or processor_seconds(process) > started + 5
        ):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stderr.read().strip(), process.wait()) == ("error: interrupted", 130)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
