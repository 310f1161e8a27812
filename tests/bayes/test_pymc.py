"""The PyMC models, and ArviZ on what we return."""

import os
import subprocess
import sys
from typing import NamedTuple

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.bayes import chains, first_step, nuts, priors
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.classical.solve import solve
from lrrbayes.core.closures import closure, is_compiled
from lrrbayes.problem.coordinates import unbound

PRIORS = [
    "Normal(mu=1, sigma=2)",
    "LogNormal(mu=-1, sigma=0.5)",
    "LogitNormal(mu=1, sigma=1.5)",
    "HalfNormal(sigma=2)",
    "StudentT(nu=4, mu=1, sigma=2)",
    "Uniform(lower=-1, upper=3)",
    "Beta(alpha=2, beta=3)",
    "Gamma(alpha=2, beta=3)",
    "InverseGamma(alpha=2, beta=3)",
    "Exponential(lam=3)",
]
PLAIN = {"mode": "FAST_COMPILE"}


@pytest.mark.parametrize("text", PRIORS)
def test_a_prior_means_the_same_in_pymc_and_scipy(text):
    prior, x = lb.Prior.parse(text), np.array([0.2, 0.7])
    theirs = pm.logp(getattr(pm, prior.family).dist(**dict(prior.arguments)), x).eval(**PLAIN)
    np.testing.assert_allclose(prior.distribution.logpdf(x), theirs, atol=1e-6)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0.1, 0.9), (-np.inf, 0.9)])
@pytest.mark.parametrize("text", PRIORS)
def test_the_compiled_priors_are_scipys(text, bounds):
    p = lb.Parameter("x", *bounds, lb.Prior.parse(text))
    compiled, x = priors.Priors.of([p]), np.array([0.2, 0.45, 0.7])
    u = unbound(x, *p.support)
    table, up, down = (
        np.hstack([priors.prior_table(compiled, v[None]) for v in u + h]) for h in (0, 1e-6, -1e-6)
    )
    np.testing.assert_allclose(table[priors.VALUES], x)
    slopes = (up - down) / 2e-6
    np.testing.assert_allclose(table[priors.SLOPES], slopes[priors.VALUES], 1e-6)
    np.testing.assert_allclose(table[priors.GRADIENT], slopes[priors.LOG_PRIOR], atol=1e-6)
    assert np.ptp(table[priors.LOG_PRIOR] - p.log_prior(x) - np.log(slopes[priors.VALUES])) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("step", [0, 1])
def test_nuts_samples_the_priors_and_the_potential(monthly, step):
    made = criteria(solve(lb.make_problem(monthly)), SamplerSettings())
    theta = made[step].solved.optimum.theta
    target = Target([made[step]], theta[: made[0].width * step])
    assert is_compiled(target.compiled) == (step == 0)
    centre = unbound(
        theta[target.space.columns], *np.array([p.support for p in target.parameters]).T
    )
    density = nuts.LogDensity.of(target, centre, np.diag(np.abs(centre)))

    def expected(v):
        table = priors.prior_table(density.priors, centre + np.abs(centre) * v)
        return target.log_density(table[priors.VALUES][None])[0] + table[priors.LOG_PRIOR].sum()

    v = np.full(len(centre), 1e-3)
    value, gradient = density(v)
    assert value == pytest.approx(expected(v))
    numeric = [(expected(v + h) - expected(v - h)) / 2e-5 for h in 1e-5 * np.eye(len(v))]
    np.testing.assert_allclose(gradient, numeric, rtol=1e-3, atol=1e-3)


def test_a_potential_in_the_users_own_model(linear_problem):
    problem = linear_problem(0)
    with pm.Model() as model:
        b = pm.Flat("b")
        lb.add_potential(
            problem,
            {"a": 1.0, "b": b},
            step="second",
            correlated_steps=False,
            widen_for_misfit=False,
        )
    y = problem.data[["y2", "y3"]]
    errors = y.mean().to_numpy() - [1.4, 1.6]
    expected = -100 * errors @ np.linalg.solve(y.cov(ddof=0), errors)
    assert float(model.compile_logp(**PLAIN)({"b": np.array(0.4)})) == pytest.approx(expected)
    with pytest.raises(lb.SettingsError, match="inside"):
        lb.add_potential(problem, {"a": 1.0})
    with pm.Model(), pytest.raises(lb.SettingsError, match="number for: a"):
        lb.add_potential(problem, {"b": 1.0}, step="second")


@pytest.mark.slow
def test_every_kind_of_bound_is_respected(linear_problem):
    problem, sd = linear_problem(0), linear_problem(0).data["y1"].std() / 200**0.5
    edge = float(problem.data["y1"].mean())
    for bounds, sign in (((-np.inf, edge), -1), ((edge, np.inf), 1), ((edge, 9), 1)):
        options = {"bounds": {"a": bounds}, "fixed": {"b": 0.5}, "misfit": "none"}
        a = np.ravel(lb.sample(problem, chains=2, **options).posterior["a"])
        assert (sign * (a - edge)).min() > 0
        assert np.mean(sign * (a - edge)) == pytest.approx(stats.halfnorm.mean() * sd, rel=0.12)


@pytest.mark.slow
def test_the_seed_decides(linear_problem):
    first, again, other = (
        lb.sample(linear_problem(0), seed=seed, draws=50, tune=50).posterior for seed in (5, 5, 6)
    )
    assert first["b"].equals(again["b"])
    assert not first["b"].equals(other["b"])


@pytest.mark.slow
def test_the_draws_do_not_depend_on_the_number_of_cores(monthly, monkeypatch):
    several = lb.sample(monthly, draws=150, tune=60, chains=3).posterior
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert lb.sample(monthly, draws=150, tune=60, chains=3).posterior.equals(several)


@closure
class Raising(NamedTuple):
    limit: float

    def __call__(self, x):
        if x[0] > self.limit:
            raise ValueError("too far")
        return -x[0] * x[0] / 2, -x


@pytest.mark.slow
def test_a_compiled_density_that_raises_stops_the_run():
    run = (np.full((1, 1), 0.3), [0], {"draws": 200, "tune": 50}, lambda: None)
    draws, _ = chains.run_chains(Raising(np.inf), *run)
    assert draws.std() == pytest.approx(1, abs=0.3)
    with pytest.raises(lb.EstimationError, match="raised an exception"):
        chains.run_chains(Raising(1.0), *run)


def test_nuts_runs_again_with_smaller_steps_after_a_few_divergences(linear_problem, monkeypatch):
    usual, asked = first_step.run_chains, []

    def diverging_at_first(target, settings, *rest):
        values, statistics = usual(target, settings, *rest)
        statistics["diverging"][:, 0] = not asked
        asked.append(settings.target_accept)
        return values, statistics

    monkeypatch.setattr(first_step, "run_chains", diverging_at_first)
    posterior = lb.sample(linear_problem(0), draws=50, tune=50, chains=1)
    assert asked == pytest.approx([0.9, 0.98])
    assert not posterior.sample_stats["diverging"].any()


@pytest.mark.slow
def test_pytensors_single_precision_does_not_reach_the_sampler():
    code = (
        "import lrrbayes as lb, numpy as np; y = np.random.default_rng(0).normal(3, 1, (99, 1));"
        "step = lb.Step('s', [lb.Parameter('m')], ['y'], y.mean(0), lambda t: t, y, analytic=True);"
        "print(float(lb.sample(lb.Problem(y, lambda _: [step]), draws=50).posterior['m'].mean()))"
    )
    environment = os.environ | {"PYTENSOR_FLAGS": "floatX=float32"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert float(done.stdout) == pytest.approx(3, abs=0.3), done.stderr


@pytest.mark.slow
def test_compiled_chains_match_those_that_run_through_python(monthly, monkeypatch):
    brief = {"draws": 20, "tune": 20, "chains": 2, "financial_moments": "none"}
    with monkeypatch.context() as patch:
        patch.setattr(chains, "_python_model", None)
        told = []
        usual = lb.sample(monthly, progress=lambda *x: told.append(x), **brief).posterior
    assert told[-1] == ("Sampling macro", 80, 80)
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    np.testing.assert_allclose(lb.sample(monthly, **brief).posterior["rho"], usual["rho"], 1e-6)


@pytest.mark.slow
def test_arviz_takes_the_posterior(monthly):
    posterior = lb.sample(monthly, draws=100, tune=100, chains=2)
    assert len(az.summary(posterior)) == 10
    assert posterior.prior["gamma"].shape == (2, 100)
    assert float(posterior.derived["half_life_years"].median()) > 0.5
    predicted = posterior.posterior_predictive["macro_moments"]
    below = (predicted < posterior.observed_data["macro_moments"]).mean(["chain", "draw"])
    assert 0.35 < float(below.mean()) < 0.65
    assert np.isfinite(posterior.sample_stats["energy"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"sampler": "smc"}, {"posterior": "joint"}])
def test_wider_priors_give_what_a_fresh_run_under_them_gives(linear_problem, how):
    problem, run = linear_problem(0), {"chains": 2, "tune": 100, **how}
    table = lb.prior_sensitivity(problem, priors={"b": "Normal(mu=0, sigma=0.05)"}, **run)
    fresh = lb.sample(problem, priors={"b": "Normal(mu=0, sigma=0.1)"}, **run).posterior["b"]
    ends = table.loc["b", ["wider_lower", "wider_upper"]]
    np.testing.assert_allclose(ends, fresh.quantile([0.05, 0.95]), atol=float(fresh.std()) / 4)
    assert abs(table["shift"]["a"]) < 0.08 or "posterior" in how
    assert table["shift"]["b"] > 0.5


@pytest.mark.parametrize(
    "bad", [{"draws": 0}, {"posterior": "full"}, {"learning_rate": -1}, {"seed": 1.5}]
)
def test_bad_settings_are_named(linear_problem, bad):
    with pytest.raises(lb.SettingsError, match=next(iter(bad))):
        lb.sample(linear_problem(0), **bad)
