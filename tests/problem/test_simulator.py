"""A user's simulator, and minimum distance from published statistics."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrrbayes as lb

NORMAL = [lb.Parameter("mean", start=0), lb.Parameter("sd", lower=0, start=1)]


def normal(p, data, n, rng):
    return pd.DataFrame({"y": p["mean"] + p["sd"] * rng.normal(size=n)})


def mean_and_sd(frame):
    y = frame["y"].to_numpy()
    return {"mean": y.mean(), "sd": y.std()}


@pytest.fixture(scope="module")
def data():
    return normal({"mean": 1, "sd": 2}, None, 400, np.random.default_rng(0))


@pytest.mark.parametrize(("samples", "covariance"), [(1, None), (10, None), (4, "model")])
def test_errors_include_the_simulations_noise(data, samples, covariance):
    problem = lb.Problem.from_simulator(
        normal, mean_and_sd, data, NORMAL, simulated_samples=samples, covariance=covariance
    )
    found, sd = lb.estimate(problem), data["y"].std()
    tails = 2 if covariance else 2 + data["y"].kurt()
    errors = sd * np.sqrt([1 / 400, tails / 1600])
    assert (np.abs(found.params - [data["y"].mean(), sd]) < 3 * errors / samples**0.5).all()
    np.testing.assert_allclose(found.std_errors, errors * np.sqrt(1 + 1 / samples), rtol=0.12)
    assert found.steps["moments"].covariance == (covariance or "bootstrap")
    assert found.converged and found.warnings == []


def test_the_seed_decides_and_the_order_of_rows_does_not(data):
    def estimate(frame, **options):
        return lb.estimate(lb.Problem.from_simulator(normal, mean_and_sd, frame, NORMAL, **options))

    first, again = estimate(data), estimate(data.sort_values("y"), covariance="iid")
    np.testing.assert_allclose(again.to_frame(), first.to_frame(), rtol=1e-6)
    assert not np.allclose(estimate(data, simulation_seed=1).params, first.params)


@pytest.mark.slow
def test_indirect_inference_removes_an_autoregressions_bias():
    def autoregression(p, data, n, rng):
        return lfilter([1], [1, -p["rho"]], rng.normal(size=n + 100))[100:]

    def slope(frame):
        y = frame.to_numpy()[:, 0]
        return np.polyfit(y[:-1], y[1:], 1)[0]

    y = autoregression({"rho": 0.6}, None, 60, np.random.default_rng(0))
    rho = lb.Parameter("rho", -1, 1)
    found = lb.estimate(
        lb.Problem.from_simulator(autoregression, slope, y, [rho], simulated_samples=200)
    )
    rho, biased = found.params["rho"], slope(pd.DataFrame(y))
    assert rho - biased == pytest.approx((1 + 3 * rho) / 60, abs=0.02)  # Kendall (1954).
    assert found.steps["moments"].covariance == "model"
    assert found.std_errors["rho"] == pytest.approx(np.sqrt((1 - rho**2) / 60), rel=0.25)


def test_a_simulator_that_keeps_the_regressor_gets_the_conditional_error():
    def simulate(p, data, n, rng):
        x = data["x"].to_numpy()
        return pd.DataFrame({"x": x, "y": p["b"] * x + rng.normal(size=n)})

    rng = np.random.default_rng(0)
    data = simulate({"b": 5}, pd.DataFrame({"x": rng.normal(size=200)}), 200, rng)
    problem = lb.Problem.from_simulator(simulate, lambda f: f["x"] @ f["y"], data, "b")
    exact = np.sqrt(1.1 / (data["x"] @ data["x"]))
    assert lb.estimate(problem).std_errors["b"] == pytest.approx(exact, rel=0.12)


def test_clusters_are_resampled_whole():
    def simulate(p, data, n, rng):
        firm = np.arange(n) % 50
        return pd.DataFrame({"firm": firm, "y": p["m"] + rng.normal(size=50)[firm]})

    data = simulate({"m": 1}, None, 400, np.random.default_rng(0))
    problem = lb.Problem.from_simulator(
        simulate, lambda f: f["y"].mean(), data, "m", clusters="firm"
    )
    exact = data["y"].std() * np.sqrt(1.1 / 50)
    assert lb.estimate(problem).std_errors["m"] == pytest.approx(exact, rel=0.12)


@pytest.mark.slow
def test_simulated_choices_are_found_without_derivatives():
    def choices(p, data, n, rng):
        return pd.DataFrame({"y": rng.random(n) < p["share"]})

    data = choices({"share": 0.3}, None, 500, np.random.default_rng(0))
    share = [lb.Parameter("share", 0, 1)]
    found = lb.estimate(
        lb.Problem.from_simulator(choices, lambda f: f.to_numpy().mean(), data, share)
    )
    assert found.params["share"] == pytest.approx(data["y"].mean(), abs=0.02)
    assert found.std_errors["share"] == pytest.approx(np.sqrt(1.1 * 0.21 / 500), rel=0.2)


@pytest.mark.parametrize(
    ("simulate", "statistics", "error", "words"),
    [
        (
            lambda p, d, n, _: normal(p, d, n, np.random.default_rng()),
            mean_and_sd,
            lb.SettingsError,
            "only the `rng`",
        ),
        (
            lambda p, d, n, rng: normal(p, d, 5000, rng),
            mean_and_sd,
            lb.SettingsError,
            "simulated_samples",
        ),
        (normal, lambda f: f, lb.SettingsError, "vector, Series or dictionary"),
        (lambda p, d, n, rng: np.ones(3) + np.ones(n), mean_and_sd, ValueError, "broadcast"),
    ],
)
def test_slips_in_a_simulator_are_named(data, simulate, statistics, error, words):
    with pytest.raises(error, match=words):
        lb.estimate(lb.Problem.from_simulator(simulate, statistics, data, NORMAL, starts=1))


LOADS = np.array([[1.0, 0], [1, 1], [1, 3], [2, -1]])
NOISE = 0.01 * (np.diag([1.0, 2, 3, 4]) + 0.5)
OBSERVED = pd.Series([1.1, 2.9, 7.2, 0.1], list("wxyz"))


def published(covariance=NOISE, **options):
    def implied(p):
        return dict(zip("zyxw", LOADS[::-1] @ [p["a"], p["b"]], strict=True))

    return lb.Problem.from_statistics(implied, OBSERVED, covariance, ["a", "b"], **options)


@pytest.mark.slow
def test_minimum_distance_is_generalised_least_squares(tmp_path):
    weights = np.linalg.inv(NOISE)
    variance = np.linalg.inv(LOADS.T @ weights @ LOADS)
    best = variance @ LOADS.T @ weights @ OBSERVED.to_numpy()
    labelled = pd.DataFrame(NOISE, OBSERVED.index, OBSERVED.index).iloc[::-1]
    fit = lb.fit(
        published(labelled, starts=1), draws=100, tune=50, chains=2, bootstrap=40, workers=1
    )
    np.testing.assert_allclose(fit.estimate.params, best, rtol=1e-7)
    np.testing.assert_allclose(fit.estimate.cov, variance, rtol=1e-6)
    errors = OBSERVED.to_numpy() - LOADS @ best
    assert fit.estimate.steps["moments"].j_statistic == pytest.approx(errors @ weights @ errors)
    np.testing.assert_allclose(fit.bootstrap.std_errors, fit.estimate.std_errors, rtol=0.35)
    assert str(fit.estimate).startswith("minimum distance\n")
    with pytest.raises(lb.SettingsError, match="each of the 4 statistics"):
        published(np.eye(3))


def test_precision_sensitivities_are_the_variances_own_changes():
    weights = np.array([1.0, 4, 2, 3])

    def variances(covariance=NOISE, **options):
        return lb.estimate(published(covariance, starts=1, **options)).std_errors ** 2

    table = lb.estimate(published(weighting=weights)).precision_sensitivity().xs("x", level=1)
    more = 1 + 1e-4 * np.eye(4)[1]
    noisier = NOISE + np.diag(np.diag(NOISE) * (more - 1))
    given, optimal = variances(weighting=weights), variances()
    expected = {
        "noise": 1e4 * (variances(noisier, weighting=weights) / given - 1),
        "noise, optimal weights": 1e4 * (variances(noisier) / optimal - 1),
        "removal": variances(weighting=weights, drop="x") / given - 1,
        "removal, optimal weights": variances(drop="x") / optimal - 1,
        "weight": 1e4 * (variances(weighting=weights * more) / given - 1),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected).T, rtol=5e-3, check_names=False)


def test_a_simulated_array_takes_the_datas_column_names():
    table = pd.DataFrame({"y": np.random.default_rng(0).normal(3, 1, 200)})
    problem = lb.Problem.from_simulator(
        lambda p, data, n, rng: p["m"] + rng.normal(size=n), lambda f: f["y"].mean(), table, "m"
    )
    assert lb.estimate(problem).params["m"] == pytest.approx(table["y"].mean(), abs=0.07)


@pytest.mark.parametrize("covariance", ["model", "iid"])
def test_a_simulator_that_seeds_its_own_generator_is_refused(covariance):
    def simulate(p, data, n, rng):
        return pd.DataFrame({"y": p.mu + np.random.default_rng(42).normal(size=n)})

    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=100)})
    with pytest.raises(lb.SettingsError, match="ignores its argument rng"):
        problem = lb.Problem.from_simulator(simulate, pd.DataFrame.mean, data, ["mu"])
        lb.estimate(problem, covariance=covariance)


def test_a_function_with_other_arguments_is_refused_at_once(data):
    with pytest.raises(lb.SettingsError, match=r"data, n, rng\), but yours takes \(p, n\)"):
        lb.Problem.from_simulator(lambda p, n: None, mean_and_sd, data, ["mu"])
    with pytest.raises(lb.SettingsError, match=r"moments\(params, frame\)"):
        lb.Problem.from_moments(lambda p: None, data, ["mu"])


def test_a_simulated_table_without_the_statistics_column_is_refused(data):
    def misnamed(p, data, n, rng):
        return pd.DataFrame({"other": p["mu"] + rng.standard_normal(n)})

    name = data.columns[0]
    problem = lb.Problem.from_simulator(misnamed, lambda t: [t[name].mean()], data, ["mu"])
    with pytest.raises(lb.SettingsError, match=f"lacks the data's .'{name}'"):
        lb.estimate(problem)
