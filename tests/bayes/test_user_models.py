"""`lb.pymc_model` under PyMC's own tools."""

import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.target import Target
from lrrbayes.classical.solve import solve

pytestmark = [pytest.mark.filterwarnings("ignore:The effect of Potentials"), pytest.mark.slow]
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def preferences():
    with warnings.catch_warnings(action="ignore"):
        return lb.pymc_model(lb.datasets.us_quarterly(), step="preferences")


@pytest.fixture(scope="module")
def target():
    macro, second = criteria(solve(lb.make_problem(lb.datasets.us_quarterly())), SamplerSettings())
    return Target([second], second.solved.optimum.theta[: macro.width])


def test_the_density_is_the_priors_and_potential_with_the_transforms_jacobian(preferences, target):
    model = preferences
    variables = model.replace_rvs_by_values([model[p.name] for p in target.parameters])
    outputs = [*variables, model.logp(), model.dlogp()]
    function = pytensor.function(model.value_vars, outputs, on_unused_input="ignore")
    for v in np.random.default_rng(0).normal(size=(3, 3)):
        *x, value, gradient = function(*v)
        up, down = (
            np.array([function(*(v + h))[:4] for h in k * np.eye(3)]) for k in (1e-5, -1e-5)
        )
        slopes = (up - down) / 2e-5
        prior = sum(
            p.prior.distribution.logpdf(y) for p, y in zip(target.parameters, x, strict=True)
        )
        potential = target.log_density(np.array([x]))[0]
        assert value == pytest.approx(
            prior + potential + np.linalg.slogdet(slopes[:, :3])[1], abs=1e-3
        )
        np.testing.assert_allclose(gradient, slopes[:, 3], atol=1e-3)


def test_nuts_does_not_diverge_on_the_us_preferences(preferences, target):
    trace = pm.sample(300, tune=200, chains=1, model=preferences, nuts_sampler="pymc", **QUIET)
    assert trace.sample_stats["diverging"].mean() <= 0.02
    rng = np.random.default_rng(0)
    prior = np.column_stack([p.from_score(rng.normal(size=300_000)) for p in target.parameters])
    # One mode has psi near a half, and the other above three. A chain keeps to its own.
    same_mode = (prior[:, 2] > 1) == (float(trace.posterior["psi"].median()) > 1)
    levels = np.where(same_mode, target.log_density(prior), -np.inf)
    for p, logs in zip(target.parameters, np.log(prior.T), strict=True):
        drawn = np.log(np.ravel(trace.posterior[p.name]))
        assert (
            abs(drawn.mean() - np.average(logs, weights=np.exp(levels - levels.max())))
            < drawn.std() / 2
        )


def test_a_spawned_worker_can_evaluate_the_model(preferences):
    code = "import pickle, sys; logp, point = pickle.load(sys.stdin.buffer); print(logp(point))"
    point = preferences.initial_point()
    sent = cloudpickle.dumps((preferences.compile_logp(), point))
    done = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True)
    assert float(done.stdout) == pytest.approx(preferences.compile_logp()(point)), done.stderr


def test_separate_modes_are_warned_of():
    y = np.random.default_rng(0).normal(4, 1, (400, 1))
    a = lb.Parameter("a", prior=lb.Prior("Normal", mu=0, sigma=2))
    step = lb.Step("square", [a], ["y"], y.mean(0), np.square, y, analytic=True)
    with pytest.warns(UserWarning, match="separate modes in a"):
        lb.pymc_model(lb.Problem(y, lambda _: [step]))


def test_numba_compiles_the_model_without_a_warning(linear_problem):
    model = lb.pymc_model(linear_problem(0))
    point = model.initial_point()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Numba will use object mode")
        gradient = model.compile_dlogp(mode="NUMBA")(point)
    np.testing.assert_allclose(gradient, model.compile_dlogp()(point))


def test_bounds_hold_in_prior_draws_smc_and_the_mode(linear_problem):
    problem = linear_problem(0)
    mean, sd = problem.data["y1"].mean(), problem.data["y1"].std() / 200**0.5
    model = lb.pymc_model(problem, bounds={"a": (mean - sd, 3)}, misfit="none").copy()
    prior = np.ravel(pm.sample_prior_predictive(500, model=model, random_seed=1).prior["a"])
    assert stats.kstest(prior, stats.truncnorm((mean - sd) / 2, 1.5, scale=2).cdf).pvalue > 0.01
    draws = pm.sample_smc(300, model=model, chains=1, cores=1, **QUIET).posterior["a"]
    exact = stats.truncnorm(-1, 30, mean, sd)
    np.testing.assert_allclose(
        [draws.mean(), draws.std()], [exact.mean(), exact.std()], atol=sd / 6
    )
    assert pm.find_MAP(model=model, progressbar=False)["a"] == pytest.approx(mean, abs=sd / 10)


def test_a_parameter_can_be_held(preferences):
    held = pm.do(preferences, {"psi": 1.5})
    assert {v.name for v in held.free_RVs} == {"delta", "gamma"}
    assert np.isfinite(held.compile_logp()(held.initial_point()))


def test_moments_that_jump_are_sampled_without_a_gradient():
    y = np.random.default_rng(0).normal(size=400)
    problem = lb.Problem.from_moments(lambda p, f: 0.5 - (y < p["m"]), y, "m", covariance="iid")
    model = lb.pymc_model(problem, misfit="none")
    trace = pm.sample(200, tune=50, chains=1, model=model, **QUIET)
    assert "diverging" not in trace.sample_stats
    assert float(trace.posterior["m"].std()) == pytest.approx(np.sqrt(np.pi / 800), rel=0.3)
    with pytest.raises(lb.SettingsError, match="NUTS needs smooth"):
        lb.sample(problem, sampler="nuts")
