"""The docstrings' examples run, and a type checker understands a user's script: `make manual`."""

import doctest
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("lrrbayes/**/*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]

SCRIPT = """
from typing import assert_type

import lrrbayes as lb

data = lb.datasets.us_annual()
found = lb.estimate(data, "indirect", economy="valuation-risk", fixed={"psi": 1}, har_lags=2)
assert_type(found.bootstrap(50, kind="block"), lb.Bootstrap)
fit = lb.fit("table.csv", draws=100, misfit="step", weighting={"macro": "iterated"})
assert_type(fit.estimate.summary(), lb.Table)
own = lb.Problem.from_moments(lambda p, f: f - p["mu"], data, ["mu"], covariance="iid")
assert_type(lb.montecarlo(own, 5, inference=["profile"], sampler={"draws": 50}), lb.MonteCarlo)
lb.estimat(data)  # wrong
lb.estimate(data, "gmm")  # wrong
lb.estimate(data, draws=100)  # wrong
lb.fit(data, economy="bansal")  # wrong
lb.fit(data, chains="4")  # wrong
lb.fit(data, bootstrap={"replicates": 5})  # wrong
found.bootstrap(kind="blocks")  # wrong
own.with_options(covariance="idd")  # wrong
fit.to_latex(digit=2)  # wrong
"""


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(name), globs={})
    plt.close("all")
    assert attempted and not failed


def test_a_checker_finds_the_mistakes_in_a_script_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "script.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    wrong = {str(i) for i, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert set(re.findall(r"script.py:(\d+): error", said.stdout)) == wrong, said
