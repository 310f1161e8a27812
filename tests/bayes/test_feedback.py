"""Feedback and its path, against normal algebra."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import lrrbayes as lb

LOADS, PRIOR_MEAN, PRIOR = (
    np.array([[1, 0], [1, 1], [2, -1]]),
    np.array([0, 0.5]),
    np.diag([4, 0.04]),
)
EXACT = {"misfit": "none", "seed": 1, "tune": 100}


def moments(problem):
    return problem.data.mean().to_numpy(), problem.data.cov(ddof=0).to_numpy() / len(problem.data)


def known(problem, feedback):
    """The mean and covariance of (a, b): `a` under a power of step two, then `b` in full."""
    y, S = moments(problem)
    first = np.diag([1 / S[0, 0], 0, 0])

    def normal(power):
        W = first + power * (np.linalg.inv(S) - first)
        precision = np.linalg.inv(PRIOR) + LOADS.T @ W @ LOADS
        return precision, np.linalg.solve(PRIOR, PRIOR_MEAN) + LOADS.T @ W @ y

    (tempered, pull), (full, full_pull) = normal(feedback), normal(1)
    a, var_a = np.linalg.solve(tempered, pull)[0], np.linalg.inv(tempered)[0, 0]
    slope = -full[0, 1] / full[1, 1]
    covariance = var_a * np.outer([1, slope], [1, slope]) + np.diag([0, 1 / full[1, 1]])
    return np.array([a, full_pull[1] / full[1, 1] + slope * a]), covariance


@pytest.mark.slow
@pytest.mark.parametrize(("feedback", "sampler"), [(0.2, "auto"), (0.2, "nuts"), (1, "auto")])
def test_known_answer(linear_problem, feedback, sampler):
    problem = linear_problem(0, gap=0.5)
    posterior = lb.sample(problem, feedback=feedback, sampler=sampler, **EXACT).posterior
    mean, covariance = known(problem, feedback)
    draws = np.column_stack([np.ravel(posterior[name]) for name in "ab"])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.09)
    np.testing.assert_allclose(np.cov(white), np.eye(2), atol=0.14)
    assert abs(mean[0] - known(problem, 0)[0][0]) > 0.5 * covariance[0, 0] ** 0.5


@pytest.mark.slow
def test_the_path_and_its_conflict(linear_problem, tmp_path):
    problem = linear_problem(0, gap=0.5)
    path = lb.feedback_path(problem, feedbacks=[1, 0.2], draws=1000, **EXACT)
    cut, cut_covariance = known(problem, 0)
    for feedback in (0, 0.2, 1):
        mean, covariance = known(problem, feedback)
        ends = mean[:, None] + np.outer(np.sqrt(np.diag(covariance)), [0, -1.645, 1.645])
        np.testing.assert_allclose(path.intervals.loc[feedback], ends, atol=0.01)
        conflict = abs(mean[0] - cut[0]) / cut_covariance[0, 0] ** 0.5
        assert path.conflict.loc[feedback, "conflict"] == pytest.approx(conflict, abs=0.12)
    assert len(path.plot()) == 2 and r"\toprule" in path.to_latex() and not path.warnings


@pytest.mark.slow
def test_a_fit_keeps_its_path(linear_problem, tmp_path):
    settings = {"bootstrap": 0, "checks": False, "draws": 100, "chains": 2, "sampler": "smc"}
    fit = lb.fit(linear_problem(0), feedback_path=True, **settings, **EXACT)
    fit.save(tmp_path)
    for saved, loaded in zip(fit.exhibits, lb.load(tmp_path).exhibits, strict=True):
        assert saved.table.equals(loaded.table)
    page = (tmp_path / "report.html").read_text()
    assert "From the cut to the joint posterior" in page and "could not be drawn" not in page


@pytest.mark.slow
def test_arviz_finds_the_log_likelihood_and_log_prior(linear_problem):
    problem = linear_problem(0, gap=0.5)
    posterior = lb.sample(problem, feedback=1, sampler="smc", correlated_steps=False, **EXACT)
    y, S = moments(problem)
    theta = np.array([posterior.posterior[name][0, 0] for name in "ab"])
    terms = posterior["log_likelihood"]["second_moments"][0, 0]
    assert float(terms.sum()) == pytest.approx(
        stats.multivariate_normal(y[1:], S[1:, 1:]).logpdf((LOADS @ theta)[1:])
    )
    assert float(posterior["log_prior"]["b"][0, 0]) == pytest.approx(
        stats.norm(0.5, 0.2).logpdf(theta[1])
    )
    older = az.__version__.startswith("0")
    sensitivity = az.psens(posterior, component="prior") if older else az.psense(posterior)
    assert float(sensitivity["b"]) > 3 * float(sensitivity["a"]) > 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: lb.sample(p, feedback=1.5), "from 0 to 1"),
        (lambda p: lb.sample(p, feedback=0.5, posterior="joint"), "give feedback alone"),
        (lambda p: lb.feedback_path(p, feedbacks=0.5), "must be a list"),
        (lambda p: lb.feedback_path(p, fixed={"b": 1}), "two steps with free parameters"),
    ],
)
def test_bad_requests(linear_problem, call, words):
    with pytest.raises(lb.SettingsError, match=words):
        call(linear_problem(0))
