"""The potential in which each moment may be missed, and what the posterior then says."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lrrbayes as lb
from lrrbayes.bayes import potential
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.pointwise import describe_misses
from lrrbayes.bayes.potential import MISS_CHANCE, MISS_SCALE, NO_RECORD, Law
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.problem.derivatives import complex_step, differences


def random_law(size, seed=0):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(size, size + 1)) * np.exp(rng.normal(size=(size, 1)))
    covariance = factor @ factor.T
    return covariance, Law.with_misses(covariance, np.empty((size, 0)), np.ones(size))


def log_density(law, errors):
    errors = np.array(errors, ndmin=2, order="C")
    found = potential.log_density(errors, errors, np.empty(0), law, NO_RECORD)
    return found + law.log_constant.sum()


def test_the_density_integrates_to_one():
    covariance, law = random_law(3)
    proposal = stats.multivariate_t(shape=9 * np.diag(np.diag(covariance)), df=1, seed=1)
    near = stats.multivariate_t(shape=covariance, df=1, seed=2)
    points = np.vstack([proposal.rvs(200_000), near.rvs(200_000)])
    weights = np.exp(log_density(law, points)) / (proposal.pdf(points) + near.pdf(points)) * 2
    assert weights.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("missed", [[0], [3], [1, 4], [5, 2, 0]])
def test_missed_moments_leave_the_others_their_own_normal_law(missed):
    covariance, law = random_law(6)
    kept = np.setdiff1d(np.arange(6), missed)
    others = stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)], seed=1)
    errors = np.tile(1e4 * np.sqrt(np.diag(covariance)), (50, 1))
    errors[:, kept] = 0.4 * others.rvs(50)
    gaps = log_density(law, errors) - others.logpdf(errors[:, kept])
    assert np.ptp(gaps) < 0.05
    each = np.log(
        MISS_CHANCE * stats.cauchy(scale=MISS_SCALE).pdf(1e4) / np.diag(covariance) ** 0.5
    )
    assert gaps.mean() == pytest.approx(each[missed].sum() + len(kept) * np.log(0.95), abs=0.1)


def test_the_order_of_the_moments_does_not_matter():
    covariance, law = random_law(6)
    rng = np.random.default_rng(1)
    errors, order = 3 * rng.multivariate_normal(np.zeros(6), covariance, 30), rng.permutation(6)
    shuffled = Law.with_misses(covariance[np.ix_(order, order)], np.empty((6, 0)), np.ones(6))
    np.testing.assert_allclose(log_density(shuffled, errors[:, order]), log_density(law, errors))


def test_the_gradient_is_exact_while_moments_are_being_discarded():
    covariance, law = random_law(6)
    errors = 3 * np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, 30)
    arguments = (lambda rows: log_density(law, rows)[:, None], errors, np.arange(6))
    np.testing.assert_allclose(complex_step(*arguments), differences(*arguments, 1e-6), 1e-4, 1e-6)


def common_mean(shift, columns=6):
    """Correlated measurements of one mean, the third of them off by `shift` standard errors."""
    rng = np.random.default_rng(0)
    y = 0.6**0.5 * rng.normal(size=(400, 1)) + 0.4**0.5 * rng.normal(size=(400, columns))
    # The sample means are off by ordinary amounts, whatever the generator gave.
    y += 1 - y.mean(axis=0) + np.array([0.5, -0.9, 0, 0.7, -0.5, 0.2])[:columns] / 20
    y[:, 2 % columns] += shift / 20
    mean = lb.Parameter("m", prior=lb.Prior("Normal", mu=0, sigma=10))

    def build(frame):
        y, names = frame.to_numpy(), [f"y{i}" for i in frame]
        settings = {"bandwidth": 0, "analytic": True}
        return [
            lb.Step("only", [mean], names, y.mean(0), lambda t: t.repeat(columns, 1), y, **settings)
        ]

    return lb.Problem(pd.DataFrame(y), build)


def sampled(problem, **settings):
    settings = {
        "sampler": "smc",
        "tune": 50,
        "seed": 1,
        "bootstrap": 0,
        "checks": False,
        **settings,
    }
    fit = lb.fit(problem, **settings)
    return fit, np.ravel(fit.posterior.posterior["m"])


@pytest.mark.parametrize("columns", [1, 6])
def test_when_the_model_fits_it_is_nearly_the_quadratic_potential(columns):
    problem = common_mean(0, columns)
    (fit, draws), estimate = sampled(problem), lb.estimate(problem)
    assert draws.mean() == pytest.approx(estimate.params["m"], abs=0.1 * draws.std())
    assert draws.std() == pytest.approx(estimate.std_errors["m"], rel=0.06)
    assert not any("misses" in text for text in fit.warnings)


def test_a_spoiled_moment_is_named_and_the_rest_keep_their_information():
    problem = common_mean(10)
    (fit, draws), without = sampled(problem), lb.estimate(problem, drop=["y2"])
    assert draws.mean() == pytest.approx(without.params["m"], abs=0.2 * draws.std())
    assert draws.std() == pytest.approx(without.std_errors["m"], rel=0.06)
    table = fit.missed_moments()
    assert table.index[0] == ("only", "y2") and table["probability"].iloc[0] > 0.99
    assert table["median"].iloc[0] == pytest.approx(10, abs=2)
    assert table["probability"].iloc[1] < 0.1
    assert any("probably misses 'y2'" in text and "feedback" not in text for text in fit.warnings)
    assert sampled(problem, misfit="step")[1].std() > 5 * draws.std()


def test_a_spoiled_financial_moment_is_named_and_gamma_keeps_its_interval():
    problem = lb.make_problem(lb.simulate(290, frequency="quarterly", seed=1))
    first, second = problem.steps
    errors = lb.estimate(problem).steps["preferences"].moments["std_error"]
    shift = 10 * errors.where(errors.index == "mean (Rm-Rf)^2", 0).to_numpy()
    steps = [first, replace(second, observed=second.observed + shift)]
    before, after = (
        lb.sample(one, sampler="smc", draws=400, tune=50, chains=1, seed=1).posterior
        for one in (problem, replace(problem, build=lambda _: steps))
    )
    assert "misses" not in before.attrs["warnings"]
    [warning] = [text for text in json.loads(after.attrs["warnings"]) if "misses" in text]
    assert [name for name in second.moments if repr(name) in warning] == ["mean (Rm-Rf)^2"]
    assert "feedback=1" in warning
    unspoiled, (low, high) = (np.quantile(one["gamma"], [0.05, 0.95]) for one in (before, after))
    assert low < 10 < high and high - low < 1.5 * np.ptp(unspoiled)


def test_a_false_j_from_a_failed_search_does_not_widen():
    """The moments match only in a narrow well, with a far shallower one around the start."""

    def implied(theta):
        wells = np.exp(-((theta - 2) ** 2) / 0.02) + 0.2 * np.exp(-((theta + 1) ** 2))
        return np.hstack([wells, wells**2])

    def build(frame):
        m = lb.Parameter("m", prior=lb.Prior("Normal", mu=0, sigma=1.5), start=-1)
        y = frame.to_numpy()
        return [lb.Step("only", [m], ["a", "b"], y.mean(0), implied, y, bandwidth=0)]

    y = np.random.default_rng(0).normal([0.8, 0.64], 1, (400, 2))
    problem = lb.Problem(pd.DataFrame(y), build).with_options(starts=0)
    fit, draws = sampled(problem, misfit="step")
    assert fit.estimate.steps["only"].criterion > 100
    assert fit.sampler_settings["misfit"]["only"] < 3
    assert np.abs(draws - 2).max() < 0.2


def test_the_released_switch_keeps_its_meaning(linear_problem):
    assert [SamplerSettings(widen_for_misfit=x).misfit for x in (None, True, False)] == [
        *("moment", "step", "none")
    ]
    with pytest.raises(lb.SettingsError, match="contradicts"):
        SamplerSettings(widen_for_misfit=False, misfit="moment")
    posterior = lb.sample(linear_problem(0), sampler="smc", draws=20, tune=50, chains=1)
    assert json.loads(posterior.posterior.attrs["settings"])["misfit_rule"] == "moment"


@pytest.mark.parametrize(
    "text",
    [
        *("Uniform(lower=0, upper=1)", "Exponential(lam=2)", "InverseGamma(alpha=3, beta=2)"),
        *("Beta(alpha=2, beta=2)", "Gamma(alpha=2, beta=1)", "LogNormal(mu=1, sigma=0.5)"),
    ],
)
def test_a_widened_prior_has_twice_the_normal_scores(text):
    prior, z = lb.Prior.parse(text), np.linspace(-2, 2, 9)
    wider = lb.Parameter("x", prior=lb.Prior.parse(repr(prior.widened(2))))
    x = wider.from_score(z)
    np.testing.assert_allclose(stats.norm.ppf(prior.distribution.cdf(x)), 2 * z, atol=1e-7)
    slopes = (wider.from_score(z + 1e-5) - wider.from_score(z - 1e-5)) / 2e-5
    np.testing.assert_allclose(np.exp(wider.log_prior(x)), stats.norm.pdf(z) / slopes, rtol=1e-4)


def test_an_imprecise_first_step_does_not_make_a_later_steps_moments_look_missed():
    """Step two's moments are precise, and each moves with `a`, which step one hardly knows."""
    loads = np.array([[1.0, -1.0, 2.0, 0.5], [1.0, 1.0, 1.0, 1.0]])
    rng, iid = np.random.default_rng(0), {"analytic": True, "covariance": "iid"}
    x, y = rng.normal(size=(200, 1)), rng.normal(scale=0.02, size=(200, 4))
    a, b = (lb.Parameter(name, prior=lb.Prior("Normal", mu=0, sigma=1)) for name in "ab")

    def chances(gap, **settings):
        later = {"weighting": "efficient", **iid}
        steps = [
            lb.Step("one", [a], ["x"], x.mean(0), lambda t: t[:, :1], x, **iid),
            lb.Step("two", [b], [*"pqrs"], y.mean(0) + gap, lambda t: t @ loads, y, **later),
        ]
        solved = solve(lb.Problem(None, lambda _: steps))
        law = criteria(solved, SamplerSettings(**settings))[1].law
        return "".join(sorted("pqrs"[i] for i in law.moment[(law.chance > 0) & (law.leeway == 1)]))

    assert chances(0) == ""
    assert chances(np.array([0, 0, 0, 0.02])) == "s"
    assert chances(np.array([0.05, 0, 0, -0.02])) == "pqrs"
    assert chances(0, feedback=1) == "pqrs"


@pytest.mark.parametrize(
    ("chances", "said"),
    [
        ([0.9, 0.3, 0.1], "probably misses a, and may miss b"),
        ([0.45, 0.3, 0.3], "may miss abc"),
        ([0.45, 0.3, 0.2], ""),
    ],
)
def test_moments_that_share_a_miss_between_them_are_named(chances, said):
    # Another step's doubt neither adds to these, nor is named with them.
    index = pd.MultiIndex.from_arrays([list("1112"), list("abcd")], names=["step", "moment"])
    table = pd.DataFrame({"probability": [*chances, 0.4]}, index)
    assert describe_misses(table, lambda rows: "".join(name for _, name in rows.index)) == said


def test_in_a_long_sample_a_true_model_has_about_the_sandwichs_intervals():
    data = lb.simulate(30_000, seed=3, pd_basis="period")
    draws = lb.sample(data, draws=400, chains=1, tune=100).posterior
    ends = lb.estimate(data).interval(0.9)
    for name in ("delta", "gamma", "psi"):
        width = np.ptp(np.quantile(draws[name], [0.05, 0.95]))
        assert width == pytest.approx(np.ptp(ends.loc[name]), rel=0.25)
