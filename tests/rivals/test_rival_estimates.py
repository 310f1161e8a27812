"""The habit and the disaster economies in the estimators, the tables and saved fits."""

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.report import page
from lrrbayes.report.pictures import Picture
from lrrbayes.study import Study

SIZES = [0.1, 0.1, 0.15, 0.2, 0.25, 0.5]


@pytest.mark.slow
def test_a_long_table_gives_another_habit_back():
    truth = {"rho_s": 0.98, "b": 0.001, "gamma": 3.0, "delta": 0.976, "sigma": 0.006, "pi": 2.5}
    data = lb.simulate(2000, truth, economy="habit", frequency="annual", seed=1)
    estimate = lb.estimate(data, economy="habit", starts=1)
    errors = estimate.params - pd.Series(lb.solve(truth, economy="habit").params)
    assert (errors.abs() < 3 * estimate.std_errors).all()
    assert estimate.std_errors["gamma"] < 0.75 and estimate.std_errors["rho_s"] < 0.002


@pytest.mark.slow
def test_the_moments_of_a_constant_rate_are_left_out_and_named():
    held = lb.make_problem(lb.datasets.us_annual(), economy="habit", fixed={"b": 0})
    undefined = held.build.undefined_moments(held.options)
    assert "log variance rf" in undefined and len(held.steps[1].moments) == 15 - len(undefined)
    assert "cannot produce" in held.build.warnings(held.data, held.options)[0]
    assert held.with_options(drop=undefined).steps[1].moments == held.steps[1].moments
    assert len(held.with_options(free=["b"]).steps[1].moments) == 15
    constant = lb.simulate(100, economy="habit", frequency="annual")
    own = lb.make_problem(constant, economy="habit")
    assert own.options.fixed == {"b": 0} and own.steps[1].moments == held.steps[1].moments
    with pytest.raises(lb.DataError, match="'rf' is constant"):
        _ = lb.make_problem(constant, economy="time-varying-disasters").steps


@pytest.mark.slow
def test_a_saved_fit_keeps_its_sizes_and_says_which_law_its_sample_has(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "picture", lambda draw: Picture())
    monkeypatch.setattr("lrrbayes.implied.implications._SAMPLES", (20, 20))
    economy = lb.disaster_economy(SIZES)
    data = lb.simulate(60, {"phi_d": 4}, economy=economy, frequency="annual")
    held = {name: economy.calibration[name] for name in ("phi", "p_bar", "p_sd", "rho_p", "psi")}
    options = {"economy": economy, "fixed": held, "starts": 1}
    lb.fit(data, sample=False, bootstrap=0, checks=False, **options).save(tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "without disasters" in report and "Dividend strips" in report
    loaded = lb.load(tmp_path)
    assert lb.solve(loaded).economy == economy
    for method in (loaded.states, lambda: loaded.impulse_response(12)):
        with pytest.raises(lb.SettingsError, match="not a linear system"):
            method()


@pytest.mark.slow
def test_disasters_are_drawn_only_if_asked():
    feared = lb.simulate(12_000, economy=lb.disaster_economy(SIZES))
    happening = lb.simulate(12_000, economy=lb.disaster_economy(SIZES, disasters_in_sample=True))
    falls = -np.expm1(happening.frame["g"] - feared.frame["g"])
    assert 15 < np.count_nonzero(falls) < 60 and falls[falls > 0].min() == pytest.approx(0.1)
    assert happening.frame["rf"].equals(feared.frame["rf"])
    assert "without disasters" in feared.source and "with disasters" in happening.source


@pytest.mark.parametrize("sizes", [[], [30], [0.2, -0.1], [float("nan")], "0.2", 0.2, [[0.2]]])
def test_bad_sizes_are_refused(sizes):
    with pytest.raises(lb.SettingsError, match="size"):
        lb.disaster_economy(sizes)


def test_a_study_file_chooses_the_sizes_and_the_law_of_the_sample(tmp_path):
    def read(keys):
        path = tmp_path / "study.toml"
        path.write_text(f"[options]\neconomy = {{ {keys} }}")
        return Study.read(path)

    name = 'name = "time-varying-disasters"'
    economy = read(f"{name}, sizes = {SIZES}, disasters_in_sample = true").options["economy"]
    assert economy == lb.disaster_economy(SIZES, disasters_in_sample=True)
    with pytest.raises(lb.SettingsError, match="did you mean 'sizes'"):
        read(f"{name}, size = [0.1]")
    with pytest.raises(lb.SettingsError, match="must have name"):
        read('name = "habit"')
