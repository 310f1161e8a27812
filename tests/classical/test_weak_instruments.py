"""S sets and continuous updating, against their criteria written out for a linear model."""

import numpy as np
import pytest
from scipy import optimize, stats

import lrrbayes as lb

ROWS = 100
SLOPES = 2 * np.tan(np.linspace(-1.56, 1.56, 400))


def sample(seed, strength=0.08):
    """Columns `y`, `x`, a constant and three weak instruments."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(ROWS, 3))
    u, v = rng.standard_t(5, size=(2, ROWS))
    x = 1 + strength * z.sum(axis=1) + v
    y = 0.5 + x + (0.5 * v + u) * np.exp(0.3 * z[:, 0]) + 0.15 * z[:, 1]
    return np.c_[y, x, np.ones(ROWS), z]


def conditions(a, b, table):
    return table[:, 2:] * (table[:, :1] - a - b * table[:, 1:2])


def criterion(a, b, table):
    u = conditions(a, b, table)
    centred = u - u.mean(0)
    return ROWS**2 * u.mean(0) @ np.linalg.solve(centred.T @ centred, u.mean(0))


def concentrated(b, table):
    residual = table[:, 0] - b * table[:, 1]
    bounds = residual.mean() + residual.std() * np.array([-0.5, 0.5])
    return optimize.minimize_scalar(criterion, bounds=bounds, args=(b, table)).fun


def estimate(table, parameters=("a", "b"), **options):
    def moments(p, _):
        return conditions(p["a"], p["b"], table)

    return lb.estimate(
        lb.Problem.from_moments(moments, table, parameters, covariance="iid", **options)
    )


def assert_is_level_set(pieces, s, critical):
    inside = np.array([any(low <= b <= high for low, high in pieces) for b in SLOPES])
    assert s[inside].max(initial=0) < 1.03 * critical
    assert s[~inside].min(initial=np.inf) > 0.97 * critical


@pytest.mark.parametrize("seed", [0, 1, 102, 119])
def test_the_s_set_is_where_s_is_below_its_critical_value(seed):
    table = sample(seed)
    table[:, :2] -= table[:, :2].mean(0)
    pieces = estimate(table, fixed={"a": 0}).identification().robust_sets["b"]
    s = np.array([criterion(0, b, table) for b in SLOPES])
    assert_is_level_set(pieces, s, stats.chi2.ppf(0.9, 4))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [108, 112, 115])
def test_the_s_set_minimises_over_the_other_parameter(seed):
    table = sample(seed)
    pieces = estimate(table).identification().robust_sets["b"]
    s = np.array([concentrated(b, table) for b in SLOPES])
    assert_is_level_set(pieces, s, stats.chi2.ppf(0.9, 3))


def test_the_s_set_has_both_branches_of_a_square():
    y = np.random.default_rng(0).normal(9, 1, (400, 1))
    found = lb.estimate(lb.Problem.from_moments(lambda p, _: y - p["b"] ** 2, y, "b", bandwidth=0))
    ends = np.sqrt(y.mean() + stats.norm.ppf([0.05, 0.95]) * y.std() / 20)
    pieces = found.identification().robust_sets["b"]
    np.testing.assert_allclose(pieces, [-ends[::-1], ends], atol=0.02 * np.ptp(ends))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [9, 118, 129])
def test_continuous_updating_reaches_the_lower_of_two_minima(seed):
    """A regressor far from zero makes the valley too narrow for starts from the priors."""
    table = sample(seed, strength=0.03)
    least = min(concentrated(b, table) for b in SLOPES[::2])
    table[:, 1] = (table[:, 1] + 100) / 1000
    assert estimate(table, weighting="continuous").steps["moments"].criterion < least + 0.01
