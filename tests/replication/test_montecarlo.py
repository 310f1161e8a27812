"""Monte Carlo studies, against the known sampling theory of a mean."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb


def recorder(tables):
    def keep(y):
        tables.append(y)
        return y

    return keep


@pytest.mark.slow
def test_the_summary_is_that_of_the_tables_own_means(mean_problem):
    tables, truth = [], {"mu": 2.0, "scale": 3.0}
    problem = mean_problem(spoil=recorder(tables))
    study = lb.montecarlo(problem, 100, n=400, params=truth, level=0.8, workers=1)
    y = np.array(tables[-100:])
    errors, half = y.mean(axis=1) - 2, 1.2815516 * y.std(axis=1) / 20
    found = study.to_frame().loc["sandwich", "mu"]
    expected = {
        "truth": 2,
        "kept": 100,
        "bias": errors.mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "median": 2 + np.median(errors),
        "coverage": np.mean(np.abs(errors) < half),
        "lower": 2 + np.median(errors - half),
        "width": 2 * np.median(half),
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert found["rmse"] == pytest.approx(3 / 20, rel=0.2)
    assert abs(found["coverage"] - 0.8) < 3 * found["coverage_se"]


def test_failures_do_not_cover_and_the_papers_rule_drops_wild_estimates(mean_problem):
    def spoil(y):
        return y * np.nan if y[0] > 2 else y + 50 * (y[0] < 0)

    study = lb.montecarlo(mean_problem(spoil=spoil), 40, params={"mu": 1}, workers=1)
    failed, wild = study.estimates["estimate"].isna().sum(), sum(study.estimates["estimate"] > 10)
    everything, papers = (study.to_frame(rule).iloc[0] for rule in ("all", "papers"))
    assert failed and wild and study.failures == {"sandwich": {"no estimate": failed}}
    assert (everything["kept"], papers["kept"]) == (40 - failed, 40 - failed - wild)
    assert papers["rmse"] < 0.2 < 10 < everything["rmse"]
    assert everything["coverage"] == papers["coverage"] <= papers["kept"] / 40
    assert f"{failed} of 40 replications failed" in study.warnings[0]
    assert (
        study.to_dict()["papers_rule"]["failures"]["sandwich"]["over ten times the truth"] == wild
    )

    (axes,) = study.plot()
    grid, density = axes.lines[0].get_data()
    assert np.trapezoid(density, grid) == pytest.approx(papers["kept"] / everything["kept"], 0.15)
    assert axes.texts[0].get_text() == f"{wild} off scale"
    plt.close(axes.figure)


def test_a_study_in_which_everything_fails_still_reports(mean_problem):
    problem = mean_problem(spoil=lambda y: y * np.nan)
    study = lb.montecarlo(problem, 2, inference=["sandwich", "bootstrap"], workers=1)
    summary = json.loads(json.dumps(study.to_dict(), allow_nan=False))["summary"]["bootstrap"]["mu"]
    assert (summary["kept"], summary["coverage"], summary["rmse"]) == (0, 0, None)
    assert "2 of 2 replications failed" in repr(study)
    plt.close(study.plot()[0].figure)


@pytest.mark.slow
def test_the_three_kinds_of_interval_agree_on_the_same_tables(mean_problem):
    problem = mean_problem(400, symmetric=True)
    study = lb.montecarlo(
        problem,
        2,
        inference=["posterior", "bootstrap", "sandwich"],
        bootstrap={"replications": 40},
        sampler={"draws": 400, "chains": 2, "tune": 200, "widen_for_misfit": False},
        workers=1,
    )
    table = study.estimates.pivot(index="replication", columns="inference")
    np.testing.assert_allclose(table["std_error"], 0.05, rtol=0.35)
    np.testing.assert_allclose(table["estimate", "posterior"], table["estimate", "sandwich"], 0.02)
    alone = lb.montecarlo(problem, 2, workers=1)
    assert alone.estimates["estimate"].tolist() == table["estimate", "sandwich"].tolist()
    runs = study.runs.set_index("inference")
    assert (runs.loc["posterior", "r_hat"] < 1.1).all()
    assert study.rejections(0.5).loc["sandwich", "moments"] == np.mean(
        runs.loc["sandwich", "j_pvalue_moments"] <= 0.5
    )


def test_the_default_truth_is_the_calibration_or_else_the_estimate(mean_problem):
    study = lb.montecarlo(
        replications=1, n=200, params={"rho": 0.9}, frequency="quarterly", workers=1
    )
    assert study.settings["truth"] == pytest.approx({**lb.solve().params, "rho": 0.9})
    assert study.settings["frequency"] == "quarterly" and len(study.truth) == 10
    own = lb.montecarlo(mean_problem(), 1, workers=1)
    assert own.truth["mu"] == pytest.approx(mean_problem().data["y"].mean())


def test_a_folder_extends_a_study_and_refuses_another(mean_problem, tmp_path):
    def run(count=5, problem=None, **changes):
        settings = {"params": {"mu": 1}, "workers": 1, "out": tmp_path, **changes}
        return lb.montecarlo(problem or mean_problem(), count, **settings)

    run(3)
    assert run().estimates.equals(run(out=None).estimates)
    for changes, message in [
        ({"n": 50}, r"\(n was 100, is 50\)"),
        ({"params": {"mu": 2}}, "truth.mu was 1.0, is 2.0"),
        ({"level": 0.95}, "level was 0.9, is 0.95"),
        ({"bandwidth": 2}, "options.bandwidth was 0, is 2"),
        ({"problem": mean_problem(lower=-5)}, "parameters.mu.bounds"),
        ({"problem": mean_problem(spoil=lambda y: 2 * y)}, "steps.moments.moments"),
    ]:
        with pytest.raises(lb.SettingsError, match=message):
            run(**changes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inference": "bayes"}, "unknown kind of inference"),
        ({"inference": []}, "one or more"),
        ({"sampler": {"draws": 100}}, "add posterior"),
        ({"inference": "posterior", "sampler": {"drawz": 100}}, "did you mean 'draws'"),
        ({"inference": "bootstrap", "bootstrap": {"replications": 0}}, "bootstrap's replications"),
        ({"params": {"gama": 4}}, "did you mean 'gamma'"),
        ({"params": {"gamma": 4, "mu_d": 0.0035}}, "no finite|no solution"),
        ({"n": 10}, "too short"),
        ({"n": 10**12}, "n must be"),
        ({"level": 90}, "level must"),
        ({"model": "sieve"}, "no default calibration"),
        ({"data": "us-quarterly", "frequency": "annual"}, "leave frequency out"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_stored(settings, message, tmp_path):
    with pytest.raises(lb.LrrbayesError, match=message):
        lb.montecarlo(**settings, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_problem_must_simulate(mean_problem):
    with pytest.raises(lb.SettingsError, match="cannot simulate"):
        lb.montecarlo(replace(mean_problem(), simulate=None))


SAVED = Path(__file__).parent / "format_1"


def test_a_study_of_format_1_still_opens():
    """The folder was written by release 0.1.0, as was its summary. Never regenerate them."""
    study = lb.load(SAVED)
    expected = pd.read_csv(SAVED / "expected.csv", index_col=[0, 1])
    pd.testing.assert_frame_equal(study.to_frame(), expected, check_dtype=False)
    assert (study.seed, study.settings["n"], study.truth["gamma"]) == (5, 200, 8)
    assert "made by lrrbayes 0.1.0." in study.warnings[0]


@pytest.mark.slow
def test_a_study_of_format_1_resumes_and_says_which_versions_made_it(tmp_path):
    shutil.copytree(SAVED, tmp_path, dirs_exist_ok=True)
    design = {"n": 200, "params": {"gamma": 8}, "inference": ["sandwich", "bootstrap", "posterior"]}
    design |= {"bootstrap": {"replications": 3}, "sampler": {"draws": 20, "tune": 40, "chains": 1}}
    study = lb.montecarlo("gmm-smm", 4, seed=5, workers=1, out=tmp_path, **design)
    pd.testing.assert_frame_equal(study.estimates[:90], lb.load(SAVED).estimates)
    for result in (study, lb.load(tmp_path)):
        assert any(f"0.1.0 and {lb.__version__}" in text for text in result.warnings)
    assert any("keeps the default priors of rho" in text for text in study.warnings)


def test_a_study_under_the_earlier_moment_rule_opens_but_takes_no_more(linear_problem, tmp_path):
    problem = replace(linear_problem(0), simulate=lambda values, data, n, rng: data)
    sampler = {"draws": 20, "tune": 20, "chains": 1, "sampler": "smc"}
    design = {"inference": "posterior", "sampler": sampler, "workers": 1, "out": tmp_path}
    lb.montecarlo(problem, 1, **design)
    assert lb.montecarlo(problem, 2, **design).replications == 2
    settings = json.loads((tmp_path / "study.json").read_text())
    del settings["moment_rule"]  # Release 0.3 wrote the rest.
    (tmp_path / "study.json").write_text(json.dumps(settings))
    with pytest.raises(lb.SettingsError, match=r"0\.3's rule"):
        lb.montecarlo(problem, 3, **design)
    assert lb.load(tmp_path).replications == 2
    assert lb.montecarlo(problem, 2, **design).estimates.equals(lb.load(tmp_path).estimates)


@pytest.mark.slow
def test_a_folder_opens_as_the_study_that_made_it(tmp_path):
    yearly = {"frequency": "annual", "decision_frequency": "annual"}
    study = lb.montecarlo("gmm-smm", 3, n=200, workers=1, out=tmp_path, **yearly)
    assert "left at their monthly values" in study.warnings[0]
    assert lb.load(tmp_path).to_dict() == study.to_dict()
    assert r"$\gamma$ & sandwich & $10$" in study.to_latex()
    assert "<td>sandwich</td>" in study._repr_html_()

    records, settings = tmp_path / "replications.jsonl", tmp_path / "study.json"
    records.write_text(records.read_text().replace('"replication": 1', "?"))
    assert any("1 of the first 3" in text for text in lb.load(tmp_path).warnings)
    records.write_text('{"replication": 0}\n')
    with pytest.raises(lb.StorageError, match="damaged"):
        lb.load(tmp_path)
    settings.write_text(settings.read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(lb.StorageError, match="upgrade lrrbayes"):
        lb.load(tmp_path)


def test_a_study_of_profile_intervals_gives_a_mean_its_usual_one(mean_problem):
    study = lb.montecarlo(mean_problem(), 3, inference=["profile", "sandwich"], workers=1)
    ends = study.estimates.set_index("inference")[["lower", "upper"]]
    np.testing.assert_allclose(ends.loc["profile"], ends.loc["sandwich"], rtol=1e-4)
    assert "profile, 90% intervals: 0 failed" in study.summary()
