"""The papers' own set-ups: their pairings, shocks, exhibits and published estimates."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lrrbayes as lb
from lrrbayes.study import Study

MODELS = Path(__file__).parents[2] / "models"
LAGS = {"same-row": 0, "known": 1, "predictive": 2}
# Grammig and Kuechlin's Table 5.
MACRO = {"mu_c": 0.0017, "mu_d": 0.0019, "rho": 0.991, "phi_e": 0.0643, "sigma": 0.0024}
MACRO |= {"phi": 5.14, "phi_d": 3.06}
PREFERENCES = {"delta": 0.99998, "gamma": 11.8, "psi": 0.29}


@pytest.fixture(scope="module")
def kuechlin():
    return Study.read(MODELS / "grammig_kuechlin.toml")


@pytest.mark.parametrize("pairing", LAGS)
def test_each_pairing_regresses_the_rows_that_it_names(pairing):
    data = lb.datasets.us_quarterly()
    pairs = pd.DataFrame({"rf": data.frame["rf"], "zm": data.frame["zm"].shift(LAGS[pairing])})
    rf, zm = pairs.dropna().to_numpy().T
    for method, name, x, y in [
        ("indirect", "slope zm on rf", rf, zm),
        ("gmm-smm", "slope Rf on zm", zm, np.exp(rf)),
    ]:
        step = lb.make_problem(data, method, pairing=pairing).steps[1]
        assert step.observed[step.moments.index(name)] == pytest.approx(np.polyfit(x, y, 1)[0])


@pytest.mark.parametrize("pairing", LAGS)
def test_each_pairings_exact_slope_is_a_long_samples(pairing):
    # At this persistence the three slopes are a fifth or more apart.
    truth = lb.solve(rho=0.8, phi_e=0.3, nu=0, sigma_w=0).params
    data = lb.simulate(30_000, truth, frequency="quarterly", pd_basis="period")
    step = lb.make_problem(data, lags=7, pairing=pairing).steps[1]
    at = step.moments.index("slope Rf on zm")
    implied = step.implied(np.array([list(truth.values())]))[0, at]
    assert implied == pytest.approx(step.observed[at], rel=0.06)


def test_grammig_and_schaubs_regression_is_the_predictive_one():
    """Their footnote 8 gives an R-squared of 95%."""
    frame = lb.simulate(100_000, pd_basis="period").frame
    fits = {k: np.exp(frame["rf"]).corr(frame["zm"].shift(lag)) ** 2 for k, lag in LAGS.items()}
    assert fits["predictive"] == pytest.approx(0.95, abs=0.01) and fits["known"] > 0.99


def test_grammig_and_kuechlins_preferences_follow_from_their_published_moments(kuechlin):
    """The slope of 9.5 is inferred, not published.

    Their Table 6 gives the model's sds of `zm` and `rf` as .1153 and .0120. With one state the
    two correlate almost perfectly, and their weights match the slope almost exactly. The other
    moments are those of their Table 4, with the sd of `rm` for that of `rm - rf`.
    """
    slope, rf, zm = 9.5, 0.0017, 3.4979
    published = {"constant zm on rf": zm - slope * rf, "slope zm on rf": slope}
    published |= {"mean rm-rf": 0.0176 - rf, "mean rf": rf, "mean zm": zm}
    published |= {"sd rm-rf": 0.0825, "sd rf": 0.0045, "sd zm": 0.4217}
    ours = lb.make_problem(kuechlin.table(), "indirect", **kuechlin.options, fixed=MACRO)
    first, second = ours.steps
    second = replace(second, observed=[published[name] for name in second.moments])
    found = lb.estimate(lb.Problem(ours.data, lambda _: [first, second])).params
    assert found["delta"] == pytest.approx(PREFERENCES["delta"], abs=2e-4)
    assert found["gamma"] == pytest.approx(PREFERENCES["gamma"], rel=0.03)
    assert found["psi"] == pytest.approx(PREFERENCES["psi"], abs=0.005)


def test_their_table_6_follows_from_their_estimates(kuechlin):
    """To their rounding: that of `rho` alone moves the variance of `x` by 6%."""
    options = {**kuechlin.options, "fixed": MACRO | PREFERENCES}
    (exhibit,) = lb.estimate(kuechlin.table(), "indirect", **options).paper_tables()
    printed = {"mean g": 0.0050, "mean gd": 0.0056, "mean rm": 0.0322, "mean rf": 0.0262}
    printed |= {"mean zm": 3.6305, "sd g": 0.0049, "sd gd": 0.0208, "sd rm": 0.0315}
    printed |= {"sd rf": 0.0120, "sd zm": 0.1153}
    assert exhibit.table["model"].to_dict() == pytest.approx(printed, rel=0.07)
    assert exhibit.table.loc["sd rm", "data"] == kuechlin.table().frame["rm"].std()


@pytest.mark.slow
def test_table_6_takes_its_errors_from_the_bootstrap(kuechlin):
    options = {**kuechlin.options, "fixed": {k: MACRO[k] for k in ("rho", "phi_e", "phi")}}
    fit = lb.fit(
        kuechlin.table(), "indirect", bootstrap=4, sample=False, checks=False, workers=1, **options
    )
    (table,) = (e.table for e in fit.exhibits if "bootstrap std_error" in e.table)
    errors = table["bootstrap std_error"]
    assert errors["mean g"] == pytest.approx(3 * fit.bootstrap.std_errors["mu_c"])
    assert (errors > 0).all()
    other = lb.estimate(kuechlin.table().between("1960"), "indirect", **options)
    with pytest.raises(lb.SettingsError, match="not this estimate's bootstrap"):
        other.paper_tables(fit.bootstrap)


def test_the_autocorrelograms_are_the_samples_and_the_models():
    truth = lb.solve(nu=0, sigma_w=0).params
    data = lb.simulate(600, truth)
    exhibits = {e.title: e.table for e in lb.make_problem(data).exhibits(truth, data)}
    long_run = 0.044**2 / (1 - 0.979**2)
    for title, name, noise in [("consumption", "g", 1), ("dividend", "gd", (4.5 / 3) ** 2)]:
        table = exhibits[f"Autocorrelogram of {title} growth"]
        np.testing.assert_allclose(table["data"], sm.tsa.acf(data.frame[name], nlags=120)[1:])
        expected = 0.979 ** np.arange(1, 121) * long_run / (long_run + noise)
        np.testing.assert_allclose(table["model"], expected)


@pytest.mark.parametrize("fixed", [False, True])
def test_tables_share_simulated_shocks_only_when_those_are_fixed(fixed):
    options = {"engine": "simulated", "simulation_length": 2000, "fixed_shocks": fixed}
    theta = np.array([list(lb.solve().params.values())])
    first, second = (
        lb.make_problem(lb.simulate(200, seed=seed), **options).steps[1].implied(theta)
        for seed in (1, 2)
    )
    assert np.array_equal(first, second) == fixed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed_shocks": True}, "add engine='simulated'"),
        ({"economy": "valuation-risk", "pairing": "same-row"}, "leave pairing out"),
        ({"pairing": "next"}, "'same-row' or 'predictive'"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(lb.SettingsError, match=message):
        lb.estimate(lb.datasets.us_annual(), **options)


def test_the_papers_bound_holds_when_dividends_fall(kuechlin):
    data = lb.simulate(400, {"mu_d": -0.01}, frequency="quarterly", pd_basis="period")
    estimate = lb.estimate(data, "indirect", **kuechlin.options, financial_moments="none")
    assert "mu_d" in estimate.steps["macro"].at_bounds and 0 <= estimate.params["mu_d"] < 1e-6
