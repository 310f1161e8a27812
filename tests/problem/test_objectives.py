"""Moments and a likelihood answer the same calls. For a normal mean the answers are the same."""

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.problem.coordinates import Coordinates

Y = np.random.default_rng(0).normal(2, 1, 100)
MEAN = [lb.Parameter("mean")]
STEPS = {
    "moments": lb.Step("s", MEAN, ["y"], [Y.mean()], lambda t: t + 0 * np.log(t), Y[:, None]),
    "likelihood": lb.Step.from_likelihood("s", MEAN, lambda t: 0 * np.log(t) - (Y - t) ** 2 / 2),
}
ROOT = np.array([[10.0]])


@pytest.mark.parametrize("kind", STEPS)
def test_the_cost_is_the_squared_t_statistic_and_infinite_without_a_solution(kind):
    objective = STEPS[kind].objective
    theta = np.array([[Y.mean()], [Y.mean() + 0.3], [-1.0]])
    costs = objective.cost(theta, ROOT)
    assert costs[1] - costs[0] == pytest.approx(9)
    assert costs[2] == np.inf
    np.testing.assert_allclose(objective.log_density(theta, ROOT), [*-costs[:2] / 2, np.nan])


@pytest.mark.parametrize("kind", STEPS)
def test_one_newton_step_on_the_equations_reaches_the_mean(kind):
    objective = STEPS[kind].objective
    found = objective.equations(Coordinates(MEAN), np.array([1.0]), 0)
    assert found.rows.std() == pytest.approx(Y.std())
    for moving in (None, np.array([True])):
        move = objective.newton_step(found.errors, found.slopes, ROOT, moving)
        assert 1 + move[0] == pytest.approx(Y.mean(), rel=1e-6)


def test_a_likelihood_with_every_parameter_fixed_reports_its_deviance():
    problem = lb.Problem(None, lambda _: [STEPS["likelihood"]])
    found = lb.estimate(problem, fixed={"mean": 1.5})
    assert found.steps["s"].criterion == pytest.approx(np.sum((Y - 1.5) ** 2))
