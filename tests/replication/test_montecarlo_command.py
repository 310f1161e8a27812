"""The `montecarlo` command."""

import json

import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.cli import main

STUDY = ["montecarlo", "-n", "200", "--set", "rho=0.9", "--fix", "psi=1.5", "--workers", "1"]


@pytest.mark.slow
def test_the_command_extends_a_study_and_matches_the_python_form(tmp_path, capsys):
    assert main([*STUDY, "--replications", "2", "--out", str(tmp_path)]) == 0
    assert "2 replications of 200 rows" in capsys.readouterr().out
    assert main([*STUDY, "--replications", "3", "--out", str(tmp_path), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    study = lb.montecarlo(None, 3, n=200, params={"rho": 0.9}, fixed={"psi": 1.5}, workers=1)
    assert printed == study.to_dict() == json.loads((tmp_path / "summary.json").read_text())
    stored = pd.read_csv(tmp_path / "estimates.csv")
    assert stored["estimate"].tolist() == pytest.approx(study.estimates["estimate"].tolist())
    assert (tmp_path / "densities.png").read_bytes().startswith(b"\x89PNG")

    assert main([*STUDY, "--frequency", "annual", "--out", str(tmp_path)]) == 1
    assert "frequency was monthly, is annual" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--inference", "sandwich,bayes"], "unknown kind of inference 'bayes'"),
        (["--draws", "100"], "add posterior"),
        (["--option", "seed=1"], "unknown option of gmm-smm 'seed'"),
        (["--like", "no-such-table.csv"], "no-such-table.csv"),
    ],
)
def test_a_mistake_is_one_line(arguments, message, capsys):
    assert main([*STUDY, *arguments]) == 1
    output = capsys.readouterr()
    assert message in output.err and output.err.count("\n") == 1 and not output.out
