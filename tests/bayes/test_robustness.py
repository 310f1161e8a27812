"""The estimates over other samples, rules, priors and feedback."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.study import Study

QUICK = {"sampler": "smc", "draws": 400, "chains": 1, "tune": 50, "seed": 1}
YEARS = np.arange(1960, 2020)


def mean_step(frame):
    if len(frame) < 2:
        raise lb.DataError("too few rows")
    y = frame.to_numpy()
    mean = lb.Parameter("mu", prior=lb.Prior("Normal", mu=0, sigma=10))
    return [lb.Step("only", [mean], ["y"], y.mean(0), lambda t: t, y, bandwidth=0, analytic=True)]


def mean_problem(early=0.0, index=None):
    """Sixty years with a mean of zero, but for the first twelve's, which is `early`."""
    y = np.random.default_rng(0).normal(size=60)
    y[:12] += early - y[:12].mean()
    y[12:] -= y[12:].mean()
    index = pd.period_range("1960", periods=60, freq="Y") if index is None else index
    return lb.Problem(pd.DataFrame({"y": y}, index), mean_step)


def kinds(result):
    return [warning.kind for warning in result.warnings if warning.kind != "rough variant"]


@pytest.mark.slow
def test_each_sample_gives_its_own_mean_and_a_stable_estimate_holds():
    problem = mean_problem()
    found = lb.robustness(problem, **QUICK)
    y = problem.frame["y"]
    expected = {"baseline": y, "from 1961": y[1:], "from 1963": y[3:], "from 1972": y[12:]}
    expected |= {"to 2018": y[:-1], "to 2016": y[:-3], "to 2007": y[:-12]}
    expected |= {"misfit=step": y, "misfit=none": y, "wider priors": y}
    table = found.to_frame().droplevel(["feedback", "quantity"])
    assert list(table.index) == list(expected)
    np.testing.assert_allclose(table["median"], [x.mean() for x in expected.values()], atol=0.03)
    widths = table["upper"] - table["lower"]
    assert widths["misfit=none"] == pytest.approx(2 * 1.645 * y.sem(), rel=0.15)
    assert table["holds"].all() and not kinds(found)


def test_an_estimate_that_rests_on_some_years_earns_a_warning():
    found = lb.robustness(mean_problem(5), first_years=[1961, 1972], last_years=[], **QUICK)
    table = found.to_frame()
    assert list(table.index[~table["holds"]]) == [("from 1972", 0, "mu")]
    assert kinds(found) == ["fragile"] and "from 1972" in found.warnings[0]
    assert str(found.summary(warnings=False)).count("*") == 1
    assert r"\toprule" in found.to_latex(digits=2)
    plt.close(found.plot()[0].figure)


def test_the_row_that_moves_a_moment_most_is_named():
    problem = mean_problem()
    problem.data.iloc[30] = 12.0
    y = problem.frame["y"]
    rows = lb.robustness(problem, first_years=[], last_years=[], **QUICK).rows
    assert rows.index[0] == "1990"
    shift = (12 - y.iloc[28:33].median()) / 60 / y.sem(ddof=0)
    assert rows["shift"].iloc[0] == pytest.approx(shift, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "index",
    [
        pd.Index(YEARS, name="year"),
        pd.Index([f"{year}-12-31" for year in YEARS], name="date"),
        pd.date_range("1960", periods=60, freq="YS"),
    ],
)
def test_any_kind_of_date_gives_the_years(index):
    found = lb.robustness(mean_problem(5, index), first_years=[1972], last_years=[], **QUICK)
    assert found.intervals["median"].xs("from 1972").item() == pytest.approx(0, abs=0.04)


@pytest.mark.slow
def test_what_could_not_be_checked_is_said():
    undated = lb.robustness(mean_problem(index=pd.RangeIndex(60)), **QUICK)
    assert kinds(undated) == ["unchecked variant"] and len(undated.intervals) == 4
    short = lb.robustness(mean_problem(), first_years=[2019], last_years=[], **QUICK)
    assert kinds(short) == ["unchecked variant"] and "from 2019" in short.warnings[0]


@pytest.mark.parametrize(
    ("index", "asked", "words"),
    [
        (None, {"first_years": 1972}, "list"),
        (None, {"last_years": [2030]}, "1960 to 2019"),
        (None, {"quantities": ["nu"]}, "unknown quantity"),
        (pd.RangeIndex(60), {"first_years": [1972]}, "needs dates"),
    ],
)
def test_bad_requests(index, asked, words):
    with pytest.raises(lb.SettingsError, match=words):
        lb.robustness(mean_problem(index=index), **asked)


@pytest.mark.slow
def test_a_fit_warns_of_feedback_that_moves_an_estimate_and_keeps_the_check(
    linear_problem, tmp_path
):
    fit = lb.fit(linear_problem(0, gap=1.5), robustness=True, bootstrap=0, misfit="none", **QUICK)
    fragile = [text for text in fit.warnings if text.kind == "fragile"]
    assert any(text.about == ("a",) and "joint, " in text for text in fragile)
    fit.save(tmp_path)
    loaded = lb.load(tmp_path)
    assert loaded.robustness.intervals.equals(fit.robustness.intervals)
    assert loaded.warnings == fit.warnings and str(loaded.robustness) == str(fit.robustness)
    page = (tmp_path / "report.html").read_text()
    assert "joint: wider priors" in page and "could not be drawn" not in page


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_check_is_the_same_on_the_bootstraps_workers():
    asked = {"robustness": True, "bootstrap": 2, "checks": False, **QUICK}
    alone, shared = (lb.fit(mean_problem(3.0), workers=count, **asked) for count in (1, 3))
    assert len(alone.robustness.intervals) == 10
    assert shared.robustness.intervals.equals(alone.robustness.intervals)
    assert shared.warnings == alone.warnings


def test_a_study_can_ask_for_it(tmp_path, monkeypatch):
    path = tmp_path / "study.toml"
    path.write_text('run = ["estimate", "robustness"]')
    monkeypatch.setattr("lrrbayes.api.fit", lambda *_, **keywords: keywords)
    assert Study.read(path).run_fit(1, None)["robustness"]
