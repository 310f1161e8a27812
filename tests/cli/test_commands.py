import json
import os
import subprocess
import sys

import pytest

import lrrbayes as lb
from lrrbayes.cli import main
from lrrbayes.study import Study


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, *more):
        status = main([*line.split(), *more])
        return status, *capsys.readouterr()

    return call


def test_help_loads_nothing_heavy():
    code = "import sys, lrrbayes.cli as c; c.main(['--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "montecarlo" in done.stdout
    assert not {"numpy", "pandas", "numba", "pymc"} & set(done.stderr.split())


@pytest.mark.slow
def test_an_estimate_does_not_load_pymc():
    code = "import sys, lrrbayes as lb; print(lb.estimate(lb.simulate(200)), *sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"pymc", "pytensor", "arviz"} & set(done.stdout.split())


def test_solve(run):
    status, out, _ = run("solve --set psi=1 --json")
    solution = json.loads(out)
    assert status == 0
    assert solution["zm_bar"] == pytest.approx(5.467261)
    assert solution["moments"]["rf"]["mean"] == pytest.approx(solution["mean_rf"])
    assert "kappa1_m" in run("solve")[1]


def test_a_simulated_table_is_read_back(run):
    conventions = "--frequency quarterly --pd-basis period"
    assert run(f"simulate -n 400 --seed 3 --set gamma=8 {conventions} --out t.csv")[0] == 0
    status, out, _ = run("estimate t.csv --json --fix psi=1.5 --option weighting.macro=iterated")
    data = lb.simulate(400, {"gamma": 8}, seed=3, frequency="quarterly", pd_basis="period")
    expected = lb.estimate(data, fixed={"psi": 1.5}, weighting={"macro": "iterated"})
    assert status == 0
    assert json.loads(out)["estimates"] == pytest.approx(expected.params.to_dict())
    assert run("simulate -n 5")[1].count("\n") == 6
    assert r"\toprule" in run("estimate t.csv --latex")[1]
    assert (
        run("estimate t.csv --latex --digits 2")[1] == lb.estimate(data).to_latex(digits=2) + "\n"
    )
    assert "add --latex" in run("estimate t.csv --digits 2")[2]


@pytest.mark.slow
def test_fit_writes_its_files_and_refuses_to_overwrite(run, tmp_path):
    line = "fit --out o --draws 30 --tune 50 --bootstrap 3 --workers 1 --no-checks --json"
    status, out, err = run(line)
    assert status == 0
    assert {"report.html", "posterior.nc", "results.json", "comparison.csv"} < {
        p.name for p in (tmp_path / "o").iterdir()
    }
    assert json.loads(out)["estimates"] == lb.load("o").estimate.params.to_dict()
    assert "Sampling" in err and "warning:" in err
    assert "could not be drawn" not in (tmp_path / "o" / "report.html").read_text()
    status, _, err = run(line)
    assert (status, "Estimating" in err, "--overwrite" in err) == (1, False, True)


@pytest.mark.slow
def test_a_study_runs_on_a_table_beside_it(run, tmp_path):
    (tmp_path / "studies").mkdir()
    lb.simulate(300, seed=1).to_csv(tmp_path / "studies" / "t.csv")
    text = (
        'run = ["estimate"]\nchecks = false\n[data]\nsource = "t.csv"\n[options]\nlags = [3, 2, 1]'
    )
    (tmp_path / "studies" / "s.toml").write_text(text)
    assert run("run studies/s.toml --out o")[0] == 0
    assert len(lb.load("o").estimate.steps["macro"].moments) == 11


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("metod = 'indirect'", "did you mean 'method'"),
        ("[sampler]\ndrawz = 3", "did you mean 'draws'"),
        ("[data]\nfrequncy = 'annual'", "did you mean 'frequency'"),
        ("[options]\ndraws = 3", "in [options]"),
        ("seed = 'one'", "seed: input should be a valid integer"),
        ("run = ['sample']", 'or include "estimate"'),
        ("title = ", "not valid TOML"),
        ("[options]\ndraws = 5", "'draws' belongs under [sampler]"),
        ("[data]\nmethod = 'sieve'", "'method' belongs above the first section"),
        ("[data]\nsource = 'us_annual'", "is called us-annual"),
        ("[data]\nunits = ['percent']", "units must map each series"),
        ("[data]\nend = 2050", "[data] end = 2050 is outside the data"),
        ("[data]\nsource = 'simulated'\nparams = 3", "params must map"),
    ],
)
def test_a_bad_study_is_named(run, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    status, _, err = run("run s.toml --out o")
    assert (status, err.count("\n")) == (1, 1)
    assert words in err
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve --set gamma=4 --set mu_d=0.0035", "no solution"),
        ("solve --set gamma", "NAME=VALUE"),
        ("solve --set gamma=high", "needs a number"),
        ("estimate absent.csv", "absent.csv"),
        ("estimate --method sieves", "did you mean 'sieve'"),
        ("estimate --option lagz=3", "did you mean 'lags'"),
        ("estimate --option data=3", "data is not an option for --option"),
        ("estimate --bounds gamma=3", "[lower, upper]"),
        ("estimate --level 90", "between 0 and 1"),
        ("estimate --fast", "--fast"),
        ("fit", "--out"),
        ("fit --out o --draws 0", "draws must be"),
        ("fit --out o --bootstrap-kind wild", "bootstrap kind"),
    ],
)
def test_a_mistake_is_one_line(run, line, words):
    status, out, err = run(line)
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert words in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "status", "words"),
    [
        (lambda f: f[:20], 1, "too short"),
        (lambda f: f.drop(f.index[50]), 1, "gap"),
        (lambda f: f.assign(rf=0.002), 1, "constant"),
        (lambda f: f.assign(g=100 * f["g"], rm=100 * f["rm"]), 1, "percent"),
        (lambda f: f.assign(zm=f["zm"] + 1.386), 0, "pd_basis"),
    ],
)
def test_bad_tables_are_named(run, spoil, status, words):
    spoil(lb.datasets.us_quarterly().frame).to_csv("t.csv")
    found, out, err = run("estimate t.csv")
    assert (found, bool(out), err.startswith("error: ")) == (status, not status, bool(status))
    assert words in err.replace("pd-basis", "pd_basis")


def test_ctrl_c_is_quiet(run, monkeypatch, tmp_path):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("lrrbayes.api.fit", interrupted)
    status, _, err = run("fit --out o")
    assert (status, err.strip()) == (130, "error: interrupted")
    assert not list(tmp_path.iterdir())


def test_a_study_in_another_encoding_is_read_or_named(tmp_path):
    path, text = tmp_path / "s.toml", "seed = 1\r\ntitle = 'Sönksen'\r\n"
    path.write_bytes(text.encode("utf-16"))
    assert Study.read(path).title == "Sönksen"
    path.write_bytes(text.encode("cp1252"))
    with pytest.raises(lb.SettingsError, match="line 2, is not UTF-8"):
        Study.read(path)


@pytest.mark.slow
def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    frame = lb.datasets.us_quarterly().frame
    frame.assign(**{"\u03b3": frame["rm"]}).to_csv(tmp_path / "t.csv")
    command = [sys.executable, "-m", "lrrbayes", "data", "describe", tmp_path / "t.csv"]
    environment = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    assert rb"\u03b3" in subprocess.check_output(command, env=environment)


def test_an_empty_study_is_pointed_out(run, tmp_path):
    (tmp_path / "s.toml").touch()
    assert "so the defaults are run" in run("run s.toml --out s.toml")[2]


def test_a_file_named_like_a_bundled_table_is_found_beside_its_study(tmp_path):
    lb.datasets.us_annual(start="1950").to_csv(tmp_path / "us_annual")
    (tmp_path / "s.toml").write_text("[data]\nsource = 'us_annual'")
    assert str(Study.read(tmp_path / "s.toml").table().frame.index[0]) == "1950"


def test_ctrl_c_in_a_callback_from_c_is_not_lost():
    code = (
        "import ctypes, signal, time; from lrrbayes.core.process import repeat_lost_interrupts;"
        "signal.signal(signal.SIGINT, signal.default_int_handler); repeat_lost_interrupts();"
        "ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))();"
        "[time.sleep(0.01) for _ in range(2000)]; print('finished')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert not done.stdout and done.stderr.strip().endswith("KeyboardInterrupt")
