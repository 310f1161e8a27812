"""Maximum likelihood, its evidence against the model, and the two-step method on gaps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lrrbayes as lb
from lrrbayes.data.gaps import of_parts

ECONOMY = "valuation-risk"
ALL = ["g", "gd", "rm", "rf", "zm"]


def kinds(result):
    return [getattr(text, "kind", "") for text in result.warnings]


def z_scores(estimate, truth):
    errors = estimate.params - pd.Series(truth)[estimate.params.index]
    return (errors / estimate.std_errors).abs()


@pytest.mark.slow
def test_a_long_table_with_gaps_gives_the_truth_back_and_draws_no_complaint(truth, with_gaps):
    data = lb.simulate(1500, truth, economy=ECONOMY, frequency="quarterly", seed=1)
    data = with_gaps(data, (slice(300), ["rf"]), (slice(700, 760), ALL))
    estimate = lb.estimate(data, "likelihood", economy=ECONOMY)
    assert estimate.converged and "innovations" not in kinds(estimate)
    assert (z_scores(estimate, truth) < 3.5).all()
    assert estimate.std_errors["rho"] < 0.01 and estimate.std_errors["sigma"] < 2e-4
    solved = lb.solve(estimate)
    assert solved.log_likelihood(data) == pytest.approx(-estimate.steps["likelihood"].criterion / 2)
    assert solved.log_likelihood(data) > lb.solve(truth, economy=ECONOMY).log_likelihood(data)


@pytest.mark.slow
def test_every_start_reaches_the_same_maximum_on_the_edge_of_the_solvable_region():
    estimate = lb.estimate(lb.datasets.us_annual(), "likelihood", economy=ECONOMY)
    step = estimate.steps["likelihood"]
    assert step.converged and step.starts_agreeing == step.starts > 1
    assert {"edge", "innovations"} <= set(kinds(estimate))
    assert lb.solve(estimate).kappa1 > 0.99999 and "sigma_m" not in estimate.params


def test_the_parameters_follow_the_observed_series_and_the_table():
    def free(data, **options):
        step = lb.make_problem(data, "likelihood", **options).steps[0]
        return [p.name for p in step.free]

    annual, quarterly = lb.datasets.us_annual(), lb.datasets.us_quarterly()
    assert free(annual)[-5:] == ["delta", "gamma", "psi", "sigma_zm", "sigma_rf"]
    assert free(annual, observed=["g", "gd"], free=["sigma_m"])[-2:] == ["phi_d", "sigma_m"]
    assert free(quarterly, observed=["gd", "zm"])[-2:] == ["sigma_gd", "sigma_zm"]
    joined = of_parts([annual.between(end="1947"), quarterly.between("1948")])
    assert free(joined, observed=["g", "rf"])[-2:] == ["sigma_rf_annual", "sigma_rf_quarterly"]
    with pytest.raises(lb.SettingsError, match="more prices are exact"):
        free(annual, fixed={"sigma_zm": 0, "sigma_rf": 0})
    with pytest.raises(lb.DataError, match="only the method likelihood"):
        lb.estimate(joined)


def spoiled(frame, fault):
    g = frame["g"] - frame["g"].mean()
    faults = {
        "outliers": frame["g"] + 8 * g.std() * (np.arange(len(g)) == 150),
        "variance": frame["g"] + g * (np.arange(len(g)) < 100),
        "autocorrelated": frame["g"] + 0.7 * g.shift(2, fill_value=0),
    }
    return frame.assign(g=faults[fault])


@pytest.mark.parametrize("fault", ["outliers", "variance", "autocorrelated"])
def test_each_test_of_the_innovations_can_fail(truth, fault):
    data = lb.simulate(300, truth, economy=ECONOMY, frequency="annual", seed=4)
    problem = lb.make_problem(data, "likelihood", economy=ECONOMY)
    values = problem.calibration(truth)
    assert problem.review(values, data) == []
    notes = problem.review(values, replace(data, frame=spoiled(data.frame, fault)))
    assert any(fault in text.split(":")[0] and " g " in text for text in notes)


def test_the_models_returns_follow_those_that_it_did_not_see(truth):
    data = lb.simulate(200, truth, economy=ECONOMY, frequency="annual", seed=4)
    problem = lb.make_problem(data, "likelihood", economy=ECONOMY)
    returns = problem.exhibits(problem.calibration(truth), data)[-1].table
    assert returns["data", "rm", "median"].to_numpy() == pytest.approx(100 * data.frame["rm"])
    assert np.corrcoef(returns.T)[0, 1] > 0.85


def test_simulated_tables_copy_the_gaps_and_the_frequencies(truth, with_gaps):
    annual = lb.simulate(400, truth, economy=ECONOMY, frequency="annual")
    quarterly = lb.simulate(800, truth, economy=ECONOMY, frequency="quarterly", pd_basis="period")
    gapped = with_gaps(quarterly, (slice(20), ["rf"]), ([100, 101], ALL))
    errors = {"sigma_rf_annual": 0.05, "sigma_rf_quarterly": 0.001}
    for data in (gapped, of_parts([annual, gapped])):
        problem = lb.make_problem(data, "likelihood", economy=ECONOMY)
        values = problem.calibration(truth | errors)
        table = problem.simulate.replicate(values, data, np.random.default_rng(0))
        assert table.frame.isna().equals(data.frame.isna())
        with pytest.raises(lb.SettingsError, match="leave n out"):
            problem.simulate(values, data, 50, np.random.default_rng(0))
    # The filter, whose joined tables are checked against a dense vector, finds the truth's law.
    innovations = problem.exhibits(values, table)[0].table
    for part in (innovations.iloc[:400], innovations.iloc[400:]):
        assert part.std().to_numpy() == pytest.approx(1, abs=0.12)
        assert part.mean().to_numpy() == pytest.approx(0, abs=0.17)


@pytest.mark.slow
@pytest.mark.parametrize("economy", ["bansal-yaron", ECONOMY])
def test_the_two_step_method_takes_gaps(truth, with_gaps, economy):
    known = lb.solve(economy=economy).params
    values = {k: x for k, x in truth.items() if k in known} | {"nu": 0, "sigma_w": 0}
    data = lb.simulate(6000, values, economy=economy, frequency="quarterly", seed=2)
    late = with_gaps(data, (slice(1500), ["rf"]))
    gapped = with_gaps(late, (slice(3000, 3400), ALL), (np.arange(4000, 6000, 50), ["zm"]))
    estimate = lb.estimate(gapped, economy=economy, starts=2)
    assert estimate.steps["macro"].weighting == "likelihood"
    assert (z_scores(estimate, values) < 3.5).all()
    assert estimate.steps["preferences"].j_pvalue > 0.01
    # A series that starts late gives the price moments of the table from then on.
    steps = [
        lb.make_problem(x, economy=economy).steps[1] for x in (late, data.take(np.r_[1499:6000]))
    ]
    np.testing.assert_allclose(steps[0].observed, steps[1].observed, rtol=1e-9)
    with pytest.raises(lb.DataError, match="macro_moments='kalman', or the method likelihood"):
        lb.estimate(gapped, "indirect", economy=economy)
