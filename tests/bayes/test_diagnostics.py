"""Each check is given a bad sampler, and must catch it."""

import json

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.bayes.agreement import Gap
from lrrbayes.bayes.diagnostics import convergence
from lrrbayes.bayes.moves import Particles
from lrrbayes.bayes.tempering import Populations

RUN = {"draws": 400, "chains": 2, "tune": 100, "misfit": "none"}


def kinds(posterior):
    return {tag["kind"] for tag in json.loads(posterior.posterior.attrs["warning_tags"]).values()}


def audit(posterior):
    return json.loads(posterior.posterior.attrs["audits"])["second"]


def refuse(monkeypatch, chance):
    """Have the particle samplers refuse a move with the `chance` that is given for each group."""
    offer = Particles.offer

    def reluctant(self, trial, correction, rng):
        refused = rng.random(correction.shape) < np.reshape(chance, (-1, 1))
        return offer(self, trial, np.where(refused, -np.inf, correction), rng)

    monkeypatch.setattr(Particles, "offer", reluctant)


def test_prior_draws_in_a_later_steps_place_raise_its_r_hat(linear_problem):
    posterior = lb.sample(linear_problem(0), **RUN)
    assert audit(posterior)["passed"]
    assert convergence(posterior).loc["b", "r_hat"] < 1.02
    assert json.loads(posterior.posterior.attrs["tuning"])["jumps"] > 0
    posterior.posterior["b"].values[:] = posterior.prior["b"].values
    assert convergence(posterior).loc["b", "r_hat"] > 1.1


@pytest.mark.slow
@pytest.mark.parametrize("chance", [1, (1, 0), (0, 1)])
def test_a_run_that_cannot_move_fails_the_audit(linear_problem, monkeypatch, chance):
    refuse(monkeypatch, chance)
    posterior = lb.sample(linear_problem(0), **RUN)
    assert not audit(posterior)["passed"]
    assert audit(posterior)["r_hat"] > 1.1
    assert {"failed audit", "unmixed chains"} <= kinds(posterior)


@pytest.mark.slow
def test_slow_chains_run_longer(linear_problem, monkeypatch):
    usual = lb.sample(linear_problem(0), **RUN).posterior["b"]
    refuse(monkeypatch, 0.98)
    slow = lb.sample(linear_problem(0), **RUN)
    assert audit(slow)["attempts"] > 1
    assert float(slow.posterior["b"].std()) == pytest.approx(float(usual.std()), rel=0.25)


def test_a_mode_that_is_eight_points_light_is_seen_and_noise_is_not():
    def draws(share, rng):
        return rng.normal(size=(1000, 5)) + 6 * (rng.random((1000, 1)) < share)

    rng = np.random.default_rng(0)
    assert not any(Gap.between(draws(0.12, rng), draws(0.04, rng)).within_noise for _ in range(20))
    same = [Gap.between(draws(0.12, rng), draws(0.12, rng)).within_noise for _ in range(100)]
    assert sum(same) >= 95


def two_modes():
    """Step two sees the square of `a`, so the joint posterior has a mode at each root."""
    y = np.random.default_rng(0).normal([0, 1], [10, 0.2], (100, 2))

    def steps(data):
        a, b = (lb.Parameter(name, prior=lb.Prior("Normal", mu=0, sigma=1)) for name in "ab")
        settings = {"analytic": True, "bandwidth": 0, "independent": True}
        first = lb.Step("first", [a], ["y"], [y[:, 0].mean()], lambda t: t, y[:, :1], **settings)
        observed, rows = [y[:, 1].mean()], y[:, 1:]
        return [
            first,
            lb.Step(
                "second", [b], ["w"], observed, lambda t: t**2 @ [[1], [0.01]], rows, **settings
            ),
        ]

    return lb.Problem(y, steps)


@pytest.mark.slow
@pytest.mark.parametrize("can_move", [True, False])
def test_populations_that_disagree_on_a_mode_run_on_or_warn(monkeypatch, can_move):
    temper = Populations.temper_to

    def lopsided(self, goal, rounds):
        temper(self, goal, rounds)
        # Nearly all of one population is put in the positive mode.
        z = self.particles.z.copy()
        z[0, :, 0] = np.abs(z[0, :, 0]) * np.where(np.arange(z.shape[1]) % 20, 1, -1)
        self.particles.z[:], self.particles.potentials[:] = z, self.particles.evaluate(z)
        if not can_move:
            refuse(monkeypatch, 1)

    monkeypatch.setattr(Populations, "temper_to", lopsided)
    posterior = lb.sample(two_modes(), posterior="joint", **RUN)
    warned = "disagree on a mode's mass" in posterior.posterior.attrs["warnings"]
    shares = (posterior.posterior["a"].values > 0).mean(axis=1)
    assert warned == (not can_move) == (np.ptp(shares) > 0.1)


@pytest.mark.slow
def test_modes_are_reported_with_their_masses(tmp_path):
    problem = two_modes()
    fit = lb.fit(problem, posterior="joint", bootstrap=0, checks=False, feedback_path=True, **RUN)
    y = np.asarray(problem.data)[:, 0]
    positive = 1 / (1 + np.exp(-2 * y.mean() / (y.var() / 100)))
    fit.save(tmp_path)
    modes = lb.load(tmp_path).modes().xs("a", level="parameter").sort_values("median")
    np.testing.assert_allclose(modes["median"], [-1, 1], atol=0.05)
    np.testing.assert_allclose(modes["mass"], [1 - positive, positive], atol=0.06)
    assert [w.kind for w in fit.warnings].count("several modes") >= 2
    page = (tmp_path / "report.html").read_text()
    assert 'alt="The modes"' in page and "The modes along the feedback path" in page
    assert "could not be drawn" not in page
