"""The `sieve` method as users meet it."""

import pickle
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lrrbayes as lb
from lrrbayes.economies.sieve import fitted

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def data():
    return lb.datasets.us_quarterly()


@pytest.fixture(scope="module")
def estimate(data):
    return lb.estimate(data, "sieve")


def with_columns(data, **columns):
    return replace(data, frame=data.frame.assign(**columns))


@pytest.mark.slow
def test_the_bundle_runs_and_says_what_it_lacks(estimate):
    assert estimate.converged and list(estimate.params.index) == ["delta", "gamma", "psi"]
    text = " ".join(warning for warning in estimate.warnings if warning.kind == "model")
    assert "no cay" in text and "scaled by each instrument" in text and "change in psi" in text
    assert (fitted(estimate).series["kernel"] > 0).all()


@pytest.mark.slow
def test_the_estimate_does_not_depend_on_the_start(data, estimate):
    start = {"delta": 0.96, "gamma": 60, "psi": 3}
    other = lb.estimate(data, "sieve", start=start, starts=0)
    np.testing.assert_allclose(other.params, estimate.params, rtol=2e-3)


def test_errors_do_not_depend_on_the_order_of_evaluation(estimate):
    step = estimate.problem.steps[0]
    theta = np.array([[0.99, 5, 1], [0.9, 90, 0.1], [0.999, 2, 0.5], [1.01, 5, 1]])
    errors = step.errors(theta)
    np.testing.assert_array_equal(errors, step.errors(theta[::-1])[::-1])
    assert np.isfinite(errors[:3]).all() and np.isnan(errors[3]).all()


@pytest.mark.slow
def test_hj_weights_minimise_the_hj_distance(data, estimate):
    found = lb.estimate(data, "sieve", weighting="hj", fixed={"psi": 1}, recursion=False, starts=1)
    fit = fitted(found)
    assert fit.hj_distance**2 == pytest.approx(found.steps["preferences"].criterion)
    assert fit.hj_distance < fitted(estimate).hj_distance
    assert fit.hj_distance_aic**2 - fit.hj_distance**2 == pytest.approx(13 / found.n)
    with pytest.raises(lb.SettingsError, match="constant"):
        fit.regressions()


def test_the_hj_distance_is_the_distance_to_the_nearest_valid_kernel(data):
    fixed = {"delta": 0.99, "gamma": 10, "psi": 1.5}
    fit = fitted(found := lb.estimate(data, "sieve", fixed=fixed, scaled=False))
    R = np.exp(found.problem.data.columns("rf", "rm"))
    change = np.linalg.lstsq(R.T / len(R), 1 - fit.series["kernel"].to_numpy() @ R / len(R))[0]
    assert fit.hj_distance == pytest.approx(np.sqrt(np.mean(change**2)))


def test_instruments_are_last_periods_and_travel_with_their_rows(data):
    table = with_columns(data, tbl=np.arange(len(data)) ** 2 / 1e6, cay=data.frame["zm"] / 100)
    problem = lb.make_problem(table, "sieve")
    row, frame = problem.frame.iloc[9], table.frame
    assert row["g"] == frame["g"].iloc[10] and row["cay_lag1"] == frame["cay"].iloc[9]
    assert row["excess_lag1"] == frame["rm"].iloc[9] - frame["rf"].iloc[9]
    assert row["rrel_lag1"] == pytest.approx(frame["tbl"].iloc[9] - frame["tbl"].iloc[6:10].mean())
    rebuilt = pickle.loads(pickle.dumps(lb.make_problem(problem.data, "sieve")))
    theta = np.array([[0.99, 5, 1.5]])
    np.testing.assert_array_equal(rebuilt.steps[0].errors(theta), problem.steps[0].errors(theta))


def test_columns_come_from_the_users_table(data):
    noise = np.random.default_rng(0).normal(0, 0.02, (4, len(data)))
    further = {f"p6_{i}": data.frame["rm"] + noise[i] for i in range(3)}
    table = with_columns(data, **further, p6_0_zm=data.frame["zm"], holders=noise[3])
    default = lb.make_problem(table, "sieve")
    assert default.steps[0].moments == ("rf", "p6_0", "p6_1", "p6_2", "recursion")
    own = lb.make_problem(table, "sieve", consumption="holders", assets=["rf", "p6_*"])
    swapped = lb.make_problem(with_columns(table, g=noise[3]), "sieve")
    theta = np.array([[0.99, 5, 1.5]])
    np.testing.assert_array_equal(own.steps[0].errors(theta), swapped.steps[0].errors(theta))
    values = {"delta": 0.99, "gamma": 5, "psi": 1.5}
    assert any("Not used: holders" in note for note in default.review(values, default.data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assets": ["rf", "mkt"]}, "unknown asset"),
        ({"assets": ["rm"]}, "at least two"),
        ({"assets": ["rf", "zm"]}, "not a log growth rate"),
        ({"instruments": ["cay"]}, "unknown instrument"),
        ({"consumption": "holders"}, "needs a column"),
        ({"size": 1}, "option size"),
        ({"penalty": 0}, "option penalty"),
        ({"degree": 8}, "too few"),
        ({"instruments": ["g"], "degree": 1}, "conditions for 11"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(lb.LrrbayesError, match=message):
        lb.make_problem(data, "sieve", **options)


def test_exhibits_show_the_function_the_flatness_and_wealth(estimate):
    shown = {exhibit.title: exhibit.table for exhibit in estimate.exhibits()}
    assert list(shown["Forecasts from the wealth-consumption ratio"].index) == [2, 4, 8, 16]
    for title in ("Fitted continuation value", "Flatness: HJ weights", "Implied wealth"):
        assert np.isfinite(shown[title]).all(axis=None)
    best = shown["Fit of the pricing kernel"].loc["Root mean square pricing error", "value"]
    assert best == pytest.approx(shown["Flatness: identity weights"].min(axis=None), rel=0.01)


@pytest.mark.slow
def test_the_block_bootstrap_runs_on_annual_data_with_a_fourier_basis():
    options = {"fixed": {"psi": 1}, "basis": "fourier", "degree": 1, "starts": 1}
    result = lb.estimate(lb.datasets.us_annual(), "sieve", **options).bootstrap(3, workers=1)
    assert result.kind == "block" and result.j_statistics["preferences"].nunique() == 3
    assert result.draws.notna().all(axis=None) and (result.draws["psi"] == 1).all()


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/sieve*.toml")), ids=lambda p: p.name)
def test_studies_state_valid_options(path, data):
    study = tomllib.loads(path.read_text())
    assert "recursion" in lb.make_problem(data, study["method"], **study["options"]).settings


def test_the_papers_sample_gives_its_pattern(publisher_file):
    names = [
        "Section2All_xls.xlsx",
        "PredictorData2023.xlsx",
        "6_Portfolios_2x3.csv",
        "cay_current.csv",
    ]
    table = lb.build_data(
        [publisher_file(name) for name in names], start="1952Q1", end="2005Q1", instruments=["tbl"]
    )
    identity, hj = (
        lb.estimate(table, "sieve", fixed={"psi": 1}, weighting=w) for w in ("identity", "hj")
    )
    # Table A.1 has delta 0.985, gamma 20 and 60, and a distance of 0.448.
    assert identity.params["delta"] == pytest.approx(0.985, abs=0.01)
    assert 10 < identity.params["gamma"] < 30 and 40 < hj.params["gamma"] < 90
    assert fitted(hj).hj_distance == pytest.approx(0.448, abs=0.02)
