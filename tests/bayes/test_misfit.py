"""Variance inflation, the points at which covariances are measured, and the missed moments."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import lrrbayes as lb
from lrrbayes.bayes import potential
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.pointwise import describe_misses
from lrrbayes.bayes.potential import ErrorLaw
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.classical.solve import solve
from lrrbayes.problem.derivatives import complex_step, differences

FACTOR = stats.expon(scale=0.5)


def random_covariance(size):
    """With unequal scales, and nearly singular."""
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(size, size + 1)) * np.exp(rng.normal(size=(size, 1)))
    return factor @ factor.T


def log_density(covariance, errors):
    law = ErrorLaw.inflated(covariance, np.sqrt(np.diag(covariance)))
    errors = np.array(errors, ndmin=2, order="C")
    found = potential.evaluate(errors, errors, np.empty(0), law)[0]
    return found + len(covariance) * law.log_constant


def missed_moment_warnings(warnings):
    return [text for text in warnings if "misses" in text or "may miss" in text]


@pytest.mark.parametrize("error", [0.0, -1.0, 3.0, 10.0, 60.0])
def test_one_moment_has_the_stated_density_and_chance_of_a_miss(error):
    def mass(least):
        def integrand(g):
            return FACTOR.pdf(g) * stats.norm.pdf(2 * error, scale=2 * np.hypot(1, g))

        return integrate.quad(integrand, least, 40, epsabs=0)[0]

    covariance, errors = np.array([[4.0]]), np.array([[2 * error]])
    assert log_density(covariance, errors)[0] == pytest.approx(np.log(mass(0)), abs=0.02)
    missed = potential.by_moment(errors, ErrorLaw.inflated(covariance, np.array([2.0])))[1]
    assert missed[0, 0] == pytest.approx(mass(FACTOR.isf(0.05)) / mass(0), abs=0.02)


@pytest.mark.parametrize("missed", [[], [3], [1, 4]])
def test_correlated_moments_have_nearly_the_stated_density(missed):
    """The reference draws the factors, with a missed moment's from a law that suits it."""
    covariance, rng = random_covariance(6), np.random.default_rng(1)
    deviations = np.sqrt(np.diag(covariance))
    errors = rng.multivariate_normal(np.zeros(6), covariance + np.diag(deviations**2) / 2, 40)
    errors[:, missed] += 10 * deviations[missed]
    factors, large = FACTOR.rvs((20_000, 6), rng), stats.gamma(8, scale=0.5)
    factors[:, missed] = large.rvs((len(factors), len(missed)), rng)
    weights = (FACTOR.pdf(factors[:, missed]) / large.pdf(factors[:, missed])).prod(axis=1)
    roots = np.linalg.cholesky(covariance + (factors * deviations)[:, :, None] ** 2 * np.eye(6))
    normal = np.exp(-((np.linalg.inv(roots) @ errors.T) ** 2).sum(axis=1) / 2) / (2 * np.pi) ** 3
    expected = np.log(weights / np.linalg.det(roots) @ normal / len(factors))
    gaps = log_density(covariance, errors) - expected
    assert np.sqrt(np.mean(gaps**2)) < 0.3 < expected.std() / 5


def test_the_order_of_the_moments_does_not_matter():
    covariance, rng = random_covariance(6), np.random.default_rng(1)
    errors, order = 5 * rng.multivariate_normal(np.zeros(6), covariance, 30), rng.permutation(6)
    shuffled = log_density(covariance[np.ix_(order, order)], errors[:, order])
    np.testing.assert_allclose(shuffled, log_density(covariance, errors), rtol=1e-10)


def test_the_density_falls_without_a_jump_as_an_error_grows():
    covariance = random_covariance(6)
    errors = np.zeros((30_001, 6))
    errors[:, 2] = np.linspace(0, 30, len(errors)) * covariance[2, 2] ** 0.5
    slopes = np.diff(log_density(covariance, errors)) / 0.001
    assert slopes.min() > -6 and slopes.max() < 0.05
    assert slopes[-1] == pytest.approx(-((4 / 30) ** (1 / 3)), rel=0.1)


def test_the_complex_step_gives_the_gradient():
    covariance = random_covariance(6)
    errors = 3 * np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, 30)
    arguments = (lambda rows: log_density(covariance, rows)[:, None], errors, np.arange(6))
    np.testing.assert_allclose(complex_step(*arguments), differences(*arguments, 1e-7), 1e-4, 1e-5)


def test_a_moment_that_is_never_inflated_stays_normal():
    law = ErrorLaw.inflated(np.diag([1.0, 4.0]), np.array([1.0, 0.0]))
    errors = np.array([[1.0, 0.0], [1.0, 3.0], [1.0, -40.0]])
    found = potential.evaluate(errors, errors, np.empty(0), law)[0]
    np.testing.assert_allclose(found - found[0], -(errors[:, 1] ** 2) / 8, rtol=2e-3)


def test_a_moment_given_twice_is_no_obstacle():
    found = log_density(np.ones((2, 2)), [[0.0, 0.0], [1.0, 1.0], [1.0, -1.0]])
    assert np.isfinite(found).all() and found[0] > found[1] > found[2]


def two_modes(tilt):
    """`b` is 1 or -1, as the last moment's `tilt` decides; only at 1 does `a` move the second."""
    rng, iid = np.random.default_rng(0), {"analytic": True, "covariance": "iid"}
    x, y = rng.normal(size=(200, 1)), rng.normal(size=(200, 3))
    a, b = (lb.Parameter(name, prior=lb.Prior("Normal", mu=0, sigma=1)) for name in "ab")

    def implied(theta):
        a, b = theta.T
        return np.column_stack([b**2, 5 * a * (1 + b), b / 10])

    steps = [
        lb.Step("one", [a], ["x"], np.zeros(1), lambda t: t[:, :1], x, **iid),
        lb.Step("two", [b], [*"pqr"], np.r_[1, 0, tilt], implied, y, weighting="balanced", **iid),
    ]
    return solve(lb.Problem(None, lambda _: steps))


@pytest.mark.parametrize("misfit", ["moment", "step", "none"])
def test_the_potential_does_not_jump_when_another_mode_becomes_the_highest(misfit):
    settings, theta = SamplerSettings(misfit=misfit), np.array([[0.05, 1.0]])
    made = [criteria(two_modes(tilt), settings)[1] for tilt in np.linspace(-0.03, 0.03, 13)]
    modes = [criterion.solved.optimum.theta[1] for criterion in made]
    assert modes[0] < -0.9 and modes[-1] > 0.9
    values = np.array([criterion.log_density(theta)[0] for criterion in made])
    assert np.abs(np.diff(values)).max() < 0.2 * np.ptp(values)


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


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 6])
def test_when_the_model_fits_the_posterior_is_a_little_wider_than_the_sandwich(columns):
    problem = common_mean(0, columns)
    (fit, draws), estimate = sampled(problem), lb.estimate(problem)
    assert draws.mean() == pytest.approx(estimate.params["m"], abs=0.1 * draws.std())
    assert 1 < draws.std() / estimate.std_errors["m"] < 1.3
    assert not missed_moment_warnings(fit.warnings)


@pytest.mark.slow
def test_a_spoiled_moment_is_named_and_the_rest_keep_their_information():
    problem = common_mean(10)
    (fit, draws), without = sampled(problem), lb.estimate(problem, drop=["y2"])
    assert draws.mean() == pytest.approx(without.params["m"], abs=0.25 * draws.std())
    assert draws.std() == pytest.approx(without.std_errors["m"], rel=0.15)
    table = fit.missed_moments()
    assert table.index[0] == ("only", "y2") and table["probability"].iloc[0] > 0.99
    assert table["median"].iloc[0] == pytest.approx(10, abs=2)
    assert table["probability"].iloc[1] < 0.1
    [warning] = missed_moment_warnings(fit.warnings)
    assert "probably misses 'y2'" in warning and "feedback" not in warning
    assert sampled(problem, misfit="step")[1].std() > 5 * draws.std()


@pytest.mark.slow
def test_a_spoiled_financial_moment_is_named_and_gamma_keeps_its_interval():
    problem = lb.make_problem(lb.simulate(290, frequency="quarterly", seed=1))
    first, second = problem.steps
    errors = lb.estimate(problem).steps["preferences"].moments["std_error"]
    shift = 10 * errors.where(errors.index == "sd zm", 0).to_numpy()
    steps = [first, replace(second, observed=second.observed + shift)]
    before, after = (
        lb.sample(one, sampler="smc", draws=400, tune=50, chains=1, seed=1).posterior
        for one in (problem, replace(problem, build=lambda _: steps))
    )
    assert not missed_moment_warnings(json.loads(before.attrs["warnings"]))
    [warning] = missed_moment_warnings(json.loads(after.attrs["warnings"]))
    assert [name for name in second.moments if repr(name) in warning] == ["sd zm"]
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


@pytest.mark.slow
def test_the_potential_is_continuous_in_a_cell_of_a_real_table():
    data = lb.datasets.us_annual()
    values = []
    for change in np.linspace(-0.002, 0.002, 9):
        frame = data.frame.copy()
        frame.iloc[40, frame.columns.get_loc("zm")] += change
        problem = lb.make_problem(replace(data, frame=frame), economy="valuation-risk")
        made = criteria(solve(problem), SamplerSettings())
        if not values:
            theta = made[1].solved.optimum.theta[None]
        values.append(made[1].log_density(theta)[0])
    assert np.abs(np.diff(values)).max() < 0.02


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


@pytest.mark.slow
def test_in_a_long_sample_a_true_model_has_about_the_sandwichs_intervals():
    data = lb.simulate(30_000, seed=3, pd_basis="period")
    draws = lb.sample(data, draws=400, chains=1, tune=100).posterior
    ends = lb.estimate(data).interval(0.9)
    for name in ("delta", "gamma", "psi"):
        width = np.ptp(np.quantile(draws[name], [0.05, 0.95]))
        assert 0.9 < width / np.ptp(ends.loc[name]) < 1.5


def two_correlated_steps(y, first_moments):
    """Step one has all the columns of `y` but the last, whose mean is step two's parameter."""
    a, b = (lb.Parameter(name, prior=lb.Prior("Normal", mu=0, sigma=1)) for name in "ab")

    def step(name, parameter, rows, implied):
        names = [f"{name} {i}" for i in range(rows.shape[1])]
        settings = {"analytic": True, "bandwidth": 0}
        return lb.Step(name, [parameter], names, rows.mean(0), implied, rows, **settings)

    steps = [
        step("one", a, y[:, :-1], first_moments),
        step("two", b, y[:, -1:], lambda t: t[:, 1:]),
    ]
    return lb.Problem(pd.DataFrame(y), lambda _: steps)


def test_a_moment_that_step_one_gives_up_does_not_shift_step_two():
    covariance = np.eye(5)
    covariance[4, :4] = covariance[:4, 4] = 0.35
    y = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 400)
    y -= y.mean(axis=0)
    y[:, 0] += 10 / 20
    problem = two_correlated_steps(y, lambda t: t[:, [0, 0, 0, 0]])
    posterior = lb.sample(problem, draws=800, tune=20, chains=1, sampler="smc").posterior
    assert "'one 0'" in posterior.attrs["warnings"]
    assert abs(np.median(posterior["b"])) < 0.2 / 20


def test_conditioning_on_inflated_errors_leaves_an_unrelated_parameter_its_spread():
    slopes = np.array([1, 0.3, 1.3, 0.6])
    rng = np.random.default_rng(0)
    first = rng.multivariate_normal(np.zeros(4), 0.94 + 0.06 * np.eye(4), 400)
    influence = first @ np.linalg.solve(np.cov(first.T), slopes)
    last = 0.95 * influence / influence.std() + 0.31 * rng.normal(size=400)
    problem = two_correlated_steps(np.column_stack([first, last]), lambda t: t[:, :1] * slopes)
    quick = {"draws": 800, "tune": 20, "chains": 1, "sampler": "smc"}
    spreads = [
        lb.sample(problem, correlated_steps=correlated, **quick).posterior["b"].std()
        for correlated in (True, False)
    ]
    assert float(spreads[0] / spreads[1]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("weighting", ["efficient", "identity"])
def test_mirror_image_modes_keep_the_steps_correlation(weighting):
    covariance = np.array([[1, 0, 0.9], [0, 1, 0], [0.9, 0, 1]])
    y = np.random.default_rng(0).multivariate_normal([1, 0, 0], covariance, 400)
    problem = two_correlated_steps(y, lambda t: np.column_stack([t[:, 0] ** 2, 0 * t[:, 0]]))
    problem = problem.with_options(weighting=weighting)
    assert len(criteria(solve(problem), SamplerSettings())[0].centres.steps) == 2
    quick = {"draws": 1000, "tune": 20, "chains": 1, "sampler": "smc", "misfit": "none"}
    draws = lb.sample(problem, **quick).posterior
    found = np.cov(np.ravel(draws["a"]) ** 2, np.ravel(draws["b"]))
    np.testing.assert_allclose(found, np.cov(y[:, [0, 2]].T) / 400, rtol=0.15)


def test_a_shift_evaluates_each_earlier_step_once():
    y = np.random.default_rng(0).multivariate_normal(np.zeros(6), 0.5 + 0.5 * np.eye(6), 200)
    calls = []

    def step(i):
        def implied(theta):
            calls.append(i)
            return theta[:, [i]]

        rows = y[:, [i]]
        settings = {"analytic": True, "bandwidth": 0}
        mean = lb.Parameter(f"m{i}")
        return lb.Step(f"s{i}", [mean], [f"y{i}"], rows.mean(0), implied, rows, **settings)

    made = criteria(solve(lb.Problem(None, lambda _: [*map(step, range(6))])), SamplerSettings())
    calls.clear()
    made[-1].shift(np.zeros((1, 6)))
    assert calls == [0, 1, 2, 3, 4]
