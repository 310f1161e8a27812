"""The solution, the inversion and the moments, against simulation and the paper's own formulas."""

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.economies import cointegrated
from lrrbayes.estimators.observable_sdf import diagnostics, growth
from lrrbayes.estimators.observable_sdf.observations import SdfSpec, observe
from lrrbayes.estimators.observable_sdf.parameters import economy_for, structural_parameters
from lrrbayes.estimators.observable_sdf.simulation import simulate_like
from lrrbayes.problem.derivatives import complex_step, differences

CALIBRATION = economy_for(True).calibration
# Annual, with a variance that moves a lot yet almost never reaches zero.
SHARED = {"mu_c": 0.018, "rho": 0.8, "phi_e": 0.45, "sigma": 0.015, "nu": 0.7, "sigma_w": 4e-5}
SHARED |= {"delta": 0.97, "gamma": 7.0, "psi": 1.4}
VALUES = {
    False: SHARED | {"mu_d": 0.012, "phi": 3.0, "phi_d": 5.0},
    True: SHARED | {"rho_s": 0.85, "lambda_sx": 3.0, "phi_s": 5.0},
}


def vector(values, cointegrated):
    return np.array(list(economy_for(cointegrated).values(values).values()))


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "cointegrated"])
def economy(request):
    flag = request.param
    data = cointegrated.simulate(400_000, VALUES[flag], frequency="annual", cointegrated=flag)
    return SdfSpec(cointegrated=flag, residual="s" if flag else None), VALUES[flag], data


def t_statistics(series, batches=100):
    means = np.array([part.mean(axis=0) for part in np.array_split(series, batches)])
    return means.mean(axis=0) / means.std(axis=0, ddof=1) * np.sqrt(batches)


def test_the_inversion_returns_the_true_states(economy):
    spec, values, data = economy
    found = diagnostics.series(spec, values, observe(data, spec))
    true = data.frame.loc[found.index]
    np.testing.assert_allclose(found["x"], true["x"], rtol=0, atol=1e-13)
    np.testing.assert_allclose(found["variance"], true["variance"], rtol=0, atol=1e-14)


def test_the_kernel_in_observables_is_the_epstein_zin_kernel(economy):
    spec, values, data = economy
    wealth, frame = lb.solve(**SHARED), data.frame
    z = wealth.A0 + wealth.A1 * frame["x"] + wealth.A2 * frame["variance"]
    rc = wealth.kappa0 + wealth.kappa1 * z - z.shift() + frame["g"]
    theta = (1 - values["gamma"]) / (1 - 1 / values["psi"])
    m = theta * np.log(values["delta"]) - theta / values["psi"] * frame["g"] + (theta - 1) * rc
    found = diagnostics.series(spec, values, observe(data, spec))["m"]
    np.testing.assert_allclose(found, m.loc[found.index], rtol=0, atol=1e-11)


def test_every_moment_and_euler_equation_holds_in_simulation(economy):
    spec, values, data = economy
    options = {"residual": "s"} if spec.cointegrated else {}
    method = "cointegrated" if spec.cointegrated else "observable-sdf"
    (step,) = lb.make_problem(data, method, limits=False, **options).steps
    assert len(step.moments) == (13 if spec.cointegrated else 15)
    theta = vector(values, spec.cointegrated)
    series = step.series(theta)
    errors = series - series.mean(axis=0) + step.errors(theta[None])
    assert np.abs(t_statistics(errors)).max() < 3.5
    # The test has power: it sees a tenth off risk aversion, and constant volatility.
    for change in ({"gamma": 6.3}, {"sigma_w": 1e-9}):
        wrong = step.errors(vector(values | change, spec.cointegrated)[None])
        moved = series - series.mean(axis=0) + wrong
        premium = moved[:, -6] - moved[:, -5]
        if "gamma" in change or not spec.cointegrated:
            assert np.abs(t_statistics(np.column_stack([moved, premium]))).max() > 5


def test_variances_of_squares_agree_with_the_aggregated_formula():
    theta = vector(VALUES[False] | {"sigma_w": 2e-4}, False)[None]
    table = lb.simulate(100, VALUES[False], frequency="annual", decision_frequency="annual")
    options = {"decision_frequency": "annual", "lags": (1, 1, 0), "fourth_moments": True}
    step = lb.make_problem(table, **options).steps[0]
    raw = dict(zip(step.moments, step.implied(theta)[0], strict=True))
    for column, name in ((7, "g"), (8, "gd")):
        expected = raw[f"mean {name}^4"] - raw[f"mean {name}^2"] ** 2
        np.testing.assert_allclose(growth.implied(theta, False)[:, column], expected)


@pytest.mark.parametrize("values", [VALUES[True], dict(CALIBRATION), VALUES[True] | {"psi": 0.6}])
def test_the_dividend_claim_solves_equations_47_to_50(values):
    s, p = cointegrated.solve(**values), values
    w = lb.solve(**{k: p[k] for k in SHARED}, mu_d=-0.05)
    theta, k, km = (1 - p["gamma"]) / (1 - 1 / p["psi"]), w.kappa1, s.kappa1_m
    A3 = (p["rho_s"] - 1) / (1 - km * p["rho_s"])
    A1 = (1 - 1 / p["psi"] + p["lambda_sx"] * (1 + km * A3)) / (1 - km * p["rho"])
    C = (1 - p["gamma"]) ** 2 + ((km * A3 + 1) * p["phi_s"]) ** 2
    C += (((theta - 1) * k * w.A1 + km * A1) * p["phi_e"]) ** 2
    A2 = ((theta - 1) * (k * p["nu"] - 1) * w.A2 + C / 2) / (1 - km * p["nu"])
    on_variance = (theta - 1) * k * w.A2 + km * A2
    A0 = theta * np.log(p["delta"]) + (1 - p["gamma"]) * p["mu_c"] + s.kappa0_m
    A0 += (theta - 1) * (w.kappa0 + (k - 1) * w.A0) + on_variance * (1 - p["nu"]) * p["sigma"] ** 2
    A0 = (A0 + (on_variance * p["sigma_w"]) ** 2 / 2) / (1 - km)
    np.testing.assert_allclose(s[["A0_m", "A1_m", "A2_m", "A3_m"]], [A0, A1, A2, A3], rtol=1e-7)
    assert km == pytest.approx(1 / (1 + np.exp(-s.zm_bar)), rel=1e-13)


def test_unit_elasticity_is_no_special_case():
    at, near = (cointegrated.solve(**VALUES[True] | {"psi": psi}) for psi in (1, 1 + 1e-8))
    np.testing.assert_allclose(at, near, rtol=1e-5)


@pytest.mark.parametrize("method", ["observable-sdf", "cointegrated"])
def test_complex_step_derivatives_equal_differences(method):
    flag = method == "cointegrated"
    (step,) = lb.make_problem(lb.datasets.us_annual(), method).steps
    theta = vector(VALUES[flag] | {"sigma_w": 2e-4, "delta": 0.85}, flag)[None]
    assert (step.implied(theta)[0, -3:] > 0).all(), "three limits should bind here"
    exact = complex_step(step.implied, theta, np.arange(12))[0] * theta
    rough = differences(step.implied, theta, np.arange(12), 1e-6 * theta)[0] * theta
    scale = np.abs(exact).max(axis=1, keepdims=True) + 1e-300
    np.testing.assert_allclose(exact / scale, rough / scale, atol=1e-6)


def test_simulated_test_assets_are_priced_and_keep_their_betas(economy):
    spec, values, data = economy
    frame, rng = data.frame.iloc[:5000], np.random.default_rng(1)
    risky = frame["rf"] + 2.5 * (frame["rm"] - frame["rf"]) + 0.2 * rng.standard_normal(len(frame))
    small = lb.Data(frame.assign(risky=risky), "annual", "period")
    spec = SdfSpec(cointegrated=spec.cointegrated, assets=("risky",), residual=spec.residual)
    rows = observe(simulate_like(spec, values, small, 300_000, rng), spec)
    m = diagnostics.series(spec, values, rows)["m"].to_numpy()
    errors = diagnostics.pricing_errors(spec, m, rows)
    assert (errors["error"].abs() < 3.5 * errors["std_error"]).all()
    assert errors["std_error"].max() < 1e-3
    excess = rows.returns - rows.returns[:, [1]]
    assert np.polyfit(excess[:, 0], excess[:, 2], 1)[0] == pytest.approx(2.5, abs=0.1)


def test_a_ratio_to_a_years_dividends_is_converted_exactly():
    tables = [lb.simulate(300, seed=3, pd_basis=basis) for basis in ("annual", "period")]
    yearly, monthly = (observe(table, SdfSpec(cointegrated=False)) for table in tables)
    assert len(yearly) == len(monthly) - 10
    np.testing.assert_allclose(yearly.start, monthly.start[10:], atol=1e-12)


def test_bad_parameters_are_named():
    assert {p.name for p in structural_parameters(12, True)} == set(CALIBRATION)
    with pytest.raises(lb.SettingsError, match="unknown parameter 'mu_d'"):
        cointegrated.solve(mu_d=0.0)
    with pytest.raises(lb.SettingsError, match="rho_s must lie"):
        cointegrated.simulate(10, {"rho_s": 1})
    with pytest.raises(lb.NoSolutionError, match="wealth-consumption"):
        cointegrated.solve(delta=1.01)
    with pytest.raises(lb.SettingsError, match="n must be"):
        cointegrated.simulate(10**9)
