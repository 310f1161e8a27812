"""A fit's states, impulse responses, decompositions and forecasts."""

from dataclasses import replace
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lrrbayes as lb

ECONOMY = "valuation-risk"
QUICK = {"sample": False, "bootstrap": 0, "checks": False, "economy": ECONOMY}
Z = 1.6448536


@pytest.fixture(scope="module")
def fit(truth):
    """At the truth, so that its bands can be checked."""
    data = lb.simulate(120, truth, economy=ECONOMY, frequency="annual", seed=3)
    return lb.fit(data, "likelihood", fixed={k: truth[k] for k in truth if k != "mu_c"}, **QUICK)


@pytest.mark.slow
def test_states_are_the_solutions_in_readable_units(fit):
    solved, found = lb.solve(fit), fit.states().to_frame()
    raw = solved.states(fit.data)
    np.testing.assert_allclose(found["x", "median"], 1200 * raw["x"], atol=1e-4)
    np.testing.assert_allclose(
        found["a", "median"], 1200 * solved.loadings["a"]["rf"] * raw["a"], atol=1e-4
    )
    assert (found["x", "lower"] < found["x", "median"]).all()


def test_the_states_parts_add_up_to_prices_but_for_their_errors(fit):
    history = fit.decomposition().to_frame().xs("median", axis=1, level=2)
    for name in ("zm", "rf"):
        parts = history["x", name] + history["a", name]
        assert parts.corr(history["data", name]) > 0.7
    raw, on = lb.solve(fit).states(fit.data), lb.solve(fit).loadings
    np.testing.assert_allclose(history["x", "zm"], 100 * on["x"]["zm"] * raw["x"], atol=1e-3)


def test_responses_and_variance_shares_follow_the_solutions_responses(fit):
    raw = lb.solve(fit).impulse_response(24)
    found = fit.impulse_response(24).to_frame().xs("median", axis=1, level=2)
    np.testing.assert_allclose(found["e", "g"], 100 * raw["e", "g"].cumsum())
    np.testing.assert_allclose(found["eps", "rf"], 1200 * raw["eps", "rf"])
    shares = fit.decomposition("variance", horizon=25).to_frame().xs("median", axis=1, level=2)
    variances = (raw.xs("zm", axis=1, level=1) ** 2).sum()
    expected = 100 * variances / variances.sum()
    np.testing.assert_allclose(shares.xs("zm", axis=1, level=1).iloc[-1], expected)


def test_a_forecast_is_the_density_of_the_next_row_and_ends_at_the_stationary_law(fit):
    solved, found = lb.solve(fit), fit.forecast(100).to_frame()
    assert found.index[0] == fit.data.frame.index[-1] + 1
    mean, upper = found["zm"].iloc[0][["median", "upper"]]
    frame = fit.data.frame.reindex([*fit.data.frame.index, found.index[0]])
    frame.iloc[-1, frame.columns.get_loc("zm")] = upper
    gain = solved.log_likelihood(replace(fit.data, frame=frame)) - solved.log_likelihood(fit.data)
    sd = (upper - mean) / Z
    assert gain == pytest.approx(-np.log(sd * np.sqrt(2 * np.pi)) - Z**2 / 2, abs=1e-3)
    moments, last = solved.moments("annual"), found.iloc[-1]
    for name in ("g", "gd", "rf"):
        assert last[name, "median"] == pytest.approx(100 * moments.loc[name, "mean"], abs=1e-3)
        sd = (last[name, "upper"] - last[name, "median"]) / Z
        assert sd == pytest.approx(100 * moments.loc[name, "sd"], rel=1e-3)


@pytest.mark.slow
def test_bands_are_quantiles_over_the_posteriors_draws(fit):
    sigma = np.linspace(0.004, 0.006, 200)
    sampled = replace(fit, posterior=SimpleNamespace(posterior={"sigma": sigma}))
    impact = sampled.impulse_response(0).to_frame()["eta", "g"].iloc[0]
    assert impact.to_list() == pytest.approx([0.5, 0.41, 0.59])
    widths = [x.forecast(1).to_frame()["g"].diff(axis=1)["upper"].iloc[0] for x in (fit, sampled)]
    assert widths[0] < widths[1] < 1.2 * widths[0]


@pytest.mark.slow
def test_a_fit_by_moments_says_which_errors_it_assumes(truth):
    data = lb.simulate(600, truth, economy=ECONOMY, frequency="annual", seed=5)
    held = {k: x for k, x in truth.items() if k not in ("mu_c", "sigma_zm", "sigma_rf")}
    fit = lb.fit(data, fixed=held, **QUICK)
    assumed = fit._dynamics(None).assumed_errors
    assert assumed["sigma_zm"] == pytest.approx(0.02, rel=0.5)
    assert f"sigma_zm = {assumed['sigma_zm']:.3g}" in fit.states().note
    given = fit.states(errors={"sigma_zm": 0.3, "sigma_rf": 0.01})
    assert "sigma_zm = 0.3, sigma_rf = 0.01 (as given)" in given.note
    raw = lb.solve(fit, sigma_zm=0.3, sigma_rf=0.01).states(data)
    np.testing.assert_allclose(given.to_frame()["x", "median"], 1200 * raw["x"], atol=1e-4)


@pytest.mark.slow
def test_all_are_drawn_and_come_back_from_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path)
    opened = lb.load(tmp_path)
    for name, panels in {
        "states": 2,
        "impulse_response": 5,
        "decomposition": 2,
        "forecast": 5,
    }.items():
        exhibit = getattr(opened, name)()
        assert exhibit.to_frame().equals(getattr(fit, name)().to_frame())
        assert (
            len(exhibit.plot()) == panels
            and exhibit.title in (tmp_path / "report.html").read_text()
        )
        plt.close("all")


def test_bad_requests_are_refused(fit, linear_problem):
    with pytest.raises(lb.SettingsError, match="horizon"):
        fit.forecast(10**9)
    with pytest.raises(lb.SettingsError, match="its own measurement errors"):
        fit.states(errors={"sigma_zm": 0.1})
    with pytest.raises(lb.SettingsError, match="fit of an economy"):
        lb.fit(linear_problem(0), sample=False, bootstrap=0, checks=False).states()
