"""Profile intervals and restarts from lower minima, where the answers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lrrbayes as lb
from lrrbayes.classical import solve as solving
from lrrbayes.classical.profile_statistic import doubts_about
from lrrbayes.classical.sandwich import linearise
from lrrbayes.problem.coordinates import Coordinates

Z = stats.norm.ppf(0.95)


def normal(name, *bounds, mu=0, **settings):
    return lb.Parameter(name, *bounds, prior=lb.Prior("Normal", mu=mu, sigma=2), **settings)


def one_step(step):
    return lb.Problem(None, lambda _: [step])


@pytest.mark.parametrize("analytic", [False, True])
@pytest.mark.parametrize("weighting", ["identity", "efficient", "optimal", "balanced"])
def test_linear_moments_give_the_sandwich_interval(linear_problem, weighting, analytic):
    steps = [step.changed(analytic=analytic) for step in linear_problem(0).steps]
    estimate = lb.estimate(lb.Problem(None, lambda _: steps), weighting=weighting)
    for level in (0.68, 0.9, 0.99):
        gaps = (estimate.profile().interval(level) - estimate.interval(level)).abs()
        assert (gaps.max(axis=1) < 0.02 * estimate.std_errors).all()


def test_an_estimate_on_a_bound_has_feldman_and_cousins_statistic():
    y = np.random.default_rng(0).normal(size=400)
    y += -0.05 - y.mean()
    mean = lb.Parameter("mean", 0, prior=lb.Prior.between(0.01, 1))
    problem = lb.Problem.from_moments(
        lambda p, frame: frame - p["mean"], pd.DataFrame({"y": y}), [mean], covariance="iid"
    )
    fit = lb.fit(problem, sample=False, bootstrap=0)
    assert fit.estimate.steps["moments"].at_bounds == ["mean"]
    lower, upper = fit.compare().loc["mean", ["profile_lower", "profile_upper"]]
    assert lower == 0
    assert upper == pytest.approx(np.hypot(0.05, Z * y.std() / 20) - 0.05, rel=0.02)


def test_a_second_step_follows_the_first_beyond_its_linearisation():
    """For a ratio of two independent means the interval is Fieller's."""
    y = np.random.default_rng(1).normal([[1], [2]], [[3], [2]], (2, 100))
    (a, b), (va, vb) = y.mean(axis=1), y.var(axis=1) / 100
    how = {"analytic": True, "covariance": "iid"}
    steps = [
        lb.Step("one", [normal("a")], ["a"], [a], lambda t: t, y[0, :, None], **how),
        lb.Step(
            *("two", [normal("r")], ["b"], [b], lambda t: t[:, :1] * t[:, 1:], y[1, :, None]),
            independent=True,
            **how,
        ),
    ]
    estimate = lb.estimate(lb.Problem(None, lambda _: steps))
    exact = np.sort(np.roots([a**2 - Z**2 * va, -2 * a * b, b**2 - Z**2 * vb]))
    np.testing.assert_allclose(estimate.profile().interval().loc["r"], exact, rtol=0.03)
    assert estimate.interval()["upper"]["r"] < 0.8 * exact[1]


def test_a_likelihood_ratio_is_rescaled_when_the_density_is_wrong():
    y = np.random.default_rng(0).gamma(4, 0.25, 60)
    rate = lb.Parameter("rate", 0, prior=lb.Prior.between(0.1, 10))
    step = lb.Step.from_likelihood("fit", [rate], lambda t: np.log(t) - t * y, covariance="iid")
    scale = y.var() / y.mean() ** 2

    def excess(x):
        return 120 * (x * y.mean() - 1 - np.log(x * y.mean())) / scale - Z**2

    exact = [optimize.brentq(excess, 1 / y.mean(), end) for end in (0.1, 10)]
    found = lb.estimate(one_step(step)).profile()
    np.testing.assert_allclose(found.interval().loc["rate"], exact, rtol=0.003)
    assert not found.warnings


def test_an_unidentified_parameter_gets_its_whole_range_and_spoils_a_later_step():
    y = np.random.default_rng(0).normal(1, 1, (100, 2))
    steps = [
        lb.Step("one", [normal("a"), normal("b", -3)], "xy", y.mean(0), lambda t: t[:, [0, 0]], y),
        lb.Step("two", [normal("c")], "z", [1.0], lambda t: t[:, 1:2] + t[:, 2:], y[:, :1]),
    ]
    found = lb.estimate(lb.Problem(None, lambda _: steps)).profile()
    assert found.interval().loc["b"].tolist() == [-3, np.inf]
    assert [(w.kind, w.step) for w in found.warnings] == [("profile on bound", "two")]


def two_minima(start, **options):
    y = np.random.default_rng(0).normal([4, 2], [1, 20], (400, 2))
    a = lb.Parameter("a", prior=lb.Prior("Normal", mu=0, sigma=8 / 3), start=start)

    def build(_):
        first = lb.Step("one", [a], "xy", y.mean(0), lambda t: np.c_[t**2, t], y)
        return first, lb.Step("two", [normal("b")], "z", [0], lambda t: t @ [[1], [-1]], y[:, :1])

    return lb.Problem(None, build).with_options(starts=0, **options)


@pytest.mark.parametrize("weighting", ["efficient", "iterated", "identity"])
def test_a_fit_moves_to_the_lower_minimum_that_a_profile_finds(weighting):
    trapped, right = (two_minima(start, weighting=weighting) for start in (-2.0, 2.0))
    assert lb.estimate(trapped).params["a"] < 0
    fit, best = (lb.fit(problem, sample=False, bootstrap=0) for problem in (trapped, right))
    pd.testing.assert_frame_equal(fit.compare(), best.compare(), rtol=1e-3)
    assert fit.estimate.params["b"] > 1
    assert ["local minimum" in " ".join(f.warnings) for f in (fit, best)] == [True, False]
    assert fit.estimate.identification().profiles["a"]["criterion"].min() > -1e-6
    assert lb.estimate(trapped).profile().warnings[0].kind == "local minimum"


def test_a_search_is_unconverged_while_a_better_point_is_known(monkeypatch):
    """Every search is made to stop where it starts, short of the minimum."""
    y = np.random.default_rng(0).normal(1, 1, (100, 2))
    step = lb.Step("one", [normal("a")], "xy", y.mean(0), lambda t: t[:, [0, 0]], y)
    assert lb.estimate(one_step(step)).converged
    search = solving.optimum

    def stopping_short(*arguments):
        found, theta = search(*arguments), np.array([3.0])
        return replace(found, theta=theta, criterion=found.cost(theta[None])[0])

    monkeypatch.setattr(solving, "optimum", stopping_short)
    estimate = lb.estimate(one_step(step))
    assert not estimate.converged
    assert "no convergence" in [warning.kind for warning in estimate.warnings]
    assert doubts_about(solving.solve(one_step(step)))[0].kind == "profile unconverged"


def test_the_sandwich_stays_finite_at_astronomical_slopes():
    y = np.random.default_rng(0).normal(size=(100, 3))
    a, how = y[:, 0].mean(), {"analytic": True, "weighting": "identity"}
    first = lb.Step("one", [normal("a")], "x", [a], lambda t: t, y[:, :1], **how)

    def implied(t):
        return t[:, 1:] + 1e200j * t[:, :1].imag * [1, 2] if np.iscomplexobj(t) else t[:, [1, 1]]

    second = lb.Step("two", [normal("b")], "yz", y[:, 1:].mean(0), implied, y[:, 1:], **how)
    one = solving.solve(one_step(first))[0]
    space, theta = Coordinates([*first.parameters, *second.parameters]), np.array([a, 0])
    linear = linearise(second, space, theta, np.eye(2), one.linear.carried)
    assert np.isfinite(linear.total).all()
    assert 1e50 < linear.carried.covariance[1, 1] < np.inf


@pytest.mark.slow
def test_profile_intervals_are_saved_and_compared(tmp_path, linear_problem):
    fit = lb.fit(linear_problem(0), sample=False, bootstrap=0)
    fit.save(tmp_path)
    again = lb.load(tmp_path)
    pd.testing.assert_frame_equal(again.compare(0.8), fit.compare(0.8))
    assert "profile" in again.to_latex()
    assert "profile 80%" in str(again.profile.summary(0.8))
    assert lb.compare({"fit": again}).cells["fit"]["interval"] == "profile 90%"
