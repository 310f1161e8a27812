"""The tables of a calibration or a fit, and the check of the log-linear solution."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import lrrbayes as lb
from lrrbayes.cli import main
from lrrbayes.problem.implications import FittedModel

ANNUAL = lb.datasets.us_annual(end="2009")
CONSTANT = {"nu": 0, "sigma_w": 0}
SPURIOUS = {**CONSTANT, "psi": 0.5, "rho": 0.995, "delta": 0.99, "phi": 2.0}
GAPS = "Log-linear against global moments"


def test_the_datas_statistics():
    data = lb.datasets.us_quarterly()
    tables, f = lb.implications(data, CONSTANT, samples=2), data.frame
    seen, excess = pd.concat([e.table["data"] for e in tables.exhibits[2:]]), f.rm - f.rf
    regression = linregress(f.zm[:-12], excess.rolling(12).sum()[12:])
    expected = {
        "mean rm-rf": 400 * excess.mean(),
        "sd g": 200 * f.g.std(),
        "sd zm": f.zm.std(),
        "autocorrelation rf": f.rf.autocorr(),
        "slope rm-rf, 3y": regression.slope,
        "R2 rm-rf, 3y": 100 * regression.rvalue**2,
        "ratio g, 5y": f.g.rolling(20).sum().var() / f.g.rolling(4).sum().var() / 5,
        "short rate": 400 * f.rf.mean(),
        "total": 400 * (excess.mean() + excess.var() / 2),
    }
    assert seen[list(expected)].to_dict() == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("economy", "returns", "growth", "matters"),
    [
        ("bansal-yaron", [0.7, 1.7, 2.5], [32.4, 35.0, 28.5], False),
        ("bansal-kiku-yaron", [1.1, 2.8, 4.3], [14.5, 10.9, 8.5], True),
    ],
)
def test_beeler_and_campbell_medians(economy, returns, growth, matters):
    tables = lb.implications(ANNUAL, economy=economy, samples=2000)
    medians = tables["Predictability"].table["median"]
    assert medians.filter(like="R2 rm-rf").tolist() == pytest.approx(returns, rel=0.2)
    assert medians.filter(like="R2 g,").tolist() == pytest.approx(growth, rel=0.1)
    assert any("calibration the log-linear solution" in x for x in tables.warnings) == matters


def test_yields_and_premia_in_closed_form():
    solved = lb.solve(CONSTANT)
    p, tables = solved.params, lb.implications(ANNUAL, CONSTANT, samples=500)
    shock = p["phi_e"] * p["sigma"]
    price = (p["gamma"] - 1 / p["psi"]) * solved.kappa1 / (1 - solved.kappa1 * p["rho"]) * shock
    premium = tables["The equity premium by shock"].table["median"]
    assert premium["e (x)"] == pytest.approx(1200 * price * solved.kappa1_m * solved.A1_m * shock)
    assert premium["total"] == pytest.approx(premium["e (x)"])
    # Vasicek's forward rates, less the short rate.
    duration = shock / p["psi"] * (1 - p["rho"] ** np.arange(120)) / (1 - p["rho"])
    yields = tables["The real yield curve"].table["median"]
    slope = -1200 * np.mean(duration * price + duration**2 / 2)
    assert yields["10y"] - yields["short rate"] == pytest.approx(slope, abs=0.04)
    assert yields["short rate"] == pytest.approx(1200 * solved.mean_rf, abs=0.07)


def test_the_premiums_parts_add_up_with_valuation_and_volatility_risk():
    changes = {"nu": 0.98, "sigma_w": 5e-7, "rho": 0.9, "phi_e": 0.2, "gamma": 12}
    growth = lb.Data(ANNUAL.frame[["g", "gd"]], "annual")
    tables = lb.implications(growth, changes, economy="valuation-risk", samples=300)
    exact = lb.solve(changes, economy="valuation-risk").moments().loc["rm-rf"]
    parts = tables["The equity premium by shock"].table["median"]
    assert parts["total"] == pytest.approx(1200 * (exact["mean"] + exact["sd"] ** 2 / 2), rel=0.01)
    assert parts["eps (a)"] > 0 and parts["w (v)"] > 0 and parts["u (gd)"] == 0
    assert np.isnan(tables["Annualised moments"].table.loc["mean zm", "data"])


def test_the_gap_is_that_between_the_two_simulations():
    both = [lb.implications(ANNUAL, samples=100, solution=s) for s in ("log-linear", "global")]
    linear, exact = (one["Annualised moments"].table["median"] for one in both)
    table = both[0][GAPS].table
    gap = table.loc["mean zm", "gap"] * table.loc["mean zm", "s.e."]
    assert gap == pytest.approx(linear["mean zm"] - exact["mean zm"], rel=0.1)
    assert (
        both[0][GAPS].summary().to_frame().loc["mean zm", "gap"] == f"{table['gap']['mean zm']:.2f}"
    )
    excess = ANNUAL.frame.rm - ANNUAL.frame.rf
    assert table.loc["mean rm-rf", "s.e."] == pytest.approx(100 * excess.sem(), rel=0.25)


def test_a_constant_series_has_no_gap():
    flat = lb.Data(ANNUAL.frame.assign(rf=0.01), "annual")
    gaps = lb.implications(flat, CONSTANT, samples=2)[GAPS].table["gap"]
    assert list(gaps.index[gaps.isna()]) == ["mean rf", "sd rf"]


@pytest.mark.slow
def test_draws_without_utility_or_a_solution_are_counted():
    good = lb.solve(CONSTANT).params
    draws = pd.DataFrame([good, good, good | SPURIOUS, good, good | {"delta": 1.01}])
    data = lb.simulate(30, frequency="annual")
    said = lb.make_problem(data).implications(
        FittedModel(data, good | SPURIOUS, draws, frozenset(), 0.8, 0)
    )
    text = " ".join(said.warnings)
    assert "At the estimate utility does not exist" in text
    assert "in 25.0% of the posterior" in text and "leave out 200 of 1000 draws" in text
    outcomes = said["The global solution, point by point"].table["outcome"]
    assert outcomes.value_counts().to_dict() == {"solved": 7, "no utility": 4}
    assert {"10%", "90%"} < set(said["Variance ratios"].table)


@pytest.mark.slow
def test_a_fit_marks_what_was_targeted():
    brief = {"sample": False, "bootstrap": 0, "checks": False}
    fit = lb.fit(ANNUAL, economy="valuation-risk", drop=["mean zm"], **brief)
    marks = pd.concat([e.table["targeted"] for e in fit.exhibits if "targeted" in e.table])
    assert set(marks[["mean g", "sd zm", "autocorrelation rf", "total", "short rate"]]) == {"yes"}
    assert set(marks[["sd g", "ratio gd, 5y"]]) == {"indirectly"}
    assert set(marks[["mean zm", "R2 g, 1y", "ratio rm-rf, 2y", "10y"]]) == {"no"}
    alone = lb.fit(ANNUAL, financial_moments="none", **brief)
    assert [e.title for e in alone.exhibits if "targeted" in e.table] == [
        "Annualised moments",
        "Variance ratios",
    ]


def test_the_premiums_cyclicality_is_its_definition():
    quarterly = lb.datasets.us_quarterly()
    table = lb.implications(quarterly, samples=2)["The premium's cyclicality"].table["data"]
    frame = quarterly.frame
    ahead = (frame["rm"] - frame["rf"]).rolling(4).sum()
    size = (ahead - ahead.mean()).abs()
    expected = [ahead.shift(-4).corr(frame["g"].rolling(rows).sum()) for rows in (4, 20)]
    np.testing.assert_allclose(table, [*expected, size.shift(-4).corr(frame["zm"])])


def test_only_fit_asks_for_implications_and_passes_the_draws(linear_problem):
    calls = []

    def implications(fitted):
        calls.append(fitted)
        return lb.Implications([lb.Exhibit("Means", fitted.draws.mean().to_frame())], ["Beware."])

    brief = {"sampler": "metropolis", "draws": 20, "tune": 30, "chains": 2}
    problem = replace(linear_problem(0), implications=implications)
    fit = lb.fit(problem, fixed={"b": 0.4}, bootstrap=2, workers=1, checks=False, **brief)
    (fitted,) = calls
    assert fitted.draws["a"].tolist() == np.ravel(fit.posterior.posterior["a"]).tolist()
    assert set(fitted.draws["b"]) == {0.4} and fitted.moments == {"y1", "y2", "y3"}
    assert "Beware." in fit.warnings and fit.exhibits[0].title == "Means"


def test_an_economy_beyond_the_limit_is_unchecked_and_its_names_stay_text():
    def laws(p, s, e):
        states = {k: 0.9 * getattr(s, k) + 1e-4 * getattr(e, f"to_{k}") for k in "wxyz"}
        g = p.mu_c + s.w + s.x + s.y + s.z + 0.008 * getattr(e, "<b>&%")
        return {"g": g, "gd": g, **states}

    economy = lb.Economy(laws, ["mu_c"], {"mu_c": 0.001, "delta": 0.997, "gamma": 5, "psi": 1.5})
    tables = lb.implications(ANNUAL, economy=economy, samples=5)
    assert "up to 3 moving states, not 4" in tables.warnings[-1]
    assert "&lt;b&gt;&amp;% (g, gd)" in tables._repr_html_()
    assert r"to\_w (w)" in tables.to_latex() and r"\&\%" in tables.to_latex()


def test_the_command_and_bad_requests(capsys):
    line = ["implications", "us-annual", "--end", "2009", "--samples", "20", "--set", "phi_e=0"]
    assert main([*line, "--json"]) == 0
    tables = lb.implications(ANNUAL, {"phi_e": 0}, samples=20)
    shown = json.loads(capsys.readouterr().out)["tables"]["Variance ratios"]
    assert shown == tables["Variance ratios"].table.to_dict("index")
    assert main([*line, "--latex"]) == 0
    assert capsys.readouterr().out.count(r"\begin{table}") == 9
    for bad, text in (({"samples": 0}, "samples"), ({"solution": "x"}, "unknown solution")):
        with pytest.raises(lb.SettingsError, match=text):
            lb.implications(ANNUAL, **bad)
    with pytest.raises(lb.DataError, match="too short"):
        lb.implications(lb.simulate(10))
    with pytest.raises(lb.SettingsError, match="did you mean 'Predictability'"):
        tables["predictability"]
