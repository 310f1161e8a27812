"""The cut's conditionals on real tables, against calculations that share none of its code."""

import numpy as np
import pytest
from scipy.special import softmax

import lrrbayes as lb
from lrrbayes.bayes.centring import criteria
from lrrbayes.bayes.cut import draw_conditionals
from lrrbayes.bayes.settings import SamplerSettings
from lrrbayes.bayes.tuning import TUNING
from lrrbayes.classical.solve import solve

pytestmark = pytest.mark.slow


def test_intervals_hold_their_mass_on_the_quarterly_table():
    """The reference weighs draws from a flat law over a box around the sampler's."""
    problem = lb.make_problem(lb.datasets.us_quarterly())
    macro, preferences = criteria(solve(problem), SamplerSettings())
    earlier, rng = macro.solved.optimum.theta[None], np.random.default_rng(0)
    draws = draw_conditionals(preferences, earlier.repeat(3000, axis=0), rng, TUNING).values
    logs = np.log(draws)
    margin = np.ptp(logs, axis=0) / 4
    box = np.exp(rng.uniform(logs.min(axis=0) - margin, logs.max(axis=0) + margin, (600_000, 3)))
    theta = np.hstack([earlier.repeat(len(box), axis=0), box])
    heights = preferences.log_density(theta, preferences.shift(earlier))
    heights += sum(
        p.log_prior(x) + np.log(x) for p, x in zip(preferences.step.free, box.T, strict=True)
    )
    weights = softmax(np.nan_to_num(heights, nan=-np.inf))
    assert 1 / (weights @ weights) > 500
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    np.testing.assert_allclose(weights @ ((lower < box) & (box < upper)), 0.9, atol=0.04)


def test_a_thin_mode_in_the_priors_tail_gets_its_share():
    """Below `psi = 1 / phi` the price-dividend ratio moves again, on a ridge in `delta` about 1e-4
    wide. The reference is a quadrature that finds that ridge by bisection. With a quarter of these
    draws, few conditionals are searched, and the sampler now and then misses the mode."""
    problem = lb.make_problem(lb.datasets.us_annual(), priors={"psi": "Gamma(alpha=3, beta=2)"})
    draws = lb.sample(problem, draws=400, chains=4, tune=100, misfit="none").posterior
    criterion = criteria(solve(problem), SamplerSettings(misfit="none"))[1]
    macro = [np.ravel(draws.get(p.name, np.zeros(1600))) for p in problem.steps[0].parameters]
    low, rows = np.ravel(draws["psi"]) < 0.4, np.column_stack(macro)
    # The mode is heavy where mean growth is low.
    chosen = np.argsort(rows[:, 0])[:160:4]
    shares = [_share_at_low_psi(criterion, row) for row in rows[chosen]]
    assert np.mean(shares) > 0.25
    assert low[chosen].mean() == pytest.approx(np.mean(shares), abs=0.15)


def _share_at_low_psi(criterion, macro):
    def theta(*own):
        return np.column_stack([np.tile(macro, (len(own[0]), 1)), *map(np.exp, own)])

    shift, zm = criterion.shift(macro[None]), criterion.step.moments.index("mean zm")

    def mass(psi, gamma):
        cell = np.diff(psi)[0] * np.diff(gamma)[0]
        psi, gamma = (x.ravel() for x in np.meshgrid(psi, gamma))
        low, high = np.full(len(psi), -0.03), np.full(len(psi), 0.04)
        for _ in range(14):
            middle = (low + high) / 2
            short = criterion.step.errors(theta(middle, gamma, psi))[:, zm] > shift[0, zm]
            low, high = np.where(short, [middle, high], [low, middle])
        t = np.linspace(-4.6, 4.6, 17)
        logs = (low[:, None] + 6e-5 * np.sinh(t)).ravel(), gamma.repeat(17), psi.repeat(17)
        priors = (
            p.log_prior(np.exp(x)) + x for p, x in zip(criterion.step.free, logs, strict=True)
        )
        heights = np.nan_to_num(np.exp(criterion.log_density(theta(*logs), shift) + sum(priors)))
        return cell * (heights.reshape(-1, 17) @ np.cosh(t)).sum()

    edge = np.log(0.4)
    thin = mass(np.arange(-2.3, edge, 0.005), np.linspace(-2, 4.5, 12))
    return thin / (thin + mass(np.arange(edge + 0.05, 3, 0.1), np.linspace(-2, 5.5, 48)))
