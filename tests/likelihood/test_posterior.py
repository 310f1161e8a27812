"""A likelihood's posterior: its evidence, its sandwich, and its potential in PyMC."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb

pytestmark = pytest.mark.slow
ROWS = 200


def normal_mean(true_sd):
    """The model takes the sd to be one, and the mean's prior is standard normal."""
    y = true_sd * np.random.default_rng(1).standard_normal(ROWS)
    mean = lb.Parameter("mean", prior=lb.Prior("Normal", mu=0, sigma=1))

    def steps(_):
        def densities(theta):
            return -((y - theta) ** 2 + np.log(2 * np.pi)) / 2

        return [lb.Step.from_likelihood("y", [mean], densities, analytic=True, rugged=True)]

    return y, lb.Problem(pd.DataFrame({"y": y}), steps)


def sampled(problem, **settings):
    return lb.fit(problem, bootstrap=0, checks=False, chains=4, draws=500, tune=100, **settings)


def is_too_narrow(fit):
    return "narrow posterior" in [getattr(text, "kind", "") for text in fit.warnings]


def test_the_evidence_is_the_marginal_density_and_a_true_model_draws_no_warning():
    y, problem = normal_mean(1)
    fit = sampled(problem)
    exact = stats.multivariate_normal(cov=np.eye(ROWS) + 1).logpdf(y)
    assert fit.log_evidence == pytest.approx(exact, abs=0.15)
    assert 0 < fit.sampler_settings["log_evidence_error"] < 0.1
    assert fit.sampler_settings["variance_ratio"] == pytest.approx(y.var(), rel=0.2)
    assert not is_too_narrow(fit)


def test_a_wrong_model_is_said_to_be_too_narrow_and_is_widened_to_the_sandwich():
    y, problem = normal_mean(2)
    plain, widened = sampled(problem), sampled(problem, misfit="step")
    assert is_too_narrow(plain) and not is_too_narrow(widened)
    sds = [float(fit.posterior.posterior["mean"].std()) for fit in (plain, widened)]
    assert sds == pytest.approx([ROWS**-0.5, stats.sem(y)], rel=0.12)


def test_an_economys_posterior_is_its_prior_times_its_solutions_likelihood(truth):
    """By quadrature in one parameter; and the same potential in a PyMC model."""
    import pymc as pm

    economy = "valuation-risk"
    data = lb.simulate(60, truth, economy=economy, frequency="annual", seed=1)
    options = {"economy": economy, "fixed": {k: x for k, x in truth.items() if k != "sigma_zm"}}
    problem = lb.make_problem(data, "likelihood", **options)
    scores = np.linspace(-5, 5, 201)
    grid = problem.steps[0].free[0].from_score(scores)
    logs = np.array(
        [lb.solve(truth, economy=economy, sigma_zm=x).log_likelihood(data) for x in grid]
    )
    weights = np.exp(logs - logs.max()) * stats.norm.pdf(scores) * (scores[1] - scores[0])
    fit = sampled(problem)
    assert fit.log_evidence == pytest.approx(logs.max() + np.log(weights.sum()), abs=0.1)
    found = float(fit.posterior.posterior["sigma_zm"].mean())
    assert found == pytest.approx(np.average(grid, weights=weights), rel=0.05)

    with pm.Model() as model:
        lb.add_potential(problem, {"sigma_zm": pm.Flat("sigma_zm")})
    assert model.compile_logp()({"sigma_zm": grid[90]}) == pytest.approx(logs[90], abs=1e-6)
    assert [x.name for x in lb.pymc_model(problem).free_RVs] == ["sigma_zm"]
