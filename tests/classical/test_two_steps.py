"""The sandwich, the J test and the identification checks, where the answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.classical.least_squares import minimise
from lrrbayes.classical.solve import solve
from lrrbayes.problem.hac import long_run_covariance


@pytest.mark.slow
@pytest.mark.parametrize("weighting", ["identity", "efficient", "optimal"])
def test_the_sandwich_matches_the_spread_and_j_has_its_size(linear_problem, weighting):
    runs = [
        solve(linear_problem(seed).with_options(weighting=weighting, starts=1))[-1]
        for seed in range(250)
    ]
    spread = np.cov([run.optimum.theta for run in runs], rowvar=False)
    sandwich = np.mean([run.linear.carried.covariance for run in runs], axis=0)
    scale = np.sqrt(np.outer(np.diag(spread), np.diag(spread)))
    assert np.abs((sandwich - spread) / scale).max() < 0.25
    p_values = [run.linear.overidentification()[2] for run in runs]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_j_has_power(linear_problem):
    tests = [lb.estimate(linear_problem(seed, gap=0.9)).steps["second"] for seed in range(40)]
    assert np.mean([test.j_pvalue < 0.05 for test in tests]) > 0.8


def test_the_sandwich_is_the_covariance_of_a_linear_estimator(linear_problem):
    problem = linear_problem(0)
    estimate = lb.estimate(problem, weighting="identity")
    # a = y1, and b = ((y2 - a) - (y3 - 2a)) / 2.
    loads = np.array([[1, 0, 0], [0.5, 0.5, -0.5]])
    np.testing.assert_allclose(estimate.params, loads @ problem.data.mean(), rtol=1e-8)
    np.testing.assert_allclose(estimate.cov, loads @ problem.data.cov(ddof=0) @ loads.T / 200)
    np.testing.assert_allclose(estimate.identification().sensitivity, loads.T, atol=1e-12)


def test_optimal_weights_beat_efficient_ones(linear_problem):
    efficient, optimal = (
        lb.estimate(linear_problem(0), weighting=w) for w in ("efficient", "optimal")
    )
    assert optimal.std_errors["b"] < 0.98 * efficient.std_errors["b"]
    assert optimal.steps["second"].criterion == pytest.approx(optimal.steps["second"].j_statistic)


def test_leave_one_out(linear_problem):
    problem = linear_problem(0)
    table, y = lb.estimate(problem).identification().leave_one_out, problem.data.mean()
    assert table.loc["y1"].isna().all()
    assert table["b"]["y3"] == pytest.approx(y["y2"] - y["y1"])
    assert table["b"]["y2"] == pytest.approx(2 * y["y1"] - y["y3"])


def instrumented(seed, strength):
    rng = np.random.default_rng(seed)
    z, error = rng.normal(size=(200, 2)), rng.normal(size=200)
    x = strength * z.sum(axis=1) + 0.95 * error + 0.3 * rng.normal(size=200)
    frame = pd.DataFrame({"y": x + error, "x": x, "z1": z[:, 0], "z2": z[:, 1]})

    def moments(p, f):
        table = f.to_numpy()
        return table[:, 2:] * (table[:, :1] - p["b"] * table[:, 1:2])

    prior = lb.Prior("Normal", mu=0, sigma=2)
    return lb.Problem.from_moments(moments, frame, [lb.Parameter("b", prior=prior)], bandwidth=0)


def test_the_robust_set_is_anderson_and_rubins():
    problem = instrumented(0, 0.5)
    ((low, high),) = lb.estimate(problem).identification().robust_sets["b"]
    for end in (low, high):
        u = problem.steps[0].series(np.array([end]))
        statistic = 200 * u.mean(0) @ np.linalg.solve(np.cov(u.T, ddof=0), u.mean(0))
        assert statistic == pytest.approx(stats.chi2.ppf(0.9, 2), rel=0.03)


@pytest.mark.slow
def test_the_robust_set_covers_where_the_sandwich_does_not():
    robust = sandwich = 0
    for seed in range(50):
        estimate = lb.estimate(instrumented(seed, 0.02), starts=1)
        sandwich += estimate.interval()["lower"]["b"] < 1 < estimate.interval()["upper"]["b"]
        robust += any(low < 1 < high for low, high in estimate.identification().robust_sets["b"])
    # A true 90% interval covers less often than this once in a hundred studies.
    assert sandwich < stats.binom.ppf(0.01, 50, 0.9) <= robust


def test_a_redundant_moment_is_reported_and_harmless():
    plain = instrumented(1, 0.5)
    step = plain.steps[0]

    def repeated(p, _):
        u = step.series(np.array([p["b"]]))
        return np.column_stack([u, u.sum(axis=1)])

    problem = lb.Problem.from_moments(repeated, plain.data, step.parameters, bandwidth=0)
    first, second = (lb.estimate(p, weighting="iterated") for p in (plain, problem))
    assert second.params["b"] == pytest.approx(first.params["b"])
    assert second.steps["moments"].j_df == 1
    assert second.steps["moments"].covariance_rank == 2
    assert "covariance" in [warning.kind for warning in second.warnings]


def test_starts_that_disagree_are_reported():
    frame = pd.DataFrame(np.random.default_rng(0).normal([4, 2], [0.1, 3], (100, 2)))

    def moments(p, f):
        return f.to_numpy() - [p["a"] ** 2, p["a"]]

    estimate = lb.estimate(lb.Problem.from_moments(moments, frame, [lb.Parameter("a", -5, 5)]))
    assert estimate.params["a"] == pytest.approx(2, abs=0.02)
    assert "starts disagree" in [warning.kind for warning in estimate.warnings]


def test_an_estimate_on_the_edge_of_the_solvable_region_is_found_and_reported():
    frame = pd.DataFrame(np.random.default_rng(0).normal([2, 1], 0.1, (100, 2)))

    def moments(p, f):
        return f.to_numpy() - [p["a"], p["b"]] + (np.nan if p["a"] + p["b"] > 1 else 0)

    estimate = lb.estimate(
        lb.Problem.from_moments(moments, frame, ["a", "b"], weighting="identity")
    )
    least = (frame.mean().sum() - 1) ** 2 / 2
    assert estimate.steps["moments"].criterion == pytest.approx(least, rel=1e-3)
    assert "edge" in [warning.kind for warning in estimate.warnings]


@pytest.mark.parametrize("kernel", ["bartlett", "parzen", "quadratic-spectral"])
@pytest.mark.parametrize("prewhiten", [False, True])
def test_the_long_run_variance_of_an_autoregression(kernel, prewhiten):
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(100_000, 1)), axis=0)
    assert long_run_covariance(series, kernel, None, prewhiten)[0, 0] == pytest.approx(25, rel=0.1)


def test_the_optimiser_runs_down_rosenbrocks_valley():
    def residuals(u, _):
        return 1e-9 * np.column_stack([100 * (u[:, 1] - u[:, 0] ** 2), 1 - u[:, 0]])

    def jacobian(u, *_):
        return 1e-9 * np.array([[[-200 * x, 100], [-1, 0]] for x in u[:, 0]])

    found = minimise(residuals, jacobian, np.random.default_rng(0).uniform(-3, 3, (20, 2)))
    assert found.converged.all()
    np.testing.assert_allclose(found.u, 1, atol=1e-6)


@pytest.mark.slow
def test_continuous_updating_finds_the_least_of_its_own_criterion():
    problem = instrumented(3, 0.05)
    step, estimate = problem.steps[0], lb.estimate(problem, weighting="continuous")

    def criterion(b):
        u = step.series(np.array([b]))
        return 200 * u.mean(0) @ np.linalg.solve(np.cov(u.T, ddof=0), u.mean(0))

    least = min(map(criterion, np.linspace(-20, 20, 2001)))
    assert least - 0.01 < estimate.steps["moments"].criterion <= least


@pytest.mark.parametrize("one_step", [False, True])
@pytest.mark.parametrize(("first", "second"), [(4000, 2000), (2000, 4000)])
def test_samples_that_overlap_in_part_are_correlated_in_part(first, second, one_step):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(4000, 1))
    y, w = common[-first:], (common + 0.3 * rng.normal(size=(4000, 1)))[-second:]
    a, b, iid = lb.Parameter("a"), lb.Parameter("b"), {"covariance": "iid"}
    steps = [
        lb.Step("one", [a], ["y"], y.mean(0), lambda t: t[:, :1], y, **iid),
        lb.Step("two", [b], ["w"], w.mean(0), lambda t: t[:, :1] + t[:, 1:], w, **iid),
    ]
    found = lb.estimate(lb.Problem(None, lambda _: steps), one_step=one_step)
    exact = np.sqrt(1 / first + 1.09 / second - 2 / 4000)
    assert found.std_errors["b"] == pytest.approx(exact, rel=0.05)


@pytest.mark.slow
def test_a_simulated_step_goes_on_along_the_edge_of_the_solvable_region():
    options = {"n": 1000, "pd_basis": "period", "engine": "simulated", "simulation_length": 10_000}
    study = lb.montecarlo(replications=15, seed=2026, workers=1, **options)
    assert not study.failures["sandwich"]
