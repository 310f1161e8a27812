"""The bootstrap, against the known sampling theory of a mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import lrrbayes as lb
from lrrbayes.data.blocks import circular_blocks
from lrrbayes.replication.engine import generator
from lrrbayes.replication.tables import parametric_draw


@pytest.mark.slow
def test_parametric_draws_are_the_means_of_tables_simulated_at_the_estimate(mean_problem):
    estimate = lb.estimate(mean_problem(derived=lambda p: {"twice": 2 * p["mu"]}))
    result = estimate.bootstrap(100, seed=4, workers=1)
    means = estimate.params["mu"] + [generator(4, i).normal(size=100).mean() for i in range(100)]
    assert (result.kind, result.failures, result.warnings) == ("parametric", {}, [])
    np.testing.assert_allclose(result.draws["mu"], means, 1e-8)
    np.testing.assert_allclose(result.interval(0.8).loc["mu"], np.quantile(means, [0.1, 0.9]), 1e-8)
    assert result.std_errors["mu"] == pytest.approx(0.1, rel=0.2)
    assert result.to_frame(derived=True).loc["twice"].tolist() == pytest.approx(
        (2 * result.to_frame().loc["mu"]).tolist()
    )
    assert result.j_test().empty and "100 replications, 0 failed" in repr(result)


@pytest.mark.slow
def test_blocks_keep_the_serial_correlation_that_single_rows_lose(mean_problem):
    y = lfilter([1], [1, -0.7], np.random.default_rng(1).standard_normal(2000))
    problem = mean_problem(simulate=None, bandwidth=None)
    estimate = lb.estimate(problem.with_data(pd.DataFrame({"y": y})))
    blocks, rows = (estimate.bootstrap(100, block_length=k, workers=1) for k in (None, 1))
    assert blocks.kind == "block" and 20 < blocks.block_length < 40
    assert blocks.std_errors["mu"] == pytest.approx(1 / 0.3 / 2000**0.5, rel=0.25)
    assert rows.std_errors["mu"] == pytest.approx(y.std() / 2000**0.5, rel=0.2)
    assert lb.estimate(problem).bootstrap(2, workers=1).block_length == 5
    with pytest.raises(lb.SettingsError, match="give no test"):
        blocks.j_test()


def test_blocks_wrap_round_so_that_every_row_is_equally_likely():
    data, rng = lb.Data(pd.DataFrame({"t": range(10)}), "annual"), np.random.default_rng(0)
    rows = np.array([circular_blocks(data, 4, rng).frame["t"] for _ in range(500)])
    assert (np.diff(rows)[:, [0, 1, 2, 4, 5, 6, 8]] % 10 == 1).all()
    np.testing.assert_allclose(np.bincount(rows.ravel()), 500, rtol=0.15)


def test_a_problem_may_resample_in_its_own_way(mean_problem):
    estimate = lb.estimate(mean_problem(resample=lambda data, rng: data + 1))
    result = estimate.bootstrap(3, kind="block", workers=1)
    np.testing.assert_allclose(result.draws["mu"], estimate.params["mu"] + 1)
    assert result.block_length is None


@pytest.mark.slow
def test_j_is_tested_against_its_simulated_distribution(mean_problem):
    problem = mean_problem(200, symmetric=True)
    skewed = pd.DataFrame({"y": np.random.default_rng(0).gamma(3, 3**-0.5, 200)})
    test = lb.estimate(problem.with_data(skewed)).bootstrap(79, workers=1).j_test(0.5)
    assert test.loc["moments", "pvalue"] == 1 / 80
    assert test.loc["moments", "critical_value"] == pytest.approx(0.455, abs=0.3)


def test_failures_are_counted_by_cause_and_kept_as_rows(mean_problem):
    def spoil(y):
        if y[0] > 1.5:
            raise lb.NoSolutionError("no prices")
        return y * np.nan if y[0] < 0 else y

    estimate = lb.estimate(mean_problem(spoil=spoil))
    result = estimate.bootstrap(40, workers=1)
    first = estimate.params["mu"] + np.array([generator(0, i).normal() for i in range(40)])
    assert result.failures == {"no solution": sum(first > 1.5), "no estimate": sum(first < 0)}
    assert (result.draws["mu"].isna() == ((first > 1.5) | (first < 0))).all()
    assert result.warnings[0].kind == "failed replications"
    assert f"{sum(result.failures.values())} of 40 " in result.warnings[0]
    hopeless = lb.estimate(mean_problem(spoil=lambda y: y * np.nan)).bootstrap(3, workers=1)
    assert hopeless.interval().isna().all(axis=None) and "All 3" in hopeless.warnings[0]


def test_a_bug_in_the_model_is_raised_not_counted(mean_problem):
    with pytest.raises(KeyError):
        lb.estimate(mean_problem(spoil=lambda y: {}["typo"])).bootstrap(3, workers=1)


def test_estimates_on_a_bound_are_kept_and_counted(mean_problem):
    lower = mean_problem().data["y"].mean() - 0.03
    result = lb.estimate(mean_problem(lower=lower)).bootstrap(20, workers=1)
    count = (result.status == "at bound").sum()
    assert count > 2 and not result.failures
    assert (
        result.warnings[0].kind == "bootstrap hits bounds"
        and f"mu in {count} of 20" in result.warnings[0]
    )
    assert result.interval().loc["mu", "lower"] == pytest.approx(lower, abs=1e-3)


def test_a_folder_resumes_only_for_the_same_data(mean_problem, tmp_path):
    estimate = lb.estimate(mean_problem())
    estimate.bootstrap(3, workers=1, out=tmp_path)
    resumed = estimate.bootstrap(5, workers=1, out=tmp_path)
    assert resumed.draws.equals(estimate.bootstrap(5, workers=1).draws)
    with pytest.raises(lb.SettingsError, match="data was"):
        lb.estimate(mean_problem(101)).bootstrap(5, workers=1, out=tmp_path)


@pytest.mark.slow
def test_the_long_run_risk_bootstrap_is_the_same_on_two_workers():
    estimate = lb.estimate(lb.simulate(600, seed=1), fixed={"psi": 1.5})
    one, two = (estimate.bootstrap(3, workers=workers) for workers in (1, 2))
    assert one.draws.equals(two.draws) and one.j_statistics.equals(two.j_statistics)
    assert one.std_errors["psi"] == 0 < one.std_errors["rho"]


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({}, {"kind": "blok"}, "did you mean 'block'"),
        ({}, {"replications": 1}, "replications must be"),
        ({}, {"block_length": 51}, "block_length must be"),
        ({}, {"kind": "parametric", "block_length": 4}, "has no blocks"),
        ({"simulate": None}, {"kind": "parametric"}, "cannot simulate"),
        ({"resample": print}, {"block_length": 4}, "in its own way"),
    ],
)
def test_bad_settings_are_refused(mean_problem, changes, settings, message):
    with pytest.raises(lb.SettingsError, match=message):
        lb.estimate(replace(mean_problem(), **changes)).bootstrap(**settings)


@pytest.mark.slow
def test_a_median_bias_is_corrected_in_any_units(mean_problem):
    """The tables' mean is half a standard error too high, so the interval must move down by it."""
    problem = mean_problem(derived=lambda p: {"exp": np.exp(p["mu"])})

    def too_high(*arguments):
        return problem.simulate(*arguments) + 0.05

    estimate = lb.estimate(replace(problem, simulate=too_high), starts=1)
    result, mu = estimate.bootstrap(160, workers=1), estimate.params["mu"]
    for shift, correct in ((-0.05, True), (0.05, False)):
        ends = result.interval(0.6, correct_bias=correct).loc["mu"]
        np.testing.assert_allclose(ends, mu + shift + np.array([-0.0842, 0.0842]), atol=0.035)
    ends = result.to_frame(0.6, derived=True).loc["exp", ["lower", "upper"]]
    np.testing.assert_allclose(np.log(ends), result.interval(0.6).loc["mu"], rtol=1e-4)


@pytest.mark.slow
def test_the_tables_have_the_volatility_of_the_data():
    """With Bansal and Yaron's volatility a sample's variance moves far more than without."""
    constant = lb.solve({"sigma_w": 0}).params

    def spread(tables):
        return np.std([np.log(table.frame["gd"].var()) for table in tables])

    def replicated(data, values=constant):
        draw = parametric_draw(lb.make_problem(data), values)
        return spread(draw(generator(0, i)) for i in range(60))

    true = spread(lb.simulate(1000, seed=seed) for seed in range(60))
    found = [replicated(lb.simulate(1000, seed=seed)) for seed in range(3)]
    assert np.mean(found) == pytest.approx(true, rel=0.35)
    assert replicated(lb.simulate(1000, {"sigma_w": 0})) < 0.6 * true
    # An economy with its own volatility gets no more.
    problem, values = lb.make_problem(lb.simulate(100)), lb.solve().params
    own = problem.simulate(values, problem.data, 100, generator(0, 0))
    assert parametric_draw(problem, values)(generator(0, 0)).frame.equals(own.frame)
