"""The exact moments against simulation, brute force, other packages and the papers' tables."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.fft import dct
from scipy.linalg import toeplitz

import lrrbayes as lb
from lrrbayes.classical.covariance import sampling_covariance, with_floor
from lrrbayes.data.observables import Timing
from lrrbayes.economies.catalogue import ECONOMIES
from lrrbayes.moments import bands
from lrrbayes.moments.timed_economy import TimedEconomy
from lrrbayes.problem.coordinates import Coordinates

ECONOMY = ECONOMIES["bansal-yaron"]
CALIBRATION, TIMED = ECONOMY.calibration, TimedEconomy(ECONOMY, ECONOMY.names, Timing())
STEADY = {"nu": 0, "sigma_w": 0}
TABLES = {
    "monthly": {"pd_basis": "period"},
    "monthly, annual dividends": {},
    "quarterly, trailing": {"frequency": "quarterly", "dividends": "trailing"},
    "annual": {"frequency": "annual"},
}
METHODS = {
    "bands": {"managed_portfolio": True},
    "lags": {"lags": (6, 3, 3), "fourth_moments": True, "financial_moments": "ad-hoc"},
    "indirect": {"method": "indirect"},
}


def vector(changes):
    return np.array(list(ECONOMY.values(changes).values()))


def implied(problem, theta):
    return np.concatenate(
        [s.implied(theta[None, :k])[0] for s, k in zip(problem.steps, (9, 12), strict=True)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("method", METHODS)
def test_the_engines_agree(table, method):
    """To a fraction of the sampling error of 1,500 rows, with stochastic volatility."""
    data = lb.simulate(1500, seed=5, **TABLES[table])
    length = 1500 * 120 * 12 // data.periods_per_year
    exact = lb.make_problem(data, **METHODS[method])
    simulated = lb.make_problem(
        data, engine="simulated", simulation_length=length, **METHODS[method]
    )
    theta = vector({})
    covariances = [with_floor(s, sampling_covariance(s, theta)) for s in exact.steps]
    errors = np.sqrt(np.concatenate([np.diag(matrix) for matrix in covariances]))
    gaps = (implied(exact, theta) - implied(simulated, theta)) / errors
    assert np.abs(gaps).max() < 0.6
    assert np.sqrt(np.mean(gaps**2)) < 0.2


@pytest.mark.parametrize("method", METHODS)
def test_gradients_match_finite_differences(method):
    data = lb.simulate(300, seed=1, frequency="quarterly")
    problem = lb.make_problem(data, free=["nu", "sigma_w"], **METHODS[method])
    for step, width in zip(problem.steps, (9, 12), strict=True):
        space, theta = Coordinates(problem.parameters[:width]), vector({})[None, :width]
        exact, numeric = (space.jacobian(step.implied, theta, how)[0] for how in (True, False))
        scaled = np.abs(exact * space.slopes(theta)).max(axis=1, keepdims=True) + 1e-300
        assert np.abs((exact - numeric) * space.slopes(theta) / scaled).max() < 1e-4


@pytest.mark.parametrize("rho", [0.0, 0.6, 0.979, 0.99999])
def test_band_variances_are_those_of_the_cosine_transform(rho):
    n, p = 90, vector({"rho": rho})
    long_run = (p[3] * p[4]) ** 2 / (1 - rho**2) * toeplitz(rho ** np.arange(n))
    basis = dct(np.eye(n), norm="ortho", axis=0)
    variances = np.diag(basis @ (long_run + p[4] ** 2 * np.eye(n)) @ basis.T)
    design = bands._design(n, Timing())
    expected = np.add.reduceat(variances, design.edges[:-1]) / np.diff(design.edges)
    ours = TIMED.features(design.features)(p[None])[0, 2::3]
    np.testing.assert_allclose(ours, np.r_[variances[0] / n, expected], rtol=1e-6)


def test_lag_moments_are_equations_34_and_35(monthly):
    step = lb.make_problem(monthly, lags=(3, 2, 1)).steps[0]
    values = dict(zip(step.moments, step.implied(vector({})[None, :9])[0], strict=True))
    var_x = (0.044 * 0.0078) ** 2 / (1 - 0.979**2)
    assert len(values) == 11
    assert values["mean gd^2"] == pytest.approx(0.0015**2 + 9 * var_x + (4.5 * 0.0078) ** 2)
    assert values["mean g(+3)*g"] == pytest.approx(0.0015**2 + 0.979**3 * var_x)
    assert values["mean gd(+1)*g"] == pytest.approx(0.0015**2 + 3 * 0.979 * var_x)
    g, gd = monthly.columns("g", "gd").T
    assert step.observed[-1] == pytest.approx(np.mean(gd[1:] * g[:-1]))


@pytest.mark.parametrize("size", [7, 15, 20, 35, 87, 113, 149, 185])
def test_the_sets_of_table_6_have_their_sizes(monthly, size):
    assert len(lb.make_problem(monthly, lags=size).steps[0].moments) == size


def test_fourth_moment_is_equation_a1():
    mu, _, rho, e, sigma, _, _, nu, w = vector({"sigma_w": 5e-6, "phi_e": 0.2})[:9]
    vs, var_x, r = w**2 / (1 - nu**2), (e * sigma) ** 2 / (1 - rho**2), nu * rho**2
    printed = (
        3 * e**4 * vs * (1 + r) / ((1 - rho**4) * (1 - r))
        + (2 + 4 * rho**2 / (1 - rho**2)) * (e * sigma) ** 4 / (1 - rho**4)
        + 3 * vs
        + 6 * e**2 * vs * nu / (1 - r)
        + 4 * (mu**2 + sigma**2) * var_x
        + 2 * sigma**4
        + 4 * mu**2 * sigma**2
    )
    theta = vector({"sigma_w": 5e-6, "phi_e": 0.2})[None, :9]
    step = lb.make_problem(lb.simulate(200), fourth_moments=True).steps[0]
    second = mu**2 + sigma**2 + var_x
    fourth = step.implied(theta)[0, step.moments.index("mean g^4")]
    assert fourth - second**2 == pytest.approx(printed, rel=1e-10)


def test_har_parameters_are_least_squares(monthly):
    step = lb.make_problem(monthly, "indirect").steps[0]
    y = monthly.frame[["g", "gd"]]
    x = [y.shift(lag) for lag in range(1, 7)]
    x += [y.rolling(h).sum().rolling(h).mean().shift() for h in (12, 36)]
    theirs = sm.OLS(y["gd"].to_numpy(), sm.add_constant(np.hstack(x)), missing="drop").fit()
    ours = dict(zip(step.moments, step.observed, strict=True))
    slopes = [value for name, value in ours.items() if name.startswith("gd on")]
    np.testing.assert_allclose([ours["constant gd"], *slopes], theirs.params, rtol=1e-7)
    assert ours["residual sd gd"] == pytest.approx(np.sqrt(theirs.scale), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"lags": (4, 2, 2)}, {"method": "indirect", "har_lags": 2, "har_horizons": (4,)}],
)
def test_the_model_covariance_is_the_spread_of_the_moments(options):
    params = {**STEADY, "rho": 0.9, "phi_e": 0.2}
    tables = [lb.simulate(400, params, seed=seed, frequency="quarterly") for seed in range(150)]
    first = lb.make_problem(tables[0], financial_moments="none", **options)
    steps, theta = [first.with_data(t).steps[0] for t in tables], vector(params)[:9]
    errors = np.array([step.errors(theta[None])[0] for step in steps])
    model = np.mean([step.model_covariance(theta) for step in steps[:20]], axis=0)
    ratios = np.sqrt(np.mean(errors**2, axis=0) / np.diag(model))
    assert ratios.min() > 0.7 and ratios.max() < 1.25
    assert 0.85 < np.median(ratios) < 1.1


def test_grammig_schaub_table_5(monthly):
    table = lb.moment_sensitivity(
        monthly, {**CALIBRATION, **STEADY}, change=-0.1, financial_moments="theory-raw"
    )
    printed = [
        [-0.10, 0.00, 0.00],
        [-0.97, -0.10, -0.04],
        [-0.32, 0.01, -0.03],
        [4.28, -0.01, 0.14],
        [-0.60, 0.02, 0.00],
        [-0.84, 0.04, 0.00],
    ]
    ours = table[["delta", "gamma", "psi"]][-6:]
    np.testing.assert_allclose(ours, printed, atol=0.011, rtol=0.02)


@pytest.mark.slow
def test_grammig_schaub_table_4(monthly):
    options = {"macro_moments": "ad-hoc", "financial_moments": "ad-hoc", "prediction_moments": True}
    table = lb.moment_sensitivity(
        monthly,
        CALIBRATION,
        change=-0.5,
        engine="simulated",
        simulation_length=2_000_000,
        **options,
    )
    order = ["mu_c", "mu_d", "rho", "phi_e", "nu", "sigma_w", "sigma", "phi", "phi_d"]
    printed = np.array(
        [
            [-0.50, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, -0.50, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [-0.03, 0, -0.04, -0.03, 0, 0, -0.67, 0, 0, 0, 0, 0],
            [0, 0, -0.02, -0.02, 0, 0, -0.69, -0.02, -0.73, 0, 0, 0],
            [-0.34, 0, -0.53, -0.41, 0, 0, -0.39, 0, 0, 0, 0, 0],
            [-0.34, 0, -0.53, -0.41, 0, 0, -0.38, 0, 0, 0, 0, 0],
            [0.01, -0.03, -1.18, -0.86, -0.04, -0.03, -0.66, -0.69, 0.12, -1.18, -0.69, -0.38],
            [-0.23, 0, 0.17, 0.13, 0.01, 0.01, 0.27, 0, 0, np.nan, 0.21, 0.70],
            [0.02, -0.03, 0.43, 0.20, 0.01, 0, 0.10, 0.16, -0.02, -1.00, 0.12, -0.01],
            [0.02, -0.02, -0.45, -0.32, -0.01, -0.01, -0.66, -0.39, -0.42, -0.46, 0.06, -0.23],
            [-0.32, 0, 0.08, 0.05, 0, 0, 0.32, 0, 0, np.nan, 0.36, 2.12],
            [0.04, -0.05, 1.06, 0.43, 0.01, 0.01, 0.21, 0.34, -0.04, -1.00, 0.25, -0.02],
            [0, 0, -0.04, -0.03, 0, 0, -0.70, 0, 0, 0, 0, 0],
            [0.02, -0.03, 0.38, 0.16, 0.01, 0.01, -0.67, 0.16, -0.02, -1.00, 0.12, -0.01],
        ]
    )
    ours = table[[*order, "delta", "gamma", "psi"]]
    assert np.nanmax(np.abs(ours.to_numpy() - printed)) < 0.04
    assert ours["delta"]["mean rf"] > 1e2
    assert ours["delta"]["mean rf^2"] > 1e4
