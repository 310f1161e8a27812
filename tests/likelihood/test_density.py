"""The likelihood of growth and prices, and the smoothed states, against a dense normal vector."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.data.gaps import of_parts
from lrrbayes.problem.derivatives import complex_step, differences

VALUES = {"mu_c": 0.0017, "mu_d": 0.0015, "rho": 0.998, "phi_e": 0.008, "sigma": 0.0067}
VALUES |= {"phi": 4.5, "phi_d": 4.9, "pi": 2.6, "rho_a": 0.965, "sigma_a": 0.015}
VALUES |= {"delta": 0.9991, "gamma": 5.4, "psi": 3}
VALUES |= {"sigma_m": 0.0007, "sigma_zm": 0.02, "sigma_rf": 0.005}
ECONOMY = "valuation-risk"
MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
ERRORS = {"g": "sigma_m", "gd": "sigma_gd", "zm": "sigma_zm", "rf": "sigma_rf"}


def with_gaps(data, *gaps):
    frame = data.frame.copy()
    for rows, columns in gaps:
        frame.iloc[rows, frame.columns.get_indexer(columns)] = np.nan
    return replace(data, frame=frame)


def simulated(n, start, frequency, **conventions):
    data = lb.simulate(n, VALUES, economy=ECONOMY, frequency=frequency, seed=n, **conventions)
    index = pd.period_range(start, periods=n, freq=data.frame.index.freq)
    return replace(data, frame=data.frame.set_axis(index))


def dense(solution, data):
    """Each cell's and each state's mean and loadings on all the shocks, from their definitions."""
    p = solution.params
    parts = data.parts or [data]
    months = 24 + sum(len(part) * MONTHS[part.frequency] for part in parts)
    basis = iter(np.eye(3 + 4 * months + 4 * (len(data) + len(parts))))
    one = next(basis)  # The first coordinate is the constant.
    x = [p["phi_e"] * p["sigma"] / np.sqrt(1 - p["rho"] ** 2) * next(basis)]
    a = [p["sigma_a"] / np.sqrt(1 - p["rho_a"] ** 2) * next(basis)]
    c, d = [0 * one], [0 * one]
    for _ in range(months):
        eta, u, e, eps = (next(basis) for _ in range(4))
        c.append(c[-1] + p["mu_c"] * one + x[-1] + p["sigma"] * eta)
        d.append(d[-1] + p["mu_d"] * one + p["phi"] * x[-1])
        d[-1] = d[-1] + p["sigma"] * (p["pi"] * eta + p["phi_d"] * u)
        x.append(p["rho"] * x[-1] + p["phi_e"] * p["sigma"] * e)
        a.append(p["rho_a"] * a[-1] + p["sigma_a"] * eps)

    def price(name, mean, t):
        on = solution.loadings
        return mean * one + on["x"][name] * x[t] + on["a"][name] * a[t]

    def log_sum(level, t, window):
        return np.log(window) * one + np.mean(level[t - window + 1 : t + 1], axis=0)

    cells, states, t = [], [], 24
    for part in parts:
        h = MONTHS[part.frequency]
        of_gd = 12 if part.dividends == "trailing" else h
        of_zm = 12 if part.pd_basis == "annual" else h
        sd = {k: p.get(f"{name}_{part.frequency}", p.get(name, 0)) for k, name in ERRORS.items()}
        before = {name: sd[name] * next(basis) for name in ERRORS}
        for _ in range(len(part)):
            t += h
            error = {name: sd[name] * next(basis) for name in ERRORS}
            g = log_sum(c, t, h) - log_sum(c, t - h, h) + error["g"] - before["g"]
            gd = log_sum(d, t, of_gd) - log_sum(d, t - h, of_gd) + error["gd"] - before["gd"]
            zm = price("zm", solution.zm_bar, t) + d[t] - log_sum(d, t, of_zm) + error["zm"]
            rf = sum(price("rf", solution.mean_rf, s) for s in range(t - h, t)) + error["rf"]
            cells += [g, gd, zm, rf]
            states += [x[t], a[t]]
            before = error
    return np.array(cells), np.array(states)


ANNUAL = simulated(25, "1935", "annual")
MONTHLY = simulated(60, "1960-01", "monthly", dividends="trailing")
QUARTERLY = simulated(40, "1960Q1", "quarterly")
BETWEEN_QUARTERS = (np.flatnonzero(np.arange(60) % 3 < 2), ["gd", "zm"])
TABLES = {
    "annual": ANNUAL,
    "quarterly": QUARTERLY,
    "monthly, the period's dividend": simulated(200, "1960-01", "monthly", pd_basis="period"),
    "trailing": simulated(40, "1960Q1", "quarterly", dividends="trailing"),
    "monthly, trailing": MONTHLY,
    "gaps": with_gaps(
        QUARTERLY, (slice(12), ["rf"]), (slice(20, 26), ["g", "gd", "zm", "rf"]), ([30, 39], ["g"])
    ),
    "quarter ends": with_gaps(MONTHLY, BETWEEN_QUARTERS),
    "annual, then monthly": of_parts([ANNUAL, with_gaps(MONTHLY, BETWEEN_QUARTERS)]),
    "three frequencies": of_parts(
        [
            with_gaps(ANNUAL, ([24], ["gd"])),
            simulated(2, "1960Q1", "quarterly"),
            simulated(30, "1960-07", "monthly", dividends="trailing"),
        ]
    ),
}
MORE_ERRORS = {"sigma_gd": 0.002, "sigma_rf_monthly": 0.0005, "sigma_m_monthly": 0.002}


@pytest.mark.parametrize("more", [{}, MORE_ERRORS], ids=["common errors", "errors by frequency"])
@pytest.mark.parametrize("name", TABLES)
def test_the_likelihood_and_the_states_are_those_of_a_dense_normal_vector(name, more):
    data, solution = TABLES[name], lb.solve(VALUES | more, economy=ECONOMY)
    cells, states = dense(solution, data)
    y = data.frame[list(ERRORS)].to_numpy().ravel()
    cells, y = cells[~np.isnan(y)], y[~np.isnan(y)]
    errors, covariance = y - cells[:, 0], cells[:, 1:] @ cells[:, 1:].T
    factor = np.linalg.cholesky(covariance)
    z = np.linalg.solve(factor, errors)
    expected = stats.norm.logpdf(z).sum() - np.log(np.diag(factor)).sum()
    assert solution.log_likelihood(data) == pytest.approx(expected, abs=1e-6, rel=1e-10)
    smoothed = states[:, 1:] @ cells[:, 1:].T @ np.linalg.solve(covariance, errors)
    found = solution.states(data)
    assert found.index.equals(data.frame.index)
    np.testing.assert_allclose(found[["x", "a"]], smoothed.reshape(-1, 2), rtol=1e-6, atol=1e-10)


def test_reference_values_on_the_annual_table():
    """From an independent dense normal vector and filter, which agree to 1e-8."""
    solution, data = lb.solve(VALUES, economy=ECONOMY), lb.datasets.us_annual()
    gapped = with_gaps(data, (slice(10, 16), ["g"]), (slice(20), ["rf"]))
    for table, value, x in [(data, 586.158695, -0.708), (gapped, 545.811131, -0.872)]:
        assert solution.log_likelihood(table) == pytest.approx(value, abs=1e-6)
        found = 1200 * solution.states(table).loc[["1932", "1965", "1999"], "x"]
        assert found.to_numpy() == pytest.approx([x, 0.195, 1.548], abs=6e-4)


def test_under_moving_volatility_variances_are_taken_at_the_filtered_state():
    """Against a textbook filter, on monthly rows that need no cumulator."""
    errors = {"sigma_zm": 0.005, "sigma_rf": 1e-5, "sigma_w": 6e-6}
    solution = lb.solve(errors)
    data, p = lb.simulate(150, errors, pd_basis="period", seed=2), solution.params
    on = np.array([[solution.loadings[s][y] for s in "xv"] for y in ("zm", "rf")])
    F = np.diag([p["rho"], p["nu"]])
    H = np.array([[1, 0], [p["phi"], 0], on[0] @ F, on[1]])
    means = [p["mu_c"], p["mu_d"], solution.zm_bar, solution.mean_rf]
    state = np.zeros(2)
    P = np.diag(np.square([p["phi_e"] * p["sigma"], p["sigma_w"]]) / (1 - np.diag(F) ** 2))
    total = 0
    for y in data.columns("g", "gd", "zm", "rf"):
        sd = np.sqrt(max(p["sigma"] ** 2 + state[1], 0.01 * p["sigma"] ** 2))
        C = np.array([[0, 0, p["phi_e"] * sd, 0], [0, 0, 0, p["sigma_w"]]])
        D = np.array([[sd, 0, 0, 0], [0, p["phi_d"] * sd, 0, 0], on[0] @ C, np.zeros(4)])
        variance = H @ P @ H.T + D @ D.T + np.diag([0, 0, p["sigma_zm"] ** 2, p["sigma_rf"] ** 2])
        news = y - means - H @ state
        total += stats.multivariate_normal(cov=variance).logpdf(news)
        gain = (F @ P @ H.T + C @ D.T) @ np.linalg.inv(variance)
        state = F @ state + gain @ news
        P = F @ P @ F.T + C @ C.T - gain @ variance @ gain.T
    assert solution.log_likelihood(data) == pytest.approx(total, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gaps", "annual, then monthly"])
def test_the_complex_step_gives_the_derivatives(name):
    free = {"free": ["nu", "sigma_w"], "economy": ECONOMY}
    problem = lb.make_problem(TABLES[name], "likelihood", **free)
    values = {"nu": 0.98, "sigma_w": 1e-6, **VALUES}
    theta = np.array([[values.get(p.name, 0.01) for p in problem.parameters]])
    function, columns = problem.steps[0].log_densities, np.arange(theta.shape[1])
    exact = complex_step(function, theta, columns) * theta[0]
    rough = differences(function, theta, columns, 1e-7 * theta) * theta[0]
    np.testing.assert_allclose(exact, rough, rtol=1e-3, atol=1e-4)


def test_a_density_does_not_depend_on_the_others_in_its_batch():
    # Filters that settle early, late or never, among economies without a solution.
    problem = lb.make_problem(QUARTERLY, "likelihood", free=["nu", "sigma_w"], economy=ECONOMY)
    rng = np.random.default_rng(0)
    changes = {
        "rho": rng.uniform(0.5, 0.998, 150),
        "sigma_w": rng.choice([0, 1e-6], 150),
        "delta": rng.choice([0.998, 1.1], 150, p=[0.8, 0.2]),
    }
    values = {"nu": 0.98, **VALUES, **changes}
    theta = np.column_stack([np.resize(values.get(p.name, 0.01), 150) for p in problem.parameters])
    function = problem.steps[0].log_densities
    together = function(theta)
    assert 70 < np.isfinite(together).all(axis=1).sum() < 140
    np.testing.assert_array_equal(together, np.vstack([function(row[None]) for row in theta]))


def test_impulse_responses_follow_the_equations_and_the_loadings():
    solution = lb.solve(VALUES, economy=ECONOMY)
    found, on = solution.impulse_response(24), solution.loadings["x"]
    x = VALUES["phi_e"] * VALUES["sigma"] * VALUES["rho"] ** np.arange(25)
    last_x = np.r_[0, x[:-1]]
    rm = on["zm"] * (solution.kappa1_m * x - last_x) + VALUES["phi"] * last_x
    expected = {"g": last_x, "gd": VALUES["phi"] * last_x, "rm": rm}
    expected |= {"rf": on["rf"] * last_x, "zm": on["zm"] * x}
    np.testing.assert_allclose(found["e"], pd.DataFrame(expected), atol=1e-14)
    assert set(found.columns.unique("shock")) == {"eta", "e", "u", "eps"}
    assert found["eta", "gd"].to_list() == pytest.approx([2.6 * 0.0067] + 24 * [0])


def test_tables_without_a_density_are_refused():
    exact = lb.solve(nu=0, sigma_w=0)
    with pytest.raises(lb.SettingsError, match="more prices are exact"):
        exact.log_likelihood(QUARTERLY)
    assert np.isfinite(exact.log_likelihood(QUARTERLY, observed=["g", "zm"]))
    with pytest.raises(lb.SettingsError, match="rm follows from"):
        lb.solve(economy=ECONOMY).log_likelihood(QUARTERLY, observed=["gd", "zm", "rm"])
    with pytest.raises(lb.DataError, match="'rf' is empty in every row"):
        exact.states(with_gaps(QUARTERLY, (slice(None), ["rf"])))
    with pytest.raises(lb.SettingsError, match="observed series"):
        exact.states(QUARTERLY, observed=["g", "inflation"])
