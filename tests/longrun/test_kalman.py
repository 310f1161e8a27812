"""The Kalman likelihood and smoother, against a dense multivariate normal and statsmodels."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import lrrbayes as lb
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.economies.longrun.timing import Timing
from lrrbayes.estimators.two_step import kalman
from lrrbayes.estimators.two_step.kalman import kalman_step
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.derivatives import complex_step, differences

TIMINGS = [
    Timing(),
    Timing(dividends="trailing"),
    Timing(frequency="quarterly"),
    Timing(frequency="quarterly", dividends="trailing"),
    Timing(frequency="annual"),
    Timing("quarterly", "quarterly", dividends="trailing"),
]
ECONOMY = ECONOMIES["bansal-yaron"]
MACRO = ECONOMY.names[:9]
BANSAL_YARON = {name: ECONOMY.calibration[name] for name in MACRO}
OTHER = {**BANSAL_YARON, "mu_d": -0.001, "rho": 0.6, "phi_e": 0.7, "phi": 1.4, "phi_d": 2.0}
each_timing = pytest.mark.parametrize(
    "timing", TIMINGS, ids=lambda t: f"{t.decision_frequency}-{t.frequency}-{t.dividends}"
)


def table(n, timing, values=None):
    return lb.simulate(n, values, seed=3, **vars(timing))


def theta(values):
    return np.array([[values[name] for name in MACRO]])


def macro(timing):
    parameters = ECONOMY.parameters(timing.per_year)
    return TimedEconomy(ECONOMY, MACRO, timing), [parameters[name] for name in MACRO]


def smoothed_component(values, data, timing, error=None):
    return kalman.smoothed_component(theta(values)[0], data, *macro(timing), error)


def dividend_error(data, timing):
    return kalman.dividend_error(data, *macro(timing))


def dense_normal(v, n, timing, error):
    """The covariance of every row's g, then gd, then x, from that of the decision periods."""
    periods, h = n * timing.per_row + 24, timing.per_row
    ends = periods - 1 - h * np.arange(n)[::-1]
    G, D = np.zeros((2, n, periods))
    for matrix, weights in ((G, timing.filter("g")), (D, timing.filter("gd"))):
        for lag, weight in enumerate(weights):
            matrix[np.arange(n), ends - lag] = weight
    # Growth in period t loads on x at t - 1.
    on_x = np.vstack([np.roll(G, -1, 1), v["phi"] * np.roll(D, -1, 1), np.eye(periods)[ends]])
    x = toeplitz(v["rho"] ** np.arange(periods)) * v["phi_e"] ** 2 / (1 - v["rho"] ** 2)
    covariance = on_x @ x @ on_x.T
    covariance[:n, :n] += G @ G.T
    covariance[n : 2 * n, n : 2 * n] += v["phi_d"] ** 2 * D @ D.T
    covariance *= v["sigma"] ** 2
    covariance[n : 2 * n, n : 2 * n] += error**2 * toeplitz(np.r_[2, -1, np.zeros(n - 2)])
    return covariance


@each_timing
@pytest.mark.parametrize("values", [BANSAL_YARON, OTHER], ids=["persistent", "transient"])
def test_likelihood_and_smoother_match_a_dense_normal(timing, values):
    n = 50
    data = table(n, timing, values)
    joint = dense_normal(values, n, timing, dividend_error(data, timing))
    means = timing.per_row * np.array([values["mu_c"], values["mu_d"]])
    y = (data.columns("g", "gd") - means).T.ravel()
    yy, xy, xx = joint[: 2 * n, : 2 * n], joint[2 * n :, : 2 * n], joint[2 * n :, 2 * n :]
    found = kalman_step(data, timing).log_densities(theta(values)).sum()
    assert found == pytest.approx(stats.multivariate_normal(cov=yy).logpdf(y), abs=1e-8)

    smoothed = smoothed_component(values, data, timing)
    sd = np.sqrt(np.diag(xx - xy @ np.linalg.solve(yy, xy.T)))
    assert smoothed.index.equals(data.frame.index)
    np.testing.assert_allclose(smoothed["x"], xy @ np.linalg.solve(yy, y), atol=1e-12)
    np.testing.assert_allclose(smoothed["upper"] - smoothed["lower"], 2 * 1.6448536 * sd, 1e-7)


def statsmodels_smoother(v, data, timing):
    """At the decision frequency, with lags of growth as the state and gaps between the rows."""
    on_g, on_gd, h = timing.filter("g"), timing.filter("gd"), timing.per_row
    g, gd, size = 1, 1 + len(on_g), 1 + len(on_g) + len(on_gd)
    transition, design = np.eye(size, k=-1), np.zeros((2, size))
    transition[[0, g, gd]] = 0
    transition[[0, g, gd], 0] = v["rho"], 1, v["phi"]
    design[0, g:gd], design[1, gd:] = on_g, on_gd
    y = np.full((len(data) * h, 2), np.nan)
    y[h - 1 :: h] = data.columns("g", "gd")
    model = KalmanSmoother(2, size, 3, tolerance=0)
    model.bind(y)
    model["design"], model["transition"] = design, transition
    model["obs_intercept"] = h * np.array([v["mu_c"], v["mu_d"]])
    model["selection"] = np.eye(size)[:, [0, g, gd]]
    model["state_cov"] = v["sigma"] ** 2 * np.diag([v["phi_e"] ** 2, 1, v["phi_d"] ** 2])
    model.initialize_stationary()
    result = model.smooth()
    return result.llf_obs[h - 1 :: h], result.smoothed_state[0, h - 1 :: h]


@each_timing
def test_matches_statsmodels_row_by_row_well_into_the_steady_state(timing):
    data = table(1000 // timing.per_row, timing)
    densities, x = statsmodels_smoother(BANSAL_YARON, data, timing)
    found = kalman_step(data, timing, error=0).log_densities(theta(BANSAL_YARON))[0]
    np.testing.assert_allclose(found, densities, atol=1e-8)
    smoothed = smoothed_component(BANSAL_YARON, data, timing, error=0)
    np.testing.assert_allclose(smoothed["x"], x, atol=1e-11)


@each_timing
def test_complex_step_matches_differences(timing):
    step = kalman_step(table(900 // timing.per_row, timing), timing)
    point, columns = theta(BANSAL_YARON), np.arange(7)
    exact = complex_step(step.log_densities, point, columns) * point[0, :7]
    rough = differences(step.log_densities, point, columns, 1e-6 * point[:, :7]) * point[0, :7]
    np.testing.assert_allclose(exact, rough, rtol=1e-5, atol=1e-6)


def test_impossible_parameters_give_nan_for_their_row_alone():
    data = table(40, Timing())
    changes = [{}, {"rho": 1.0}, {"sigma": 0.0}, {"phi_d": 0.0, "phi": 0.0}, {"phi_e": np.nan}]
    batch = np.vstack([theta({**BANSAL_YARON, **change}) for change in changes])
    for rows in (batch, batch + 0j):
        found = kalman_step(data, Timing()).log_densities(rows)
        assert np.isfinite(found[0]).all() and np.isnan(found[1:]).all()
    with pytest.raises(lb.SettingsError, match="gd needs a shock of its own"):
        smoothed_component({**BANSAL_YARON, **changes[3]}, data, Timing())


@pytest.mark.parametrize(
    "timing", [TIMINGS[i] for i in (0, 2, 3)], ids=["monthly", "quarterly", "trailing"]
)
def test_maximum_likelihood_recovers_the_truth(timing):
    truth = {**OTHER, "rho": 0.9, "phi_e": 0.2, "sigma_w": 0.0}
    problem = lb.Problem(table(6000, timing, truth), lambda data: [kalman_step(data, timing)])
    estimate = lb.estimate(problem, starts=2)
    errors = estimate.params - [truth[name] for name in estimate.params.index]
    assert estimate.converged and (errors.abs() < 3.5 * estimate.std_errors).all()
    assert estimate.std_errors["rho"] < 0.02


def test_the_dividend_error_finds_noise_in_trailing_sums_and_spares_phi_d():
    timing = TIMINGS[3]
    data = table(1000, timing)
    data.frame["gd"] += np.diff(0.01 * np.random.default_rng(0).standard_normal(1001))
    assert dividend_error(data, timing) == pytest.approx(0.01, rel=0.15)
    estimate = lb.estimate(data, macro_moments="kalman", financial_moments="none", starts=2)
    assert estimate.params["phi_d"] == pytest.approx(4.5, rel=0.2)
    assert dividend_error(data, TIMINGS[2]) == 0
