import json
import pickle

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.problem.coordinates import Coordinates


def test_coordinates_invert_and_have_the_stated_slopes():
    bounds = [(-np.inf, np.inf), (2, np.inf), (-np.inf, -1), (-3, 5)]
    parameters = [lb.Parameter(f"p{i}", *span) for i, span in enumerate(bounds)]
    space = Coordinates([*parameters, lb.Parameter("held", fixed=7.0)])
    u = np.random.default_rng(0).normal(size=(50, 4))
    theta = space.to_theta(u)
    assert (theta[:, :4] > space.lower).all() and (theta[:, :4] < space.upper).all()
    np.testing.assert_allclose(space.to_u(theta), u, atol=1e-9)
    slopes = (space.to_theta(u + 1e-6) - space.to_theta(u - 1e-6)) / 2e-6
    np.testing.assert_allclose(space.slopes(theta), slopes[:, :4], rtol=1e-6)


def test_scores_follow_the_truncated_prior():
    p = lb.Parameter("x", 1, 3, lb.Prior("Gamma", alpha=2, beta=1))
    z = np.linspace(-5, 5, 11)
    law = p.prior.distribution
    assert (law.cdf(p.from_score(z[5])) - law.cdf(1)) / (law.cdf(3) - law.cdf(1)) == pytest.approx(
        0.5
    )
    np.testing.assert_allclose(p.to_score(p.from_score(z)), z, atol=1e-6)


def test_a_prior_reads_its_own_text():
    prior = lb.Prior.between(0.5, 100)
    assert lb.Prior.parse(repr(prior)) == prior
    np.testing.assert_allclose(prior.distribution.ppf([0.025, 0.975]), [0.5, 100])


def test_fixing_a_parameter_shows_it_without_error(linear_problem):
    problem = linear_problem(0)
    estimate = lb.estimate(problem, fixed={"a": 1}, drop="y3")
    assert estimate.params.to_dict() == {"a": 1, "b": pytest.approx(problem.data["y2"].mean() - 1)}
    assert estimate.std_errors["a"] == 0
    assert estimate.steps["first"].j_df == 1


def test_a_built_in_problem_and_its_estimate_pickle(monthly):
    estimate = lb.estimate(monthly, fixed={"psi": 1.5})
    again = lb.estimate(pickle.loads(pickle.dumps(estimate)).problem)
    assert again.params.equals(estimate.params)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fixed": {"c": 1}}, "unknown parameter 'c'"),
        ({"fixed": {"a": "one"}}, "a number"),
        ({"bounds": {"a": (2, 1)}}, "no room"),
        ({"bounds": {"b": (50, 60)}}, "no mass"),
        ({"bounds": {"a": (0, 1)}, "start": {"a": 2}}, "outside"),
        ({"drop": ["y4"]}, "unknown moment"),
        ({"weighting": {"third": "identity"}}, "unknown step"),
        ({"weighting": {"second": np.eye(3)}}, "2 moments"),
        ({"weighting": {"second": [[1, 2], [2, 1]]}}, "positive semidefinite"),
        ({"prewhiten": "no"}, "true or false"),
        ({"covariance": "model"}, "no model-implied covariance"),
        ({"priors": {"a": "Normal(0)"}}, "takes exactly: mu, sigma"),
        ({"priors": {"a": "__import__('os').getcwd()"}}, "cannot read the prior"),
        ({"priors": {"a": "Normal(mu=0, sigma=-1)"}}, "positive"),
    ],
)
def test_bad_options_are_named(linear_problem, options, words):
    with pytest.raises(lb.SettingsError, match=words):
        lb.estimate(linear_problem(0), **options)


def test_a_moment_function_that_returns_means_is_refused(linear_problem):
    frame = linear_problem(0).data
    problem = lb.Problem.from_moments(lambda p, f: f.mean().to_numpy() - p["a"], frame, ["a"])
    with pytest.raises(lb.SettingsError, match="one row a period"):
        lb.estimate(problem)


def test_labelled_weights_follow_their_labels_through_drops_and_saving(monthly):
    names = lb.make_problem(monthly).steps[1].moments
    weights = pd.Series([1e6, 1e4, 1e7, 1e6, 10, 100], names)
    first = lb.estimate(monthly, weighting={"preferences": weights}, drop=["sd zm"])
    for same in (weights[::-1], weights.to_numpy(), np.diag(weights[:5])):
        again = lb.estimate(monthly, weighting={"preferences": same}, drop=["sd zm"])
        np.testing.assert_allclose(again.params, first.params)
    rebuilt = lb.estimate(monthly, **json.loads(json.dumps(first.settings["options"])))
    assert rebuilt.params.equals(first.params)


def test_leave_one_out_keeps_given_weights(linear_problem):
    found = lb.estimate(linear_problem(0), weighting={"second": [1, 4]}).identification()
    assert found.leave_one_out["b"][["y2", "y3"]].notna().all()


def test_options_that_do_nothing_are_reported(monthly):
    estimate = lb.estimate(monthly, covariance="parzen", priors={"nu": "Beta(alpha=9, beta=1)"})
    assert [step.covariance for step in estimate.steps.values()] == ["model", "parzen"]
    assert "keeps its model-implied covariance" in estimate.warnings[0]
    assert "free=['nu']" in estimate.warnings[1]
    with pytest.raises(lb.SettingsError, match="understate"):
        lb.estimate(monthly, covariance={"macro": "bartlett"})


def test_a_lag_left_in_the_moments_is_named(linear_problem):
    problem = lb.Problem.from_moments(
        lambda p, f: (f - p["mu"]).assign(lagged=f["y1"].shift()), linear_problem(0).data, "mu"
    )
    with pytest.raises(lb.DataError, match="'lagged' is missing in row 1"):
        lb.estimate(problem)
