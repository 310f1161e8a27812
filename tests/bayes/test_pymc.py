"""The PyMC models, and ArviZ on what we return."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import lrrbayes as lb
from lrrbayes.bayes import chains, nuts, priors
from lrrbayes.bayes.model import build_model
from lrrbayes.core.closures import is_compiled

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


@pytest.mark.parametrize("step", ["macro", "preferences"])
def test_nuts_samples_the_models_own_density(monthly, step):
    (potential,) = lb.pymc_model(monthly, step=step).potentials
    target = potential.owner.op.target
    model = build_model(target, target.criteria[0].solved.optimum.theta[target.space.columns])
    point = {name: value * 1.001 for name, value in model.initial_point().items()}
    u = np.array([point[v.name] for v in model.value_vars])
    ours = nuts.LogDensity.of(model, 0 * u, np.eye(len(u)))
    assert is_compiled(target.compiled) == (step == "macro")
    value, gradient = ours(u)
    assert value == pytest.approx(float(model.compile_logp(**PLAIN)(point)))
    np.testing.assert_allclose(gradient, model.compile_dlogp(**PLAIN)(point), rtol=1e-7)
    numeric = [(ours(u + h)[0] - ours(u - h)[0]) / 2e-7 for h in 1e-7 * np.eye(len(u))]
    np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-4)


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


def test_every_kind_of_bound_is_respected(linear_problem):
    from scipy import stats

    problem, sd = linear_problem(0), linear_problem(0).data["y1"].std() / 200**0.5
    edge = float(problem.data["y1"].mean())
    for bounds, sign in (((-np.inf, edge), -1), ((edge, np.inf), 1), ((edge, 9), 1)):
        a = np.ravel(lb.sample(problem, bounds={"a": bounds}, chains=2).posterior["a"])
        assert (sign * (a - edge)).min() > 0
        assert np.mean(sign * (a - edge)) == pytest.approx(stats.halfnorm.mean() * sd, rel=0.12)


def test_new_data_compile_nothing_and_the_seed_decides(linear_problem):
    brief = {"draws": 50, "tune": 50}
    first = lb.sample(linear_problem(0), seed=5, **brief).posterior
    compiled = priors._c_function.cache_info().misses
    other = lb.sample(linear_problem(1), seed=5, **brief).posterior
    again = lb.sample(linear_problem(0), seed=5, **brief).posterior
    assert priors._c_function.cache_info().misses == compiled
    assert first["b"].equals(again["b"])
    assert not first["b"].equals(other["b"])


def test_the_draws_do_not_depend_on_the_number_of_cores(monthly, monkeypatch):
    several = lb.sample(monthly, draws=150, tune=60, chains=3).posterior
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert lb.sample(monthly, draws=150, tune=60, chains=3).posterior.equals(several)


def test_nuts_runs_without_pytensors_private_function(linear_problem, monkeypatch):
    usual = lb.sample(linear_problem(0), draws=20, tune=20).posterior
    monkeypatch.setattr(priors, "_c_function", lambda _: None)
    slower = lb.sample(linear_problem(0), draws=20, tune=20).posterior
    np.testing.assert_allclose(slower["a"], usual["a"])


def test_compiled_chains_match_those_that_run_through_python(monthly, monkeypatch):
    brief = {"draws": 20, "tune": 20, "chains": 2, "financial_moments": "none"}
    with monkeypatch.context() as patch:
        patch.setattr(chains, "_python_model", None)
        told = []
        usual = lb.sample(monthly, progress=lambda *x: told.append(x), **brief).posterior
    assert told[-1] == ("Sampling macro", 80, 80)
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    np.testing.assert_allclose(lb.sample(monthly, **brief).posterior["rho"], usual["rho"], 1e-6)


def test_arviz_takes_the_posterior(monthly):
    posterior = lb.sample(monthly, draws=100, tune=100, chains=2)
    assert len(az.summary(posterior)) == 10
    assert posterior.prior["gamma"].shape == (2, 100)
    assert float(posterior.derived["half_life_years"].median()) > 0.5
    predicted = posterior.posterior_predictive["macro_moments"]
    below = (predicted < posterior.observed_data["macro_moments"]).mean(["chain", "draw"])
    assert 0.35 < float(below.mean()) < 0.65
    assert np.isfinite(posterior.sample_stats["energy"]).all()


def test_prior_sensitivity_finds_the_parameter_that_the_prior_holds(linear_problem):
    table = lb.prior_sensitivity(linear_problem(0), priors={"b": "Normal(mu=0, sigma=0.05)"})
    assert abs(table["shift"]["a"]) < 0.05
    assert table["shift"]["b"] > 0.5


@pytest.mark.parametrize(
    "bad", [{"draws": 0}, {"posterior": "full"}, {"learning_rate": -1}, {"seed": 1.5}]
)
def test_bad_settings_are_named(linear_problem, bad):
    with pytest.raises(lb.SettingsError, match=next(iter(bad))):
        lb.sample(linear_problem(0), **bad)
