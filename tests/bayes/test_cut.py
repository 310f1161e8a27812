"""The samplers against posteriors known in closed form, and against each other."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.cut import draw_conditionals
from lrrbayes.bayes.diagnostics import convergence
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.solve import solve

EXACT = {"widen_for_misfit": False, "seed": 1}
SHORT = {"draws": 500, "chains": 2, "tune": 100, **EXACT}


def known(problem, kind):
    """The mean and covariance of (a, b) in the linear problem, by normal algebra."""
    y, S = problem.data.mean().to_numpy(), problem.data.cov(ddof=0).to_numpy() / len(problem.data)
    D, prior_mean, prior = (
        np.array([[1, 0], [1, 1], [2, -1]]),
        np.array([0, 0.5]),
        np.diag([0.25, 25]),
    )
    W = np.linalg.inv(S)
    precision, pull = prior + D.T @ W @ D, prior @ prior_mean + D.T @ W @ y
    if kind == "joint":
        return np.linalg.solve(precision, pull), np.linalg.inv(precision)
    # The cut keeps the joint's conditional of b, but takes a from its own moment alone.
    var_a = 1 / (0.25 + 1 / S[0, 0])
    a, slope = var_a * y[0] / S[0, 0], -precision[0, 1] / precision[1, 1]
    covariance = var_a * np.outer([1, slope], [1, slope]) + np.diag([0, 1 / precision[1, 1]])
    return np.array([a, pull[1] / precision[1, 1] + slope * a]), covariance


def assert_normal(posterior, mean, covariance, slack=1.2):
    draws = np.column_stack([np.ravel(posterior.posterior[name]) for name in "ab"])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.09 * slack)
    np.testing.assert_allclose(np.cov(white), np.eye(2), atol=0.14 * slack)


@pytest.mark.parametrize(
    "sampler", ["nuts", pytest.param("metropolis", marks=pytest.mark.slow), "smc"]
)
@pytest.mark.parametrize("kind", ["cut", "joint"])
def test_known_answer(linear_problem, kind, sampler):
    problem = linear_problem(0, gap=0.5)
    posterior = lb.sample(problem, posterior=kind, sampler=sampler, draws=1000, tune=100, **EXACT)
    assert_normal(posterior, *known(problem, kind))
    cut, joint = (known(problem, k) for k in ("cut", "joint"))
    assert abs(cut[0][0] - joint[0][0]) > np.sqrt(cut[1][0, 0])


@pytest.mark.slow
def test_the_nested_reference_has_the_known_answer(linear_problem):
    problem = linear_problem(0, gap=0.5)
    posterior = lb.sample(problem, conditional="nested", draws=100, chains=1, **EXACT)
    assert_normal(posterior, *known(problem, "cut"), slack=4)


@pytest.mark.slow
def test_the_plug_in_ignores_the_first_steps_error(linear_problem):
    problem = linear_problem(0)
    posterior = lb.sample(problem, posterior="plug-in", **EXACT)
    W = np.linalg.inv(problem.data[["y2", "y3"]].cov(ddof=0) / 200)
    assert list(posterior.posterior.data_vars) == ["b"]
    expected = (25 + np.array([1, -1]) @ W @ [1, -1]) ** -0.5
    assert float(posterior.posterior["b"].std()) == pytest.approx(expected, rel=0.06)
    assert "far too narrow" in posterior.posterior.attrs["warnings"]


@pytest.mark.parametrize("weighting", ["identity", "efficient", "optimal", "balanced"])
@pytest.mark.slow
def test_with_a_flat_prior_the_cut_is_the_sandwich(linear_problem, weighting):
    options = {"weighting": weighting, "priors": {"b": "Normal(mu=0, sigma=50)"}}
    estimate = lb.estimate(linear_problem(2), **options)
    posterior = lb.sample(linear_problem(2), **options, **EXACT)
    best = lb.estimate(linear_problem(2), weighting="optimal").std_errors
    for name in "ab":
        draws, error = posterior.posterior[name], estimate.std_errors[name]
        assert float(draws.mean()) == pytest.approx(estimate.params[name], abs=0.6 * error)
        # Conditioning on the first step's errors can gain some precision, up to the optimum's.
        assert 0.93 * best[name] < float(draws.std()) < 1.1 * error
        assert float(draws.std()) == pytest.approx(error, rel=0.15)


@pytest.mark.slow
def test_the_learning_rate_and_misfit_widen_by_their_rules(linear_problem):
    problem = linear_problem(0, gap=0.9).with_options(
        fixed={"a": 1}, priors={"b": "Normal(mu=0, sigma=50)"}
    )
    plain = float(lb.sample(problem, **EXACT).posterior["b"].std())
    slow = lb.sample(problem, learning_rate=0.25, **EXACT)
    assert float(slow.posterior["b"].std()) == pytest.approx(2 * plain, rel=0.08)
    widened = lb.sample(problem, seed=1, misfit="step")
    misfit = json.loads(widened.posterior.attrs["settings"])["misfit"]["second"]
    assert misfit == pytest.approx(lb.estimate(problem).steps["second"].j_statistic)
    assert float(widened.posterior["b"].std()) == pytest.approx(plain * misfit**0.5, rel=0.08)


def hard_problem(implied, observed, sd):
    def steps(frame):
        noise = frame.to_numpy()
        standard = lb.Prior("Normal", mu=0, sigma=1)
        settings = {"covariance": "model", "independent": True}
        first = lb.Step(
            "first",
            [lb.Parameter("a", prior=standard)],
            ["one"],
            [0],
            lambda t: t,
            noise[:, :1],
            analytic=True,
            bandwidth=0,
        )
        own = [lb.Parameter("b", prior=standard)]
        variance = np.array([[sd**2]])
        second = lb.Step(
            "second",
            own,
            ["two"],
            [observed],
            implied,
            noise[:, 1:],
            model_covariance=lambda _: variance,
            **settings,
        )
        return [first, second]

    return lb.Problem(pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2))), steps)


@pytest.mark.slow
def test_both_modes_of_a_conditional_get_their_mass():
    problem = hard_problem(lambda t: (t[:, 1:] - 0.3) ** 2, 1.0, 0.05)
    b = np.ravel(lb.sample(problem, **EXACT).posterior["b"])
    odds = stats.norm.pdf(1.3) / stats.norm.pdf(-0.7)
    assert np.mean(b > 0) == pytest.approx(odds / (1 + odds), abs=0.04)


@pytest.mark.slow
def test_a_conditional_pressed_against_the_void_is_sampled():
    problem = hard_problem(lambda t: np.where(t[:, 1:] < 0, t[:, 1:], np.nan), 1.0, 0.05)
    posterior = lb.sample(problem, draws=250, **EXACT)
    sd = (1 + 0.05**-2) ** -0.5
    law = stats.truncnorm(-np.inf, -sd / 0.05**2, sd**2 / 0.05**2, sd)
    assert stats.kstest(np.ravel(posterior.posterior["b"]), law.cdf).pvalue > 0.001
    assert json.loads(posterior.posterior.attrs["audits"])["second"]["passed"]


MACRO = ["mu_c", "mu_d", "rho", "phi_e", "sigma", "phi", "phi_d"]
BRIEF = {"draws": 150, "tune": 150, "chains": 2, "seed": 3}


@pytest.mark.slow
def test_financial_data_leave_the_macro_posterior_unchanged(monthly):
    frame = monthly.frame.assign(rf=monthly.frame["rf"] * 0.5, zm=monthly.frame["zm"] + 0.2)
    changed = lb.read_data(frame, pd_basis="period")
    first, second = (lb.sample(data, **BRIEF).posterior for data in (monthly, changed))
    for name in MACRO:
        np.testing.assert_array_equal(first[name], second[name])
    assert abs(float(first["delta"].median() - second["delta"].median())) > 1e-4


@pytest.mark.slow
def test_the_fast_cut_agrees_with_the_nested_reference(monthly):
    """Given its macro draw, a nested draw ranks uniformly among the fast sampler's."""
    count, repeats = 60, 20
    settings = {**BRIEF, "draws": count // 2}
    nested = lb.sample(monthly, conditional="nested", **settings).posterior
    problem = lb.make_problem(monthly)
    macro = [np.ravel(nested.get(p.name, np.zeros(count))) for p in problem.steps[0].parameters]
    criterion = criteria(solve(problem), SamplerSettings())[1]
    rows = np.tile(np.column_stack(macro), (repeats, 1))
    many = draw_conditionals(criterion, rows, np.random.default_rng(0), TUNING).values
    for name, draws in zip(("delta", "gamma", "psi"), many.T, strict=True):
        ranks = (draws.reshape(repeats, -1) < np.ravel(nested[name])).mean(axis=0)
        # Each limit is about four standard errors.
        assert ranks.mean() == pytest.approx(0.5, abs=0.16)
        assert ranks.std() == pytest.approx(0.3, abs=0.07)


@pytest.mark.slow
def test_the_simulated_engine_is_sampled_without_gradients(monthly):
    fixed = {
        "mu_c": 0.0015,
        "mu_d": 0.0015,
        "sigma": 0.0078,
        "phi": 3,
        "phi_d": 4.5,
        "phi_e": 0.044,
    }
    settings = {"fixed": fixed, "draws": 40, "tune": 25, "chains": 2}
    exact = lb.sample(monthly, fixed=fixed, **BRIEF).posterior
    simulated = lb.sample(
        monthly, engine="simulated", simulation_length=20_000, **settings
    ).posterior
    assert json.loads(simulated.attrs["settings"])["sampler"] == "metropolis"
    for name in ("rho", "psi"):
        assert abs(float(simulated[name].median() - exact[name].median())) < float(
            exact[name].std()
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gmm-smm", "indirect"])
def test_the_samplers_mix_on_the_us_data(method):
    posterior = lb.sample(lb.datasets.us_quarterly(), method, draws=500, chains=2)
    table = convergence(posterior)
    assert len(table) == 10
    assert table["r_hat"].max() < 1.05
    assert table["ess_bulk"].min() > 100
    assert float(posterior.sample_stats["diverging"].mean()) < 0.02


def test_smc_weighs_far_apart_modes_and_keeps_out_of_the_void():
    """The mean of y is a^2, so a is 2 or -2; the model has no solution just above 2."""
    y = np.random.default_rng(0).normal(4, 1, (400, 1))

    def implied(theta):
        return np.where(theta < 2.01, theta**2, np.nan)

    def build(data):
        a = lb.Parameter("a", prior=lb.Prior("Normal", mu=1, sigma=2))
        return [lb.Step("only", [a], ["y"], data.mean(0), implied, data, bandwidth=0, rugged=True)]

    posterior = lb.sample(lb.Problem(y, build), tune=60, **EXACT)
    assert json.loads(posterior.posterior.attrs["settings"])["sampler"] == "smc"
    grid = np.linspace(-3, 2.01, 200_001)
    density = stats.norm.pdf(grid, 1, 2) * stats.norm.pdf(y.mean(), grid**2, y.std() / 20)
    draws, cdf = np.ravel(posterior.posterior["a"]), density.cumsum() / density.sum()
    assert draws.max() < 2.01
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).statistic < 0.04
    assert convergence(posterior)["r_hat"].max() < 1.02


@pytest.mark.slow
def test_populations_that_disagree_count_as_few_draws(linear_problem):
    posterior = lb.sample(linear_problem(0), sampler="smc", tune=40, **EXACT)
    assert convergence(posterior).loc["a", "ess_bulk"] > 1000
    a = posterior.posterior["a"].values
    a += 0.2 * a.std() * np.array([[1], [-1], [1], [-1]])
    assert 40 < convergence(posterior).loc["a", "ess_bulk"] < 130


@pytest.mark.slow
def test_earlier_draws_without_a_solution_are_replaced_and_counted():
    problem = hard_problem(lambda t: np.where(t[:, :1] < 0.1, t[:, 1:], np.nan), 1.0, 0.5)
    posterior = lb.sample(problem, **SHORT).posterior
    assert float(posterior["a"].max()) < 0.1
    assert "unsolved draws" in posterior.attrs["warning_tags"]
    with pytest.raises(lb.EstimationError, match="no solution at any draw"):
        lb.sample(hard_problem(lambda t: t[:, 1:] / (abs(t[:, :1]) < 1e-6), 1.0, 0.5), **SHORT)


def test_a_conditional_far_narrower_than_its_dependence_on_the_earlier_draw():
    """`b` lies within 0.002 of a curve in `a`, along which it moves by about 0.3."""
    problem = hard_problem(lambda t: t[:, 1:] - 0.5 * np.sin(8 * t[:, :1]), 0.0, 0.002)
    draws = lb.sample(problem, **SHORT).posterior
    errors = np.ravel(draws["b"] - 0.5 * np.sin(8 * draws["a"])) / 0.002
    assert stats.kstest(errors, "norm").statistic < 0.07


def test_a_third_step_is_drawn_given_both_earlier_ones():
    y = np.random.default_rng(0).normal(size=(100, 3))

    def steps(data):
        wide = lb.Prior("Normal", mu=0, sigma=10)
        settings = {"analytic": True, "bandwidth": 0, "independent": True}
        return [
            lb.Step(
                name,
                [lb.Parameter(name, prior=wide)],
                [f"y{i}"],
                [y[:, i].mean()],
                lambda t: t.sum(axis=1, keepdims=True),
                y[:, i : i + 1],
                **settings,
            )
            for i, name in enumerate("abc")
        ]

    draws = lb.sample(lb.Problem(y, steps), **SHORT).posterior
    total = np.ravel(draws["a"] + draws["b"] + draws["c"])
    assert stats.kstest(total, stats.norm(y[:, 2].mean(), y[:, 2].std() / 10).cdf).statistic < 0.07
