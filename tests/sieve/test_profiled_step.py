"""An inner step re-solved for every outer value, against estimators with known answers."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lrrbayes as lb
from lrrbayes.problem import InnerStep, profiled_step


def test_partialling_out_a_regressor_gives_least_squares_and_its_robust_error():
    rng = np.random.default_rng(0)
    z = rng.normal(size=400)
    x = z + 0.5 * rng.normal(size=400)
    y = 2 * x - z + (1 + abs(x)) * rng.normal(size=400)

    def times(column):
        return lambda theta, a: (column * (y - theta[0] * x - a[0] * z))[:, None]

    step = profiled_step(
        "slope", [lb.Parameter("b")], ["x"], times(x), InnerStep(times(z), 0.0), bandwidth=0
    )
    found = lb.estimate(lb.Problem(pd.DataFrame({"y": y}), lambda _: [step]), starts=1)
    reference = sm.OLS(y, np.c_[x, z]).fit(cov_type="HC0")
    assert found.params["b"] == pytest.approx(reference.params[0], rel=1e-6)
    assert found.std_errors["b"] == pytest.approx(reference.bse[0], rel=1e-4)


def test_contributions_are_derivatives_in_the_periods_weights_under_misfit_and_penalty():
    rng = np.random.default_rng(1)
    x, y = rng.normal(size=(60, 4)) + 0.5, rng.normal(2, 1, 60)

    def step_with(weights):
        def inner(theta, a):
            return (weights * (y - np.exp(a[0] + theta[0] * a[1] * x[:, 0])))[:, None] * x

        def outer(theta, a):
            return (weights * (y**2 - a[0] * a[1] - theta[0] * x[:, 1]))[:, None]

        return profiled_step("s", [lb.Parameter("b")], ["m"], outer, InnerStep(inner, [0, 0], 0.1))

    theta = np.array([0.7])
    series = step_with(np.ones(60)).series(theta)[:, 0]
    for period in (0, 17, 59):
        tilt = 1e-3 * (60 * np.eye(60)[period] - 1)
        up, down = (step_with(1 + s * tilt).errors(theta[None]).item() for s in (1, -1))
        assert (up - down) / 2e-3 == pytest.approx(series[period] - series.mean(), rel=2e-3)


def test_no_inner_solution_is_a_row_of_nan():
    def conditions(theta, a):
        return np.full((5, 1), np.sqrt(theta[0]) - a[0])

    step = profiled_step("s", [lb.Parameter("b")], ["m"], conditions, InnerStep(conditions, 0, 1))
    errors = step.errors(np.array([[-1.0], [4.0]]))
    assert np.isnan(errors[0, 0])
    assert errors[1, 0] == pytest.approx(1.0)  # The penalty halves the inner estimate.
    assert InnerStep(conditions, 0, 1).effective_unknowns([4.0], np.ones(1)) == pytest.approx(0.5)


def test_a_negative_penalty_is_refused():
    with pytest.raises(lb.SettingsError, match="penalty"):
        InnerStep(np.add, 0, -1)
