"""Units, priors' widths and the order of independent rows change nothing."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import lrrbayes as lb

N = 300


def sample(rng):
    x, z, e = rng.normal(size=(3, N))
    columns = {"x": x + 2, "z": z + x, "y": 3 + x + e, "low": e - 0.3}
    binary = 1.0 * (rng.random(N) < expit(0.5 * x - 0.5))
    return pd.DataFrame({**columns, "count": rng.poisson(np.exp(0.3 * x)), "binary": binary})


def instrumented(error, t):
    return error[:, None] * np.c_[np.ones(len(error)), t["x"], t["z"]]


def normal(a, b, t):
    e = t["y"] - a
    return np.c_[e, e**2 / b - 1, e**3]


def curve(a, b, t):
    return instrumented(t["y"] - a * np.exp(b * t["x"]), t)


def censored(a, b, t):
    return np.c_[t["low"] - b, t["y"] - a, t["y"] * t["low"] - a * b]


# Moments of `a`, `b` and the table; and the bounds of `b`.
MODELS = {
    "linear": (lambda a, b, t: instrumented(t["y"] - a - b * t["x"], t), (-np.inf, np.inf)),
    "poisson": (lambda a, b, t: instrumented(t["count"] - np.exp(a + b * t["x"]), t), (0, np.inf)),
    "logit": (lambda a, b, t: instrumented(t["binary"] - expit(a + b * t["x"]), t), (-9, 9)),
    "variance": (normal, (0, np.inf)),
    "product": (curve, (-np.inf, np.inf)),
    "on a bound": (censored, (0, np.inf)),
}


def estimate(model, frame, units, moment_units, prior=None, **options):
    function, (lower, upper) = MODELS[model]
    columns = {name: frame[name].to_numpy() for name in frame}

    def moments(p, _):
        return function(p["a"] / units[0], p["b"] / units[1], columns) * moment_units

    b = lb.Parameter("b", lower * units[1], upper * units[1], prior)
    return lb.estimate(lb.Problem.from_moments(moments, frame, ["a", b], **options))


def assert_same(found, plain, units):
    assert found.converged
    ours, theirs = found.steps["moments"], plain.steps["moments"]
    assert ours.at_bounds == theirs.at_bounds
    assert (np.abs(found.params / units - plain.params) < 1e-4 * plain.std_errors).all()
    np.testing.assert_allclose(found.std_errors / units, plain.std_errors, rtol=1e-4)
    assert ours.j_statistic == pytest.approx(theirs.j_statistic, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(3))
def test_units_and_order_change_nothing(model, seed):
    rng = np.random.default_rng(seed)
    frame = sample(rng)
    plain = estimate(model, frame, np.ones(2), 1, covariance="iid")
    assert plain.steps["moments"].at_bounds == ["b"] * (model == "on a bound")
    extremes = np.array([[1e8, 1e-8], [1e-8, 1e8], [1e-8, 1e-8]])
    for units in (extremes[seed], 10 ** rng.uniform(-8, 8, 2)):
        shuffled = frame.iloc[rng.permutation(N)]
        found = estimate(model, shuffled, units, 10 ** rng.uniform(-8, 8, 3), covariance="iid")
        assert_same(found, plain, units)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-8, 1e-4, 1e8])
@pytest.mark.parametrize("model", ["linear", "poisson", "variance"])
def test_a_prior_of_the_wrong_width_changes_nothing(model, unit):
    frame, units = sample(np.random.default_rng(4)), np.array([1, unit])
    prior = lb.Prior("Normal", mu=0, sigma=10)
    plain = estimate(model, frame, np.ones(2), 1, bandwidth=0)
    assert_same(estimate(model, frame, units, 1, prior, bandwidth=0), plain, units)


@pytest.mark.parametrize("weighting", ["efficient", "identity"])
def test_a_count_model_in_dollars_agrees_with_statsmodels(weighting):
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(N), rng.lognormal(17, 0.5, N), rng.integers(1990, 2020, N)]
    y = rng.poisson(np.exp(x @ [-39.5, 1e-8, 0.02]))

    def moments(p, _):
        return x * (y - np.exp(x @ [*p.values()]))[:, None]

    problem = lb.Problem.from_moments(moments, x, list("abc"), covariance="iid")
    ours, scale = lb.estimate(problem, weighting=weighting), np.array([1, 1e8, 1e3])
    theirs = sm.GLM(y, x / scale, sm.families.Poisson()).fit(cov_type="HC0", tol=1e-13)
    np.testing.assert_allclose(ours.params * scale, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.std_errors * scale, theirs.bse, rtol=1e-3)
    assert ours.warnings == []


@pytest.mark.slow
def test_a_small_variance_is_not_shown_as_a_bound():
    frame = pd.DataFrame({"r": np.random.default_rng(0).normal(0, 0.004, N)})
    variance = lb.Parameter("v", lower=0, prior=lb.Prior("HalfNormal", sigma=10))
    found = lb.estimate(lb.Problem.from_moments(lambda p, f: f**2 - p["v"], frame, [variance]))
    assert found.params["v"] == pytest.approx((frame["r"] ** 2).mean())
    assert found.warnings == []
    assert float(found.summary().to_frame()["estimate"]["v"]) == pytest.approx(1.6e-5, rel=0.1)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
@pytest.mark.parametrize("analytic", [True, False])
def test_a_wrong_likelihood_gets_whites_errors_in_any_units(unit, analytic):
    y = unit * (2 + np.random.default_rng(0).standard_t(5, 1000))

    def log_densities(t):
        return -np.log(t[:, 1:]) - ((y - t[:, :1]) / t[:, 1:]) ** 2 / 2

    parameters = [lb.Parameter("mean"), lb.Parameter("sd", lower=0)]
    step = lb.Step.from_likelihood("normal", parameters, log_densities, analytic=analytic)
    found = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step]), covariance="iid")
    np.testing.assert_allclose(found.params, [y.mean(), y.std()], rtol=1e-5)
    spreads = np.array([y.std(), ((y - y.mean()) ** 2).std() / (2 * y.std())])
    np.testing.assert_allclose(found.std_errors, spreads / 1000**0.5, rtol=1e-4)
    assert found.warnings == []


@pytest.mark.slow
def test_weights_come_from_a_sound_first_estimate():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(1000), rng.integers(6, 18, 1000), rng.uniform(0, 5, (1000, 1)) ** [1, 2]]
    z = np.c_[x, x[:, 1] * x[:, 2]]
    y = np.exp(x @ [0.5, 0.05, 0.2, -0.04]) * rng.gamma(2, 0.5, 1000)

    def moments(p, _):
        return z * (y * np.exp(-x @ [*p.values()]) - 1)[:, None]

    problem = lb.Problem.from_moments(moments, x, list("abcd"), covariance="iid")
    found, iterated = lb.estimate(problem), lb.estimate(problem, weighting="iterated")
    assert (np.abs(found.params - iterated.params) < 0.05 * iterated.std_errors).all()
    step = found.steps["moments"]
    assert step.criterion == pytest.approx(step.j_statistic, rel=0.1)
    assert found.warnings == []


def test_conditions_that_cannot_hold_are_reported():
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(-1, 1, N)})
    problem = lb.Problem.from_moments(lambda p, f: f - (p["a"] - 1) ** 2, frame, ["a"])
    assert "no convergence" in [warning.kind for warning in lb.estimate(problem).warnings]


def test_weights_from_a_distant_first_estimate_are_reported():
    y = np.random.default_rng(0).normal([1, 9], [1, 30], (N, 2))
    misled = {"first-stage": np.diag([1e-9, 1])}
    step = lb.Step.from_conditions(
        "s",
        [lb.Parameter("a")],
        ["near", "far"],
        lambda t: y - t[0] * y[::-1] / y.mean(0) * [1, 0.1],
        named_weights=misled,
    )
    warnings = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: [step])).warnings
    assert "unstable weights" in [warning.kind for warning in warnings]


@pytest.mark.slow
def test_a_search_that_crawls_along_a_product_of_parameters_is_resumed():
    """At the start of zeros each parameter switches the other off, so neither has a scale."""
    y = np.random.default_rng(0).gamma(2.5, 4e6, 800)

    def moments(p, _):
        return np.c_[y - p["k"] * p["s"], y**2 - p["k"] * (p["k"] + 1) * p["s"] ** 2]

    found = lb.estimate(lb.Problem.from_moments(moments, y, ["k", "s"], covariance="iid"))
    np.testing.assert_allclose(found.params, [y.mean() ** 2 / y.var(), y.var() / y.mean()], 1e-6)
    assert found.warnings == []
