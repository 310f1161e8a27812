"""Compiled functions behind pointers, against the same closures run from Python."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.core.batched import Linked, beside, linked, selected
from lrrbayes.core.closures import call, closure
from lrrbayes.problem.derivatives import imaginary_steps


@closure
class Scaled(NamedTuple):
    factors: np.ndarray

    def __call__(self, theta):
        return theta[:, : len(self.factors)] * self.factors


@closure
class Squared(NamedTuple):
    inner: Scaled

    def __call__(self, theta):
        values = call(self.inner, theta)
        return values * values


def squares(*factors):
    return linked(Squared(Scaled(np.array(factors))), len(factors), len(factors))


@pytest.mark.parametrize("number", [float, complex])
@pytest.mark.parametrize("rows", [0, 1, 33, 100])
def test_outputs_are_chosen_and_joined_as_in_numpy(number, rows):
    draws = np.random.default_rng(0).normal(size=(2, rows, 3))
    theta = draws[0] + (1j * draws[1] if number is complex else 0)
    keep = np.array([4, 0, 1, 3])
    function = selected(beside([squares(2.0, 3.0), squares(5.0, 6.0, 7.0)], [1, 0]), keep)
    gc.collect()
    assert isinstance(function, Linked)
    expected = np.hstack([theta[:, :2] * [2, 3], theta * [5, 6, 7]])[:, keep] ** 2
    np.testing.assert_allclose(function(theta), expected, rtol=1e-14)
    np.testing.assert_allclose(function(np.asfortranarray(theta)), expected, rtol=1e-14)


def test_a_python_function_stays_one_and_sees_only_its_own_columns():
    own = linked(Squared(lambda theta: theta + 1), 1, 1)
    both = selected(beside([own, squares(2.0, 3.0)], [1, 0]), np.array([0, 2]))
    assert not isinstance(both, Linked)
    np.testing.assert_array_equal(both(np.array([[1.0, 2.0]])), [[4, 36]])


def test_too_few_columns_are_refused():
    with pytest.raises(ValueError, match="too few columns"):
        squares(2.0, 3.0)(np.ones((1, 1)))


def test_a_pickle_holds_no_address():
    function = squares(2.0, 3.0)
    function(np.ones((1, 2)))
    copy = pickle.loads(pickle.dumps(function))
    assert copy.pointers.parts[0, 2] != function.pointers.parts[0, 2]
    del function
    gc.collect()
    np.testing.assert_array_equal(copy(np.ones((1, 2), int)), [[4, 9]])


def test_threads_may_make_the_first_call_together():
    theta = np.ones((50, 2))
    with ThreadPoolExecutor(2) as pool:
        for _ in range(200):
            for found in pool.map(squares(2.0, 3.0), [theta, theta]):
                np.testing.assert_array_equal(found, theta * [4, 9])


@pytest.mark.slow
@pytest.mark.parametrize("economy", ["bansal-yaron", "valuation-risk"])
def test_a_row_of_the_moments_does_not_depend_on_its_batch(economy):
    """Rows of one Jacobian share their roots, and some of these points have no solution."""
    problem = lb.make_problem(lb.datasets.us_annual(), economy=economy)
    step = problem.steps[-1]
    assert isinstance(step.implied, Linked)
    rng = np.random.default_rng(0)
    theta = np.column_stack(
        [
            p.from_score(rng.normal(size=40)) if p.fixed is None else np.full(40, p.fixed)
            for p in problem.parameters
        ]
    )
    assert 0.2 < np.isfinite(step.implied(theta)[:, 0]).mean() < 1
    free = np.flatnonzero([p.fixed is None for p in problem.parameters])
    for rows in (theta.repeat(2, axis=0), imaginary_steps(theta, free)):
        alone = np.vstack([step.implied(row[None]) for row in rows])
        np.testing.assert_array_equal(step.implied(rows).view(float), alone.view(float))
