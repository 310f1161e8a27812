"""The J test has its size and has power, where a linearisation at the estimate has neither."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lrrbayes as lb

ROWS = 200


def means(name, parameters, y, implied, **settings):
    """A step that matches the means of `y`, whose rows are known to be standard normal."""
    known = {"covariance": "model", "model_covariance": lambda _: np.eye(y.shape[1]) / len(y)}
    names = [f"{name} {i}" for i in range(y.shape[1])]
    return lb.Step(name, parameters, names, y.mean(0), implied, None, **known, **settings)


def ones(theta):
    return theta * np.ones(60)


def weak_first_step(frame):
    """Step one sees `a^2` dimly, so `a` is often zero. Step two sees `a` well."""
    y, (a, b) = frame.to_numpy(), (lb.Parameter("a", 0, 10), lb.Parameter("b"))
    loads = np.array([[3.0, 0.0], [1.0, 1.0]])
    return [
        means("first", [a], y[:, :1], lambda t: 0.05 * t**2, analytic=True),
        means("second", [b], y[:, 1:], lambda t: t @ loads, analytic=True),
    ]


def weak_problem(seed, gap=0.0):
    y = np.random.default_rng(seed).normal([0.05, 3.5 + gap, 0.5], size=(ROWS, 3))
    return lb.Problem(pd.DataFrame(y), weak_first_step).with_options(starts=1)


@pytest.mark.slow
def test_a_later_step_has_its_size_after_a_first_step_on_its_bound():
    runs = [lb.estimate(weak_problem(seed)).steps for seed in range(100)]
    assert sum(bool(run["first"].at_bounds) for run in runs) > 15
    p_values = [run["second"].j_pvalue for run in runs]
    assert stats.binomtest(int(np.less(p_values, 0.05).sum()), 100, 0.05).pvalue > 0.01
    assert 0.3 < np.median(p_values) < 0.6


def test_j_is_the_least_joint_criterion_less_the_first_steps():
    for seed in range(8):
        problem = weak_problem(seed, gap=4.0)
        y = problem.data.mean().to_numpy()

        def joint(a, y=y):
            return ROWS * ((y[0] - 0.05 * a**2) ** 2 + (y[1] - y[2] - 3 * a) ** 2 / 2)

        least = optimize.minimize_scalar(joint, bounds=(0, 10)).fun - ROWS * min(y[0], 0) ** 2
        step = lb.estimate(problem).steps["second"]
        assert (step.j_statistic, step.j_df) == (pytest.approx(least, abs=0.02), 1)


def test_misfit_is_not_removed_through_an_impossible_parameter():
    y = np.random.default_rng(0).normal(-0.5, size=(ROWS, 2))
    variance = [lb.Parameter("variance", 0)]
    problem = lb.Problem(None, lambda _: [means("only", variance, y, lambda t: t * [1, 1])])
    step = lb.estimate(problem).steps["only"]
    assert step.j_statistic == pytest.approx(ROWS * np.sum(y.mean(0) ** 2), rel=1e-3)


def test_a_direction_that_is_all_allowance_adds_no_degree_of_freedom():
    y = np.random.default_rng(0).normal(size=(ROWS, 4))

    def df(floor):
        step = means("only", [lb.Parameter("a")], y, lambda t: t * np.ones(4), floor=floor)
        return lb.estimate(lb.Problem(None, lambda _: [step])).steps["only"].j_df

    assert (df(np.zeros(4)), df(np.array([0, 0, 0, 1.0]))) == (3, 2)


def test_a_covariance_from_too_few_rows_is_reported():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)))
    problem = lb.Problem.from_moments(lambda p, x: x - p["a"], frame, ["a"])
    for lags, warned in ((0, False), (4, True)):
        warnings = lb.estimate(problem, bandwidth=lags).warnings
        assert any(warning.kind == "uncalibrated" for warning in warnings) == warned
    for rows, warned in ((700, False), (400, True)):
        y = np.random.default_rng(0).normal(size=(rows, 60))
        step = lb.Step("many", [lb.Parameter("a")], [*map(str, range(60))], y.mean(0), ones, y)
        warnings = lb.estimate(lb.Problem(None, lambda _, s=step: [s]), covariance="iid").warnings
        assert any(warning.kind == "uncalibrated" for warning in warnings) == warned


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("gmm-smm", {}), ("indirect", {}), ("indirect", {"approximation_error": 0})],
)
def test_long_run_p_values_are_spread_out_and_wrong_economies_rejected(method, options):
    def p_values(seed, **economy):
        table = lb.simulate(275, seed=seed, pd_basis="period", **economy)
        return [step.j_pvalue for step in lb.estimate(table, method, **options).steps.values()]

    for step in np.transpose([p_values(seed) for seed in range(10)]):
        assert stats.kstest(step, "uniform").pvalue > 0.01
    assert p_values(0, params={"sigma_m": 0.01})[0] < 0.01
    true_growth = lb.solve().params | {"pi": 0, "sigma_a": 0.03}
    first, second = p_values(0, params=true_growth, economy="valuation-risk")
    assert second < 0.01 < first


@pytest.mark.slow
def test_a_short_sample_from_several_states_is_reported():
    def warned(economy, years):
        table = lb.simulate(years, frequency="annual", economy=economy)
        values = lb.solve(economy=economy).params | {"sigma_w": 0.0}
        notes = lb.make_problem(table, economy=economy).review(values, table)
        return any("several priced states" in text for text in notes)

    assert warned("valuation-risk", 89)
    assert not warned("valuation-risk", 300) and not warned("bansal-yaron", 89)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("gmm-smm", {"lags": 15}, "say little about persistence"),
        ("gmm-smm", {"macro_moments": "kalman"}, "takes volatility as constant"),
        ("indirect", {"approximation_error": 0, "bias_correction": False}, "nearly collinear"),
        ("observable-sdf", {}, "a quarter to a third"),
    ],
)
def test_a_set_up_that_is_not_calibrated_says_so(method, options, words):
    table = lb.datasets.us_quarterly()
    values = lb.solve().params
    for problem, warned in [
        (lb.make_problem(table, method, **options), True),
        (lb.make_problem(table), False),
    ]:
        assert any(words in text for text in problem.review(values, table)) == warned
