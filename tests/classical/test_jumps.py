"""Moments that are not smooth, and functions that break their promises."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import lrrbayes as lb


def quantile_problem(seed, share=0.5, n=600, unit=1.0, shift=0.0):
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(n), shift + rng.normal(size=n)]
    y = unit * (x @ [1, 2] + rng.normal(size=n))

    def moments(p, _):
        return x * (share - (y <= x @ [p["a"], p["b"]]))[:, None]

    density = stats.norm.pdf(stats.norm.ppf(share)) / unit
    errors = np.sqrt(share * (1 - share) * np.diag(np.linalg.inv(x.T @ x))) / density
    exact = unit * sm.QuantReg(y / unit, x).fit(share).params
    return lb.Problem.from_moments(moments, x, ["a", "b"], covariance="iid"), exact, errors


@pytest.mark.parametrize(
    "design", [{}, {"share": 0.8}, {"unit": 1e6}, {"unit": 1e-6}, {"shift": 30}]
)
def test_quantile_regression_agrees_with_statsmodels(design):
    problem, exact, errors = quantile_problem(0, **design)
    found = lb.estimate(problem)
    assert (np.abs(found.params - exact) < 0.5 * errors).all()
    np.testing.assert_allclose(found.std_errors, errors, rtol=0.25)
    assert found.converged
    assert ["not smooth" in text for text in found.warnings] == [True]


@pytest.mark.slow
def test_the_posterior_of_a_quantile_regression_has_the_estimators_spread():
    problem, exact, errors = quantile_problem(1)
    draws = lb.sample(problem, misfit="none", draws=150, tune=50, chains=2).posterior
    assert (np.abs([draws[k].mean() for k in "ab"] - exact) < errors).all()
    np.testing.assert_allclose([draws[k].std() for k in "ab"], errors, rtol=0.3)


def test_simulated_choices_give_the_errors_of_exact_probabilities():
    rng = np.random.default_rng(0)
    x, shocks = np.c_[np.ones(400), rng.normal(size=400)], rng.normal(size=(100, 400))
    y = x @ [0.3, 0.8] + rng.normal(size=400) > 0

    def estimate(probability):
        def moments(p, _):
            return x * (y - probability(x @ [p["a"], p["b"]]))[:, None]

        return lb.estimate(lb.Problem.from_moments(moments, x, ["a", "b"], covariance="iid"))

    exact, counted = estimate(stats.norm.cdf), estimate(lambda i: (i + shocks > 0).mean(axis=0))
    assert exact.warnings == []
    assert (np.abs(counted.params - exact.params) < 0.3 * exact.std_errors).all()
    np.testing.assert_allclose(counted.std_errors, exact.std_errors, rtol=0.07)


def test_a_later_step_with_jumps_carries_the_earlier_error():
    y = np.random.default_rng(0).normal(size=(2000, 1))
    mean = lb.Step("mean", [lb.Parameter("m")], ["y"], y.mean(0), lambda t: t, y)
    gap = lb.Step.from_conditions(
        "gap", [lb.Parameter("d")], ["half"], lambda t: 0.5 - (y <= t.sum())
    )
    found = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [mean, gap]), covariance="iid")
    assert found.params["d"] == pytest.approx(np.median(y) - y.mean(), abs=0.004)
    assert found.std_errors["d"] == pytest.approx(np.sqrt((np.pi / 2 - 1) / 2000), rel=0.2)


def test_kinks_and_penalties_are_not_taken_for_jumps():
    y = np.random.default_rng(0).normal(1, 2, 300)

    def moments(p, _):
        found = np.c_[y - p["m"], np.abs(y - p["m"]) - p["s"]]
        return found + 1e6 * (p["m"] > y.mean() + 0.05)

    found = lb.estimate(lb.Problem.from_moments(moments, y, {"m": 0, "s": 1}, covariance="iid"))
    np.testing.assert_allclose(found.params, [y.mean(), np.abs(y - y.mean()).mean()])
    assert found.warnings == []


@pytest.mark.parametrize("analytic", [False, True])
def test_a_likelihood_with_a_kink_gets_the_medians_error(analytic):
    y = np.random.default_rng(0).normal(1, 3, 2000)
    step = lb.Step.from_likelihood(
        "laplace", [lb.Parameter("m")], lambda t: (t - y) * np.sign(y - t.real), analytic=analytic
    )
    found = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step]), covariance="iid")
    assert found.params["m"] == pytest.approx(np.median(y), abs=0.01)
    assert found.std_errors["m"] == pytest.approx(3 * np.sqrt(np.pi / 2 / 2000), rel=0.2)


def test_moments_that_jump_are_found_whether_or_not_they_claim_exact_derivatives():
    y = np.random.default_rng(0).normal(size=(1000, 1))
    step = lb.Step.from_conditions(
        "median", [lb.Parameter("m")], ["half"], lambda t: 0.5 - (y <= t.real), analytic=True
    )
    found = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step]), covariance="iid")
    assert found.params["m"] == pytest.approx(np.median(y), abs=0.01)
    assert found.std_errors["m"] == pytest.approx(np.sqrt(np.pi / 2 / 1000), rel=0.2)


def test_fresh_random_numbers_are_refused():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=100)})
    problem = lb.Problem.from_moments(
        lambda p, f: f - rng.normal(p["m"], 1, 1000).mean(), frame, "m"
    )
    with pytest.raises(lb.SettingsError, match="different values of the moment 'y'"):
        lb.estimate(problem)


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize(
    "cube",
    [lambda t: t * np.abs(t) ** 2, lambda t: t.astype(float) ** 3, lambda t: np.cbrt(t) ** 9],
)
def test_a_false_promise_of_exact_derivatives_is_noticed(cube):
    y = np.random.default_rng(0).normal(8, 1, (200, 1))
    a = lb.Parameter("a", prior=lb.Prior("Normal", mu=1, sigma=1))
    step = lb.Step("cube", [a], ["y"], y.mean(0), cube, y, analytic=True, covariance="iid")
    found, root = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step])), np.cbrt(y.mean())
    assert found.params["a"] == pytest.approx(root)
    assert found.std_errors["a"] == pytest.approx(y.std() / 200**0.5 / (3 * root**2))
    assert ["analytic=True" in text for text in found.warnings] == [True]


def test_an_infinite_slope_at_the_edge_is_neither_a_wrong_derivative_nor_a_jump():
    """As where the two roots of a price's equation meet."""
    y = np.random.default_rng(0).normal([-0.3, 0], 1, (200, 2))
    a = lb.Parameter("a", prior=lb.Prior("Normal", mu=0, sigma=1))

    def implied(t):
        return np.where(t.real < 1, np.c_[np.sqrt(1 - t), t - 1], np.nan)

    step = lb.Step("edge", [a], ["root", "line"], y.mean(0), implied, y, analytic=True)
    found = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step]))
    assert found.params["a"] == pytest.approx(1, abs=1e-4)
    # A root cannot match a negative mean.
    assert [warning.kind for warning in found.warnings] == ["rejected", "edge"]
