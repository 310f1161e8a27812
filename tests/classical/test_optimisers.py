"""The compiled searches against SciPy, and against the same loops run from Python."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import lrrbayes as lb
from lrrbayes.classical.residuals import InCoordinates
from lrrbayes.classical.search import ROUGH, Search
from lrrbayes.classical.simplex import minimise_by_simplex
from lrrbayes.classical.solve import solve
from lrrbayes.core.closures import is_compiled


def walled_valley(u):
    """Rosenbrock's residuals, with no solution outside a ball that excludes his minimum."""
    residuals = np.hstack([10 * (u[:, 1:] - u[:, :-1] ** 2), 1 - u])
    return np.where((u**2).sum(axis=1, keepdims=True) < 0.8 * u.shape[1], residuals, np.nan)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
@pytest.mark.parametrize("limit", [0.7, np.inf])
def test_the_simplex_takes_scipys_steps(size, limit):
    corners = np.random.default_rng(size).uniform(-0.6, 0.6, (size + 1, size))
    ours, theirs = [], []

    def residuals(u):
        ours.extend(u.copy())
        return walled_valley(u)

    def log_cost(u):
        theirs.append(u.copy())
        return np.log(np.nan_to_num((walled_valley(u[None]) ** 2).sum(), nan=1e300))

    found, cost = minimise_by_simplex(residuals, corners, np.full(size, limit), 1e-7)
    options = {"initial_simplex": corners, "fatol": 1e-7, "xatol": np.inf, "adaptive": True}
    box = [(-limit, limit)] * size
    run = optimize.minimize(log_cost, corners[0], method="Nelder-Mead", bounds=box, options=options)
    assert cost == pytest.approx(np.exp(run.fun), rel=1e-4)
    np.testing.assert_allclose(found, run.x, atol=1e-2)
    if size > 1:
        np.testing.assert_allclose(ours[:25], theirs[:25], atol=1e-12)


@pytest.mark.slow
def test_a_compiled_search_ends_where_pythons_does(monthly):
    solved = solve(lb.make_problem(monthly))
    for k, one in enumerate(solved):
        earlier = solved[0].optimum.theta[: len(solved[0].optimum.theta) * k]
        plain = replace(one.step, implied=lambda theta, step=one.step: step.implied(theta))
        ends = []
        for step in (one.step, plain):
            search = Search.of(step, earlier)
            functions = InCoordinates.of(step.objective, one.optimum.root, search.space, False)
            assert is_compiled(functions.jacobians) == (step is one.step)
            criterion = search.weighted(one.optimum.root)
            ends.append(search.descend(criterion, search.screen(criterion, 4, None), ROUGH))
        np.testing.assert_allclose(ends[0].cost, ends[1].cost, rtol=1e-6)
        np.testing.assert_allclose(ends[0].u, ends[1].u, atol=1e-4)
