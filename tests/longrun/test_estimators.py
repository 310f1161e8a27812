"""The estimators recover known economies, and say what is wrong with bad input."""

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.classical.solve import solve
from lrrbayes.economies.catalogue import ECONOMIES

CALIBRATION = ECONOMIES["bansal-yaron"].calibration
OTHER = {
    **{"mu_c": 0.002, "mu_d": 0.001, "rho": 0.93, "phi_e": 0.15, "sigma": 0.005, "phi": 2.0},
    **{"phi_d": 6.0, "nu": 0.9, "sigma_w": 1e-6, "delta": 0.995, "gamma": 25.0, "psi": 0.8},
}
# Grammig and Schaub's Table 3: the truth, and two starts further and further from it.
NAMES = ("mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d", "delta", "gamma", "psi")
STARTS = [
    [CALIBRATION[name] for name in NAMES],
    [0.0015, 0.0015, 0.95, 0.05, 0.008, 3, 5, 0.99, 12, 1.2],
    [0.001, 0.001, 0.8, 0.05, 0.008, 3, 5, 0.96, 15, 2],
]


@pytest.fixture(scope="module")
def long_sample():
    return lb.simulate(100_000, seed=11, pd_basis="period")


def assert_recovers(estimate, truth):
    assert estimate.converged
    for name in NAMES:
        error = estimate.std_errors[name]
        assert abs(estimate.params[name] - truth[name]) < 3.5 * error, name
        assert error < 0.3 * truth[name], name


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gmm-smm", "indirect"])
@pytest.mark.parametrize("truth", [CALIBRATION, OTHER], ids=["bansal-yaron", "other"])
@pytest.mark.parametrize(("frequency", "n"), [("monthly", 100_000), ("quarterly", 33_333)])
def test_recovery(method, truth, frequency, n):
    data = lb.simulate(n, truth, seed=7, frequency=frequency)
    assert_recovers(lb.estimate(data, method), truth)


@pytest.mark.slow
def test_recovery_with_the_papers_moments(long_sample):
    options = {"lags": 185, "financial_moments": "theory-raw", "weighting": "identity"}
    assert_recovers(lb.estimate(long_sample, **options), CALIBRATION)


@pytest.mark.slow
def test_recovery_with_quarterly_decisions():
    truth = {**OTHER, "rho": 0.85, "phi_e": 0.3, "sigma": 0.009, "delta": 0.985, "gamma": 12}
    timing = {"frequency": "quarterly", "decision_frequency": "quarterly"}
    data = lb.simulate(50_000, truth, seed=2, **timing)
    assert_recovers(lb.estimate(data, decision_frequency="quarterly"), truth)


@pytest.mark.slow
@pytest.mark.parametrize("start", STARTS)
def test_any_of_the_papers_starts_alone_reaches_the_estimate(long_sample, start):
    automatic = lb.estimate(long_sample)
    alone = lb.estimate(long_sample, start=dict(zip(NAMES, start, strict=True)), starts=0)
    assert np.abs((alone.params - automatic.params) / automatic.std_errors).max() < 0.01
    assert_recovers(alone, CALIBRATION)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gmm-smm", "indirect"])
def test_the_simulated_engine_agrees_with_the_exact(monthly, method):
    exact, simulated = (lb.estimate(monthly, method, engine=e) for e in ("exact", "simulated"))
    assert np.abs((simulated.params - exact.params) / exact.std_errors).max() < 0.5
    assert simulated.problem.steps[0].inflation == pytest.approx(1.01)


@pytest.mark.slow
def test_the_kalman_first_step_agrees_with_the_bands(monthly):
    default, kalman = lb.estimate(monthly), lb.estimate(monthly, macro_moments="kalman")
    assert np.abs((kalman.params - default.params) / default.std_errors).max() < 1


@pytest.mark.slow
def test_arch_moments_identify_stochastic_volatility():
    truth = {"nu": 0.9, "sigma_w": 9e-6}
    data, fixed = lb.simulate(60_000, truth, seed=1), {k: CALIBRATION[k] for k in NAMES[:7]}
    options = {"engine": "simulated", "simulation_length": 180_000, "financial_moments": "none"}
    estimate = lb.estimate(data, "indirect", arch_lags=12, fixed=fixed, free=list(truth), **options)
    for name, value in truth.items():
        assert abs(estimate.params[name] - value) < 3 * estimate.std_errors[name] < value / 2


def test_without_volatility_moments_its_parameters_are_called_unidentified(monthly):
    estimate = lb.estimate(monthly, free=["nu", "sigma_w"], financial_moments="none")
    assert np.isnan(estimate.std_errors[["nu", "sigma_w"]]).all()
    assert any("Not identified" in text and "nu, sigma_w" in text for text in estimate.warnings)


@pytest.mark.slow
def test_gmm_bic_ranks_the_sets_and_chooses(monthly):
    table = lb.select_moments(monthly)
    assert sorted(table["j_df"].drop(35))[1:] == [8, 13, 80, 106, 142, 178]
    # With 35 moments rho, phi_e and phi are not identified, so the Jacobian's rank is 6 or 7.
    assert table.loc[35, "j_df"] in (28, 29)
    np.testing.assert_allclose(table["bic"], table["j_statistic"] - table["j_df"] * np.log(1000))
    assert lb.make_problem(monthly, lags="bic").settings["lags"] == table["bic"].idxmin()


def test_one_step_estimation_uses_every_moment_at_once(monthly):
    options = {"lags": 7, "financial_moments": "ad-hoc", "one_step": True}
    step = lb.estimate(monthly, **options).steps["joint"]
    assert (len(step.parameters), len(step.moments)) == (10, 13)


def test_a_bound_is_reported(monthly):
    estimate = lb.estimate(monthly, bounds={"phi_d": (0, 4)})
    assert estimate.params["phi_d"] == pytest.approx(4)
    assert estimate.steps["macro"].at_bounds == ["phi_d"]
    assert any(text.startswith("phi_d") and "bound" in text for text in estimate.warnings)


@pytest.mark.slow
def test_the_us_data_reject_the_model_or_at_least_its_estimate():
    annual, quarterly = map(lb.estimate, (lb.datasets.us_annual(), lb.datasets.us_quarterly()))
    assert annual.converged and quarterly.converged
    assert any("the data reject the model" in text for text in annual.warnings)
    [poor] = [text for text in quarterly.warnings if "fits poorly at the estimate" in text]
    assert "rho = 1" in poor
    # Step one has a second, higher minimum there, from which J would be measured as 2.4.
    assert quarterly.steps["preferences"].j_statistic > 4


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"fixed": {"delta": 1.05, "psi": 1}}, lb.EstimationError, "no solution"),
        ({"lags": 12}, lb.SettingsError, "not one of the moment sets"),
        ({"engine": "fast"}, lb.SettingsError, "'exact' or 'simulated'"),
        ({"prediction_moments": True}, lb.SettingsError, "engine='simulated'"),
        ({"wieghting": "identity"}, lb.SettingsError, "did you mean 'weighting'"),
        ({"drop": ["mean zm", "sd zm", "mean 1/Rf", "mean Rm-Rf"]}, lb.SettingsError, "2 moments"),
        ({"method": "gmm"}, lb.SettingsError, "unknown method"),
    ],
)
def test_mistakes_are_named(monthly, options, error, words):
    with pytest.raises(error, match=words):
        lb.estimate(monthly, **options)


def test_a_short_sample_is_named():
    with pytest.raises(lb.DataError, match="too short: 20 rows"):
        lb.estimate(lb.simulate(20))


def test_an_unidentified_macro_parameter_is_not_taken_as_known(monthly):
    estimate = lb.estimate(monthly, drop=["mean gd given mean g"])
    assert np.isnan(estimate.std_errors[["mu_d", "gamma"]]).all()
    assert estimate.std_errors[["mu_c", "rho"]].notna().all()
    assert any("earlier parameter that is not identified" in text for text in estimate.warnings)


def test_each_mean_moves_its_own_estimate_alone(monthly):
    influence = solve(lb.make_problem(monthly))[0].linear.carried.sources[0].influence
    growth = monthly.columns("g", "gd")
    np.testing.assert_allclose(influence[:, :2] - influence[0, :2], growth - growth[0], atol=1e-6)


@pytest.mark.slow
def test_one_step_keeps_each_blocks_covariance():
    tables = (lb.simulate(600, frequency="quarterly", seed=seed) for seed in range(10))
    p_values = [lb.estimate(table, one_step=True).steps["joint"].j_pvalue for table in tables]
    assert np.median(p_values) > 0.1


@pytest.mark.slow
def test_smoothed_dividends_read_as_a_flow_are_noticed(monthly):
    frame = lb.datasets.us_quarterly().frame
    assert any('dividends="trailing"' in text for text in lb.estimate(frame).warnings)
    for data in (monthly, lb.datasets.us_quarterly()):
        assert not any("trailing" in text for text in lb.estimate(data).warnings)
    assert lb.make_problem(frame, dividends="trailing").data.dividends == "trailing"


@pytest.mark.parametrize("method", ["gmm-smm", "indirect"])
def test_known_macro_parameters_give_tight_preferences(monthly, method):
    estimate = lb.estimate(monthly, method, fixed={name: CALIBRATION[name] for name in NAMES[:7]})
    assert estimate.params["psi"] == pytest.approx(1.5, rel=0.1)
    assert 0 < estimate.std_errors["gamma"] < 2


def test_a_search_that_crawls_towards_a_bound_reaches_it():
    """From this prior's starts Levenberg-Marquardt alone runs out of iterations as gamma falls."""
    priors = {"rho": lb.Prior("LogitNormal", mu=2.8224, sigma=1.5)}
    estimate = lb.estimate(lb.simulate(275, seed=51), priors=priors)
    assert estimate.converged
    assert estimate.steps["preferences"].at_bounds == ["gamma"]
