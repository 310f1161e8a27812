"""The report's first screen, its sections and its advice."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.bayes.robustness import variants_of
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.core.warnings import tagged
from lrrbayes.report.concerns import concerns

ANNUAL = lb.datasets.us_annual()
PLAIN = {"bootstrap": 0, "checks": False, "workers": 1}


@pytest.fixture(scope="module")
def fit():
    return lb.fit(ANNUAL, economy="valuation-risk", draws=40, tune=60, chains=1, **PLAIN)


@pytest.mark.slow
def test_the_page_opens_with_the_model_the_method_and_what_is_missed(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = re.sub(r'src="data:[^"]*"', "", (tmp_path / "report.html").read_text())
    assert "could not be drawn" not in page
    first, rest = page.split('id="distrust"')
    for words in ("valuation-risk", "1931 to 2019", "cut quasi-posterior", "fits poorly"):
        assert words in first
    tables = [x.table for x in fit.exhibits if "percentile" in x.table and "yield" not in x.title]
    rows = pd.concat(tables).dropna(subset="percentile")
    outside = (rows["data"] < rows["5%"]) | (rows["data"] > rows["95%"])
    assert f"Of {len(rows)} statistics of the data, {outside.sum()} lie outside" in first
    shown, folded = rest.split('id="details"')
    assert "from the classical estimate" not in shown
    assert shown.index("The states") < shown.index('alt="Predictability"')
    assert "The long-run component of growth" in folded


@pytest.mark.slow
def test_the_moments_figure_has_the_sign_of_the_table(fit):
    moments = fit.estimate.steps["preferences"].moments
    (drawn,) = (x for x in fit.plot_moments()[1].lines if x.get_marker() == "o")
    expected = (moments["observed"] - moments["implied"]) / moments["std_error"]
    np.testing.assert_allclose(drawn.get_xdata(), expected)
    plt.close("all")


def test_advice_does_not_ask_for_the_feedback_that_was_run(linear_problem):
    def advice(**settings):
        quick = {"draws": 20, "tune": 20, "chains": 1, "sampler": "smc"}
        found = lb.fit(linear_problem(0), **quick, **settings, **PLAIN)
        estimate = replace(found.estimate, warnings=[tagged("passes elsewhere", "Poor.")])
        ranked, _ = concerns(replace(found, estimate=estimate).warnings)
        return " ".join(one.next_step for one in ranked)

    assert "feedback_path" in advice()
    assert "feedback_path" not in advice(feedback=1)


@pytest.mark.slow
def test_monthly_consumption_is_said_to_need_its_measurement_error():
    def kinds(data, **options):
        estimate = lb.estimate(data, financial_moments="none", starts=1, **options)
        return [text.kind for text in estimate.warnings]

    monthly = lb.datasets.us_monthly()
    assert "measurement error" in kinds(monthly)
    assert "measurement error" not in kinds(monthly, free=["sigma_m"]) + kinds(ANNUAL)


def test_an_autocorrelograms_band_is_bartletts():
    truth = lb.solve(nu=0, sigma_w=0, rho=0.8, phi_e=0.5).params
    tables = [lb.simulate(400, truth, seed=seed) for seed in range(200)]
    exhibits = {x.title: x.table for x in lb.make_problem(tables[0]).exhibits(truth, tables[0])}
    band = exhibits["Autocorrelogram of consumption growth"].loc[[1, 5, 30]]
    drawn = [[x.frame["g"].autocorr(lag) for lag in band.index] for x in tables]
    width = np.ptp(np.quantile(drawn, [0.05, 0.95], axis=0), axis=0)
    np.testing.assert_allclose(band["upper"] - band["lower"], width, rtol=0.2)


def test_robustness_tries_the_likelihood_of_the_same_economy():
    def variants(**options):
        problem = lb.make_problem(ANNUAL, **options)
        return {x.name: x.problem for x in variants_of(problem, SamplerSettings(), [], [])}

    prior = lb.Prior.between(2, 20)
    other = variants(fixed={"psi": 1.5}, priors={"gamma": prior})["full likelihood"]
    parameters = {p.name: p for p in other.parameters}
    assert other.steps[0].objective.is_likelihood
    assert (parameters["psi"].fixed, parameters["gamma"].prior) == (1.5, prior)
    assert "full likelihood" not in {**variants(economy="habit"), **variants(one_step=True)}


def test_the_feedback_path_has_the_derived_quantities(linear_problem):
    problem = replace(linear_problem(0), derived=lambda p: {"twice": 2 * p["a"]})
    path = lb.feedback_path(problem, feedbacks=[1], draws=40, tune=20, chains=1, sampler="smc")
    twice = path.derived.xs("twice", level="parameter")
    np.testing.assert_allclose(twice, 2 * path.intervals.xs("a", level="parameter"))
    assert "twice" in path.summary().to_frame().index


@pytest.mark.slow
def test_a_shock_that_the_economy_lacks_has_no_part_in_the_premium(fit):
    (premium,) = (x.table for x in fit.exhibits if x.title == "The equity premium by shock")
    assert list(premium.index) == ["eta (g, gd)", "e (x)", "u (gd)", "eps (a)", "total"]
