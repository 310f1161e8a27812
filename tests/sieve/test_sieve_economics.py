"""The sieve's formulas, against exact economies and other packages."""

from dataclasses import replace
from math import comb, factorial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.interpolate import BSpline

import lrrbayes as lb
from lrrbayes.economies.sieve import Innovations, fitted, simulate_economy
from lrrbayes.estimators.sieve import implications, preferences, step_one
from lrrbayes.estimators.sieve.basis import Spline, basis_size, instrument_basis
from lrrbayes.estimators.sieve.model import SieveModel

GROWTH = Innovations.from_state_space(0.005, 0.8, [0.01, 0], [0, 0.004])
COLUMNS = {"assets": ["rf", "r?"], "instruments": ["x", "g"]}


def model_of(data, **options):
    problem = lb.make_problem(data, "sieve", **options)
    return SieveModel(problem.build.args[0], problem.data)


@pytest.mark.parametrize(("gamma", "psi"), [(10, 1.5), (4, 0.3), (8, 1.0), (1, 2), (2, 0.5)])
def test_the_kernel_is_exact_in_a_markov_economy(gamma, psi):
    delta, rho, g = 0.97, 1 / psi, np.array([-0.02, 0.015])
    chain, w = np.array([[0.7, 0.3], [0.1, 0.9]]), np.zeros(2)
    for _ in range(3000):
        future = np.exp(w + g)
        R = (chain @ future ** (1 - gamma)) ** (1 / (1 - gamma or 1))
        R = np.exp(chain @ (w + g)) if gamma == 1 else R
        v = R**delta if psi == 1 else (1 - delta + delta * R ** (1 - rho)) ** (1 / (1 - rho or 1))
        w = np.log(v)
    states = np.array([0, 0, 1, 1, 0])
    before, after, theta = states[:-1], states[1:], np.array([delta, gamma, psi], dtype=float)
    surprise = preferences.surprises(theta, w[states], g[after])
    M = preferences.pricing_kernel(theta, surprise, g[after])
    expected = delta * np.exp(-rho * g[after]) * (future[after] / R[before]) ** (rho - gamma)
    np.testing.assert_allclose(M, expected, rtol=1e-10)
    priced = M * np.exp(preferences.wealth(theta, w[states], g[after])[1]) - 1
    for errors in (priced, preferences.recursion_errors(theta, surprise)):
        np.testing.assert_allclose(
            np.bincount(before, chain[before, after] * errors), 0, atol=1e-10
        )


def test_the_kernel_is_continuous_at_unit_elasticity():
    w, g = np.array([0.4, 0.45]), np.array([0.01])
    at = [preferences.surprises(np.array([0.99, 9, psi]), w, g) for psi in (1, 1 + 1e-13)]
    np.testing.assert_allclose(*at, rtol=1e-10)


def test_pricing_errors_vanish_at_the_truth_and_not_elsewhere():
    frame = simulate_economy(GROWTH, 400_000, delta=0.99, gamma=5, seed=1).frame
    w, g, x = (frame[name].to_numpy(copy=True) for name in ("log_value", "g", "x"))
    returns = np.exp(frame[["rf", "r1", "r2", "r3"]].to_numpy()[1:])

    def largest_t(gamma):
        theta = np.array([0.99, gamma, 1.0])
        surprise = preferences.surprises(theta, w, g[1:])
        errors = preferences.pricing_kernel(theta, surprise, g[1:])[:, None] * returns - 1
        errors = np.c_[errors, preferences.recursion_errors(theta, surprise)]
        errors = np.c_[errors, errors * x[:-1, None], errors * g[:-1, None]]
        return np.abs(errors.mean(0) / errors.std(0)).max() * np.sqrt(len(errors))

    assert largest_t(5) < 3.5
    assert largest_t(6) > 8


@pytest.mark.slow
def test_a_long_sample_recovers_the_function_and_the_preferences():
    data = simulate_economy(GROWTH, 12_000, delta=0.99, gamma=5)
    found = lb.estimate(data, "sieve", **COLUMNS, fixed={"psi": 1}, starts=1)
    assert found.converged
    misses = (found.params - pd.Series({"delta": 0.99, "gamma": 5})).dropna()
    assert (misses.abs() < 3 * found.std_errors[misses.index]).all()
    assert found.std_errors["gamma"] < 0.7 and found.std_errors["delta"] < 2e-4
    fit, truth = fitted(found), data.frame["log_value"].iloc[1:]
    assert (fit.series["log_value"] - truth).std() < 0.3 * truth.std()
    assert fit.series["log_value"].mean() == pytest.approx(truth.mean(), rel=0.1)
    assert fit.slopes["lag"] == pytest.approx(GROWTH.memory, abs=0.12)


@pytest.mark.parametrize(
    "options", [{}, {"size": (5, 4), "order": 4, "span": 0.3}, {"spline": "paper"}]
)
@pytest.mark.parametrize("theta", [(0.99, 15, 1.0), (0.97, 40, 0.4), (0.995, 3, 2.0)])
def test_the_compiled_solver_agrees_with_scipy(theta, options):
    model = model_of(simulate_economy(GROWTH, 150, delta=0.99, gamma=5), **COLUMNS, **options)
    theta = np.array(theta, dtype=float)
    a = model.solve(theta)
    np.testing.assert_allclose(a, replace(model.inner, solver=None).solve(theta), atol=2e-5)
    path = model.path(theta, a)
    np.testing.assert_allclose(model.function(theta, a, path[:-1], model.growth), path[1:])


@pytest.mark.parametrize(("size", "m"), [(3, 3), (4, 4), (2, 5)])
def test_the_papers_sieve_is_its_equation_9(size, m):
    def B(y):
        terms = ((-1) ** k * comb(m, k) * max(0, y - k) ** (m - 1) for k in range(m + 1))
        return sum(terms) / factorial(m - 1)

    model = model_of(lb.datasets.us_quarterly(), spline="paper", size=size, order=m)
    theta, a = np.array([0.99, 5, 1.0]), np.random.default_rng(0).normal(size=2 + size**2)
    a[0] = 0.02
    level, initial, *c = model.root(theta) @ a
    alpha = np.exp(level)
    weights = alpha * model.arrays.width * np.reshape(c, (size, size))
    # These put the splines' support in gross growth at 0.97 to 1.04.
    spacing = 0.07 / (size + m - 1)
    shift = 1 - 0.97 / spacing
    path = [alpha * (1 + model.arrays.width * initial)]
    for gross in np.exp(model.growth):
        in_lag = [B(path[-1] - i + m / 2) for i in range(1, size + 1)]
        in_growth = [B(gross / spacing + shift - j) for j in range(1, size + 1)]
        path.append(alpha + in_lag @ weights @ in_growth)
    assert np.ptp(path) > 0.005
    np.testing.assert_allclose(np.exp(model.path(theta, a)), path, rtol=1e-10)


@pytest.mark.parametrize("spline", ["log", "paper"])
def test_step_ones_derivatives_match_differences(spline):
    s = model_of(lb.datasets.us_quarterly(), spline=spline, size=4).arrays
    theta, raw = np.array([0.98, 12, 0.7]), 0.3 * np.random.default_rng(1).normal(size=18)

    def at(raw):
        w, basis, shape = step_one.recursion(s, raw)
        M = preferences.pricing_kernel(theta, preferences.surprises(theta, w, s.growth), s.growth)
        errors = s.payoffs @ M - s.prices
        return errors @ errors / 2, *step_one._derivatives(
            s, theta, raw[0], w, basis, shape, M, errors
        )

    _, gradient, hessian = at(raw)
    moved = [(at(raw + h), at(raw - h)) for h in 1e-5 * np.eye(len(raw))]
    for order, exact in enumerate([gradient, (hessian + hessian.T) / 2]):
        differences = [(up[order] - down[order]) / 2e-5 for up, down in moved]
        np.testing.assert_allclose(exact, differences, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("size", "order"), [(2, 3), (3, 3), (6, 3), (7, 4)])
def test_splines_match_scipy_and_continue_as_lines(size, order):
    spline, degree, x = Spline.of(size, order), min(order, size) - 1, np.linspace(-1, 1, 41)
    knots = np.r_[[-1] * degree, np.linspace(-1, 1, size - degree + 1), [1] * degree]
    reference = BSpline.design_matrix(x, knots, degree).toarray()
    np.testing.assert_allclose(spline(x), reference, atol=1e-13)
    np.testing.assert_allclose(spline(3 * x) @ spline.centres, 3 * x, atol=1e-12)
    np.testing.assert_allclose(np.diff(spline(x + 2), 2, axis=0), 0, atol=1e-12)


def test_step_one_minimises_the_papers_projected_errors():
    model = model_of(simulate_economy(GROWTH, 100, delta=0.99, gamma=5), **COLUMNS)
    theta, (x, g) = np.array([0.99, 5, 1.0]), model.data.columns("x_lag1", "g_lag1").T
    a = model.solve(theta)
    errors = model.pricing_errors(theta, a)[:, :-1]
    powers = np.c_[x**0, x, g, x * x, x * g, g * g]
    projected = powers @ np.linalg.lstsq(powers, errors)[0]
    conditions = model.inner.conditions(theta, a).mean(axis=0)[:-1]
    assert conditions @ conditions == pytest.approx(np.mean(projected**2))


@pytest.mark.parametrize("kind", ["power", "fourier"])
def test_instrument_bases_are_orthonormal_and_drop_copies(kind):
    z = np.random.default_rng(0).normal(size=(200, 3))
    basis = instrument_basis(np.c_[z, 2 * z[:, 0]], kind, 2)
    np.testing.assert_allclose(basis.T @ basis / 200, np.eye(basis_size(3, kind, 2)), atol=1e-10)


def test_the_steady_state_is_the_kalman_filters_limit():
    phi, H, C, D = 0.3, 1.4, np.array([0.01, 0.002]), np.array([0.006, 0.003])
    P = 1.0
    for _ in range(500):
        K = (D @ C + phi * P * H) / (H * H * P + C @ C)
        P = (phi - K * H) ** 2 * P + (D - K * C) @ (D - K * C)
    found = Innovations.from_state_space(0.0, phi, C, D, H)
    assert (found.gain, found.sigma**2) == pytest.approx((K, H * H * P + C @ C))
    assert found.memory < 0  # Correlated shocks give the paper's negative serial dependence.


def test_the_fitted_representation_matches_statsmodels_and_filters_the_state():
    frame = simulate_economy(GROWTH, 1500, delta=0.99, gamma=5).frame
    g = frame["g"].to_numpy()
    found, reference = Innovations.fit(g), sm.tsa.ARIMA(100 * g, order=(1, 0, 1)).fit().params
    assert (found.phi, -found.memory) == pytest.approx(reference[1:3], abs=0.01)
    np.testing.assert_allclose(GROWTH.states(g)[100:], frame["x"][100:], atol=1e-12)


def test_regressions_match_statsmodels():
    ratio, outcome = np.random.default_rng(0).normal(size=(2, 120))
    row = implications.forecast_regressions(ratio, pd.DataFrame({"y": outcome}), [4]).loc[4]
    ahead = pd.Series(outcome).rolling(4).sum().shift(-4).dropna().to_numpy()
    ols = sm.OLS(ahead, sm.add_constant(ratio[:-4])).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert list(row) == pytest.approx([ols.params[1], ols.tvalues[1], ols.rsquared_adj])


def test_variance_shares_obey_the_budget_constraint():
    frame = simulate_economy(GROWTH, 5000, delta=0.99, gamma=5).frame
    g = frame["g"].to_numpy()[1:]
    ratio, returns = preferences.wealth(np.array([0.99, 5, 1.5]), frame["log_value"].values, g)
    shares = implications.variance_shares(ratio[1:], returns, g, 60)
    # The paper's sums start at weight one, so the shares add to 100 over the discount rate.
    assert shares.sum() == pytest.approx(100 / (1 - np.exp(-ratio.mean())), abs=4)
