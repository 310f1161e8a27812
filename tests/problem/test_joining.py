"""Stacking, joining and dropping moments keep every covariance."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.classical.covariance import sampling_covariance
from lrrbayes.problem.hac import automatic_bandwidth, long_run_covariance
from lrrbayes.problem.joining import join, stack

A, B = lb.Parameter("a"), lb.Parameter("b")
KNOWN = np.array([[0.04, 0.01], [0.01, 0.09]])
Y = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(300, 4)), axis=0)


def means(name, parameters, y, column=-1, **settings):
    def implied(theta):
        return theta[:, [column] * y.shape[1]]

    names = [f"{name} {i}" for i in range(y.shape[1])]
    return lb.Step(name, parameters, names, y.mean(0), implied, y, **settings)


def modelled(**settings):
    return means(
        "slow", [A], Y[:, :2], covariance="model", model_covariance=lambda _: KNOWN, **settings
    )


def test_a_step_can_be_rebuilt_from_its_four_groups_of_keywords():
    step = modelled(floor=np.ones(2))
    groups = (step.match, step.uncertainty, step.weights, step.hints)
    owned = [key for group in groups for key in vars(group)]
    assert sorted(owned) == sorted(f.name for f in fields(lb.Step)[2:])
    assert lb.Step.of("again", [A], *groups).floor.tolist() == [1, 1]


@pytest.mark.parametrize("combine", ["stack", "join"])
def test_each_block_keeps_its_covariance_through_drops(combine):
    fast = means("fast", [A if combine == "stack" else B], Y[:, 2:], bandwidth=3)
    step = (stack if combine == "stack" else join)([modelled(), fast])
    theta = np.zeros(len(step.parameters))
    kernel = long_run_covariance(Y[:, 2:], bandwidth=3) / 300
    whole = sampling_covariance(step, theta)
    np.testing.assert_allclose(whole[:2, :2], KNOWN)
    np.testing.assert_allclose(whole[2:, 2:], kernel)
    assert whole[2:, :2].all() and np.linalg.eigvalsh(whole)[0] > 0
    fewer = sampling_covariance(step.without(["slow 0", "fast 1"]), theta)
    np.testing.assert_allclose(np.diag(fewer), [KNOWN[1, 1], kernel[0, 0]])
    alone = sampling_covariance(step.without(["slow 0", "slow 1"]), theta)
    np.testing.assert_allclose(alone, kernel)


def test_options_reach_the_kernel_block_of_a_later_stacked_step():
    slow = replace(modelled(model_only=True), parameters=[B], guesses=lambda a: a + 1)
    steps = [means("first", [A], Y[:, :1]), stack([slow, means("fast", [B], Y[:, 2:])])]
    problem = lb.Problem(pd.DataFrame(Y), lambda _: steps)
    errors = lb.estimate(problem, bandwidth=0).steps["slow"].moments["std_error"]
    np.testing.assert_allclose(errors, [0.2, 0.3, *Y[:, 2:].std(0) / 300**0.5])
    assert problem.steps[1].guesses(np.array([2.0])).tolist() == [[3.0]]


def test_a_block_without_contributions_is_independent_of_the_rest():
    step = stack([replace(modelled(), contributions=None), means("fast", [A], Y[:, 2:])])
    assert not sampling_covariance(step, np.zeros(1))[2:, :2].any()


@pytest.mark.parametrize("rows", [400, 40])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_independent_step_leaves_the_others_linked(rows, sign):
    rng = np.random.default_rng(1)
    y, z = rng.normal(size=(400, 1)), rng.normal(size=(rows, 1))
    w = y + 0.3 * rng.normal(size=(400, 1))
    last = replace(
        means("last", [lb.Parameter("c")], w), implied=lambda t: t[:, 2:] + sign * t[:, :1]
    )
    steps = [means("first", [A], y), means("other", [B], z, independent=True), last]
    estimate = lb.estimate(lb.Problem(pd.DataFrame(y), lambda _: steps), covariance="iid")
    assert estimate.std_errors["c"] == pytest.approx((w - sign * y).std() / 20, rel=0.02)
    assert estimate.cov.loc["a", "b"] == 0
    assert np.linalg.eigvalsh(estimate.cov)[0] > 0


def test_the_later_of_fixed_and_free_holds(linear_problem):
    held = linear_problem(0).with_options(fixed={"a": 1, "b": 0})
    freed = held.with_options(free="a")
    assert [p.fixed for p in freed.parameters] == [None, 0]
    assert [p.fixed for p in freed.with_options(fixed={"a": 2}).parameters] == [2, 0]


def test_one_more_moment_never_changes_the_bandwidth_much():
    x = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(1000, 120)), axis=0)
    lags = np.array([automatic_bandwidth(x[:, :m] - x[:, :m].mean(0)) for m in range(10, 121)])
    assert np.abs(np.diff(np.log(lags))).max() < 0.1
    assert lags[30] > 40 > 5 > lags[-1]
