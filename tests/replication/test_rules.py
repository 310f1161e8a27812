"""The rules for dropping replications, the estimates' distribution, and overlaid studies."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.cli import main
from lrrbayes.replication.collection import collect


def study_of(*runs, first="first"):
    """From each replication's estimates of `first` and `second`, and those on a bound."""
    records = {}
    for index, (estimates, bounded) in enumerate(runs):
        run = dict.fromkeys(["estimate", "std_error", "lower", "upper"], estimates)
        run |= {"status": "at bound" if bounded else "ok", "at_bounds": bounded, "diagnostics": {}}
        records[index] = {"sandwich": run}
    settings = {"method": "toy", "n": 9, "level": 0.9, "inference": ["sandwich"]}
    settings |= {"truth": {first: 1.0, "second": 2.0}, "first_step": [first]}
    return collect(records, [first, "second"], settings, 0, [])


RUNS = [([1, 2], []), ([11, 2], []), ([1, -21], []), ([0, 3], ["first"]), ([2, 0], ["second"])]


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        ("all", [0, 1, 2, 3, 4]),
        ("papers", [0, 3, 4]),
        ("interior", [0, 1, 2]),
        ("grammig-schaub", [0, 2, 4]),
        ("grammig-kuechlin", [0, 4]),
    ],
)
def test_each_rule_keeps_its_own_replications_and_counts_the_rest(rule, kept):
    study, values = study_of(*RUNS), np.array([RUNS[i][0][1] for i in kept])
    found = study.distribution(rule, [0.25]).loc["sandwich", "second"]
    expected = {"truth": 2, "kept": len(kept), "mean": values.mean(), "sd": values.std(ddof=1)}
    expected |= {"rmse": np.sqrt(np.mean((values - 2) ** 2)), "25%": np.quantile(values, 0.25)}
    assert found.to_dict() == pytest.approx(expected)
    dropped = study.to_dict(rule)["chosen_rule"]["failures"]["sandwich"]
    assert sum(dropped.values()) == 5 - len(kept)
    assert "97.5%" in study.summary(rule)


def test_the_two_papers_rules_keep_mean_growth_on_its_bound():
    study = study_of(([0, 2], ["mu_d"]), first="mu_d")
    assert study.status("grammig-kuechlin").iloc[0, 0] == "at bound"
    assert study.status("grammig-schaub").iloc[0, 0] == "at bound"
    assert study.status("interior").iloc[0, 0] == "dropped at a bound"


def test_a_study_saved_without_its_steps_says_how_to_judge_step_one():
    study = lb.load(Path(__file__).parent / "format_1")
    assert len(study.distribution("interior")) == len(study.to_frame())
    with pytest.raises(lb.SettingsError, match="repeat the call"):
        study.to_frame("grammig-schaub")


def test_overlaid_studies_each_have_their_own_density():
    draws = np.random.default_rng(0).standard_normal((2, 60, 2))
    wide, narrow = (study_of(*((list(x), []) for x in y)) for y in (draws[0], 5 + draws[1] / 10))
    axes = wide.plot(label="$wide$", others={"narrow": narrow})
    peaks = [line.get_xdata()[np.argmax(line.get_ydata())] for line in axes[0].lines[:2]]
    assert peaks == pytest.approx([0, 5], abs=0.7)
    legend = [text.get_text() for text in axes[0].figure.legends[0].get_texts()]
    assert legend == [r"\$wide\$", "narrow", "truth"]
    plt.close(axes[0].figure)
    with pytest.raises(lb.SettingsError, match="must map names to studies"):
        wide.plot(others=[narrow])


@pytest.mark.slow
def test_a_study_file_reports_under_its_rule_and_the_rule_may_change(tmp_path, capsys):
    text = (Path(__file__).parents[2] / "models" / "grammig_schaub_montecarlo.toml").read_text()
    plan, out = tmp_path / "study.toml", tmp_path / "out"
    command = ["run", str(plan), "--out", str(out), "--workers", "1", "--json"]
    for rule in ("grammig-schaub", "interior"):
        plan.write_text(text.replace("= 400", "= 2").replace('"grammig-schaub"', f'"{rule}"'))
        assert main(command) == 0
        printed = json.loads(capsys.readouterr().out)
        assert printed == lb.load(out).to_dict(rule)
        assert set(pd.read_csv(out / "distribution.csv")["rule"]) == {"all", "papers", rule}
    assert set(printed["settings"]["first_step"]) & {"rho", "gamma"} == {"rho"}
    plan.write_text(text.replace('"grammig-schaub"', '"schaub"'))
    assert main(command) == 1 and "unknown rule 'schaub'" in capsys.readouterr().err
